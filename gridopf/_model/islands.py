"""The connected components of a graph."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gridopf._model.arrays import IntArray


def islands_of(count: int, start: IntArray, end: IntArray) -> IntArray:
    """The island of each of `count` points that edges join, numbered in the order of their first points."""
    if not start.size:
        return np.arange(count)
    # Built row by row, which spares scipy's slow conversion from pairs.
    row_ends = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(start, minlength=count), out=row_ends[1:])
    graph = csr_array((np.ones(start.size), end[start.argsort()].astype(np.int32), row_ends), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
