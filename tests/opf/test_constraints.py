"""Users' own constraints in every method, against hand calculations and finite differences."""

import json

import numpy as np
import pytest

import gridopf
from gridopf import Constraint
from gridopf._cli.constraint_file import read_constraints
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")
FLOW, DEAR = ("branch", 1, "p_from_mw"), ("gen", 2, "p_mw")


def own(result):
    return result.binding[result.binding.table == "constraint"]


@pytest.mark.parametrize(
    ("method", "solver"),
    [("dc", "highs"), ("dc", "native"), ("socp", "native"), ("socp", "clarabel"), ("ac", "native")],
)
@pytest.mark.parametrize("lower", [None, 30e3])
def test_a_corridor_binds_at_the_difference_of_prices(method, solver, lower):
    corridor = Constraint("corridor", {FLOW: 600, ("branch", 1, "p_to_mw"): -400}, lower, 30e3)
    result = gridopf.solve(cases.two_buses(), method, solver=solver, constraints=[corridor])
    assert result.objective == pytest.approx(30 * 10 + 70 * 50, rel=1e-5)
    row = ["corridor", "value" if lower else "max_value", pytest.approx(30e3), pytest.approx(0.04, rel=1e-4)]
    assert own(result)[["id", "limit", "value", "shadow_price"]].to_numpy().tolist() == [row]


@pytest.mark.parametrize("method", ["ed", "dc", "socp", "ac"])
def test_a_budget_and_a_limit_for_each_period(method):
    fuel = Constraint("fuel", {("gen", 1, "p_mw"): 2.0}, upper=300, summed=True)
    local = Constraint("local", {DEAR: 1}, lower=[90, 0])
    result = gridopf.solve(cases.two_buses(), method, durations=[1, 2], constraints=[fuel, local])
    assert result.objective == pytest.approx(150 * 10 + 150 * 50, rel=1e-5)
    assert result.gen.p_mw.iloc[1] > 90 - 1e-4
    assert own(result).set_index("id").shadow_price["fuel"] == pytest.approx(20, rel=1e-4)


@pytest.mark.parametrize("column", ["q_to_mvar", "p_to_mw", "vm_pu"])
def test_shadow_prices_in_ac_are_finite_differences(column):
    case, key = cases.random_case(1, 5), ("bus", 3, column) if column == "vm_pu" else ("branch", 2, column)
    free = gridopf.solve(case)
    usual, step = (free.bus.vm_pu[3] - 0.003, 1e-4) if column == "vm_pu" else (free.branch[column][key[:2]] - 3, 1e-2)
    result, up, down = (
        gridopf.solve(case, constraints=Constraint("own", {key: 1}, upper=usual + by), tol=1e-8)
        for by in (0, step, -step)
    )
    assert (result.bus.vm_pu[3] if column == "vm_pu" else result.branch[column][key[:2]]) == pytest.approx(usual)
    assert own(result).shadow_price.item() == pytest.approx((down.objective - up.objective) / (2 * step), rel=1e-3)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_it_holds_in_the_intact_grid_under_contingencies(method):
    case = cases.two_buses(rating=70)
    case["branch"] = np.repeat(case["branch"], 2, axis=0)
    for upper, cheap_mw in ((25, 50), (45, 70)):
        limit = Constraint("one line", {FLOW: 1}, upper=upper)
        result = gridopf.solve(case, method, contingencies="n-1", constraints=[limit])
        assert result.gen.p_mw.iloc[0] == pytest.approx(cheap_mw, abs=0.1)


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_it_is_blamed_and_gives_way(method, tmp_path):
    case, corridor = (
        cases.two_buses(gens=[cases.gen(1), cases.gen(2, (0, 40))]),
        Constraint("tie", {FLOW: 10}, upper=300),
    )
    diagnosis = gridopf.diagnose(case, method, constraints=[corridor])
    assert "constraint tie needs 600 (limit 300)" in diagnosis.message
    result = gridopf.solve(case, method, constraints=[corridor], soft={"flow": 1000})
    assert (result.violations.needed.item(), result.penalty) == pytest.approx((600, 30 * 1000), rel=1e-4)
    result.report(tmp_path / "page.html")
    assert "constraint tie" in str(result)


def test_hosting_capacity_and_sweeps_keep_it():
    case = cases.two_buses(10, gens=[cases.gen(1, (-200, 200))], costs=[cases.polynomial(10, 0)])
    export = Constraint("export", {FLOW: 1}, lower=-25)
    table = gridopf.hosting_capacity(case, [2], method="dc", constraints=[export]).table
    assert (table.capacity_mw[2], table.id[2]) == (pytest.approx(35, rel=1e-3), "export")
    swept = gridopf.sweep(
        cases.two_buses(), load_scale=[1.0, 0.5], workers=1, constraints=[Constraint("c", {DEAR: 1}, 40)]
    )
    assert swept.summary.objective.tolist() == pytest.approx([2600, 2100], rel=1e-5)


@pytest.mark.parametrize(
    ("method", "constraint", "keywords", "words"),
    [
        ("ed", Constraint("c", {FLOW: 1}, 0), {}, "constraint c: the method 'ed' has no p_from_mw of branch 1"),
        ("dc", Constraint("c", {("gen", 1, "q_mvar"): 1}, 0), {}, "'dc' has no q_mvar of gen 1"),
        ("socp", Constraint("c", {("bus", 1, "vm_pu"): 1}, 0), {}, "constraint c: it has a term in vm_pu"),
        ("ac", Constraint("c", {("gen", 9, "p_mw"): 1}, 0), {}, "the network has no gen 9"),
        ("ac", Constraint("c", {("gen", 1, "mw"): 1}, 0), {}, "Use p_mw, q_mvar"),
        ("ac", Constraint("c", {DEAR: 1}, 2, 1), {}, "lower is above upper"),
        ("ac", Constraint("c", {DEAR: [1, 2]}, 0), {}, "2 values for 1 periods"),
        ("dc", Constraint("c", {DEAR: 1}, 0, summed=True), {"durations": [1, 1], "horizon": 1}, "Leave out horizon"),
        ("dc", "gen 1 < 5", {}, "a list of gridopf.Constraint"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(method, constraint, keywords, words):
    with pytest.raises(gridopf.InputError, match=words):
        gridopf.solve(cases.two_buses(), method, constraints=[constraint], **keywords)


@pytest.mark.parametrize("arguments", [({}, 0), ({DEAR: 1},), ({DEAR: np.nan}, 0), ({DEAR: 1}, "5"), ({"gen": 1}, 0)])
def test_a_malformed_constraint_is_refused_when_it_is_made(arguments):
    with pytest.raises(gridopf.InputError, match="Constraint 'c'"):
        Constraint("c", *arguments)


def test_the_command_line_reads_them_from_json(tmp_path):
    (path := tmp_path / "own.json").write_text(json.dumps([{"name": "c", "terms": [[*FLOW, 2]], "upper": 5}]))
    assert read_constraints(str(path)) == [Constraint("c", {FLOW: 2}, upper=5)]
    path.write_text('{"name": "c"}')
    with pytest.raises(gridopf.InputError, match="is not of the form"):
        read_constraints(str(path))
