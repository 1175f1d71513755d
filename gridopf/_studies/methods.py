"""One optimisation by each method, of a grid with nothing left to commit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.dc.model import DcModel
from gridopf._formulations.security.ac_case import AcGuard
from gridopf._formulations.security.ac_copies import SecureAcModel
from gridopf._formulations.security.dc_guard import DcGuard
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._solvers.cones import Cones, measure_convex
from gridopf._solvers.optimality import measure
from gridopf._solvers.problem import Outcome, Problem, Settings
from gridopf._studies.answer import LOST_FEASIBLE_POINT, Answer, Failure, accepted
from gridopf._studies.catalogue import SOLVERS, able_solvers
from gridopf._studies.request import Request

_SMALL_LP_ROWS = 1000  # Up to here HiGHS takes only milliseconds longer, and ends on a vertex.
_LINEAR_GAP_SHARE = 1e-3  # One more iteration, and prices near a kink are sharp too.
_RECOVERY_ALLOWANCE = 10.0
_ROUGH_BOUND_TOL = 1e-3


def solve_method(grid: Grid, request: Request) -> Answer:
    """The optimum, or `Failure`."""
    return {"ac": _solve_ac, "socp": _solve_socp}.get(request.method, _solve_linear)(grid, request)


def solve_problem(problem: Problem, solver: str, settings: Settings, *, convex: bool) -> Outcome:
    """A nonlinear solver's checked optimum, or `Failure`."""
    outcome: Outcome = import_module(f"gridopf._solvers.{solver}").solve(problem, settings)
    accepted(outcome, solver, partial(measure, problem), settings.tol, convex=convex)
    return outcome


def _solve_ac(grid: Grid, request: Request) -> Answer:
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
    """The solver that found an optimum, and its outcome. Under "auto", Ipopt takes over where ours does not converge."""
    solver, settings, softness = (
        "native" if request.solver == "auto" else request.solver,
        request.settings,
        request.softness,
    )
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
        nearest = solve_method(grid, request.for_least_changes("limits"))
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
        return solve_method(grid, request).solution
    except Failure as failure:
        if request.method == "socp" and failure.status == Status.INFEASIBLE:
            raise
        return None  # AC may have an answer all the same.


def lower_bound(grid: Grid, settings: Settings) -> float | None:
    """The relaxation's dual objective in solver units; None if it does not converge, `Failure` if it is infeasible."""
    from gridopf._formulations.socp.model import SocpModel
    from gridopf._solvers import clarabel

    model = SocpModel(grid)
    outcome = clarabel.solve(model.program, model.cones, replace(settings, max_iter=Settings.max_iter))
    try:
        accepted(
            outcome, "clarabel", partial(measure_convex, model.program, model.cones), _ROUGH_BOUND_TOL, convex=True
        )
    except Failure as failure:
        if failure.status == Status.INFEASIBLE:
            raise Failure(
                Status.INFEASIBLE, "even the relaxation is infeasible", "clarabel", outcome.iterations, True
            ) from None
        return None
    return outcome.lower_bound


def _solve_socp(grid: Grid, request: Request) -> Answer:
    from gridopf._formulations.socp.model import SocpModel
    from gridopf._formulations.socp.recovery import recover
    from gridopf._solvers import clarabel

    model, tol = SocpModel(grid, request.softness), request.settings.tol
    outcome = clarabel.solve(model.program, model.cones, request.settings)
    point = accepted(outcome, "clarabel", partial(measure_convex, model.program, model.cones), tol, convex=True)
    relaxed = model.solution(point)
    slack = float(model.flows.excess_power(model.network_values(point)).max(initial=0.0))
    allowed = _RECOVERY_ALLOWANCE * tol
    recovered = recover(grid, model, point, relaxed, allowed) if slack <= allowed and not request.softness else None
    answer = Answer.of(model.read(point, recovered or relaxed), "clarabel", outcome)
    answer = replace(answer, exact=recovered is not None, cone_slack_mva=slack * model.scaled.base_mva)
    return answer if request.softness else answer.bounded_by(outcome.lower_bound, model.scaled, tol)


def dc_model(grid: Grid, request: Request, *, integers: bool = False) -> DcModel:
    """The request's linear model. One that may get `integers` is lossless, and stays in MW."""
    return DcModel(
        grid,
        limited=request.method != "ed",
        losses=request.losses and not integers,
        susceptance=request.susceptance,
        in_mw=integers,
        soft=request.softness,
        guard=request.guard if isinstance(request.guard, DcGuard) else None,
    )


def _solve_linear(grid: Grid, request: Request) -> Answer:
    """Under "auto", the next able solver takes over from one that does not converge."""
    model = dc_model(grid, request)
    cost = model.scaled.program.cost
    features = {
        "losses": request.losses,
        "cubic": cost[2].any(),
        "flows": model.needs_flow_form(),
        "redispatch": request.criterion is not None and request.criterion.corrective.any(),
    }
    needs = {name for name, needed in features.items() if needed}
    solvers = able_solvers(request.solver, request.method, needs)
    if request.solver == "auto":
        small_lp = not cost[1:].any() and model.scaled.program.rhs.size <= _SMALL_LP_ROWS
        order = ["highs", "native", "clarabel"] if small_lp else ["native", "clarabel", "highs", "ipopt"]
        solvers = [name for name in order if name in solvers and SOLVERS[name].installed]
    for solver in solvers[:-1]:
        try:
            return _solve_linear_by(solver, model, request)
        except Failure as failure:
            if not failure.is_worth_retrying(request.settings):
                raise
    return _solve_linear_by(solvers[-1], model, request)


def _solve_linear_by(solver: str, model: DcModel, request: Request) -> Answer:
    settings = request.settings
    if "flows" not in SOLVERS[solver].can:
        angles = model.angle_form(request.warm_start if isinstance(request.warm_start, Solution) else None)
        outcome = solve_problem(
            angles.problem, solver, replace(settings, gap_share=_LINEAR_GAP_SHARE), convex=not request.losses
        )
        return Answer.of(model.answer(angles, outcome.point), solver, outcome)
    flows = model.flow_form()
    program, cones = flows.program, Cones.none(flows.program)
    if np.any(program.lower > program.upper):
        raise Failure(
            Status.INFEASIBLE, "a branch's angle limits need more flow than its rating allows", solver, 0, True
        )
    module = import_module(f"gridopf._solvers.{solver}")
    outcome = module.solve(program, cones, settings) if solver == "clarabel" else module.solve(program, settings)
    point = accepted(outcome, solver, partial(measure_convex, program, cones), settings.tol, convex=True)
    return Answer.of(model.answer(flows, point), solver, outcome)
