"""The same problem through Ipopt, with exact sparse derivatives."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.extras import require
from gridopf._model.status import Status
from gridopf._solvers.optimality import cost_level, measure
from gridopf._solvers.problem import Blocks, Outcome, Point, Problem, Settings

# Ipopt's return codes. It calls a point acceptable (1) or stalls (3) close to an optimum; the residuals then decide.
_STATUS = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 3: Status.OPTIMAL, 2: Status.INFEASIBLE, 4: Status.UNBOUNDED}


def solve(problem: Problem, settings: Settings) -> Outcome:
    """Solve with Ipopt's default method, to the same residuals as the native solver."""
    # Ipopt bounds each complementarity product and we their sum relative to the cost, which is not known beforehand.
    guessed_cost = problem.program.objective(problem.guess[problem.states :])
    outcome = _run(problem, settings, cost_level(problem, guessed_cost))
    if outcome.status == Status.OPTIMAL and measure(problem, outcome.point).gap > settings.tol:
        again = _run(problem, settings, cost_level(problem, 0.0))
        return replace(again, iterations=outcome.iterations + again.iterations)
    return outcome


def _run(problem: Problem, settings: Settings, cost: float) -> Outcome:
    cyipopt = require("cyipopt", "ipopt", 'solver="ipopt"')
    model = _Model(problem)
    ipopt = cyipopt.Problem(
        problem.guess.size, model.lower.size, model, problem.lower, problem.upper, model.lower, model.upper
    )
    pairs = problem.network.limit_edge.size + 2 * problem.guess.size
    options = {
        "sb": "yes",
        "print_level": 5 if settings.verbose else 0,
        "max_iter": settings.max_iter,
        "tol": settings.tol,
        "constr_viol_tol": settings.tol,
        "compl_inf_tol": settings.tol * min(cost / pairs, 1.0),
        "bound_relax_factor": 0.0,
    }
    if math.isfinite(settings.deadline):
        options["max_wall_time"] = max(settings.seconds_left, 1e-9)
    for name, value in options.items():
        ipopt.add_option(name, value)
    w, info = ipopt.solve(problem.guess)
    status = _STATUS.get(info["status"], Status.NOT_CONVERGED)
    point = model.point(w, info["mult_g"], info["mult_x_L"] - info["mult_x_U"])
    return Outcome(status=status, point=point, iterations=model.iterations, reason=info["status_msg"].decode())


class _Entries:
    """A sparse pattern whose values arrive in a fixed order, some places more than once."""

    def __init__(self, rows: list[np.ndarray], columns: list[np.ndarray], width: int) -> None:
        row, column = (np.concatenate([part.ravel() for part in parts]) for parts in (rows, columns))
        places, self._place = np.unique(row * width + column, return_inverse=True)
        self.structure: tuple[IntArray, IntArray] = places // width, places % width

    def total(self, *values: FloatArray) -> FloatArray:
        """The value at each place."""
        return np.bincount(self._place, np.concatenate([part.ravel() for part in values])).astype(float, copy=False)


class _Model:
    """The callbacks that cyipopt asks for. Constraints are the rows, then the margins."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        network, states, width = problem.network, problem.states, problem.guess.size
        self._rows, limits = problem.program.rhs.size, network.limit_edge.size
        self.lower = np.zeros(self._rows + limits)
        self.upper = np.concatenate([np.zeros(self._rows), np.full(limits, np.inf)])
        self.iterations = 0
        self._blocks, self._gradient = Blocks.of(network), np.empty(width)
        self._slope, self._no_weight = np.empty((limits, 4)), np.zeros(limits)

        def corner(row_node: IntArray, column_node: IntArray) -> tuple[IntArray, IntArray]:
            """The matrix's rows and columns under a 2×2 corner of blocks."""
            rows, columns = 2 * row_node[:, None, None] + [[0, 1]], 2 * column_node[:, None, None] + [[0], [1]]
            return rows + 0 * columns, columns + 0 * rows

        nodes = np.arange(states // 2)
        own, edge = corner(nodes, nodes), corner(network.first, network.second)
        ends = np.stack([network.first, network.second], axis=1)[network.limit_edge]
        slope_columns = (2 * ends[:, :, None] + [0, 1]).reshape(-1, 4)
        linear = sp.coo_array(problem.program.matrix)
        self._constant = np.concatenate([-linear.data, np.ones(problem.relieved_limit.size)])
        margin_rows = self._rows + np.concatenate([np.arange(limits).repeat(4), problem.relieved_limit])
        self._jacobian = _Entries(
            [own[0], edge[0], edge[1], margin_rows[: 4 * limits], linear.row, margin_rows[4 * limits :]],
            [own[1], edge[1], edge[0], slope_columns, states + linear.col, states + problem.relief_variable],
            width,
        )
        # Ipopt wants one triangle. An entry and its mirror image land on one place, so each counts half.
        devices = np.arange(states, width)
        rows, columns = [own[0], edge[0], devices], [own[1], edge[1], devices]
        self._hessian = _Entries(list(map(np.maximum, rows, columns)), list(map(np.minimum, rows, columns)), width)
        self._own_share, self._edge_share = np.where(own[0] == own[1], 1.0, 0.5), np.where(edge[0] == edge[1], 2.0, 1.0)

    def objective(self, w: FloatArray) -> float:
        return self._problem.program.objective(w[self._problem.states :])

    def gradient(self, w: FloatArray) -> FloatArray:
        states = self._problem.states
        return np.concatenate([np.zeros(states), self._problem.program.gradient(w[states:])])

    def constraints(self, w: FloatArray) -> FloatArray:
        values = np.empty(self.lower.size)
        self._problem.evaluate(w, values[: self._rows], values[self._rows :], self._slope)
        return values

    def jacobianstructure(self) -> tuple[IntArray, IntArray]:
        return self._jacobian.structure

    def jacobian(self, w: FloatArray) -> FloatArray:
        self.constraints(w)
        nodes, edges = self._linearise(w, self.lower)
        return self._jacobian.total(nodes[:, :2, 2:], edges[:, :2, 2:], edges[:, 2:, :2], self._slope, self._constant)

    def hessianstructure(self) -> tuple[IntArray, IntArray]:
        return self._hessian.structure

    def hessian(self, w: FloatArray, multipliers: FloatArray, cost_factor: float) -> FloatArray:
        nodes, edges = self._linearise(w, multipliers)
        devices = cost_factor * self._problem.program.curvature(w[self._problem.states :])
        return self._hessian.total(nodes[:, :2, :2] * self._own_share, edges[:, :2, :2] * self._edge_share, devices)

    def intermediate(self, _mode: int, iteration: int, *_: float) -> None:
        self.iterations = iteration

    def point(self, w: FloatArray, multipliers: FloatArray, bound_dual: FloatArray) -> Point:
        """Ipopt's answer in our signs."""
        self._linearise(w, multipliers)
        bound_dual = np.where(self._problem.lower == self._problem.upper, self._gradient, bound_dual)
        return Point(w=w, y=multipliers[: self._rows], z=-multipliers[self._rows :], bound_dual=bound_dual)

    def _linearise(self, w: FloatArray, multipliers: FloatArray) -> Blocks:
        y, z = multipliers[: self._rows], -multipliers[self._rows :]
        self._problem.linearise(w, y, z, self._no_weight, self._blocks, self._gradient)
        return self._blocks
