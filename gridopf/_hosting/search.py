"""The most power that new units at some buses can have.

AC has optima that no growing power would ever reach: beyond a stretch of overvoltage, or on the low-voltage branch of
the power flow. So an optimum counts only if its voltages are near those of a point that was reached already, starting
with the grid as it is. Otherwise the power is raised in steps.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridopf._api import solve
from gridopf._hosting.blame import stopping_limit
from gridopf._hosting.freedom import endless_nodes, has_choices
from gridopf._hosting.padding import fitted, with_ballast
from gridopf._hosting.units import Band, one_way_storage, with_new_units, with_reward
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.errors import InputWarning, NotSolved, ResultWarning
from gridopf._model.grid import Grid
from gridopf._model.result import Result
from gridopf._model.status import Status
from gridopf._model.windows import has_ties

_WASTE_PRICE = 1.1  # Above 1, so that it never pays to make room for generation by raising the losses.
_TIE_BREAK_PRICE = 0.01  # New load has no use for losses anyway. This settles the units that do not affect it.
_STEP_PU, _STEP_WITH_CHOICES_PU = 0.2, 0.6
_STRAINED_PU = 0.3
_COLLAPSE_SHARE = 0.995  # A power flow does not converge at the very point of collapse.
_REACHED = 1 - 1e-4
_NOISE_SHARE = 1e-6
_EASED_SHARE = 0.999
_LEAST_STEP = 1e-3
_MOST_SOLVES, _MOST_FAILURES = 60, 6
_FIRST_STEP_MW, _ENDLESS_MW = 1e-3, 1e7
_BALLAST_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Finding:
    """The power of each new unit, and what stops it."""

    status: str
    power_mw: FloatArray
    limit: Mapping[str, Any] = field(default_factory=dict)
    result: Result | None = None
    reason: str = ""


class Search:
    """One grid and one kind of new unit. Raises `NotSolved` if the grid has no answer as it is."""

    def __init__(self, grid: Grid, sign: float, q_per_p: float, method: str, keywords: Mapping[str, Any]) -> None:
        self.grid, self._sign, self._q_per_p = grid, sign, q_per_p
        self._method, self._keywords = method, {**keywords, "progress": False}
        self._choices = has_choices(grid) or bool(keywords.get("controls"))
        lossy = method == "ac" or keywords.get("losses") or len(grid.links)
        self._loss_price = (_WASTE_PRICE if sign > 0 else _TIE_BREAK_PRICE) if self._choices and lossy else 0.0
        self._step_pu = _STEP_WITH_CHOICES_PU if self._choices else _STEP_PU
        self.endless = endless_nodes(grid, sign, q_per_p)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            self.base = solve(with_reward(grid, 0, self._loss_price), method, **self._keywords)
        powers = self.base._solution.gens.p_mw, self.base._solution.loads.p_mw
        self._mean_mw = float(np.abs(np.hstack(powers)).sum() / max(sum(each.size for each in powers), 1))

    def at(self, bus: IntArray) -> Finding:
        """The most for these rows of `Grid.buses` together. They are on different nodes."""
        try:
            if self.endless[self.grid.buses.node[bus]].any() or (best := self._climb(bus)) is None:
                return Finding("unbounded", np.full(bus.size, np.inf))
            return self._finding(bus, best)
        except NotSolved as error:
            return Finding("not_converged", np.full(bus.size, np.nan), reason=str(error))

    def share(self, bus: IntArray, joint: Finding, at: int) -> Finding:
        """One bus's part of a joint finding, with the limit that more power at that bus runs into."""
        part = replace(joint, power_mw=joint.power_mw[[at]])
        if joint.status != "limited" or joint.result is None or bus.size == 1:
            return part
        # The others are held a little under their figures, which leaves the solver some room.
        is_free, held_mw = np.arange(bus.size) == at, _EASED_SHARE * joint.power_mw
        band_mw = np.where(is_free, 0.0, held_mw), np.where(is_free, np.inf, held_mw)
        try:
            limit = self._limit(bus[[at]], self._maximise(bus, band_mw, joint.result), None)
        except NotSolved:
            return part
        return replace(part, limit=limit or joint.limit)

    def _climb(self, bus: IntArray) -> Result | None:
        """The first optimum on the way up, or None if the way has no end."""
        reached, level_mw, cap_mw, failures = self.base, 0.0, math.inf, 0
        for _ in range(_MOST_SOLVES):
            try:
                trial = self._maximise(bus, (0.0, cap_mw), reached)
            except NotSolved as error:
                if error.result.status == Status.UNBOUNDED and self._method == "dc":
                    return None
                if (failures := failures + 1) == _MOST_FAILURES:
                    raise
                cap_mw = (level_mw + cap_mw) / 2 if math.isfinite(cap_mw) else max(self._mean_mw, _FIRST_STEP_MW)
                continue
            top_mw, move_pu = float(self._power_mw(trial).max()), _move_pu(reached, trial)
            if move_pu > self._step_pu and top_mw - level_mw > _LEAST_STEP * top_mw:
                cap_mw = level_mw + (top_mw - level_mw) * min(0.5, 0.5 * self._step_pu / move_pu)
            elif top_mw < _REACHED * cap_mw:
                return trial
            elif cap_mw > _ENDLESS_MW:
                return None
            else:
                growth = min(0.7 * self._step_pu / max(move_pu, 1e-9), 10.0)
                reached, level_mw, cap_mw = trial, cap_mw, cap_mw * (1 + _LEAST_STEP) + growth * (cap_mw - level_mw)
        raise NotSolved(f"No limit was reached in {_MOST_SOLVES} steps.", self.base)

    def _finding(self, bus: IntArray, best: Result) -> Finding:
        power_mw, new_mw = self._power_mw(best), best._solution.gens.p_mw[:, len(self.grid.gens) :]
        period = None if self._is_tied(bus) else int(new_mw[:, 0].argmin())
        status, power_mw = "limited", np.where(power_mw > _NOISE_SHARE * power_mw.max(), power_mw, 0.0)
        if (limit := self._limit(bus, best, period)) is None:
            shown = self.grid.periods.shown
            status, limit = "collapse", {} if shown is None or period is None else {"period": shown[period]}
            power_mw = _COLLAPSE_SHARE * power_mw
        if np.abs(new_mw - power_mw).max() > (1 - _REACHED) * power_mw.max():
            best = self._maximise(bus, (0.0, power_mw), self.base)
        return Finding(status, power_mw, limit, best)

    def _limit(self, bus: IntArray, best: Result, period: int | None) -> dict[Any, Any] | None:
        strained = self._choices and _move_pu(self.base, best) > _STRAINED_PU
        node, power_mw = self.grid.buses.node[bus], float(self._power_mw(best).sum())
        row = stopping_limit(self.grid, best, node, self._sign, power_mw, period, strained=strained)
        return None if row is None else best.binding.iloc[row].to_dict()

    def _maximise(self, bus: IntArray, band_mw: Band, start: Result) -> Result:
        priced = with_new_units(self.grid, bus, self._sign, self._q_per_p, band_mw, tied=self._is_tied(bus))
        grid = with_reward(priced, bus.size, self._loss_price)
        if self._mean_mw < (ballast_mw := _BALLAST_SHARE * float(np.max(band_mw[1]))) < math.inf:
            grid = with_ballast(grid, ballast_mw)
        result = self._solve(grid, start)
        while (one_way := one_way_storage(grid, result._solution.stored)) is not None:
            grid, result = one_way, self._solve(one_way, start)
        # With the user's costs again, the tables say what this way of running the grid would cost.
        return replace(result, objective_name="hosting", _grid=priced, _solution=fitted(result._solution, priced))

    def _solve(self, grid: Grid, start: Result) -> Result:
        start = replace(start, _solution=fitted(start._solution, grid))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # The first solve has given them.
            warnings.simplefilter("ignore", ResultWarning)
            return solve(grid, self._method, warm_start=start if self._method == "ac" else None, **self._keywords)

    def _is_tied(self, bus: IntArray) -> bool:
        """One unit's capacity over periods that nothing ties is simply the least of theirs."""
        tied = has_ties(self.grid) or bus.size > 1 or self._keywords.get("extra_functionality") is not None
        return tied and len(self.grid.periods) > 1

    def _power_mw(self, result: Result) -> FloatArray:
        power_mw: FloatArray = result._solution.gens.p_mw[:, len(self.grid.gens) :].min(axis=0)
        return power_mw


def _move_pu(first: Result, second: Result) -> float:
    """The largest distance between a node's complex voltages; zero in DC."""
    before, after = (result._solution.vm_pu * np.exp(1j * result._solution.va_rad) for result in (first, second))
    return float(np.nan_to_num(np.abs(after - before)).max())
