"""The hint for a controllable load that is not served because serving it is worth nothing."""

from __future__ import annotations

import numpy as np

from gridopf._model.errors import issues_where
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution

IDLE = "it is controllable and has no cost, so serving it is worth nothing, and it drops to zero"
_IDLE_SHARE = 1e-4  # Of its largest power. An interior point ends near zero, never exactly on it.


def idle_loads(grid: Grid, solution: Solution) -> list[str]:
    """A note on the loads that could draw power, have no cost, and draw none in any period."""
    loads = grid.loads
    if not (free := (loads.p_min_mw < loads.p_max_mw) & (loads.p_max_mw > 0)).any():
        return []
    costs, p_mw = loads.p_cost, solution.loads.p_mw
    priced = costs.polynomial[1:].any(axis=(0, 1)) | np.isin(np.arange(len(loads)), costs.kink_element)
    priced &= not grid.cost_assumptions
    size_mw = np.where(np.isfinite(loads.p_max_mw), loads.p_max_mw, np.abs(p_mw).max(initial=1.0)).max(axis=0)
    idle = loads.in_service & free.any(axis=0) & ~priced & (p_mw <= _IDLE_SHARE * size_mw).all(axis=0)
    remedy = "Give it a negative cost for what an MWh is worth, or a lower limit, or make it not controllable"
    return list(map(str, issues_where(idle & (loads.sign < 0), loads.labels, IDLE, remedy)))
