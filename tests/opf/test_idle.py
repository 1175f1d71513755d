"""An optimum does not depend on units that do not run, however dear or large they are."""

from importlib.util import find_spec

import numpy as np
import pytest

import gridopf
from gridopf._model.methods import METHODS
from tests import pglib
from tests.cases import branch, bus, gen, make, polynomial, random_case, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.InputWarning", "ignore::gridopf.ResultWarning")
every_solver = pytest.mark.parametrize(
    ("method", "solver"),
    [
        pytest.param(
            name, solver, marks=pytest.mark.skipif(solver == "ipopt" and not find_spec("cyipopt"), reason="no Ipopt")
        )
        for name, method in METHODS.items()
        for solver in method.solvers
    ],
)


def with_units(case, buses, p_mw, price):
    """More units without reactive power. `p_mw` has their two limits."""
    gens = np.zeros((len(buses), case["gen"].shape[1]))
    gens[:, :10] = [gen(at, limits, (0, 0)) for at, limits in zip(buses, p_mw, strict=True)]
    costs = np.zeros((len(buses), case["gencost"].shape[1]))
    costs[:, 0], costs[:, 3], costs[:, 4] = 2, 2, price
    return case | {"gen": np.vstack([case["gen"], gens]), "gencost": np.vstack([case["gencost"], costs])}


def with_idle_units(case, price, size):
    loads = case["bus"][case["bus"][:, 2] > 0]
    return with_units(case, loads[:, 0], np.outer(loads[:, 2] * size, [0, 1]), price)


def assert_same_optimum(found, plain):
    assert found.objective == pytest.approx(plain.objective, rel=3e-6)
    np.testing.assert_allclose(found.bus.lmp, plain.bus.lmp, rtol=0, atol=2e-3 * plain.bus.lmp.abs().max())


@every_solver
@pytest.mark.parametrize("seed", range(4))
def test_idle_units_move_neither_the_cost_nor_the_prices(method, solver, seed):
    rng, case = np.random.default_rng(seed), random_case(seed, 4 if solver == "lbfgs" else None)
    plain = gridopf.solve(case, method, tol=1e-8)
    dear = 2 * plain.bus.lmp.max()
    drawn = dear * (1e9 / dear) ** rng.random(), 1e6 ** rng.random()
    for price, size in ((1e9, 1), (dear, 1e6), (1e9, 1e6), drawn):
        assert_same_optimum(gridopf.solve(with_idle_units(case, price, size), method, solver=solver), plain)


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if not method.semidefinite])
@pytest.mark.parametrize(("price", "size"), [(1e9, 1), (1e6, 1), (1e3, 1e6), (1e9, 1e6)])
def test_a_large_grid_with_a_unit_at_each_load(method, price, size):
    case = pglib.tables("1354_pegase")
    plain, found = gridopf.solve(case, method), gridopf.solve(with_idle_units(case, price, size), method)
    assert found.objective == pytest.approx(plain.objective, rel=3e-6)
    assert (found.bus.lmp - plain.bus.lmp).abs().quantile(0.99) < 1e-3 * plain.bus.lmp.max()
    assert found.iterations <= 2 * plain.iterations + 5


@every_solver
def test_a_dear_unit_that_is_needed_sets_the_price(method, solver):
    case = two_buses(150, gens=[gen(1, (0, 100)), gen(2, (0, 30))])
    result = gridopf.solve(with_units(case, [2, 2], [(0, 50)] * 2, [1e6, 1e9]), method, solver=solver)
    assert result.objective == pytest.approx(100 * 10 + 30 * 50 + 20 * 1e6, rel=3e-6)
    np.testing.assert_allclose(result.bus.lmp, 1e6, rtol=1e-4)


@pytest.mark.parametrize("method", ["dc", "socp", "ac"])
def test_a_dear_unit_that_only_congestion_calls_for(method):
    case = with_units(two_buses(100, gens=[gen(1), gen(2, (0, 30))], x=1e-3, rating=60), [2], [(0, 50)], 1e9)
    result = gridopf.solve(case, method)
    assert result.objective == pytest.approx(10 * 1e9, rel=1e-4)
    assert result.bus.lmp[2] == pytest.approx(1e9, rel=1e-4)
    assert ("branch", "max_loading_percent") in zip(result.binding.table, result.binding.limit, strict=True)


@pytest.mark.parametrize("method", METHODS)
def test_load_that_is_worth_a_fortune_leaves_the_dispatch_sharp(method):
    case = random_case(5)
    plain, loads = gridopf.solve(case, method), case["bus"].copy()
    case["bus"][:, 2] = 0.0
    found = gridopf.solve(with_units(case, loads[:, 0], np.outer(loads[:, 2], [-1, 0]), 1e9), method)
    assert found.gen.cost.iloc[: len(plain.gen)].sum() == pytest.approx(plain.objective, rel=3e-6)
    np.testing.assert_allclose(found.bus.lmp, plain.bus.lmp, rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_tiny_units_beside_a_large_free_one(method):
    """10 GW cost nothing. The 0.1 MW that remain are shared by two units at equal marginal costs: 2/3 and 1/3."""
    gens = [gen(1, (1e4, 1e4), (-1e4, 1e4)), gen(2, (0, 1)), gen(2, (0, 1))]
    costs = [polynomial(0, 0, 0), polynomial(100, 0, 0), polynomial(200, 0, 0)]
    result = gridopf.solve(make([bus(1, 1e4, slack=True), bus(2, 0.1)], gens, [branch(1, 2)], costs), method)
    assert result.objective == pytest.approx(2 / 3, rel=1e-5)
    np.testing.assert_allclose(result.bus.lmp, 40 / 3, rtol=1e-3)


@pytest.mark.parametrize("method", ["dc", "socp", "ac"])
def test_a_penalty_that_is_not_paid_does_not_blur_a_soft_answer(method):
    case = random_case(2, 6)
    case["branch"][:, 5] = 5.0
    case["gen"][case["gen"][:, 0] == 4, 8] = 0.0
    plain, found = (
        gridopf.solve(case, method, soft={"flow": 200, "load": load, "generator": load}) for load in (1e4, 1e12)
    )
    assert plain.status == "relaxed"
    assert found.objective + found.penalty == pytest.approx(plain.objective + plain.penalty, rel=3e-6)
    np.testing.assert_allclose(found.bus.lmp, plain.bus.lmp, rtol=2e-3)
