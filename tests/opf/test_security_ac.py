"""Linearised rows against copies of the network, and groups against the grid without their members."""

import numpy as np
import pytest

import gridopf
from gridopf._opf.stages import security
from gridopf._solvers.flow import many
from gridopf._solvers.ldl.threads import thread_count
from tests import cases
from tests.opf.secure_cases import at_result, secure_case

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning", "ignore::gridopf.InputWarning")

_GROUPS = {"tower": [("branch", 10), ("branch", 12)], "plant": [("gen", 10), ("gen", 11), ("branch", 11)]}


def meshed(seed=3):
    case = cases.random_case(seed, 9)
    case["bus"][1:, 1] = np.where(np.arange(8) % 2, 1, 2)
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    case["gen"][0, 8] = 300.0
    case["branch"][:, 5] = np.where(case["branch"][:, 5] > 0, 1.3 * case["branch"][:, 5], 0.0)
    return case


def without(case, members):
    case = {**case, "gen": case["gen"].copy(), "branch": case["branch"].copy()}
    for table, number in members:
        case[table][number - 1, 7 if table == "gen" else 10] = 0
    return case


@pytest.fixture
def copies_made(monkeypatch):
    made, screen = [], security._screen

    def noting(grid, task, scaled, answer, active):
        made.extend(active.copied)
        return screen(grid, task, scaled, answer, active)

    monkeypatch.setattr(security, "_screen", noting)
    return made


def test_118_buses_reach_the_optimum_of_the_copies_without_any(copies_made):
    case, outages = secure_case("118_ieee")
    result = gridopf.solve(case, contingencies=outages)
    assert result.objective == pytest.approx(97_341.20, rel=1e-6)
    assert not copies_made
    assert gridopf.contingency_analysis(at_result(case, result), outages).secure


@pytest.mark.parametrize(
    ("weights", "study"),
    [
        (0.0, {"contingencies": ["all", _GROUPS]}),
        (1.0, {"contingencies": "all", "load_scale": [0.9, 1.0], "ramp_limit": 0.05}),
    ],
)
def test_rows_give_the_cost_prices_and_binding_limits_of_copies(monkeypatch, copies_made, weights, study):
    case = meshed()
    case["gen"][[0, 2, 9], 20] = weights
    by_rows = gridopf.solve(case, **study)
    assert by_rows.security_cost > 10
    with_rows = set(copies_made)
    monkeypatch.setattr(security, "_linearises", lambda grid, task: False)
    by_copies = gridopf.solve(case, **study)
    assert 2 * len(with_rows) < len(set(copies_made))
    assert by_rows.objective == pytest.approx(by_copies.objective, rel=3e-6)
    assert by_rows.bus.lmp.to_numpy() == pytest.approx(by_copies.bus.lmp.to_numpy(), rel=2e-3)
    dear = [
        result.binding.dropna(subset="outage_table")
        .query("shadow_price > 1 and table == 'branch'")
        .groupby(["table", "id", "limit"])
        .shadow_price.sum()
        for result in (by_rows, by_copies)
    ]
    assert len(dear[0])
    assert dear[0].to_dict() == pytest.approx(dear[1].to_dict(), rel=2e-2)


def test_soft_pays_for_each_limit_once_after_its_worst_outage():
    lines = [cases.branch(1, 2, x=x, rating=rating) for x, rating in ((0.1, 40), (0.1, 200), (0.05, 200))]
    case = cases.make([cases.bus(1, slack=True), cases.bus(2, 120)], [cases.gen(1)], lines, [cases.polynomial(10, 0)])
    case["branch"][0, 5], case["branch"][0, 7] = 35, 35
    result = gridopf.solve(case, contingencies="n-1", soft={"flow": 100})
    (row,) = result.violations.itertuples()
    assert (row.id, row.outage_id, row.needed) == (1, 3, pytest.approx(100 * 60 / 35, rel=2e-3))
    assert result.penalty == pytest.approx(100 * 35 * (row.needed / 100 - 1))
    assert result.contingencies.status.tolist() == ["secure", "unsurvivable", "unsurvivable"]


