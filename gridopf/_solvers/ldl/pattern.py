"""Where the factor of a block matrix has entries, worked out once for each graph."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.elimination import Tree, best_tree, grouped, in_lanes, in_levels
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

    A column holds its diagonal entry, then those under it. A panel is a run of columns in which each has the rows of
    the next, and that one's own. So a row is equally far from the end of each column of a panel. A level is the other
    kind of panel: thin columns that do not depend on each other.
    """

    order: np.ndarray
    """The vertex of each column."""
    column_start: np.ndarray
    entry_row: np.ndarray
    panel_start: np.ndarray
    is_level: np.ndarray
    edge_start: np.ndarray
    edges: np.ndarray
    """By panel, first as they are and then those to be transposed: an edge's block in the matrix and in the factor."""
    product_start: np.ndarray
    products: np.ndarray
    """By panel: one of its entries, two entries of a level's column whose product it loses, and that column."""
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
        position, level = in_levels(tree, position, lane_start)
        tree = Tree(position, first, second)

        order, column_start = np.empty(count, np.uint32), np.zeros(count + 1, np.int64)
        order[position] = np.arange(count)
        np.cumsum(tree.column_size + 1, out=column_start[1:])
        entry_row = np.repeat(np.arange(count, dtype=np.uint32), tree.column_size + 1)
        tree.trace(column_start[:-1] + 1, entry_row)

        panel_start = _panels(tree, lane_start, level)
        is_level, panels = level[panel_start[:-1]] >= 0, panel_start.size - 1
        columns = np.repeat(np.arange(panels), np.diff(panel_start)), column_start, entry_row
        thin = np.flatnonzero(level >= 0)
        products = int((tree.column_size[thin] * (tree.column_size[thin] + 1)).sum()) // 2
        edges = first.size + int(np.count_nonzero(first == second))
        parts = (
            *(order, column_start, entry_row, panel_start, is_level),
            *_listed(_list_edges, (edges, 2), 2 * panels, position[first], position[second], *columns),
            *_listed(_list_products, (products, 4), panels, thin, *columns),
            *_listed(_list_updates, (entry_row.size, 4), panels, panel_start, is_level, *columns),
        )
        self.structure = Structure(*(part.astype(np.uint32, copy=False) for part in parts))
        self.lane_columns: list[int] = lane_start.tolist()
        self.lane_panels: list[int] = np.searchsorted(panel_start, lane_start).tolist()


def _panels(tree: Tree, lane_start: IntArray, level: IntArray) -> IntArray:
    """Each panel's first column, and the end of the last."""
    size, column = tree.column_size, np.arange(tree.parent.size + 1)
    begins, thick = np.ones(column.size, bool), level[1:] < 0
    begins[1:-1] = thick & ((tree.parent[:-1] != column[1:-1]) | (size[:-1] != size[1:] + 1))
    begins[1:-1] |= level[1:] != level[:-1]
    begins[lane_start] = True
    begins[1:-1] |= thick & ((column - np.maximum.accumulate(column * begins)) % PANEL_WIDTH == 0)[1:-1]
    return np.flatnonzero(begins)


def _listed(
    lister: Callable[..., int], most: tuple[int, int], groups: int, *arguments: np.ndarray
) -> tuple[IntArray, np.ndarray]:
    """The rows that a kernel lists, sorted by the groups that it gives them, and each group's start."""
    group, found = np.empty(most[0], np.int64), np.empty(most, np.uint32)
    start, by_group = grouped(group[: lister(*arguments, group, found)], groups)
    return start, found.take(by_group, axis=0)


@inlined
def _entry(column_start: IntArray, entry_row: np.ndarray, row: int, column: int) -> int:
    """By bisection."""
    entry, left = column_start[column], column_start[column + 1] - column_start[column]
    while left > 1:
        entry += left // 2 * (entry_row[np.uint64(entry + left // 2)] <= row)
        left -= left // 2
    return int(entry)


@kernel
def _list_edges(
    first: IntArray,
    second: IntArray,
    panel_of: IntArray,
    column_start: IntArray,
    entry_row: np.ndarray,
    group: IntArray,
    found: np.ndarray,
) -> int:
    """A loop is listed both ways."""
    count = 0
    for edge in range(first.size):
        row, column = max(first[edge], second[edge]), min(first[edge], second[edge])
        for again in range(1 + (row == column)):
            group[count] = 2 * panel_of[column] + (first[edge] != row) + again
            found[count, 0], found[count, 1] = panel_of.size + edge, _entry(column_start, entry_row, row, column)
            count += 1
    return count


@kernel
def _list_products(
    thin: IntArray,
    panel_of: IntArray,
    column_start: IntArray,
    entry_row: np.ndarray,
    group: IntArray,
    found: np.ndarray,
) -> int:
    count = 0
    for source in thin:
        for upper in range(column_start[source] + 1, column_start[source + 1]):
            column = int(entry_row[upper])
            for lower in range(upper, column_start[source + 1]):
                group[count], found[count, 1], found[count, 2], found[count, 3] = panel_of[column], lower, upper, source
                on_diagonal = lower == upper
                found[count, 0] = (
                    column_start[column] if on_diagonal else _entry(column_start, entry_row, entry_row[lower], column)
                )
                count += 1
    return count


@kernel
def _list_updates(
    panel_start: IntArray,
    is_level: np.ndarray,
    panel_of: IntArray,
    column_start: IntArray,
    entry_row: np.ndarray,
    group: IntArray,
    found: np.ndarray,
) -> int:
    """Cut the rows under each panel that is no level by the panels that they lie in."""
    count = 0
    for source in range(panel_start.size - 1):
        if is_level[source]:
            continue
        start, stop = panel_start[source], panel_start[source + 1]
        previous = source
        for entry in range(column_start[stop - 1] + 1, column_start[stop]):
            if panel_of[entry_row[entry]] != previous:
                previous = group[count] = panel_of[entry_row[entry]]
                found[count, 0], found[count, 1], found[count, 2] = start, stop, entry
                count += 1
            found[count - 1, 3] = entry + 1
    return count
