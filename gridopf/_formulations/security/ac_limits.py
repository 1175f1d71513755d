"""The limits that hold after an outage in AC, as one list, and how far power flows exceed them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridopf._formulations.security.ac_flows import AfterOutages, OutageFlows, in_periods, rows_or_off
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, reduce_by
from gridopf._model.grid import Grid
from gridopf._solvers.jit import kernel

FLOW, VOLTAGE, GEN_P, NODE_Q, GEN_Q, BALANCE = range(6)
"""The kinds of limit: at an edge's end, of a node, on a unit's P, on the Q of a node's voltage-holding units together,
on the Q of a unit that keeps it, and on the P of an island in which no unit responds."""


class Bounds(NamedTuple):
    """Arrays of shape (variants, limits). A limited value is base + gain · its column of `Flows.state`.

    Values are shares of a rating, or in pu. The excess is weight · (value − bound), and −inf where there is no limit.
    """

    variant: IntArray
    """By case."""
    base: FloatArray
    gain: FloatArray
    bound: FloatArray
    weight: FloatArray


class Excess(NamedTuple):
    """By case: the largest excess, the largest beyond what is tolerated, and the limit that has the latter."""

    largest: FloatArray
    beyond: FloatArray
    limit: IntArray


class Worst(NamedTuple):
    """By period and limit: the largest excess so far, and its outage."""

    excess: FloatArray
    outage: IntArray


class OutageLimits:
    """Each limit has one side. `element` is an edge, a node or a generator, as its `kind` says."""

    def __init__(self, flows: OutageFlows) -> None:
        self._flows, grid, topology = flows, flows.grid, flows.topology
        gens, nodes, edges = grid.gens, len(grid.nodes), topology.branch.size
        self._gen = gen = np.flatnonzero(gens.in_service)
        self._node = node = np.unique(gens.node[gen])
        self._curved = curved = np.intersect1d(
            np.append(grid.capability.unit, _moving_inverters(grid, flows.criterion)), gen
        )
        every, first = np.arange(nodes), 2 * edges
        two_sided = (
            (VOLTAGE, every, first + every),
            (GEN_P, gen, first + nodes + gens.node[gen]),
            (NODE_Q, node, first + 2 * nodes + node),
            (GEN_Q, curved, first + 0 * curved),
            (BALANCE, topology.reference, first + nodes + topology.reference),
        )
        parts = [(FLOW, np.arange(first) // 2, np.arange(first), 1.0)]
        parts += [(*part, side) for part in two_sided for side in (-1.0, 1.0)]
        sizes = [part[1].size for part in parts]
        self.kind, self.side = (np.repeat([part[k] for part in parts], sizes) for k in (0, 3))
        self.element, self.column = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        self.size = self.kind.size
        self.group = np.where(self.kind == FLOW, 2 * self.element, np.arange(self.size))
        """The two ends of a branch count as one limit."""
        has_curve = (self.kind == NODE_Q) & np.isin(self.element, gens.node[curved])
        self.is_smooth = (self.kind <= NODE_Q) & ~has_curve
        """Whether a linearisation can stand for it. A capability curve has corners."""
        self._share = topology.on_edges(flows.criterion.max_loading_percent(grid)).reshape(topology.periods, -1) / 100

    def bounds(self, after: AfterOutages) -> Bounds:
        """The limits in some power flows."""
        flows, gen, curved, variant = self._flows, self._gen, self._curved, after.cases.variant
        grid, topology, base_mva, response = flows.grid, flows.topology, flows.base_mva, after.response
        gens, nodes, held = grid.gens, len(grid.nodes), after.nodes.holds_voltage
        own, p_after_mw = np.arange(response.period.size), response.p_mw
        if curved.size:  # The limits on Q depend on each case's own P.
            own, variant, p_after_mw = variant, np.arange(variant.size), flows.p_after_mw(after)
        period, holds, part, q_mvar = (
            response.period[own],
            response.holds[own],
            response.part[own],
            response.q_mvar[own],
        )
        q_band = np.stack(q_band_mvar(grid, period, p_after_mw))
        p_band = np.stack([in_periods(limit, period) for limit in (gens.p_min_mw, gens.p_max_mw)])

        def at_nodes(mvar: FloatArray) -> FloatArray:
            return reduce_by(np.add, np.where(holds, mvar / base_mva, 0.0), gens.node, nodes)[:, self._node]

        fed_band = np.where(gens.sign < 0, q_band[::-1], q_band) * np.where(gens.sign == 0, 1.0, gens.sign)
        is_held = (held & ~flows.also_held)[own][:, self._node]
        responds = reduce_by(np.logical_or, part != 0, flows.criterion.participation.island, topology.islands)
        two_sided = (
            (0.0, 1.0, self._voltage_band_pu(after)[:, own], True),
            (response.p_mw[own][:, gen] / base_mva, part[:, gen], p_band[..., gen] / base_mva, part[:, gen] != 0),
            (at_nodes(gens.sign * q_mvar), 1.0, np.stack([at_nodes(end) for end in fed_band]), is_held),
            (q_mvar[:, curved] / base_mva, 0.0, q_band[..., curved] / base_mva, ((part != 0) & ~holds)[:, curved]),
            (0.0, 1.0, np.zeros((2, *responds.shape)), ~responds),
        )
        share, rating = self._share[period].repeat(2, axis=1), flows.rating_mva.ravel() / base_mva
        is_rated = np.isfinite(share) & np.isfinite(rating) & (rating > 0)
        bounds = Bounds(variant, *np.empty((4, own.size, self.size)))
        at = slice(0, rating.size)
        bounds.base[:, at], bounds.gain[:, at], bounds.bound[:, at] = 0.0, 1.0, np.where(is_rated, share, np.inf)
        bounds.weight[:] = self.side
        bounds.weight[:, at] = np.where(is_rated, self.flow_weight(period[:, None], np.arange(rating.size)), 1.0)
        for base, gain, band, applies in two_sided:
            for bound, none in zip(band, (-np.inf, np.inf), strict=True):
                at = slice(at.stop, at.stop + bound.shape[1])
                bounds.base[:, at], bounds.gain[:, at], bounds.bound[:, at] = base, gain, np.where(applies, bound, none)
        return bounds

    def flow_weight(self, period: IntArray, limit: IntArray) -> FloatArray:
        """An overload counts as a share of its limit, or in the solver's unit of power if that is more."""
        rating = self._flows.rating_mva.ravel()[limit] / self._flows.base_mva
        return np.asarray(np.maximum(rating, 1 / np.maximum(self._share[period, limit // 2], 1e-9)))

    def at_other_end(self, period: IntArray, limit: IntArray, excess: FloatArray) -> FloatArray:
        """The excess at a branch's other end that is as high a loading."""
        return excess * self.flow_weight(period, limit ^ 1) / self.flow_weight(period, limit)

    def none_yet(self) -> Worst:
        """Room for the worst outages."""
        shape = self._flows.topology.periods, self.size
        return Worst(np.zeros(shape), np.full(shape, OFF))

    def excess(self, after: AfterOutages, tolerated: FloatArray, counts: BoolArray, worst: Worst) -> Excess:
        """Each case's excess, which is infinite without a solution. Those that `counts` marks raise `worst`."""
        bounds, count, solved = self.bounds(after), after.outage.size, after.flows.solved
        found = Excess(np.full(count, np.inf), np.full(count, np.inf), np.zeros(count, np.int64))
        factor, offset = bounds.weight * bounds.gain, bounds.weight * (bounds.base - bounds.bound)
        terms = after.flows.state, self.column.astype(np.uint32), bounds.variant, factor, offset
        case = after.outage, after.cases.period, solved, counts
        _excess(*terms, *case, tolerated, worst.excess, worst.outage, found.largest, found.beyond, found.limit)
        return found

    def voltage_limits_pu(self, after: AfterOutages) -> tuple[FloatArray, FloatArray]:
        """By variant and row of `Grid.voltage_limits`."""
        flows, response = self._flows, after.response
        limits, held = flows.grid.voltage_limits, after.nodes.holds_voltage & ~flows.topology.direct
        lifted = lifted_voltage_limits(flows.grid, flows.criterion, response.outage)
        lifted |= held[:, limits.node] & ~np.append(flows.criterion.corrective, False)[response.outage, None]
        lower, upper = (in_periods(end, response.period) for end in (limits.vm_min_pu, limits.vm_max_pu))
        return np.where(lifted, -np.inf, lower), np.where(lifted, np.inf, upper)

    def _voltage_band_pu(self, after: AfterOutages) -> FloatArray:
        grid, (lower, upper) = self._flows.grid, self.voltage_limits_pu(after)
        at = grid.voltage_limits.node, len(grid.nodes)
        return np.stack([reduce_by(np.maximum, lower, *at, -np.inf), reduce_by(np.minimum, upper, *at, np.inf)])


def lifted_voltage_limits(grid: Grid, criterion: SecurityCriterion, outage: IntArray) -> BoolArray:
    """By outage, the rows of `Grid.voltage_limits` that go with it: those of its units and its dead nodes."""
    outages, limits = criterion.outages, grid.voltage_limits
    lifted = np.zeros((outage.size, len(limits)), bool)
    if len(grid.regulated_taps):  # A regulator's band is no limit for the time before its tap has moved.
        lifted |= limits.labels.table == "controller"
    if outages.dead_nodes.size:
        lifted |= (rows_or_off(outages.dead_nodes.T, outage)[..., None] == limits.node).any(axis=1)
    lost = rows_or_off(outages.gens, outage)
    if (lost > OFF).any() and len(limits):
        owner = grid.gens.labels.index.get_indexer(limits.labels.index)
        lifted |= (lost[..., None] == owner).any(axis=1) & (owner > OFF)
    return np.asarray(lifted)


def _moving_inverters(grid: Grid, criterion: SecurityCriterion) -> IntArray:
    """The generators with a limit on their apparent power or power factor whose output an outage may change."""
    unit, roles = grid.inverters.unit[grid.inverters.table == "gens"], criterion.participation.roles
    all_may = (criterion.outages.gen > OFF).any() or criterion.corrective.any()
    return np.asarray(unit[(roles.holds_voltage | roles.is_slack | (roles.participation > 0) | all_may)[unit]])


def q_band_mvar(grid: Grid, period: IntArray, p_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The generators' Q limits in these periods and at these outputs, with their curves and inverters' limits."""
    gens, edges, inverters = grid.gens, grid.capability, grid.inverters
    lower, upper = q_min, q_max = in_periods(gens.q_min_mvar, period), in_periods(gens.q_max_mvar, period)
    if len(edges):
        edge_mvar = in_periods(np.atleast_2d(edges.q_at_zero_mvar), period) + edges.slope * p_mw[:, edges.unit]
        least = reduce_by(np.maximum, np.where(edges.side < 0, edge_mvar, -np.inf), edges.unit, len(gens), -np.inf)
        most = reduce_by(np.minimum, np.where(edges.side > 0, edge_mvar, np.inf), edges.unit, len(gens), np.inf)
        running = q_min < q_max  # A curve does not apply to a unit that is stopped.
        lower, upper = (
            np.where(running, np.maximum(q_min, least), q_min),
            np.where(running, np.minimum(q_max, most), q_max),
        )
    if (own := np.flatnonzero(inverters.table == "gens")).size:
        unit, s_mva = inverters.unit[own], inverters.max_s_mva[own]
        size_mw, fixed_mvar = np.abs(p_mw[:, unit]), p_mw[:, unit] * in_periods(inverters.q_per_p, period)[:, own]
        with np.errstate(invalid="ignore"):  # Beyond its circle a unit has an empty band.
            reach = np.where(size_mw > s_mva, s_mva - size_mw, np.sqrt(s_mva**2 - size_mw**2))
            reach = np.fmin(reach, size_mw * inverters.max_q_per_p[own])
        lower, upper = lower.copy(), upper.copy()
        lower[:, unit] = np.fmax(np.maximum(lower[:, unit], -reach), fixed_mvar)
        upper[:, unit] = np.fmin(np.minimum(upper[:, unit], reach), fixed_mvar)
    return lower, upper


@kernel
def _excess(
    state: FloatArray,
    column: np.ndarray,
    variant: IntArray,
    factor: FloatArray,
    offset: FloatArray,
    outage: IntArray,
    period: IntArray,
    solved: BoolArray,
    counts: BoolArray,
    tolerated: FloatArray,
    worst: FloatArray,
    culprit: IntArray,
    largest: FloatArray,
    beyond: FloatArray,
    limit: IntArray,
) -> None:
    for case in range(len(state)):
        if not solved[case]:
            continue
        values, t, own_factor, own_offset = state[case], period[case], factor[variant[case]], offset[variant[case]]
        own_worst, largest[case], beyond[case] = worst[t], 0.0, 0.0
        for m in range(column.size):
            excess = own_factor[m] * values[column[m]] + own_offset[m]
            if excess > own_worst[m] and counts[case]:
                own_worst[m], culprit[t, m] = excess, outage[case]
            if excess > 0:
                largest[case] = max(largest[case], excess)
                if excess - tolerated[t, m] > beyond[case]:
                    beyond[case], limit[case] = excess - tolerated[t, m], m
