"""From one round's linearised rows to the next: which to add, which to drop, and whether they have settled."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.answer import Answer
from gridopf._formulations.limits import binds
from gridopf._formulations.security.ac_flows import OutageFlows
from gridopf._formulations.security.ac_limits import FLOW, VOLTAGE, OutageLimits, Worst
from gridopf._formulations.security.ac_listing import LimitKeys, evaluated, listed, worst_violations
from gridopf._formulations.security.ac_rows import PENALTY_KINDS, VOLTAGE_STIFFNESS, Linearisation, RowKeys, RowsOutcome
from gridopf._formulations.security.ac_slopes import Slopes, slopes
from gridopf._formulations.soft_limits import NOISE
from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._model.later import now
from gridopf._model.limits import LimitRows

FLOW_TOL = 0.01  # Of `tol`, for the power flows, so that their error does not count beside a limit's excess.
_NEW_ROWS = 60  # A round adds up to this many rows in each period, or doubles them.
_NEW_OF_A_KIND = 3  # For one outage. Its further violations of that kind mostly go away with the worst.
_IDLE_ROUNDS = 2  # A row that is slack this often in a row is dropped.
_SLACK = 1e-2  # A row nearer to its limit than this, in units of excess, is not idle: it would soon be back.
_WARM = 0.05  # After a larger error of the rows, the last optimum is a worse start than a cold one.
# The rows' slopes converge only linearly, long after the cost and the limits. The rounds end at either pair of: the
# worth of the rows' error relative to the cost, and their slopes' change relative to the prices, times `tol`.
_ENDINGS = (1.0, 1e3), (1e-2, 1e4)
# Where limits give way, their penalties make up the cost. Then a violation may be this share above what was paid for,
# and the rows' error worth so many times more. What is reported comes from the power flows all the same.
_PAID_SHARE, _RELAXED = 1e-4, 10.0
_PROGRESS = 0.7  # A round with few new rows stalls unless it gets the least error so far down to this share.
_MOST_STALLS, _MOST_ROUNDS = 3, 40  # Then the rows cycle, and the outages to blame get copies.
_MOST_SOFT_STALLS = 8  # Where limits give way, a copy costs far more, as it is tied to every load that may be shed.
_MEMORY = 6  # Of the quasi-Newton estimate of curvature. Each step that it remembers is one more dense row.


class Progress(NamedTuple):
    """What the rounds with rows remember."""

    rounds: int = 0
    unmet: float = 0.0
    """By how much the last round broke its hard rows."""
    dropped: frozenset[int] = frozenset()
    bends: FloatArray | None = None
    """The quasi-Newton rows of `Linearisation.curvature`."""
    least_error: float = np.inf
    stalls: int = 0
    """How many rounds in a row have stalled."""
    blame: FloatArray | None = None
    """By outage, what the errors of its rows were worth in those rounds."""


class Evaluation(NamedTuple):
    """Some rows' limits in the power flows at one solution."""

    excess: FloatArray
    weight: FloatArray
    slopes: Slopes
    across: sp.csr_array
    """For a flow that has a price, the derivative at right angles to it, scaled to give the circle's curvature."""


