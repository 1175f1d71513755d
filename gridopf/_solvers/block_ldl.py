"""Sparse LDLᵀ of a symmetric matrix of 4×4 blocks. The pattern is fixed, and pivoting stays inside a block.

The matrix is one array laid out as [block, column, row]: a diagonal block for each vertex of a graph, then a block for
each edge, whose rows belong to the edge's first vertex. Parallel edges and loops add up.

Eliminating vertex j finds T and P with T Aⱼⱼ Tᵀ = P⁻¹, where P has 1×1 and 2×2 pivots, and stores Wᵢⱼ = Aᵢⱼ Tᵀ. Later
blocks lose Wᵢⱼ P Wₖⱼᵀ. Applying Aⱼⱼ⁻¹ in one piece would be cheaper, but squares the rounding error that a binding
limit's large weight brings, and that fakes a wrong inertia near the optimum.
"""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ordering import Pattern
from gridopf._solvers.simd import (
    Block,
    Vector,
    add_block,
    apply,
    apply_transposed,
    lane,
    load,
    load_block,
    minus_product,
    plus_outer,
    store,
    store_block,
    times_transposed,
    transpose,
    vector,
)

SINGULAR = -1
_GROWTH_BOUND = 0.64  # Bunch and Parlett's (1 + √17) / 8


def aligned_blocks(count: int) -> FloatArray:
    """Zero blocks that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(16 * count + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + 16 * count].reshape(count, 4, 4)


class BlockLdl:
    """Factors and solves matrices that share one graph."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._factor = aligned_blocks(pattern.entry_row.size + 1)
        self._pivots = aligned_blocks(2 * pattern.count)
        self._scratch = aligned_blocks(1).ravel()
        self._entry_of_row = np.empty(pattern.count, np.int64)
        self._work = np.empty(4 * pattern.count)

    def factor(self, blocks: FloatArray, shift: FloatArray) -> int:
        """Factor the matrix plus the diagonal `shift`. Returns the number of negative eigenvalues, or `SINGULAR`."""
        pattern = self._pattern
        return _factor(
            blocks,
            shift,
            pattern.order,
            pattern.edge_start,
            pattern.edges,
            pattern.column_start,
            pattern.entry_row,
            pattern.row_start,
            pattern.row_column,
            pattern.row_entry,
            self._entry_of_row,
            self._scratch,
            self._factor,
            self._pivots,
        )

    def solve(self, rhs: FloatArray, out: FloatArray) -> None:
        """Solve with the last factor. `out` may be `rhs`."""
        pattern = self._pattern
        _solve(pattern.order, pattern.column_start, pattern.entry_row, self._factor, self._pivots, rhs, self._work, out)

    def residual(self, blocks: FloatArray, shift: FloatArray, x: FloatArray, rhs: FloatArray, out: FloatArray) -> None:
        """Write rhs − (matrix + shift) x to `out`."""
        pattern = self._pattern
        _residual(pattern.first, pattern.second, blocks, shift, x, rhs, out)


@inlined
def _unit(position: int) -> Vector:
    return vector(position == 0, position == 1, position == 2, position == 3)


@inlined
def _masked(block: Block, keep: Vector) -> Block:
    return (
        lane(keep, 0) * (keep * block[0]),
        lane(keep, 1) * (keep * block[1]),
        lane(keep, 2) * (keep * block[2]),
        lane(keep, 3) * (keep * block[3]),
    )


@inlined
def _larger(scratch: FloatArray, at: int, size: float, best: int) -> tuple[float, int]:
    candidate = abs(scratch[at])
    return (candidate, at) if candidate > size else (size, best)


