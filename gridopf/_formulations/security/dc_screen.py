"""DC contingency screening: LODFs find the limits that a dispatch violates after outages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.security.scopf_dc import CutRows, SecurityCuts
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.outages import Screening
from gridopf._model.solution import Solution
from gridopf._solvers.jit import kernel

_CHUNK = 32  # Outages whose LODFs exist at a time: enough to vectorise over, without the memory of the full matrix.
_NEAR = 0.05  # A flow within this share of its limit gets a cut too, as it would probably violate it in the next round.
_ROWS_PER_REDISPATCH = 5  # New cuts per corrective case and round. Each is dense, so only the worst are added.


class DcScreen:
    """`screening` has the results, and `active` the next round's security cuts: the same object if none is new.

    Under soft limits, a violation starts no new round if the active cuts violate the same limit as much.
    """

    def __init__(
        self, grid: Grid, solution: Solution, moves_mw: FloatArray, cuts: SecurityCuts, noise_mw: float
    ) -> None:
        """`moves_mw` has a row of the generators' redispatch for each case of `SecurityCuts.redispatched`."""
        topology, criterion = Topology(grid), cuts.criterion
        self._cuts, self._factors, self._noise_mw = cuts, cuts.factors, noise_mw
        flow_mw = (solution.branch_from.p_mw - solution.branch_to.p_mw)[:, topology.branch] / 2
        self._state = np.hstack([flow_mw, solution.gens.p_mw])
        self._lower, self._upper = cuts.limits_mw(grid, topology)
        gens = slice(self._factors.edges, None)  # One that is beyond its limits already is no fault of an outage.
        self._lower[:, gens] = np.minimum(self._lower, self._state)[:, gens]
        self._upper[:, gens] = np.maximum(self._upper, self._state)[:, gens]
        rating_mva = np.minimum(grid.branches.rating_from_mva, grid.branches.rating_to_mva)[topology.branch]
        self._percent_per_mw = np.append(100 / np.maximum(rating_mva, 1e-100), np.zeros(len(grid.gens)))

        self._loading, self._excess_mw = np.zeros((2, len(criterion.outages), topology.periods))
        rows, urgent = self._scan()
        self._loading[criterion.outages.splits] = np.nan
        if criterion.corrective.any():
            corrected = self._after_redispatch(moves_mw)
            rows, urgent = CutRows._concat([rows, corrected]), urgent or len(corrected) > 0
        self.screening = Screening(loading_percent=self._loading.T, violated=10 * noise_mw < self._excess_mw.T)
        self.active = replace(cuts, rows=CutRows._concat([cuts.rows, rows])) if urgent else cuts

    def _scan(self) -> tuple[CutRows, bool]:
        """Screen without redispatch. Returns a cut for each limit's worst outage, and whether any is violated."""
        criterion, state, pivot = self._cuts.criterion, self._state, self._factors.pivot
        is_flow = np.arange(state.shape[1]) < self._factors.edges
        worst_mw = np.where(is_flow & np.isfinite(self._upper), -_NEAR * self._upper, self._noise_mw)
        culprit, factor = np.full(state.shape, -1), np.zeros((self._factors.pivots.shape[1], *state.shape))
        outages, preventive = criterion.outages, ~criterion.corrective
        enforced = np.flatnonzero(~outages.splits & ~outages.is_group)
        for start in range(0, enforced.size, _CHUNK):
            outage = enforced[start : start + _CHUNK]
            loading, excess_mw = np.zeros((2, len(state), outage.size))
            case = outage, pivot[outage], preventive[outage], self._factors.of(outage), state.take(pivot[outage], 1)
            limits = self._lower, self._upper, self._percent_per_mw
            _scan(*case, state, *limits, worst_mw, culprit, factor[0], loading, excess_mw)
            self._loading[outage], self._excess_mw[outage] = loading.T, excess_mw.T
        for group in np.flatnonzero(~outages.splits & outages.is_group).tolist():
            factors, pivots = self._factors.by_member(np.array([group]))[..., 0], self._factors.pivots[group]
            after = state + state[:, pivots] @ factors
            beyond_mw = np.maximum(after - self._upper, self._lower - after)
            beyond_mw[:, pivots] = -np.inf
            self._loading[group] = (np.abs(after) * self._percent_per_mw).max(axis=1)
            self._excess_mw[group] = beyond_mw.max(axis=1, initial=0.0)
            period, entry = at = np.nonzero((beyond_mw > worst_mw) & preventive[group])
            worst_mw[at], culprit[at], factor[:, period, entry] = beyond_mw[at], group, factors[:, entry]

        held, accepted_mw = self._cuts.rows[preventive[self._cuts.rows.outage]], np.zeros(state.shape)
        np.maximum.at(accepted_mw, (held.period, held.entry), self._beyond(held, self._after(held)))
        period, entry = at = np.nonzero(culprit >= 0)
        rows = CutRows(
            outage=culprit[at], period=period, entry=entry, side=np.zeros(entry.size), factor=factor[:, period, entry]
        )
        rows = replace(rows, side=np.sign(self._after(rows)) * is_flow[entry])
        new = self._is_new(rows)
        return rows[new], bool((worst_mw > accepted_mw + self._noise_mw)[at][new].any())

    def _after_redispatch(self, moves_mw: FloatArray) -> CutRows:
        """New cuts for the corrective cases that violate a limit, after their redispatch if they have one by now."""
        cuts, periods = self._cuts, len(self._state)
        known = cuts.redispatched(periods)
        troubled = (self._excess_mw > self._noise_mw) & cuts.criterion.corrective[:, None]
        cases, found = np.union1d(known, np.flatnonzero(troubled)), [CutRows()]
        tolerated_mw = np.maximum(np.maximum(self._state - self._upper, self._lower - self._state), 0) + self._noise_mw
        for start in range(0, cases.size, _CHUNK):
            case = cases[start : start + _CHUNK]
            (outage, period), column, is_known = np.divmod(case, periods), np.arange(case.size), np.isin(case, known)
            moved = np.zeros((case.size, moves_mw.shape[1]))
            moved[is_known] = moves_mw[np.searchsorted(known, case[is_known])]
            factors, pivots = self._factors.by_member(outage), self._factors.pivots[outage].T
            after = self._state[period] + self._factors.of_moves(moved.T).T
            after += np.einsum("psc,pc->cs", factors, after[column, pivots])
            excess_mw = np.maximum(after - self._upper[period], self._lower[period] - after)
            excess_mw[column, pivots] = -np.inf
            self._excess_mw[outage, period] = excess_mw.max(axis=1)
            self._loading[outage, period] = (np.abs(after) * self._percent_per_mw).max(axis=1)

            local, entry = at = np.nonzero(excess_mw > tolerated_mw[period])
            side = np.sign(after[at]) * (entry < self._factors.edges)
            rows = CutRows(
                outage=outage[local], period=period[local], entry=entry, side=side, factor=factors[:, entry, local]
            )
            order = np.lexsort((-excess_mw[at], local))
            order = order[self._is_new(rows[order])]
            rank = np.arange(order.size) - np.searchsorted(local[order], local[order])
            found.append(rows[order[rank < _ROWS_PER_REDISPATCH]])

            # A case that gets a redispatch needs the limits of all units that can take part.
            opened = np.isin(column, local) & ~is_known
            local, gen = np.nonzero((cuts.criterion.redispatch_mw(outage) > 0) & opened[:, None])
            entry = self._factors.edges + gen
            side, factor = np.zeros(gen.size), factors[:, entry, local]
            found.append(CutRows(outage=outage[local], period=period[local], entry=entry, side=side, factor=factor))
        rows = CutRows._concat(found)
        return rows[np.unique(self._keys(rows), return_index=True)[1]]

    def _after(self, rows: CutRows) -> FloatArray:
        pivot_mw = self._state[rows.period, self._factors.pivots[rows.outage].T]
        after_mw: FloatArray = self._state[rows.period, rows.entry] + (rows.factor * pivot_mw).sum(axis=0)
        return after_mw

    def _beyond(self, rows: CutRows, after_mw: FloatArray) -> FloatArray:
        return np.maximum(
            after_mw - self._upper[rows.period, rows.entry], self._lower[rows.period, rows.entry] - after_mw
        )

    def _keys(self, rows: CutRows) -> IntArray:
        periods, entries = self._state.shape
        keys: IntArray = ((rows.outage * periods + rows.period) * entries + rows.entry) * 2 + (rows.side > 0)
        return keys

    def _is_new(self, rows: CutRows) -> BoolArray:
        return ~np.isin(self._keys(rows), self._keys(self._cuts.rows))


