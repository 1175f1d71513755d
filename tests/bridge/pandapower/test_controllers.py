"""`controllers=True`, against pandapower's own controllers."""

import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModels
from pandapower.control.controller.DERController.PQVAreas import PQVArea4110
from pandapower.timeseries import DFData
from typer.testing import CliRunner

import gridopf
from gridopf._cli import app
from gridopf._model.errors import InputError, InputWarning
from tests.bridge.pandapower.confirm import assert_unchanged, snapshot
from tests.bridge.pandapower.operated import adopted, assert_reached, cigre

pytestmark = pytest.mark.filterwarnings("ignore:.*loading limit")

Q_OF_U = {"vm_points_pu": (0, 0.93, 0.97, 1.0, 1.04), "q_points_pu": (0.4, 0.4, 0.0, 0.0, -0.4)}
COS_OF_P = {"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)}
MODELS = {
    "Q(U)": QModels.QModelQVCurve(Q_OF_U),
    "cos(P)": QModels.QModelCosphiPCurve(COS_OF_P),
    "cos(U)": QModels.QModelCosphiVCurve({"vm_points_pu": (0.92, 1.0, 1.06), "cosphi_points": (0.9, 1, -0.9)}),
    "cos": QModels.QModelCosphiPQ(-0.95),
    "sin": QModels.QModelCosphiP(0.95),
    "Q": QModels.QModelConstQ(-0.2),
}


@pytest.fixture
def net():
    return cigre()


@pytest.fixture
def windy(net):
    """The turbine is so large that the voltage limit curtails it."""
    net.bus["max_vm_pu"], net.load["scaling"] = 1.05, 0.3
    net.sgen.loc[8, ["p_mw", "sn_mva"]] = 8.0
    net.sgen = net.sgen.assign(controllable=net.sgen.index == 8, min_p_mw=0.0, max_p_mw=net.sgen.p_mw)
    net.sgen = net.sgen.assign(min_q_mvar=0.0, max_q_mvar=0.0)
    return net


def with_series(net):
    """Add controllers and a storage, and return the profiles that say the same."""
    share = pd.DataFrame({"load": [0.5, 0.9, 0.7, 0.4, 0.6], "wind": [1.2, 0.1, 0.6, 1.4, 0.3]})
    loads = pd.DataFrame(np.outer(share.load, net.load.p_mw), columns=net.load.index)
    ConstControl(net, "sgen", "p_mw", 8, profile_name="wind", data_source=DFData(share), scale_factor=0.5, order=5)
    ConstControl(net, "sgen", "p_mw", [7, 8], profile_name="load", data_source=DFData(share), scale_factor=0.01)
    ConstControl(net, "load", "p_mw", net.load.index, profile_name=net.load.index, data_source=DFData(loads))
    ConstControl(net, "load", "q_mvar", [0], profile_name=["wind"], data_source=DFData(share), in_service=False)
    ConstControl(net, "load", "q_mvar", [1])
    pp.create_storage(
        net, 5, 0.0, 2.0, soc_percent=50, controllable=True, min_p_mw=-1, max_p_mw=1, min_q_mvar=0, max_q_mvar=0
    )
    return {("load", "p_mw"): loads, ("sgen", "p_mw"): pd.DataFrame({7: 0.01 * share.load, 8: 0.5 * share.wind})}


def test_const_controls_are_profiles(net):
    profiles = {key: frame.loc[1:3] for key, frame in with_series(net).items()}
    expected = gridopf.solve(net, profiles=profiles, write_back=False)
    before = snapshot(net)
    del before["controller"]
    gridopf.runopp(net, controllers=True, time_steps=(1, 3))
    assert net.res_cost == pytest.approx(expected.objective, rel=1e-9)
    assert net.res_periods["bus"]["vm_pu"].index.tolist() == [1, 2, 3]
    assert_unchanged({key: value for key, value in net.items() if key != "controller"}, before)
    assert len(gridopf.read(net, controllers=True).periods) == 5


def test_a_profile_takes_the_place_of_a_controller(net):
    with_series(net)
    result = gridopf.solve(
        net, "dc", controllers=True, profiles={("sgen", "p_mw"): pd.DataFrame({8: [1.0, 0.0]}, [3, 4])}
    )
    np.testing.assert_allclose(net.res_periods["sgen"]["p_mw"][[7, 8]], [[0.004, 1.0], [0.006, 0.0]])
    assert not result.notes


def test_faulty_series_are_named(net):
    with pytest.raises(InputError, match="no controller in service has a data source"):
        gridopf.read(net, controllers=True, time_steps=range(3))
    with_series(net)
    with pytest.raises(InputError, match="controller 0: its data source lacks the time step 5"):
        gridopf.read(net, controllers=True, time_steps=range(6))
    with pytest.raises(InputError, match="time_steps needs controllers=True"):
        gridopf.read(net, time_steps=range(2))
    with pytest.raises(InputError, match="must list at least one step"):
        gridopf.read(net, controllers=True, time_steps=4)
    with pytest.raises(InputError, match=r"pass them to gridopf\.read"):
        gridopf.solve(gridopf.read(net), controllers=True)
    ConstControl(net, "line", "in_service", 0, profile_name="on", data_source=DFData(pd.DataFrame({"on": [1] * 5})))
    with pytest.raises(InputError, match="the profile of in_service is for a column that takes none"):
        gridopf.read(net, controllers=True)


def test_other_controllers_are_named_and_never_run_or_imported(net, tmp_path, monkeypatch):
    class Mine(ConstControl):
        def time_step(self, *_):
            raise AssertionError

    Mine(net, "load", "p_mw", 0)
    assert ["controllers=True" in note for note in gridopf.solve(net, "dc").notes] == [True]
    assert not gridopf.solve(net, "dc", controllers=False).notes
    with pytest.warns(InputWarning, match="controller 0: a Mine is not modelled"):
        gridopf.solve(net, "dc", controllers=True)

    with_series(net)
    DiscreteTapControl(net, 0, 1.02, 1.05)
    with pytest.warns(InputWarning, match="Mine"):
        expected = gridopf.solve(net, controllers=True, time_steps=[1, 2], write_back=False).objective
    (tmp_path / "named_by_file.py").write_text("class Mine: pass")
    monkeypatch.syspath_prepend(tmp_path)
    text = pp.to_json(net).replace(Mine.__module__, "named_by_file")
    assert "named_by_file" in json.loads(text)["_object"]["controller"]["_object"]
    (tmp_path / "net.json").write_text(text)
    arguments = ["solve", str(tmp_path / "net.json"), "--controllers", "--time-steps", "1-2", "--json"]
    printed = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert printed["objective"] == pytest.approx(expected)
    assert "controller 0: a Mine is not modelled" in printed["notes"][0]
    assert "named_by_file" not in sys.modules


def test_a_tap_controller_keeps_its_band(net):
    DiscreteTapControl(net, 0, 1.02, 1.05)
    result = gridopf.solve(net, controllers=True)
    assert result.controls.index.tolist() == [("trafo", 0)]
    assert 1.035 < net.res_bus.vm_pu[1] < 1.05  # The highest step within the band has the least losses.
    assert assert_reached(net).trafo.tap_pos.tolist() == net.res_trafo.tap_pos.tolist()
    assert gridopf.solve(net, "dc", controllers=True).converged
    with pytest.raises(InputError, match="trafo 0: it has a tap controller"):
        gridopf.solve(net, "socp", controllers=True)
    net.trafo["tap_changer_type"] = None
    with pytest.raises(InputError, match="tap_pos has no effect"):
        gridopf.solve(net, controllers=True)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_continuous_tap_controller_holds_its_set_point(net, side):
    net.trafo["tap_side"] = side
    ContinuousTapControl(net, [0, 1], 1.02, tol=1e-5)
    gridopf.runopp(net, controllers=True)
    flow = adopted(net)
    flow.trafo["tap_pos"] += 0.1
    np.testing.assert_allclose(assert_reached(net, flow).trafo.tap_pos, net.res_trafo.tap_pos, atol=2e-3)


def test_the_diagnosis_says_whether_free_taps_would_do(net):
    net.bus.loc[1:, "min_vm_pu"] = 0.97
    assert gridopf.diagnose(net).message.endswith('Free taps would mend it too: pass controls="taps".')
    net.bus.loc[1:, "max_vm_pu"] = 0.98
    assert "taps" not in gridopf.diagnose(net).message
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 0.8, 1.2
    DiscreteTapControl(net, 0, 1.02, 1.021)
    violations = gridopf.diagnose(net, controllers=True).violations  # No step fits into that band.
    assert len(violations) == 1
    assert violations.table[0] in ("controller", "ext_grid")


@pytest.mark.parametrize("name", MODELS)
def test_inverters_settle_where_their_controllers_do(name, windy):
    DERController(windy, [0, 8], q_model=MODELS[name], damping_coef=2 if "(U)" in name else 1, max_q_error=1e-5)
    windy.sgen.loc[0, "scaling"] = 0.5
    gridopf.runopp(windy, controllers=True)
    assert windy.res_bus.vm_pu.max() == pytest.approx(1.05) or windy.res_sgen.p_mw[8] == pytest.approx(8.0)
    flow = assert_reached(windy, max_iter=100)
    np.testing.assert_allclose(flow.res_sgen.q_mvar, windy.res_sgen.q_mvar, atol=2e-4)
    assert abs(windy.res_sgen.q_mvar[8]) > 0.1


@pytest.mark.parametrize("q_prio", [True, False])
def test_a_fixed_inverter_saturates(net, q_prio):
    DERController(net, [8], q_model=MODELS["Q(U)"], saturate_sn_mva=1.508, q_prio=q_prio)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    gridopf.runopp(net, controllers=True)
    assert np.hypot(*net.res_sgen.loc[8]) == pytest.approx(1.508)
    assert (net.res_sgen.p_mw[8] < 1.499) == q_prio
    flow = adopted(net)
    flow.sgen["p_mw"] = net.res_sgen.p_mw
    # As in a time series, it remembers the power on offer.
    flow.controller.object[0].p_series_mw = net.sgen.p_mw[[8]].copy()
    np.testing.assert_allclose(assert_reached(net, flow, max_iter=100).res_sgen, net.res_sgen, atol=1e-4)


def test_prices_under_a_curve_match_finite_differences(windy):
    DERController(windy, [8], q_model=QModels.QModelQVCurve({"vm_points_pu": (1, 1.1), "q_points_pu": (0, -0.2)}))
    result = gridopf.solve(windy, controllers=True, tol=1e-8)
    price, limit = windy.res_bus.lam_q[9], result.binding.query("limit == 'max_vm_pu'").iloc[0]
    load = windy.load.index[windy.load.bus == 9][0]
    for table, row, column, slope in (
        ("load", load, "q_mvar", 0.3 * price),
        ("bus", limit.id, "max_vm_pu", -limit.shadow_price),
    ):
        windy[table].loc[row, column] += 1e-5
        moved = gridopf.solve(windy, controllers=True, tol=1e-8).objective
        windy[table].loc[row, column] -= 1e-5
        assert (moved - result.objective) / 1e-5 == pytest.approx(slope, rel=0.02)


def test_curves_over_time_and_under_soft(net):
    source = DFData(pd.DataFrame({"wind": [0.0, 0.5, 0.9]}))
    DERController(net, [8], q_model=MODELS["Q(U)"], data_source=source, p_profile="wind", ts_absolute=False)
    gridopf.runopp(net, controllers=True)
    net.bus.loc[1:, "min_vm_pu"] = 0.97
    with pytest.warns(gridopf.ResultWarning, match="gave way"):
        gridopf.runopp(net, controllers=True, soft=True)
    results = net.res_periods
    np.testing.assert_allclose(results["sgen"]["p_mw"][8], [0.0, 0.825, 1.485], atol=1e-6)
    expected = 1.65 * np.interp(results["bus"]["vm_pu"][7], *Q_OF_U.values())
    np.testing.assert_allclose(results["sgen"]["q_mvar"][8], expected, atol=1e-4)


def test_hosting_capacity_rises_with_the_freedom_of_q(net):
    net.bus["max_vm_pu"], net.load["scaling"] = 1.05, 0.3
    curve = QModels.QModelQVCurve({"vm_points_pu": (1.02, 1.06), "q_points_pu": (0, -0.4)})
    DERController(net, net.sgen.index, q_model=curve)
    found = [gridopf.hosting_capacity(net, 7, controllers=read) for read in (False, True)]
    assert [each.table.limit[7] for each in found] == ["max_vm_pu"] * 2
    assert found[1].table.capacity_mw[7] > found[0].table.capacity_mw[7] + 0.1
    pp.create_sgen(net, 7, found[1].table.capacity_mw[7])
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)


