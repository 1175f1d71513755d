"""AC-OPF: its model, its start and its certificate."""

from __future__ import annotations

from dataclasses import replace

from gridopf._formulations.ac.expansion import PlanningAcModel
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.answer import Answer
from gridopf._formulations.dc.circuits import circuit_assets
from gridopf._formulations.security.ac_rows import LinearisedAcModel
from gridopf._formulations.security.ac_screen import ActiveContingencies
from gridopf._formulations.security.scopf_ac import SecureAcModel
from gridopf._model.grid import Grid
from gridopf._model.methods import METHODS, is_semidefinite
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._opf import recovery
from gridopf._opf.failure import Failure
from gridopf._opf.methods.linear import solve_linear
from gridopf._opf.methods.relaxation import lower_bound, solve_socp
from gridopf._opf.task import Task


def solve_ac(grid: Grid, task: Task) -> Answer:
    """A local optimum, or `Failure`."""
    active, start = task.active, task.start
    if isinstance(active, ActiveContingencies) and active.copied:
        model: AcModel = SecureAcModel(grid, task.soft_limits, active, task.parts)
    elif isinstance(active, ActiveContingencies) and active.rows:
        model = LinearisedAcModel(grid, task.soft_limits, active.rows, task.parts)
    elif grid.assets.open_branches.size:
        model = PlanningAcModel(grid, task.soft_limits, task.parts)
    else:
        model = AcModel(grid, task.soft_limits, task.parts)
    if isinstance(start, str) and start in METHODS:
        start = _starting_solution(grid, replace(task, method=METHODS[start], solver="auto", start=None, active=None))
    if isinstance(start, Solution):
        problem = model.warm_problem(start)
    else:
        problem = model.flat_problem() if start == "flat" else model.cold_problem()

    def least_changes(max_iter: int, start: str | None) -> Answer:
        return solve_ac(grid, replace(task.feasibility_problem("limits", max_iter), start=start))

    result = recovery.solve_ac(model, problem, task, least_changes)
    answer = model.answer(result.point).found_by(result)
    if is_semidefinite(task.options.certify) and not task.soft_limits:
        from gridopf._opf.methods.semidefinite import certified

        return certified(grid, task, model, problem, result.point, answer)
    if task.options.certify and not task.soft_limits:
        return answer.bounded_by(lower_bound(grid, task), model.scaled, task.settings.tol)
    return answer


def _starting_solution(grid: Grid, task: Task) -> Solution | None:
    if task.method.linear and circuit_assets(grid).size:  # They would need a mixed-integer program.
        return None
    try:
        return (solve_socp if task.method.relaxed else solve_linear)(grid, task).solution
    except Failure as failure:
        if task.method.relaxed and failure.status == Status.INFEASIBLE:
            raise
        return None  # AC may have an answer all the same.
