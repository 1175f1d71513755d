"""The state of the interior-point method, and the kernels that update it.

The inequalities form one list: the network's limits, then the finite bounds. Each has a margin h(w), a slack s that is
to equal it, and a multiplier z.
"""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.simd import rank, ranked
from gridopf._solvers.problem import Point, Problem
from gridopf._solvers.program import Program


class Bounds:
    """The finite bounds of the variables that can move, as margins sign · (w[variable] − value)."""

    def __init__(self, problem: Problem | Program) -> None:
        free = problem.lower < problem.upper
        below, above = (np.flatnonzero(free & np.isfinite(bound)) for bound in (problem.lower, problem.upper))
        self.variable = np.concatenate([below, above]).astype(np.uint32)
        self.sign = np.repeat([1.0, -1.0], [below.size, above.size])
        self.value = np.concatenate([problem.lower[below], problem.upper[above]])
        self.pinned, self._pinned_value = np.flatnonzero(~free), problem.lower[~free]

    def point(self, w: FloatArray, y: FloatArray, z: FloatArray, bound_z: FloatArray, gradient: FloatArray) -> Point:
        """An iterate as a `Point`. A fixed variable's multiplier is its entry of the Lagrangian's `gradient`."""
        w, bound_dual = w.copy(), np.bincount(self.variable, self.sign * bound_z, w.size).astype(float)
        w[self.pinned], bound_dual[self.pinned] = self._pinned_value, gradient[self.pinned]
        return Point(w=w, y=y, z=z, bound_dual=bound_dual)


class Primal:
    """A value of w and of the slacks, with the constraints evaluated there."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self._problem, self._bounds = problem, bounds
        limits = problem.network.limit_edge.size
        self.w = problem.guess.copy()
        self.mismatch = np.empty(problem.program.rhs.size)
        self.slack, self.margin, self.shortfall = np.ones((3, limits + bounds.value.size))
        self.slope = np.empty((limits, 4))
        self.infeasibility = self.total_infeasibility = np.inf

    def evaluate(self) -> None:
        """Evaluate the constraints and the infeasibility at `w` and `slack`."""
        self._problem.evaluate(self.w, self.mismatch, self.margin, self.slope)
        self.settle()

    def settle(self) -> None:
        """The same, if only the slacks have changed."""
        bounds = self._bounds
        self.infeasibility, self.total_infeasibility = _settle(
            self.w, bounds.variable, bounds.sign, bounds.value, self.mismatch, self.margin, self.slack, self.shortfall
        )

    def move(self, origin: Primal, direction: Direction, length: float) -> None:
        """Become the point at `length` along a direction."""
        advance(origin.w, direction.w, length, self.w)
        advance(origin.slack, direction.slack, length, self.slack)
        self.evaluate()

    def objective(self) -> float:
        """The cost."""
        return self._problem.objective(self.w)


class Direction:
    """A Newton direction, with the step lengths at which the first slack and the first multiplier reach zero."""

    def __init__(self, primal: Primal) -> None:
        self.w, self.y = np.zeros_like(primal.w), np.zeros_like(primal.mismatch)
        self.slack, self.z, self.target = np.zeros((3, primal.slack.size))
        self.primal_reach = self.dual_reach = 0.0
        self.overreaches = False

    def lengths(self, fraction: float) -> tuple[float, float]:
        """The primal and dual steps that go at most `fraction` of the way to the boundary."""
        return min(1.0, fraction * self.primal_reach), min(1.0, fraction * self.dual_reach)


@kernel
def advance(origin: FloatArray, direction: FloatArray, length: float, out: FloatArray) -> None:
    """out = origin + length · direction."""
    for i in range(out.size):
        out[i] = origin[i] + length * direction[i]


@kernel
def advance_clipped(z: FloatArray, direction: FloatArray, safe: float, length: float) -> None:
    """Go `length` along a direction. No entry falls under both a hundredth and what the `safe` length would leave."""
    for i in range(z.size):
        z[i] = max(z[i] + length * direction[i], min(0.01 * z[i], z[i] + safe * direction[i]))


@kernel
def _settle(
    w: FloatArray,
    variable: np.ndarray,
    sign: FloatArray,
    value: FloatArray,
    mismatch: FloatArray,
    margin: FloatArray,
    slack: FloatArray,
    shortfall: FloatArray,
) -> tuple[float, float]:
    """Evaluate the bounds, and lift each slack to its margin at least. Returns the largest and total infeasibility."""
    limits = margin.size - value.size
    for b in range(value.size):
        margin[np.uint64(limits + b)] = sign[b] * (w[variable[b]] - value[b])
    largest, total = 0, 0.0
    for k in range(margin.size):
        lifted = max(slack[k], margin[k])
        slack[k] = lifted
        shortfall[k] = margin[k] - lifted
        total += lifted - margin[k]
        largest = max(largest, rank(-margin[k]))
    for row in range(mismatch.size):
        total += abs(mismatch[row])
        largest = max(largest, rank(abs(mismatch[row])))
    return ranked(largest), total


@kernel
def inner(a: FloatArray, b: FloatArray) -> float:
    """a · b. Numpy's would wake the threads of its BLAS, which then spin for longer than an iteration takes."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
