"""Of the optima that differ only in when water is spilt, the one that spills last and least."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.capacities import as_planned
from gridopf._model.grid import Grid


def with_water_kept(grid: Grid, answer: Answer) -> Answer:
    """The answer with no spill while there is room, wherever that costs nothing. Powers and prices stay as they are."""
    stored = answer.solution.stored
    if not (stored.spill_mw > 0).any() or grid.periods.day.size:
        return answer
    tank = as_planned(grid, answer.solution).reservoirs
    is_free = ~(tank.spill_cost_per_mwh.any(axis=0) | tank.level_cost_per_mwh_h.any(axis=0))
    periods, hours = len(grid.periods), grid.periods.duration_h[:, None]
    kept = np.broadcast_to(tank.retention_per_h**hours, stored.e_mwh.shape)
    spilt_mwh = hours * stored.spill_mw
    spillable_mwh = np.maximum(hours * tank.inflow_mw - spilt_mwh, 0.0)

    # Water that is kept must fit at every later time, or be spilt there in place of new inflow.
    movable = is_free & grid.storage.in_service[tank.unit] & (kept > 0).all(axis=0) & (hours > 0).all()
    room_mwh = np.where(movable, np.maximum(tank.level_band_mwh(periods)[1] - stored.e_mwh, 0.0), 0.0)
    room_mwh[-1, tank.cyclic] = room_mwh[-1, grid.budgets.depletion.element] = 0.0
    for period in range(periods - 1, 0, -1):
        later_mwh = (room_mwh[period] + spillable_mwh[period]) / np.where(movable, kept[period], 1.0)
        room_mwh[period - 1] = np.minimum(room_mwh[period - 1], later_mwh)

    e_mwh, spill_mw, extra_mwh = stored.e_mwh.copy(), stored.spill_mw.copy(), np.zeros(len(tank))
    for period in range(periods):
        at_hand_mwh = kept[period] * extra_mwh + spilt_mwh[period]
        extra_mwh = np.minimum(at_hand_mwh, room_mwh[period])
        e_mwh[period] += extra_mwh
        spill_mw[period, movable] = (at_hand_mwh - extra_mwh)[movable] / hours[period]
    return replace(answer, solution=replace(answer.solution, stored=replace(stored, e_mwh=e_mwh, spill_mw=spill_mw)))
