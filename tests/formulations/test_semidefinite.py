"""The semidefinite relaxation, and the certificate that it gives."""

import json
from dataclasses import replace

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from typer.testing import CliRunner

import gridopf
from gridopf._cli import app
from gridopf._formulations.sdp import cliques
from gridopf._formulations.sdp.model import SdpModel
from gridopf._opf.methods import semidefinite
from gridopf._solvers.adapters.clarabel import ConicData
from gridopf._solvers.conic.cones import Cones, as_hermitian
from gridopf._solvers.problem import Settings
from gridopf._solvers.sdp import interior_point
from tests import cases, pglib
from tests.audit import ac_errors
from tests.cases import branch, bus, gen, make, polynomial
from tests.formulations.test_relaxation import radial, with_odd_branches
from tests.opf.test_inverters import limited

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.InputWarning", "ignore::gridopf.ResultWarning")


def run(model, **settings):
    return interior_point.solve(model.program, model.cones, model.placement(), Settings(**settings))


# The plain semidefinite relaxation leaves 0.39, 5.22, 0.00 and 0.07 % on these.
@pytest.mark.parametrize(("name", "most"), [("3_lmbd", 0.39), ("5_pjm", 5.22), ("30_ieee", 1e-4), ("118_ieee", 0.07)])
def test_the_gap_to_pglibs_optimum(name, most):
    result = gridopf.solve(pglib.path(name), certify="sdp")
    assert result.objective == pytest.approx(pglib.published().ac[name], rel=1e-4)
    assert 0 <= 100 * result.gap <= most
    assert not result.notes


def test_one_block_of_all_voltages_in_clarabel_gives_the_same_optimum(monkeypatch):
    grid = gridopf.read(pglib.path("5_pjm"))
    chordal = gridopf.solve(grid, "sdp")

    def one_clique(self, most):
        for node in [*range(5)] * 2:
            self._complete(node, list(self.ties[node]))
        self.cliques = [list(range(5))]

    monkeypatch.setattr(cliques.ChordalGraph, "_eliminate", one_clique)
    model = SdpModel(grid)
    cones, own = model.cones, model.cones.first_block_row
    square, linear, matrix, offset, kinds = ConicData(
        model.program, Cones(cones.matrix[:own], cones.offset[:own], cones.runs)
    ).arguments
    slopes, (row, column) = as_hermitian(cones.matrix[own:].toarray().T, 5), np.tril_indices(10)
    real = np.block([[slopes.real, -slopes.imag], [slopes.imag, slopes.real]])
    triangle = real[:, row, column] * np.where(row == column, 1, 2**0.5)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    rows = sp.vstack([matrix, sp.csc_array(-triangle.T)], format="csc"), np.append(offset, np.zeros(row.size))
    peer = clarabel.DefaultSolver(square, linear, *rows, [*kinds, clarabel.PSDTriangleConeT(10)], settings).solve()
    assert model.program.objective(np.array(peer.x)) * model.scaled.cost_unit == pytest.approx(chordal.objective, 1e-5)
    assert chordal.exact is False


@pytest.mark.parametrize("seed", range(8))
def test_it_lies_between_socp_and_ac_wherever_the_solver_stops(seed):
    case = cases.random_case(seed)
    if seed % 3 == 0:  # A unit without limits, and a bus without a highest voltage.
        case["gen"][0, [3, 4, 8, 9]], case["gencost"][0, 4], case["bus"][1, 11] = [np.inf, -np.inf] * 2, 0, np.inf
    grid = with_odd_branches(case, seed) if seed % 2 else gridopf.read(case)
    ac, relaxed = gridopf.solve(grid, tol=1e-8).objective, gridopf.solve(grid, "sdp")
    assert gridopf.solve(grid, "socp").lower_bound * (1 - 1e-7) <= relaxed.lower_bound
    assert relaxed.objective == pytest.approx(relaxed.lower_bound, rel=1e-6)
    assert relaxed.objective <= ac * (1 + 1e-6)
    model = SdpModel(grid)
    for iterations in (0, 2, 5, 9):
        assert -np.inf < model.bound(run(model, max_iter=iterations).point) * model.scaled.cost_unit <= ac * (1 + 1e-8)


