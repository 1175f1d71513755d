"""Where the factor of a block matrix has entries, worked out once for each graph."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import IntArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.elimination import Tree, best_tree, grouped, in_lanes
from gridopf._solvers.ldl.threads import allowed_threads
from gridopf._util.memory import require_memory

PANEL_WIDTH = 8  # Columns that update later ones together. A wider panel reuses more loads, but needs more cache.
_ENTRIES_PER_THREAD = 20_000  # With fewer, waking a thread takes about as long as its share of a solve.
_BYTES_PER_ENTRY = 160  # A block of 16 doubles, and the indices that describe it.
_KEPT_PATTERNS = 8  # Enough for the graphs of one solve. It bounds the memory where each scenario has its own.
_known: ContextVar[dict[bytes, Pattern]] = ContextVar("known_patterns")


@contextmanager
def reusing_patterns(store: dict[bytes, Pattern] | None = None) -> Iterator[None]:
    """Order each graph only once inside this block, or inside all blocks that are given the same store."""
    token = _known.set(_known.get({}) if store is None else store)
    try:
        yield
    finally:
        _known.reset(token)


def pattern_of(count: int, first: IntArray, second: IntArray, first_early: int | None = None) -> Pattern:
    """A graph's pattern."""
    if (known := _known.get(None)) is None:
        return Pattern(count, first, second, first_early=first_early)
    sizes = [count, -1 if first_early is None else first_early, allowed_threads()]
    key = np.concatenate([sizes, first, second]).tobytes()
    if (pattern := known.get(key)) is None:
        if len(known) >= _KEPT_PATTERNS:
            known.clear()
        pattern = known[key] = Pattern(count, first, second, first_early=first_early)
    return pattern


class Structure(NamedTuple):
    """The factor's sparsity structure and its schedule of updates. Rows and columns count in elimination order.

    A column holds two entries for its pivot, then those under the diagonal. A panel is a run of columns in which each
    has the rows of the next, and that one's own. So a row is equally far from the end of each column of a panel.
    """

    order: np.ndarray
    """The vertex of each column."""
    column_start: np.ndarray
    entry_row: np.ndarray
    edge_start: np.ndarray
    edges: np.ndarray
    """By column: an edge's block in the matrix, its row in the factor, and whether it must be transposed."""
    panel_start: np.ndarray
    update_start: np.ndarray
    updates: np.ndarray
    """By panel: the columns (start, stop) of an earlier one, and the entries of its last in this panel's rows."""


class Pattern:
    """A graph and its factor's structure. The panels form independent lanes, one per thread, and a trunk after them."""

    def __init__(
        self,
        count: int,
        first: IntArray,
        second: IntArray,
        lanes: int | None = None,
        first_early: int | None = None,
        tree: Tree | None = None,
    ) -> None:
        """The vertices from `first_early` on are eliminated before the others. A `tree` gives the order outright."""
        self.count, self.first, self.second = count, first, second
        tree = tree or best_tree(count, first, second)
        if first_early is not None:
            sequence = np.argsort(tree.position - count * (np.arange(count) >= first_early))
            tree = Tree(np.argsort(sequence), first, second)
        require_memory(_BYTES_PER_ENTRY * int(tree.column_size.sum() + 2 * count), "The factor of the KKT system")
        self.lanes = lanes or max(min(allowed_threads(), int(tree.column_size.sum()) // _ENTRIES_PER_THREAD), 1)
        position, lane_start = in_lanes(tree, self.lanes)
        tree = Tree(position, first, second)

        order, column_start = np.empty(count, np.uint32), np.zeros(count + 1, np.int64)
        order[position] = np.arange(count)
        np.cumsum(tree.column_size + 2, out=column_start[1:])
        entry_row = np.repeat(np.arange(count, dtype=np.uint32), tree.column_size + 2)
        tree.trace(column_start[:-1] + 2, entry_row)
        edge_start, by_early = grouped(tree.early, count)
        edges = np.stack([count + by_early, tree.late[by_early], (position[first] == tree.early)[by_early]], axis=1)

        panel_start = _panels(tree, lane_start)
        update_start, updates = _updates(panel_start, column_start, entry_row)
        parts = order, column_start, entry_row, edge_start, edges, panel_start, update_start, updates
        self.structure = Structure(*(part.astype(np.uint32, copy=False) for part in parts))
        self.lane_columns: list[int] = lane_start.tolist()
        self.lane_panels: list[int] = np.searchsorted(panel_start, lane_start).tolist()


def _panels(tree: Tree, lane_start: IntArray) -> IntArray:
    """Each panel's first column, and the end of the last."""
    size, column = tree.column_size, np.arange(tree.parent.size + 1)
    begins = np.ones(column.size, bool)
    begins[1:-1] = (tree.parent[:-1] != column[1:-1]) | (size[:-1] != size[1:] + 1)
    begins[lane_start] = True
    return np.flatnonzero((column - np.maximum.accumulate(column * begins)) % PANEL_WIDTH == 0)


def _updates(panel_start: IntArray, column_start: IntArray, entry_row: np.ndarray) -> tuple[IntArray, np.ndarray]:
    panels = panel_start.size - 1
    panel_of = np.repeat(np.arange(panels), np.diff(panel_start))
    target, found = np.empty(entry_row.size, np.int64), np.empty((entry_row.size, 4), np.uint32)
    count = _list_updates(panel_start, panel_of, column_start, entry_row, target, found)
    start, by_target = grouped(target[:count], panels)
    return start, found.take(by_target, axis=0)


@kernel
def _list_updates(
    panel_start: IntArray,
    panel_of: IntArray,
    column_start: IntArray,
    entry_row: np.ndarray,
    target: IntArray,
    found: np.ndarray,
) -> int:
    """Cut the rows under each panel by the panels that they lie in."""
    count = 0
    for source in range(panel_start.size - 1):
        start, stop = panel_start[source], panel_start[source + 1]
        previous = source
        for entry in range(column_start[stop - 1] + 2, column_start[stop]):
            if panel_of[entry_row[entry]] != previous:
                previous = target[count] = panel_of[entry_row[entry]]
                found[count, 0], found[count, 1], found[count, 2] = start, stop, entry
                count += 1
            found[count - 1, 3] = entry + 1
    return count
