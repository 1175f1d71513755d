"""`expand` on pandapower nets: against hand calculations, every combination, and `runpp` on the reinforced net."""

import copy
import itertools
import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.converter.pandamodels.to_pm import init_ne_line
from typer.testing import CliRunner

import gridopf
from gridopf._cli import app
from tests.bridge.pandapower.confirm import assert_unchanged, confirm, confirm_dc, snapshot

pytestmark = pytest.mark.filterwarnings("ignore:.*lacks a reactive limit")


def feeder(solar_mw=9.0, load_mw=3.0):
    """Three cables in a row with a solar park at the end, a dear generator, and two candidate lines."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0, min_vm_pu=0.96, max_vm_pu=1.03)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50.0)
    cable = {"r_ohm_per_km": 0.4, "x_ohm_per_km": 0.2, "c_nf_per_km": 200.0, "max_loading_percent": 100.0}
    for start, end, km, ka in (
        (0, 1, 3.0, 0.16),
        (1, 2, 4.0, 0.12),
        (2, 3, 2.0, 0.14),
        (0, 3, 9.0, 0.1),
        (0, 2, 6.0, 0.1),
    ):
        pp.create_line_from_parameters(net, start, end, km, max_i_ka=ka, in_service=end == start + 1, **cable)
    pp.create_load(net, 2, load_mw, 0.3 * load_mw)
    limits = {"min_p_mw": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0, "controllable": True}
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 0.0, max_p_mw=solar_mw, **limits), "sgen", 0.0)
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0.0, max_p_mw=4.0, **limits), "sgen", 140.0)
    return net


def with_candidates(net, cost=12.0):
    init_ne_line(net, [3, 4], [5.0 * cost, 3.5 * cost])
    net.line.loc[:2, "capital_cost_eur_per_circuit"] = cost * net.line.length_km
    net.line["max_parallel"] = [2, 3, 2, 1, 1]
    return net


def cheapest_of_all(net, method):
    costs = []
    for *parallel, first, second in itertools.product((1, 2), (1, 2, 3), (1, 2), (False, True), (False, True)):
        built = copy.deepcopy(net)
        built.line.loc[:2, "parallel"] = np.array(parallel, np.uint32)
        built.line.loc[3:, "in_service"] = [first, second]
        price = net.line.capital_cost_eur_per_circuit[:3] @ (np.array(parallel) - 1)
        price += net.ne_line.construction_cost @ np.array([first, second])
        try:
            costs.append(price + gridopf.solve(built, method, expand=False).objective)
        except gridopf.Infeasible:
            continue
    return min(costs)


@pytest.mark.parametrize(
    ("method", "solar_mw", "load_mw", "cost"),
    [
        ("dc", 12.0, 3.0, 12.0),
        ("dc", 0.0, 9.0, 30.0),
        ("ac", 12.0, 3.0, 12.0),
        ("ac", 9.0, 1.0, 25.0),
        ("ac", 0.0, 7.0, 30.0),
    ],
)
def test_the_choice_is_the_best_of_all_combinations(method, solar_mw, load_mw, cost):
    net = with_candidates(feeder(solar_mw, load_mw), cost)
    before, best = snapshot(net), cheapest_of_all(net, method)
    plan = gridopf.solve(net, method, expand=True)
    assert plan.objective == pytest.approx(best, rel=1e-5)
    assert plan.investment_cost > 0
    assert_unchanged(net, before)
    assert net.res_ne_line.built.tolist() == plan.capacity.planned["ne_line"].tolist()
    loading = net.res_line.loading_percent[:3].copy()

    assert gridopf.solve(net, method).objective == pytest.approx(plan.objective - plan.investment_cost, rel=1e-5)
    gridopf.apply_plan(net)
    gridopf.solve(net, method, expand=False)
    np.testing.assert_allclose(net.res_line.loading_percent[:3], loading, atol=1e-2)
    del net["res_ne_line"]
    (confirm if method == "ac" else confirm_dc)(net)


def test_the_bound_holds_for_every_choice():
    plan = gridopf.solve(with_candidates(feeder(12.0)), expand=True, certify=True)
    assert plan.lower_bound <= plan.objective - plan.rounding_cost < plan.objective


def test_a_candidate_is_built_to_supply_a_new_bus():
    net = feeder()
    pp.create_load(net, new := pp.create_bus(net, 20.0), 0.5)
    pp.create_line(net, 1, new, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    init_ne_line(net, [5], [1e4])
    for method in ("dc", "ac"):
        assert gridopf.solve(net, method, expand=True).investment_cost == 1e4


def test_candidate_lines_are_not_built_unless_that_is_asked_for():
    net = feeder(12.0)
    plain = gridopf.solve(net).objective
    init_ne_line(net, [3, 4], [1.0, 1.0])
    assert gridopf.solve(net).objective == plain
    del net["res_ne_line"]
    gridopf.runopp(net)
    assert net.res_cost == plain


def arbitrage():
    """One bus. Each day's energy costs 10 in the first hour, and 100 in the second, when 2 MW are needed."""
    net = pp.create_empty_network()
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 20.0), min_p_mw=0.0), "ext_grid", 1.0)
    pp.create_load(net, 0, 0.0)
    pp.create_storage(net, 0, 0.0, 0.0, controllable=True)
    net.storage[["capital_cost_eur_per_mw", "capital_cost_eur_per_mwh", "efficiency_percent"]] = 30.0, 20.0, 80.0
    times = pd.to_datetime(["2030-01-05 00:00", "2030-01-05 01:00", "2030-07-05 00:00", "2030-07-05 01:00"])
    series = {("poly_cost", "cp1_eur_per_mw"): [10.0, 100.0, 30.0, 30.0], ("load", "p_mw"): [0.0, 2.0, 0.0, 1.0]}
    return net, {key: pd.DataFrame({0: values}, times) for key, values in series.items()}


