"""A grid with its taps and shunts at other positions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid

_BRANCH_COLUMNS = ("ratio", "shift_rad", "dc_reactance_pu", "z_from_pu", "z_to_pu", "y_from_pu", "y_to_pu")
_SHUNT_COLUMNS = ("p_mw", "q_mvar")


def step_range(grid: Grid) -> tuple[IntArray, IntArray]:
    """Each control's first and last row of `Grid.steps`."""
    controls = np.arange(len(grid.controls))
    return np.searchsorted(grid.steps.control, controls), np.searchsorted(grid.steps.control, controls, "right") - 1


def at_steps(column: np.ndarray, row: FloatArray) -> np.ndarray:
    """A column of `Grid.steps` at rows that may lie between two."""
    return np.interp(row, np.arange(column.size), column)


def with_positions(grid: Grid, position: FloatArray) -> Grid:
    """The grid at positions of shape (periods, controls). NaN leaves a control where it is.

    A branch's column gains a leading axis of periods if it now changes over time.
    """
    chosen = np.flatnonzero(~np.isnan(position).all(axis=0))
    if chosen.size == 0:
        return grid
    position = position[:1] if (position[:, chosen] == position[0, chosen]).all() else position
    # Shifted apart, the positions of all controls form one rising sequence.
    steps, stride = grid.steps, np.ptp(grid.steps.position) + 1
    row = np.interp(
        position[:, chosen] + stride * chosen, steps.position + stride * steps.control, np.arange(len(steps))
    )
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
        branches=changed(grid.branches, _BRANCH_COLUMNS, ~is_shunt),
        shunts=changed(grid.shunts, _SHUNT_COLUMNS, is_shunt),
    )
