"""Inverter limits, constraints and the objectives of distribution grids, confirmed by `pp.runpp` on CIGRE's MV grid."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridopf
from gridopf import Constraint
from tests.bridge.pandapower import nets
from tests.bridge.pandapower.confirm import confirm

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning", "ignore::gridopf.InputWarning")


@pytest.fixture(scope="module")
def cigre():
    net = pn.create_cigre_network_mv("pv_wind")
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    net.sgen["controllable"], net.sgen["max_p_mw"], net.sgen["min_p_mw"] = True, net.sgen.p_mw, 0.0
    net.sgen["max_s_mva"] = net.sgen.p_mw
    net.ext_grid["controllable"] = False
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    return net


@pytest.fixture
def net(cigre):
    return copy.deepcopy(cigre)


@pytest.mark.parametrize("objective", ["cost", "voltage", "reactive_exchange", "loading", {"cost": 1, "losses": 200}])
def test_circles_and_power_factors_hold_under_each_objective(net, objective):
    net.sgen.loc[:3, "min_power_factor"] = 0.95
    net.sgen["fixed_power_factor"] = net.sgen.index == 4
    net.sgen.loc[4, "q_mvar"] = -0.25 * net.sgen.p_mw[4]
    result = gridopf.solve(net, objective=objective)
    flow = confirm(net)
    s_mva = np.hypot(flow.res_sgen.p_mw, flow.res_sgen.q_mvar)
    assert (s_mva / net.sgen.max_s_mva).max() == pytest.approx(1, abs=1e-5)
    assert (flow.res_sgen.q_mvar.abs() <= np.tan(np.arccos(0.95)) * flow.res_sgen.p_mw + 1e-6)[:4].all()
    assert flow.res_sgen.q_mvar[4] == pytest.approx(-0.25 * flow.res_sgen.p_mw[4], abs=1e-6)
    assert "max_s_mva" in result.binding.limit.tolist()
    measured = {
        "voltage": ((flow.res_bus.vm_pu - 1) ** 2).sum(),
        "reactive_exchange": flow.res_ext_grid.q_mvar[0] ** 2,
        "loading": max(flow.res_line.loading_percent.max(), flow.res_trafo.loading_percent.max()),
    }
    if str(objective) in measured:
        assert result.objective == pytest.approx(measured[objective], rel=1e-4)


def test_set_points_are_read_as_pandapower_names_them(net):
    net.bus["pm_param/setpoint_v"] = pd.Series({7: 0.95})
    gridopf.solve(net, objective="voltage")
    assert confirm(net).res_bus.vm_pu[7] == pytest.approx(0.95, abs=1e-4)
    net.trafo["pm_param/setpoint_q"], net.trafo["pm_param/side"] = [-6.0, np.nan], "lv"
    gridopf.solve(net, objective="reactive_exchange")
    assert confirm(net).res_trafo.q_lv_mvar[0] == pytest.approx(-6, abs=1e-3)


def test_constraints_hold_in_the_power_flow_also_on_a_transformer_whose_tap_moves(net):
    least = Constraint("import", {("trafo", 0, "p_hv_mw"): 1, ("line", 10, "p_from_mw"): 0.5}, lower=24.4)
    spread = Constraint("spread", {("bus", 3, "vm_pu"): 1, ("bus", 7, "vm_pu"): -1}, lower=0.004)
    result = gridopf.solve(net, constraints=[least, spread])
    flow = confirm(net)
    assert flow.res_trafo.p_hv_mw[0] + 0.5 * flow.res_line.p_from_mw[10] > 24.4 - 1e-4
    assert flow.res_bus.vm_pu[3] - flow.res_bus.vm_pu[7] > 0.004 - 1e-6
    assert "constraint" in result.binding.table.tolist()
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0, "tap_step_percent": 1.5}
    net.trafo = net.trafo.assign(**taps, tap_changer_type="Ratio")
    gridopf.solve(net, constraints=[Constraint("import", {("trafo", 0, "p_hv_mw"): 1}, lower=24)], controls="taps")
    assert net.res_trafo.p_hv_mw[0] == pytest.approx(24, abs=1e-4)


def test_contingencies_keep_the_circles_of_units_that_do_not_move_and_refuse_the_others(net):
    net.switch["closed"] = True
    result = gridopf.solve(net, contingencies=[("line", 5)])
    assert "max_s_mva" in result.binding.limit.tolist()
    net.ext_grid["max_s_mva"] = 100.0
    with pytest.raises(gridopf.InputError, match="ext_grid 0: its output changes after an outage"):
        gridopf.solve(net, contingencies=[("line", 5)])


def test_a_load_that_is_turned_down_keeps_its_power_factor():
    net = nets.feeder(max_i_ka=5 / 20 / 3**0.5, max_loading_percent=100.0)
    nets.unit(net, "load", 1, -100.0, 8.0, p_mw=8.0, q_mvar=6.0, max_q_mvar=6.0)
    net.load["fixed_power_factor"] = True
    gridopf.solve(net)
    assert confirm(net).res_load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([4, 3], rel=0.01)


def test_a_storage_keeps_its_circle_and_a_limit_on_its_energy_and_each_period_has_its_cost():
    net = nets.feeder(load_mw=2.0)
    nets.unit(net, "storage", 1, None, 5.0, min_p_mw=-5.0, max_e_mwh=10.0, soc_percent=0.0)
    net.storage["max_s_mva"] = 1.5
    prices = {("poly_cost", "cp1_eur_per_mw"): pd.DataFrame({0: [10.0, 20.0, 90.0, 80.0]})}
    reserve = Constraint("reserve", {("storage", 0, "e_mwh"): 1}, lower=[0, 0, 0, 1])
    gridopf.solve(net, profiles=prices, durations=2.0, constraints=[reserve])
    assert net.res_periods["storage"]["p_mw"][0].tolist() == pytest.approx([1.5, 1.5, -1.5, -1.0], abs=1e-4)
    assert net.res_periods["cost"]["eur"].sum(axis=1).tolist() == pytest.approx([70, 140, 90, 160], abs=0.01)
    gridopf.select_period(net, 2)
    assert net.res_storage.p_mw[0] == pytest.approx(-1.5, abs=1e-4)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_redispatch_is_priced_each_way(method):
    net = nets.feeder(load_mw=10.0)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0
    for p_mw, most_mw in ((9.0, 5.0), (1.0, 4.0), (0.0, 9.0), (0.0, 9.0)):
        nets.unit(net, "sgen", 1, 1.0, most_mw, p_mw=p_mw)
    net.poly_cost["redispatch_up_eur_per_mw"] = [np.nan, 30, 20, 70, np.nan]
    net.poly_cost["redispatch_down_eur_per_mw"] = [np.nan, -5, 10, 10, np.nan]
    result = gridopf.solve(net, method, objective="redispatch_cost")
    assert net.res_sgen.p_mw.tolist() == pytest.approx([5, 4, 1, 0], abs=1e-4)
    assert result.objective == pytest.approx(-20 + 60 + 70, abs=1e-3)
    assert "sgen 3: it has no redispatch prices, so it stays at its set point" in " ".join(result.notes)


def test_a_load_without_a_cost_gets_a_hint():
    net = nets.feeder(load_mw=1.0)
    nets.unit(net, "load", 1, None, 2.0)
    assert "load 1: it is controllable and has no cost" in gridopf.solve(net).notes[-1]
    pp.create_poly_cost(net, 1, "load", -5.0)
    assert not any("has no cost" in note for note in gridopf.solve(net).notes)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"max_s_mva": -1.0}, "max_s_mva is negative"),
        ({"min_power_factor": 95.0}, "not between 0 and 1"),
        ({"fixed_power_factor": True, "q_mvar": 1.0}, "no ratio of Q to P"),
        ({"max_s_mva": 1.0, "capital_cost_eur_per_mw": 1.0}, "cannot grow with a capacity"),
    ],
)
def test_refusals(columns, words):
    net = nets.feeder(load_mw=1.0)
    nets.unit(net, "sgen", 1, 1.0, 2.0)
    net.sgen = net.sgen.assign(**columns)
    with pytest.raises(gridopf.InputError, match=f"sgen 0: .*{words}"):
        gridopf.solve(net)
