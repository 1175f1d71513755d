"""Where each row and each eliminated variable lands in the block matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.ordering import Pattern, pattern_of
from gridopf._solvers.problem import Problem

# A variable far from its bounds adds huge equal terms to all its rows. This keeps their rounding from flipping a pivot.
_DIAGONAL_MARGIN = 1e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """The graph of the Newton matrix: the network's nodes, then blocks of four linear rows.

    A slot is 4 · vertex + position in the block. Eliminating variable v of u subtracts
    `pair_product / curvature[pair_variable]` from the flat matrix entries `pair_entry`. The coupling adds
    `fixed_value` to the entries `fixed_entry`.
    """

    pattern: Pattern
    row_slot: IntArray
    pair_entry: IntArray
    pair_variable: IntArray
    pair_product: FloatArray
    fixed_entry: IntArray
    fixed_value: FloatArray


def lay_out(problem: Problem) -> Layout:
    """Place a problem's rows, and list what eliminating u adds to the matrix."""
    network, matrix = problem.network, problem.program.matrix
    balance_rows = np.arange(problem.states)
    row_slot = np.concatenate([2 * balance_rows + 2 - balance_rows % 2, 2 * problem.states + _pack_rows(problem)])
    vertices = int(row_slot.max()) // 4 + 1

    # Every ordered pair of one column's entries, of which the matrix keeps the diagonal and lower blocks.
    size = np.diff(matrix.indptr).astype(np.int64)
    variable = np.repeat(np.arange(size.size), size * size)
    within = np.arange(variable.size) - np.repeat(np.cumsum(size * size) - size * size, size * size)
    left, right = matrix.indptr[variable] + np.divmod(within, size[variable])
    row, column = row_slot[matrix.indices[left]], row_slot[matrix.indices[right]]
    kept = row // 4 >= column // 4
    variable, left, right, row, column = variable[kept], left[kept], right[kept], row[kept], column[kept]
    product = matrix.data[left] * matrix.data[right] * (1 + _DIAGONAL_MARGIN * (row == column))

    coupled_row, state, value = problem.coupling_entries
    slots = np.stack([row_slot[coupled_row], 2 * state - state % 2])
    fixed_row, fixed_column = np.hstack([slots, slots[::-1]])
    kept = fixed_row // 4 >= fixed_column // 4
    row, column = np.concatenate([row, fixed_row[kept]]), np.concatenate([column, fixed_column[kept]])

    block = row // 4
    across = block != column // 4
    edge_key, edge = np.unique((block * vertices + column // 4)[across], return_inverse=True)
    block[across] = vertices + network.first.size + edge
    ends = np.concatenate([network.first, edge_key // vertices]), np.concatenate([network.second, edge_key % vertices])
    entry = 16 * block + 4 * (column % 4) + row % 4
    return Layout(
        pattern=network.pattern
        if edge_key.size == 0 and 2 * vertices == problem.states
        else pattern_of(vertices, *ends),
        row_slot=row_slot,
        pair_entry=entry[: variable.size],
        pair_variable=variable,
        pair_product=product,
        fixed_entry=entry[variable.size :],
        fixed_value=np.tile(value, 2)[kept],
    )


def _pack_rows(problem: Problem) -> IntArray:
    """Slots for the linear rows. Those of neighbouring nodes share a block, which then causes little fill."""
    states, network, matrix = problem.states, problem.network, problem.program.matrix
    count = matrix.shape[0] - states
    if count == 0:
        return np.empty(0, np.int64)
    nodes = states // 2
    graph = sp.coo_array((np.ones(network.first.size), (network.first, network.second)), shape=(nodes, nodes))
    _, component = csgraph.connected_components(graph, directed=False)
    roots = np.unique(component, return_index=True)[1]
    ends = np.concatenate([network.first, roots[:-1]]), np.concatenate([network.second, roots[1:]])
    joined = sp.coo_array((np.ones(ends[0].size), ends), shape=(nodes, nodes))
    rank = np.argsort(csgraph.depth_first_order(joined, 0, directed=False, return_predecessors=False))

    # A row lives at the last node that it reads, or else that its variables feed, directly or through another row.
    entries = matrix.tocoo()
    home = np.concatenate([np.arange(states) // 2, np.full(count, -1)])
    coupled_row, state, _ = problem.coupling_entries
    np.maximum.at(home, coupled_row[coupled_row >= states], state[coupled_row >= states] // 2)
    for _ in range(2):
        variable_home = np.full(matrix.shape[1], -1)
        np.maximum.at(variable_home, entries.col, home[entries.row])
        homeless = home[entries.row] < 0
        np.maximum.at(home, entries.row[homeless], variable_home[entries.col[homeless]])
    home = home[states:]

    # Separate networks, such as periods, share no block: it would tie them together for nothing.
    order = np.lexsort((rank[home], component[home]))
    sizes = np.bincount(component[home])
    padding = np.cumsum(-sizes % 4) - -sizes % 4
    slots = np.empty(count, np.int64)
    slots[order] = np.arange(count) + padding[component[home][order]]
    return slots
