"""Derivatives against central differences and hand calculations, and the places where there are none."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridopf
from gridopf._model.grid import PhaseShifters
from gridopf._model.inverters import Inverters
from gridopf._solvers.derivatives.optimum import Optimum
from tests import cases, pglib
from tests.cases import gen, polynomial, two_buses
from tests.opf.test_time import committed, with_battery
from tests.studies.sensitivities.differences import TOL, assert_matches, moved

ED = ["bus.lmp", "bus.lmp_energy", "gen.p_mw", "gen.cost"]
DC = [*ED, "bus.va_degree", "branch.p_from_mw", "branch.p_to_mw", "branch.loading_percent"]
AC = [*DC, "bus.vm_pu", "bus.lmp_q", "gen.q_mvar", "branch.q_from_mvar", "branch.q_to_mvar"]
UNITS = ["demand_mw", "marginal_cost", "max_p_mw"]
METHODS = {
    "ed": ("ed", {}, ED, UNITS),
    "dc": ("dc", {}, [*DC, "bus.lmp_congestion", "branch.congestion_rent"], [*UNITS, "rating"]),
    "dc with losses": ("dc", {"losses": True}, DC, [*UNITS, "rating"]),
    "ac": ("ac", {}, AC, [*UNITS, "rating", "demand_mvar"]),
}


def seeded(seed):
    """With a cost on Q, so that two units at one bus share it in one way only."""
    case = cases.random_case(seed, 7)
    case["gencost"] = np.vstack([case["gencost"], np.tile(polynomial(0.01, 0, 0), (len(case["gen"]), 1))])
    case["gen_co2_t_per_mwh"] = np.random.default_rng(seed).uniform(0, 1, len(case["gen"]))
    return case


def emitting(case, *factors):
    return {**case, "gen_co2_t_per_mwh": np.array(factors, float)}


def smooth(network, method, **keywords):
    with warnings.catch_warnings(action="error", category=gridopf.ResultWarning):
        slopes = gridopf.sensitivities(network, method, **keywords)
    assert slopes.degenerate.empty
    return slopes


@pytest.mark.parametrize(("name", "seed"), [("ed", 1), ("dc", 2), ("dc with losses", 1), ("ac", 2)])
def test_derivatives_match_central_differences(name, seed):
    method, keywords, quantities, parameters = METHODS[name]
    slopes = smooth(seeded(seed), method, **keywords)
    for wrt in parameters:
        assert_matches(slopes, wrt, quantities, seed, **keywords)


@pytest.mark.parametrize("method", ["dc", "ac"])
@pytest.mark.parametrize("on_current", [False, True])
def test_a_rating_that_binds(method, on_current):
    grid = gridopf.read(pglib.path("5_pjm"))
    branches = replace(grid.branches, rates_current=np.full(6, on_current), max_loading_percent=np.full((1, 6), 90.0))
    slopes = gridopf.sensitivities(replace(grid, branches=branches), method)
    assert slopes.jacobian("gen.p_mw", "rating").abs().max(axis=None) > 0.5
    assert_matches(slopes, "rating", [*DC, "bus.vm_pu"] if method == "ac" else DC, step=0.02)


@pytest.mark.parametrize(("method", "efficiency"), [("ed", 0.9), ("dc", 1.0), ("ac", 0.9)])
def test_ramps_and_storage_over_periods_of_unequal_length(method, efficiency):
    grid = with_battery(gridopf.read(seeded(2)), charge_efficiency=efficiency, e_max_mwh=25)
    slopes = smooth(grid, method, load_scale=[0.5, 0.7, 1.2, 0.9], durations=[1, 2, 0.5, 1], ramp_limit=0.15)
    assert {"max_ramp_mw", "max_e_mwh"} <= set(slopes.result.binding["limit"])
    stored = [f"storage.{name}" for name in ("p_mw", "e_mwh", "charge_mw", "discharge_mw")]
    for wrt in METHODS[method][3]:
        assert_matches(slopes, wrt, ["bus.lmp", "gen.p_mw", *stored])

    grid, hours = slopes.result._grid, np.array([[1], [2], [0.5], [1]])
    by = 0.01 * np.random.default_rng(0).uniform(-1, 1, (4, 7))
    up, down = (gridopf.solve(moved(grid, "demand_mw", sign * by), method, tol=TOL).gen.p_mw for sign in (1, -1))
    tonnes = ((up - down).to_numpy().reshape(4, -1) * hours * seeded(2)["gen_co2_t_per_mwh"]).sum() / 2
    assert slopes.marginal_emissions @ (by * hours).ravel() == pytest.approx(tonnes, abs=1e-6)


def test_a_free_phase_shifter_and_a_branch_without_reactance():
    grid = gridopf.read(pglib.path("5_pjm"))
    shifter = PhaseShifters(branch=np.array([1]), shift_min_rad=np.array([-0.01]), shift_max_rad=np.array([0.01]))
    reactance = grid.branches.dc_reactance_pu * (np.arange(6) != 3)
    grid = replace(grid, phase_shifters=shifter, branches=replace(grid.branches, dc_reactance_pu=reactance))
    slopes = smooth(grid, "dc")
    assert slopes.jacobian("gen.p_mw", "rating").abs().max(axis=None) > 0.5
    for wrt in METHODS["dc"][3]:
        assert_matches(slopes, wrt, DC, step=0.02)
    with pytest.raises(gridopf.InputError, match="branch 2: its phase shift is free"):
        gridopf.sensitivities(grid, "ac")


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_a_users_constraint_on_a_flow(method):
    key = ("branch", 1, "p_from_mw")
    most = gridopf.solve(seeded(1), method).branch.p_from_mw.iloc[0] - 3
    keywords = {"constraints": [gridopf.Constraint("corridor", {key: 1}, upper=most)]}
    slopes = smooth(seeded(1), method, **keywords)
    np.testing.assert_allclose(slopes.jacobian("branch.p_from_mw", "demand_mw").iloc[0], 0, atol=1e-8)
    for wrt in ("demand_mw", "rating"):
        assert_matches(slopes, wrt, DC, **keywords)


@pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")
def test_the_costs_in_the_tables_are_the_users_under_another_objective():
    slopes = gridopf.sensitivities(cases.random_case(1, 7), objective="losses")
    assert_matches(slopes, "demand_mw", ["gen.p_mw", "gen.cost"], objective="losses")


def test_an_inverters_circle():
    grid, rating_mva = gridopf.read(seeded(1)), np.full(9, np.inf)
    rating_mva[-1] = 0.8 * gridopf.solve(grid).gen.p_mw.iloc[-1]
    inverters = Inverters.of("gens", 0, rating_mva, np.zeros(9), np.full((1, 9), np.nan))
    slopes = smooth(replace(grid, inverters=inverters), "ac")
    for wrt in ("demand_mvar", "max_p_mw"):
        assert_matches(slopes, wrt, ["gen.p_mw", "gen.q_mvar", "bus.lmp"])


def test_the_pivoted_factor_gives_the_same():
    slopes = smooth(seeded(1), "ac")
    expected, matrix = slopes.jacobian("bus.lmp", "demand_mw"), slopes._optimum.matrix
    slopes._optimum = Optimum(matrix.problem, slopes._optimum._point, pivoted=True)
    np.testing.assert_allclose(slopes.jacobian("bus.lmp", "demand_mw"), expected, atol=1e-8)


@pytest.mark.parametrize("wrt", ["demand_mw", "max_p_mw", "rating", "marginal_cost"])
def test_rows_columns_and_gradients_are_parts_of_the_jacobian(wrt):
    slopes = gridopf.sensitivities(pglib.path("5_pjm"), load_scale=[0.9, 1.0])
    whole = slopes.jacobian("gen.cost", wrt)
    assert whole.index.equals(slopes.result.gen.index)
    rows, columns = [(1, "gen", 5), (0, "gen", 1)], whole.columns[[5, 0]].tolist()
    for part, expected in (
        (slopes.jacobian("gen.cost", wrt, rows=rows), whole.loc[rows]),
        (slopes.jacobian("gen.cost", wrt, columns=columns), whole[columns]),
        (slopes.jacobian("gen.cost", wrt, rows=[1], columns=1), whole.loc[[1], [1]]),
    ):
        pd.testing.assert_frame_equal(part, expected, atol=1e-5)
    by_label = slopes.gradient("gen.cost", {("gen", 5): 2.0}, wrt)
    np.testing.assert_allclose(by_label, 2 * whole.xs(5, level="id").sum(), atol=1e-5)
    # The whole cost moves by the prices, and by each unit's output.
    known = {"demand_mw": slopes.result.bus.lmp, "marginal_cost": slopes.result.gen.p_mw}
    np.testing.assert_allclose(slopes.gradient("gen.cost", 1.0, wrt), known.get(wrt, whole.sum()), atol=1e-3)


def test_each_side_of_a_full_line_has_its_own_marginal_unit():
    slopes = smooth(emitting(two_buses(rating=60), 0.9, 0.4), "dc")
    assert slopes.marginal_emissions.tolist() == pytest.approx([0.9, 0.4])
    assert slopes.jacobian("gen.p_mw", "rating").to_numpy().ravel() == pytest.approx([1, -1])


def test_storage_carries_marginal_emissions_from_the_hour_of_charging():
    grid = with_battery(
        gridopf.read(emitting(two_buses(gens=[gen(1, (0, 100)), gen(2)]), 0.9, 0.4)), charge_efficiency=0.8
    )
    assert smooth(grid, "dc", load_scale=[0.5, 1.1]).marginal_emissions.tolist() == pytest.approx(
        [0.9, 0.9, 1.125, 1.125]
    )


def test_a_unit_without_a_range_follows_its_upper_limit_if_that_pays():
    gens, costs = [gen(1), gen(2, (0, 0)), gen(2, (0, 0))], [polynomial(slope, 0) for slope in (10, 5, 20)]
    found = smooth(two_buses(gens=gens, costs=costs), "dc").jacobian("gen.p_mw", "max_p_mw")
    np.testing.assert_allclose(found, [[0, -1, 0], [0, 1, 0], [0, 0, 0]], atol=1e-9)


def test_a_commitment_plan_stays_as_it_is():
    grid = committed(gridopf.read(emitting(two_buses(), 0.9, 0.4)), 80)
    with pytest.warns(gridopf.ResultWarning, match="commitment plan"):
        slopes = gridopf.sensitivities(grid, "dc", load_scale=[0.5, 1.0])
    assert slopes.marginal_emissions.tolist() == pytest.approx([0.4, 0.4, 0.9, 0.9])
    np.testing.assert_allclose(slopes.jacobian("gen.p_mw", "max_p_mw"), 0, atol=1e-9)


@pytest.mark.parametrize("method", ["ed", "dc", "ac"])
def test_a_limit_that_is_about_to_bind_is_named(method):
    # In the second period the first unit's marginal cost reaches the second's just as that one starts.
    case = two_buses(costs=[polynomial(0.2, 10, 0), polynomial(0.1, 50, 0)])
    with pytest.warns(gridopf.ResultWarning, match="about to bind or release: min_p_mw of gen 2 in period 1"):
        slopes = gridopf.sensitivities(case, method, load_scale=[0.9, 1.0, 1.1])
    on_edge = slopes.degenerate.query("problem != 'not unique'")
    assert on_edge[["period", "table", "id", "quantity"]].to_numpy().tolist() == [[1, "gen", 2, "min_p_mw"]]
    assert "about to bind" in " ".join(slopes.notes)


def test_a_kink_of_a_cost_curve_is_named():
    case = two_buses(150, costs=[polynomial(0.2, 10, 0), cases.piecewise((0, 0), (50, 1000), (200, 8500))])
    with pytest.warns(gridopf.ResultWarning, match="cost_kink of gen 2"):
        gridopf.sensitivities(case, "dc")


@pytest.mark.parametrize("solver", ["native", "highs"])
def test_a_price_between_two_units_leaves_only_its_own_period_without_a_derivative(solver):
    case = emitting(two_buses(gens=[gen(1, (0, 100)), gen(2)]), 0.9, 0.4)
    with pytest.warns(gridopf.ResultWarning, match="not unique in lmp of bus 1 in period 1"):
        slopes = gridopf.sensitivities(case, "dc", load_scale=[0.5, 1.0, 1.5], solver=solver)
    with pytest.warns(gridopf.ResultWarning, match="2 of 6 derivatives"):
        np.testing.assert_allclose(slopes.marginal_emissions, [0.9, 0.9, np.nan, np.nan, 0.4, 0.4])


@pytest.mark.parametrize(("factors", "expected"), [((0.5, 0.5), 0.5), ((0.9, 0.4), np.nan)])
@pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")
def test_tied_units_have_no_derivative_but_their_sum_has(factors, expected):
    slopes = gridopf.sensitivities(emitting(two_buses(costs=[polynomial(10, 0)] * 2), *factors), "dc")
    assert slopes.degenerate.to_numpy().tolist() == [["gen", unit, "p_mw", "not unique"] for unit in (1, 2)]
    assert slopes.jacobian("gen.p_mw", "demand_mw").isna().all(axis=None)
    assert slopes.jacobian("bus.lmp", "marginal_cost").isna().all(axis=None)
    np.testing.assert_allclose(slopes.gradient("gen.p_mw", 1, "demand_mw"), 1.0)
    np.testing.assert_allclose(slopes.marginal_emissions, expected)


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"method": "socp"}, "relaxation"),
        ({"contingencies": "n-1"}, "with contingencies"),
        ({"controls": "taps"}, "with controls"),
        ({"soft": True}, "with soft"),
        ({"horizon": 2}, "with horizon"),
        ({"exclusive_storage": True}, "with exclusive_storage"),
        ({"horizen": 2}, "no keyword horizen"),
    ],
)
def test_what_has_no_derivative_is_refused(keywords, said):
    with pytest.raises(gridopf.InputError, match=said):
        gridopf.sensitivities(two_buses(), **keywords)


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda s: s.jacobian("lmp", "demand_mw"), "<table>.<column>"),
        (lambda s: s.jacobian("bus.price", "demand_mw"), "Choose from .*bus.lmp"),
        (lambda s: s.jacobian("bus.vm_pu", "demand_mw"), "DC result has no bus.vm_pu"),
        (lambda s: s.jacobian("bus.lmp", "load"), "wrt='load' is unknown"),
        (lambda s: s.jacobian("bus.lmp", "demand_mvar"), "for the method 'ac'"),
        (lambda s: s.jacobian("bus.lmp", "demand_mw", rows=[1, 7]), "rows must be labels"),
        (lambda s: s.jacobian("bus.lmp", "max_p_mw", columns=[("gen", 1), ("gen", 7)]), "columns must be labels"),
        (lambda s: s.gradient("bus.lmp", [1, 2, 3], "demand_mw"), "2 numbers"),
        (lambda s: s.gradient("bus.lmp", {7: 1.0}, "demand_mw"), "label 7"),
        (lambda s: s.gradient("bus.lmp", [1, np.nan], "demand_mw"), "finite"),
        (lambda s: s.marginal_emissions, "emission factor"),
    ],
)
def test_a_bad_question_is_refused(ask, said):
    with pytest.raises(gridopf.InputError, match=said):
        ask(gridopf.sensitivities(two_buses(), "dc"))
