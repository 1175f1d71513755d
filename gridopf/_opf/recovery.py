"""Runs the solvers, checks what they claim, and says what is tried when one fails, for our own models.

    ED, DC, SOCP   Each able solver in turn, under "auto". Ours goes on to restoration, and Clarabel to other settings.
                   HiGHS and Clarabel run once more without any shortfall that is within the tolerance.
    AC             1. A direct run.
                   2. The least changes to the limits. If there are any, the case counts as infeasible. A long
                      search that ends at small ones is first repeated from a flat start.
                   3. If none are needed, a run from that feasible point. If the search failed, restoration.
                   4. Ipopt, under "auto" and if it is installed.

Restoration minimises the sum of all violations, and solves again from there if that sum is zero. Any solver runs again
in other units if its answer is far from the guessed ones. All attempts share `max_iter` and the deadline.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, cast

import numpy as np

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.answer import Answer
from gridopf._model.status import Status
from gridopf._opf.failure import LOST_FEASIBLE_POINT, Failure
from gridopf._opf.solvers import SOLVERS
from gridopf._opf.task import Task
from gridopf._solvers.conic.cones import Cones, Placement, measure_convex
from gridopf._solvers.cost_scale import CostScale
from gridopf._solvers.nlp import interior_point
from gridopf._solvers.nlp.restoration import restoration_problem, without_violation_slacks
from gridopf._solvers.optimality import Residuals, infeasibility, measure
from gridopf._solvers.problem import Point, Problem, Settings, SolverResult
from gridopf._solvers.program import Program

_MOST_SCALES = 6  # Each tier of costs that is a thousand times the last can take one more.
# A long search that ends at a small change may have met a local minimum in a case that is feasible.
_LONG_SEARCH, _SMALL_CHANGE = 40, 2.0  # In iterations, and in typical injections.
_ROUGH_TOL = 1e-4  # Restoration to this tolerance settles all cases but those on the edge of feasibility.
# Rounding ends a large cone program at about our tolerance. Where it falls short, other settings round otherwise.
_CLARABEL_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"static_regularization_constant": 1e-7},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
)


def checked(
    result: SolverResult, solver: str, residuals_at: Callable[[Point], Residuals], tol: float, *, convex: bool
) -> SolverResult:
    """The result if the residuals bear out that it is optimal, or else `Failure`."""
    if result.status != Status.OPTIMAL:
        raise Failure(result.status, result.reason, solver, result.iterations, proven=convex, history=result.history)
    if not (residuals := residuals_at(result.point)).within(tol):
        reason = f"its point misses the tolerance of {tol:g} ({residuals})"
        raise Failure(Status.NOT_CONVERGED, reason, solver, result.iterations)
    return replace(result, solver=solver)


def _after(spent: int, attempt: Callable[[Settings], SolverResult], settings: Settings) -> SolverResult:
    """A further attempt, within what is left of `max_iter`."""
    try:
        result = attempt(replace(settings, max_iter=settings.max_iter - spent) if spent else settings)
    except Failure as failure:
        raise replace(failure, iterations=failure.iterations + spent) from None
    return replace(result, iterations=result.iterations + spent)


def _at_own_scale(
    program: Program,
    solver: str,
    run: Callable[[CostScale, Settings], tuple[SolverResult, Callable[[Point], Residuals]]],
    settings: Settings,
    *,
    convex: bool,
    accepted_tol: float | None = None,
) -> SolverResult:
    """The optimum that was checked against its own costs and prices, and not against a guess at them.

    `run` gives a solver's result, and the means to measure a point of the problem that it solved.
    """

    def attempt(scale: CostScale, settings: Settings) -> SolverResult:
        result, residuals_at = run(scale, settings)
        result = replace(result, point=scale.at_rest(result.point, settings.tol))
        return checked(result, solver, residuals_at, accepted_tol or settings.tol, convex=convex)

    scale, spent = CostScale(program), 0
    for _ in range(_MOST_SCALES):
        try:
            result = _after(spent, partial(attempt, scale), settings)
        except Failure as failure:
            # A cap can make it pay to buy without end.
            if failure.status != Status.UNBOUNDED or (revised := scale.without_caps()) is None:
                raise
            scale, spent = revised, failure.counted_iterations
            continue
        if (revised := scale.revised(result.point)) is None:
            return scale.original(result)
        scale, spent = revised, result.iterations if SOLVERS[solver].counts_iterations else 0
    raise Failure(Status.NOT_CONVERGED, "its costs span too wide a range", solver, spent)


def in_turn(
    solvers: Sequence[str], attempt: Callable[[str, Settings], SolverResult], settings: Settings
) -> SolverResult:
    """The first solver's result. The next takes over from one that does not converge."""
    spent = 0
    for solver in solvers[:-1]:
        try:
            return _after(spent, partial(attempt, solver), settings)
        except Failure as failure:
            if not failure.is_worth_retrying(settings):
                raise
            spent = max(failure.counted_iterations, spent)
    return _after(spent, partial(attempt, solvers[-1]), settings)


