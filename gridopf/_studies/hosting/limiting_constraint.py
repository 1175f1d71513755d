"""Which binding limit stops the new power, and how far the existing units can still move to make room."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, IntArray, Labels, reduce_by
from gridopf._model.grid import Grid, Units
from gridopf._model.later import now
from gridopf._model.solution import Solution
from gridopf._results.result import Result

_VOLTAGE_SPAN_PU = 0.1  # A voltage limit allows about this much change, where a rating allows its whole value.
_LEAST_WORTH = 0.02  # A limit whose shadow price times its span is a smaller share of the capacity hardly limits it.
_AT_LIMIT_SHARE = 1e-4  # Of the largest power. An interior point ends near a binding limit, never exactly on it.


def stopping_limit(
    grid: Grid, result: Result, node: IntArray, sign: float, power_mw: float, period: int | None, *, strained: bool
) -> int | None:
    """A row of `result.binding`, or None if the voltage collapses first.

    `grid` is without the new units, which stand at `node`. In a `strained` grid the voltages have moved so far that
    collapse is a likelier cause than units that merely do their best to put it off.
    """
    rows, solution = now(result._binding), result._solution
    usable = (rows.period == period) | (period is None)
    is_voltage, is_p = _ends_with(rows.limit, "vm_pu"), _ends_with(rows.limit, "_p_mw")
    is_branch = _ends_with(rows.limit, ("loading_percent", "angle_degree"))
    span = np.where(is_branch, np.abs(rows.value), np.maximum(np.abs(rows.value), power_mw))
    worth_mw = rows.amount * np.where(is_voltage, _VOLTAGE_SPAN_PU, span)

    # Where a unit regulates the voltage, its limit is a set point at the end of its range, and no network limit.
    limits, topology = grid.voltage_limits, Topology(grid)
    at_node = _nodes_of(rows.labels, limits.labels, limits.node)
    is_setting = is_voltage & regulated_nodes(grid, solution)[rows.period, at_node]
    of_network = (is_branch | is_voltage) & ~is_setting

    units = Labels._concat([grid.gens.labels, grid.loads.labels, grid.storage.labels])
    at_node = _nodes_of(rows.labels, units, np.concatenate([grid.gens.node, grid.loads.node, grid.storage.node]))
    beside = (at_node >= 0) & np.isin(topology.island[at_node], topology.island[node])
    spent = is_p & beside & exhausted_islands(grid, solution, sign)[rows.period, at_node]

    matters = worth_mw > _LEAST_WORTH * power_mw
    ranks = [spent & matters & ~grid.links.in_service.any(), of_network & matters]
    ranks += [] if strained else [~is_setting & matters, ~is_setting]
    for candidates in ranks:
        if (found := np.flatnonzero(candidates & usable)).size:
            return int(found[np.argmax(worth_mw[found])])
    return None


def _ends_with(limit: np.ndarray, ending: str | tuple[str, ...]) -> BoolArray:
    return np.array([name.endswith(ending) for name in limit], dtype=bool)


def _nodes_of(wanted: Labels, labels: Labels, node: IntArray) -> IntArray:
    """The node of each wanted element, or −1 if it is not among `labels`."""
    if len(wanted) == 0 or len(labels) == 0:
        return np.full(len(wanted), -1)
    first = ~labels.index.duplicated()
    return np.append(node[first], -1)[labels.index[first].get_indexer(wanted.index)]


def has_choices(grid: Grid) -> bool:
    """Whether more can move than in a power flow, which has a slack in each island and a Q for each held voltage."""
    units, topology, ports = _all_units(grid), Topology(grid), grid.ports
    moves_p = _at_nodes(grid, units, units.p_min_mw < units.p_max_mw).any(axis=0)
    moves_q = _at_nodes(grid, units, units.q_min_mvar < units.q_max_mvar).any(axis=0)
    links = grid.links.in_service & (grid.links.p_min_mw < grid.links.p_max_mw)
    converters = (ports.node > OFF) & (ports.q_min_mvar < ports.q_max_mvar)
    vm_min, vm_max = map(topology.by_node, topology.voltage_band_pu())
    free_voltage = moves_q & (vm_min < vm_max)
    return bool(moves_p.sum() > topology.islands or free_voltage.any() or links.any() or converters.any())


def endless_nodes(grid: Grid, sign: float, q_per_p: float, may_fail: IntArray) -> BoolArray:
    """The nodes of unlimited capacity: a generator there can balance any amount of new power."""
    gens = grid.gens

    def takes(fed: float, lower: np.ndarray, upper: np.ndarray) -> BoolArray:
        return np.asarray(np.isinf(np.where(gens.sign * fed > 0, lower, upper)).all(axis=0) | (fed == 0))

    able = takes(sign, gens.p_min_mw, gens.p_max_mw) & takes(sign * q_per_p, gens.q_min_mvar, gens.q_max_mvar)
    for bound_otherwise in (grid.capability.unit, grid.gen_commitment.element, grid.budgets.output.element):
        able[bound_otherwise] = False
    able[grid.inverters.unit[grid.inverters.table == "gens"]] = False
    for terms in (grid.constraints.terms, grid.summed_constraints.terms):
        able[terms.element[np.isin(terms.quantity, ("gens_p", "gens_q"))]] = False
    able[may_fail] = able[grid.gen_ramps.element[np.isfinite(grid.gen_ramps.p_before_mw)]] = False
    return _at_nodes(grid, gens, able)


def regulated_nodes(grid: Grid, solution: Solution) -> BoolArray:
    """By period and node, whether a unit there could still change its Q either way."""
    units, q_mvar = _all_units(grid), _powers(grid, solution, "q_mvar")
    room_mvar = np.minimum(q_mvar - units.q_min_mvar, units.q_max_mvar - q_mvar)
    return _at_nodes(grid, units, room_mvar > _AT_LIMIT_SHARE * np.abs(q_mvar).max(initial=1e-3))


def exhausted_islands(grid: Grid, solution: Solution, sign: float) -> BoolArray:
    """By period and node, whether every unit of its island has made all the room that its P limits allow."""
    units, p_mw, island = _all_units(grid), _powers(grid, solution, "p_mw"), Topology(grid).island
    room_mw = np.where(units.sign * sign > 0, p_mw - units.p_min_mw, units.p_max_mw - p_mw)
    has_room = _at_nodes(grid, units, room_mw > _AT_LIMIT_SHARE * np.abs(p_mw).max(initial=1e-3))
    return ~reduce_by(np.logical_or, has_room, island, island.max() + 1)[:, island]


def _all_units(grid: Grid) -> Units:
    return Units._concat([grid.gens, grid.loads, grid._storage_within_reservoirs()])


def _powers(grid: Grid, solution: Solution, name: str) -> np.ndarray:
    """Those of the grid's own units, from a solution that has new ones too."""
    gens, loads, storage = (getattr(powers, name) for powers in (solution.gens, solution.loads, solution.storage))
    return np.hstack([gens[:, : len(grid.gens)], loads, storage])


def _at_nodes(grid: Grid, units: Units, flags: BoolArray) -> BoolArray:
    return reduce_by(np.logical_or, flags, units.node, len(grid.nodes))