@inlined
def _diagonalise(block: Block, scratch: FloatArray) -> tuple[Block, Block, int]:
    """Bunch–Parlett elimination of one block: T, P and the number of negative eigenvalues."""
    zero = vector(0.0, 0.0, 0.0, 0.0)
    transform = (_unit(0), _unit(1), _unit(2), _unit(3))
    inverse = (zero, zero, zero, zero)
    active = vector(1.0, 1.0, 1.0, 1.0)
    negative, left = 0, 4
    while left > 0:
        store_block(scratch, 0, block)
        diagonal_size, diagonal_at = _larger(scratch, 0, 0.0, 0)
        diagonal_size, diagonal_at = _larger(scratch, 5, diagonal_size, diagonal_at)
        diagonal_size, diagonal_at = _larger(scratch, 10, diagonal_size, diagonal_at)
        diagonal_size, diagonal_at = _larger(scratch, 15, diagonal_size, diagonal_at)
        off_size, off_at = _larger(scratch, 1, 0.0, 1)
        off_size, off_at = _larger(scratch, 2, off_size, off_at)
        off_size, off_at = _larger(scratch, 3, off_size, off_at)
        off_size, off_at = _larger(scratch, 6, off_size, off_at)
        off_size, off_at = _larger(scratch, 7, off_size, off_at)
        off_size, off_at = _larger(scratch, 11, off_size, off_at)
        if diagonal_size == 0 and off_size == 0:
            return transform, inverse, SINGULAR
        if diagonal_size >= _GROWTH_BOUND * off_size:
            p = diagonal_at & 3
            reciprocal = 1 / scratch[diagonal_at]
            column, unit = load(scratch, 4 * p), _unit(p)
            active = active - unit
            multiple = -reciprocal * (active * column)
            block = plus_outer(block, multiple, column)
            transform = plus_outer(transform, multiple, apply_transposed(transform, unit))
            inverse = plus_outer(inverse, reciprocal * unit, unit)
            negative += reciprocal < 0
            left -= 1
        else:
            p, q = off_at & 3, off_at >> 2
            reciprocal = 1 / (scratch[5 * p] * scratch[5 * q] - scratch[off_at] * scratch[off_at])
            pp, pq, qq = scratch[5 * q] * reciprocal, -scratch[off_at] * reciprocal, scratch[5 * p] * reciprocal
            column_p, column_q, unit_p, unit_q = load(scratch, 4 * p), load(scratch, 4 * q), _unit(p), _unit(q)
            active = active - unit_p - unit_q
            multiple_p = active * (-pp * column_p - pq * column_q)
            multiple_q = active * (-pq * column_p - qq * column_q)
            block = plus_outer(plus_outer(block, multiple_p, column_p), multiple_q, column_q)
            row_p, row_q = apply_transposed(transform, unit_p), apply_transposed(transform, unit_q)
            transform = plus_outer(plus_outer(transform, multiple_p, row_p), multiple_q, row_q)
            inverse = plus_outer(inverse, pp * unit_p + pq * unit_q, unit_p)
            inverse = plus_outer(inverse, pq * unit_p + qq * unit_q, unit_q)
            negative += 1
            left -= 2
        block = _masked(block, active)
    return transform, inverse, negative


@inlined
def _symmetric_plus_diagonal(block: Block, diagonal: Vector) -> Block:
    mirror = transpose(block)
    return (
        0.5 * (block[0] + mirror[0]) + diagonal * _unit(0),
        0.5 * (block[1] + mirror[1]) + diagonal * _unit(1),
        0.5 * (block[2] + mirror[2]) + diagonal * _unit(2),
        0.5 * (block[3] + mirror[3]) + diagonal * _unit(3),
    )


