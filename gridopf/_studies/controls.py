"""Taps and shunts: optimised without steps, then rounded by a short branch-and-bound search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.stepless import SteplessAcModel
from gridopf._model.arrays import FloatArray, IntArray, reduce_by, spread
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid, PhaseShifters
from gridopf._model.positions import allowed_steps, at_steps, nearest_rows, step_range, with_positions
from gridopf._model.status import Status
from gridopf._solvers.ordering import reusing_patterns
from gridopf._studies.answer import Answer, Failure
from gridopf._studies.methods import solve_method, solve_problem
from gridopf._studies.request import Request

_SEARCH_NODES = 20_000  # The search's solves add up to about this many nodes, within the next two limits.
_LEAST_SOLVES, _MOST_SOLVES = 4, 120
_GAP = 1e-5
_ON_STEP = 1e-3

Box = tuple[IntArray, IntArray]
"""The lowest and highest row of `Grid.steps` that each control may take in each period."""


def chosen_controls(grid: Grid, request: Request) -> IntArray:
    """The rows of `Grid.controls` to optimise. A shift that the host declares free is optimised unasked."""
    controls = grid.controls
    is_free = (controls.kind != "shunts") & np.isin(controls.element, grid.phase_shifters.branch)
    asked = np.isin(controls.kind, request.controls)
    return np.flatnonzero(asked | is_free if request.method == "ac" else asked & ~is_free)


def check_controls(grid: Grid, request: Request) -> None:
    """Refuse a request that could have no effect, or a wrong one."""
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
        return _Search(grid, request, control).run()


class _Search:
    """Depth first. Each box's stepless optimum is rounded and tried, and bounds what the box can hold."""

    def __init__(self, grid: Grid, request: Request, control: IntArray) -> None:
        self._grid, self._request, self._control = grid, request, control
        self._quick = replace(request, settings=replace(request.settings, persist=False))
        self._relax = (_ac_relaxation if request.reactive else _dc_relaxation)(grid, control, request)
        self._stepless = grid.controls.stepless[control]
        self._best: Answer | None = None
        self._tried: set[bytes] = set()
        self._iterations = 0

    def run(self) -> Answer:
        grid, every_period = self._grid, np.ones((len(self._grid.periods), 1), np.int64)
        first, last = (end[self._control] * every_period for end in step_range(grid))
        try:
            root, rows = self._relax((first, last), self._request)
        except Failure as failure:
            raise replace(failure, provable=failure.proven, changes=None) from None
        self._iterations, boxes = root.iterations, self._branches((first, last), rows, root)
        budget = int(np.clip(_SEARCH_NODES // (len(grid.nodes) * len(grid.periods)), _LEAST_SOLVES, _MOST_SOLVES))
        for solves in range(_MOST_SOLVES):
            boxes = [entry for entry in boxes if self._could_beat_best(entry[1])]
            if not boxes or (self._best and solves >= budget) or self._request.settings.exhausted(0):
                break
            box, _ = boxes.pop()
            try:
                relaxed, rows = self._relax(box, self._quick)
            except Failure as failure:
                self._iterations += failure.iterations
            else:
                self._iterations += relaxed.iterations
                boxes += self._branches(box, rows, relaxed)
        if self._best is None or self._request.guard is not None:  # The stepless problem knows nothing of AC outages.
            self._try(
                np.clip(grid.controls.present_position[self._control], *grid.steps.position[np.stack([first, last])])
            )
        if self._best is None:
            reason = self._request.settings.exhausted(0)
            status = Status.NOT_CONVERGED if reason else Status.INFEASIBLE
            raise Failure(
                status, reason or "no real positions were found that fit", root.solver, self._iterations, provable=False
            )
        premium = max(self._best.penalised - root.penalised, 0.0)
        solution = replace(self._best.solution, rounding_cost=every_period * premium / len(every_period))
        return replace(self._best, solution=solution, iterations=self._iterations)

    def _branches(self, box: Box, rows: FloatArray, relaxed: Answer) -> list[tuple[Box, Answer]]:
        """Try the nearest steps. Returns the smaller boxes to look at, the most promising last."""
        if not self._could_beat_best(relaxed):
            return []
        (low, high), nearest = box, np.where(self._stepless, rows, np.round(rows))
        self._try(at_steps(self._grid.steps.position, nearest))
        distance = np.where(low < high, np.abs(rows - nearest), -1.0)
        at = np.unravel_index(distance.argmax(), distance.shape)
        if distance[at] < _ON_STEP:
            return []
        below, above = high.copy(), low.copy()
        below[at], above[at] = np.floor(rows[at]), np.ceil(rows[at])
        boxes = [(above, high), (low, below)][:: 1 if nearest[at] < rows[at] else -1]
        if (open_controls := (low < high) & ~self._stepless).sum() > 8:
            # One at a time would take too long to get anywhere: fix the half that lies closest to a step.
            fixed = open_controls & (distance <= np.median(distance[open_controls]))
            boxes.append(
                (np.where(fixed, nearest, low).astype(np.int64), np.where(fixed, nearest, high).astype(np.int64))
            )
        return [(box, relaxed) for box in boxes]

    def _try(self, chosen: FloatArray) -> None:
        if chosen.tobytes() in self._tried:
            return
        self._tried.add(chosen.tobytes())
        position = spread(chosen, self._control, len(self._grid.controls), np.nan)
        grid = with_positions(self._grid, position)
        try:
            answer = solve_method(grid, self._quick)
        except Failure as failure:
            self._iterations += failure.iterations
            return
        self._iterations += answer.iterations
        solution = replace(answer.solution, position=position)
        if self._request.reactive:
            solution = replace(
                solution, shift_rad=grid.branches.shift_rad[:, grid.phase_shifters.branch] + 0 * chosen[:, :1]
            )
        if self._best is None or self._merit(answer) < self._merit(self._best):
            self._best = replace(answer, solution=solution)

    def _merit(self, answer: Answer) -> float:
        softness = self._request.softness
        return float(answer.penalty.sum()) if softness and softness.only else answer.penalised

    def _could_beat_best(self, relaxed: Answer) -> bool:
        return self._best is None or self._merit(relaxed) < self._merit(self._best) - _GAP * abs(
            self._merit(self._best)
        )


Relaxation = Callable[[Box, Request], tuple[Answer, FloatArray]]
"""The optimum without steps, and the rows of `Grid.steps` at which its controls lie."""


def _ac_relaxation(grid: Grid, control: IntArray, request: Request) -> Relaxation:
    model = SteplessAcModel(grid, request.softness, control)
    solver = "native" if request.solver == "auto" else request.solver

    def relax(box: Box, request: Request) -> tuple[Answer, FloatArray]:
        outcome = solve_problem(model.problem_between(*box), solver, request.settings, convex=False)
        return Answer.of(model.answer(outcome.point), solver, outcome), model.rows_at(outcome.point)

    return relax


def _dc_relaxation(grid: Grid, control: IntArray, request: Request) -> Relaxation:
    steps, count = grid.steps, len(grid.controls)

    def relax(box: Box, request: Request) -> tuple[Answer, FloatArray]:
        allowed = allowed_steps(steps.control, control, *box)
        least = reduce_by(np.minimum, np.where(allowed, steps.shift_rad, np.inf), steps.control, count, np.inf)
        most = reduce_by(np.maximum, np.where(allowed, steps.shift_rad, -np.inf), steps.control, count, -np.inf)
        free = PhaseShifters(
            branch=grid.controls.element[control], shift_min_rad=least[:, control], shift_max_rad=most[:, control]
        )
        answer = solve_method(
            replace(grid, phase_shifters=PhaseShifters._concat([free, grid.phase_shifters])),
            replace(request, warm_start=None),
        )
        found = spread(answer.solution.shift_rad[:, : control.size], control, count, 0.0)
        return answer, nearest_rows(steps.shift_rad, steps.control, allowed, found)[:, control]

    return relax
