"""The kernels that factor a block matrix, panel by panel. `block_ldl` has the equations, and `pattern` the layout.

Each panel is filled from the matrix, takes the updates of the earlier ones, and is then finished column by column.
"""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.pattern import Structure
from gridopf._solvers.ldl.pivots import SINGULAR, diagonalise, times_pivot
from gridopf._solvers.ldl.simd import (
    HAS_WIDE_VECTORS,
    add_block,
    load,
    load_block,
    minus_stacked_outer,
    minus_stored_outer,
    prefetch,
    stack,
    store_block,
    store_stack,
    times_stored,
    transpose,
    vector,
)

_AHEAD = 8  # The matrix is read in scattered order, so its blocks are fetched this many columns or edges early.


@kernel
def factor_panels(
    structure: Structure,
    blocks: FloatArray,
    shift: FloatArray,
    factor: FloatArray,
    pivots: FloatArray,
    plans: IntArray,
    depth: IntArray,
    scratch: FloatArray,
    panels: tuple[int, int, int],
    sources: tuple[int, int],
) -> int:
    """Work on a range of panels, with the updates from a range of columns. Returns negative pivots, or `SINGULAR`.

    A panel is filled if that range begins at zero, and finished if it reaches the panel itself.
    """
    negative = 0
    for panel in range(*panels):
        start, stop = _at(structure.panel_start, panel), _at(structure.panel_start, panel + 1)
        if sources[0] == 0:
            _fill(structure, blocks, shift, factor, panel, start, stop)
            _take_products(structure, factor, pivots, panel)
        is_level = _at(structure.is_level, panel)
        if not is_level:
            end = _end(structure, start)
            for entry in range(_end(structure, start - 1), end):
                depth[structure.entry_row[np.uint64(entry)]] = end - entry
            for listed in range(structure.update_start[panel], structure.update_start[panel + 1]):
                update = structure.updates[listed]
                if sources[0] <= update[0] < sources[1]:
                    for entry in range(update[2], update[3]):
                        _update(structure, factor, pivots, depth, scratch, update[0], update[1], entry)
        # The columns of a level do not wait for each other, so all their pivots are found in one go.
        width = stop - start if is_level else 1
        for first in range(start, min(stop, sources[1]), width):
            if first > start:
                _update(structure, factor, pivots, depth, scratch, start, first, _end(structure, first - 2) + 1)
            for column in range(first, first + width):
                at, vertex, own = _end(structure, column - 1), _at(structure.order, column), np.uint64(column)
                count, plans[own] = diagonalise(factor, at, shift, vertex, plans[own], scratch, pivots, column)
                if count == SINGULAR:
                    return SINGULAR
                negative += count
            for column in range(first, first + width):
                at = _end(structure, column - 1)
                for entry in range(at + 1, _end(structure, column)):
                    store_block(factor, entry, times_stored(load_block(factor, entry), factor, at))
    return negative


@inlined
def _signed(index: int) -> int:
    """Numba's `int` would keep an index unsigned, and mixing the two kinds gives a float."""
    return np.int64(index)  # type: ignore[return-value]


@inlined
def _at(indices: np.ndarray, place: int) -> int:
    return _signed(indices[np.uint64(place)])


@inlined
def _end(structure: Structure, column: int) -> int:
    return _at(structure.column_start, _signed(column) + 1)


@inlined
def _fetch(blocks: FloatArray, block: int) -> None:
    prefetch(blocks, 16 * _signed(block))
    prefetch(blocks, 16 * _signed(block) + 8)


