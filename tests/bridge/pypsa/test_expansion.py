"""`expand` on PyPSA networks: against `optimize()` in DC, and against `pf()` and the prices in AC."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import gridopf
from tests.bridge.pypsa.networks import example
from tests.bridge.pypsa.planning_networks import Planning

NOMINAL = {"generators": "p_nom", "storage_units": "p_nom", "stores": "e_nom", "links": "p_nom", "lines": "s_nom"}


def valley(snapshots=6, **line):
    """A windy hill, a village and a town in a ring of weak lines."""
    rng, n = np.random.default_rng(1), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=snapshots, freq="h"))
    buses = ["hill", "village", "town"]
    n.add("Carrier", ["AC", "wind", "gas"], co2_emissions=[0, 0, 0.5])
    n.add("Bus", buses, v_nom=110.0, v_mag_pu_min=0.95, v_mag_pu_max=1.05)
    demand = pd.DataFrame(rng.uniform(0.5, 1, (snapshots, 2)) * [30, 100], n.snapshots, buses[1:])
    n.add("Load", buses[1:], bus=buses[1:], p_set=demand, q_set=demand * 0.2)
    unit = {"p_nom_extendable": True, "q_min_pu": -0.4, "q_max_pu": 0.4}
    wind = pd.Series(rng.uniform(0.2, 1, snapshots), n.snapshots)
    n.add("Generator", "gas", bus="town", carrier="gas", capital_cost=60.0, marginal_cost=80.0, **unit)
    n.add("Generator", "wind", bus="hill", carrier="wind", capital_cost=110.0, marginal_cost=1.0, p_max_pu=wind, **unit)
    battery = {"max_hours": 2.0, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "battery", bus="village", capital_cost=25.0, **battery, **unit)
    ring = {"bus0": buses, "bus1": buses[1:] + buses[:1], "x": [12.0, 9.0, 20.0], "r": [3.0, 2.0, 5.0], "b": 2e-4}
    line = {"s_nom": 30.0, "s_nom_min": 30.0, "s_nom_extendable": True, "capital_cost": 20.0} | line
    n.add("Line", ["a", "b", "c"], carrier="AC", **ring, **line)
    return n


def by_pypsa(n, **keywords):
    theirs = n.copy()
    assert theirs.optimize(log_to_console=False, mip_rel_gap=1e-9, **keywords)[1] == "optimal"
    return theirs


def confirm_by_power_flow(n):
    """`pf()` on the planned impedances gives the plan's voltages and flows, within the planned ratings."""
    flow = n.copy()
    gridopf.set_power_flow_set_points(flow)
    assert flow.pf(use_seed=False)["converged"].all().all()
    live = flow.buses.index[flow.buses.carrier == "AC"]
    np.testing.assert_allclose(flow.buses_t.v_mag_pu[live], n.buses_t.v_mag_pu[live], atol=1e-6)
    lines, size_mw = flow.lines.index[flow.lines.active], n.generators_t.p.abs().max().max()
    np.testing.assert_allclose(flow.lines_t.p0[lines], n.lines_t.p0[lines], atol=1e-5 * size_mw)
    np.testing.assert_allclose(flow.generators_t.p, n.generators_t.p, atol=1e-5 * size_mw)
    limit_mva = (n.lines.s_nom_opt * n.lines.s_max_pu)[lines]
    assert (np.hypot(flow.lines_t.p0, flow.lines_t.q0)[lines] <= limit_mva + 1e-5 * size_mw).all().all()
    return flow


def rents(n):
    """What each asset earns at the nodal prices, less its running costs."""
    prices = [n.buses_t.marginal_price, n.buses_t.get("marginal_price_q", pd.DataFrame())]

    def worth(component, bus, *series):
        flows = [n.c[component].dynamic.get(name, pd.DataFrame()) for name in series]
        at = n.c[component].static[bus]
        paid = [
            flow * price[at].set_axis(at.index, axis=1) for flow, price in zip(flows, prices, strict=True) if flow.size
        ]
        return n.snapshot_weightings.objective @ sum(paid)

    running = n.snapshot_weightings.objective @ (n.generators_t.p * n.generators.marginal_cost)
    return {
        "generators": worth("generators", "bus", "p", "q") - running,
        "storage_units": worth("storage_units", "bus", "p", "q"),
        "lines": -worth("lines", "bus0", "p0", "q0") - worth("lines", "bus1", "p1", "q1"),
    }


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 7])
def test_dc_matches_optimize_on_random_networks(seed):
    n = Planning(seed).n
    theirs, plan = by_pypsa(n), gridopf.solve(n, "dc", solver="native")
    assert n.objective == plan.objective == pytest.approx(theirs.objective, rel=1e-6)


