"""The KKT matrix of the limits that bind, with no barrier and no regularisation.

        ⎡ H  Jᵀ Gᵀ ⎤         ⎡  dw ⎤
    K = ⎢ J  0  0  ⎥  acts on ⎢  dy ⎥
        ⎣ G  0  0  ⎦         ⎣ −dz ⎦

G has the slopes of the network's active limits. A variable at a bound has no row there: it is held.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._model.islands import islands_of
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.simd import apply, apply_transposed, load_block, load_halves, store_halves
from gridopf._solvers.problem import Blocks, Point, Problem


class KktMatrix:
    """K at a point, for the variables that are `held` and the limits that `bind`."""

    def __init__(self, problem: Problem, point: Point, held: BoolArray, binds: BoolArray) -> None:
        self.problem, self.point = problem, replace(point, z=point.z * binds)
        network, w = problem.network, point.w
        self.active = np.flatnonzero(binds)
        self.first_row, self.first_limit = w.size, w.size + point.y.size
        self.size = self.first_limit + self.active.size
        self.held = np.flatnonzero(held)

        self.mismatch, self.margin, self.slope = np.empty(point.y.size), np.empty(binds.size), np.empty((binds.size, 4))
        problem.evaluate(w, self.mismatch, self.margin, self.slope)
        self._blocks, self.gradient, self._curvature = Blocks.of(network), np.empty(w.size), np.empty(w.size)
        problem.linearise(w, point.y, self.point.z, np.zeros(binds.size), self._blocks, self.gradient)
        problem.curvature(w, 0.0, self._curvature)

        devices, (row, state, value) = problem.program.matrix.tocoo(), problem.coupling_entries
        rows: list[np.ndarray] = [w.size + devices.row, w.size + row, np.arange(self.first_limit, self.size).repeat(4)]
        columns: list[np.ndarray] = [problem.states + devices.col, state, self.states_of(self.active).ravel()]
        values = np.concatenate([-devices.data, value, self.slope[self.active].ravel()])
        self._linear = sp.coo_array((values, (np.concatenate(rows), np.concatenate(columns))), (self.size, self.size))
        self._mirrored = self._linear.T

    def states_of(self, limits: IntArray) -> IntArray:
        """The four entries of w in which each of some limits has its `slope`."""
        network = self.problem.network
        first, second = 2 * network.first[network.limit_edge[limits]], 2 * network.second[network.limit_edge[limits]]
        return np.column_stack([first, first + 1, second, second + 1])

    def __matmul__(self, v: FloatArray) -> FloatArray:
        network, rows = self.problem.network, self.first_row
        out: FloatArray = self._linear @ v + self._mirrored @ v
        out[:rows] += self._curvature * v[:rows]
        _add_network(network.first, network.second, *self._blocks, v, v[rows:], out, out[rows:])
        return out

    def sparse(self, shift: FloatArray) -> sp.csc_array:
        """The same matrix plus a diagonal, for a general solver."""
        network, (nodes, edges), shape = self.problem.network, self._blocks, (self.size, self.size)
        slots = np.add.outer(2 * np.arange(len(nodes)), [0, 1, self.first_row, self.first_row + 1])

        def placed(blocks: FloatArray, rows: IntArray, columns: IntArray) -> sp.coo_array:
            return sp.coo_array((blocks.ravel(), (np.tile(rows, 4).ravel(), columns.repeat(4))), shape)

        half = (
            self._linear + placed(nodes / 2, slots, slots) + placed(edges, slots[network.first], slots[network.second])
        )
        diagonal, every = shift + np.pad(self._curvature, (0, self.size - self.first_row)), np.arange(self.size)
        return sp.csc_array(half + half.T + sp.coo_array((diagonal, (every, every)), shape))

    @cached_property
    def part(self) -> IntArray:
        """Numbers the parts that have nothing to do with each other, such as islands and independent periods."""
        network, states = self.problem.network, np.arange(self.problem.states)
        first: list[np.ndarray] = [self._linear.row, 2 * network.first, states, states]
        second: list[np.ndarray] = [self._linear.col, 2 * network.second, states ^ 1, self.first_row + states]
        return islands_of(self.size, np.concatenate(first), np.concatenate(second))


@kernel
def _add_network(
    first: IntArray,
    second: IntArray,
    nodes: FloatArray,
    edges: FloatArray,
    dx: FloatArray,
    dy: FloatArray,
    by_x: FloatArray,
    by_y: FloatArray,
) -> None:
    for node in range(len(nodes)):
        own = apply(load_block(nodes, node), load_halves(dx, dy, 2 * node))
        store_halves(by_x, by_y, 2 * node, load_halves(by_x, by_y, 2 * node) + own)
    for edge in range(first.size):
        block, f, t = load_block(edges, edge), 2 * first[edge], 2 * second[edge]
        store_halves(by_x, by_y, f, load_halves(by_x, by_y, f) + apply(block, load_halves(dx, dy, t)))
        store_halves(by_x, by_y, t, load_halves(by_x, by_y, t) + apply_transposed(block, load_halves(dx, dy, f)))