@inlined
def _fill(
    structure: Structure, blocks: FloatArray, shift: FloatArray, factor: FloatArray, panel: int, start: int, stop: int
) -> None:
    zero, edges = vector(0.0, 0.0, 0.0, 0.0), structure.edges
    for column in range(start, stop):
        coming = _at(structure.order, min(column + _AHEAD, structure.order.size - 1))
        _fetch(blocks, coming)
        prefetch(shift, 4 * coming)
        diagonal = _end(structure, column - 1)
        store_block(factor, diagonal, load_block(blocks, _at(structure.order, column)))
        for entry in range(diagonal + 1, _end(structure, column)):
            store_block(factor, entry, (zero, zero, zero, zero))
    mirrored = _at(structure.edge_start, 2 * panel + 1)
    for listed in range(_at(structure.edge_start, 2 * panel), _at(structure.edge_start, 2 * panel + 2)):
        _fetch(blocks, edges[np.uint64(min(listed + _AHEAD, len(edges) - 1)), 0])
        block = load_block(blocks, edges[np.uint64(listed), 0])
        add_block(factor, edges[np.uint64(listed), 1], block if listed < mirrored else transpose(block))


@inlined
def _take_products(structure: Structure, factor: FloatArray, pivots: FloatArray, panel: int) -> None:
    """Take Wᵢₖ P Wⱼₖᵀ from the panel's blocks, for each column k of a level."""
    for listed in range(_at(structure.product_start, panel), _at(structure.product_start, panel + 1)):
        product = structure.products[np.uint64(listed)]
        block, scaled = (
            load_block(factor, product[0]),
            times_pivot(load_block(factor, product[1]), pivots, _at(product, 3)),
        )
        at = 16 * _at(product, 2)
        block = minus_stored_outer(minus_stored_outer(block, scaled[0], factor, at), scaled[1], factor, at + 4)
        block = minus_stored_outer(minus_stored_outer(block, scaled[2], factor, at + 8), scaled[3], factor, at + 12)
        store_block(factor, product[0], block)


@inlined
def _update(
    structure: Structure,
    factor: FloatArray,
    pivots: FloatArray,
    depth: IntArray,
    scratch: FloatArray,
    start: int,
    stop: int,
    own: int,
) -> None:
    """Take Σ Wᵢₖ P Wⱼₖᵀ over `start` ≤ k < `stop` from column j, which is the row of the last k's entry `own`.

    `depth` is each row's distance from the end of column j.
    """
    rows, start, stop = structure.entry_row, _signed(start), _signed(stop)
    source_end, target_end = _end(structure, stop - 1), _end(structure, rows[np.uint64(own)])
    left = source_end - _signed(own)
    for k in range(start, stop):
        store_block(scratch, k - start, times_pivot(load_block(factor, _end(structure, k) - left), pivots, k))
    if left & 1:
        target = target_end - depth[rows[np.uint64(source_end - left)]]
        block = load_block(factor, target)
        for k in range(start, stop):
            at, scaled = 16 * (_end(structure, k) - left), 16 * (k - start)
            for step in range(0, 16, 4):
                block = minus_stored_outer(block, load(factor, at + step), scratch, scaled + step)
        store_block(factor, target, block)
        left -= 1
    while left > 0:  # Several blocks at a time keep the multipliers busy.
        first = target_end - depth[rows[np.uint64(source_end - left)]]
        second = target_end - depth[rows[np.uint64(source_end - left + 1)]]
        upper = stack(load_block(factor, first), load_block(factor, second))
        if HAS_WIDE_VECTORS and left >= 4:
            third = target_end - depth[rows[np.uint64(source_end - left + 2)]]
            fourth = target_end - depth[rows[np.uint64(source_end - left + 3)]]
            lower = stack(load_block(factor, third), load_block(factor, fourth))
            for k in range(start, stop):
                at, scaled = 16 * (_end(structure, k) - left), 16 * (k - start)
                for step in range(0, 16, 4):
                    upper = minus_stacked_outer(upper, factor, at + step, scratch, scaled + step)
                    lower = minus_stacked_outer(lower, factor, at + step + 32, scratch, scaled + step)
            store_stack(factor, third, fourth, lower)
            left -= 2
        else:
            for k in range(start, stop):
                at, scaled = 16 * (_end(structure, k) - left), 16 * (k - start)
                for step in range(0, 16, 4):
                    upper = minus_stacked_outer(upper, factor, at + step, scratch, scaled + step)
        store_stack(factor, first, second, upper)
        left -= 2
