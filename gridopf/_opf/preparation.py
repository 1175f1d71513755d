"""Checks a grid against what is asked of it, before anything is solved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridopf._model.checks import check_grid
from gridopf._model.errors import InputError, issues_where, warn
from gridopf._model.grid import Grid
from gridopf._model.methods import Method
from gridopf._model.missing_limits import with_default_limits
from gridopf._model.objectives import as_weights
from gridopf._model.plausibility import input_warnings
from gridopf._model.positions import step_range
from gridopf._model.solution import Solution
from gridopf._model.windows import without_intertemporal
from gridopf._opf.task import Task


def prepared(
    grid: Grid,
    method: Method,
    objective: str | Mapping[str, float] = "cost",
    default_limits: bool | Mapping[str, float] = False,
) -> Grid:
    """The checked grid, after its input warnings. A single instant loses its intertemporal constraints."""
    if grid.periods.labels is None:
        grid = replace(without_intertemporal(grid), time_faults=())
    grid = with_default_limits(grid, default_limits)
    check_grid(grid, reactive=method.reactive)
    warn(*input_warnings(grid, reactive=method.reactive))
    warn(
        *(grid.ac_assumptions if method.reactive else ()),
        *(grid.cost_assumptions if "cost" in as_weights(objective) else ()),
    )
    return grid


def check_task(grid: Grid, task: Task) -> None:
    """Refuse what only this task makes a fault: a start from another network, or data that a study cannot use."""
    _check_warm_start(grid, task)
    studies = {*as_weights(task.options.objective), *task.controls}
    if task.options.contingencies is not None:
        studies.add("contingencies")
    if task.options.expand:
        studies.add("expand")
    if faults := [issue for study, issue in grid.study_faults if study in studies]:
        raise InputError(faults)
    _check_controls(grid, task)


def _check_warm_start(grid: Grid, task: Task) -> None:
    if not isinstance(earlier := task.start, Solution):
        return
    for what, old, new in (
        ("periods", len(earlier.periods), len(grid.periods)),
        ("live buses", earlier.lmp.shape[1], len(grid.nodes)),
        ("branches", earlier.branch_from.p_mw.shape[1], len(grid.branches)),
        ("generators", earlier.gens.p_mw.shape[1], len(grid.gens)),
        ("loads", earlier.loads.p_mw.shape[1], len(grid.loads)),
        ("storage units", earlier.storage.p_mw.shape[1], len(grid.storage)),
        ("link ends", earlier.ports.p_mw.shape[1], len(grid.ports)),
    ):
        if old != new:
            raise InputError(f"warm_start has {old} {what} and the network {new}. Use a result of the same network.")


def _check_controls(grid: Grid, task: Task) -> None:
    """Refuse controls that could have no effect, or a wrong one."""
    if task.options.losses and task.controls:
        raise InputError("In DC, controls cannot be combined with losses=True. Solve in AC, or leave one of them out.")
    if task.controls and not np.isin(grid.controls.kind, task.controls).any():
        kinds = " or ".join(task.controls).replace("_", " ")
        raise InputError(
            f"The network has no {kinds} with a range of positions. The host's page in the manual lists the columns."
        )
    if task.method.relaxed or task.options.certify or task.solver == "lbfgs":
        free = np.isin(np.arange(len(grid.branches)), grid.phase_shifters.branch)
        problem = "its phase shift is free, which neither the relaxation nor L-BFGS can model"
        if issues := issues_where(free, grid.branches.labels, problem, "Fix it, or solve plainly in AC or DC"):
            raise InputError(issues)
    if task.method.linear and task.options.contingencies is not None:
        first, last = step_range(grid)
        varies = np.isin(np.arange(first.size), task.chosen_controls(grid))
        varies &= ~np.isclose(grid.steps.dc_reactance_pu[first], grid.steps.dc_reactance_pu[last], rtol=1e-9, atol=0)
        problem = "its reactance changes with its position, which DC outage factors cannot follow"
        if issues := issues_where(varies, grid.controls.labels, problem, "Solve in AC, or leave out controls"):
            raise InputError(issues)
