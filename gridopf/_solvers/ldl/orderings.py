"""Orders of a graph's vertices that keep the factor's fill small. Edge k joins `first[k]` and `second[k]`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu

from gridopf._model.arrays import BoolArray, IntArray
from gridopf._solvers.ldl.peeling import peeled
from gridopf._solvers.ldl.separators import SEPARATOR, Graph, sides

_LEAF_VERTICES = 20  # A part of this size is left to minimum degree. With 60, factors take up to 10 % more work.
_THIN_DEGREE = 4  # Eliminating a vertex with so few neighbours adds next to no edges.
_THIN_SHARE = 0.01  # A round that would remove less of the graph is not worth its time.
_DENSE_DEGREE = 100  # Less is usual for a busy bus.

Ordering = Callable[[int, IntArray, IntArray], IntArray]


def dense_vertices(count: int, first: IntArray, second: IntArray) -> BoolArray:
    """Those that touch a large part of the graph. They would be in its first cut anyway, and hide its shape."""
    return np.bincount(np.concatenate([first, second]), minlength=count) > max(_DENSE_DEGREE, np.sqrt(count))


def without_border(first: IntArray, second: IntArray, border: BoolArray) -> tuple[IntArray, IntArray, IntArray]:
    """The other vertices, and the edges among them in their own numbers."""
    number, inside = np.cumsum(~border) - 1, ~(border[first] | border[second])
    return np.flatnonzero(~border), number[first[inside]], number[second[inside]]


def with_border_last(ordering: Ordering, count: int, first: IntArray, second: IntArray) -> IntArray:
    """Each vertex's place in an order of the others, which the dense vertices then follow."""
    if not (border := dense_vertices(count, first, second)).any() or border.all():
        return ordering(count, first, second)
    inner, *edges = without_border(first, second, border)
    position = inner.size + np.cumsum(border) - 1
    position[inner] = ordering(inner.size, *edges)
    return position


def minimum_degree(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Each vertex's place in an order that keeps the fill small."""
    position, first, second = peeled(count, first, second)
    if (is_left := position < 0).any():
        left, *edges = without_border(first, second, ~is_left)
        position[left] = count - left.size + _by_superlu(left.size, *edges)
    return position


def _by_superlu(count: int, first: IntArray, second: IntArray) -> IntArray:
    """SciPy offers its multiple minimum degree only through a factorisation."""
    vertices = np.arange(count)
    diagonal = 1.0 + np.bincount(first, minlength=count) + np.bincount(second, minlength=count)
    entries = np.concatenate([first, second, vertices]), np.concatenate([second, first, vertices])
    matrix = sp.csc_array((np.concatenate([np.full(2 * first.size, -1.0), diagonal]), entries), shape=(count, count))
    # Dropping every entry leaves next to no numerical work.
    options = {"SymmetricMode": True, "Equil": False}
    lu = spilu(matrix, 1e30, 1, "basic", "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options=options)
    return lu.perm_c.astype(np.int64)


def nested_dissection(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Each vertex's place in an order that cuts the graph in two again and again, and puts each cut last.

    It is slower to find than minimum degree, and several times better on tied periods. METIS cuts if it is installed.
    Loops and repeated edges are allowed.
    """
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    graph = _without_loops(sp.csr_array((np.ones(2 * first.size, bool), ends), shape=(count, count)))
    thin, core, graph = _thinned(graph)
    order = np.concatenate([thin, core[_dissected(graph)]])
    position = np.empty(count, np.int64)
    position[order] = np.arange(count)
    return position


def _without_loops(graph: sp.csr_array) -> sp.csr_array:
    graph.data[graph.indices == np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))] = False
    graph.eliminate_zeros()
    return graph


def _among(graph: sp.csr_array, vertices: IntArray) -> sp.csr_array:
    return sp.csr_array(graph[vertices][:, vertices])


def _thinned(graph: sp.csr_array) -> tuple[IntArray, IntArray, sp.csr_array]:
    """Eliminate vertices with few neighbours. Returns those in order, the others, and the graph that is left."""
    gone, left, rng = [np.empty(0, np.int64)], np.arange(graph.shape[0]), np.random.default_rng(0)
    for most in range(2, _THIN_DEGREE + 1):
        while (chosen := _apart(graph, most, rng)).sum() > _THIN_SHARE * left.size:
            kept = np.flatnonzero(~chosen)
            rows = graph[kept]
            beside = rows[:, np.flatnonzero(chosen)]
            graph = _without_loops(sp.csr_array(rows[:, kept] + beside @ beside.T))
            gone.append(left[chosen])
            left = left[kept]
    return np.concatenate(gone), left, graph


def _apart(graph: sp.csr_array, most: int, rng: np.random.Generator) -> BoolArray:
    """Vertices with at most so many neighbours, no two of which are joined."""
    degree = np.diff(graph.indptr)
    rank, chosen = degree + rng.random(degree.size), degree <= most
    vertex = np.repeat(np.arange(degree.size), degree)
    chosen[vertex[rank[graph.indices] <= rank[vertex]]] = False
    return chosen


def _dissected(graph: sp.csr_array) -> IntArray:
    """The vertices in the order of their elimination."""
    if graph.shape[0] == 0:
        return np.empty(0, np.int64)
    try:
        from pymetis import CSRAdjacency
        from pymetis import nested_dissection as by_metis
    except ImportError:
        return _own_dissection(graph)
    return np.array(by_metis(CSRAdjacency(graph.indptr, graph.indices))[0], np.int64)


def _own_dissection(whole: sp.csr_array) -> IntArray:
    """Cuts all the parts of one depth at once."""
    graph, left, cuts, rng = whole, np.arange(whole.shape[0]), [], np.random.default_rng(0)
    in_leaf = np.ones(left.size, bool)
    while left.size:
        part = connected_components(graph, connection="strong")[1]  # Quicker than "weak", and the same here.
        size = np.bincount(part)
        large = np.flatnonzero(size[part] > _LEAF_VERTICES)
        if not large.size:
            break
        large = large[np.argsort(part[large], kind="stable")]
        graph, left = _among(graph, large), left[large]
        bounds = np.concatenate([[0], np.cumsum(size[size > _LEAF_VERTICES])])
        edges = graph.indptr.astype(np.int64), graph.indices.astype(np.int64), np.ones(graph.nnz, np.int64)
        side = sides(Graph(*edges, np.ones(left.size, np.int64), bounds), rng)
        # A part that has no two sides is as good as dense, and goes into the cut whole.
        is_split = np.minimum(*(np.add.reduceat(side == which, bounds[:-1]) for which in (0, 1))) > 0
        is_cut = (side == SEPARATOR) | np.repeat(~is_split, np.diff(bounds))
        cuts.append(left[is_cut])
        in_leaf[cuts[-1]] = False
        graph, left = _among(graph, np.flatnonzero(~is_cut)), left[~is_cut]
    leaves = np.flatnonzero(in_leaf)
    if leaves.size:
        edges_within = sp.triu(_among(whole, leaves), format="coo")
        leaves = leaves[np.argsort(minimum_degree(leaves.size, edges_within.row, edges_within.col))]
    return np.concatenate([leaves, *reversed(cuts)])
