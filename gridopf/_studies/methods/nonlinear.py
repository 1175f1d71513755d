"""Running a solver of smooth problems, and checking what it claims."""

from __future__ import annotations

from functools import partial
from importlib import import_module

from gridopf._solvers.optimality import measure
from gridopf._solvers.problem import Outcome, Problem, Settings
from gridopf._studies.answer import accepted


def solve_problem(problem: Problem, solver: str, settings: Settings, *, convex: bool) -> Outcome:
    """A nonlinear solver's checked optimum, or `Failure`."""
    outcome: Outcome = import_module(f"gridopf._solvers.{solver}").solve(problem, settings)
    accepted(outcome, solver, partial(measure, problem), settings.tol, convex=convex)
    return outcome
