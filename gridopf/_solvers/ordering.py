"""The order in which to eliminate a graph's vertices, and the pattern of the factor that follows from it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from gridopf._model.arrays import IntArray
from gridopf._solvers.jit import kernel

_DISSECTION_PRODUCTS_PER_VERTEX = 150
_KEPT_PATTERNS = 8
_known: ContextVar[dict[bytes, Pattern]] = ContextVar("known_patterns")


@contextmanager
def reusing_patterns(store: dict[bytes, Pattern] | None = None) -> Iterator[None]:
    """Order each graph only once inside this block, or inside all blocks that are given the same store."""
    token = _known.set(_known.get({}) if store is None else store)
    try:
        yield
    finally:
        _known.reset(token)


def pattern_of(count: int, first: IntArray, second: IntArray) -> Pattern:
    """A graph's pattern."""
    if (known := _known.get(None)) is None:
        return Pattern(count, first, second)
    key = np.concatenate([[count], first, second]).tobytes()
    if (pattern := known.get(key)) is None:
        if len(known) >= _KEPT_PATTERNS:
            known.clear()
        pattern = known[key] = Pattern(count, first, second)
    return pattern


class Pattern:
    """A graph, and where the factor of a matrix on it has entries. Rows and columns count in elimination order."""

    def __init__(self, count: int, first: IntArray, second: IntArray) -> None:
        self.count, self.first, self.second = count, first, second
        tree = _Tree(_minimum_degree(count, first, second), first, second)
        if tree.products > max(_DISSECTION_PRODUCTS_PER_VERTEX * count, 1e6):
            tree = min(tree, _Tree(_nested_dissection(count, first, second), first, second), key=lambda t: t.products)
        tree = _Tree(tree.postorder(), first, second)
        position, early, late, graph, column_size = tree.position, tree.early, tree.late, tree.graph, tree.column_size
        self.order = np.empty(count, np.int64)
        self.order[position] = np.arange(count)
        self.column_start = np.concatenate([[0], np.cumsum(column_size)])
        self.entry_row, self.row_column, self.row_entry = np.empty((3, self.column_start[-1]), np.int64)
        self.row_start = np.zeros(count + 1, np.int64)
        _list_fill(*graph, self.column_start.copy(), self.entry_row, self.row_start, self.row_column, self.row_entry)

        # Each column's edges: the block in the matrix, the row in the factor, and whether it must be transposed.
        self.edge_start, by_early = _grouped(early, count)
        self.edges = np.stack([count + by_early, late[by_early], (position[first] == early)[by_early]], axis=1)


class _Tree:
    """The elimination tree of one order, and the block products that its factorisation takes."""

    def __init__(self, position: IntArray, first: IntArray, second: IntArray) -> None:
        count, self.position = position.size, position
        self.early, self.late = (
            np.minimum(position[first], position[second]),
            np.maximum(position[first], position[second]),
        )
        earlier_start, by_late = _grouped(self.late, count)
        self.graph = earlier_start, self.early[by_late], np.empty(count, np.int64), np.empty(count, np.int64)
        self.column_size = np.zeros(count, np.int64)
        _count_fill(*self.graph, self.column_size)
        self.products = int(self.column_size @ self.column_size) // 2

    def postorder(self) -> IntArray:
        """The same tree with each subtree in one piece, which the factorisation then finds in the cache."""
        place = np.empty_like(self.position)
        _postorder(self.graph[2], np.ones_like(place), place)
        return place[self.position]


def _nested_dissection(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Slower to find than minimum degree, and several times better on periods that are tied together."""
    import pymetis

    first, second = first[first != second], second[first != second]
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    graph = sp.csr_array((np.ones(2 * first.size), ends), shape=(count, count))
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[1], np.int64)


def _minimum_degree(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Each vertex's place in an order that keeps the fill small. SciPy offers it only through a factorisation."""
    vertices = np.arange(count)
    diagonal = 1.0 + np.bincount(first, minlength=count) + np.bincount(second, minlength=count)
    entries = np.concatenate([first, second, vertices]), np.concatenate([second, first, vertices])
    matrix = sp.csc_array((np.concatenate([np.full(2 * first.size, -1.0), diagonal]), entries), shape=(count, count))
    # Dropping every entry leaves next to no numerical work.
    options = {"SymmetricMode": True, "Equil": False}
    lu = spilu(matrix, 1e30, 1, "basic", "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options=options)
    return lu.perm_c.astype(np.int64)


@kernel
def _count_fill(
    earlier_start: IntArray, earlier: IntArray, parent: IntArray, mark: IntArray, column_size: IntArray
) -> None:
    """Find the elimination tree and the number of entries under each column's diagonal.

    `earlier` lists each vertex's neighbours that are eliminated before it. Row i of the factor is the union of the
    tree's paths from those neighbours up to i.
    """
    for i in range(parent.size):
        parent[i] = -1
        mark[i] = i
        for neighbour in range(earlier_start[i], earlier_start[i + 1]):
            k = earlier[neighbour]
            while mark[k] != i:
                if parent[k] < 0:
                    parent[k] = i
                mark[k] = i
                column_size[k] += 1
                k = parent[k]


@kernel
def _list_fill(
    earlier_start: IntArray,
    earlier: IntArray,
    parent: IntArray,
    mark: IntArray,
    next_free: IntArray,
    entry_row: IntArray,
    row_start: IntArray,
    row_column: IntArray,
    row_entry: IntArray,
) -> None:
    """Walk the same paths again, listing the factor's entries by column (`entry_row`) and by row."""
    listed = 0
    for i in range(parent.size):
        mark[i] = i
        for neighbour in range(earlier_start[i], earlier_start[i + 1]):
            k = earlier[neighbour]
            while mark[k] != i:
                mark[k] = i
                entry_row[next_free[k]] = i
                row_column[listed] = k
                row_entry[listed] = next_free[k]
                next_free[k] += 1
                listed += 1
                k = parent[k]
        row_start[i + 1] = listed


@kernel
def _postorder(parent: IntArray, size: IntArray, place: IntArray) -> None:
    """A vertex goes last in its subtree's range, and hands the rest out to its children. `size` comes in as ones."""
    for i in range(parent.size):
        if parent[i] >= 0:
            size[parent[i]] += size[i]
    free_for_roots = parent.size - 1
    for i in range(parent.size - 1, -1, -1):
        # From here on, `size` holds the last place that a vertex has left to hand out.
        if parent[i] < 0:
            place[i] = free_for_roots
            free_for_roots -= size[i]
        else:
            place[i] = size[parent[i]]
            size[parent[i]] -= size[i]
        size[i] = place[i] - 1


@kernel
def _group_by(key: IntArray, start: IntArray, members: IntArray) -> None:
    """Counting sort: `members[start[k]:start[k + 1]]` become the positions of key k. `start` comes in as zeros."""
    for i in range(key.size):
        start[key[i]] += 1
    for k in range(1, start.size):
        start[k] += start[k - 1]
    for i in range(key.size - 1, -1, -1):
        start[key[i]] -= 1
        members[start[key[i]]] = i


def _grouped(key: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """The starts and members of the groups of `key`, whose values are below `count`."""
    start, members = np.zeros(count + 1, np.int64), np.empty(key.size, np.int64)
    _group_by(key, start, members)
    return start, members
