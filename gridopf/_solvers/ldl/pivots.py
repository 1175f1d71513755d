"""Symmetric elimination inside one 4×4 block, with 1×1 and 2×2 pivots.

Searching for pivots takes longer than using them, and a block changes little from one iteration to the next. So its
last choice is kept as a plan: two bits for each of the four rows in their order, and a bit for each 2×2 pivot.

P has a 2×2 block for its first two rows and one for its last two. It is kept as eight numbers: the diagonal, and then
each row's other entry.
"""

from __future__ import annotations

from gridopf._model.arrays import FloatArray
from gridopf._solvers.jit import inlined
from gridopf._solvers.ldl.simd import (
    Block,
    Vector,
    element,
    lane,
    load,
    load_block,
    plus_outer,
    store,
    store_block,
    swap_neighbours,
    unit,
    vector,
)

SINGULAR = -1  # In place of a count of negative pivots.
FIRST_PLAN = 0b11_10_01_00  # The diagonal in its own order.
_PAIRED = 8  # The bit that says that the first two rows form a 2×2 pivot. Those of the middle and the last two follow.
_BUNCH_PARLETT = 0.64  # (1 + √17) / 8, which minimises the bound on the entries' growth.
_MOST_GROWTH = 30.0  # A plan whose multipliers' squares sum to more is searched anew. A search stays under about 20.


@inlined
def diagonalise(
    factor: FloatArray,
    at: int,
    shift: FloatArray,
    vertex: int,
    plan: int,
    scratch: FloatArray,
    pivots: FloatArray,
    to: int,
) -> tuple[int, int]:
    """Replace block `at` by Tᵀ, and write P to column `to` of the `pivots`, with T (A + shift) Tᵀ = P⁻¹.

    Returns the number of negative pivots, and the plan.
    """
    searched = False
    while True:
        rows, diagonal, beside, negative, growth = _eliminate(factor, 16 * at, shift, 4 * vertex, plan)
        if growth <= _MOST_GROWTH or searched:
            store_block(factor, at, rows)
            store(pivots, 8 * to, diagonal)
            store(pivots, 8 * to + 4, beside)
            return negative if growth < 1e100 else SINGULAR, plan
        plan, searched = _search(load_block(factor, at), load(shift, 4 * vertex), scratch), True
        if plan == SINGULAR:
            return SINGULAR, FIRST_PLAN


@inlined
def pivot_times(pivots: FloatArray, column: int, value: Vector) -> Vector:
    """P x."""
    return load(pivots, 8 * column) * value + load(pivots, 8 * column + 4) * swap_neighbours(value)


@inlined
def times_pivot(block: Block, pivots: FloatArray, column: int) -> Block:
    """W P."""
    at = 8 * column
    leading, trailing = element(pivots, at + 4), element(pivots, at + 6)
    return (
        element(pivots, at) * block[0] + leading * block[1],
        element(pivots, at + 1) * block[1] + leading * block[0],
        element(pivots, at + 2) * block[2] + trailing * block[3],
        element(pivots, at + 3) * block[3] + trailing * block[2],
    )


@inlined
def _pair(a: float, b: float, c: float, paired: float) -> tuple[float, float, float, float, int, float]:
    """Pivot on [[a, b], [b, c]], at once if `paired` is 1 and in two steps if it is 0. A branch would be mispredicted.

    Returns the multiple of the first row that the second loses, P's three entries, the negative pivots and the growth.
    """
    determinant = a * c - b * b
    inverse, first = 1 / determinant, (1 - paired) / ((1 - paired) * a + paired)
    multiple, negative = b * first, (determinant < 0) + 2 * ((determinant > 0) & (a < 0))
    growth = multiple * multiple + 0 * inverse + paired * (2 * a * c > b * b) * (_MOST_GROWTH + 1)
    return multiple, first + paired * c * inverse, -paired * b * inverse, a * inverse, negative, growth