def test_dc_writes_what_optimize_writes():
    n = valley()
    n.generators.loc["gas", ["ramp_limit_up", "ramp_limit_down", "p_min_pu", "p_nom"]] = 0.2, 0.3, 0.1, 15.0
    n.lines["length"] = 40.0
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "volume", constant=40 * 130.0, **limit)
    if "overnight_cost" in n.generators:
        n.generators.loc["wind", ["overnight_cost", "discount_rate", "lifetime", "fom_cost"]] = 1.5e6, 0.07, 20, 5.0
    theirs, plan = by_pypsa(n, assign_all_duals=True), gridopf.solve(n, "dc", solver="native")
    assert (n.objective, n.objective_constant) == pytest.approx((theirs.objective, theirs.objective_constant))
    for name in ("generators", "storage_units", "lines"):
        column = f"{NOMINAL[name]}_opt"
        np.testing.assert_allclose(n.c[name].static[column], theirs.c[name].static[column], atol=1e-4)
    np.testing.assert_allclose(n.buses_t.marginal_price, theirs.buses_t.marginal_price, atol=1e-3)
    np.testing.assert_allclose(n.lines_t.mu_upper, theirs.lines_t.mu_upper, atol=1e-3)
    assert n.global_constraints.mu["volume"] == pytest.approx(theirs.global_constraints.mu["volume"], rel=1e-5) != 0
    columns = ["Optimal Capacity", "Capital Expenditure", "Operational Expenditure"]
    np.testing.assert_allclose(n.statistics()[columns], theirs.statistics()[columns], rtol=1e-5, atol=1e-3)
    assert plan.investment_cost == pytest.approx(plan.capacity.cost.sum())
    assert plan.cost == pytest.approx(plan.investment_cost + plan.gen.cost.sum())


@pytest.mark.parametrize(
    ("name", "objective"),
    [("ac-dc-meshed", -3474256.0405), ("storage-hvdc", 14670508.8254), ("model-energy", 8078135675.45)],
)
def test_dc_matches_the_published_examples(name, objective):
    assert gridopf.solve(example(name), "dc", expand=True).objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_an_asset_between_its_bounds_earns_its_capital_cost(method):
    n = valley(s_nom_min=5.0)
    gridopf.solve(n, method)
    checked = 0
    for name, rent in rents(n).items():
        table, nominal = n.c[name].static, NOMINAL[name]
        capacity = table[f"{nominal}_opt"]
        if (name, method) == ("lines", "dc"):  # In a mesh, the rent of a fixed impedance is that of the rating alone.
            rent = (n.lines_t.mu_lower - n.lines_t.mu_upper).sum() * capacity
        inside = capacity > table[f"{nominal}_min"] + 1e-3
        np.testing.assert_allclose(rent[inside], (table.capital_cost * capacity)[inside], rtol=1e-4)
        checked += inside.sum()
    assert checked >= 5


@pytest.mark.parametrize(
    "line",
    [{}, {"s_nom": 0.0, "s_nom_min": 0.0}, {"s_nom_min": 0.0, "capital_cost": [20.0, 20.0, 400.0]}],
    ids=["circuits", "fixed impedance", "one is not built"],
)
def test_an_ac_plan_holds_in_the_power_flow(line):
    n = valley(**line)
    plan = gridopf.solve(n, certify=True)
    flow = confirm_by_power_flow(n)
    assert plan.lower_bound <= plan.objective <= 1.1 * plan.lower_bound
    circuits = (n.lines.s_nom_opt / n.lines.s_nom).where(n.lines.s_nom > 0, 1.0)
    np.testing.assert_allclose(n.lines.parallel_opt[circuits > 0], circuits[circuits > 0])
    np.testing.assert_allclose((flow.lines.x * circuits)[circuits > 0], n.lines.x[circuits > 0])
    assert (circuits == 0).sum() == isinstance(line.get("capital_cost"), list)
    operated = gridopf.solve(n, tol=1e-5, soft=True)
    assert "expand=True" in operated.notes[0]
    assert operated.objective == pytest.approx(plan.cost - plan.investment_cost, rel=1e-3)


@pytest.mark.parametrize("line", [{}, {"s_nom": 0.0, "s_nom_min": 0.0}])
def test_ipopt_finds_the_same_ac_plan(line):
    pytest.importorskip("cyipopt")
    ours, theirs = (gridopf.solve(valley(**line), solver=solver) for solver in ("native", "ipopt"))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    np.testing.assert_allclose(ours.capacity.planned, theirs.capacity.planned, rtol=1e-3, atol=1e-4)


