"""The order in which to eliminate a graph's vertices, so that the fill is small and threads can share the work."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import IntArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.orderings import minimum_degree, nested_dissection, with_border_last

_DISSECTION_PRODUCTS_PER_VERTEX = 150  # With less work in the factor, nested dissection would not repay its own time.
_PRODUCTS_PER_ENTRY, _PRODUCTS_PER_COLUMN = 10, 60  # What else an iteration spends on each, in block products.
_THIN_SIZE, _LEVELS = 7, 15  # A thin column has at most so many entries, and fewer thin generations under it.
_STRETCH = 512  # Columns whose part of the factor fits into a core's own cache.


class Tree:
    """The elimination tree of one order. `position` is each vertex's place in that order; the rest counts in it."""

    def __init__(self, position: IntArray, first: IntArray, second: IntArray) -> None:
        count, self.position = position.size, position
        ends = position[first], position[second]
        self.early, self.late = np.minimum(*ends), np.maximum(*ends)
        self._earlier_start, by_late = grouped(self.late, count)
        self._earlier = self.early[by_late]
        self.parent, self.column_size = np.empty(count, np.int64), np.zeros(count, np.int64)
        self.trace(self.column_size, np.empty(0, np.uint32))
        self.products = int(np.square(self.column_size).sum()) // 2

    def trace(self, next_entry: IntArray, entry_row: np.ndarray) -> None:
        """Advance each column's `next_entry` for each row under its diagonal, and list the rows if there is room."""
        _trace_rows(self._earlier_start, self._earlier, self.parent, np.empty_like(self.parent), next_entry, entry_row)


def best_tree(count: int, first: IntArray, second: IntArray) -> Tree:
    """By minimum degree, or by nested dissection where that fills heavily."""
    tree = Tree(with_border_last(minimum_degree, count, first, second), first, second)
    if tree.products <= max(_DISSECTION_PRODUCTS_PER_VERTEX * count, 1e6):
        return tree
    dissected = Tree(with_border_last(nested_dissection, count, first, second), first, second)
    return min(tree, dissected, key=lambda one: one.products)


def in_lanes(tree: Tree, lanes: int) -> tuple[IntArray, IntArray]:
    """New positions for the same tree, and the bounds of `lanes` ranges of them that do not depend on each other.

    Each subtree comes in one piece, which the factorisation then finds in the cache. That sequence is cut where the
    work is even. The vertices whose subtrees straddle a cut form the trunk, which moves behind the last lane.
    """
    count = tree.parent.size
    place, descendants = np.empty(count, np.int64), np.zeros(count, np.int64)
    _postorder(tree.parent, descendants, np.empty(count, np.int64), place)
    if lanes == 1:
        return place[tree.position], np.array([0, 0])
    work = tree.column_size * (tree.column_size / 2 + _PRODUCTS_PER_ENTRY) + _PRODUCTS_PER_COLUMN
    before = np.cumsum(np.bincount(place + 1, work, count + 1))
    straddling = np.cumsum(np.bincount(place - descendants + 1, work, count + 1)) - before
    after = before[-1] - before - straddling
    cuts = np.sort([np.argmin(np.maximum(before / k, after / (lanes - k)) + straddling) for k in range(1, lanes)])
    lane, first_lane = np.searchsorted(cuts, [place, place - descendants], side="right")
    lane_by_place = np.empty(count, np.int64)
    lane_by_place[place] = np.where(lane == first_lane, lane, lanes)
    bounds, by_lane = grouped(lane_by_place, lanes + 1)
    return np.argsort(by_lane)[place][tree.position], bounds[:-1]


def in_levels(tree: Tree, position: IntArray, lane_start: IntArray) -> tuple[IntArray, IntArray]:
    """The positions of `in_lanes` sorted once more, and the level at each: a number that rises, or −1 for none.

    Most columns of a grid are thin, and cost more in mispredicted branches and waiting than in arithmetic. So each
    stretch begins with its thin columns, in levels of columns that do not depend on each other, the like together.
    """
    count = position.size
    place, key = np.empty(count, np.int64), np.zeros(count, np.int64)
    place[tree.position] = position
    _level_keys(tree.parent, tree.column_size, place, lane_start, np.zeros(count, np.int64), key)
    by_key = grouped(key, int(key.max(initial=0)) + 1)[1]
    place[by_key] = np.arange(count)
    level = key[by_key] // (_THIN_SIZE + 1)
    return place[position], np.where(level % (_LEVELS + 1) < _LEVELS, level, -1)


@kernel
def _level_keys(
    parent: IntArray, size: IntArray, place: IntArray, lane_start: IntArray, height: IntArray, key: IntArray
) -> None:
    """By place: the stretch, the level and the size as one number. The last level holds all that is not thin."""
    for i in range(parent.size):
        stretch = place[i] // _STRETCH
        for lane in range(lane_start.size):
            stretch += place[i] >= lane_start[lane]
        in_trunk = lane_start.size > 2 and place[i] >= lane_start[-1]
        level = _LEVELS if size[i] > _THIN_SIZE or in_trunk else min(height[i], _LEVELS)
        key[place[i]] = (stretch * (_LEVELS + 1) + level) * (_THIN_SIZE + 1) + (size[i] if level < _LEVELS else 0)
        if parent[i] >= 0:
            height[parent[i]] = max(height[parent[i]], level + 1)


@kernel
def _trace_rows(
    earlier_start: IntArray,
    earlier: IntArray,
    parent: IntArray,
    mark: IntArray,
    next_entry: IntArray,
    entry_row: np.ndarray,
) -> None:
    """Row i of the factor is the union of the tree's paths up to i from its neighbours that come `earlier`."""
    for i in range(parent.size):
        parent[i] = -1
        mark[i] = i
        for neighbour in range(earlier_start[i], earlier_start[i + 1]):
            k = earlier[neighbour]
            while mark[k] != i:
                if parent[k] < 0:
                    parent[k] = i
                if entry_row.size:
                    entry_row[next_entry[k]] = i
                mark[k] = i
                next_entry[k] += 1
                k = parent[k]


@kernel
def _postorder(parent: IntArray, descendants: IntArray, last_free: IntArray, place: IntArray) -> None:
    """A vertex goes last in its subtree's range, and hands the rest out to its children."""
    for i in range(parent.size):
        if parent[i] >= 0:
            descendants[parent[i]] += descendants[i] + 1
    last_free_for_roots = parent.size - 1
    for i in range(parent.size - 1, -1, -1):
        if parent[i] < 0:
            place[i] = last_free_for_roots
            last_free_for_roots -= descendants[i] + 1
        else:
            place[i] = last_free[parent[i]]
            last_free[parent[i]] -= descendants[i] + 1
        last_free[i] = place[i] - 1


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


def grouped(key: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """The starts and members of the groups of `key`, whose values are below `count`."""
    start, members = np.zeros(count + 1, np.int64), np.empty(key.size, np.int64)
    _group_by(key, start, members)
    return start, members
