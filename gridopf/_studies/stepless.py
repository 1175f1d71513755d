"""The optimum if controls had no steps, within a part of their ranges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.stepless import SteplessAcModel
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, reduce_by, spread
from gridopf._model.grid import Grid, PhaseShifters
from gridopf._model.positions import allowed_steps, nearest_rows
from gridopf._studies.answer import Answer
from gridopf._studies.methods import solve_method, solve_problem
from gridopf._studies.request import Request

Box = tuple[IntArray, IntArray]
"""The lowest and highest row of `Grid.steps` that each control may take in each period."""

Relaxation = Callable[[Box, Request], tuple[Answer, FloatArray]]
"""The optimum without steps, and the rows of `Grid.steps` at which its controls lie."""


def stepless_solver(grid: Grid, control: IntArray, request: Request) -> Relaxation:
    """For some rows of `Grid.controls`."""
    return (_ac_relaxation if request.reactive else _dc_relaxation)(grid, control, request)


def _ac_relaxation(grid: Grid, control: IntArray, request: Request) -> Relaxation:
    model = SteplessAcModel(grid, request.softness, control)
    solver = "native" if request.solver == "auto" else request.solver

    def relax(box: Box, request: Request) -> tuple[Answer, FloatArray]:
        outcome = solve_problem(model.problem_between(*box), solver, request.settings, convex=False)
        return Answer.of(model.answer(outcome.point), solver, outcome), model.rows_at(outcome.point)

    return relax


def _dc_relaxation(grid: Grid, control: IntArray, request: Request) -> Relaxation:
    steps = grid.steps

    def relax(box: Box, request: Request) -> tuple[Answer, FloatArray]:
        allowed = allowed_steps(steps.control, control, *box)
        answer = solve_method(with_free_shifts(grid, control, allowed), replace(request, warm_start=None))
        found = spread(answer.solution.shift_rad[:, : control.size], control, len(grid.controls), 0.0)
        return answer, nearest_rows(steps.shift_rad, steps.control, allowed, found)[:, control]

    return relax


def with_free_shifts(grid: Grid, control: IntArray, allowed: BoolArray) -> Grid:
    """For DC: these controls' shifts are free across the steps that are `allowed`, by period. They come first."""
    steps, count = grid.steps, len(grid.controls)
    least = reduce_by(np.minimum, np.where(allowed, steps.shift_rad, np.inf), steps.control, count, np.inf)
    most = reduce_by(np.maximum, np.where(allowed, steps.shift_rad, -np.inf), steps.control, count, -np.inf)
    free = PhaseShifters(
        branch=grid.controls.element[control], shift_min_rad=least[:, control], shift_max_rad=most[:, control]
    )
    return replace(grid, phase_shifters=PhaseShifters._concat([free, grid.phase_shifters]))