@pytest.mark.parametrize("noise", [1e-8, 1e-4, 1e-1])
def test_the_bound_holds_for_any_multipliers(noise):
    model, rng = SdpModel(gridopf.read(pglib.path("14_ieee"))), np.random.default_rng(0)
    point = run(model).point
    optimum = model.program.objective(point.w)
    for _ in range(5):
        moved = {name: values + noise * rng.normal(size=values.size) for name, values in vars(point).items()}
        assert optimum * (1 - 1e-7 - 1e4 * noise) <= model.bound(replace(point, **moved)) <= optimum
    assert model.bound(replace(point, y=point.y * np.nan)) == -np.inf


def test_a_run_that_is_cut_short_keeps_the_socps_bound(monkeypatch):
    grid, solve = gridopf.read(pglib.path("5_pjm")), interior_point.solve
    weaker, full = (gridopf.solve(grid, certify=name).lower_bound for name in ("socp", "sdp"))
    bounds = []
    for most in (1, 8):
        monkeypatch.setattr(
            interior_point, "solve", lambda *given, most=most: solve(*given[:3], replace(given[3], max_iter=most))
        )
        bounds.append(gridopf.solve(grid, certify="sdp").lower_bound)
    assert weaker <= bounds[0] < bounds[1] < full


def test_when_the_time_runs_out_the_answer_has_the_bound_so_far(monkeypatch):
    certified = semidefinite.certified

    def late(grid, task, *rest):
        return certified(grid, replace(task, settings=replace(task.settings, deadline=0.0)), *rest)

    monkeypatch.setattr(semidefinite, "certified", late)
    result = gridopf.solve(pglib.path("118_ieee"), certify="sdp", time_limit=100)
    assert result.status == "optimal"
    assert result.gap > 3e-4
    assert "time_limit was reached" in result.notes[0]


def test_small_cliques_weaken_the_bound_and_keep_it_valid(monkeypatch):
    grid = gridopf.read(pglib.path("57_ieee"))
    full = gridopf.solve(grid, "sdp").objective
    monkeypatch.setattr(cliques, "_CAPS", (3,))
    assert [order for order, _ in SdpModel(grid).cones.semidefinite] == [3]
    assert gridopf.solve(grid, "socp").objective <= gridopf.solve(grid, "sdp").objective < full * (1 - 1e-5)


@pytest.mark.parametrize("case", ["14_ieee", "30_ieee", 1, 2, 3])
def test_the_ac_multipliers_alone_prove_a_global_optimum(case, monkeypatch):
    grid = pglib.path(case) if isinstance(case, str) else with_odd_branches(radial(case), case)
    for name in ("SdpModel", "lower_bound"):
        monkeypatch.setattr(semidefinite, name, lambda *_: pytest.fail("A relaxation was solved."))
    assert 0 <= gridopf.solve(grid, certify="sdp").gap <= 1e-6


@pytest.mark.parametrize("name", ["30_ieee", "30_as"])
def test_where_it_is_exact_it_gives_the_operating_point(name):
    case = pglib.tables(name)
    result = gridopf.solve(case, "sdp")
    assert result.exact is True
    assert "global AC optimum" in repr(result)
    assert max(ac_errors(case, result).values()) < 1e-4
    np.testing.assert_allclose(result.bus.lmp, gridopf.solve(case).bus.lmp, rtol=1e-3)


def test_shadow_prices_count_the_cuts_on_current():
    case = pglib.tables("5_pjm")
    binding = gridopf.solve(case, "sdp").binding
    moved = [gridopf.solve(cases.changed(case, "branch", 5, 5, by), "sdp").objective for by in (-0.24, 0.24)]
    price = binding.shadow_price[binding.limit == "max_loading_percent"].max()
    assert price == pytest.approx((moved[0] - moved[1]) / 0.2, rel=1e-5)


def ring(count):
    """Buses at 1 pu that can all give Q. Power may also circle it, at a loss, with a full turn of the angles."""
    buses = [bus(n + 1, 10, slack=n == 0, vm=(1, 1)) for n in range(count)]
    gens = [gen(n + 1, (0, 500), (-900, 900)) for n in range(count)]
    branches = [branch(n + 1, (n + 1) % count + 1, 0.02, 0.5) for n in range(count)]
    return make(buses, gens, branches, [polynomial(0.01, 10 + n / 10, 0) for n in range(count)])