def solve_program(program: Program, solver: str, settings: Settings, *, retry: bool) -> SolverResult:
    """A checked optimum, or `Failure`. HiGHS and Clarabel refuse even a shortfall within our tolerance."""
    if solver == "native":  # It has its own scaling, and checks its answer.
        result = import_module("gridopf._solvers.adapters.bordered").solve(program, settings)
        if result.status != Status.OPTIMAL:
            raise Failure(result.status, result.reason, solver, result.iterations, proven=True, history=result.history)
        return cast(SolverResult, result)
    try:
        return solve_convex(program, Cones.none(program), solver, settings)
    except Failure as failure:
        from gridopf._solvers.adapters.shortfall import without_shortfall

        if retry and failure.status == Status.NOT_CONVERGED:
            return after_stall(
                failure, program, lambda near, left: solve_convex(near, Cones.none(near), solver, left), settings
            )
        in_doubt = retry and failure.status == Status.INFEASIBLE
        if not in_doubt or (nearby := without_shortfall(program, settings.tol, settings)) is None:
            raise
        return _after(failure.counted_iterations, partial(solve_convex, nearby, Cones.none(nearby), solver), settings)


def after_stall(
    failure: Failure, program: Program, attempt: Callable[[Program, Settings], SolverResult], settings: Settings
) -> SolverResult:
    """Interior-point methods stall where the linear constraints are infeasible by a hair. Solve that, or say so."""
    from gridopf._solvers.adapters.shortfall import nearest

    # The stall uses up any allowance, so only one that the user set counts against the next attempt.
    spent = 0 if settings.max_iter == Settings.max_iter else failure.counted_iterations
    if failure.status != Status.NOT_CONVERGED or settings.exhausted(spent) or not (near := nearest(program, settings)):
        raise failure
    if np.abs(near.rhs - program.rhs).max() > settings.tol:
        raise replace(failure, status=Status.INFEASIBLE, proven=True)
    return _after(spent, partial(attempt, near), settings)


def solve_convex(
    program: Program,
    cones: Cones,
    solver: str,
    settings: Settings,
    *,
    placement: Placement | None = None,
    accepted_tol: float | None = None,
) -> SolverResult:
    """One solver's checked optimum of a cone program, or `Failure`. Ours needs the `placement`."""

    def run(scale: CostScale, settings: Settings) -> tuple[SolverResult, Callable[[Point], Residuals]]:
        if solver == "clarabel":
            result = _run_clarabel(scale.program, cones, settings)
        elif solver == "native":
            result = import_module("gridopf._solvers.conic.interior_point").solve(
                scale.program, cones, placement, settings
            )
        else:
            result = import_module(f"gridopf._solvers.adapters.{solver}").solve(scale.program, settings)
        return result, partial(measure_convex, scale.program, cones)

    return _at_own_scale(program, solver, run, settings, convex=True, accepted_tol=accepted_tol)


def _run_clarabel(program: Program, cones: Cones, settings: Settings) -> SolverResult:
    """Clarabel with one of its settings after another, until its point is within our tolerance."""
    from gridopf._solvers.adapters import clarabel

    spent = 0
    for changes in _CLARABEL_SETTINGS:
        result = _after(spent, partial(clarabel.solve, program, cones, **changes), settings)
        spent = result.iterations
        if result.status != Status.OPTIMAL or measure_convex(program, cones, result.point).within(settings.tol):
            break
    return result


