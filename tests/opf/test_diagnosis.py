"""The limits to blame."""

import numpy as np
import pytest

import gridopf
from gridopf._solvers.nlp import interior_point
from tests import cases, pglib
from tests.cases import INF, branch, bus, gen, make, polynomial, two_buses
from tests.mending import mended_case
from tests.opf.test_time import committed, scarce, with_battery, with_ramp

every_method = pytest.mark.parametrize("method", ["ed", "dc", "socp", "ac"])


def near(expected):
    return pytest.approx(expected, rel=1e-3)


def triangle():
    """Two thirds of any transfer from bus 1 to bus 3 take the 40 MW line."""
    lines = [branch(1, 2, x=0.01, rating=100), branch(2, 3, x=0.01, rating=100), branch(1, 3, x=0.01, rating=40)]
    return make([bus(1, slack=True), bus(2), bus(3, 90)], [gen(1)], lines, [polynomial(10, 0)])


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_a_line_to_raise_or_load_to_shed(method):
    with pytest.raises(gridopf.Infeasible) as caught:
        gridopf.solve(triangle(), method, load_scale=[0.5, 1])
    diagnosis = caught.value.diagnosis
    assert diagnosis.violations.to_numpy().tolist() == [[1, "branch", 3, "max_loading_percent", 100, near(150)]]
    assert diagnosis.shedding.to_numpy().tolist() == [[1, "load", 3, "p_mw", 90, near(60)]]
    assert str(caught.value) == (
        "The case is infeasible in period 1: branch 3 needs 150 % loading (limit 100 %), "
        "or 60 MVA between bus 1 and bus 3; otherwise shed 30 MW at bus 3."
    )
    assert diagnosis.proven  # In AC by the semidefinite relaxation, since the SOCP has no loop law.


def test_every_infeasible_period_is_covered():
    changes = gridopf.diagnose(triangle(), "dc", load_scale=[0.5, 1, 0.5, 0.8]).violations
    assert changes[["period", "needed"]].to_numpy().tolist() == [[1, near(150)], [3, near(120)]]


def test_a_plan_from_dc_that_leaves_nothing_for_the_losses_is_blamed():
    case = two_buses(r=0.05, gens=[gen(1), gen(1, (0, 100))], costs=[polynomial(50, 0), polynomial(10, 0)])
    diagnosis = gridopf.diagnose(committed(gridopf.read(case), 20), load_scale=[1, 1])
    assert diagnosis.message.startswith("No feasible point found under the commitment plan of lossless DC")
    assert not diagnosis.proven


def test_a_feasible_case_is_said_to_be():
    diagnosis = gridopf.diagnose(two_buses())
    assert (diagnosis.feasible, diagnosis.proven, len(diagnosis.violations)) == (True, False, 0)


@every_method
def test_too_little_capacity_in_one_period(method):
    diagnosis = gridopf.diagnose(two_buses(), method, load_scale=[1, 4.5, 1])
    assert diagnosis.proven
    assert "demand is 450 MW in period 1, and only 400 MW can be supplied" in diagnosis.message
    assert (diagnosis.violations.needed - diagnosis.violations.value).sum() == near(50)


@every_method
def test_an_island_without_supply(method):
    lines = [branch(1, 2), branch(7, 8, r=0.01, b=0.02)]
    case = make([bus(1, slack=True), bus(2, 10), bus(7), bus(8, 20)], [gen(1)], lines, [polynomial(10, 0)])
    diagnosis = gridopf.diagnose(case, method)
    assert diagnosis.proven
    assert "demand is 20 MW on the island of bus 7, and nothing supplies it" in diagnosis.message
    assert diagnosis.violations.query("limit == 'supply_mw'").needed.tolist() == [pytest.approx(20, rel=0.01)]


def test_too_much_that_must_run():
    diagnosis = gridopf.diagnose(two_buses(gens=[gen(1, (130, 200)), gen(2)]), "dc")
    assert "the least output is 30 MW more than can be used" in diagnosis.message


@every_method
def test_a_ramp_out_of_reach(method):
    grid = with_ramp(gridopf.read(two_buses(gens=[gen(1, (70, 200)), gen(2)])), 20, 20, before=10)
    diagnosis = gridopf.diagnose(grid, method, load_scale=[1, 1])
    assert diagnosis.proven
    assert "gen 1 can ramp up only to 30 MW in period 0, and must be at 70 MW" in diagnosis.message
    assert diagnosis.violations.to_numpy().tolist() == [[0, "gen", 1, "max_ramp_mw", 20, near(60)]]


@every_method
def test_a_storage_level_out_of_reach(method):
    diagnosis = gridopf.diagnose(with_battery(scarce(), final=90.0, charge_efficiency=0.9), method, load_scale=[1, 1])
    assert "battery 1 can fill only to 54 MWh in period 1, and must hold 90 MWh" in diagnosis.message
    assert diagnosis.violations.to_numpy().tolist() == [[1, "battery", 1, "e_mwh", 90, near(54)]]


