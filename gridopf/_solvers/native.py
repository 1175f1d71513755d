"""Our own solver: the interior-point method, and what to try when its first run fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._model.status import Status
from gridopf._solvers.elastic import elastic, without_relief
from gridopf._solvers.interior_point import InteriorPoint, Start
from gridopf._solvers.optimality import infeasibility
from gridopf._solvers.problem import Outcome, Problem, Reducible, Settings

_COLD = Start(patient=False)
_WARM = Start(barrier=1e-6, patient=False)
_SEARCH = Start(barrier=0.03, energy_price=0.0)
# A case that needs this start may have huge prices. Against those, a small barrier jams the steps.
_FROM_FEASIBLE = Start(barrier=100.0, least_slack=1e-3)
_ROUGH_TOL = 1e-4


def solve(problem: Problem, settings: Settings) -> Outcome:
    """Solve directly. Failing that, look for any feasible point and go on from there, or report that none was found."""
    start = _FROM_FEASIBLE if problem.guess_is_feasible else _COLD if problem.guessed_duals is None else _WARM
    outcome = _run_lean(problem, settings, start)
    # A rough search settles most cases. Only one on the edge of feasibility needs the exact one.
    for tol, clearly in ((max(_ROUGH_TOL, settings.tol), 10.0), (settings.tol, 1.0)):
        if outcome.status != Status.NOT_CONVERGED or settings.exhausted(outcome.iterations) or not settings.persist:
            break
        search = _continue(outcome, elastic(problem), replace(settings, tol=tol), _SEARCH)
        outcome = replace(search, point=without_relief(problem, search.point))
        if search.status != Status.OPTIMAL:
            continue
        if infeasibility(problem, outcome.point.w) > clearly * tol:
            return replace(outcome, status=Status.INFEASIBLE, reason="even the best point nearby breaks some limits")
        outcome = _continue(
            outcome, replace(problem, guess=outcome.point.w, guessed_duals=None), settings, _FROM_FEASIBLE
        )
    return outcome


def _run_lean(problem: Problem, settings: Settings, start: Start) -> Outcome:
    """A run without the limits that others imply. Often they are half of all."""
    if not isinstance(problem.network, Reducible) or problem.relieved_limit.size or start.patient:
        return InteriorPoint(problem, settings, start).run()
    network, kept = problem.network.essential()
    duals = problem.guessed_duals and (problem.guessed_duals[0], problem.guessed_duals[1][kept])
    outcome = InteriorPoint(replace(problem, network=network, guessed_duals=duals), settings, start).run()
    z = np.zeros(problem.network.limit_edge.size)
    z[kept] = outcome.point.z
    return replace(outcome, point=replace(outcome.point, z=z))


def _continue(earlier: Outcome, problem: Problem, settings: Settings, start: Start) -> Outcome:
    if settings.verbose:
        print(f"Looking for a feasible point, as {earlier.reason}" if earlier.reason else "Going on from this point")
    outcome = InteriorPoint(problem, replace(settings, max_iter=settings.max_iter - earlier.iterations), start).run()
    return replace(outcome, iterations=earlier.iterations + outcome.iterations)
