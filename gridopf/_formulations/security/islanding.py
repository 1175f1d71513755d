"""Finds the branches whose outage splits the grid into islands."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.islands import islands_of
from gridopf._solvers.jit import kernel


def bridges(grid: Grid, topology: Topology, supplies: IntArray) -> tuple[BoolArray, BoolArray]:
    """By branch: whether it is the only way from some nodes to the `supplies`, and whether those are all empty.

    Each edge outside a spanning tree closes one loop, and marks its two ends with a random key. A subtree's keys
    cancel if no such edge leaves it.
    """
    branches, ground = grid.branches, len(grid.nodes)
    first = np.concatenate([branches.from_node[topology.branch], supplies])
    second = np.concatenate([branches.to_node[topology.branch], np.full(supplies.size, ground)])
    graph = sp.coo_array((np.ones(first.size), (first, second)), shape=(ground + 1, ground + 1))
    order, parent = (found.astype(np.int64) for found in csgraph.breadth_first_order(graph, ground, directed=False))
    child = np.where(parent[first] == second, first, np.where(parent[second] == first, second, OFF))
    in_tree = np.zeros(first.size, bool)
    in_tree[np.unique(child, return_index=True)[1]] = True
    in_tree &= child > OFF

    key = np.random.default_rng(0).integers(1, 2**62, first.size) * ~in_tree
    marks = np.zeros(ground + 1, np.int64)
    np.bitwise_xor.at(marks, np.concatenate([first, second]), np.tile(key, 2))
    users = _users(grid, grid.shunts.node)
    _gather_subtrees(order, parent, marks, users)

    is_bridge, is_empty = np.zeros((2, len(branches)), bool)
    is_bridge[topology.branch] = (in_tree & (marks[child] == 0))[: topology.branch.size]
    is_empty[topology.branch] = (users[child] == 0)[: topology.branch.size]
    return is_bridge, is_bridge & is_empty


def cut_off_by(grid: Grid, supplies: IntArray, gone: IntArray) -> tuple[bool, IntArray, BoolArray]:
    """Whether the loss of several branches parts anything from the `supplies`, and which nodes it parts from them.

    The last result marks just enough of those branches to tie these nodes to the grid.
    """
    branches, ground, stays = grid.branches, len(grid.nodes), grid.branches.in_service
    stays[gone] = False
    first, second = (
        np.append(branches.from_node[stays], supplies),
        np.append(branches.to_node[stays], 0 * supplies + ground),
    )
    part = islands_of(ground + 1, first, second)
    dead, ties = np.flatnonzero(part != part[ground]), np.zeros(gone.size, bool)
    for member, branch in enumerate(gone.tolist()):
        one, other = part[branches.from_node[branch]], part[branches.to_node[branch]]
        ties[member], part = one != other, np.where(part == one, other, part)
    # A transformer's own losses at its star point are no reason to keep that supplied.
    users = _users(grid, grid.shunts.node[grid.shunts.labels.table != "trafo3w"])
    return bool(users[dead].any()), dead, ties


def _users(grid: Grid, shunt_node: IntArray) -> IntArray:
    """How many buses and elements each node has, and none for the ground after them."""
    used = np.concatenate([shunt_node, *(table.node for table in (grid.buses, grid.gens, grid.loads, grid.storage))])
    return np.bincount(used[used > OFF], minlength=len(grid.nodes) + 1)


@kernel
def _gather_subtrees(order: IntArray, parent: IntArray, marks: IntArray, users: IntArray) -> None:
    for place in range(order.size - 1, 0, -1):
        node = order[place]
        marks[parent[node]] ^= marks[node]
        users[parent[node]] += users[node]
