"""Taps, phase shifters and shunts: a short search for discrete positions, from their continuous relaxation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.security.ac_screen import ActiveContingencies
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray, IntArray, reduce_by, spread
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.penalties import Penalties
from gridopf._model.positions import (
    at_steps,
    parallel_groups,
    rows_of,
    step_range,
    with_positions,
)
from gridopf._model.status import Status
from gridopf._opf.control_relaxation import Box, continuous_solver
from gridopf._opf.failure import Failure
from gridopf._opf.merit import is_diagnosis, merit, premium_by_period
from gridopf._opf.tap_moves import cheapest_path, cost_by_period, steps_moved
from gridopf._opf.task import Solve, Task

_SEARCH_NODES = 20_000  # The nodes of all the search's solves together. More finds better positions, and takes longer.
_LEAST_SOLVES, _MOST_SOLVES = 4, 120  # Bounds on that budget, for very large and very small grids.
_NODES_PER_COPY = 100  # Setting up an outage's copy of the network takes as long as solving for this many.
_GAP = 1e-5  # A smaller relative gain is near the solver's tolerance, and not worth another solve.
_ON_STEP = 1e-3  # A control within this share of a step counts as on it, and is not branched on.
_MANY_CONTROLS = 8  # With more undecided, half are fixed at once: branching on each would exhaust the budget.
_FIRST_STRIDE, _LAST_STRIDE = 1 / 4, 1 / 256  # Of a control's range: the local search goes from coarse to fine.
_SWEEPS = 3  # Over all groups of controls, where moves count. Later ones seldom change anything.
_HARD = 1e3  # The factor on the penalty of a limit that must not give way at all.
_LEAST_STEP_COST = 1e-8  # Of the objective. Above the noise between equal answers, which would else spend the moves.


def choose_positions(grid: Grid, task: Task, inner: Solve) -> Answer:
    """The best answer at real positions that the search finds, or `Failure`."""
    control = task.chosen_controls(grid)
    if task.options.counts_tap_moves or len(grid.regulated_taps):
        _refuse_unsupported(grid, task, control)
    return DiscreteControlSearch(grid, task, control, inner).run() if control.size else inner(grid, task)


def _refuse_unsupported(grid: Grid, task: Task, control: IntArray) -> None:
    options, regulated = task.options, grid.regulated_taps
    if len(regulated) and (options.formulation.relaxed or options.certify or options.solver == "lbfgs"):
        problem = "it has a tap controller, which neither the relaxation nor L-BFGS can model"
        remedy = "Solve plainly in AC, or take the controller out of service"
        raise InputError(issues_where(np.ones(len(regulated), np.bool_), regulated, problem, remedy))
    if options.counts_tap_moves:
        if not control.size:
            raise InputError(
                "tap_cost and max_tap_moves need something to move. Pass controls, or tap controllers in AC."
            )
        problem, remedy = "it is stepless, so its moves cannot be counted", "Leave out tap_cost and max_tap_moves"
        if issues := issues_where(grid.controls.stepless[control], grid.controls.labels[control], problem, remedy):
            raise InputError(issues)


class DiscreteControlSearch:
    """Searches the positions of some `Grid.controls`. Transformers in parallel form a group, and move as its first.

    Arrays of rows or positions are (periods, groups).
    """

    def __init__(self, grid: Grid, task: Task, control: IntArray, inner: Solve) -> None:
        leaders, self._group = np.unique(parallel_groups(grid, control), return_inverse=True)
        self._members, self._relax_members = control, continuous_solver(grid, control, task, inner)
        control = control[leaders]
        self._grid, self._task, self._control, self._inner = grid, task, control, inner
        self._quick = replace(task, retries=False)
        self._continuous = grid.controls.stepless[control]
        first, last = (np.tile(end[control], (len(grid.periods), 1)) for end in step_range(grid))
        self._range: Box = first, last
        self._offset = step_range(grid)[0][self._members] - first[0, self._group]
        """From a group's rows of the steps to each member's own."""
        self._copies = len(task.active.copied) if isinstance(task.active, ActiveContingencies) else 0
        nodes = len(grid.nodes) * len(grid.periods) * (1 + self._copies) + _NODES_PER_COPY * self._copies
        self._budget = int(np.clip(_SEARCH_NODES // nodes, _LEAST_SOLVES, _MOST_SOLVES))
        self._best: Answer | None = None
        self._tried: set[bytes] = set()
        self._iterations = 0

    def run(self) -> Answer:
        """The best answer at real positions that it finds, or `Failure`."""
        try:
            root, rows = self._relax(self._range, self._task)
        except Failure as failure:
            raise replace(failure, provable=failure.proven, changes=None) from None
        self._iterations = root.iterations
        if self._task.options.counts_tap_moves:
            self._schedule(rows, root)
        elif self._copies:  # The continuous relaxation has no AC contingencies, so it is only a place to start.
            self._walk(rows, root)
        else:
            self._branch_and_bound(rows, root)
        if self._best is None:
            stopped = self._task.settings.exhausted(0)
            status = Status.NOT_CONVERGED if stopped else Status.INFEASIBLE
            reason = stopped or "no real positions were found that fit"
            raise Failure(status, reason, root.solver, self._iterations, provable=False)
        premium = premium_by_period(self._best, root, len(self._grid.periods))
        solution = replace(self._best.solution, rounding_cost=premium)
        return replace(self._best, solution=solution, iterations=self._iterations)

    def _relax(self, box: Box, task: Task) -> tuple[Answer, FloatArray]:
        low, high = (end[:, self._group] + self._offset for end in box)
        answer, rows = self._relax_members((low, high), task)
        summed = reduce_by(np.add, rows - self._offset, self._group, self._control.size)
        return answer, summed / np.bincount(self._group)

    def _schedule(self, rows: FloatArray, root: Answer) -> None:
        """For one group after another: hold it at each position, and take the cheapest way through the periods."""
        options, present = self._task.options, self._present_rows()
        step_cost = 0.0 if is_diagnosis(self._task) else float(options.tap_cost or 0.0)
        step_cost = max(step_cost, _LEAST_STEP_COST * abs(merit(root, self._task)), np.finfo(float).tiny)
        chosen, candidates = np.round(rows), []
        for group, (first, last) in enumerate(zip(self._range[0][0], self._range[1][0], strict=True)):
            # Beyond the present position and all that the periods would like, there is little to gain.
            starts = present[self._group == group]
            wanted = np.append(chosen[:, group], starts)
            own = np.arange(max(np.nanmin(wanted) - 1, first), min(np.nanmax(wanted) + 1, last) + 1)
            candidates.append((own, starts - own[0]))
            path = cheapest_path((own - rows[:, [group]]) ** 2, starts - own[0], 0.0, options.max_tap_moves)
            if path is None:
                return
            chosen[:, group] = own[path]
        self._try_present()
        self._try_rows(chosen)
        for _ in range(_SWEEPS if len(candidates) > 1 else 1):
            before = chosen.copy()
            for group, (own, starts) in enumerate(candidates):
                held = np.arange(len(candidates)) == group
                cost = np.column_stack([self._cost_by_period(np.where(held, row, chosen), root) for row in own])
                if (path := cheapest_path(cost, starts, step_cost, options.max_tap_moves)) is not None:
                    chosen[:, group] = own[path]
            self._try_rows(chosen)
            if np.array_equal(before, chosen):
                break

    def _cost_by_period(self, rows: FloatArray, root: Answer) -> FloatArray:
        """With soft limits, so that a position that fails in some periods still has a cost in the others."""
        given, never = self._task.soft_limits, np.full(len(rows), np.inf)
        if self._task.settings.exhausted(0):
            return never
        task = replace(self._quick, soft_limits=given or SoftLimits(penalties=Penalties()), start=None)
        position = self._of_all_controls(at_steps(self._grid.steps.position, rows))
        try:
            answer = self._inner(with_positions(self._grid, position), task)
        except Failure as failure:
            self._iterations += failure.iterations
            return never
        self._iterations += answer.iterations
        if is_diagnosis(self._task):
            return answer.penalty
        return cost_by_period(self._grid, answer, root.solution.lmp) + answer.penalty * (1.0 if given else _HARD)

    def _present_rows(self) -> FloatArray:
        """Where each member is now, in its group's rows of the steps; NaN if that is unknown."""
        least, most = (self._grid.steps.position[end[0, self._group]] for end in self._range)
        position = np.clip(self._grid.controls.present_position[self._members], least, most)
        return np.round(rows_of(self._grid, self._control[self._group], position))

    def _of_all_controls(self, chosen: FloatArray) -> FloatArray:
        return spread(chosen[:, self._group], self._members, len(self._grid.controls), np.nan)

    def _branch_and_bound(self, rows: FloatArray, root: Answer) -> None:
        """Depth first. Each box's continuous optimum is a lower bound for that box, and is rounded and tried."""
        boxes = self._branches(self._range, rows, root)
        for solves in range(_MOST_SOLVES):
            boxes = [(box, bound) for box, bound in boxes if self._beats_best(bound, _GAP)]
            if not boxes or self._is_spent(solves):
                break
            box, _ = boxes.pop()
            try:
                relaxed, rows = self._relax(box, self._quick)
            except Failure as failure:
                self._iterations += failure.iterations
            else:
                self._iterations += relaxed.iterations
                boxes += self._branches(box, rows, relaxed)
        if self._best is None:
            self._try_present()

    def _branches(self, box: Box, rows: FloatArray, relaxed: Answer) -> list[tuple[Box, Answer]]:
        """Try the nearest steps. Returns the smaller boxes to look at, the most promising last."""
        if not self._beats_best(relaxed, _GAP):
            return []
        (low, high), nearest = box, self._rounded(rows)
        self._try_rows(nearest)
        distance = np.where(low < high, np.abs(rows - nearest), -1.0)
        at = np.unravel_index(distance.argmax(), distance.shape)
        if distance[at] < _ON_STEP:
            return []
        below, above = high.copy(), low.copy()
        below[at], above[at] = np.floor(rows[at]), np.ceil(rows[at])
        boxes = [(above, high), (low, below)][:: 1 if nearest[at] < rows[at] else -1]
        if (undecided := (low < high) & ~self._continuous).sum() > _MANY_CONTROLS:
            # One at a time would take too long to get anywhere: fix the half that lies closest to a step.
            fixed, step = undecided & (distance <= np.median(distance[undecided])), nearest.astype(np.int64)
            boxes.append((np.where(fixed, step, low), np.where(fixed, step, high)))
        return [(box, relaxed) for box in boxes]

    def _walk(self, rows: FloatArray, root: Answer) -> None:
        """From the best start, move one control at a time, in ever shorter strides, for as long as that pays."""
        self._try_rows(self._rounded(rows))
        self._try_present()
        if self._best is None and self._task.soft_limits is None:
            with suppress(Failure):
                nearest = choose_positions(self._grid, self._task.feasibility_problem("limits"), self._inner)
                self._iterations += nearest.iterations
                self._try(nearest.solution.position[:, self._control])
        (first, last), share = self._range, _FIRST_STRIDE
        while self._best is not None and share >= _LAST_STRIDE:
            before, stride = self._best, np.maximum(share * (last - first), ~self._continuous)
            for at, sign in product(np.ndindex(first.shape), (1, -1)):
                if self._is_spent(len(self._tried)) or not self._beats_best(root, _GAP):
                    return
                rows = rows_of(self._grid, self._control, self._best.solution.position[:, self._control])
                rows[at] += sign * stride[at]
                self._try_rows(np.clip(self._rounded(rows), first, last))
            if self._best is before:
                share /= 2

    def _rounded(self, rows: FloatArray) -> FloatArray:
        return np.where(self._continuous, rows, np.round(rows))

    def _try_present(self) -> None:
        least, most = (self._grid.steps.position[end] for end in self._range)
        self._try(np.clip(self._grid.controls.present_position[self._control], least, most))

    def _try_rows(self, rows: FloatArray) -> None:
        self._try(at_steps(self._grid.steps.position, rows))

    def _try(self, chosen: FloatArray) -> None:
        if (key := chosen.astype(np.float32).tobytes()) in self._tried:
            return
        self._tried.add(key)
        position, options, tap_cost = self._of_all_controls(chosen), self._task.options, None
        if options.counts_tap_moves:
            moves = steps_moved(rows_of(self._grid, self._control, chosen)[:, self._group], self._present_rows())
            if np.isnan(chosen).any() or (
                options.max_tap_moves is not None and (moves.sum(axis=0) > options.max_tap_moves).any()
            ):
                return
            tap_cost = (options.tap_cost or 0.0) * moves.sum(axis=1, keepdims=True)
        grid = with_positions(self._grid, position)
        try:
            # A regulator's set point leaves so little room that a direct run often misses it.
            is_tight = len(grid.regulated_taps) and self._continuous.any()
            answer = self._inner(grid, self._task if is_tight else self._quick)
        except Failure as failure:
            self._iterations += failure.iterations
            return
        self._iterations += answer.iterations
        if tap_cost is not None:
            objective = answer.solution.objective + float(tap_cost.sum())
            answer = replace(answer, solution=replace(answer.solution, objective=objective, tap_cost=tap_cost))
        if self._beats_best(answer, _GAP / 10):
            self._best = replace(answer, solution=replace(answer.solution, position=position))

    def _is_spent(self, solves: int) -> bool:
        return (self._best is not None and solves >= self._budget) or bool(self._task.settings.exhausted(0))

    def _beats_best(self, answer: Answer, by_share: float) -> bool:
        if self._best is None:
            return True
        best = merit(self._best, self._task)
        return merit(answer, self._task) < best - by_share * abs(best)
