"""A grid with its taps and shunts at other positions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, IntArray, reduce_by, spread
from gridopf._model.grid import Grid, PhaseShifters

BRANCH_COLUMNS = ("ratio", "shift_rad", "dc_reactance_pu", "z_from_pu", "z_to_pu", "y_from_pu", "y_to_pu")
_SHUNT_COLUMNS = ("p_mw", "q_mvar")
_ALIKE_SHARE = 0.25  # Of a step. Transformers that differ more may well share their load better at unequal positions.


def step_range(grid: Grid) -> tuple[IntArray, IntArray]:
    """Each control's first and last row of `Grid.steps`."""
    controls = np.arange(len(grid.controls))
    return np.searchsorted(grid.steps.control, controls), np.searchsorted(grid.steps.control, controls, "right") - 1


def at_steps(column: np.ndarray, row: FloatArray) -> np.ndarray:
    """A column of `Grid.steps` at rows that may lie between two."""
    return np.asarray(np.interp(row, np.arange(column.size), column))


def rows_of(grid: Grid, control: IntArray, position: FloatArray) -> FloatArray:
    """Some controls' positions as fractional rows of `Grid.steps`."""
    # Shifted apart, the positions of all controls form one rising sequence.
    steps, stride = grid.steps, np.ptp(grid.steps.position) + 1
    return np.interp(position + stride * control, steps.position + stride * steps.control, np.arange(len(steps)))


def parallel_groups(grid: Grid, control: IntArray) -> IntArray:
    """For each of some controls, the place among them of the first one that it moves together with.

    Those are transformers between the same nodes, with the same positions, at which their ratios and shifts are alike.
    """
    controls, branches, steps = grid.controls, grid.branches, grid.steps
    first, last = step_range(grid)
    leader, seen = np.arange(control.size), dict[object, list[tuple[int, np.ndarray]]]()
    movable = np.flatnonzero(controls.kind[control] != "shunts")
    if movable.size < 2:
        return leader
    branch = controls.element[control[movable]]
    ends = np.sort([branches.from_node[branch], branches.to_node[branch]], axis=0)
    # The star points of three-winding transformers differ, so each goes by the nodes around it.
    is_star = grid.nodes.labels.table[ends] == controls.labels.table[control[movable]]
    seen_stars: dict[frozenset[int], int] = {}
    for star in np.unique(ends[is_star]).tolist():
        around = np.append(branches.from_node[branches.to_node == star], branches.to_node[branches.from_node == star])
        ends[ends == star] = seen_stars.setdefault(frozenset(around.tolist()), star)
    _, pair, count = np.unique(ends, axis=1, return_inverse=True, return_counts=True)
    for place in np.flatnonzero(count[pair.ravel()] > 1).tolist():
        own = control[movable[place]]
        rows = slice(first[own], last[own] + 1)
        tap = np.log(steps.ratio[rows]) + 1j * steps.shift_rad[rows]
        tap = (
            tap
            if branches.from_node[branch[place]] <= branches.to_node[branch[place]] or is_star[:, place].any()
            else -tap
        )
        key = int(pair.ravel()[place]), bool(controls.stepless[own]), steps.position[rows].tobytes()
        near, alike = _ALIKE_SHARE * np.abs(np.diff(tap)).min(initial=np.inf), seen.setdefault(key, [])
        if twins := [other for other, theirs in alike if np.abs(tap - theirs).max() < near]:
            leader[movable[place]] = twins[0]
        else:
            alike.append((movable[place], tap))
    return leader


def with_positions(grid: Grid, position: FloatArray) -> Grid:
    """The grid at positions of shape (periods, controls). NaN leaves a control where it is.

    A branch's column gains a leading axis of periods if it now changes over time.
    """
    chosen = np.flatnonzero(~np.isnan(position).all(axis=0))
    if chosen.size == 0:
        return grid
    position = position[:1] if (position[:, chosen] == position[0, chosen]).all() else position
    steps, row = grid.steps, rows_of(grid, chosen, position[:, chosen])
    element, is_shunt = grid.controls.element[chosen], grid.controls.kind[chosen] == "shunts"

    def changed(table: Any, names: tuple[str, ...], here: np.ndarray) -> Any:
        columns = {}
        for name in names if here.any() else ():
            old = getattr(table, name)
            new = old * np.ones((len(row), 1))
            new[:, element[here]] = at_steps(getattr(steps, name), row[:, here])
            columns[name] = new[0] if old.ndim == 1 and (new == new[0]).all() else new
        return replace(table, **columns)

    return replace(
        grid,
        branches=changed(grid.branches, BRANCH_COLUMNS, ~is_shunt),
        shunts=changed(grid.shunts, _SHUNT_COLUMNS, is_shunt),
    )


def allowed_steps(control_of_step: IntArray, control: IntArray, low: IntArray, high: IntArray) -> BoolArray:
    """By period, the rows of the steps that lie between `low` and `high`, which have a column for each of `control`."""
    count, row = int(control_of_step.max()) + 1, np.arange(control_of_step.size)
    lowest, highest = (spread(end.astype(float), control, count, np.nan)[:, control_of_step] for end in (low, high))
    allowed: BoolArray = (lowest <= row) & (row <= highest)
    return allowed


def nearest_rows(values: np.ndarray, control_of_step: IntArray, allowed: BoolArray, found: np.ndarray) -> FloatArray:
    """By period and control, the fractional row of the allowed steps whose interpolated value is nearest `found`."""
    goes_on = allowed & np.roll(allowed, -1, axis=1) & (np.diff(control_of_step, append=-1) == 0)
    onward, offset = np.where(goes_on, np.roll(values, -1) - values, 0.0), found[:, control_of_step] - values
    share = np.clip((offset * onward.conj()).real / np.maximum(np.abs(onward) ** 2, 1e-300), 0.0, 1.0)
    distance, count = np.where(allowed, np.abs(offset - share * onward), np.inf), found.shape[1]
    is_nearest = distance == reduce_by(np.minimum, distance, control_of_step, count, np.inf)[:, control_of_step]
    return reduce_by(np.maximum, np.where(is_nearest, np.arange(values.size) + share, 0.0), control_of_step, count)


def is_free_shift(grid: Grid) -> BoolArray:
    """Which controls belong to a branch whose phase shift the host itself declares free."""
    return np.asarray((grid.controls.kind != "shunts") & np.isin(grid.controls.element, grid.phase_shifters.branch))


def with_continuous_shifts(grid: Grid, kinds: tuple[str, ...]) -> Grid:
    """For a commitment plan in DC: if `kinds` has phase shifters, they move freely over their whole range."""
    control = np.flatnonzero((grid.controls.kind == "phase_shifters") & ~is_free_shift(grid))
    if "phase_shifters" not in kinds or control.size == 0:
        return grid
    return with_free_shifts(grid, control, np.ones((1, len(grid.steps)), bool))


def with_free_shifts(grid: Grid, control: IntArray, allowed: BoolArray) -> Grid:
    """For DC: these controls' shifts are free across the steps that are `allowed`, by period. They come first."""
    steps, count = grid.steps, len(grid.controls)
    least = reduce_by(np.minimum, np.where(allowed, steps.shift_rad, np.inf), steps.control, count, np.inf)
    most = reduce_by(np.maximum, np.where(allowed, steps.shift_rad, -np.inf), steps.control, count, -np.inf)
    free = PhaseShifters(
        branch=grid.controls.element[control], shift_min_rad=least[:, control], shift_max_rad=most[:, control]
    )
    return replace(grid, phase_shifters=PhaseShifters._concat([free, grid.phase_shifters]))
