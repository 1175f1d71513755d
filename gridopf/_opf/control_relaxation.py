"""The optimum with taps, phase shifters and shunts free to stand between their steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.continuous_controls import ContinuousControlAcModel
from gridopf._formulations.answer import Answer
from gridopf._model.arrays import FloatArray, IntArray, spread
from gridopf._model.grid import Grid
from gridopf._model.positions import (
    allowed_steps,
    nearest_rows,
    with_free_shifts,
)
from gridopf._opf import recovery
from gridopf._opf.task import Solve, Task

_SET_POINT_BAND_PU = 1e-3  # A regulator's band that is narrower stands for a set point.

Box = tuple[IntArray, IntArray]
"""The lowest and highest row of `Grid.steps` that each control may take in each period."""

Relaxation = Callable[[Box, Task], tuple[Answer, FloatArray]]
"""Solves the continuous relaxation in a box. Returns the answer, and each control's fractional row of the steps."""


def continuous_solver(grid: Grid, control: IntArray, task: Task, inner: Solve) -> Relaxation:
    """A function that solves the continuous relaxation of some rows of `Grid.controls`."""
    return _ac_relaxation(grid, control, task) if task.method.reactive else _dc_relaxation(grid, control, inner)


def _ac_relaxation(grid: Grid, control: IntArray, task: Task) -> Relaxation:
    if len(grid.regulated_taps):  # Aim at the middle, so that the position found leaves the real solve some room.
        limits = grid.voltage_limits
        is_set = (limits.labels.table == "controller") & (limits.vm_max_pu - limits.vm_min_pu < _SET_POINT_BAND_PU)
        lower, upper = (
            np.where(is_set, (limits.vm_min_pu + limits.vm_max_pu) / 2, end)
            for end in (limits.vm_min_pu, limits.vm_max_pu)
        )
        grid = replace(grid, voltage_limits=replace(limits, vm_min_pu=lower, vm_max_pu=upper))
    model = ContinuousControlAcModel(grid, task.soft_limits, control, task.parts)
    solver = "native" if task.solver == "auto" else task.solver

    def relax(box: Box, task: Task) -> tuple[Answer, FloatArray]:
        result = recovery.solve_smooth(model.problem_between(*box), solver, task.settings, restore=task.retries)
        return model.answer(result.point).found_by(result), model.rows_at(result.point)

    return relax


def _dc_relaxation(grid: Grid, control: IntArray, inner: Solve) -> Relaxation:
    steps = grid.steps

    def relax(box: Box, task: Task) -> tuple[Answer, FloatArray]:
        allowed = allowed_steps(steps.control, control, *box)
        answer = inner(with_free_shifts(grid, control, allowed), replace(task, start=None))
        found = spread(answer.solution.shift_rad[:, : control.size], control, len(grid.controls), 0.0)
        return answer, nearest_rows(steps.shift_rad, steps.control, allowed, found)[:, control]

    return relax
