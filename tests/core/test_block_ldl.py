"""The block factorisation against dense linear algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gridopf._solvers.block_ldl import SINGULAR, BlockLdl, aligned_blocks
from gridopf._solvers.ordering import Pattern


def dense(blocks, first, second):
    count = len(blocks) - first.size
    matrix = np.zeros((count, 4, count, 4))
    for vertex in range(count):
        matrix[vertex, :, vertex] = blocks[vertex]
    for i, j, block in zip(first, second, blocks[count:], strict=True):
        matrix[i, :, j] += block.T
        matrix[j, :, i] += block
    return matrix.reshape(4 * count, -1)


@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(0, 60), st.booleans())
def test_inertia_solution_and_residual_on_graphs_with_loops_and_parallel_edges(seed, count, edges, hollow):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(count, size=(2, edges))
    blocks = aligned_blocks(count + edges)
    blocks[:] = rng.normal(size=blocks.shape)
    blocks[:count] += blocks[:count].transpose(0, 2, 1)
    blocks[:count] *= 1 - hollow * np.eye(4)  # Only 2×2 pivots can start on a zero diagonal.
    shift = rng.normal(size=4 * count) * (not hollow)
    matrix = dense(blocks, first, second) + np.diag(shift)
    rhs, x, residual = rng.normal(size=(3, 4 * count))

    ldl = BlockLdl(Pattern(count, first, second))
    assert ldl.factor(blocks, shift) == (np.linalg.eigvalsh(matrix) < 0).sum()
    ldl.residual(blocks, shift, x, rhs, residual)
    np.testing.assert_allclose(residual, rhs - matrix @ x, atol=1e-12)
    ldl.solve(rhs, x)
    np.testing.assert_allclose(matrix @ x, rhs, atol=1e-7)


def test_a_singular_block_is_reported():
    nothing = np.empty(0, np.int64)
    blocks = aligned_blocks(1)
    blocks[0] = np.diag([1.0, -2.0, 3.0, 0.0])
    assert BlockLdl(Pattern(1, nothing, nothing)).factor(blocks, np.zeros(4)) == SINGULAR
