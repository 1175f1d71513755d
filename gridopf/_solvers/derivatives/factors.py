"""Two factors of a `KktMatrix` plus a tiny diagonal, which lets them exist where the optimum is not unique.

Refinement against the matrix itself takes that diagonal out of every answer again. Held variables come out as zero.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray
from gridopf._solvers.derivatives.matrix import KktMatrix
from gridopf._solvers.ldl.layout import ROW_SHIFT
from gridopf._solvers.nlp.iterate import Bounds, Direction, Primal
from gridopf._solvers.nlp.kkt import _LEAST_CURVATURE, KktSystem

# Without pivoting across blocks, a smaller shift drowns its neighbours in rounding. A larger one slows refinement.
_STATE_SHIFT, _DUAL_SHIFT = 1e-8, 1e-10
_NEGLIGIBLE = 1e-100  # Stands for zero where the interior-point kernels divide.


class Factor(Protocol):
    """An approximate inverse."""

    shift: FloatArray
    """The diagonal that was added."""

    def substitute(self, rhs: FloatArray) -> FloatArray:
        """Solve once."""


class BlockFactor(KktSystem):
    """The solver's own factor in its own ordering, with each limit's weight either huge or nothing."""

    def __init__(self, matrix: KktMatrix) -> None:
        problem, point, self._of = matrix.problem, matrix.point, matrix
        reach = np.full(point.w.size, np.inf)
        reach[matrix.held] = 0.0
        bounds = Bounds(replace(problem.program, lower=point.w - reach, upper=point.w + reach))
        super().__init__(problem, bounds)
        primal, z = Primal(problem, bounds), np.maximum(point.z, _NEGLIGIBLE)
        primal.w, primal.slope = point.w, matrix.slope
        primal.slack[matrix.active] = _DUAL_SHIFT * z[matrix.active]
        self.linearise(primal, point.y, z)
        primal.slack.fill(_NEGLIGIBLE)  # So that no direction aims at closing a gap.
        self._shift[self._shift == -ROW_SHIFT] = -_DUAL_SHIFT
        self._shift[: problem.states // 2, :2] = _STATE_SHIFT
        self.is_sound = self._ldl.factor(self._matrix, self._shift) == self._negative_pivots
        """False if its pivots are not those of a minimum, which rounding can cause."""

        self._direction, self._shortfall = Direction(primal), np.zeros(z.size)
        self._direction.target.fill(0.0)
        self.shift = _shift_of(matrix)

    def substitute(self, rhs: FloatArray) -> FloatArray:
        matrix, found = self._of, self._direction
        np.negative(rhs[: matrix.first_row], out=self.gradient)
        self._shortfall[matrix.active] = -rhs[matrix.first_limit :]
        self.solve(-rhs[matrix.first_row : matrix.first_limit], self._shortfall, found)
        solution = np.concatenate([found.w, found.y, -found.z[matrix.active]])
        solution[matrix.held] = 0.0
        return solution


class PivotedFactor:
    """SuperLU: several times slower, but it takes any structure and any scaling."""

    def __init__(self, matrix: KktMatrix) -> None:
        from scipy.sparse.linalg import splu

        self.shift = _shift_of(matrix)
        self._free = np.delete(np.arange(matrix.size), matrix.held)
        free = sp.csc_array(matrix.sparse(self.shift)[:, self._free][self._free])
        self._lu = splu(
            sp.csc_array((free.data, free.indices.astype(np.intc), free.indptr.astype(np.intc)), free.shape)
        )

    def substitute(self, rhs: FloatArray) -> FloatArray:
        solution = np.zeros(rhs.size)
        solution[self._free] = self._lu.solve(rhs[self._free])
        return solution


def _shift_of(matrix: KktMatrix) -> FloatArray:
    states, shift = matrix.problem.states, np.full(matrix.size, -_DUAL_SHIFT)
    shift[:states], shift[states : matrix.first_row] = _STATE_SHIFT, _LEAST_CURVATURE
    return shift
