"""Security-constrained DC-OPF: the security cuts, their rows in a problem, and their part of the answer."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.answer import Answer
from gridopf._formulations.limits import binds
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.criterion import SecurityCriterion, add_moves, beyond_move_price, changes
from gridopf._formulations.security.lodf import Lodf
from gridopf._formulations.soft_limits import NOISE
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, Table, no_rows, no_series, no_values
from gridopf._model.capacities import as_planned
from gridopf._model.grid import Branches, Grid
from gridopf._model.later import now
from gridopf._model.limits import LimitRows
from gridopf._model.windows import is_committed
from gridopf._solvers.problem import Point
from gridopf._solvers.program import sparse


@dataclass(frozen=True, kw_only=True, eq=False)
class CutRows(Table):
    """Security cuts. Each limits one entry of the state after one outage: entry + factor · pivot + any redispatch."""

    outage: IntArray = field(default_factory=no_rows)
    period: IntArray = field(default_factory=no_rows)
    entry: IntArray = field(default_factory=no_rows)
    side: FloatArray = field(default_factory=no_values)
    """+1 for a flow's upper limit, −1 for its lower one, and 0 for both limits of a generator."""
    factor: FloatArray = field(default_factory=no_series)
    """Shape (pivots, cuts)."""

    def __getitem__(self, rows: IntArray | BoolArray) -> CutRows:
        return self._map(lambda column: column[..., rows])


@dataclass(frozen=True, kw_only=True, eq=False)
class SecurityCuts:
    """The security cuts that a DC problem includes so far, with the criterion and LODFs that they come from."""

    criterion: SecurityCriterion
    factors: Lodf
    rows: CutRows = field(default_factory=CutRows)

    def redispatched(self, periods: int) -> IntArray:
        """The cases, numbered outage · periods + period, that have a redispatch."""
        rows = self.rows[self.criterion.corrective[self.rows.outage]]
        return np.unique(rows.outage * periods + rows.period)

    def limits_mw(self, grid: Grid, topology: Topology) -> tuple[FloatArray, FloatArray]:
        """The state's limits after an outage, by period."""
        flow_mw = np.minimum(*topology.flow_limits_mva(self.criterion.max_loading_percent(grid)))
        flow_mw, gens = flow_mw.reshape(topology.periods, -1), grid.gens
        every_period = np.ones((topology.periods, 1))
        lower, upper = (np.where(gens.in_service, mw, 0.0) * every_period for mw in (gens.p_min_mw, gens.p_max_mw))
        return np.hstack([-flow_mw, lower]), np.hstack([flow_mw, upper])


