"""The most power that new units at some buses can have.

AC has optima that no growing power would ever reach: beyond a stretch of overvoltage, or on the low-voltage branch of
the power flow. So an optimum counts only if its voltages are near those of a point that was reached already, starting
with the grid as it is. Otherwise the power is raised in steps.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridopf._model.arrays import OFF, FloatArray, IntArray
from gridopf._model.status import Status
from gridopf._results.errors import NotSolved
from gridopf._results.result import Result
from gridopf._studies.hosting.limiting_constraint import endless_nodes, stopping_limit
from gridopf._studies.hosting.trials import Trials

# The most that a complex voltage may move in one step. Longer steps save solves, but may jump to another branch of the
# power flow. Controllable units move voltages further by themselves.
_STEP_PU, _STEP_WITH_CHOICES_PU = 0.2, 0.6
_STRAINED_PU = 0.3  # Once the voltages have moved this far, collapse is a likelier cause than a unit's limit.
_COLLAPSE_SHARE = 0.995  # A power flow does not converge at the very point of collapse.
_REACHED = 1 - 1e-4  # A power at this share of its cap has reached it: an interior point ends just short of a bound.
_NOISE_SHARE = 1e-6  # Of the largest capacity. A smaller one is within the default `tol` of zero.
_EASED_SHARE = 0.999  # Holding the other buses at exactly their capacities would leave the solver no interior.
_LEAST_STEP = 1e-3  # Of the power. Steps get no shorter, so that the search ends where the voltages jump.
_MOST_SOLVES, _MOST_FAILURES = 60, 6  # Cap the time spent on one search. Each failure halves the step.
_FIRST_STEP_MW, _ENDLESS_MW = 1e-3, 1e7  # The first keeps a cap above zero. Beyond the second, no grid has a limit.


@dataclass(frozen=True, eq=False)
class Finding:
    """The capacity that a search found for each new unit, and the limiting constraint."""

    status: str
    power_mw: FloatArray
    limit: Mapping[str, Any] = field(default_factory=dict)
    result: Result | None = None
    reason: str = ""


class Search:
    """Finds hosting capacities by a sequence of trial solves."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self.grid, self._base = trials, trials.grid, trials.base
        self._step_pu = _STEP_WITH_CHOICES_PU if trials.has_choices else _STEP_PU
        may_fail = trials.outages.gens[(trials.outages.gens > OFF) & ~trials.outages.splits[:, None]]
        self.endless = endless_nodes(self.grid, trials.sign, trials.q_per_p, may_fail)

    def at(self, bus: IntArray) -> Finding:
        """The most for these rows of `Grid.buses` together. They are on different nodes."""
        try:
            if self.endless[self.grid.buses.node[bus]].any() or (climbed := self._climb(bus)) is None:
                return Finding("unbounded", np.full(bus.size, np.inf))
            return self._finding(bus, *climbed)
        except NotSolved as error:
            return Finding("not_converged", np.full(bus.size, np.nan), reason=str(error))

    def share(self, bus: IntArray, joint: Finding, at: int) -> Finding:
        """One bus's part of a joint finding, with the limit that more power at that bus runs into."""
        part = replace(joint, power_mw=joint.power_mw[[at]])
        if joint.status != "limited" or joint.result is None or bus.size == 1:
            return part
        # The others are held a little under their figures, which leaves the solver some room.
        is_free, held_mw = np.arange(bus.size) == at, _EASED_SHARE * joint.power_mw
        cap_mw = 2 * joint.power_mw.sum() + _FIRST_STEP_MW
        band_mw = np.where(is_free, 0.0, held_mw), np.where(is_free, cap_mw, held_mw)
        try:
            limit = self._limit(bus[[at]], self._trials.maximise(bus, band_mw, joint.result), None)
        except NotSolved:
            return part
        return replace(part, limit=limit or joint.limit)

    def _climb(self, bus: IntArray) -> tuple[Result, Result] | None:
        """The first optimum on the way up and the last point before it, or None if the way has no end."""
        reached, level_mw, cap_mw, failures = self._base, 0.0, self._first_cap_mw(bus), 0
        for _ in range(_MOST_SOLVES):
            try:
                trial = self._trials.maximise(bus, (0.0, cap_mw), reached)
            except NotSolved as error:
                is_plain_dc = self._trials.method.linear and not len(self._trials.outages)
                if is_plain_dc and error.result.status == Status.UNBOUNDED:
                    return None
                if (failures := failures + 1) == _MOST_FAILURES:
                    raise
                cap_mw = (level_mw + cap_mw) / 2 if math.isfinite(cap_mw) else self._trials.mean_mw + _FIRST_STEP_MW
                continue
            top_mw, move_pu = float(self._power_mw(trial).max()), _move_pu(reached, trial)
            if move_pu > self._step_pu and top_mw - level_mw > _LEAST_STEP * top_mw:
                cap_mw = level_mw + (top_mw - level_mw) * min(0.5, 0.5 * self._step_pu / move_pu)
            elif top_mw < _REACHED * cap_mw:
                return trial, reached
            elif cap_mw > _ENDLESS_MW:
                return None
            else:
                growth = min(0.7 * self._step_pu / max(move_pu, 1e-9), 10.0)
                reached, level_mw, cap_mw = trial, cap_mw, cap_mw * (1 + _LEAST_STEP) + growth * (cap_mw - level_mw)
        raise NotSolved(f"No limit was reached in {_MOST_SOLVES} steps.", self._base)

    def _first_cap_mw(self, bus: IntArray) -> float:
        """The first cap on the power: infinite, or if the trials need one, a little more than the intact grid takes."""
        if not self._trials.needs_cap:
            return math.inf
        try:
            intact = self._trials.without_outages().maximise(bus, (0.0, math.inf), self._base)
        except NotSolved:
            return self._trials.mean_mw + _FIRST_STEP_MW
        return 1.1 * float(self._power_mw(intact).sum()) + _FIRST_STEP_MW

    def _finding(self, bus: IntArray, best: Result, reached: Result) -> Finding:
        power_mw, new_mw = self._power_mw(best), best._solution.gens.p_mw[:, len(self.grid.gens) :]
        period = None if self._trials.couples_periods(bus) else int(new_mw[:, 0].argmin())
        status, power_mw = "limited", np.where(power_mw > _NOISE_SHARE * power_mw.max(), power_mw, 0.0)
        if (limit := self._limit(bus, best, period)) is None:
            shown = self.grid.periods.shown
            status, limit = "collapse", {} if shown is None or period is None else {"period": shown[period]}
            power_mw = _COLLAPSE_SHARE * power_mw
        if np.abs(new_mw - power_mw).max() > (1 - _REACHED) * power_mw.max():
            # Near collapse the power flow has two solutions. A start close below stays with the one that was reached.
            best = self._trials.maximise(bus, (0.0, power_mw), reached)
            power_mw = self._power_mw(best)
        return Finding(status, power_mw, limit, best)

    def _limit(self, bus: IntArray, best: Result, period: int | None) -> dict[Any, Any] | None:
        strained = self._trials.has_choices and _move_pu(self._base, best) > _STRAINED_PU
        node, power_mw = self.grid.buses.node[bus], float(self._power_mw(best).sum())
        row = stopping_limit(self.grid, best, node, self._trials.sign, power_mw, period, strained=strained)
        return None if row is None else best.binding.iloc[row].to_dict()

    def _power_mw(self, result: Result) -> FloatArray:
        power_mw: FloatArray = result._solution.gens.p_mw[:, len(self.grid.gens) :].min(axis=0)
        return power_mw


def _move_pu(first: Result, second: Result) -> float:
    """The largest distance between a node's complex voltages; zero in DC."""
    before, after = (result._solution.vm_pu * np.exp(1j * result._solution.va_rad) for result in (first, second))
    return float(np.nan_to_num(np.abs(after - before)).max())