@kernel
def _factor(
    blocks: FloatArray,
    shift: FloatArray,
    order: IntArray,
    edge_start: IntArray,
    edges: IntArray,
    column_start: IntArray,
    entry_row: IntArray,
    row_start: IntArray,
    row_column: IntArray,
    row_entry: IntArray,
    entry_of_row: IntArray,
    scratch: FloatArray,
    factor: FloatArray,
    pivots: FloatArray,
) -> int:
    """Left-looking: each column is filled from the matrix, updated by the earlier ones, and finished."""
    zero = vector(0.0, 0.0, 0.0, 0.0)
    spare = entry_row.size  # The factor's last block gathers the diagonal block and its loops.
    negative = 0
    for j in range(order.size):
        entry_of_row[j] = spare
        store_block(factor, spare, load_block(blocks, order[j]))
        for entry in range(column_start[j], column_start[j + 1]):
            entry_of_row[entry_row[entry]] = entry
            store_block(factor, entry, (zero, zero, zero, zero))
        for edge in range(edge_start[j], edge_start[j + 1]):
            block, row = load_block(blocks, edges[edge, 0]), edges[edge, 1]
            add_block(factor, entry_of_row[row], transpose(block) if edges[edge, 2] else block)
            if row == j:
                add_block(factor, spare, block)

        diagonal = load_block(factor, spare)
        for listed in range(row_start[j], row_start[j + 1]):
            k, own = row_column[listed], row_entry[listed]
            block = load_block(factor, own)
            scaled = times_transposed(block, load_block(pivots, 2 * k + 1))
            diagonal = minus_product(diagonal, block, scaled)
            for entry in range(own + 1, column_start[k + 1]):
                target = entry_of_row[np.uint64(entry_row[np.uint64(entry)])]
                store_block(
                    factor, target, minus_product(load_block(factor, target), load_block(factor, entry), scaled)
                )

        transform, inverse, count = _diagonalise(_symmetric_plus_diagonal(diagonal, load(shift, 4 * order[j])), scratch)
        if count == SINGULAR:
            return SINGULAR
        negative += count
        store_block(pivots, 2 * j, transform)
        store_block(pivots, 2 * j + 1, inverse)
        for entry in range(column_start[j], column_start[j + 1]):
            store_block(factor, entry, times_transposed(load_block(factor, entry), transform))
    return negative


@kernel
def _solve(
    order: IntArray,
    column_start: IntArray,
    entry_row: IntArray,
    factor: FloatArray,
    pivots: FloatArray,
    rhs: FloatArray,
    work: FloatArray,
    out: FloatArray,
) -> None:
    for j in range(order.size):
        store(work, 4 * j, load(rhs, 4 * order[j]))
    for j in range(order.size):
        reduced = apply(load_block(pivots, 2 * j), load(work, 4 * j))
        store(work, 4 * j, reduced)
        scaled = apply(load_block(pivots, 2 * j + 1), reduced)
        for entry in range(column_start[j], column_start[j + 1]):
            at = 4 * entry_row[np.uint64(entry)]
            store(work, at, load(work, at) - apply(load_block(factor, entry), scaled))
    for j in range(order.size - 1, -1, -1):
        # Summing across the lanes is slow, so it is done once for the column.
        a = b = c = d = vector(0.0, 0.0, 0.0, 0.0)
        for entry in range(column_start[j], column_start[j + 1]):
            block, known = load_block(factor, entry), load(work, 4 * entry_row[np.uint64(entry)])
            a, b, c, d = a + block[0] * known, b + block[1] * known, c + block[2] * known, d + block[3] * known
        a, b, c, d = transpose((a, b, c, d))
        reduced = load(work, 4 * j) - ((a + b) + (c + d))
        value = apply_transposed(load_block(pivots, 2 * j), apply(load_block(pivots, 2 * j + 1), reduced))
        store(work, 4 * j, value)
        store(out, 4 * order[j], value)


@kernel
def _residual(
    first: IntArray,
    second: IntArray,
    blocks: FloatArray,
    shift: FloatArray,
    x: FloatArray,
    rhs: FloatArray,
    out: FloatArray,
) -> None:
    count = x.size // 4
    for j in range(count):
        own = load(x, 4 * j)
        store(out, 4 * j, load(rhs, 4 * j) - apply(load_block(blocks, j), own) - load(shift, 4 * j) * own)
    for edge in range(first.size):
        block, i, j = load_block(blocks, count + edge), 4 * first[edge], 4 * second[edge]
        store(out, i, load(out, i) - apply(block, load(x, j)))
        store(out, j, load(out, j) - apply_transposed(block, load(x, i)))