class DcOutageRows:
    """The cuts as rows of a problem. Under soft limits, the preventive cuts of one limit share a violation slack."""

    def __init__(
        self,
        grid: Grid,
        topology: Topology,
        scaled: ScaledProgram,
        cuts: SecurityCuts,
        extension: Extension,
        flows: AffineExpression,
    ) -> None:
        self._grid, self._topology, self._scaled, self._cuts, self._extension = grid, topology, scaled, cuts, extension
        rows, edges, periods = cuts.rows, cuts.factors.edges, topology.periods
        self._is_flow, self._gen = rows.entry < edges, np.maximum(rows.entry - edges, OFF)
        outputs = scaled.expression(scaled.devices.gens.p).shifted(extension.states)
        place = np.hstack(
            [np.arange(len(flows)).reshape(periods, -1), len(flows) + np.arange(len(outputs)).reshape(periods, -1)]
        )
        state = AffineExpression.stack([flows, outputs])
        self._after = state[place[rows.period, rows.entry]]
        for pivot, factor in zip(cuts.factors.pivots[rows.outage].T, rows.factor, strict=False):
            self._after += state[place[rows.period, pivot]] * factor
        self._add_redispatch()

        lower, upper = (mw[rows.period, rows.entry] / scaled.base_mva for mw in cuts.limits_mw(grid, topology))
        self._lower, self._upper = np.where(rows.side > 0, -np.inf, lower), np.where(rows.side < 0, np.inf, upper)
        shared = self._is_flow & ~cuts.criterion.corrective[rows.outage]
        key = np.where(shared, place[rows.period, rows.entry], place.size + np.arange(len(rows)))
        _, first, self._group = np.unique(key, return_index=True, return_inverse=True)
        self._price = np.where(
            self._is_flow, scaled.penalty("flow", rows.period), scaled.penalty("generator", rows.period)
        )
        upwards = extension.add_violation_slack(self._price[first])[self._group] * np.where(
            self._is_flow, rows.side, 1.0
        )
        downwards = extension.add_violation_slack(np.where(self._is_flow, np.inf, self._price))
        within = self._after - upwards + downwards
        self._growth = self._by_ratings()
        self._rows = extension.require_between(within - self._growth, self._lower, self._upper)
        if len(grid.gen_commitment):
            self._add_commitment(within)

    def _by_ratings(self) -> AffineExpression:
        """Each cut's limit where it is in proportion to a capacity. Its constant limit then becomes zero."""
        grid, rows, scaled = self._grid, self._cuts.rows, self._scaled
        asset, open_rows = np.full(self._cuts.factors.edges + len(grid.gens), OFF), grid.assets.open_branches
        asset[np.searchsorted(self._topology.branch, grid.assets.branch[open_rows])] = open_rows
        limit = np.where(rows.side > 0, self._upper, self._lower)
        here = np.flatnonzero((asset[rows.entry] > OFF) & np.isfinite(limit))
        asset = asset[rows.entry[here]]
        self._upper[here[rows.side[here] > 0]] = self._lower[here[rows.side[here] < 0]] = 0.0
        capacity = scaled.expression(scaled.devices.capacities.variables[asset]).shifted(self._extension.states)
        share: FloatArray = limit[here] * scaled.base_mva / grid.assets.rated[asset]
        return (capacity * share).summed(here, len(rows))

    def _add_redispatch(self) -> None:
        cuts, rows, periods = self._cuts, self._cuts.rows, self._topology.periods
        self._cases = cuts.redispatched(periods)
        # A price on the moves would spoil the bound of a commitment plan. The dispatch that follows has it.
        outage, priced = self._cases // periods, not is_committed(self._grid)
        self._moves = add_moves(self._extension, cuts.criterion, outage, self._scaled.base_mva, priced=priced)
        moving = np.flatnonzero(cuts.criterion.corrective[rows.outage])
        if moving.size == 0:
            return
        # A unit's own output follows from its own move; everything else from all moves, through the network.
        participation, gens = cuts.criterion.participation, len(self._grid.gens)
        start = gens * np.searchsorted(self._cases, rows.outage * periods + rows.period)
        by_network = self._is_flow | np.append(participation.anchors, False)[self._gen]
        own, far = moving[~by_network[moving]], moving[by_network[moving]]
        number = np.arange(far.size)
        terms = [
            (number, rows.entry[far], np.ones(far.size)),
            *zip(repeat(number), cuts.factors.pivots[rows.outage[far]].T, rows.factor[:, far]),
        ]
        effect = sp.coo_array(cuts.factors.by_moves(sparse(terms, (far.size, cuts.factors.edges + gens))))
        terms = [
            (own, (start + self._gen)[own], np.ones(own.size)),
            (far[effect.row], start[far[effect.row]] + effect.col, effect.data * (np.abs(effect.data) > 1e-12)),
        ]
        self._after += self._moves.mixed(sparse(terms, (len(rows), len(self._moves))))

    def _add_commitment(self, output: AffineExpression) -> None:
        """While statuses are open, a unit's limits after an outage depend on its status."""
        commitment, scaled, period = self._grid.gen_commitment, self._scaled, self._cuts.rows.period
        unit = np.full(len(self._grid.gens) + 1, OFF)
        unit[commitment.element] = np.arange(len(commitment))
        here = np.flatnonzero(unit[self._gen] > OFF)
        at = period[here], unit[self._gen[here]]
        status = scaled.expression(scaled.devices.gen_status[at]).shifted(self._extension.states)
        for limit_mw, band in ((commitment.p_min_mw, (0.0, np.inf)), (commitment.p_max_mw, (-np.inf, 0.0))):
            each_mw = np.broadcast_to(limit_mw, scaled.devices.gen_status.shape)[at]
            self._extension.require_between(output[here] - status * each_mw, *band)

    def read(self, intact: Answer, point: Point) -> Answer:
        """The intact grid's answer, with the limits after outages and the redispatch."""
        scaled, rows, after = self._scaled, self._cuts.rows, self._after.at(point.w)
        lower, upper = self._lower + (growth := self._growth.at(point.w)), self._upper + growth
        margin, dual = np.minimum(upper - after, after - lower), point.y[self._rows]
        is_upper = np.where(self._is_flow, rows.side > 0, upper - after < after - lower)
        unit = scaled.base_mva / scaled.typical_mw
        dual = np.where(self._is_flow, dual, beyond_move_price(dual))
        per_unit = self._in_user_units(as_planned(self._grid, intact.solution).branches)
        limit = np.round(np.where(is_upper, upper, lower) * per_unit, 10)
        binding = binds(margin * unit, np.abs(dual)) & (self._lower < self._upper)
        worst = np.lexsort((margin, self._group))
        broken = np.zeros(len(rows), bool)
        broken[worst[np.unique(self._group[worst], return_index=True)[1]]] = True
        broken &= (margin * unit < -NOISE) & np.isfinite(self._price)

        penalty = np.bincount(rows.period[broken], (-margin[broken] * self._price[broken]), self._topology.periods)
        moves_mw = self._moves.at(point.w).reshape(self._cases.size, len(self._grid.gens)) * scaled.base_mva
        shadow_price = np.abs(dual * scaled.cost_unit / per_unit)
        return replace(
            intact,
            binding=LimitRows.join([now(intact.binding), self._listed(binding, is_upper, limit, shadow_price)]),
            violations=LimitRows.join([intact.violations, self._listed(broken, is_upper, limit, after * per_unit)]),
            penalty=intact.penalty + penalty * scaled.cost_unit if scaled.soft else intact.penalty,
            redispatch=self._redispatch(intact.solution.gens.p_mw, after * scaled.base_mva),
            after_outages=moves_mw,
        )

    def _in_user_units(self, branches: Branches) -> FloatArray:
        """Percent for a flow and MW for an output, for each of the solver's units."""
        rows = self._cuts.rows
        rating_mva = np.minimum(branches.rating_from_mva, branches.rating_to_mva)[self._topology.branch]
        percent_per_mw = np.append(100 / np.where(rating_mva > 0, rating_mva, 100.0), np.ones(len(self._grid.gens)))
        return percent_per_mw[rows.entry] * np.where(self._is_flow, rows.side, 1.0) * self._scaled.base_mva

    def _listed(self, chosen: BoolArray, is_upper: BoolArray, value: FloatArray, amount: FloatArray) -> LimitRows:
        grid, rows = self._grid, self._cuts.rows[chosen]
        labels = Labels._concat([grid.branches.labels[self._topology.branch], grid.gens.labels])[rows.entry]
        limit = np.where(self._is_flow, "max_loading_percent", np.where(is_upper, "max_p_mw", "min_p_mw"))[chosen]
        outage = self._cuts.criterion.outages.labels[rows.outage]
        return LimitRows(
            labels=labels,
            limit=limit.astype(object),
            period=rows.period,
            value=value[chosen],
            amount=amount[chosen],
            outage=outage,
        )

    def _redispatch(self, before_mw: FloatArray, after_mw: FloatArray) -> LimitRows:
        rows, criterion = self._cuts.rows, self._cuts.criterion
        here = ~self._is_flow & criterion.corrective[rows.outage]
        gen, period, outage = self._gen[here], rows.period[here], criterion.outages.labels[rows.outage[here]]
        labels = self._grid.gens.labels[gen]
        return changes(labels, "p_mw", period, before_mw[period, gen], after_mw[here], outage, self._scaled.typical_mw)
