"""Sparse LU of four matrices at once, which share a symmetric pattern of 2×2 blocks. Pivoting stays inside a block.

Every number is a vector with a lane for each matrix. A block is four such vectors, row by row, and a vertex's part of
a right-hand side is two. Vertices count in the order of their elimination.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.elimination import Tree, best_tree, grouped, in_lanes
from gridopf._solvers.ldl.simd import Block, Vector, lane, load, load_block, store, store_block, vector

LANES = 4


class LuPattern(NamedTuple):
    """The factor has each vertex's inverted pivot, then the entries of L by column, then their mirror images in U."""

    position: IntArray
    """Each vertex's place in the order of elimination."""
    parent: IntArray
    column_start: IntArray
    entry_row: IntArray
    row_start: IntArray
    row_entries: IntArray
    """By row of L: each entry, and the end of its column."""
    ends: IntArray
    edge_blocks: IntArray
    """By edge: the places of its two vertices, and its block in the row of each."""


def lu_pattern(count: int, first: IntArray, second: IntArray) -> LuPattern:
    """The pattern for a graph, which may have loops and parallel edges."""
    position = in_lanes(best_tree(count, first, second), 1)[0]
    tree = Tree(position, first, second)
    column_start = np.append(0, np.cumsum(tree.column_size))
    rows = np.zeros(column_start[-1], np.uint32)
    tree.trace(column_start[:-1].copy(), rows)
    entry_row, column = rows.astype(np.int64), np.repeat(np.arange(count), tree.column_size)
    row_start, by_row = grouped(entry_row, count)
    ends = np.column_stack([position[first], position[second]])
    lower = count + np.searchsorted(column * count + entry_row, tree.early * count + tree.late)[:, None]
    blocks = np.where(ends == ends[:, ::-1], ends, lower + entry_row.size * (ends < ends[:, ::-1]))
    row_entries = np.column_stack([by_row, column_start[column[by_row] + 1]])
    return LuPattern(position, tree.parent, column_start, entry_row, row_start, row_entries, ends, blocks)


@inlined
def splat(value: float) -> Vector:
    """One number in every lane."""
    return vector(value, value, value, value)


@inlined
def reciprocal(value: Vector) -> Vector:
    """1 / value."""
    return vector(1 / lane(value, 0), 1 / lane(value, 1), 1 / lane(value, 2), 1 / lane(value, 3))


@inlined
def load_two(values: FloatArray, index: int) -> tuple[Vector, Vector]:
    """Pair number `index` of an array of pairs of vectors."""
    return load(values, 8 * index), load(values, 8 * index + 4)


@inlined
def store_two(values: FloatArray, index: int, first: Vector, second: Vector) -> None:
    """Overwrite pair number `index`."""
    store(values, 8 * index, first)
    store(values, 8 * index + 4, second)


@inlined
def _minus_product(c: Block, a: Block, b: Block) -> Block:
    return (
        c[0] - a[0] * b[0] - a[1] * b[2],
        c[1] - a[0] * b[1] - a[1] * b[3],
        c[2] - a[2] * b[0] - a[3] * b[2],
        c[3] - a[2] * b[1] - a[3] * b[3],
    )


@kernel
def factor_columns(pattern: LuPattern, blocks: FloatArray, stale: BoolArray, entry_of: IntArray) -> None:
    """Factor the `stale` columns and rows, which hold the matrix's entries, in place. The others are factored already.

    A change of low rank makes only its own vertices stale, and their ancestors in the elimination tree.
    """
    start, row, count = pattern.column_start, pattern.entry_row, stale.size
    upper, zero = count + row.size, splat(0.0)
    for j in range(count):
        if not stale[j]:
            continue
        for entry in range(start[j], start[j + 1]):
            entry_of[np.uint64(row[np.uint64(entry)])] = entry
        pivot = load_block(blocks, j)
        for k in range(pattern.row_start[j], pattern.row_start[j + 1]):
            own = pattern.row_entries[k, 0]
            left, above = load_block(blocks, count + own), load_block(blocks, upper + own)
            pivot = _minus_product(pivot, left, above)
            for entry in range(own + 1, pattern.row_entries[k, 1]):
                at = entry_of[np.uint64(row[np.uint64(entry)])]
                below = _minus_product(load_block(blocks, count + at), load_block(blocks, count + entry), above)
                store_block(blocks, count + at, below)
                beside = _minus_product(load_block(blocks, upper + at), left, load_block(blocks, upper + entry))
                store_block(blocks, upper + at, beside)
        scale = reciprocal(pivot[0] * pivot[3] - pivot[1] * pivot[2])
        inverse = scale * pivot[3], zero - scale * pivot[1], zero - scale * pivot[2], scale * pivot[0]
        store_block(blocks, j, inverse)
        negative = zero - inverse[0], zero - inverse[1], zero - inverse[2], zero - inverse[3]
        for entry in range(upper + start[j], upper + start[j + 1]):
            store_block(blocks, entry, _minus_product((zero, zero, zero, zero), negative, load_block(blocks, entry)))


@kernel
def substitute(pattern: LuPattern, blocks: FloatArray, values: FloatArray) -> None:
    """Overwrite `values` with A⁻¹ values."""
    start, row, count = pattern.column_start, pattern.entry_row, pattern.parent.size
    for j in range(count):
        inverse, (p, q) = load_block(blocks, j), load_two(values, j)
        p, q = inverse[0] * p + inverse[1] * q, inverse[2] * p + inverse[3] * q
        store_two(values, j, p, q)
        for entry in range(start[j], start[j + 1]):
            block, i = load_block(blocks, count + entry), row[np.uint64(entry)]
            a, b = load_two(values, i)
            store_two(values, i, a - block[0] * p - block[1] * q, b - block[2] * p - block[3] * q)
    for j in range(count - 1, -1, -1):
        a, b = load_two(values, j)
        for entry in range(start[j + 1] - 1, start[j] - 1, -1):
            block, (p, q) = load_block(blocks, count + row.size + entry), load_two(values, row[np.uint64(entry)])
            a, b = a - block[0] * p - block[1] * q, b - block[2] * p - block[3] * q
        store_two(values, j, a, b)


@kernel
def substitute_transposed(pattern: LuPattern, blocks: FloatArray, values: FloatArray) -> None:
    """Overwrite `values` with A⁻ᵀ values."""
    start, row, count = pattern.column_start, pattern.entry_row, pattern.parent.size
    for j in range(count):
        p, q = load_two(values, j)
        for entry in range(start[j], start[j + 1]):
            block, i = load_block(blocks, count + row.size + entry), row[np.uint64(entry)]
            a, b = load_two(values, i)
            store_two(values, i, a - block[0] * p - block[2] * q, b - block[1] * p - block[3] * q)
    for j in range(count - 1, -1, -1):
        a, b = load_two(values, j)
        for entry in range(start[j], start[j + 1]):
            block, (p, q) = load_block(blocks, count + entry), load_two(values, row[np.uint64(entry)])
            a, b = a - block[0] * p - block[2] * q, b - block[1] * p - block[3] * q
        inverse = load_block(blocks, j)
        store_two(values, j, inverse[0] * a + inverse[2] * b, inverse[1] * a + inverse[3] * b)