@pytest.mark.parametrize("method", ["ed", "dc", "socp", "ac"])
def test_a_battery_is_sized_over_typical_days(method):
    net, profiles = arbitrage()
    plan = gridopf.solve(net, method, profiles=profiles, typical_days=[3, 4])
    # 2 MWh out takes 2.5 in the store, and 3.125 from the grid. The second day gains nothing from the first.
    np.testing.assert_allclose(plan.capacity.planned, [3.125, 2.5], rtol=1e-5)
    assert plan.capacity.unit.tolist() == ["MW", "MWh"]
    assert plan.objective == pytest.approx(30 * 3.125 + 20 * 2.5 + 3 * 31.25 + 4 * 30, rel=1e-6)
    assert net.res_periods["storage"]["soc_percent"].iloc[0, 0] == pytest.approx(100, abs=1e-3)
    assert gridopf.solve(net, method, profiles=profiles, typical_days=[0.5, 4], expand=True).investment_cost < 1e-4


def test_the_first_state_of_charge_is_a_share_of_what_is_built():
    net, profiles = arbitrage()
    net.storage[["soc_percent", "final_soc_percent", "efficiency_percent"]] = 50.0, 50.0, 100.0
    profiles = {key: frame.iloc[:2] for key, frame in profiles.items()}
    plan = gridopf.solve(net, "dc", profiles=profiles)
    np.testing.assert_allclose(plan.capacity.planned, [2.0, 4.0], rtol=1e-6)


