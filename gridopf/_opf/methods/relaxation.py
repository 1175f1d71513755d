"""The SOCP relaxation, as an answer or as a bound on AC's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from gridopf._formulations.answer import Answer
from gridopf._formulations.socp.model import SocpModel, recover
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._model.methods import SOCP
from gridopf._model.status import Status
from gridopf._opf import recovery
from gridopf._opf.failure import Failure
from gridopf._opf.solvers import able_solvers
from gridopf._opf.task import Task
from gridopf._solvers.problem import Settings, SolverResult
from gridopf._solvers.program import Program

_RECOVERY_ALLOWANCE = 10.0  # Times `tol`. The AC point that is recovered from an exact relaxation adds up its errors.
_ROUGH_BOUND_TOL = 1e-3  # The dual bound is valid at any accuracy, so a rough solve only loosens it.
TIGHT_CONES_GAP_SHARE = 1e-3  # Of `tol`. A wider duality gap leaves slack in the cones, which would hide exactness.


def solve_socp(grid: Grid, task: Task) -> Answer:
    """The relaxation's optimum, with angles where it is exact; or `Failure`."""
    model, tol = SocpModel(grid, task.soft_limits, task.parts), task.settings.tol
    settings = replace(task.settings, gap_share=TIGHT_CONES_GAP_SHARE)
    result = _solve(model, "clarabel" if task.soft_limits else _solver_for(grid, task.solver), settings, tol)
    return read_relaxed(grid, task, model, result)


def read_relaxed(grid: Grid, task: Task, model: SocpModel, result: SolverResult) -> Answer:
    """The answer for a relaxation's optimum."""
    point, tol = result.point, task.settings.tol
    relaxed = model.solution(point)
    slack = float(model.flows.excess_power(model.network_values(point)).max(initial=0.0))
    allowed = _RECOVERY_ALLOWANCE * tol
    recovered = recover(grid, model, point, relaxed, allowed) if slack <= allowed and not task.soft_limits else None
    answer = model.read(point, recovered or relaxed).found_by(result)
    answer = replace(answer, exact=recovered is not None, cone_slack_mva=slack * model.scaled.base_mva)
    return answer if task.soft_limits else answer.bounded_by(result.lower_bound, model.scaled, tol)


def lower_bound(grid: Grid, task: Task) -> float | None:
    """The relaxation's dual objective in solver units; None if it does not converge, `Failure` if it is infeasible."""
    settings = replace(task.settings, max_iter=Settings.max_iter, gap_share=1.0)
    try:
        return _solve(
            SocpModel(grid, None, task.parts), _solver_for(grid, "auto"), settings, _ROUGH_BOUND_TOL
        ).lower_bound
    except Failure as failure:
        if failure.status == Status.INFEASIBLE:
            raise replace(failure, reason="even the relaxation is infeasible") from None
        return None


def _solver_for(grid: Grid, chosen: str) -> str:
    """Our cone solver has no border for capacities."""
    if not grid.assets.is_open.any():
        return chosen
    if chosen == "native":
        raise InputError('Choosing capacities needs solver="auto" or "clarabel" in the method "socp".')
    return "clarabel"


def _solve(model: SocpModel, solver: str, settings: Settings, accepted_tol: float) -> SolverResult:
    """Run the cone solvers in turn. Only Clarabel proves infeasibility, where ours merely fails to converge."""

    def attempt(program: Program, solver: str, settings: Settings) -> SolverResult:
        placement = model.placement() if solver == "native" else None
        return recovery.solve_convex(
            program, model.cones, solver, settings, placement=placement, accepted_tol=accepted_tol
        )

    def in_turn(program: Program, settings: Settings) -> SolverResult:
        return recovery.in_turn(able_solvers(solver, SOCP), partial(attempt, program), settings)

    try:
        return in_turn(model.program, settings)
    except Failure as failure:
        return recovery.after_stall(failure, model.program, in_turn, settings)
