import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from typer.testing import CliRunner

import gridopf
from gridopf._cli.commands import app
from tests import pglib

pytestmark = pytest.mark.filterwarnings(
    "ignore::gridopf.ResultWarning", "ignore::gridopf.InputWarning", "ignore::DeprecationWarning"
)


@pytest.fixture(scope="module")
def net():
    """With a meshed three-winding transformer, a DC line, an xward, a stub and a voltage-dependent load."""
    net = networks.case9()
    mv, lv = pp.create_bus(net, 110), pp.create_bus(net, 20)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    pp.create_transformer3w_from_parameters(
        net, 4, mv, lv, 345, 110, 20, 100, 100, 50, 10, 10, 10, 0.3, 0.3, 0.3, 30, 0.1
    )
    for bus, kv in ((mv, 110), (lv, 20)):
        pp.create_transformer_from_parameters(net, 6, bus, 60, 345, kv, 0.3, 12, 20, 0.1, max_loading_percent=100)
    pp.create_load(net, mv, 30, 5, scaling=0.8, const_z_p_percent=40, const_i_q_percent=30)
    pp.create_sgen(net, lv, 8, 1, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=-2, max_q_mvar=2)
    pp.create_dcline(net, 3, 8, 10, 1, 0.1, 1.01, 0.99, 20, -90, -90, 90, 90)
    pp.create_xward(net, 5, 2, 1, 1, 1, 1, 300, 1.01)
    pp.create_switch(net, 7, pp.create_line_from_parameters(net, 3, 7, 50, 0.1, 0.4, 10, 1), "l", closed=False)
    return net


def test_each_outage_agrees_with_runpp(net):
    groups = {"pair": [("line", 2), ("trafo", 0), ("gen", 1)]}
    chosen = [("line", 1), ("line", 7), ("line", 9), ("trafo3w", 0), ("gen", 0)]
    before = copy.deepcopy(net)
    found = gridopf.contingency_analysis(net, [*chosen, groups], voltage_depend_loads=True)
    assert pp.toolbox.nets_equal(net, before)
    for label in found.contingencies.index:
        flow, after = copy.deepcopy(net), found.after(*label)
        for table, index in groups.get(label[1], [label]):
            flow[table].loc[index, "in_service"] = False
        pp.runpp(flow, numba=False, calculate_voltage_angles=True)
        assert after.bus.to_numpy() == pytest.approx(flow.res_bus[["vm_pu", "va_degree"]].to_numpy(), abs=1e-6)
        assert after.gen.loc["ext_grid"].to_numpy() == pytest.approx(flow.res_ext_grid.to_numpy(), abs=1e-5)
        loading = flow.res_line.loading_percent.fillna(0.0).to_numpy()
        assert after.branch.loading_percent["line"].to_numpy() == pytest.approx(loading, abs=1e-4)
        assert found.contingencies.min_vm_pu[label] == pytest.approx(flow.res_bus.vm_pu.min(), abs=1e-6)
        assert (found.branch.max_loading_percent["line"].to_numpy() > loading - 1e-4).all()


@pytest.mark.parametrize(("method", "run"), [("ac", pp.runpp), ("dc", pp.rundcpp)])
def test_a_three_winding_transformer_trips_as_a_whole(net, method, run):
    net = copy.deepcopy(net)
    net.dcline["in_service"], net.load["const_z_p_percent"], net.load["const_i_q_percent"] = False, 0.0, 0.0
    net.trafo.loc[1, "max_loading_percent_nminus1"] = 10.0
    listed = gridopf.contingency_analysis(net).contingencies.index.get_level_values("table")
    assert [table for table in listed if "3w" in table] == ["trafo3w"]
    result = gridopf.solve(net, method, contingencies=[("trafo3w", 0), ("trafo3w_mv", 0)], write_back=False)
    assert result.contingencies.status["trafo3w", 0] == "binding"
    net.trafo3w["in_service"] = False
    net.sgen[["p_mw", "q_mvar"]] = np.nan_to_num(result.gen.loc["sgen", ["p_mw", "q_mvar"]].to_numpy())
    net.gen["p_mw"] = result.gen.p_mw["gen"].to_numpy()
    for table in ("gen", "ext_grid"):
        net[table]["vm_pu"] = result.bus.vm_pu[net[table].bus].fillna(1.0).to_numpy()
    run(net, numba=False)
    assert net.res_trafo.loading_percent[1] == pytest.approx(10.0, abs=1e-3)


def test_the_command_at_set_points_and_at_a_saved_result(tmp_path):
    case, saved = str(pglib.path("5_pjm")), str(tmp_path / "secure.json")
    shown = CliRunner().invoke(app, ["contingency-analysis", case, "--emergency-rating", "1.2"])
    assert shown.exit_code == 1
    assert "Outages that matter" in shown.stdout
    gridopf.solve(case, contingencies="n-1").save(saved)
    shown = CliRunner().invoke(
        app, ["contingency-analysis", saved, "--result", "--contingencies", "branch:1,branch:4", "--json"]
    )
    assert shown.exit_code == 0
    assert json.loads(shown.stdout)["secure"] is True
