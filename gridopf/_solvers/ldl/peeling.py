"""Minimum degree for the start of an elimination, while it is cheapest to list each vertex's neighbours outright.

That is all or most of a grid, and several times faster than SciPy's way, which takes over for a denser rest.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gridopf._model.arrays import IntArray
from gridopf._solvers.jit import inlined, kernel

# Beyond this degree, SciPy's order takes a few percent less work. For few vertices, that does not repay its time.
_MOST_DEGREE, _FEW_VERTICES, _QUEUES = 6, 250, 32
_SPARE = 2  # Places for new neighbours. A list that outgrows them moves to the end of the pool.
_START, _DEGREE, _ROOM, _MARK, _NEXT, _PREVIOUS = range(6)


def peeled(count: int, first: IntArray, second: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Each vertex's place in the order, or −1 if it is left. Then the edges among those that are, fill included."""
    position, pool = np.full(count, -1), np.empty(6 * (first.size + _SPARE * count), np.int32)
    # The queues by degree are rings, whose heads follow the vertices.
    vertices = np.zeros((count + _QUEUES + 1, 6), np.int64)
    used = _list_neighbours(
        first.astype(np.int64, copy=False), second.astype(np.int64, copy=False), count, vertices, pool
    )
    _eliminate(vertices, pool, used, position)
    left = np.flatnonzero(position < 0)
    if not left.size:
        return position, left, left
    start, degree = vertices[left, _START], vertices[left, _DEGREE]
    own, other = (
        left.repeat(degree),
        pool[np.arange(degree.sum()) + (start + degree - np.cumsum(degree)).repeat(degree)],
    )
    return position, own[own < other], other[own < other]


@kernel
def _list_neighbours(first: IntArray, second: IntArray, count: int, vertices: IntArray, pool: np.ndarray) -> int:
    """Without loops and repetitions. Returns how much of the pool they take."""
    for edge in range(first.size):
        vertices[first[edge], _ROOM] += 1
        vertices[second[edge], _ROOM] += 1
    used = 0
    for v in range(count):
        vertices[v, _START], vertices[v, _ROOM] = used, vertices[v, _ROOM] + _SPARE
        used += vertices[v, _ROOM]
    for edge in range(first.size):
        for v, other in ((first[edge], second[edge]), (second[edge], first[edge])):
            pool[vertices[v, _START] + vertices[v, _DEGREE]] = other
            vertices[v, _DEGREE] += 1
    for v in range(count):
        start = end = vertices[v, _START]
        vertices[v, _MARK] = -1 - v
        for at in range(start, start + vertices[v, _DEGREE]):
            pool[end] = other = pool[at]
            end += vertices[other, _MARK] != -1 - v
            vertices[other, _MARK] = -1 - v
        vertices[v, _DEGREE] = end - start
    return used


@inlined
def _enqueue(vertices: IntArray, v: int, count: int) -> None:
    head = np.uint64(count + min(vertices[v, _DEGREE], _QUEUES))
    last = np.uint64(vertices[head, _PREVIOUS])
    vertices[v, _PREVIOUS], vertices[v, _NEXT] = last, head
    vertices[last, _NEXT] = vertices[head, _PREVIOUS] = v


@inlined
def _dequeue(vertices: IntArray, v: int) -> None:
    before, after = np.uint64(vertices[v, _PREVIOUS]), np.uint64(vertices[v, _NEXT])
    vertices[before, _NEXT], vertices[after, _PREVIOUS] = after, before


@kernel
def _eliminate(vertices: IntArray, pool: np.ndarray, used: int, position: IntArray) -> None:
    """Take the vertex of least degree that has waited longest, and join its neighbours to each other."""
    count = position.size
    for head in range(count, len(vertices)):
        vertices[head, _NEXT] = vertices[head, _PREVIOUS] = head
    for v in range(count):
        _enqueue(vertices, v, count)
    degree = stamp = 0
    for place in range(count):
        degree = max(degree - 1, 0)
        while vertices[count + degree, _NEXT] >= count:
            degree += 1
        v = vertices[count + degree, _NEXT]
        start = vertices[v, _START]
        most = 0
        for at in range(start, start + degree):
            most += 2 * (vertices[pool[at], _DEGREE] + degree)
        if degree > (_MOST_DEGREE if count - place > _FEW_VERTICES else _QUEUES - 1) or used + most > pool.size:
            return
        position[v] = place
        _dequeue(vertices, v)
        for at in range(start, start + degree):
            stamp += 1
            u: Any = np.uint64(pool[at])
            used = _join(vertices, pool, used, u, v, start, degree, stamp)
            _dequeue(vertices, u)
            _enqueue(vertices, u, count)


@inlined
def _join(vertices: IntArray, pool: np.ndarray, used: int, u: int, v: int, others: int, degree: int, stamp: int) -> int:
    """Replace v among u's neighbours by its own, which are listed from `others` on."""
    start = end = vertices[u, _START]
    if vertices[u, _DEGREE] + degree - 1 > vertices[u, _ROOM]:
        vertices[u, _START] = end = used
        vertices[u, _ROOM] = 2 * (vertices[u, _DEGREE] + degree)
        used += vertices[u, _ROOM]
    for at in range(start, start + vertices[u, _DEGREE]):
        pool[np.uint64(end)] = other = pool[np.uint64(at)]
        vertices[np.uint64(other), _MARK] = stamp
        end += other != v
    vertices[u, _MARK] = stamp
    for at in range(others, others + degree):
        pool[np.uint64(end)] = other = pool[np.uint64(at)]
        end += vertices[np.uint64(other), _MARK] != stamp
    vertices[u, _DEGREE] = end - vertices[u, _START]
    return used
