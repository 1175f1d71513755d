"""The block factorisation against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridopf
from gridopf._bridge.timing import with_time_options
from gridopf._opf.options import Options
from gridopf._opf.pipeline import KeptModel
from gridopf._solvers.ldl.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.ldl.laplacian import Laplacian
from gridopf._solvers.ldl.pattern import Pattern
from gridopf._solvers.ldl.pivots import SINGULAR
from gridopf._solvers.ldl.threads import allowed_threads, one_thread
from tests import pglib


def dense(blocks, first, second):
    count = len(blocks) - first.size
    matrix = np.zeros((count, 4, count, 4))
    for vertex in range(count):
        matrix[vertex, :, vertex] = blocks[vertex]
    for i, j, block in zip(first, second, blocks[count:], strict=True):
        matrix[i, :, j] += block.T
        matrix[j, :, i] += block
    return matrix.reshape(4 * count, -1)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(0, 150), st.booleans(), st.integers(1, 4))
def test_inertia_solution_and_residual_on_graphs_with_loops_and_parallel_edges(seed, count, edges, hollow, lanes):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(count, size=(2, edges))
    blocks = aligned_blocks(count + edges)
    blocks[:] = rng.normal(size=blocks.shape)
    blocks[:count] += blocks[:count].transpose(0, 2, 1)
    blocks[:count] *= 1 - hollow * np.eye(4)  # Only 2×2 pivots can start on a zero diagonal.
    shift = rng.normal(size=4 * count) * (not hollow)
    matrix = dense(blocks, first, second) + np.diag(shift)
    rhs, x, residual = rng.normal(size=(3, 4 * count))

    ldl = BlockLdl(Pattern(count, first, second, lanes))
    ldl.factor(rng.normal(size=blocks.shape), shift)  # Leaves pivot plans behind that suit another matrix.
    assert ldl.factor(blocks, shift) == (np.linalg.eigvalsh(matrix) < 0).sum()
    ldl.residual(blocks, shift, x, rhs, residual)
    np.testing.assert_allclose(residual, rhs - matrix @ x, atol=1e-12)
    ldl.solve(rhs, x)
    np.testing.assert_allclose(matrix @ x, rhs, atol=1e-7)


@pytest.mark.parametrize("lanes", [1, 3])
def test_a_graph_with_long_feeders_and_a_dense_core(lanes):
    """It has several stretches of levels, chains that outgrow them, and panels of full width."""
    rng, count = np.random.default_rng(0), 1500
    later = np.arange(1, count)
    earlier = np.where(rng.random(count - 1) < 0.9, later - 1, rng.integers(later))
    first, second = np.hstack([[later, earlier], rng.integers(count, size=(2, 200)), rng.integers(40, size=(2, 400))])
    blocks = aligned_blocks(count + first.size)
    blocks[:] = rng.normal(size=blocks.shape)
    blocks[:count] += blocks[:count].transpose(0, 2, 1)
    # Dominant diagonals, whose signs are therefore the inertia.
    shift = 20 * np.bincount(np.append(first, second))[:, None] * rng.choice([-1.0, 1.0], (count, 4))
    wanted = rng.normal(size=(count, 4))
    rhs = shift * wanted + np.einsum("vcr,vc->vr", blocks[:count], wanted)
    np.add.at(rhs, first, np.einsum("ecr,ec->er", blocks[count:], wanted[second]))
    np.add.at(rhs, second, np.einsum("ecr,er->ec", blocks[count:], wanted[first]))

    ldl = BlockLdl(Pattern(count, first, second, lanes))
    assert ldl.factor(blocks, shift) == (shift < 0).sum()
    ldl.solve(rhs.ravel(), rhs.ravel())
    np.testing.assert_allclose(rhs, wanted, atol=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(0, 150), st.integers(1, 3))
def test_two_laplacians_at_once(seed, count, edges, lanes):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(count, size=(2, edges))
    weight, (diagonal, rhs) = rng.uniform(0.1, 10, edges), rng.uniform(0.1, 1, (2, count, 2))
    incidence = np.eye(count)[first] - np.eye(count)[second]
    laplacian = Laplacian(Pattern(count, first, second, lanes), weight)
    laplacian.factor(diagonal)
    x = laplacian.solve(rhs)
    np.testing.assert_allclose(incidence.T * weight @ incidence @ x + diagonal * x, rhs, atol=1e-10)


def test_a_singular_block_is_reported():
    nothing = np.empty(0, np.int64)
    blocks = aligned_blocks(1)
    blocks[0] = np.diag([1.0, -2.0, 3.0, 0.0])
    assert BlockLdl(Pattern(1, nothing, nothing)).factor(blocks, np.zeros(4)) == SINGULAR


def test_an_answer_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("gridopf._solvers.ldl.pattern._ENTRIES_PER_THREAD", 100)
    monkeypatch.setattr("gridopf._solvers.ldl.threads._NODES_PER_THREAD", 100)
    answers = []
    for threads in (1, 2, 3):
        monkeypatch.setenv("GRIDOPF_THREADS", str(threads))
        grid = with_time_options(gridopf.read(pglib.path("118_ieee")), load_scale=[0.9, 1, 0.95, 0.9], ramp_limit=0.1)
        answers.append((model := KeptModel()).solve(grid, Options()))
        assert {pattern.lanes for pattern in model._patterns.values()} == {threads}
    for other in answers[1:]:
        assert other.iterations == answers[0].iterations
        assert other.objective == pytest.approx(answers[0].objective, rel=1e-11)
        np.testing.assert_allclose(other.bus, answers[0].bus, atol=1e-6)


def test_threads_follow_the_environment(monkeypatch):
    monkeypatch.delenv("GRIDOPF_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert allowed_threads() == 1
    monkeypatch.setenv("GRIDOPF_THREADS", "6")
    assert allowed_threads() == 6
    with one_thread():
        assert allowed_threads() == 1
