"""Which taps, phase shifters and shunts a request optimises."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import BoolArray, IntArray
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.positions import step_range
from gridopf._solvers.pattern import reusing_patterns
from gridopf._studies.answer import Answer
from gridopf._studies.methods import solve_method
from gridopf._studies.position_search import PositionSearch
from gridopf._studies.request import Request
from gridopf._studies.stepless import with_free_shifts


def chosen_controls(grid: Grid, request: Request) -> IntArray:
    """The rows of `Grid.controls` to optimise. A shift that the host declares free is optimised unasked."""
    asked, is_free = np.isin(grid.controls.kind, request.controls), _is_free(grid)
    return np.flatnonzero(asked | is_free if request.method == "ac" else asked & ~is_free)


def for_planning(grid: Grid, request: Request) -> Grid:
    """The grid on which to plan commitment in DC: the phase shifters that were asked for have no steps."""
    control = np.flatnonzero((grid.controls.kind == "phase_shifters") & ~_is_free(grid))
    if "phase_shifters" not in request.controls or control.size == 0:
        return grid
    return with_free_shifts(grid, control, np.ones((1, len(grid.steps)), bool))


def _is_free(grid: Grid) -> BoolArray:
    return np.asarray((grid.controls.kind != "shunts") & np.isin(grid.controls.element, grid.phase_shifters.branch))


def check_controls(grid: Grid, request: Request) -> None:
    """Refuse a request that could have no effect, or a wrong one."""
    if request.method == "dc" and request.losses and request.controls:
        raise InputError("In DC, controls cannot be combined with losses=True. Solve in AC, or leave one of them out.")
    if request.controls and not np.isin(grid.controls.kind, request.controls).any():
        kinds = " or ".join(request.controls).replace("_", " ")
        raise InputError(
            f"The network has no {kinds} with a range of positions. The host's page in the manual lists the columns."
        )
    if request.method == "socp" or request.certify or request.solver == "lbfgs":
        free = np.isin(np.arange(len(grid.branches)), grid.phase_shifters.branch)
        problem = "its phase shift is free, which neither the relaxation nor L-BFGS can model"
        if issues := issues_where(free, grid.branches.labels, problem, "Fix it, or solve plainly in AC or DC"):
            raise InputError(issues)
    if request.method == "dc" and request.contingencies is not None:
        first, last = step_range(grid)
        varies = np.isin(np.arange(first.size), chosen_controls(grid, request))
        varies &= ~np.isclose(grid.steps.dc_reactance_pu[first], grid.steps.dc_reactance_pu[last], rtol=1e-9, atol=0)
        problem = "its reactance changes with its position, which DC outage factors cannot follow"
        if issues := issues_where(varies, grid.controls.labels, problem, "Solve in AC, or leave out controls"):
            raise InputError(issues)


def solve_controlled(grid: Grid, request: Request) -> Answer:
    """The best answer at real positions that the search finds, or `Failure`."""
    control = chosen_controls(grid, request)
    if control.size == 0:
        return solve_method(grid, request)
    with reusing_patterns():
        return PositionSearch(grid, request, control).run()
