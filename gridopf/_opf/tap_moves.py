"""The positions of one group of controls over time, where each step moved has a cost or counts against a limit."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.arrays import FloatArray, IntArray, at
from gridopf._model.grid import Grid
from gridopf._model.solution import hourly_costs


def steps_moved(rows: FloatArray, present: FloatArray) -> FloatArray:
    """By period and control. From an unknown present position, the first move is free."""
    moved: FloatArray = np.nan_to_num(np.abs(np.diff(np.round(rows), axis=0, prepend=present[None])))
    return moved


def cheapest_path(cost: FloatArray, present: FloatArray, step_cost: float, most_moves: int | None) -> IntArray | None:
    """A column of `cost` for each period, by dynamic programming; None if every path costs infinitely much.

    Neighbouring columns are one step apart. The controls of the group start in the columns `present`.
    """
    periods, count = cost.shape
    place = np.arange(count)
    apart, from_present = np.abs(place[:, None] - place), np.nan_to_num(np.abs(place[:, None] - present))
    counts = most_moves is not None and most_moves < periods * count
    spent = np.arange((most_moves or 0) + 1 if counts else 1)
    # `least` is the cost so far, by place and by the moves that it may have taken.
    first = cost[0] + step_cost * from_present.sum(axis=1)
    least = np.where(counts * from_present.max(axis=1)[:, None] <= spent, first[:, None], np.inf)
    before = spent - counts * apart[:, :, None]
    moving = np.where(before >= 0, step_cost * present.size * apart[:, :, None], np.inf)
    came_from = np.empty((periods, count, spent.size), np.int16)
    for period in range(1, periods):
        ways = least[place[None, :, None], np.maximum(before, 0)] + moving
        came_from[period], least = ways.argmin(axis=1), ways.min(axis=1) + cost[period, :, None]
    path, left = np.full(periods, least[:, -1].argmin()), int(spent[-1])
    if not np.isfinite(least[path[-1], left]):
        return None
    for period in range(periods - 1, 0, -1):
        path[period - 1] = came_from[period, path[period], left]
        left -= counts * int(apart[path[period], path[period - 1]])
    return path


def cost_by_period(grid: Grid, answer: Answer, lmp: FloatArray) -> FloatArray:
    """An answer's objective, shared out so that the periods of different answers can be compared.

    Storage moves cost between periods, which is undone at the prices `lmp`. The rest is shared equally.
    """
    solution, storage = answer.solution, grid.storage
    hourly = np.sum([cost.sum(axis=1) for cost in hourly_costs(grid, solution).values()], axis=0)
    hourly += np.nansum(at(lmp, storage.node) * storage.sign * solution.storage.p_mw, axis=1)
    own = hourly * grid.periods.cost_weight_h
    shared: FloatArray = own + (solution.objective - own.sum()) / own.size
    return shared