@inlined
def _eliminate(
    block: FloatArray, at: int, shift: FloatArray, shifted: int, plan: int
) -> tuple[Block, Vector, Vector, int, float]:
    """The rows of T, P's two halves, the negative pivots and the growth, which a zero pivot makes not a number."""
    p, q, r, s = plan & 3, plan >> 2 & 3, plan >> 4 & 3, plan >> 6 & 3
    pp = element(block, at + 5 * p) + element(shift, shifted + p)
    qq = element(block, at + 5 * q) + element(shift, shifted + q)
    rr = element(block, at + 5 * r) + element(shift, shifted + r)
    ss = element(block, at + 5 * s) + element(shift, shifted + s)
    pq, pr, ps = element(block, at + 4 * p + q), element(block, at + 4 * p + r), element(block, at + 4 * p + s)
    qr, qs, rs = element(block, at + 4 * q + r), element(block, at + 4 * q + s), element(block, at + 4 * r + s)
    row_p = unit(p)
    if plan >> _PAIRED + 1 & 1:
        first = 1 / pp
        q_p, r_p, s_p = first * pq, first * pr, first * ps
        qs, rs = qs - q_p * ps, rs - r_p * ps
        _, a, b, c, negative, growth = _pair(qq - q_p * pq, qr - q_p * pr, rr - r_p * pr, 1.0)
        s_q, s_r = a * qs + b * rs, b * qs + c * rs
        last = 1 / (ss - s_p * ps - s_q * qs - s_r * rs)
        row_q, row_r = unit(q) - q_p * row_p, unit(r) - r_p * row_p
        rows = row_p, unit(s) - s_p * row_p - s_q * row_q - s_r * row_r, row_q, row_r
        growth += q_p * q_p + r_p * r_p + s_p * s_p + s_q * s_q + s_r * s_r + 0 * last
        return rows, vector(first, last, a, c), vector(0.0, 0.0, b, b), negative + (first < 0) + (last < 0), growth
    q_p, a, b, c, negative, growth = _pair(pp, pq, qq, float(plan >> _PAIRED & 1))
    qr, qs = qr - q_p * pr, qs - q_p * ps
    r_p, r_q, s_p, s_q = a * pr + b * qr, b * pr + c * qr, a * ps + b * qs, b * ps + c * qs
    rr, rs, ss = rr - r_p * pr - r_q * qr, rs - r_p * ps - r_q * qs, ss - s_p * ps - s_q * qs
    s_r, d, e, f, later_negative, later_growth = _pair(rr, rs, ss, float(plan >> _PAIRED + 2 & 1))
    row_q = unit(q) - q_p * row_p
    row_r = unit(r) - r_p * row_p - r_q * row_q
    rows = row_p, row_q, row_r, unit(s) - s_p * row_p - s_q * row_q - s_r * row_r
    growth += later_growth + r_p * r_p + r_q * r_q + s_p * s_p + s_q * s_q
    return rows, vector(a, c, d, f), vector(b, b, e, e), negative + later_negative, growth


@inlined
def _larger(scratch: FloatArray, at: int, size: float, best: int) -> tuple[float, int]:
    candidate = abs(scratch[at])
    return (candidate, at) if candidate > size else (size, best)


@inlined
def _search(block: Block, shift: Vector, scratch: FloatArray) -> int:
    """The plan of Bunch and Parlett's pivots, or `SINGULAR`."""
    block = (
        block[0] + shift * unit(0),
        block[1] + shift * unit(1),
        block[2] + shift * unit(2),
        block[3] + shift * unit(3),
    )
    active, plan, step, left = vector(1.0, 1.0, 1.0, 1.0), 0, 0, 0 + 1 + 2 + 3
    while step < 3:
        for column in range(4):
            store(scratch, 4 * column, lane(active, column) * (active * block[column]))
        diagonal_size, diagonal_at, off_size, off_at = 0.0, 0, 0.0, 1
        for at in (0, 5, 10, 15):
            diagonal_size, diagonal_at = _larger(scratch, at, diagonal_size, diagonal_at)
        for at in (1, 2, 3, 6, 7, 11):
            off_size, off_at = _larger(scratch, at, off_size, off_at)
        if not diagonal_size + off_size > 0:
            return SINGULAR
        if diagonal_size >= _BUNCH_PARLETT * off_size:
            p = diagonal_at & 3
            block = plus_outer(block, (-1 / scratch[diagonal_at]) * load(scratch, 4 * p), load(scratch, 4 * p))
            active, plan, step, left = active - unit(p), plan | p << 2 * step, step + 1, left - p
        else:
            p, q = off_at & 3, off_at >> 2
            _, a, b, c, _, _ = _pair(scratch[5 * p], scratch[off_at], scratch[5 * q], 1.0)
            column_p, column_q = load(scratch, 4 * p), load(scratch, 4 * q)
            block = plus_outer(block, -a * column_p - b * column_q, column_p)
            block = plus_outer(block, -b * column_p - c * column_q, column_q)
            plan |= (p | q << 2) << 2 * step | 1 << _PAIRED + step
            active, step, left = active - unit(p) - unit(q), step + 2, left - p - q
    return plan | left << 6
