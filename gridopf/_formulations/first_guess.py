"""A first dispatch on a copper plate, and from it a typical power and a typical price."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.model import Devices
from gridopf._model.arrays import BoolArray, FloatArray
from gridopf._solvers.program import Program

ROUNDING = 1e-9  # Of a typical power. A narrower range is a fixed value, which would leave the solver no interior.
_RESERVE_PRICE = 100.0  # In clearing prices. Congestion seldom calls for a unit that is dearer still.
_RESERVE_ROOM = 10.0  # In peak demands. Real systems have two or three times their demand to offer.
_MOST_POWER_PER_LOAD = 30.0  # In mean loads. The mean injection of a real grid stays below this.
_OFF_REST = 1e-3  # Of a typical power. An interior-point method cannot start on a bound.


class FirstGuess:
    """`u` has each period's units at one share of their range, so that demand is met, and other variables near zero."""

    def __init__(
        self,
        program: Program,
        feed: FloatArray,
        devices: Devices,
        least_power_mw: float,
        reserves: BoolArray | None = None,
    ) -> None:
        """`feed` is the power that each variable feeds in. Any `reserves` are taken to be idle."""
        self._program, self._feed, self._devices = program, feed, devices
        lower, upper = program.lower, program.upper
        if reserves is not None:
            rest = np.where(program.cost[0] > 0, lower, upper)
            lower, upper = np.where(reserves, rest, lower), np.where(reserves, rest, upper)
        self.typical_mw = max(_typical_power(lower, upper, feed, devices.periods), least_power_mw)
        self.free = np.abs(program.upper - program.lower) > ROUNDING * self.typical_mw
        self.u = self._proportional_dispatch(lower, np.where(self.free, upper, lower))
        if reserves is not None:
            self.u += (
                reserves
                * np.sign(program.cost[0])
                * _OFF_REST
                * np.minimum(program.upper - program.lower, self.typical_mw)
            )
        self.slope = program.gradient(self.u)
        size, room = np.abs(self.slope[self.free]), self._room_mw[self.free]
        idle = np.zeros(feed.size, bool) if reserves is None else reserves.copy()
        idle[devices.capacities.variables] = True
        counted = size[~idle[self.free]]
        self.price = float(size @ room / room.sum() if size @ room > 0 else counted.max(initial=0.0)) or 1.0

    def reserves(self) -> BoolArray:
        """The units that have distorted this guess though they will hardly run, such as those for load shedding."""
        program, hours = self._program, float(self._devices.weight_h.max())
        oversized = self._room_mw.sum() > _RESERVE_ROOM * self._reach_mw * self._devices.periods
        if not (oversized or self.price > _RESERVE_PRICE * hours):
            return np.zeros(self.u.size, bool)
        # A clearing price near zero, as in a windy hour, does not make a reserve of every thermal unit.
        clearing, size = max(self._clearing_price(), hours), np.abs(program.cost[0])
        dear = (size > _RESERVE_PRICE * clearing) & (self.price > _RESERVE_PRICE * clearing)
        # Real units are a small part of the demand.
        large = oversized & (size > clearing) & (self._room_mw > self._reach_mw / _RESERVE_ROOM)
        reserves: BoolArray = (dear | large) & np.isfinite(np.where(program.cost[0] > 0, program.lower, program.upper))
        reserves[self._devices.capacities.variables] = False
        return reserves & self.free

    def _proportional_dispatch(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        feed, devices, period = self._feed, self._devices, self._devices.period
        fixed = lower == upper
        demand_mw = self._program.rhs[: devices.balance_rows : 2].reshape(devices.periods, -1).sum(axis=1)
        demand_mw -= np.bincount(period, feed * np.where(fixed, lower, 0.0), devices.periods)
        reach = self._reach_mw = max(float(np.abs(demand_mw).max()), self.typical_mw)
        rest = np.clip(0.0, lower, upper)
        lower, upper = np.maximum(lower, rest - reach), np.minimum(upper, rest + reach)
        width = upper - lower
        self._room_mw = np.abs(feed) * width
        least_mw = np.bincount(period, feed * np.where(feed > 0, lower, upper) * ~fixed, devices.periods)
        room_mw = np.maximum(np.bincount(period, self._room_mw, devices.periods), 1e-100)
        self._needed_mw = demand_mw - least_mw
        share = np.clip((1.02 * demand_mw - least_mw) / room_mw, np.minimum(0.05, reach / room_mw), 0.95)[period]
        inset = np.minimum(0.1 * width, self.typical_mw)
        dispatch = np.where(feed > 0, lower + share * width, upper - share * width)
        return np.asarray(np.where(feed == 0, np.clip(0.0, lower + inset, upper - inset), dispatch))

    def _clearing_price(self) -> float:
        """The highest of any period, by the merit order."""
        unit = np.flatnonzero(self._room_mw > 0)
        unit = unit[np.lexsort((self.slope[unit] / self._feed[unit], self._devices.period[unit]))]
        period, room_mw = self._devices.period[unit], self._room_mw[unit]
        cheaper_mw = np.cumsum(room_mw) - room_mw
        left_mw = self._needed_mw[period] - (cheaper_mw - cheaper_mw[np.searchsorted(period, period)])
        return float(np.abs(self.slope[unit[(left_mw > 0) & (left_mw <= room_mw)]]).max(initial=0.0))


def _typical_power(lower: FloatArray, upper: FloatArray, feed: FloatArray, periods: int) -> float:
    """The mean size of the injections. A limit far above all fixed ones is a stand-in for none."""
    size = np.abs(np.stack([lower, upper]) * np.where(feed == 0, np.nan, feed))
    size = np.where(np.isfinite(size), size, 0.0).max(axis=0)
    used, fixed = size > 0, lower == upper
    if not used.any():
        return 1.0
    cap = size[fixed].sum() / periods or np.sort(size[used])[(used.sum() - 1) // 2]
    mean = float(np.minimum(size[used], cap).mean())
    loads = size[used & fixed] if (used & fixed).any() else size[used & (feed < 0)]
    return min(mean, _MOST_POWER_PER_LOAD * float(loads.mean())) if loads.size else mean