def test_the_relaxation_proves_what_arithmetic_cannot():
    case = two_buses(150, gens=[gen(1), gen(2, (0, 0), (0, 0))], r=0.2)
    diagnosis = gridopf.diagnose(case)
    assert diagnosis.proven
    assert gridopf.solve(mended_case(case, diagnosis.violations)).converged


def test_a_false_alarm_of_the_solver_is_not_called_infeasible(monkeypatch):
    solve, calls = interior_point.solve, []

    def fails_once(problem, settings):
        calls.append(solve(problem, settings))
        return calls[-1] if calls[1:] else type(calls[0])(status="infeasible", point=calls[0].point, iterations=1)

    monkeypatch.setattr(interior_point, "solve", fails_once)
    with pytest.raises(gridopf.NotSolved, match="failed numerically") as caught:
        gridopf.solve(two_buses())
    assert not isinstance(caught.value, gridopf.Infeasible)


@every_method
def test_the_units_behind_an_unbounded_cost_are_named(method):
    with pytest.raises(gridopf.NotSolved, match="gen 2 has no min_p_mw; gen 1 has no max_p_mw"):
        gridopf.solve(two_buses(gens=[gen(1, (0, INF)), gen(1, (-INF, 9))]), method)


def tightened(case, kind, rng, method):
    """The case with one limit cut until it is infeasible, that limit's row, and the size of the cut in MW."""
    result = gridopf.solve(case, method)
    table, column, used = {
        "flow": ("branch", 5, result.branch.loading_percent.to_numpy() * case["branch"][:, 5]),
        "output": ("gen", 8, result.gen.p_mw.to_numpy() - case["gen"][:, 9]),
    }[kind]
    for row in rng.permutation(np.argsort(-used)[:25]):
        cut = 0.9 * (case[table][row, column] - (case["gen"][row, 9] if kind == "output" else 0))
        faulty = cases.changed(case, table, row, column, -cut)
        if cut > 0 and not (diagnosis := gridopf.diagnose(faulty, method)).feasible:
            return faulty, diagnosis, (table, row + 1), cut
    pytest.fail("no single limit makes this case infeasible")


def size_mw(case, changes):
    """In the measure that the manual gives."""
    loads = np.abs(case["bus"][:, 2])
    stiff_mw = 10 * np.r_[loads[loads > 0], case["gen"][case["gen"][:, 8] > 0, 8]].mean()
    ratings = case["branch"][changes.id.where(changes.table == "branch", 1).to_numpy(int) - 1, 5]
    kinds = [changes.limit.str.endswith(unit) for unit in ("percent", "pu", "degree")]
    return (
        np.select(kinds, [ratings / 100, stiff_mw, np.radians(stiff_mw)], 1.0) @ (changes.needed - changes.value).abs()
    )


@pytest.mark.parametrize("method", ["dc", "ac"])
@pytest.mark.parametrize("kind", ["flow", "output"])
@pytest.mark.parametrize("name", ["14_ieee", "30_ieee", "39_epri__api", "118_ieee__api", "300_ieee__api"])
def test_one_tightened_limit_is_named_or_a_change_no_larger(name, kind, method):
    faulty, diagnosis, culprit, cut_mw = tightened(pglib.tables(name), kind, np.random.default_rng(1), method)
    changes = diagnosis.violations
    assert culprit in zip(changes.table, changes.id, strict=True) or size_mw(faulty, changes) <= cut_mw
    assert gridopf.solve(mended_case(faulty, changes), method).status == "optimal"
    if len(diagnosis.shedding):
        assert gridopf.solve(mended_case(faulty, diagnosis.shedding), method).status == "optimal"


@pytest.mark.parametrize("method", ["dc", "socp", "ac"])
@pytest.mark.parametrize("seed", range(8))
def test_the_changes_mend_a_case_with_many_faults(seed, method):
    rng = np.random.default_rng(seed)
    case = pglib.tables(rng.choice(["24_ieee_rts", "57_ieee", "89_pegase", "118_ieee__sad", "179_goc", "500_goc"]))
    case["bus"][:, 2:4] *= rng.uniform(1.1, 1.6)
    case["branch"][rng.integers(len(case["branch"]), size=12), 5] *= 0.1
    case["bus"][rng.integers(len(case["bus"]), size=3), 12] += 0.13
    case["gen"][np.argmax(case["gen"][:, 8] * case["gen"][:, 7]), 9] = case["gen"][:, 8].max() + 5
    diagnosis = gridopf.diagnose(case, method)
    assert diagnosis.proven
    assert gridopf.solve(mended_case(case, diagnosis.violations), method).status == "optimal"
