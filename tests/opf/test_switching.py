"""Reconfiguration and line opening on cases, against published optima and against trying every state."""

import itertools
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import gridopf
from gridopf._bridge.matpower import read_case
from gridopf._cli import app
from gridopf._model.islands import islands_of
from gridopf._results.report.elements import Elements
from gridopf._results.report.scene import marks
from tests import pglib
from tests.bridge.matpower.cases import packaged
from tests.cases import branch, bus, gen, make, polynomial

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")
STATUS, RATING = 10, 5
LOSSES = {"controls": ["switches"], "objective": "losses"}


def feeders(on=(1, 1, 1, 1, 1, 0, 0)):
    """Substations at buses 1 and 6. Bus 1 feeds 2 to 5 in a row, and bus 6 feeds 7. Ties join 5 to 7, and 2 to 4."""
    buses = [bus(number, load, load / 3) for number, load in zip((2, 3, 4, 5, 7), (4, 9, 6, 12, 3), strict=True)]
    buses += [bus(number, slack=True, vm=(1.0, 1.0)) for number in (1, 6)]
    ends = (1, 2), (2, 3), (3, 4), (4, 5), (6, 7), (5, 7), (2, 4)
    rows = zip(ends, (0.03, 0.05, 0.04, 0.06, 0.03, 0.08, 0.05), on, strict=True)
    branches = [branch(*pair, r, r, on=status) for pair, r, status in rows]
    return make(buses, [gen(1), gen(6)], branches, [polynomial(30, 0), polynomial(20, 0)])


def with_status(case, status):
    branches = np.array(case["branch"], float)
    branches[:, STATUS] = status
    return case | {"branch": branches}


def switched(case, actions):
    status = np.array(case["branch"], float)[:, STATUS]
    status[actions.index.get_level_values("id").to_numpy(int) - 1] = actions.action == "close"
    return with_status(case, status)


def best_radial(case, **keywords):
    """The least objective of all states of `feeders` in which each bus has one way to one substation."""
    ends = np.array(case["branch"])[:, :2].astype(int) - 1
    ends[ends == 5], found = 0, []
    for on in map(list, itertools.combinations(range(7), 5)):
        if islands_of(7, *ends[on].T).max() == 1:
            try:
                found.append(gridopf.solve(with_status(case, np.isin(range(7), on)), **keywords).objective)
            except gridopf.Infeasible:
                continue
    return min(found)


@pytest.mark.parametrize(("name", "losses_kw"), [("case33bw", 139.55), ("case118zh", 869.73)])
def test_the_best_known_losses_are_reached(name, losses_kw):
    case = dict(read_case(packaged("matpower", "data") / f"{name}.m"))
    case["gen"][:, [3, 4, 8]] = 1e3, -1e3, 1e3
    result = gridopf.solve(case, **LOSSES)
    assert 1e3 * result.losses_mw == pytest.approx(losses_kw, abs=0.01)
    assert "good and not proven best" in result.notes[-1]


@pytest.mark.parametrize("keywords", [{"objective": "voltage"}, {}, {"load_scale": [0.4, 1.0]}, {"method": "dc"}])
def test_two_substations_get_the_best_of_all_radial_states(keywords):
    result = gridopf.solve(feeders(), controls="switches", **keywords)
    assert result.objective == pytest.approx(best_radial(feeders(), **keywords), rel=1e-5)


def test_each_step_saves_what_it_says():
    case = feeders()
    actions = gridopf.solve(case, **LOSSES).switching
    assert actions.action.tolist() == ["close", "open"] * 2
    losses = [gridopf.solve(switched(case, actions[:count]), objective="losses").objective for count in (0, 2, 4)]
    assert actions.groupby("step").saving.sum().tolist() == pytest.approx(-np.diff(losses), abs=1e-5)


def test_max_switching_counts_both_actions_of_an_exchange():
    counts = [len(gridopf.solve(feeders(), max_switching=most, **LOSSES).switching) for most in (0, 1, 3)]
    assert counts == [0, 0, 2]
    with pytest.raises(gridopf.InputError, match="It takes 2"):
        gridopf.solve(feeders(on=[1] * 7), max_switching=1, **LOSSES)


def test_a_meshed_start_becomes_radial():
    result = gridopf.solve(feeders(on=[1] * 7), **LOSSES)
    assert result.switching.action.tolist() == ["open", "open"]
    assert result.objective == pytest.approx(gridopf.solve(feeders(), **LOSSES).objective, rel=1e-5)


def test_supply_is_restored_around_a_fault():
    case = feeders(on=(1, 1, 1, 0, 1, 0, 0)) | {"branch_controllable": [1, 1, 1, 0, 1, 1, 1]}
    actions = gridopf.solve(case, max_switching=1, **LOSSES).switching
    assert actions.action.to_dict() == {("branch", 6): "close"}
    assert actions.saving.isna().all()


