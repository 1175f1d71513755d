"""AC-OPF: the start, and what to try when the first attempt fails."""

from __future__ import annotations

from dataclasses import replace

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.security.ac_case import AcGuard
from gridopf._formulations.security.ac_copies import SecureAcModel
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._solvers.problem import Outcome, Problem, Settings
from gridopf._studies.answer import LOST_FEASIBLE_POINT, Answer, Failure
from gridopf._studies.catalogue import SOLVERS
from gridopf._studies.methods.linear import solve_linear
from gridopf._studies.methods.nonlinear import solve_problem
from gridopf._studies.methods.relaxation import lower_bound, solve_socp
from gridopf._studies.request import Request


def solve_ac(grid: Grid, request: Request) -> Answer:
    """A local optimum, or `Failure`."""
    guard, start = request.guard, request.warm_start
    model = (
        SecureAcModel(grid, request.softness, guard)
        if isinstance(guard, AcGuard) and guard.copied
        else AcModel(grid, request.softness)
    )
    if start in ("dc", "socp"):
        start = _starting_solution(grid, replace(request, method=start, solver="auto", warm_start=None, guard=None))
    if isinstance(start, Solution):
        problem = model.warm_problem(start)
    else:
        problem = model.flat_problem() if start == "flat" else model.cold_problem()
    solver, outcome = _attempt_ac(grid, model, problem, request)
    answer = Answer.of(model.answer(outcome.point), solver, outcome)
    if not request.certify:
        return answer
    return answer.bounded_by(lower_bound(grid, request.settings), model.scaled, request.settings.tol)


def _attempt_ac(grid: Grid, model: AcModel, problem: Problem, request: Request) -> tuple[str, Outcome]:
    """The solver that found an optimum, and its outcome. Under "auto", Ipopt takes over where ours is stuck."""
    solver = "native" if request.solver == "auto" else request.solver
    settings, softness = request.settings, request.softness
    try:
        if solver == "native" and softness is None and settings.persist:
            return solver, _solve_or_blame(grid, model, problem, request)
        return solver, solve_problem(problem, solver, settings, convex=False)
    except Failure as failure:
        wanted = request.solver == "auto" and settings.persist and not (softness and softness.only)
        if not (wanted and failure.is_worth_retrying(settings) and SOLVERS["ipopt"].installed):
            raise
        native = failure
    try:
        return "ipopt", _solve_after(native.iterations, problem, "ipopt", settings)
    except Failure as failure:
        reason = f"{native.reason}; nor did Ipopt: {failure.reason}"
        raise replace(native, reason=reason, iterations=failure.iterations) from None


def _solve_after(spent: int, problem: Problem, solver: str, settings: Settings) -> Outcome:
    """A further attempt at a nonconvex problem, within what is left of `max_iter`."""
    try:
        outcome = solve_problem(problem, solver, replace(settings, max_iter=settings.max_iter - spent), convex=False)
    except Failure as failure:
        raise replace(failure, iterations=failure.iterations + spent) from None
    return replace(outcome, iterations=outcome.iterations + spent)


def _solve_or_blame(grid: Grid, model: AcModel, problem: Problem, request: Request) -> Outcome:
    """If the direct run fails, find the least changes to the limits. If none are needed, go on from that point."""
    settings = request.settings
    try:
        return solve_problem(problem, "native", replace(settings, persist=False), convex=False)
    except Failure as failure:
        if not failure.is_worth_retrying(settings):
            raise
        spent = failure.iterations
    try:
        nearest = solve_ac(grid, request.for_least_changes("limits"))
    except Failure:
        return _solve_after(spent, problem, "native", settings)  # Its own search for a feasible point is left to try.
    spent += nearest.iterations
    if len(nearest.violations):
        raise Failure(Status.INFEASIBLE, "some limits are broken", "native", spent, changes=nearest.violations)
    try:
        return _solve_after(spent, model.feasible_problem(nearest.solution), "native", settings)
    except Failure as failure:
        if failure.status != Status.INFEASIBLE:
            raise
        raise replace(failure, status=Status.NOT_CONVERGED, reason=LOST_FEASIBLE_POINT) from None


def _starting_solution(grid: Grid, request: Request) -> Solution | None:
    try:
        return (solve_socp if request.method == "socp" else solve_linear)(grid, request).solution
    except Failure as failure:
        if request.method == "socp" and failure.status == Status.INFEASIBLE:
            raise
        return None  # AC may have an answer all the same.