def solve_ac(
    model: AcModel, problem: Problem, task: Task, least_changes: Callable[[int, str | None], Answer]
) -> SolverResult:
    """A checked local optimum, or `Failure`. `least_changes` gets the iterations that it may spend, and a start."""
    solver, settings, soft = "native" if task.solver == "auto" else task.solver, task.settings, task.soft_limits
    try:
        if solver == "native" and soft is None and task.retries:
            return _directly_or_by_least_changes(model, problem, settings, least_changes)
        return solve_smooth(problem, solver, settings, restore=task.retries)
    except Failure as failure:
        wanted = task.solver == "auto" and task.retries and not (soft and soft.only)
        if not (wanted and failure.is_worth_retrying(settings) and SOLVERS["ipopt"].installed):
            raise
        ours = failure
    try:
        return _after(ours.iterations, partial(solve_smooth, problem, "ipopt", restore=True), settings)
    except Failure as failure:
        reason = f"{ours.reason}; nor did Ipopt: {failure.reason}"
        raise replace(ours, reason=reason, iterations=failure.iterations) from None


def _directly_or_by_least_changes(
    model: AcModel, problem: Problem, settings: Settings, least_changes: Callable[[int, str | None], Answer]
) -> SolverResult:
    try:
        return solve_smooth(problem, "native", settings, restore=False)
    except Failure as failure:
        if not failure.is_worth_retrying(settings):
            raise
        spent = failure.iterations
    try:
        nearest = least_changes(settings.max_iter - spent, None)
    except Failure as failure:
        return _after(spent + failure.iterations, partial(solve_smooth, problem, "native", restore=True), settings)
    spent += nearest.iterations
    change_mw = float(nearest.penalty.sum() / model.scaled.devices.weight_h.sum())
    if (
        len(nearest.violations)
        and nearest.iterations > _LONG_SEARCH
        and change_mw < _SMALL_CHANGE * model.scaled.typical_mw
    ):
        try:
            other = least_changes(settings.max_iter - spent, "flat")
            nearest, spent = min(nearest, other, key=lambda found: found.penalty.sum()), spent + other.iterations
        except Failure as failure:
            spent += failure.iterations
    if len(nearest.violations):
        raise Failure(Status.INFEASIBLE, "some limits are broken", "native", spent, changes=nearest.violations)
    try:
        feasible = model.feasible_problem(nearest.solution)
        return _after(spent, partial(solve_smooth, feasible, "native", restore=True), settings)
    except Failure as failure:
        if failure.status != Status.INFEASIBLE:
            raise
        raise replace(failure, status=Status.NOT_CONVERGED, reason=LOST_FEASIBLE_POINT) from None


def solve_smooth(
    problem: Problem, solver: str, settings: Settings, *, restore: bool, convex: bool = False
) -> SolverResult:
    """One solver's checked optimum of a smooth problem, or `Failure`."""

    def run(scale: CostScale, settings: Settings) -> tuple[SolverResult, Callable[[Point], Residuals]]:
        scaled = scale.problem(problem)
        if solver == "native":
            result = interior_point.solve(scaled, settings)
            result = _restored(result, scaled, settings) if restore else result
        else:
            result = import_module(f"gridopf._solvers.adapters.{solver}").solve(scaled, settings)
        return result, partial(measure, scaled)

    return _at_own_scale(problem.program, solver, run, settings, convex=convex)


def _restored(result: SolverResult, problem: Problem, settings: Settings) -> SolverResult:
    """After a run that failed, look for any feasible point and go on from there: first roughly, then exactly."""

    def run(problem: Problem, tol: float, start: interior_point.Start) -> SolverResult:
        if settings.verbose:
            print(f"Looking for a feasible point, as {result.reason}" if result.reason else "Going on from this point")
        left = replace(settings, tol=tol, max_iter=settings.max_iter - result.iterations)
        further = interior_point.solve(problem, left, start)
        return replace(further, iterations=result.iterations + further.iterations)

    for tol, clearly in ((max(_ROUGH_TOL, settings.tol), 10.0), (settings.tol, 1.0)):
        if result.status != Status.NOT_CONVERGED or settings.exhausted(result.iterations):
            break
        search = run(restoration_problem(problem), tol, interior_point.RESTORATION)
        result = replace(search, point=without_violation_slacks(problem, search.point))
        if search.status != Status.OPTIMAL:
            continue
        if infeasibility(problem, result.point.w) > clearly * tol:
            return replace(result, status=Status.INFEASIBLE, reason="even the best point nearby breaks some limits")
        result = run(
            replace(problem, guess=result.point.w, guessed_duals=None), settings.tol, interior_point.FROM_FEASIBLE
        )
    return result
