"""The KKT system of a cone program, condensed onto blocks.

With the rows M u = b, the cones s = G u + h and the cost's Hessian H, a direction solves

    H du − Mᵀdy − Gᵀdz = −gradient        M du = −mismatch        dz = pull − W⁻² G du

So each cone adds Gᵀ W⁻² G to H, and the variables that are in none are eliminated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray
from gridopf._solvers.conic import cone_kernels as kernels
from gridopf._solvers.conic.cones import Cones, Placement
from gridopf._solvers.ldl.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.ldl.layout import PIN, ROW_SHIFT, lay_out
from gridopf._solvers.ldl.pattern import pattern_of
from gridopf._solvers.ldl.pivots import SINGULAR
from gridopf._solvers.nlp.iterate import Bounds
from gridopf._solvers.program import Program, sparse

_LEAST_CURVATURE = 1e-9  # Lets a variable with a linear cost and no bound nearby be eliminated.
_MAX_REFINEMENTS = 4  # Of iterative refinement. Each costs a solve, and a poor factor gains little from more.


class Step(NamedTuple):
    """A direction."""

    u: FloatArray
    y: FloatArray
    s: FloatArray
    z: FloatArray


class ConeKktSystem:
    """The KKT system. Its cones are the bounds, the other single rows, and then the second-order ("round") ones."""

    def __init__(self, program: Program, cones: Cones, placement: Placement) -> None:
        self._program, self._placement = program, placement
        bounds = self.bounds = Bounds(program)
        dimension = np.repeat(*np.transpose(cones.runs))
        is_plain = np.repeat(dimension == 1, dimension)
        self.cone_rows = np.argsort(~is_plain, kind="stable")
        count = bounds.sign.size
        on_bounds = sparse([(np.arange(count), bounds.variable, bounds.sign)], (count, program.lower.size))
        self.matrix = sp.vstack([on_bounds, cones.matrix[self.cone_rows]], format="csr")
        self.transposed = self.matrix.T
        self.offset = np.concatenate([-bounds.sign * bounds.value, cones.offset[self.cone_rows]])
        plain, round_sizes = count + int(is_plain.sum()), dimension[dimension > 1]
        start = plain + np.concatenate([[0], np.cumsum(round_sizes)])
        self.scaling = kernels.Scaling(plain, start.astype(np.uint32), *np.zeros((3, self.offset.size)))
        self.heads = np.concatenate([np.arange(plain), start[:-1]])
        self._arrange(np.repeat(start[:-1], round_sizes))

    def _arrange(self, head_of_row: np.ndarray) -> None:
        """The matrix is a sum over columns: G's rows, each round cone's Gᵀ J w, and M's eliminated columns."""
        program, placement, plain = self._program, self._placement, self.scaling.plain
        slot, count, width = placement.variable_slot, self.bounds.sign.size, program.lower.size
        self._kept, self._eliminated = np.flatnonzero(slot >= 0), np.flatnonzero(slot < 0)
        self._kept_slot, self._outside = slot[self._kept], program.matrix[:, self._eliminated]
        self._outside_transposed = self._outside.T
        rows, in_round = self.matrix[count:], self.matrix[plain:].tocoo()
        key, place = np.unique(head_of_row[in_round.row] * width + in_round.col, return_inverse=True)
        self._axes = sparse([(place, plain + in_round.row, in_round.data)], (key.size, self.offset.size))
        sizes = np.diff(rows.indptr), np.unique(key // width, return_counts=True)[1], np.diff(self._outside.indptr)
        start = np.concatenate([[0], np.cumsum(np.concatenate(sizes))])
        slots = np.concatenate([slot[rows.indices], slot[key % width], placement.row_slot[self._outside.indices]])
        self._data = np.concatenate([rows.data, np.zeros(key.size), self._outside.data])
        self._varying = slice(rows.nnz, rows.nnz + key.size)

        # Each entry's weight is a multiple of a cone's, or of an eliminated variable's inverse curvature.
        head = np.concatenate([np.arange(count, plain), head_of_row])
        row_sign = np.where((head >= plain) & (head == np.arange(count, self.offset.size)), -1.0, 1.0)
        eliminated = self.offset.size + np.repeat(self._eliminated, sizes[2])
        self._weight_at = np.concatenate([np.repeat(head, sizes[0]), key // width, eliminated])
        self._multiple = np.concatenate(
            [np.repeat(row_sign, sizes[0]), np.full(key.size, 2.0), -np.ones(eliminated.size)]
        )

        inside = program.matrix[:, self._kept].tocoo()
        vertices = int(max(placement.row_slot.max(), slot.max())) // 4 + 1
        layout = lay_out(
            vertices, 0, start, slots, (placement.row_slot[inside.row], self._kept_slot[inside.col], inside.data)
        )
        entry, left, right = np.array([layout.pair_entry, layout.pairs.left, layout.pairs.right], np.uint32)
        self._pairs = entry, left, right
        self._pattern = pattern_of(vertices, layout.first, layout.second, placement.first_early)
        self._ldl = BlockLdl(self._pattern)
        self._blocks = aligned_blocks(vertices + layout.first.size)
        self._constant = np.bincount(layout.fixed_entry, layout.fixed_value, self._blocks.size)
        self._shift, self._rhs = np.full(4 * vertices, -1.0), np.zeros(4 * vertices)
        self._shift[placement.row_slot] = -ROW_SHIFT

    def factor(self, u: FloatArray, s: FloatArray, z: FloatArray) -> bool:
        """Scale the cones at an iterate, and factor its matrix. False if that is singular."""
        bounds, scaling, flat = self.bounds, self.scaling, self._blocks.reshape(-1)
        kernels.scale(scaling, s, z)
        self._hessian = self._program.curvature(u)
        curvature = self._hessian + np.bincount(bounds.variable, scaling.weight[: bounds.sign.size], u.size)
        curvature += _LEAST_CURVATURE
        curvature[bounds.pinned] = PIN
        self._shift[self._kept_slot], self._compliance = curvature[self._kept], 1 / curvature[self._eliminated]
        self._data[self._varying] = self._axes @ scaling.mirrored
        weighted = np.concatenate([scaling.weight, 1 / curvature])[self._weight_at] * self._multiple * self._data
        flat[:] = self._constant
        kernels.add_products(*self._pairs, weighted, self._data, flat)
        return self._ldl.factor(self._blocks, self._shift.reshape(-1, 4)) != SINGULAR

    def solve(
        self, gradient: FloatArray, mismatch: FloatArray, pull: FloatArray, accuracy: tuple[float, float] | None = None
    ) -> Step:
        """The direction, in which ds is G du, refined to a (dual, primal) `accuracy` if given."""
        program, dz = self._program, pull
        force, miss = self.transposed @ dz - gradient, -mismatch
        du, dy, moved = np.zeros(force.size), np.zeros(miss.size), np.zeros(dz.size)
        for _ in range(1 + _MAX_REFINEMENTS):
            more_u, more_y = self._solve_once(force, miss)
            du += more_u
            dy += more_y
            moved += (more := self.matrix @ more_u)
            kernels.subtract_weighted(self.scaling, more, dz)
            if accuracy is None:
                break
            force = self.transposed @ dz + program.transposed @ dy - self._hessian * du - gradient
            force[self.bounds.pinned] = 0.0
            miss = -mismatch - program.matrix @ du
            if np.abs(force).max() <= accuracy[0] and np.abs(miss).max() <= accuracy[1]:
                break
        return Step(du, dy, moved, dz)

    def _solve_once(self, force: FloatArray, miss: FloatArray) -> tuple[FloatArray, FloatArray]:
        rhs, row_slot, du = self._rhs, self._placement.row_slot, np.empty(force.size)
        free_change = force[self._eliminated] * self._compliance
        rhs[self._kept_slot], rhs[row_slot] = force[self._kept], miss - self._outside @ free_change
        self._ldl.solve(rhs, rhs)
        dy = -rhs[row_slot]
        du[self._kept], du[self._eliminated] = (
            rhs[self._kept_slot],
            free_change + self._outside_transposed @ dy * self._compliance,
        )
        return du, dy
