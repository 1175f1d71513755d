"""Every derivative against central differences, and the Newton direction against its defining equations."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import gridopf
from gridopf._formulations.ac.expansion import PlanningAcModel
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.ac.network import AcNetwork
from gridopf._formulations.dc.model import DcModel
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.expansion import Assets
from gridopf._model.penalties import Penalties
from gridopf._solvers.adapters.sparse_model import SparseModel
from gridopf._solvers.nlp.iterate import Bounds, Direction, Primal
from gridopf._solvers.nlp.kkt import KktSystem
from gridopf._solvers.nlp.restoration import with_soft_limits
from gridopf._solvers.problem import Blocks
from tests import cases

KINDS = ["ac", "dc", "soft ac", "planned ac"]
seeds = st.integers(0, 10**6)


def jacobian(function, at, step=1e-6):
    return np.column_stack([(function(at + e) - function(at - e)) / (2 * step) for e in step * np.eye(at.size)])


def with_extendable_branches(grid):
    """Two that gain circuits, and two whose impedance stays."""
    row, one, branches = np.flatnonzero(grid.branches.in_service)[:4], np.ones(4), grid.branches
    rating = np.full(len(branches), 80.0)
    branches = replace(branches, rating_from_mva=rating, rating_to_mva=rating, max_loading_percent=rating[None])
    words = dict.fromkeys(("unit", "carrier", "upper_column"), np.full(4, "MVA", object))
    sizes = {"existing": 80 * one, "lower": 40 * one, "upper": 400 * one, "rated": 80 * one, "sunk": 0 * one}
    more = {"module": 0 * one, "price": one, "branch": row, "adds_circuits": np.array([True, False, False, True])}
    return replace(grid, branches=branches, assets=Assets(labels=branches.labels[row], **words, **sizes, **more))


def awkward_problem(seed, relief, kind="ac"):
    """Asymmetric branches, a loop, both kinds of flow limit, cubic and kinked costs, away from the start."""
    rng = np.random.default_rng(seed)
    case = cases.random_case(seed, 5)
    costs = [cases.polynomial(1e-4, 0.1, 30, 2), cases.piecewise((0, 0), (20, 300), (50, 1500), (100, 5000))] * 3
    grid = gridopf.read(cases.make(case["bus"], case["gen"], case["branch"], costs))
    branches, count = grid.branches, len(grid.branches)
    branches = replace(
        branches,
        to_node=np.append(branches.to_node[:-1], branches.from_node[-1]),
        z_to_pu=branches.z_to_pu * rng.uniform(0.8, 1.2, count),
        y_from_pu=branches.y_from_pu + rng.uniform(0, 0.1, count),
        rates_current=np.arange(count) % 2 == 0,
    )
    grid = replace(grid, branches=branches)
    lossy = DcModel(grid, limited=True, losses=True, susceptance="reactance")
    if kind == "soft ac":  # With ratings so low that most branches are overloaded.
        grid = replace(grid, branches=replace(branches, max_loading_percent=branches.max_loading_percent / 5))
    soft = SoftLimits(penalties=Penalties(), only="limits") if kind == "soft ac" else None
    problem = lossy.angle_form().problem if kind == "dc" else AcModel(grid, soft).cold_problem()
    if kind == "planned ac":
        problem = PlanningAcModel(with_extendable_branches(grid), None, ModelParts()).cold_problem()
    limits = np.arange(problem.network.limit_edge.size)
    hard = (limits % 2 == 1) | np.isin(limits, problem.soft_limit)
    problem = with_soft_limits(problem, np.where(hard, np.inf, 1.0 + limits)) if relief else problem
    nudge = rng.uniform(-2e-3, 2e-3, problem.guess.size) * (problem.lower < problem.upper)
    y, z = rng.normal(size=problem.program.rhs.size), rng.uniform(0.1, 1, problem.network.limit_edge.size)
    return replace(problem, guess=problem.guess + nudge), y, z


def constraints(problem, w):
    limits = problem.network.limit_edge.size
    mismatch, margin = np.empty(problem.program.rhs.size), np.empty(limits)
    problem.evaluate(w, mismatch, margin, np.empty((limits, 4)))
    return np.concatenate([mismatch, margin])


def gradient(problem, w, y, z):
    out = np.empty(w.size)
    problem.linearise(w, y, z, np.zeros(z.size), Blocks.of(problem.network), out)
    return out


@given(seeds, st.booleans(), st.sampled_from(KINDS))
def test_gradient_of_the_lagrangian(seed, relief, kind):
    problem, y, z = awkward_problem(seed, relief, kind)

    def lagrangian(w):
        return np.array([problem.program.objective(w[problem.states :]) + np.r_[y, -z] @ constraints(problem, w)])

    expected = jacobian(lagrangian, problem.guess)[0]
    np.testing.assert_allclose(gradient(problem, problem.guess, y, z), expected, atol=1e-5, rtol=1e-6)


@given(seeds, st.booleans(), st.sampled_from(KINDS))
def test_derivatives_that_ipopt_is_given(seed, relief, kind):
    problem, _, _ = awkward_problem(seed, relief, kind)
    model, w = SparseModel(problem), problem.guess
    multipliers = np.random.default_rng(seed).normal(size=model.lower.size)

    def first(at):
        return sp.coo_array((model.jacobian(at), model.jacobianstructure()), shape=(multipliers.size, w.size)).toarray()

    second = sp.coo_array((model.hessian(w, multipliers, 2.0), model.hessianstructure()), shape=(w.size, w.size))
    expected = np.tril(jacobian(lambda at: 2 * model.gradient(at) + multipliers @ first(at), w))
    np.testing.assert_allclose(model.gradient(w), jacobian(lambda at: np.array([model.objective(at)]), w)[0], atol=1e-6)
    np.testing.assert_allclose(first(w), jacobian(model.constraints, w), atol=1e-5, rtol=1e-6)
    np.testing.assert_allclose(second.toarray(), expected, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("relief", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_condensed_direction_solves_the_full_newton_system(seed, relief):
    problem, y, z_limits = awkward_problem(seed, relief, KINDS[seed % 3])
    y, rng, bounds = 0.01 * y, np.random.default_rng(seed), Bounds(problem)
    primal = Primal(problem, bounds)
    primal.evaluate()
    z = np.r_[0.01 * z_limits, rng.uniform(5, 10, bounds.value.size)]
    newton, step = KktSystem(problem, bounds), Direction(primal)
    newton.linearise(primal, y, z)
    assert newton.factor()
    assert newton.regularisation == 0
    step.target[:] = rng.uniform(0, 1, z.size)
    newton.solve(primal.mismatch, primal.shortfall, step, (0.0, 0.0))

    w, limits = problem.guess, z_limits.size
    rows, margins = np.split(jacobian(lambda at: constraints(problem, at), w), [y.size])
    margins = np.vstack([margins, bounds.sign[:, None] * np.eye(w.size)[bounds.variable]])
    hessian = jacobian(lambda at: gradient(problem, at, y, z[:limits]), w)
    residual = gradient(problem, w, y, z[:limits]) - margins[limits:].T @ z[limits:]
    stationarity = residual + hessian @ step.w + rows.T @ step.y - margins.T @ step.z
    np.testing.assert_allclose(np.delete(stationarity, bounds.pinned), 0, atol=1e-4)
    np.testing.assert_allclose(step.w[bounds.pinned], 0, atol=1e-30)
    np.testing.assert_allclose(rows @ step.w, -primal.mismatch, atol=1e-6)
    np.testing.assert_allclose(margins @ step.w - step.slack, -primal.shortfall, atol=1e-6)
    np.testing.assert_allclose(z * step.slack + primal.slack * step.z, step.target - primal.slack * z, atol=1e-9)


@given(st.floats(-30, 130))
def test_marginal_cost_is_the_slope_to_the_right(power):
    costs = [cases.polynomial(1e-3, 0.1, 30, 2), cases.piecewise((0, 0), (20, 300), (50, 1500), (100, 5000))]
    cost = gridopf.read(cases.two_buses(costs=costs)).gens.p_cost
    at = np.round(power, 3)
    np.testing.assert_allclose(cost.marginal_cost(at), (cost.evaluate(at + 1e-6) - cost.evaluate(at)) / 1e-6, rtol=1e-5)
    np.testing.assert_allclose(cost.evaluate([10, 35]), [1 + 10 + 300 + 2, 900])


@given(seeds)
def test_balances_are_exact_at_any_angle(seed):
    problem, _, _ = awkward_problem(seed, relief=False)
    network, x = problem.network, problem.guess[: problem.states].copy()
    x[::2] = np.random.default_rng(seed).uniform(-20, 20, x.size // 2)
    balance, limits = np.empty(x.size), network.limit_edge.size
    network.evaluate(x, balance, np.empty(limits), np.empty((limits, 4)))
    expected = network.shunt * x[1::2] ** 2
    for node, power in zip((network.first, network.second), network.flows(x), strict=True):
        np.add.at(expected, node, power)
    np.testing.assert_allclose(balance.view(complex), expected, atol=1e-14 * network.stiffness.sum())


@given(seeds)
def test_a_limit_that_is_left_out_cannot_break_alone(seed):
    rng, edges = np.random.default_rng(seed), 2000
    series = 1 / (rng.uniform(0, 0.3, edges) + 1j * rng.uniform(-0.1, 0.5, edges))
    tap = rng.uniform(0.8, 1.2, edges) * np.exp(1j * rng.normal(0, 0.2, edges))
    own, widest = series + 1j * rng.uniform(0, 0.5, edges), rng.uniform(0.1, 1, (2, edges))
    network = AcNetwork(
        first=np.arange(edges),
        second=edges + np.arange(edges),
        admittance=np.column_stack([own / abs(tap) ** 2, -series / tap.conj(), -series / tap, own]),
        shunt=np.zeros(2 * edges, complex),
        limits=np.column_stack([rng.uniform(0.1, 3, edges), np.full(edges, np.inf), -widest[0], widest[1]]),
        on_current=rng.random(edges) < 0.5,
        lower=np.tile([-np.inf, 0.9], 2 * edges),
        upper=np.tile([np.inf, 1.1], 2 * edges),
    )
    fewer, kept = network.essential()
    x = np.column_stack([rng.uniform(-0.7, 0.7, 2 * edges), rng.uniform(0.9, 1.1, 2 * edges)]).ravel()
    margin, fewer_margin = np.empty(3 * edges), np.empty(kept.size)
    network.evaluate(x, np.empty(x.size), margin, np.empty((margin.size, 4)))
    fewer.evaluate(x, np.empty(x.size), fewer_margin, np.empty((kept.size, 4)))
    np.testing.assert_array_equal(fewer_margin, margin[kept])
    broken = np.setdiff1d(np.flatnonzero(margin < 0), kept)
    assert broken.size > 100
    assert (margin[broken // 3 * 3] < 0).all()
