"""Problems whose limits or rows may give way at a penalty. They always have an interior to move in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray
from gridopf._solvers.problem import Point, Problem

_FIRST_RELIEF = 0.1


def with_relieved_limits(problem: Problem, price: FloatArray) -> Problem:
    """The problem in which each limit with a finite price gives way, at that price for each unit of margin."""
    limit = np.flatnonzero(np.isfinite(price))
    if limit.size == 0:
        return problem
    _, margin = problem.constraints(problem.guess)
    return replace(
        problem,
        program=problem.program.with_columns(None, np.full(limit.size, np.inf), price[limit]),
        guess=np.concatenate([problem.guess, np.maximum(-margin[limit], 0.0) + _FIRST_RELIEF]),
        guessed_duals=None,
        relieved_limit=np.concatenate([problem.relieved_limit, limit]),
        relief_variable=np.concatenate([problem.relief_variable, problem.program.lower.size + np.arange(limit.size)]),
    )


def elastic(problem: Problem) -> Problem:
    """Minimise the sum of all violations of rows and limits, and no cost."""
    mismatch, margin = problem.constraints(problem.guess)
    relief = np.maximum(np.concatenate([mismatch, -mismatch]), 0.0) + _FIRST_RELIEF
    identity = sp.eye_array(mismatch.size, format="csc")
    both_ways = sp.hstack([identity, -identity], format="csc")
    program = problem.program.without_cost().with_columns(both_ways, np.full(relief.size, np.inf), np.ones(relief.size))
    price = np.ones(margin.size)
    price[problem.relieved_limit] = np.inf
    loose = replace(problem, program=program, guess=np.concatenate([problem.guess, relief]))
    return with_relieved_limits(loose, price)


def without_relief(problem: Problem, point: Point) -> Point:
    """A point of the elastic problem as one of the original."""
    size = problem.guess.size
    return replace(point, w=point.w[:size], bound_dual=point.bound_dual[:size])
