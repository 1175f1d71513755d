"""Sparse LDLᵀ of a symmetric matrix of 4×4 blocks. The pattern is fixed, and pivoting stays inside a block.

The matrix is one array laid out as [block, column, row]: a diagonal block for each vertex of a graph, then a block for
each edge, whose rows belong to the edge's first vertex. Parallel edges and loops add up.

Eliminating vertex j finds T and P with T Aⱼⱼ Tᵀ = P⁻¹, where P has 1×1 and 2×2 pivots, and stores Wᵢⱼ = Aᵢⱼ Tᵀ. Later
blocks lose Wᵢⱼ P Wₖⱼᵀ. Applying Aⱼⱼ⁻¹ in one piece would be cheaper, but squares the rounding error that a binding
limit's large weight brings, and that fakes a wrong inertia near the optimum.
"""

from __future__ import annotations

import ctypes

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.factor_kernels import factor_panels
from gridopf._solvers.ldl.pattern import PANEL_WIDTH, Pattern
from gridopf._solvers.ldl.pivots import FIRST_PLAN, SINGULAR, pivot_times
from gridopf._solvers.ldl.simd import apply, apply_transposed, column_sums, load, load_block, store, vector
from gridopf._solvers.ldl.threads import Team, share_of


def aligned_blocks(count: int, *, zero: bool = True) -> FloatArray:
    """Blocks that start on a cache line, so that no vector straddles two."""
    raw = (np.zeros if zero else np.empty)(16 * count + 8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 8
    return raw[start : start + 16 * count].reshape(count, 4, 4)


class BlockLdl:
    """Factors and solves matrices of one graph. Threads take the pattern's independent lanes, the caller its trunk."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, structure, lanes = pattern, pattern.structure, pattern.lanes
        blocks = aligned_blocks(structure.entry_row.size + -(-pattern.count // 2), zero=False)
        self._factor = blocks[: structure.entry_row.size], blocks[structure.entry_row.size :]
        self._columns = structure.order, structure.column_start, structure.entry_row, *self._factor
        self._room = [(np.empty(pattern.count, np.int64), np.empty(16 * PANEL_WIDTH)) for _ in range(lanes)]
        self._plans = np.full(pattern.count, FIRST_PLAN)
        self._work = np.empty((lanes, 4 * pattern.count))
        self._team = Team(lanes) if lanes > 1 else None

    def factor(self, blocks: FloatArray, shift: FloatArray) -> int:
        """Factor the matrix plus the diagonal `shift`. Returns the number of negative eigenvalues, or `SINGULAR`."""
        pattern = self._pattern
        bounds, panels, trunk = pattern.lane_panels, pattern.structure.panel_start.size - 1, pattern.lane_columns[-1]

        def work(member: int, chosen: tuple[int, int, int], sources: tuple[int, int]) -> int:
            state = *self._factor, self._plans, *self._room[member]
            return factor_panels(pattern.structure, blocks, shift, *state, chosen, sources)

        if self._team is None:
            return work(0, (0, panels, 1), (0, pattern.count))
        counts = self._team.run(lambda lane: work(lane, (bounds[lane], bounds[lane + 1], 1), (0, trunk)))
        # What the lanes add to the trunk is much of its work, and each of its panels can take that on its own.
        self._team.run(lambda member: work(member, (bounds[-1] + member, panels, pattern.lanes), (0, trunk)))
        counts.append(work(0, (bounds[-1], panels, 1), (trunk, pattern.count)))
        return SINGULAR if SINGULAR in counts else sum(counts)

    def solve(self, rhs: FloatArray, out: FloatArray) -> None:
        """Solve with the last factor. `out` may be `rhs`."""
        columns, work, bounds = self._columns, self._work, self._pattern.lane_columns
        if self._team is None:
            _forward(*columns, rhs, work[0], 0, self._pattern.count, True)
            _backward(*columns, work[0], out, 0, self._pattern.count)
            return
        trunk, shared = (bounds[-1], self._pattern.count), work[:, 4 * bounds[-1] :]
        shared.fill(0.0)
        self._team.run(lambda lane: _forward(*columns, rhs, work[lane], bounds[lane], bounds[lane + 1], True))
        shared[0] = shared.sum(axis=0)
        _forward(*columns, rhs, work[0], *trunk, False)
        _backward(*columns, work[0], out, *trunk)
        shared[1:] = shared[0]
        self._team.run(lambda lane: _backward(*columns, work[lane], out, bounds[lane], bounds[lane + 1]))

    def residual(self, blocks: FloatArray, shift: FloatArray, x: FloatArray, rhs: FloatArray, out: FloatArray) -> None:
        """Write rhs − (matrix + shift) x to `out`."""
        pattern = self._pattern
        given = pattern.first, pattern.second, blocks, shift, x, rhs
        if self._team is None:
            _residual(*given, out[None], 0, 1)
        else:
            self._team.share(_residual, *given, self._work)
            np.sum(self._work, axis=0, out=out)


@kernel
def _forward(
    order: np.ndarray,
    column_start: np.ndarray,
    entry_row: np.ndarray,
    factor: FloatArray,
    pivots: FloatArray,
    rhs: FloatArray,
    work: FloatArray,
    start: int,
    stop: int,
    clear: bool,
) -> None:
    """Eliminate some columns from the right-hand side. `work` gathers what they take from later rows."""
    if clear:
        for i in range(4 * start, 4 * stop):
            work[np.uint64(i)] = 0.0
    for j in range(start, stop):
        first, vertex = np.int64(column_start[np.uint64(j)]), np.int64(order[np.uint64(j)])
        reduced = apply_transposed(load_block(factor, first), load(work, 4 * j) + load(rhs, 4 * vertex))
        store(work, 4 * j, reduced)
        scaled = pivot_times(pivots, j, reduced)
        for entry in range(first + 1, column_start[np.uint64(j + 1)]):
            at = 4 * np.int64(entry_row[np.uint64(entry)])
            store(work, at, load(work, at) - apply(load_block(factor, entry), scaled))


@kernel
def _backward(
    order: np.ndarray,
    column_start: np.ndarray,
    entry_row: np.ndarray,
    factor: FloatArray,
    pivots: FloatArray,
    work: FloatArray,
    out: FloatArray,
    start: int,
    stop: int,
) -> None:
    """Find the unknowns of some columns from those of the later ones."""
    for j in range(stop - 1, start - 1, -1):
        # Summing across the lanes is slow, so it is done once for the column.
        a = b = c = d = vector(0.0, 0.0, 0.0, 0.0)
        first = np.int64(column_start[np.uint64(j)])
        for entry in range(np.int64(column_start[np.uint64(j + 1)]) - 1, first, -1):
            block, known = load_block(factor, entry), load(work, 4 * np.int64(entry_row[np.uint64(entry)]))
            a, b, c, d = a + block[0] * known, b + block[1] * known, c + block[2] * known, d + block[3] * known
        reduced = load(work, 4 * j) - column_sums((a, b, c, d))
        value = apply(load_block(factor, first), pivot_times(pivots, j, reduced))
        store(work, 4 * j, value)
        store(out, 4 * np.int64(order[np.uint64(j)]), value)


@kernel
def _residual(
    first: IntArray,
    second: IntArray,
    blocks: FloatArray,
    shift: FloatArray,
    x: FloatArray,
    rhs: FloatArray,
    parts: FloatArray,
    member: int,
    members: int,
) -> None:
    """Each member's row of `parts` gets the terms of its vertices and edges."""
    count, out = x.size // 4, parts[member]
    if members > 1:
        out[:] = 0.0
    for j in range(*share_of(count, member, members)):
        own = load(x, 4 * j)
        store(out, 4 * j, load(rhs, 4 * j) - apply(load_block(blocks, j), own) - load(shift, 4 * j) * own)
    for edge in range(*share_of(first.size, member, members)):
        block, i, j = load_block(blocks, count + edge), 4 * first[edge], 4 * second[edge]
        store(out, i, load(out, i) - apply(block, load(x, j)))
        store(out, j, load(out, j) - apply_transposed(block, load(x, i)))
