"""Limits after AC outages in the user's labels and units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from gridopf._formulations.security.ac_flows import AfterOutages, OutageFlows
from gridopf._formulations.security.ac_limits import FLOW, NODE_Q, VOLTAGE, OutageLimits, Worst, q_band_mvar
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Labels, ObjectArray, Table, no_rows
from gridopf._model.limits import LimitRows

_QUANTITIES = np.array(["loading_percent", "vm_pu", "p_mw", "q_mvar", "q_mvar", "supply_mw"], object)
_DIGITS = 10  # A limit that went through the solver's units and back is rounded to these.


@dataclass(frozen=True, kw_only=True, eq=False)
class LimitKeys(Table):
    """Limits of `OutageLimits`, each after one outage in one period."""

    outage: IntArray = field(default_factory=no_rows)
    period: IntArray = field(default_factory=no_rows)
    limit: IntArray = field(default_factory=no_rows)

    def __getitem__(self, rows: IntArray | BoolArray) -> Self:
        return self._map(lambda column: column[rows])


class Portion(NamedTuple):
    """Some `rows` of a table of keys, with their power flows and each one's `case` among those."""

    rows: IntArray
    after: AfterOutages
    case: IntArray
    value: FloatArray
    bound: FloatArray
    weight: FloatArray


class _Owners(NamedTuple):
    """The elements that ask for some limits. That on a node's Q has one for each unit."""

    row: IntArray
    labels: Labels
    name: ObjectArray
    bound: FloatArray
    """The element's own limit in the user's unit; NaN if it is the row's."""
    part: FloatArray
    """The element's share of an excess."""


def evaluated(flows: OutageFlows, limits: OutageLimits, keys: LimitKeys, tol: float) -> Iterator[Portion]:
    """The limits in their power flows, as many at a time as there is room for."""
    order, size, count = np.lexsort((keys.outage, keys.period)), flows.many.cases_at_once, len(flows.criterion.outages)
    for start in range(0, order.size, size):
        own = keys[rows := order[start : start + size]]
        pairs, case = np.unique(own.period * count + own.outage, return_inverse=True)
        after = flows.solve(pairs % count, pairs // count, tol)
        bounds = limits.bounds(after)
        at = bounds.variant[case], own.limit
        value = bounds.base[at] + bounds.gain[at] * after.flows.state[case, limits.column[own.limit]]
        yield Portion(rows, after, case, value, bounds.bound[at], bounds.weight[at])


def worst_violations(limits: OutageLimits, worst: Worst, is_violated: BoolArray) -> LimitKeys:
    """Those of the marked limits' worst outages. Of a branch's two ends, only the more loaded one counts."""
    period, limit = at = np.nonzero(is_violated)
    is_flow, excess = limits.kind[limit] == FLOW, worst.excess[at]
    excess[is_flow] /= limits.flow_weight(period[is_flow], limit[is_flow])
    order = np.argsort(-excess, kind="stable")
    first = np.unique((period * limits.size + limits.group[limit])[order], return_index=True)[1]
    return LimitKeys(outage=worst.outage[at], period=period, limit=limit)[order[first]]


def listed(
    flows: OutageFlows, limits: OutageLimits, keys: LimitKeys, tol: float, price: FloatArray | None = None
) -> tuple[LimitRows, FloatArray]:
    """The limits with the values that they need, and how far each is broken in the units of `Bounds`.

    With a `price` for each unit of excess, they come with their shadow prices instead.
    """
    parts, place, broken = [], [], np.zeros(len(keys))
    for portion in evaluated(flows, limits, keys, tol):
        own, over = keys[portion.rows], portion.value - portion.bound
        kind, owners = limits.kind[own.limit], _owners(flows, limits, portion.after, portion.case, own.limit)
        unit, row = np.select([kind == FLOW, kind == VOLTAGE], [100.0, 1.0], flows.base_mva), owners.row
        bound = np.where(np.isnan(owners.bound), np.round(portion.bound * unit, _DIGITS)[row], owners.bound)
        if price is None:
            amount = bound + (over * unit)[row] * owners.part
        else:
            amount = (price[portion.rows] * np.abs(portion.weight) / unit)[row]
        broken[portion.rows], outage = np.abs(over), flows.criterion.outages.labels[own.outage[row]]
        when = own.period[row]
        place.append(portion.rows[row])
        parts.append(
            LimitRows(labels=owners.labels, limit=owners.name, period=when, value=bound, amount=amount, outage=outage)
        )
    if parts:  # In the keys' order, since the first outages that are named get tested for being unsurvivable.
        order = np.argsort(np.concatenate(place), kind="stable")
        parts = [LimitRows._concat(parts)._map(lambda column: column[order])]
    return LimitRows.join(parts), broken


def _owners(flows: OutageFlows, limits: OutageLimits, after: AfterOutages, case: IntArray, limit: IntArray) -> _Owners:
    kind, element, side = limits.kind[limit], limits.element[limit], limits.side[limit]
    grid, variant, period = flows.grid, after.cases.variant[case], after.cases.period[case]
    gens, voltage, own = grid.gens, grid.voltage_limits, element.copy()
    tables = grid.branches.labels[flows.topology.branch], voltage.labels, gens.labels, grid.nodes.labels
    start_by_kind = np.cumsum([0, *map(len, tables)])[[0, 1, 2, 2, 2, 3]]
    if (here := np.flatnonzero(kind == VOLTAGE)).size:  # Of those on one node the tightest, and then the first.
        lower, upper = (end[variant[here]] for end in limits.voltage_limits_pu(after))
        tightness = np.where(side[here, None] < 0, lower, -upper)
        own[here] = np.where(voltage.node == element[here, None], tightness, -np.inf).argmax(axis=1)
    # The units that hold one node's voltage share an excess equally.
    here, plain = np.flatnonzero(kind == NODE_Q), np.flatnonzero(kind != NODE_Q)
    at, gen = np.nonzero(after.response.holds[variant[here]] & (gens.node == element[here, None]))
    row, number = np.append(plain, here[at]), np.arange(at.size)
    lower, upper = q_band_mvar(grid, period[here[at]], flows.p_after_mw(after)[case[here[at]]])
    is_upper = side[row] * np.append(np.ones(plain.size), gens.sign[gen]) > 0
    unit_mvar = np.where(is_upper[plain.size :], upper[number, gen], lower[number, gen])
    return _Owners(
        row=row,
        labels=Labels._concat(tables)[start_by_kind[kind[row]] + np.append(own[plain], gen)],
        name=np.where(is_upper, "max_", "min_").astype(object) + _QUANTITIES[kind[row]],
        bound=np.append(np.full(plain.size, np.nan), unit_mvar),
        part=np.append(np.ones(plain.size), 1 / (gens.sign[gen] * np.bincount(at)[at])),
    )