@kernel
def _scan(
    outage: IntArray,
    pivot: IntArray,
    preventive: BoolArray,
    factors: FloatArray,
    pivot_state: FloatArray,
    state: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    percent_per_mw: FloatArray,
    worst: FloatArray,
    culprit: IntArray,
    culprit_factor: FloatArray,
    loading: FloatArray,
    excess: FloatArray,
) -> None:
    """Raise each outage's `loading` and `excess`, and each entry's `worst` excess after a preventive outage."""
    for t in range(state.shape[0]):
        lost, most_loading, most_excess = pivot_state[t], loading[t], excess[t]
        for m in range(state.shape[1]):
            factor, before, percent, low, high = factors[m], state[t, m], percent_per_mw[m], lower[t, m], upper[t, m]
            room = min(worst[t, m], 0.0)
            near = 0
            for c in range(outage.size):
                after = before + factor[c] * lost[c]
                share = abs(after) * percent
                most_loading[c] = share if share > most_loading[c] else most_loading[c]
                near += (after > high + room) | (after < low - room)
            for c in range(outage.size if near else 0):
                after = before + factor[c] * lost[c]
                beyond = max(after - high, low - after) if m != pivot[c] else -np.inf
                most_excess[c] = max(most_excess[c], beyond)
                if preventive[c] and beyond > worst[t, m]:
                    worst[t, m], culprit[t, m], culprit_factor[t, m] = beyond, outage[c], factor[c]
