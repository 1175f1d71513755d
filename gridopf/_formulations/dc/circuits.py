"""Whole circuits that lower a branch's impedance, for the mixed-integer program of DC.

The branch's own edge carries the flow of its rated circuits, whatever is built. Each possible circuit has a binary
variable, and then carries its share of that flow or nothing.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gridopf._formulations.dc.forms import Edges
from gridopf._formulations.dc.ratings import edges_of
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid

_THROUGHPUT = 2.0  # Times all finite power limits together. No flow gets there, unless two units have no limit.


def circuit_assets(grid: Grid) -> IntArray:
    """The open assets whose impedance changes in DC."""
    rows = grid.assets.open_branches
    return rows[grid.assets.moves_impedance(reactive=False)[rows]] if rows.size else rows


def add_circuits(
    grid: Grid, topology: Topology, scaled: ScaledProgram, extension: Extension, flows: AffineExpression, edges: Edges
) -> IntArray:
    """Add them to a program in MW whose `edges` lack the limits of candidates. Returns the binary variables."""
    row = circuit_assets(grid)
    assets, edge = grid.assets[row], edges_of(grid, topology, row)
    count = np.round(assets.upper - assets.lower).astype(np.int64)
    owner = np.arange(row.size).repeat(count)
    binary = extension.add_variables(np.zeros(owner.size), 1.0, 0.5)
    built = AffineExpression.of(binary)
    capacity = scaled.expression(scaled.devices.capacities.variables[row])
    extension.require_zero(built.summed(owner, row.size) + assets.lower - capacity)
    later = np.flatnonzero(np.diff(owner) == 0) + 1
    extension.require_between(built[later - 1] - built[later], 0.0, np.inf)

    throughput_mw = _throughput_mw(grid)
    own_mw = np.minimum(np.minimum(*topology.flow_limits_mva()), throughput_mw)
    most_mw = np.full(own_mw.size, throughput_mw) if scaled.soft else own_mw
    is_new = np.broadcast_to(assets.lower == 0, edge.shape)
    idle_mw = np.where(is_new, _idle_flow_mw(topology, edges, most_mw, edge, is_new), most_mw[edge])
    each, at = flows[edge] * np.broadcast_to(1 / assets.rated, edge.shape), np.arange(edge.size).reshape(edge.shape)
    carried = AffineExpression.of(extension.add_variables(-np.inf, np.inf, np.zeros(edge[:, owner].shape)))
    is_on = built[np.tile(np.arange(owner.size), len(edge))]
    limit = is_on * (np.where(is_new, own_mw[edge], most_mw[edge]) / assets.rated)[:, owner]
    allowance = (is_on - np.ones(len(is_on))) * -(idle_mw / assets.rated)[:, owner]
    for side in (1.0, -1.0):
        extension.require_between(carried * side - limit, -np.inf, 0.0)
        extension.require_between((each[at[:, owner]] - carried) * side - allowance, -np.inf, 0.0)
    more = carried.summed(at[:, owner], edge.size) + each * np.broadcast_to(assets.lower - assets.rated, edge.shape)
    extension.feed(2 * topology.first[edge], more * -1.0)
    extension.feed(2 * topology.second[edge], more)
    return binary


def _throughput_mw(grid: Grid) -> float:
    tables = grid.gens, grid.loads, grid.storage, grid.links
    limits = [np.abs(limit) for table in tables for limit in (table.p_min_mw, table.p_max_mw)] + [
        grid.assets.upper[None]
    ]
    return _THROUGHPUT * sum(float(np.where(limit < 1e9, limit, 0.0).sum(axis=1).max()) for limit in limits) + 1.0


def _idle_flow_mw(
    topology: Topology, edges: Edges, most_mw: FloatArray, edge: IntArray, is_new: np.ndarray
) -> FloatArray:
    """The most that the angles could drive through a branch that is not built."""
    count, nodes = topology.branch.size, topology.island.size
    reactance, shift = np.abs(edges.reactance[: most_mw.size]), np.maximum(-edges.shift_min, edges.shift_max)
    drop = (reactance * most_mw + np.abs(shift[: most_mw.size])).reshape(-1, count).max(axis=0)
    old = np.setdiff1d(np.arange(count), edge[0, is_new[0]])
    # Parallel edges add up, which only lengthens a path.
    graph = sp.csr_array((drop[old] + 1e-12, (topology.first[old], topology.second[old])), (nodes, nodes))
    distance = dijkstra(graph, directed=False, indices=topology.first[edge[0]])
    apart = np.minimum(distance[np.arange(edge.shape[1]), topology.second[edge[0]]], drop.sum())
    idle_mw: FloatArray = (apart + np.abs(shift[edge])) / reactance[edge]
    return idle_mw