def test_what_curves_cannot_be_combined_with(net):
    DERController(net, [8], q_model=MODELS["cos(P)"])
    assert gridopf.solve(net, "socp", controllers=True).converged  # At a fixed P, the curve is a set point.
    DERController(net, [7], q_model=MODELS["Q(U)"])
    for keywords, words in (({"method": "socp"}, "the method"), ({"contingencies": [("line", 5)]}, "contingencies")):
        with pytest.raises(InputError, match=f"sgen 7: the curve of its controller cannot be combined with {words}"):
            gridopf.solve(net, controllers=True, **keywords)
    with pytest.raises(InputError, match="sgen 7, 8: its Q follows a controller's curve"):
        gridopf.sensitivities(net, controllers=True)
    DERController(net, [6], pqv_area=PQVArea4110())
    DERController(net, [5], q_model=QModels.QModelQVCurve({"vm_points_pu": (1, 1), "q_points_pu": (1, -1)}))
    with pytest.raises(InputError, match=r"controller 2: its pqv_area.*\ncontroller 3: the vm_points_pu"):
        gridopf.read(net, controllers=True)


def test_the_band_does_not_apply_after_an_outage(net):
    net.switch["closed"], net.load["scaling"] = True, 0.2
    DiscreteTapControl(net, 0, 1.015, 1.03)
    gridopf.runopp(net, controllers=True, contingencies=[("trafo", 0)])
    flow = assert_reached(net)
    flow.trafo.loc[0, "in_service"] = False
    pp.runpp(flow, numba=False)
    assert 0.9 < flow.res_bus.vm_pu[1] < 1.0
