"""The units in which solvers work, chosen from the data so that a typical power and a typical price are near 1."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._solvers.program import Program

_FIXED_WIDTH = 1e-9


class ScaledProgram:
    """A program without its fixed variables, in solver units, with a first guess at the dispatch."""

    def __init__(self, full: Program, balance_rows: int) -> None:
        self.full = full
        # The P that each variable feeds into the grid, all nodes together.
        is_p_row = np.zeros(full.rhs.size)
        is_p_row[:balance_rows:2] = 1.0
        feed = full.transposed @ is_p_row
        self.base_mva = _typical_power(full, feed)
        self.free = full.upper - full.lower > _FIXED_WIDTH * self.base_mva
        reduced, feed = full.restricted(self.free), feed[self.free]
        guess, room = _proportional_dispatch(reduced, feed, float(reduced.rhs[:balance_rows:2].sum()), self.base_mva)
        self.price = _typical_price(reduced.gradient(guess), room)
        self.cost_unit = self.base_mva * self.price
        self.program = reduced.scaled(self.base_mva, self.price)
        self.guess = guess / self.base_mva

    def values(self, u: FloatArray) -> FloatArray:
        """All variables in MW, from a solver's. Rounding never takes one outside its bounds."""
        values = self.full.lower.copy()
        values[self.free] = np.clip(u * self.base_mva, self.full.lower[self.free], self.full.upper[self.free])
        return values

    def bound_duals(self, dual: FloatArray) -> FloatArray:
        """The multipliers of all variables' bounds, in currency per MW; zero for fixed variables."""
        duals = np.zeros(self.free.size)
        duals[self.free] = dual * self.price
        return duals


def _typical_power(program: Program, feed: FloatArray) -> float:
    """The mean size of the injections. A limit far above all fixed ones is a stand-in for none."""
    size = np.abs(np.stack([program.lower, program.upper]) * np.where(feed == 0, np.nan, feed))
    size = np.where(np.isfinite(size), size, 0.0).max(axis=0)
    used, fixed = size > 0, program.lower == program.upper
    if not used.any():
        return 1.0
    cap = size[fixed].sum() or np.sort(size[used])[(used.sum() - 1) // 2]
    return float(np.minimum(size[used], cap).mean())


def _proportional_dispatch(
    program: Program, feed: FloatArray, demand_mw: float, base_mva: float
) -> tuple[FloatArray, FloatArray]:
    """Every unit at one share of its range, so that demand is met; the rest near zero. Also returns those ranges."""
    reach = max(abs(demand_mw), base_mva)
    rest = np.clip(0.0, program.lower, program.upper)
    lower, upper = np.maximum(program.lower, rest - reach), np.minimum(program.upper, rest + reach)
    width = upper - lower
    room = np.abs(feed) * width
    least_mw = feed @ np.where(feed > 0, lower, upper)
    share = np.clip((1.02 * demand_mw - least_mw) / room.sum(), 0.05, 0.95) if room.any() else 0.5
    inset = np.minimum(0.1 * width, base_mva)
    dispatch = np.where(feed > 0, lower + share * width, upper - share * width)
    return np.where(feed == 0, np.clip(0.0, lower + inset, upper - inset), dispatch), room


def _typical_price(marginal_cost: FloatArray, room: FloatArray) -> float:
    size = np.abs(marginal_cost)
    return float(size @ room / room.sum() if size @ room > 0 else size.max(initial=0.0)) or 1.0