class RowUpdate:
    """Evaluates the last round's rows at its solution, and makes those of the next."""

    def __init__(
        self,
        flows: OutageFlows,
        limits: OutageLimits,
        last: Linearisation | None,
        outcome: RowsOutcome | None,
        progress: Progress,
        tol: float,
    ) -> None:
        self._flows, self._limits, self._last, self._outcome, self._tol = flows, limits, last, outcome, tol
        self.progress, self.keys = progress, RowKeys()
        self.tolerated = np.zeros((flows.topology.periods, limits.size))
        """The excess that the solution has paid for."""
        if last is None or outcome is None:
            return
        is_active = binds(outcome.allowed - outcome.excess, outcome.price / outcome.scaled.cost_unit)
        idle = np.where(outcome.allowed - outcome.excess > _SLACK, last.keys.idle + 1, 0)
        self.keys = keys = replace(last.keys, idle=idle, price=outcome.price * is_active)
        paid = np.where(outcome.is_elastic, 0.0, outcome.allowed) * (1 + _PAID_SHARE)
        self.tolerated[keys.period, keys.limit] = paid
        here = np.flatnonzero((last.kind == FLOW) & (paid > 0))
        period, limit = keys.period[here], keys.limit[here]
        self.tolerated[period, limit ^ 1] = limits.at_other_end(period, limit, paid[here])

    @property
    def _gives_way(self) -> bool:
        return bool(self.tolerated.max() > _SLACK)

    def unmet(self) -> float:
        """By how much the solution broke hard rows."""
        return 0.0 if self._outcome is None else float((self._outcome.allowed * self._outcome.is_elastic).sum())

    def stays_unmet(self) -> float:
        """By how much hard rows were broken twice in a row, if that is not on its way down."""
        before, now = self.progress.unmet, self.unmet()
        return min(before, now) if before > self._tol and now > max(before / 2, self._tol) else 0.0

    def doubted(self, most: int) -> list[int]:
        """Up to `most` outages whose rows stay infeasible, or do not settle. Only a copy can prove the former."""
        progress, blame = self.progress, np.zeros(0)
        if self.stays_unmet() or progress.rounds >= _MOST_ROUNDS:
            blame = np.bincount(self.keys.outage, self.keys.price + np.finfo(float).tiny).astype(float)
        elif progress.stalls >= (_MOST_SOFT_STALLS if self._gives_way else _MOST_STALLS) and progress.blame is not None:
            blame = progress.blame * (progress.blame > progress.blame.max() / 10)
        if chosen := np.argsort(-blame, kind="stable")[: min(np.count_nonzero(blame), most)].tolist():
            self.progress = Progress(dropped=progress.dropped)
        return list(chosen)

    def following(
        self, worst: Worst, tolerated: FloatArray, copied: tuple[int, ...], *, goes_on: bool
    ) -> Linearisation | None:
        """The next round's rows; None if the solution is an optimum of the true limits, unless it `goes_on` anyway."""
        limits, old, number = self._limits, self.keys, self._numbered
        beyond = np.where(limits.is_smooth & ~np.isin(worst.outage, copied), worst.excess - tolerated, -np.inf)
        is_violated = bool((beyond > self._tol).any())
        is_kept = ((old.idle < _IDLE_ROUNDS) | old.stays) & ~np.isin(old.outage, copied)
        new = self._new_keys(worst, beyond, old[is_kept]) if is_violated else RowKeys()
        keys = RowKeys._concat([old[is_kept], new])
        if not len(keys):
            return None
        found, progress, error = self._evaluated(keys), self.progress, float(beyond.max())
        if self._last is not None and self._outcome is not None:
            settled, missed, bends = self._compared(self._last, self._outcome, found, is_kept)
            if settled and not (is_violated or goes_on):
                return None
            price = old.price[is_kept]
            worth = missed * np.where(
                found.excess[: price.size] > 0, np.maximum(price, price.mean() if price.size else 0), price
            )
            blame = np.bincount(old.outage[is_kept], worth, len(self._flows.criterion.outages)).astype(float)
            error = max(error, float(missed[price > 0].max(initial=0.0)))
            if error < _PROGRESS * progress.least_error or len(new) > max(_NEW_OF_A_KIND, len(old) / 10):
                progress = progress._replace(least_error=error, stalls=0, blame=None)
            else:
                blame += 0.0 if progress.blame is None else progress.blame
                progress = progress._replace(stalls=progress.stalls + 1, blame=blame)
            progress = progress._replace(bends=bends)
        dropped, bends = progress.dropped | set(number(old[~is_kept]).tolist()), progress.bends
        self.progress = progress._replace(rounds=progress.rounds + 1, unmet=self.unmet(), dropped=dropped)
        return Linearisation(
            keys=keys,
            kind=limits.kind[keys.limit],
            group=keys.period * limits.size + limits.group[keys.limit],
            per_violation=np.abs(found.weight) / self._violation_unit(keys.limit),
            origin=self._flows.intact,
            excess=found.excess,
            slopes=found.slopes,
            curvature=found.across if bends is None else sp.vstack([found.across, sp.csr_array(bends)], format="csr"),
            earlier=self._outcome if error < _WARM and not goes_on else None,
        )

    def reported(self, answer: Answer, worst: Worst, copies: FloatArray) -> Answer:
        """The answer with the rows that bind, and each limit's worst violation unless `copies` have as large a one."""
        if (outcome := self._outcome) is None:
            return answer
        scaled, limits, keys = outcome.scaled, self._limits, self.keys[self.keys.price > 0]
        flows, tol = self._flows, FLOW_TOL * self._tol
        binding = listed(flows, limits, keys, tol, keys.price)[0]
        answer = replace(answer, binding=LimitRows.join([now(answer.binding), binding]))
        if scaled.soft is None:
            return answer
        each = np.array([*map(scaled.soft.of, PENALTY_KINDS), np.inf])[np.where(limits.is_smooth, limits.kind, -1)]
        paid = worst_violations(limits, worst, (worst.excess > copies + NOISE) & np.isfinite(each))
        broken, amount = listed(flows, limits, paid, tol)
        cost = (
            each[paid.limit] * amount * self._violation_unit(paid.limit) * flows.grid.periods.cost_weight_h[paid.period]
        )
        penalty = answer.penalty + np.bincount(paid.period, cost, answer.penalty.size)
        return replace(answer, violations=LimitRows.join([answer.violations, broken]), penalty=penalty)

    def _compared(
        self, last: Linearisation, outcome: RowsOutcome, found: Evaluation, is_kept: BoolArray
    ) -> tuple[bool, FloatArray, FloatArray | None]:
        """Whether the last rows were as good as the true limits, each one's error, and the new curvature."""
        price, kept, step = self.keys.price[is_kept], np.flatnonzero(is_kept), self._flows.intact.x - last.origin.x
        missed, bent = np.abs(found.excess[: kept.size] - outcome.excess[kept]), last.curvature @ step
        turned = price @ found.slopes.by_state[: kept.size] - self.keys.price * is_kept @ last.slopes.by_state
        residual = np.abs((turned - bent @ last.curvature) * outcome.per_gradient).max()
        gap = (price @ missed + bent @ bent / 2) / outcome.cost_level
        gap /= _RELAXED if self._gives_way else 1.0
        settled = any(gap <= most_gap * self._tol and residual <= most * self._tol for most_gap, most in _ENDINGS)
        return settled, missed, _updated(self.progress.bends, step, turned - (found.across @ step) @ found.across)

    def _numbered(self, keys: LimitKeys) -> IntArray:
        return np.asarray((keys.outage * self._flows.topology.periods + keys.period) * self._limits.size + keys.limit)

    def _violation_unit(self, limit: IntArray) -> FloatArray:
        """The MVA, pu, MW or Mvar that are penalised for each unit of a limited value."""
        kind, flows = self._limits.kind[limit], self._flows
        rating_mva = flows.rating_mva.min(axis=1)[self._limits.element[limit] * (kind == FLOW)]
        return np.select([kind == FLOW, kind == VOLTAGE], [rating_mva, 1.0], flows.base_mva)

    def _new_keys(self, worst: Worst, beyond: FloatArray, kept: RowKeys) -> RowKeys:
        """For each violated limit the row of its worst outage, the largest violations first."""
        limits, number, (period, limit) = self._limits, self._numbered, np.nonzero(beyond > self._tol)
        size = beyond[period, limit] * np.where(limits.kind[limit] == VOLTAGE, VOLTAGE_STIFFNESS, 1.0)
        keys = LimitKeys(outage=worst.outage[period, limit], period=period, limit=limit)[
            np.argsort(-size, kind="stable")
        ]
        keys = keys[~np.isin(number(keys), number(kept))]
        keys = keys[_rank(keys.period * limits.size + limits.group[keys.limit]) == 0]
        # Where many limits of one kind bind after one outage already, more are likely to.
        alike, binding = (number(replace(own, limit=limits.kind[own.limit])) for own in (keys, kept[kept.price > 0]))
        binding.sort()
        keys = keys[
            _rank(alike) < _NEW_OF_A_KIND + 2 * (binding.searchsorted(alike, "right") - binding.searchsorted(alike))
        ]
        keys = keys[_rank(keys.period) < max(_NEW_ROWS, len(kept) // self._flows.topology.periods)]
        stays = np.isin(number(keys), list(self.progress.dropped))
        return RowKeys(**vars(keys), idle=np.zeros(len(keys), np.int64), stays=stays, price=np.zeros(len(keys)))

    def _evaluated(self, keys: RowKeys) -> Evaluation:
        flows, limits, (excess, weight) = self._flows, self._limits, np.empty((2, len(keys)))
        order, by_state, by_output, across = [], [], [], []
        for rows, after, case, value, bound, own_weight in evaluated(flows, limits, keys, FLOW_TOL * self._tol):
            own, count, weight[rows], excess[rows] = keys[rows], rows.size, own_weight, own_weight * (value - bound)
            priced = np.flatnonzero((limits.kind[own.limit] == FLOW) & (own.price > 0) & (value > 0))
            both = np.append(np.arange(count), priced)
            scale = np.append(weight[rows], np.sqrt((own.price * weight[rows])[priced] / value[priced]))
            found = slopes(flows, limits, after, case[both], own.limit[both], np.arange(both.size) >= count, scale)
            order.append(rows)
            by_state.append(found.by_state[:count])
            by_output.append(found.by_output_mw[:count])
            across.append(found.by_state[count:])
        back = np.argsort(np.concatenate(order))
        stacked = (sp.vstack(parts, format="csr")[back] for parts in (by_state, by_output))
        return Evaluation(excess, weight, Slopes(*stacked), sp.vstack(across, format="csr"))


def _rank(group: IntArray) -> IntArray:
    """How many earlier entries each has in its group."""
    order, rank = np.argsort(group, kind="stable"), np.empty(group.size, np.int64)
    rank[order] = np.arange(group.size) - np.searchsorted(group[order], group[order])
    return rank


def _updated(root: FloatArray | None, step: FloatArray, change: FloatArray) -> FloatArray | None:
    """The BFGS update of a Hessian RᵀR, given as R, by a step and the gradient's change over it."""
    if root is not None and (along := root @ step).any():
        root = root - np.outer(along, along @ root) / (along @ along)
    if (bend := change @ step) > 0:
        root = np.vstack([*([] if root is None else [root]), change / np.sqrt(bend)])
    if root is not None and len(root) > _MEMORY:
        root = np.linalg.eigh(root @ root.T)[1][:, -_MEMORY:].T @ root
    return root
