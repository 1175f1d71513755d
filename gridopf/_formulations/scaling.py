"""The units in which solvers work, chosen from the data so that a typical power and a typical price are near 1."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.model import Devices, Dispatch
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.solution import Solution
from gridopf._solvers.program import Program

_ROUNDING = 1e-9


class ScaledProgram:
    """The devices' program without its fixed variables and empty rows, in solver units, with a first guess at u."""

    def __init__(self, devices: Devices, *, in_mw: bool = False) -> None:
        """Integer variables cannot be scaled, so a program that has them stays `in_mw`."""
        self.devices = devices
        full, balance_rows = devices.program, devices.balance_rows
        # The P that each variable feeds into the grid, all nodes together.
        is_p_row = np.zeros(full.rhs.size)
        is_p_row[:balance_rows:2] = 1.0
        feed = full.transposed @ is_p_row
        typical_mw = _typical_power(full, feed, devices.periods)
        self.base_mva = 1.0 if in_mw else typical_mw
        self.free = np.abs(full.upper - full.lower) > _ROUNDING * typical_mw
        reduced, feed = full.restricted(self.free), feed[self.free]
        self.rows = (np.bincount(reduced.matrix.indices, minlength=full.rhs.size) > 0) | (
            np.abs(reduced.rhs) > _ROUNDING * typical_mw
        )
        self.rows[:balance_rows] = True
        reduced = reduced.with_rows(self.rows)

        demand_mw = reduced.rhs[:balance_rows:2].reshape(devices.periods, -1).sum(axis=1)
        guess, room = _proportional_dispatch(reduced, feed, devices.period[self.free], demand_mw, typical_mw)
        self.price = _typical_price(reduced.gradient(guess), room)
        self.cost_unit = self.base_mva * self.price
        self.program = reduced.scaled(self.base_mva, self.price)
        self.guess = guess / self.base_mva

    def dispatch(self, u: FloatArray, y: FloatArray) -> Dispatch:
        """A solver's variables and multipliers, which may go on with the network's, in the user's units."""
        full = self.devices.program
        values, row_duals = full.lower.copy(), np.zeros(full.rhs.size)
        values[self.free] = np.clip(u[: self.guess.size] * self.base_mva, full.lower[self.free], full.upper[self.free])
        row_duals[self.rows] = y[: self.program.rhs.size] * self.price
        return Dispatch(values, row_duals, full.gradient(values) - full.transposed @ row_duals)

    def start_from(self, solution: Solution) -> tuple[FloatArray, FloatArray]:
        """u and y at an earlier solution."""
        values, row_duals = self.devices.dispatch(solution)
        u = values[self.free] / self.base_mva
        return np.where(np.isnan(u), self.guess, u), row_duals[self.rows] / self.price


def _typical_power(program: Program, feed: FloatArray, periods: int) -> float:
    """The mean size of the injections. A limit far above all fixed ones is a stand-in for none."""
    size = np.abs(np.stack([program.lower, program.upper]) * np.where(feed == 0, np.nan, feed))
    size = np.where(np.isfinite(size), size, 0.0).max(axis=0)
    used, fixed = size > 0, program.lower == program.upper
    if not used.any():
        return 1.0
    cap = size[fixed].sum() / periods or np.sort(size[used])[(used.sum() - 1) // 2]
    return float(np.minimum(size[used], cap).mean())


def _proportional_dispatch(
    program: Program, feed: FloatArray, period: IntArray, demand_mw: FloatArray, base_mva: float
) -> tuple[FloatArray, FloatArray]:
    """Each period's units at one share of their range, so that demand is met; the rest near zero. Also those ranges."""
    reach = max(float(np.abs(demand_mw).max()), base_mva)
    rest = np.clip(0.0, program.lower, program.upper)
    lower, upper = np.maximum(program.lower, rest - reach), np.minimum(program.upper, rest + reach)
    width = upper - lower
    room = np.abs(feed) * width
    least_mw = np.bincount(period, feed * np.where(feed > 0, lower, upper), demand_mw.size)
    room_mw = np.bincount(period, room, demand_mw.size)
    share = np.clip((1.02 * demand_mw - least_mw) / np.maximum(room_mw, 1e-100), 0.05, 0.95)[period]
    inset = np.minimum(0.1 * width, base_mva)
    dispatch = np.where(feed > 0, lower + share * width, upper - share * width)
    return np.where(feed == 0, np.clip(0.0, lower + inset, upper - inset), dispatch), room


def _typical_price(marginal_cost: FloatArray, room: FloatArray) -> float:
    size = np.abs(marginal_cost)
    return float(size @ room / room.sum() if size @ room > 0 else size.max(initial=0.0)) or 1.0