def test_a_unit_grows_with_its_profile_and_its_ramp():
    net, profiles = arbitrage()
    net.storage["in_service"] = False
    pp.create_sgen(net, 0, 0.0, controllable=True, max_p_mw=0.5, min_p_mw=0.0, min_q_mvar=0.0, max_q_mvar=0.0)
    net.sgen["capital_cost_eur_per_mw"] = 8.0
    profiles = {key: frame.iloc[:2] for key, frame in profiles.items()}
    profiles["sgen", "p_mw"] = profiles["load", "p_mw"] / 5  # 80 % of its size.
    assert gridopf.solve(net, profiles=profiles).capacity.iloc[0].tolist() == pytest.approx([0.5, 2.5, "MW", 16.0])
    assert gridopf.solve(
        net, "dc", profiles=profiles, ramp_limit=0.5, expand=True
    ).capacity.planned.item() == pytest.approx(5)
    net.sgen["ramp_up_mw_per_h"] = 0.25
    assert gridopf.solve(net, "dc", profiles=profiles, expand=True).capacity.planned.item() == pytest.approx(4)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_the_diagnosis_blames_max_parallel(method):
    net = feeder(0.0, 12.0)
    net.sgen["in_service"], net.bus["min_vm_pu"] = False, 0.9
    net.line.loc[:2, ["capital_cost_eur_per_circuit", "max_parallel"]] = [[1.0, 4], [1.0, 2], [1.0, 2]]
    blamed = gridopf.diagnose(net, method).violations
    assert (blamed.table.item(), blamed.id.item()) == ("line", 1)
    assert blamed.limit.item() in ("max_parallel", "max_loading_percent")


def test_a_plan_goes_through_the_command_line_and_a_file(tmp_path):
    pp.to_json(with_candidates(feeder(12.0)), tmp_path / "net.json")
    arguments = ["solve", str(tmp_path / "net.json"), "--expand", "--json", "--out", str(tmp_path / "planned.json")]
    outcome = CliRunner().invoke(app, [*arguments, "--format", "network"], catch_exceptions=False)
    plan = json.loads(outcome.stdout)
    assert plan["investment_cost"] == sum(row["cost"] for row in plan["capacity"]) > 0
    operated = gridopf.solve(tmp_path / "planned.json")
    assert operated.objective == pytest.approx(plan["objective"] - plan["investment_cost"], rel=1e-5)


@pytest.mark.parametrize(
    ("table", "columns", "words"),
    [
        ("line", {"capital_cost_eur_per_circuit": 1.0}, "max_parallel is missing"),
        ("line", {"max_parallel": 2}, "no capital_cost_eur_per_circuit"),
        ("sgen", {"capital_cost_eur_per_mw": 1.0, "max_capacity_mw": 1.0}, "below its present capacity"),
        ("sgen", {"capital_cost_eur_per_mw": "dear"}, "not a number"),
        ("load", {"capital_cost_eur_per_mw": 1.0}, "not supported here"),
    ],
)
def test_bad_columns_are_refused_by_name(table, columns, words):
    net = feeder()
    net[table] = net[table].assign(**columns)
    with pytest.raises(gridopf.InputError, match=words):
        gridopf.solve(net)


def test_a_sweep_plans_each_scenario_as_solve_does():
    net = feeder()
    net.sgen.loc[0, "capital_cost_eur_per_mw"] = 20.0
    sizes = [1.0, 2.0, 3.0, 4.0, 6.0]
    swept = gridopf.sweep(net, pd.DataFrame({("sgen", "max_p_mw", 0): sizes}), workers=1)
    for size, plan in zip(sizes, swept.values(), strict=True):
        net.sgen.loc[0, "max_p_mw"] = size
        assert plan.objective == pytest.approx(gridopf.solve(net, expand=True).objective, rel=1e-6)


def test_a_transformer_is_doubled_on_a_net_with_open_and_idle_branches():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    net.trafo[["capital_cost_eur_per_circuit", "max_parallel", "max_loading_percent"]] = 40.0, 3, 90.0
    net.line[["capital_cost_eur_per_circuit", "max_parallel", "max_loading_percent"]] = 30.0, 2, 100.0
    net.line.loc[14, "in_service"] = False
    net.sgen[["controllable", "capital_cost_eur_per_mw", "max_capacity_mw"]] = False, 300.0, 3.0
    plan = gridopf.solve(net, default_limits=True)
    assert plan.capacity.planned["trafo"].tolist() == [2, 1]
    gridopf.apply_plan(net)
    confirm(net)
