"""The security criterion: participation factors, corrective redispatch and the limits after a contingency."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, Series, reduce_by
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.operation import Roles
from gridopf._model.outages import Outages

_MOVE_PRICE = 1e-4  # Of a typical price. A free redispatch would be arbitrary, and violate limits that have no cut yet.
_LEAST_CHANGE = 1e-5  # Relative. A smaller change of a set point is solver noise, and is not reported as redispatch.


class ParticipationFactors:
    """How generators share an imbalance. Each belongs to a pool, which balances one node that holds its angle.

    An island is one pool. If it has slacks at several nodes, these are its `anchors`: each holds the angle that it had
    before the outage, and is a pool of its own.
    """

    def __init__(self, grid: Grid, topology: Topology) -> None:
        gens = grid.gens
        self.roles = roles = grid.roles if len(grid.roles) else _assumed_roles(grid, topology)
        self.island = np.where(gens.in_service, topology.island[gens.node], OFF)
        self.movable = gens.in_service & (gens.p_min_mw < gens.p_max_mw).any(axis=0)
        slack = roles.is_slack & gens.in_service
        self.anchored = np.bincount(topology.island[np.unique(gens.node[slack])], minlength=topology.islands) > 1
        among_anchors = gens.in_service & self.anchored[self.island]
        self.anchors = slack & among_anchors
        self.pool = np.where(self.anchors, gens.node, topology.reference[self.island])
        self.size_mw = np.abs(gens.p_max_mw).max(axis=0)

        capacity = np.minimum(self.size_mw, 1e12)  # Beside a unit without a limit, the others hardly move.
        ranks = roles.participation, roles.is_slack, capacity * ~roles.curtailable, capacity
        self._ranks = np.where(among_anchors, self.anchors, np.array(ranks, float) * self.movable)

    def remaining(self, lost: IntArray) -> BoolArray:
        """Which generators run after each outage. `lost` has rows of `Outages.gens`."""
        remains = np.tile(np.append(self.island > OFF, False), (len(lost), 1))
        remains[np.arange(len(lost))[:, None], lost] = False
        return remains[:, :-1]

    def shares(self, lost: IntArray) -> FloatArray:
        """The participation factors, of shape (outages, gens). `lost` has rows of `Outages.gens`, or single units.

        A pool uses the first of these that it has: the user's weights; the slack, unless a unit of its own is lost;
        the capacity of the units that are not curtailable; that of all.
        """
        lost = lost if lost.ndim == 2 else lost[:, None]
        remains = self.remaining(lost)
        lost_a_unit = (self.pool == np.append(self.pool, OFF)[lost, None]).any(axis=1) & ~self.anchors
        shares = np.zeros(remains.shape)
        pools, pool = np.unique(self.pool, return_inverse=True)
        for rank, weight in reversed(list(enumerate(self._ranks))):
            weight = weight * remains * ~(lost_a_unit & (rank == 1))
            total = reduce_by(np.add, weight, pool, pools.size)[:, pool]
            shares = np.where(total > 0, weight / np.where(total > 0, total, 1.0), shares)
        return shares

    def holds_voltage(self, grid: Grid, lost: int | IntArray) -> BoolArray:
        """Which units hold their node's voltage after the loss of some, by period."""
        gens = grid.gens
        able = self.remaining(np.reshape(lost, (1, -1))) & (gens.q_min_mvar < gens.q_max_mvar)
        return np.broadcast_to(self.holding(able), (len(grid.periods), len(gens)))

    def holding(self, able: BoolArray) -> BoolArray:
        """Which units hold their node's voltage, of those `able` to. An island that is left with none uses them all."""
        holds = able & self.roles.holds_voltage
        any_holds = reduce_by(np.logical_or, holds, self.island, self.anchored.size)[:, self.island]
        return np.where(any_holds, holds, able)


def _assumed_roles(grid: Grid, topology: Topology) -> Roles:
    count, at_slack = len(grid.gens), ~np.isnan(topology.fixed_angles_rad()[grid.gens.node])
    return Roles(
        is_slack=at_slack,
        holds_voltage=np.ones(count, bool),
        participation=np.zeros(count),
        curtailable=np.zeros(count, bool),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class SecurityCriterion:
    """The contingencies to survive, and the rules after them. It is the same in every window of periods."""

    outages: Outages
    participation: ParticipationFactors
    emergency_factor: float
    redispatch_share: float
    calls_reserves: bool
    """Whether running units replace a lost one freely. Under commitment, fixed factors would forbid any stop."""

    @property
    def corrective(self) -> BoolArray:
        """Which contingencies allow a corrective redispatch."""
        return ((self.redispatch_share > 0) | (self.calls_reserves & (self.outages.gen > OFF))) & ~self.outages.splits

    def redispatch_mw(self, outage: IntArray) -> FloatArray:
        """How far each generator may be moved, of shape (outages, gens)."""
        participation, lost = self.participation, self.outages.gens[outage]
        moves = (participation.size_mw > 0) & (self.redispatch_share > 0)  # Either of the two may be infinite.
        limit_mw = np.where(moves, participation.size_mw, 0.0) * np.where(moves, self.redispatch_share, 0.0)
        free = participation.movable & ~participation.anchors & participation.remaining(lost)
        return np.where(free, np.where(self.calls_reserves & (lost[:, :1] > OFF), np.inf, limit_mw), 0.0)

    def max_loading_percent(self, grid: Grid) -> Series:
        """The branches' limits after an outage."""
        limit = grid.branches.max_loading_percent * self.emergency_factor
        limit[:, grid.emergency_ratings.branch] = grid.emergency_ratings.max_loading_percent
        return limit


def add_moves(
    extension: Extension, criterion: SecurityCriterion, outage: IntArray, base_mva: float, *, priced: bool = True
) -> AffineExpression:
    """Add each generator's redispatch, case by case. An island's sums to zero, unless anchors take up the rest."""
    participation, limit = criterion.participation, criterion.redispatch_mw(outage) / base_mva
    case, gen = np.nonzero(limit)
    up, down = (
        AffineExpression.of(extension.add_variables(0.0, limit[case, gen], 0.0, _MOVE_PRICE * priced)) for _ in range(2)
    )
    balanced = np.flatnonzero(~participation.anchored[participation.island[gen]])
    sums, group = np.unique(
        (case * participation.anchored.size + participation.island[gen])[balanced], return_inverse=True
    )
    extension.require_zero((up - down)[balanced].summed(group, sums.size))
    return (up - down).summed(np.flatnonzero(limit), limit.size)


def beyond_move_price(multiplier: FloatArray) -> FloatArray:
    """The multipliers, with zero for those so small that only `_MOVE_PRICE` causes them."""
    return np.where(np.abs(multiplier) > 10 * _MOVE_PRICE, multiplier, 0.0)


def changes(
    labels: Labels, quantity: str, period: IntArray, before: FloatArray, after: FloatArray, outage: Labels, size: float
) -> LimitRows:
    """The set points that differ after an outage, by more than rounding for quantities of this `size`."""
    return LimitRows.of(labels, quantity, period, before, after, outage)[np.abs(after - before) > _LEAST_CHANGE * size]
