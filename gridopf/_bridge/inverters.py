"""The columns for inverter limits and redispatch prices, which mean the same on both hosts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, Series
from gridopf._model.linear_terms import REDISPATCH_COLUMNS, Targets

INVERTER_COLUMNS = ("max_s_mva", "min_power_factor", "fixed_power_factor")

Refuse = Callable[[BoolArray, str, str], None]


def checked_rating(max_s_mva: FloatArray, live: BoolArray, refuse: Refuse) -> FloatArray:
    """`max_s_mva`, infinite for none."""
    refuse(live & (max_s_mva < 0), "max_s_mva is negative", "Correct it, or leave it empty")
    return np.where(max_s_mva >= 0, max_s_mva, np.inf)


def checked_power_factor(least: FloatArray, live: BoolArray, refuse: Refuse) -> FloatArray:
    """`min_power_factor`, zero for none."""
    faulty = (least < 0) | (least > 1)
    refuse(live & faulty, "min_power_factor is not between 0 and 1", "Correct it, or leave it empty")
    return np.where(faulty, 0.0, np.nan_to_num(least))


def fixed_ratio(p_mw: Series, q_mvar: Series, fixed: BoolArray, is_set: BoolArray, refuse: Refuse) -> Series:
    """Q / P of the set points where the power factor is `fixed`, else NaN. A unit that `is_set` needs none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(q_mvar == 0, 0.0, q_mvar / p_mw)
    problem = "fixed_power_factor is on, but its set points give no ratio of Q to P"
    refuse(fixed & ~is_set & ~np.isfinite(ratio), problem, "Give set points for both, with a P other than zero")
    return np.where(fixed, np.where(np.isfinite(ratio), ratio, 0.0), np.nan)


def redispatch_prices(
    table: str, first: int, prices: list[FloatArray], live: BoolArray, refuse: Refuse
) -> list[Targets]:
    """The prices up and down of consecutive rows of a table of `Grid`."""
    (up, down), both = prices, " and ".join(REDISPATCH_COLUMNS)
    is_whole = np.isfinite(up) & np.isfinite(down)
    refuse(live & ~is_whole & ~(np.isnan(up) & np.isnan(down)), f"one of {both} is missing or not finite", "Give both")
    up, down = (np.where(is_whole, price, np.nan) for price in prices)
    refuse(live & (up + down < 0), f"the sum of {both} is negative", "A move up and back must not earn money")
    return [
        Targets.of(kind, table, price[None], first)
        for kind, price in (("redispatch_up", up), ("redispatch_down", down))
    ]
