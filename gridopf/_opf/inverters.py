"""Inverter limits that contingencies or a plan would not keep."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.inverters import Boxes
from gridopf._model.arrays import OFF, BoolArray
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._opf.task import Task


def check_inverters(grid: Grid, task: Task) -> None:
    """Refuse the limits that the task would not keep."""
    if not len(table := grid.inverters) or not (len(grid.assets) or task.criterion):
        return
    box, is_rated = Boxes(grid), np.isfinite(table.max_s_mva)
    planned = box.labels.among(grid.assets.labels[grid.assets.is_open & (grid.assets.unit == "MW")])
    problem = "max_s_mva cannot grow with a capacity that is being chosen"
    issues = issues_where(box.on & is_rated & planned, box.labels, problem, "Remove it, or pass expand=False")
    if task.criterion is not None and (is_gen := table.table == "gens").any():
        moves = is_gen & _move_after_outages(grid, task)[table.unit * is_gen] & (is_rated | task.method.reactive)
        problem = "its output changes after an outage, where a limit on apparent power or power factor is not kept"
        issues += issues_where(box.on & moves, box.labels, problem, "Give it limits on P and Q instead")
    if issues:
        raise InputError(issues)


def _move_after_outages(grid: Grid, task: Task) -> BoolArray:
    """The generators that take up an imbalance, are redispatched, or hold a voltage."""
    criterion, reactive = task.criterion, task.method.reactive
    assert criterion is not None
    participation, lost = criterion.participation, np.unique(criterion.outages.gens)
    lost = lost[(lost > OFF) | reactive]  # In DC a branch's outage leaves no imbalance, unless there are anchors.
    moves = (participation.shares(lost) > 0).any(axis=0) | participation.anchors
    moves |= (participation.shares(criterion.outages.gens[criterion.outages.is_group]) > 0).any(axis=0)
    if criterion.corrective.any():
        moves |= participation.movable | (reactive & (grid.gens.q_min_mvar < grid.gens.q_max_mvar).any(axis=0))
    for gen in lost.tolist() if reactive else ():
        moves |= participation.holds_voltage(grid, gen).any(axis=0)
    return np.asarray(moves)
