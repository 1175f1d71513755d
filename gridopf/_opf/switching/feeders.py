"""A switchable grid as a graph, whose spanning trees are its radial states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.islands import islands_of
from gridopf._model.states import nodes_in_state


@dataclass(frozen=True, eq=False)
class Loops:
    """The loop that each open switch would close."""

    ties: IntArray
    matrix: FloatArray
    """Shape (ties, edges): 1 for an edge along the loop, which runs as its tie does, −1 for one against it, else 0."""
    flows: FloatArray
    """Shape (edges, columns): the tree's flows for some columns of demand."""


class Feeders:
    """The edges are the switches, and then the other branches. All sources are one vertex, the root.

    A loop without a switch cannot be opened, so its weakest branch is left out. A tree is a mask of edges.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, switches, branches = grid, grid.switches, grid.branches
        self.switch_count = len(switches)
        fixed = branches.in_service
        fixed[switches.branch[~switches.is_ideal]] = False
        branch = np.concatenate([np.where(switches.is_ideal, OFF, switches.branch), np.flatnonzero(fixed)])
        start = np.concatenate([switches.from_node, branches.from_node[fixed]])
        end = np.concatenate([switches.to_node, branches.to_node[fixed]])
        z_pu = np.append(branches.z_from_pu, 0.0)[branch]

        is_source = ~np.isnan(grid.nodes.va_fixed_rad)
        self._root = int(np.count_nonzero(~is_source))
        self._vertex = np.where(is_source, self._root, np.cumsum(~is_source) - 1)
        self.start, self.end = start, end
        is_switch = np.arange(branch.size) < self.switch_count
        kept = is_switch | self._spanning(np.lexsort([np.abs(z_pu), is_switch]))
        self.fixed_loops = int(np.count_nonzero(~kept))
        self.start, self.end, self.is_switch = start[kept], end[kept], is_switch[kept]
        # A trace of the reactance ranks the loops of a grid without resistance too.
        self.resistance_pu: FloatArray = (np.abs(z_pu.real) + 1e-6 * np.abs(z_pu))[kept]
        self.present = self.on_edges(switches.closed)

        self.is_used = np.zeros(len(grid.nodes) + 1, np.bool_)
        for table in (grid.gens, grid.loads, grid.storage, grid.ports):
            self.is_used[table.node] = True
        self.is_used = self.is_used[:-1]
        self.is_dead: BoolArray = nodes_in_state(grid, switches.closed)[:-1] == OFF
        """The nodes without supply in the present state."""
        part = islands_of(len(grid.nodes), self.start[self.present], self.end[self.present])
        is_idle = ~np.isin(part, part[self.is_used | ~self.is_dead])
        self._is_detour = ~self.present & (is_idle[self.start] | is_idle[self.end])

    def on_edges(self, closed: BoolArray) -> BoolArray:
        """A state of the switches as a mask of edges."""
        return np.concatenate([closed, np.ones(self.start.size - self.switch_count, np.bool_)])

    def tree_near(self, *states: BoolArray) -> BoolArray:
        """A tree with as many closed switches of the first state as can be, then of the second, and so on.

        Among equals it avoids dead and empty parts, which take two actions to cross. Then it takes the switches nearest
        to a source, so that loops open where their feeders meet.
        """
        ends = self._vertex[self.start], self._vertex[self.end]
        length = self.resistance_pu + 1e-3 * self.resistance_pu.mean() + 1e-12
        graph = sp.csr_array((length, ends), shape=(self._root + 1,) * 2)
        distance = csgraph.dijkstra(graph, directed=False, indices=[self._root], min_only=True)
        keys = [distance[ends[0]] + distance[ends[1]], self._is_detour, *(~self.on_edges(one) for one in states[::-1])]
        return self._spanning(np.lexsort([*keys, self.is_switch]))

    def _spanning(self, order: IntArray) -> BoolArray:
        """The tree that takes each edge in this order unless it closes a loop."""
        low, high = np.sort([self._vertex[self.start[order]], self._vertex[self.end[order]]], axis=0)
        first = np.unique(low * (self._root + 1) + high, return_index=True)[1]
        first = first[low[first] != high[first]]
        graph = sp.csr_array((first + 1.0, (low[first], high[first])), shape=(self._root + 1,) * 2)
        tree = np.zeros(order.size, np.bool_)
        tree[order[csgraph.minimum_spanning_tree(graph).data.astype(np.int64) - 1]] = True
        return tree

    def states(self, tree: BoolArray) -> BoolArray:
        """The switches that a tree closes. An open one stays open if only dead and empty nodes are behind it."""
        closed = tree.copy()
        if (self.is_dead & ~self.is_used).any():
            needed = self._flows(tree, self._by_vertex((self.is_used | ~self.is_dead)[:, None].astype(float)))[:, 0]
            closed &= self.present | (np.abs(needed) > 0.5)
        return closed[: self.switch_count]

    def loops(self, tree: BoolArray, demand: FloatArray) -> Loops:
        """The loops of a tree, and its flows for `demand` of shape (nodes, columns)."""
        ties = np.flatnonzero(~tree)
        given = np.hstack([-self._incidence(ties).toarray(), self._by_vertex(demand)])
        flows = self._flows(tree, given)
        matrix = np.ascontiguousarray(flows[:, : ties.size].T.round())
        matrix[np.arange(ties.size), ties] = 1.0
        return Loops(ties, matrix, flows[:, ties.size :])

    def filled(self, tree: BoolArray, values: FloatArray) -> FloatArray:
        """Values of shape (nodes, columns), in which a dead node has those of the live one that the tree ties it to."""
        is_dead = np.asarray(np.isnan(values).any(axis=1))
        if not is_dead.any():
            return values
        joins = tree & (is_dead[self.start] | is_dead[self.end])
        group = islands_of(len(values), self.start[joins], self.end[joins])
        by_group = np.zeros_like(values)
        by_group[group[~is_dead]] = values[~is_dead]
        return by_group[group]

    def _by_vertex(self, by_node: FloatArray) -> FloatArray:
        return by_node[self._vertex < self._root]

    def _incidence(self, edges: IntArray) -> sp.csc_array:
        """What a unit of flow on each of these edges brings to each vertex but the root."""
        rows = np.concatenate([self._vertex[self.end[edges]], self._vertex[self.start[edges]]])
        entries = np.repeat([1.0, -1.0], edges.size), (rows, np.tile(np.arange(edges.size), 2))
        return sp.csc_array(entries, shape=(self._root + 1, edges.size))[:-1]

    def _flows(self, tree: BoolArray, demand: FloatArray) -> FloatArray:
        flows = np.zeros((tree.size, demand.shape[1]))
        if self._root:
            flows[tree] = splu(self._incidence(np.flatnonzero(tree))).solve(demand)
        return flows
