"""Economic dispatch and DC-OPF, by the solver that suits the problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.dc.forms import AngleForm, FlowForm
from gridopf._formulations.dc.model import DcModel
from gridopf._formulations.security.scopf_dc import SecurityCuts
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._opf import recovery
from gridopf._opf.failure import Failure
from gridopf._opf.solvers import SOLVERS, able_solvers
from gridopf._opf.task import Task
from gridopf._solvers.problem import Settings, SolverResult

_SMALL_LP_ROWS = 1000  # Up to here HiGHS takes only milliseconds longer, and ends on a vertex.
_LINEAR_GAP_SHARE = 1e-3  # Of `tol`, for the duality gap. One more iteration, and prices near a kink are sharp too.


def dc_model(grid: Grid, task: Task, *, integers: bool = False) -> DcModel:
    """The task's linear model. One that may get `integers` is lossless, and stays in MW."""
    return DcModel(
        grid,
        limited=task.method.flows,
        losses=task.options.losses and not integers,
        susceptance=task.options.susceptance,
        in_mw=integers,
        soft=task.soft_limits,
        cuts=task.active if isinstance(task.active, SecurityCuts) else None,
        parts=task.parts,
    )


def solve_linear(grid: Grid, task: Task) -> Answer:
    """The optimum by the first able solver that converges, or `Failure`."""
    model = dc_model(grid, task)
    cost = model.scaled.program.cost
    features = {
        "losses": task.options.losses,
        "cubic": cost[2].any(),
        "flows": model.needs_flow_form(),
        "redispatch": task.criterion is not None and task.criterion.corrective.any(),
    }
    needs = {name for name, needed in features.items() if needed}
    is_plan = grid.assets.is_open.any() and not needs & {"losses", "cubic"} and task.solver in ("auto", "native")
    solvers = able_solvers(task.solver, task.method, set() if is_plan else needs)
    solvers = [name for name in solvers if not (is_plan and name == "ipopt")]
    if task.solver == "auto" and not cost[1:].any() and model.scaled.program.rhs.size <= _SMALL_LP_ROWS:
        solvers = [name for name in ("highs", "native", "clarabel") if name in solvers]
    forms: dict[str, AngleForm | FlowForm] = {}

    def attempt(solver: str, settings: Settings) -> SolverResult:
        if is_plan or "flows" in SOLVERS[solver].features:
            flows = forms[solver] = model.flow_form()
            if np.any(flows.program.lower > flows.program.upper):
                reason = "a branch's angle limits need more flow than its rating allows"
                raise Failure(Status.INFEASIBLE, reason, solver, 0, proven=True)
            return recovery.solve_program(flows.program, solver, settings, retry=task.retries)
        angles = forms[solver] = model.angle_form(task.start if isinstance(task.start, Solution) else None)
        settings = replace(settings, gap_share=_LINEAR_GAP_SHARE)
        return recovery.solve_smooth(angles.problem, solver, settings, restore=task.retries, convex=task.lossless)

    result = recovery.in_turn(solvers, attempt, task.settings)
    return model.answer(forms[result.solver], result.point).found_by(result)
