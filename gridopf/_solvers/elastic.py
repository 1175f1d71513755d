"""A problem in which every row and limit may give way at a penalty. It always has an interior to move in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridopf._solvers.problem import Point, Problem
from gridopf._solvers.program import Program

_FIRST_RELIEF = 0.1


def elastic(problem: Problem, cost_share: float) -> Problem:
    """Minimise the sum of all violations plus `cost_share` of the cost. The new variables come last."""
    program, rows, limits = problem.program, problem.program.rhs.size, problem.network.limit_edge.size
    mismatch, margin = np.empty(rows), np.empty(limits)
    problem.evaluate(problem.guess, mismatch, margin, np.empty((limits, 4)))
    hard = np.setdiff1d(np.arange(limits), problem.relieved_limit, assume_unique=True)
    relief = np.maximum(np.concatenate([mismatch, -mismatch, -margin[hard]]), 0.0) + _FIRST_RELIEF
    identity, penalty = sp.eye_array(rows, format="csc"), np.outer([1.0, 0.0, 0.0], np.ones(relief.size))
    widened = Program(
        lower=np.concatenate([program.lower, np.zeros(relief.size)]),
        upper=np.concatenate([program.upper, np.full(relief.size, np.inf)]),
        cost=np.hstack([cost_share * program.cost, penalty]),
        constant=cost_share * program.constant,
        matrix=sp.hstack([program.matrix, identity, -identity, sp.csc_array((rows, hard.size))], format="csc"),
        rhs=program.rhs,
    )
    return replace(
        problem,
        program=widened,
        guessed_duals=None,
        guess=np.concatenate([problem.guess, relief]),
        relieved_limit=np.concatenate([problem.relieved_limit, hard]),
        relief_variable=np.concatenate([problem.relief_variable, program.lower.size + 2 * rows + np.arange(hard.size)]),
    )


def without_relief(problem: Problem, point: Point) -> Point:
    """A point of the elastic problem as one of the original."""
    size = problem.guess.size
    return replace(point, w=point.w[:size], bound_dual=point.bound_dual[:size])