def test_a_start_from_the_relaxation_leaves_a_poor_local_optimum():
    case = ring(8)
    best = gridopf.solve(case)
    turned = replace(best._solution, va_rad=np.arange(8)[None] * np.pi / 4)
    start = replace(best, _solution=turned)
    assert gridopf.solve(case, warm_start=start).objective > 1.2 * best.objective
    result = gridopf.solve(case, warm_start=start, certify="sdp")
    assert result.objective == pytest.approx(best.objective, rel=1e-6)
    assert result.gap < 1e-5


def test_it_proves_infeasibility_that_comes_from_a_loop():
    # Two thirds of the load take the direct line, whatever the dispatch. The SOCP may send them the long way.
    buses = [bus(1, slack=True, vm=(1, 1)), bus(2, 90, vm=(0.99, 1.01)), bus(3, vm=(0.99, 1.01))]
    branches = [branch(1, 2, rating=40), branch(1, 3, rating=60), branch(3, 2, rating=60)]
    case = make(buses, [gen(1)], branches, [polynomial(10, 0)])
    assert gridopf.solve(case, "socp").converged
    assert gridopf.diagnose(case).proven
    with pytest.raises(gridopf.Infeasible) as caught:
        gridopf.solve(case, "sdp")
    assert caught.value.diagnosis.proven
    assert gridopf.solve(case, "sdp", soft=True).violations.limit.tolist() == ["max_loading_percent"]
    case["branch"][0, 5] = 60.2
    assert gridopf.solve(case, "sdp").objective == pytest.approx(900)


def test_a_dear_slack_beside_an_inverters_circle():
    grid = limited((60, 60), s=50)
    grid = replace(grid, gens=replace(grid.gens, p_max_mw=np.array([[60.0, 40.0]]), q_cost=grid.gens.q_cost.zero(2)))
    violations = gridopf.solve(grid, "sdp", soft=True).violations
    assert violations[["limit", "needed"]].to_numpy().tolist() == [["max_s_mva", pytest.approx(60, abs=1e-2)]]


def test_tied_periods():
    day = {"load_scale": [0.8, 1.0], "ramp_limit": 0.2}
    relaxed, ac = (gridopf.solve(pglib.path("30_ieee"), method, **day) for method in ("sdp", "ac"))
    assert relaxed.objective == pytest.approx(ac.objective, rel=1e-6)
    assert relaxed.binding.limit.str.contains("ramp").any()


def test_a_security_study_solves_the_relaxation_once(monkeypatch):
    models = []
    monkeypatch.setattr(semidefinite, "SdpModel", lambda *given: models.append(SdpModel(*given)) or models[-1])
    plain, secure = gridopf.solve(pglib.path("5_pjm")), {"contingencies": "n-1", "certify": "sdp"}
    result = gridopf.solve(pglib.path("5_pjm"), **secure)
    assert 0.99 * plain.objective < result.lower_bound < plain.objective < result.objective
    assert len(models) == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"certify": "qc"}, "must be True, False, 'socp' or 'sdp'"),
        ({"certify": "sdp", "method": "dc"}, "certify is for"),
        ({"method": "sdp", "solver": "clarabel"}, "These can: native"),
        ({"method": "sdp", "contingencies": "n-1"}, "contingencies is for"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(gridopf.InputError, match=message):
        gridopf.solve(cases.two_buses(), **keywords)


def printed(command, *flags):
    done = CliRunner().invoke(app, [command, *flags, str(pglib.path("5_pjm")), "--json"])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_the_commands():
    tight, weak = printed("solve", "--sdp")["gap"], printed("solve", "--certify")["gap"]
    assert tight < 0.01 < weak
    assert printed("solve", "--certify", "sdp")["gap"] == printed("solve", "--certify=sdp")["gap"] == tight
    assert printed("solve", "--certify", "socp")["gap"] == weak
    rows = {row["method"]: row["gap"] for row in printed("compare", "--sdp")["methods"]}
    assert list(rows) == ["ed", "dc", "socp", "sdp", "ac"]
    assert rows["sdp"] == pytest.approx(tight, abs=1e-6)


def test_the_picture_of_the_gaps():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    results = [gridopf.solve(pglib.path("5_pjm"), method) for method in ("dc", "socp", "sdp", "ac")]
    ax = gridopf.plot.gaps(results, ax=figure.subplots())
    expected = [100 * (1 - result.objective / results[-1].objective) for result in results[:-1]]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(expected, abs=1e-4)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["DC", "SOCP", "SDP"]
    with pytest.raises(gridopf.InputError, match="needs an AC result"):
        gridopf.plot.gaps(results[:-1])