def test_modules_match_optimize_in_dc_and_are_whole_in_ac():
    n = valley(s_nom_mod=30.0)
    n.generators["p_nom_mod"] = 25.0
    assert gridopf.solve(n.copy(), "dc").objective == pytest.approx(by_pypsa(n).objective, rel=1e-6)
    plan = gridopf.solve(n)
    assert (n.lines.s_nom_opt % 30 == 0).all()
    assert (n.generators.p_nom_opt % 25 == 0).all()
    assert plan.objective - plan.rounding_cost == pytest.approx(gridopf.solve(valley()).objective, rel=1e-5)
    confirm_by_power_flow(n)


def test_dc_security_matches_pypsa():
    n = valley()
    theirs = n.copy()
    theirs.optimize.optimize_security_constrained(log_to_console=False)
    plan = gridopf.solve(n, "dc", contingencies="n-1")
    assert plan.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert plan.security_cost > 0


def test_the_methods_are_ordered_by_their_cost():
    ed, dc, lossy, socp, ac = (
        gridopf.solve(valley(s_nom=0.0, s_nom_min=0.0), method, losses=losses).objective
        for method, losses in (("ed", False), ("dc", False), ("dc", True), ("socp", False), ("ac", False))
    )
    assert ed < dc < lossy
    assert ed < socp <= ac * (1 + 1e-6)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_the_least_emissions_are_reached_at_the_least_cost(method):
    plan = gridopf.solve(valley(), method, objective="emissions")
    without_gas = valley()
    without_gas.generators.loc["gas", "p_max_pu"] = 0.0
    assert plan.objective == pytest.approx(0, abs=1e-4)
    assert plan.cost == pytest.approx(gridopf.solve(without_gas, method).cost, rel=1e-4)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_the_diagnosis_blames_the_largest_capacity(method):
    n = valley()
    n.generators["p_nom_max"] = n.storage_units["p_nom_max"] = 10.0
    with pytest.raises(gridopf.Infeasible, match=r"Generator gas needs .* of capacity \(p_nom_max 10 MW\)") as caught:
        gridopf.solve(n, method)
    for row in caught.value.diagnosis.violations.itertuples():
        n.c[row.table].static.loc[row.id, "p_nom_max"] = row.needed
    assert gridopf.solve(n, method).converged
    n.generators["p_nom_max"] = 10.0
    with pytest.warns(gridopf.ResultWarning, match="gave way"):
        assert gridopf.solve(n, method, expand=True, soft=True).load.shed_mw.max() > 0


def test_a_plan_is_saved_swept_and_drawn(tmp_path):
    n = valley()
    plan = gridopf.solve(n, write_back=False)
    plan.save(tmp_path / "plan.json")
    loaded = gridopf.load_result(tmp_path / "plan.json")
    pd.testing.assert_frame_equal(loaded.capacity, plan.capacity)
    swept = gridopf.sweep(n, load_scale=[1.0, 1.2], workers=1, expand=True)
    assert swept.summary.objective.iloc[0] == pytest.approx(plan.objective)
    assert swept.summary.objective.is_monotonic_increasing
    assert "Investment" in str(plan)
    pytest.importorskip("plotly"), pytest.importorskip("matplotlib").use("agg")
    loaded.report(tmp_path / "plan.html")
    assert "Cost of the plan" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert [label.get_text() for label in gridopf.plot.capacity(plan).get_xticklabels()] == [
        "gas",
        "wind",
        "StorageUnit",
    ]
    assert any("built" in text.get_text() for text in gridopf.plot.grid(plan).get_legend().get_texts())


def test_the_capacities_are_variables_of_the_linopy_model():
    def at_least_gas(model):
        model.add_constraints(model["Generator-capacity_mw"].sel(name="gas") >= 90, name="reserve")

    plan = gridopf.solve(valley(), "dc", extra_functionality=at_least_gas)
    assert plan.capacity.planned["Generator", "gas"] == pytest.approx(90)


def test_apply_plan_leaves_a_network_that_costs_the_same_to_run():
    n = valley()
    plan = gridopf.solve(n, "dc")
    gridopf.apply_plan(n)
    assert not n.generators.p_nom_extendable.any()
    assert gridopf.solve(n, "dc").objective == pytest.approx(plan.cost - plan.investment_cost)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"horizon": 3}, "horizon"),
        ({"contingencies": "n-1"}, "contingencies in AC"),
        ({"method": "dc", "contingencies": "generators"}, "generator outages"),
        ({"expand": False}, "holds no plan"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(keywords, words):
    with pytest.raises(gridopf.InputError, match=words):
        gridopf.solve(valley(), **keywords)


def test_a_committable_extendable_unit_points_to_the_solver_for_pypsa():
    n = valley()
    n.generators.loc["gas", "committable"] = True
    with pytest.raises(gridopf.InputError, match='solver_name="gridopf"'):
        gridopf.solve(n)
