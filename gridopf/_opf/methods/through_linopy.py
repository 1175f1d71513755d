"""ED and DC through linopy: for the user's own constraints, and for solvers that are not ours."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.dc.labelled import LabelledModel
from gridopf._formulations.dc.model import DcModel
from gridopf._model.arrays import FloatArray
from gridopf._model.capacities import with_capacities
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.methods import Method
from gridopf._model.status import Status
from gridopf._model.windows import is_committed
from gridopf._opf import recovery
from gridopf._opf.failure import Failure
from gridopf._opf.methods.linear import dc_model
from gridopf._opf.task import Task
from gridopf._solvers.adapters import linopy
from gridopf._solvers.problem import SolverResult


def linopy_model(grid: Grid, method: Method, susceptance: str) -> Any:
    """The unsolved model."""
    problem, remedy = "it comes in whole units, which this model lacks", "Plan it by gridopf.solve first"
    if issues := issues_where(grid.assets.is_open & (grid.assets.module > 0), grid.assets.labels, problem, remedy):
        raise InputError(issues)
    grid = with_capacities(grid, np.where(grid.assets.is_open, np.nan, grid.assets.lower), reactive=False)
    dc = DcModel(grid, limited=method.flows, losses=False, susceptance=susceptance, in_mw=True)
    return LabelledModel(grid, dc).model


def solve_by_linopy(grid: Grid, task: Task) -> Answer:
    """The optimum, or `Failure`. Under commitment a second solve, with the plan fixed, gives the prices."""
    dc = dc_model(grid, task, integers=True)
    scaled, solver = dc.scaled, "highs" if task.solver == "auto" else task.solver
    labelled = _solved(grid, dc, task, solver, None)
    if is_committed(grid):
        plan = np.round(linopy.Solved(labelled.model).values(labelled.column_label))
        labelled = _solved(grid, dc, task, solver, plan)
    if "MI" in labelled.model.type:
        raise InputError("extra_functionality added integer variables, so there are no prices. Use gridopf.to_linopy.")
    point, residuals = linopy.Solved(labelled.model).check(
        labelled.column_label, labelled.row_label, scaled.typical_mw, scaled.price
    )
    program = labelled.form.program
    # A row without variables never reaches linopy, and may be false all the same.
    if np.abs(program.rhs[labelled.row_label < 0]).max(initial=0.0) > task.settings.tol * scaled.typical_mw:
        raise Failure(Status.INFEASIBLE, "fixed powers do not balance", solver, 0, proven=True)
    result = SolverResult(status=Status.OPTIMAL, point=point, iterations=0)
    result = recovery.checked(result, solver, lambda _: residuals, task.settings.tol, convex=True)
    answer = dc.answer(labelled.form, point, has_more_rows=True)
    gen_status, link_status = scaled.plan(point.w)
    solution = replace(answer.solution, gen_status=gen_status, link_status=link_status)
    return replace(answer.found_by(result), solution=solution)


def _solved(grid: Grid, dc: DcModel, task: Task, solver: str, plan: FloatArray | None) -> LabelledModel:
    labelled = LabelledModel(grid, dc, plan)
    if task.options.extra_functionality is not None:
        task.options.extra_functionality(labelled.model)
    if solver == "highs" and labelled.model.type == "MIQP":
        raise InputError("Through linopy, HiGHS cannot commit units with quadratic costs. Name a solver that can.")
    status, reason = linopy.run(labelled.model, solver, task.settings)
    if status != Status.OPTIMAL:
        raise Failure(status, reason, solver, 0, proven=True)
    return labelled
