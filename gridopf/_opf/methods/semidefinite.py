"""The semidefinite relaxation: as an answer, as a bound and a second start for AC, and as a proof of infeasibility."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.answer import Answer
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.sdp.local_proof import bound_at_optimum
from gridopf._formulations.sdp.model import SdpModel
from gridopf._model.grid import Grid
from gridopf._model.status import Status
from gridopf._opf import recovery
from gridopf._opf.failure import Failure
from gridopf._opf.methods.relaxation import TIGHT_CONES_GAP_SHARE, lower_bound, read_relaxed, solve_socp
from gridopf._opf.task import Task
from gridopf._solvers.conic.cones import measure_convex
from gridopf._solvers.cost_scale import CostScale
from gridopf._solvers.problem import Point, Problem, Settings, SolverResult
from gridopf._solvers.sdp import interior_point

_MOST_SCALES = 6  # As for the other solvers: each tier of costs that is a thousand times the last can take one more.
_SHIFT_SHARE = 0.5  # Of the tolerance. The rest is for the gap that the AC solver leaves.


@dataclass(frozen=True, eq=False)
class _Relaxed:
    """A run on one grid. Its `lower_bound` holds whatever its status."""

    grid: Grid
    model: SdpModel
    result: SolverResult

    def serves(self, grid: Grid, ac: AcModel) -> bool:
        """Whether it was finished, for the same grid in the same units."""
        return self.grid is grid and self.model.scaled is ac.scaled and self.result.status == Status.OPTIMAL


# The rounds of a security study differ only in their outages, which the relaxation ignores.
_last: WeakKeyDictionary[ModelParts, _Relaxed] = WeakKeyDictionary()


def solve_sdp(grid: Grid, task: Task) -> Answer:
    """The relaxation's optimum, with angles where it is exact; or `Failure`."""
    model = SdpModel(grid, task.soft_limits, task.parts)
    result = _solve(model, replace(task.settings, gap_share=TIGHT_CONES_GAP_SHARE))
    if result.status == Status.OPTIMAL:
        answer = read_relaxed(grid, task, model, result)
        return answer if answer.exact or task.soft_limits else _made_exact(grid, task, model, result, answer)
    failure = Failure(result.status, result.reason, result.solver, result.iterations, history=result.history)
    if model.is_refuted_by(result.point):
        raise replace(failure, status=Status.INFEASIBLE, reason="the relaxation is infeasible", proven=True)
    if failure.is_worth_retrying(task.settings):
        try:  # Its solvers also notice an unbounded cost, and a shortfall by a hair.
            solve_socp(grid, replace(task, solver="auto"))
        except Failure as simpler:
            if simpler.status != Status.NOT_CONVERGED:
                raise
    raise failure


def certified(grid: Grid, task: Task, ac: AcModel, problem: Problem, point: Point, answer: Answer) -> Answer:
    """An AC optimum, or a cheaper one, with the best bound that the time allows. The cheaper proofs come first."""
    settings, cost = task.settings, problem.objective(point.w)
    allowed = settings.tol * problem.program.cost_level(cost)
    bound = bound_at_optimum(problem, point, len(grid.periods), _SHIFT_SHARE * allowed)
    if cost - bound > allowed and settings.seconds_left > 0:
        bound = max(bound, -math.inf if (weaker := lower_bound(grid, task)) is None else weaker)
    if cost - bound > allowed and settings.seconds_left > 0:
        relaxed = _last.get(task.parts)
        if relaxed is None or not relaxed.serves(grid, ac):
            model = SdpModel(grid, None, task.parts)
            result = _solve(model, replace(settings, max_iter=Settings.max_iter))
            relaxed = _last[task.parts] = _Relaxed(grid, model, result)
        bound = max(bound, relaxed.result.lower_bound)
        if cost - bound > allowed and (other := _ac_from(relaxed.model, relaxed.result.point, ac, task)):
            is_cheaper = other.solution.objective < answer.solution.objective - allowed * ac.scaled.cost_unit
            answer = replace(other if is_cheaper else answer, iterations=answer.iterations + other.iterations)
    answer = answer.bounded_by(bound if math.isfinite(bound) else None, ac.scaled, settings.tol)
    if cost - bound > allowed and settings.seconds_left <= 0 and answer.lower_bound is not None:
        return replace(answer, notes=(*answer.notes, "time_limit was reached. More time may give a tighter bound."))
    return answer


def is_infeasible(grid: Grid, task: Task) -> bool:
    """Whether the relaxation proves that a grid has no AC point."""
    if task.settings.seconds_left <= 0:
        return False
    model = SdpModel(grid, None, task.parts)
    settings = replace(task.settings, tol=Settings.tol, max_iter=Settings.max_iter, gap_share=1.0)
    result = interior_point.solve(model.program, model.cones, model.placement(), settings)
    return result.status != Status.OPTIMAL and model.is_refuted_by(result.point)


def _solve(model: SdpModel, settings: Settings) -> SolverResult:
    """The last run, with the best bound of all. It is optimal if its residuals bear that out at its own scale."""
    scale, spent, bound, placement = CostScale(model.program), 0, -math.inf, model.placement()
    for _ in range(_MOST_SCALES):
        left = replace(settings, max_iter=settings.max_iter - spent)
        run = interior_point.solve(scale.program, model.cones, placement, left)
        run, spent = replace(run, point=scale.at_rest(run.point, settings.tol)), spent + run.iterations
        is_optimal = measure_convex(scale.program, model.cones, run.point).within(settings.tol)
        result = scale.original(run)
        bound = max(bound, model.bound(result.point))
        if not is_optimal or (revised := scale.revised(run.point)) is None:
            break
        scale, is_optimal = revised, False
    status = Status.OPTIMAL if is_optimal else Status.NOT_CONVERGED
    return replace(result, status=status, solver="native", iterations=spent, lower_bound=bound)


def _ac_from(model: SdpModel, point: Point, ac: AcModel, task: Task) -> Answer | None:
    """The local optimum that one run reaches from the relaxation's point."""
    if task.settings.seconds_left <= 0 or (start := model.ac_start(point)) is None:
        return None
    solver = "native" if task.solver == "auto" else task.solver
    try:
        result = recovery.solve_smooth(ac.problem_at(*start), solver, task.settings, restore=False)
    except Failure:
        return None
    return ac.answer(result.point).found_by(result)


def _made_exact(grid: Grid, task: Task, model: SdpModel, result: SolverResult, answer: Answer) -> Answer:
    """Of several optima the solver finds a mixture, which is no operating point. AC may find one at the same cost."""
    if grid.assets.open_branches.size:
        return answer
    found = _ac_from(model, result.point, AcModel(grid, None, task.parts), task)
    if found is None:
        return answer
    cost = found.solution.objective / model.scaled.cost_unit
    if cost - result.lower_bound > task.settings.tol * model.program.cost_level(cost):
        return answer
    found = replace(found, iterations=found.iterations + answer.iterations, exact=True, cone_slack_mva=0.0)
    return found.bounded_by(result.lower_bound, model.scaled, task.settings.tol)