@pytest.mark.parametrize("name", _GROUPS)
def test_a_group_is_the_power_flow_without_its_members(name):
    case = meshed()
    case["gen"][0, 20] = 1.0
    case = at_result(case, gridopf.solve(case))
    after = gridopf.contingency_analysis(case, _GROUPS).after("group", name)
    expected = gridopf.contingency_analysis(without(case, _GROUPS[name]), [])
    assert after.bus.vm_pu.to_numpy() == pytest.approx(expected.bus.vm_pu.to_numpy(), abs=1e-8)
    loading = expected.branch.loading_percent.dropna()
    assert after.branch.loading_percent[loading.index].to_numpy() == pytest.approx(loading.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("redispatch", [None, 0.02])
def test_dc_groups_hold_in_the_grid_without_their_members(redispatch):
    case = meshed()
    case["gen"][0, 20], case["branch"][:, 11:13] = 1.0, (-360, 360)
    case["branch"][:, 5] = 45.0
    result = gridopf.solve(case, "dc", contingencies=_GROUPS, redispatch_limit=redispatch)
    assert result.security_cost > 1
    for name, members in _GROUPS.items():
        after, p_mw = without(case, members), result.gen.p_mw.to_numpy().copy()
        moves = result.redispatch[result.redispatch.outage_id == name]
        p_mw[moves.id.to_numpy(int) - 1] = moves.after
        after["gen"][1:, 8] = after["gen"][1:, 9] = p_mw[1:]
        after["branch"][:, 5] = 1e4
        highest = gridopf.solve(after, "dc").branch.p_from_mw.abs().max() / 45 * 100
        assert result.contingencies.max_loading_percent["group", name] == pytest.approx(highest, abs=1e-2)
        assert highest < 100.01


def test_a_group_that_cuts_off_a_load_splits_the_grid():
    case = cases.two_buses()
    case["branch"] = np.repeat(case["branch"], 2, axis=0)
    result = gridopf.solve(case, contingencies=["n-1", {"both": [("branch", 1), ("branch", 2)]}])
    assert result.contingencies.status.tolist() == ["secure", "secure", "splits"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"a": []}, "must be a list"),
        ({"a": ("branch", 1)}, "must be a list"),
        ({"a": [("branch", 99)]}, "no such branch"),
        ([_GROUPS, _GROUPS], "Two groups"),
    ],
)
def test_bad_groups_are_refused(given, words):
    with pytest.raises(gridopf.InputError, match=words):
        gridopf.solve(meshed(), contingencies=given)


def test_threads_change_nothing(monkeypatch):
    result = gridopf.solve(meshed())
    alone = gridopf.contingency_analysis(result, "all").contingencies
    monkeypatch.setattr(many, "_NODES_PER_THREAD", 1)
    with thread_count(3):
        assert gridopf.contingency_analysis(result, "all").contingencies.equals(alone)


def test_analysis_names_what_it_cannot_do():
    case = cases.two_buses(150.0, gens=[cases.gen(1), cases.gen(2, (0, 0), (0, 0))], x=0.5)
    with pytest.raises(gridopf.InputError, match="intact grid does not converge"):
        gridopf.contingency_analysis(case)
    case["branch"] = np.repeat(case["branch"], 2, axis=0)
    found = gridopf.contingency_analysis(case)
    assert found.contingencies.status.tolist() == ["not_converged"] * 2
    assert not found.secure
    with pytest.raises(gridopf.InputError, match="has no power flow"):
        found.after("branch", 1)
    with pytest.raises(gridopf.InputError, match="no set points"):
        gridopf.contingency_analysis(gridopf.read(case))
    with pytest.raises(gridopf.InputError, match="AC solve"):
        gridopf.contingency_analysis(gridopf.solve(case, "dc"))
