"""Objectives other than cost on pandapower nets, against hand calculations and the power flow."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridopf
from tests.bridge.pandapower import nets
from tests.bridge.pandapower.confirm import assert_unchanged, confirm, confirm_dc, snapshot

TEN_MW = {"max_i_ka": 10 / 20 / 3**0.5, "max_loading_percent": 100.0}


def test_least_losses_are_those_of_a_search_by_power_flow():
    net = nets.feeder(load_mw=4.0, r_ohm_per_km=2.0)
    nets.line(net, 1, nets.bus(net), r_ohm_per_km=3.0)
    pp.create_load(net, 2, 1.0, 0.8)
    pp.create_shunt(net, 2, q_mvar=0.0, p_mw=0.01)
    nets.unit(net, "sgen", 2, 90.0, 8.0, min_q_mvar=-2.0, max_q_mvar=2.0)
    pp.create_poly_cost(net, 0, "load", 0.0, cq1_eur_per_mvar=7.0)
    flow, before = copy.deepcopy(net), snapshot(net)

    def losses_mw(power):
        flow.sgen[["p_mw", "q_mvar"]] = [power]
        pp.runpp(flow, numba=False, tolerance_mva=1e-11)
        return flow.res_line.pl_mw.sum() + flow.res_shunt.p_mw.sum()

    gridopf.runopp(net, objective="losses")
    assert_unchanged(net, before)
    confirm(net)
    best = net.res_sgen.loc[0, ["p_mw", "q_mvar"]].to_numpy(float)
    assert net.res_cost == pytest.approx(losses_mw(best), abs=1e-6)
    assert all(losses_mw(best + step) > net.res_cost for step in 0.05 * np.vstack([np.eye(2), -np.eye(2)]))


def test_a_dcline_has_losses_and_a_set_point_either_way():
    for p_mw in (5.0, -5.0):
        net = nets.two_islands(p_mw=p_mw, loss_percent=4.0, loss_mw=0.1, max_p_mw=20.0)
        gridopf.runopp(net, objective="redispatch")
        assert net.res_dcline[["p_from_mw", "p_to_mw"]].max(axis=None) == pytest.approx(5.0, abs=1e-4)
        assert net.res_cost == pytest.approx(0, abs=1e-4)
        gridopf.runopp(net, objective="losses")
        assert net.res_cost == pytest.approx(net.res_dcline.pl_mw.sum() + net.res_line.pl_mw.sum(), abs=1e-5)
        assert net.res_dcline.pl_mw[0] == pytest.approx(0.1 / 0.96, abs=1e-3)


def test_a_voltage_dependent_load_is_not_taken_for_a_loss():
    net = nets.feeder(load_mw=4.0, r_ohm_per_km=2.0)
    net.load["const_z_p_percent"] = 50.0
    with pytest.raises(gridopf.InputError, match="load 0: its constant-impedance share"):
        gridopf.runopp(net, objective="losses")
    gridopf.runopp(net, objective="losses", voltage_depend_loads=False)
    assert net.res_cost == pytest.approx(net.res_line.pl_mw[0], abs=1e-6)


@pytest.mark.parametrize(("run", "check"), [(gridopf.runopp, confirm), (gridopf.rundcopp, confirm_dc)])
def test_emissions_curtailment_and_redispatch_at_a_full_line(run, check):
    net = nets.feeder(load_mw=3.0, x_ohm_per_km=0.01, **TEN_MW)
    nets.unit(net, "sgen", 1, 99.0, 15.0, p_mw=32.0, scaling=0.5)
    net.ext_grid["co2_t_per_mwh"], net.sgen["co2_t_per_mwh"] = 0.5, 0.1
    for objective, value in (("emissions", 13 * 0.1 - 10 * 0.5), ("curtailment", 15 - 13), ("redispatch", 16 - 13)):
        run(net, objective=objective)
        check(net)
        assert net.res_cost == pytest.approx(value, abs=1e-3)
    assert net.res_bus.lam_p.tolist() == pytest.approx([0, -1], abs=1e-3)
    assert gridopf.solve(net, "dc", objective="curtailment").cost == pytest.approx(13 * 99 - 10 * 20, abs=1e-2)


@pytest.mark.filterwarnings("ignore:.*except as a set point")
@pytest.mark.parametrize("method", ["dc", "ac"])
def test_set_points_follow_profiles_and_load_scale(method):
    net = nets.feeder(x_ohm_per_km=0.01, **TEN_MW)
    net.ext_grid["controllable"] = False
    nets.unit(net, "gen", 1, 30.0, 50.0)
    nets.unit(net, "load", 1, -80.0, 40.0, p_mw=4.0)
    schedule = {("gen", "p_mw"): pd.DataFrame({0: [25.0, 12.0, 1.0]})}
    result = gridopf.solve(net, method, objective="redispatch", profiles=schedule, load_scale=[1, 1, 4], durations=0.5)
    assert result.objective == pytest.approx(0.5 * ((25 - 4 - 10) + 0 + (16 - 1 - 10)), abs=1e-3)
    assert net.res_periods["gen"]["p_mw"][0][1] == pytest.approx(12, abs=1e-3)


def test_a_unit_that_is_switched_off_is_curtailed_in_full_and_starts_are_free():
    pytest.importorskip("highspy")
    net = nets.feeder(**TEN_MW)
    nets.unit(net, "sgen", 1, 5.0, 30.0, min_p_mw=12.0)
    net.sgen = net.sgen.assign(committable=True, start_cost_eur=1e6, initially_on=False)
    pp.create_load(net, 1, 0.0)
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [20.0, 18.0]}), ("load", "p_mw"): pd.DataFrame({0: [0.0, 5.0]})}
    for options in ({}, {"horizon": 1}):
        result = gridopf.solve(net, "dc", objective="curtailment", profiles=profiles, **options)
        assert result.objective == pytest.approx(20 + 3, abs=1e-3)
        assert result.cost == pytest.approx(1e6 + 15 * 5 - 10 * 20, abs=0.1)


def test_runopp_passes_on_objective_controls_and_contingencies():
    net = nets.feeder(r_ohm_per_km=2.0, **TEN_MW)
    nets.line(net, 0, 1, r_ohm_per_km=2.0, **TEN_MW)
    nets.unit(net, "sgen", 1, 5.0, 15.0)
    net.line["max_loading_percent_nminus1"] = 120.0
    gridopf.rundcopp(net, objective="curtailment", contingencies="n-1")
    assert net.res_cost == pytest.approx(15 - 12, abs=1e-3)

    net.sgen["in_service"] = False
    pp.create_load(net, 1, 4.0, 2.1)
    pp.create_shunt(net, 1, q_mvar=-1.0, step=0, max_step=5)
    gridopf.runopp(net, objective="losses", controls="shunts", contingencies="n-1")
    assert (net.shunt.step[0], net.res_shunt.step[0]) == (0, 2)
    net.shunt["step"] = net.res_shunt.pop("step")
    assert net.res_cost == pytest.approx(confirm(net).res_line.pl_mw.sum(), abs=1e-5)


@pytest.mark.parametrize("objective", ["voltage", "reactive_exchange", "loading"])
def test_many_tiny_loads_leave_the_optimum_where_it_is(objective):
    net = pn.case30()
    alone = gridopf.solve(net, objective=objective).objective
    pp.create_loads(net, net.bus.index, 1e-6, controllable=False)
    assert gridopf.solve(net, objective=objective).objective == pytest.approx(alone, rel=1e-4, abs=1e-6)