def test_an_infeasible_present_state_is_left_and_a_hopeless_one_is_diagnosed():
    case = with_status(feeders(), (1, 1, 1, 1, 1, 0, 0))
    case["branch"][0, RATING] = 15.0
    result = gridopf.solve(case, **LOSSES)
    assert result.objective == pytest.approx(best_radial(case, objective="losses"), rel=1e-5)
    case["branch"][4, RATING] = 10.0
    with pytest.raises(gridopf.Infeasible, match="in any state that was tried") as error:
        gridopf.solve(case, **LOSSES)
    assert not error.value.diagnosis.proven
    assert gridopf.solve(case, soft=True, **LOSSES).status == "relaxed"


@pytest.mark.parametrize(("name", "cost"), [("5_pjm", 15_174.03), ("118_ieee", 96_864.96)])
def test_five_openings_match_trying_every_line(name, cost):
    case = pglib.tables(name)
    result = gridopf.solve(gridopf.read(case), controls=["lines"], max_switching=5)
    assert result.objective <= cost + 0.01
    assert int(result.notes[-1].split()[-2]) <= 88
    assert gridopf.solve(switched(case, result.switching)).objective == pytest.approx(result.objective, rel=1e-6)
    assert result.switching.saving.sum() == pytest.approx(gridopf.solve(case).objective - result.objective, rel=1e-4)


def triangle(copies):
    """The weak line 1 holds back the cheap unit. The way around it has this many circuits."""
    lines = [branch(1, 3, 0.001, rating=30.0), *[branch(1, 2, 0.001), branch(2, 3, 0.001)] * copies]
    buses = [bus(1, slack=True), bus(2), bus(3, 100.0)]
    return make(buses, [gen(1), gen(3)], lines, [polynomial(10, 0), polynomial(50, 0)])


@pytest.mark.parametrize("method", ["ac", "dc"])
def test_no_line_is_opened_that_leaves_an_outage_unsecured(method):
    def opened(case, **keywords):
        return gridopf.solve(case, method, controls="lines", **keywords).switching.index.tolist()

    assert opened(triangle(1), max_switching=1) == [("branch", 1)]
    assert opened(triangle(1), contingencies="n-1") == []
    listed = [("branch", 1), ("branch", 2)]
    assert opened(triangle(2), contingencies=listed, max_switching=1) == [("branch", 1)]
    assert ("branch", 1) not in opened(triangle(1) | {"branch_controllable": [0, 1, 1]})


def test_the_actions_are_saved_and_drawn(tmp_path):
    result = gridopf.solve(feeders(), **LOSSES)
    result.save(tmp_path / "result.json")
    loaded = gridopf.load_result(tmp_path / "result.json")
    assert loaded.switching.equals(result.switching)
    elements = Elements(loaded._grid)
    drawn = {mark.label: elements.labels.id[mark.element].tolist() for mark in marks(loaded, loaded._grid, elements)}
    for label, action in (("Branch opened", "open"), ("Branch closed", "close")):
        assert drawn[label] == [id_ for _, id_ in result.switching.index[result.switching.action == action]]
    assert "Switching actions: 4" in str(loaded)


def test_the_command_writes_the_states_into_the_solved_case(tmp_path):
    source, out = packaged("matpower", "data") / "case33bw.m", tmp_path / "solved.m"
    flags = ["--controls", "switches", "--max-switching", "2", "--json", "--out", str(out)]
    run = CliRunner().invoke(app, ["solve", str(source), *flags])
    answer = json.loads(run.stdout)
    assert [row["action"] for row in answer["switching"]] == ["close", "open"]
    assert gridopf.solve(out).objective == pytest.approx(answer["objective"], rel=1e-6)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"max_switching": 2}, "max_switching needs"),
        ({"controls": "lines", "max_switching": -1}, "zero or more"),
        ({"controls": ["lines", "switches"]}, "cannot have both"),
        ({"controls": "switches", "contingencies": "n-1"}, "split a radial grid"),
        ({"controls": "lines", "certify": True}, "cannot be combined with certify"),
        ({"controls": "lines", "method": "socp"}, "is for the method 'dc' or 'ac'"),
    ],
)
def test_what_does_not_combine_is_refused(keywords, words):
    with pytest.raises(gridopf.InputError, match=words):
        gridopf.solve(feeders(), **keywords)


def test_a_grid_must_be_read_for_what_it_is_asked():
    marked = feeders() | {"branch_controllable": [0] * 7}
    for call, words in (
        (lambda: gridopf.solve(gridopf.read(feeders()), **LOSSES), "to gridopf.read"),
        (lambda: gridopf.solve(gridopf.read(marked), controls="lines"), "to gridopf.read"),
        (lambda: gridopf.solve(gridopf.read(feeders(), controls="switches")), "serves nothing else"),
        (lambda: gridopf.solve(marked, **LOSSES), "no switches that may be operated"),
        (lambda: gridopf.solve(feeders() | {"branch_controllable": [1]}, **LOSSES), "a 0 or a 1 for each row"),
        (lambda: gridopf.hosting_capacity(feeders(), controls="switches"), "cannot take"),
    ):
        with pytest.raises(gridopf.InputError, match=words):
            call()
