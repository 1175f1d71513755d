"""The end of the pipeline: build one method's model of a grid, solve it and read the answer."""

from __future__ import annotations

from gridopf._formulations.answer import Answer
from gridopf._model.grid import Grid
from gridopf._model.methods import AC, DC, ED, SOCP
from gridopf._opf.methods.ac import solve_ac
from gridopf._opf.methods.linear import solve_linear
from gridopf._opf.methods.relaxation import solve_socp
from gridopf._opf.task import Task

_SOLVE = {ED: solve_linear, DC: solve_linear, SOCP: solve_socp, AC: solve_ac}


def solve_method(grid: Grid, task: Task) -> Answer:
    """The optimum, or `Failure`."""
    if task.through_linopy:
        from gridopf._opf.methods.through_linopy import solve_by_linopy

        return solve_by_linopy(grid, task)
    if task.method.semidefinite:
        from gridopf._opf.methods.semidefinite import solve_sdp

        return solve_sdp(grid, task)
    return _SOLVE[task.method](grid, task)
