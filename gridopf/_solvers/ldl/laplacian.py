"""LDLᵀ of a graph's weighted Laplacian plus a diagonal. It follows the blocks' pattern, in a third of their time."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.pattern import Pattern


class Laplacian:
    """Two positive definite systems at once, which differ only in the diagonal that is added."""

    def __init__(self, pattern: Pattern, weight: FloatArray) -> None:
        structure = pattern.structure
        self._columns = structure.order, structure.column_start, structure.entry_row
        edge, entry = structure.edges.T
        self._matrix = -np.bincount(entry, weight[edge - pattern.count], structure.entry_row.size).astype(float)
        degree = sum(np.bincount(end, weight, pattern.count) for end in (pattern.first, pattern.second))
        self._matrix[structure.column_start[:-1]] += np.take(degree, structure.order)
        self._factor = np.empty((self._matrix.size, 2))

    def factor(self, diagonal: FloatArray) -> None:
        """`diagonal` has a row for each vertex, and a column for each system."""
        _factor(*self._columns, self._matrix, diagonal, self._factor)

    def solve(self, rhs: FloatArray) -> FloatArray:
        """With the last factor."""
        out = np.empty_like(rhs)
        _solve(*self._columns, self._factor, rhs.take(self._columns[0], axis=0), out)
        return out


@kernel
def _factor(
    order: np.ndarray, start: np.ndarray, row: np.ndarray, matrix: FloatArray, diagonal: FloatArray, factor: FloatArray
) -> None:
    """Leaves the pivots' reciprocals on the diagonal, and L times the pivots under it."""
    one = np.uint64(1)
    for entry in range(matrix.size):
        factor[entry, 0] = factor[entry, 1] = matrix[entry]
    for j in range(order.size):
        first, end = np.uint64(start[j]), np.uint64(start[j + 1])
        factor[first, 0] = a = 1 / (factor[first, 0] + diagonal[order[j], 0])
        factor[first, 1] = b = 1 / (factor[first, 1] + diagonal[order[j], 1])
        for upper in range(first + one, end):
            target, times_a, times_b = np.uint64(start[row[upper]]), a * factor[upper, 0], b * factor[upper, 1]
            for lower in range(upper, end):
                while row[target] != row[lower]:
                    target += one
                factor[target, 0] -= times_a * factor[lower, 0]
                factor[target, 1] -= times_b * factor[lower, 1]
                target += one


@kernel
def _solve(
    order: np.ndarray, start: np.ndarray, row: np.ndarray, factor: FloatArray, work: FloatArray, out: FloatArray
) -> None:
    """`work` comes in as the right-hand side, in the order of elimination."""
    for j in range(order.size):
        a, b = work[j, 0] * factor[start[j], 0], work[j, 1] * factor[start[j], 1]
        for entry in range(start[j] + np.uint32(1), start[j + 1]):
            work[row[entry], 0] -= a * factor[entry, 0]
            work[row[entry], 1] -= b * factor[entry, 1]
    for j in range(order.size - 1, -1, -1):
        a, b = work[j, 0], work[j, 1]
        for entry in range(start[j] + np.uint32(1), start[j + 1]):
            a, b = a - factor[entry, 0] * work[row[entry], 0], b - factor[entry, 1] * work[row[entry], 1]
        work[j, 0] = out[order[j], 0] = a * factor[start[j], 0]
        work[j, 1] = out[order[j], 1] = b * factor[start[j], 1]
