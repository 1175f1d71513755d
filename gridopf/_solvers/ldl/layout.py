"""Where each row, and each term of a KKT matrix, lands among the blocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gridopf._model.arrays import FloatArray, IntArray, no_rows
from gridopf._model.islands import islands_of

ROW_SHIFT = 1e-11  # Keeps the pivots of dependent and empty rows negative. Small enough for refinement to undo.
PIN = 1e40  # A diagonal entry so large that its variable cannot move.
# A variable far from its bounds adds huge equal terms to all its rows. This keeps their rounding from flipping a pivot.
_DIAGONAL_MARGIN = 1e-14


class Pairs(NamedTuple):
    """Pairs of entries in one column of a sparse matrix: that column, and the places of the two in its data."""

    column: IntArray
    left: IntArray
    right: IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """A block matrix that is a constant plus Σ weight · column columnᵀ, over the columns of a sparse matrix.

    A slot is 4 · vertex + position in the block. Entries count in the flat array of blocks. `first` and `second` are
    the edges that these terms need, whose blocks come last.
    """

    first: IntArray
    second: IntArray
    pairs: Pairs
    pair_entry: IntArray
    fixed_entry: IntArray
    fixed_value: FloatArray

    def products(self, data: FloatArray) -> FloatArray:
        """Each pair's product, for the values of the sparse matrix."""
        _, left, right = self.pairs
        return np.asarray(data[left] * data[right] * (1 + _DIAGONAL_MARGIN * (left == right)))


def lay_out(
    vertices: int, other_edges: int, start: np.ndarray, slot: IntArray, fixed: tuple[IntArray, IntArray, FloatArray]
) -> Layout:
    """Place columns, given by their `start` and each entry's `slot`, and a constant with one of each mirrored pair."""
    size = (start[1:] - start[:-1]).astype(np.int64)
    squares = size * size
    owner = np.arange(size.size).repeat(squares)
    within = np.arange(owner.size) - (squares.cumsum() - squares)[owner]
    left, right = start[owner] + np.divmod(within, size[owner])
    # The matrix keeps its diagonal and lower blocks.
    kept = np.flatnonzero(slot[left] >> 2 >= slot[right] >> 2)
    pairs = Pairs(owner[kept], left[kept], right[kept])
    fixed_row, fixed_column = np.concatenate(fixed[:2]), np.concatenate(fixed[1::-1])
    lower = fixed_row >> 2 >= fixed_column >> 2
    row = np.concatenate([slot[pairs.left], fixed_row[lower]])
    column = np.concatenate([slot[pairs.right], fixed_column[lower]])

    block = row >> 2
    across = np.flatnonzero(block != column >> 2)
    edge_key = no_rows()
    if across.size:
        edge_key, edge = np.unique(block[across] * vertices + (column[across] >> 2), return_inverse=True)
        block[across] = vertices + other_edges + edge
    entry = 16 * block + 4 * (column & 3) + (row & 3)
    return Layout(
        first=edge_key // vertices,
        second=edge_key % vertices,
        pairs=pairs,
        pair_entry=entry[: kept.size],
        fixed_entry=entry[kept.size :],
        fixed_value=np.concatenate([fixed[2], fixed[2]])[lower],
    )


def row_slots(
    nodes: int, first: IntArray, second: IntArray, matrix: sp.csc_array, reads: tuple[IntArray, IntArray] | None = None
) -> IntArray:
    """Each node's two rows end its block. The others fill further blocks, neighbours together, for little fill.

    `reads` are pairs of a row and a state that it depends on.
    """
    states, balance_rows = 2 * nodes, np.arange(2 * nodes)
    own, count = 2 * balance_rows + 2 - (balance_rows & 1), matrix.shape[0] - states
    if count == 0:
        return own
    component = islands_of(nodes, first, second)
    roots = np.unique(component, return_index=True)[1]
    ends = np.concatenate([first, roots[:-1]]), np.concatenate([second, roots[1:]])
    joined = sp.coo_array((np.ones(ends[0].size), ends), shape=(nodes, nodes))
    rank = np.argsort(csgraph.depth_first_order(joined, 0, directed=False, return_predecessors=False))

    # A row lives at the last node that it reads, or else that its variables feed, directly or through another row.
    entries = matrix.tocoo()
    home = np.concatenate([np.arange(states) // 2, np.full(count, -1)])
    row, state = reads or (no_rows(), no_rows())
    np.maximum.at(home, row[row >= states], state[row >= states] // 2)
    for _ in range(2):
        variable_home = np.full(matrix.shape[1], -1)
        np.maximum.at(variable_home, entries.col, home[entries.row])
        homeless = home[entries.row] < 0
        np.maximum.at(home, entries.row[homeless], variable_home[entries.col[homeless]])
    home = home[states:]

    # Separate networks, such as periods, share no block: it would couple them for nothing.
    order = np.lexsort((rank[home], component[home]))
    sizes = np.bincount(component[home])
    padding = np.cumsum(-sizes % 4) - -sizes % 4
    slots = np.empty(count, np.int64)
    slots[order] = np.arange(count) + padding[component[home][order]]
    return np.concatenate([own, 4 * nodes + slots])
