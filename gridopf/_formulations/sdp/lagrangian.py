"""The least value of the AC Lagrangian, which is a lower bound on the cost for any multipliers.

With its multipliers held, the Lagrangian is a convex function of each device variable plus a Hermitian form in the
complex voltages. If that form is semidefinite it is at least zero. If not, a shift of its diagonal makes it so, and
the most that the shift could add is taken off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import ComplexArray, FloatArray, IntArray
from gridopf._solvers.conic.cones import least_change
from gridopf._solvers.ldl.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.ldl.pattern import pattern_of
from gridopf._solvers.program import Program

_HIGHEST_VM_PU = 2.0  # For a bus without a limit.
_ROUNDING = 1e-15  # Of a row's entries. A factorisation cannot tell an eigenvalue below this from zero.
_FAR = 1e3  # In typical injections. A limit so far off stands for none, and would magnify any error in a price.
_SHIFT_DECADES, _BISECTIONS = 14.0, 10  # These find the least shift to 3 %.


@dataclass(frozen=True, kw_only=True, eq=False)
class VoltageForm:
    """Σ own · |V|² over the nodes, plus Σ Re(mutual · V_first · conj(V_second)) over the edges."""

    own: FloatArray
    first: IntArray
    second: IntArray
    mutual: ComplexArray

    def least(self, w: FloatArray, band: tuple[FloatArray, FloatArray], w_dual: FloatArray, loss: float) -> float:
        """A value that the form stays above while each |V|² is in its band; −inf if none is found.

        `w_dual` estimates the bands' multipliers at the point `w`. The first shift to be tried costs `loss`, and if
        that is enough, one factorisation does.
        """
        low, high = band[0], np.where(np.isfinite(band[1]), band[1], _HIGHEST_VM_PU**2 * np.maximum(w, 1.0))
        test = _DefinitenessTest(self, self.own - w_dual)
        enough = short = loss / high.sum()
        if not test.passes(enough):
            enough = min(short * 10**_SHIFT_DECADES, test.dominant_shift)
            if not test.passes(enough):
                return -math.inf
            for _ in range(_BISECTIONS):
                middle = math.sqrt(short * enough)
                short, enough = (short, middle) if test.passes(middle) else (middle, enough)
        rest = w_dual - enough - test.rounding
        return float(rest @ np.where(rest > 0, low, high))


class _DefinitenessTest:
    """Factors a form as a real matrix, in the real and imaginary parts of the voltages."""

    def __init__(self, form: VoltageForm, diagonal: FloatArray) -> None:
        nodes, loop, half = diagonal.size, form.first == form.second, form.mutual / 2
        diagonal = diagonal + np.bincount(form.first[loop], form.mutual.real[loop], nodes)
        first, second, half = form.first[~loop], form.second[~loop], half[~loop]
        beside = np.bincount(np.append(first, second), np.tile(np.abs(half), 2), nodes)
        self.rounding = _ROUNDING * (np.abs(diagonal) + beside)
        self.dominant_shift = 2 * float(np.abs(beside - diagonal).max()) + float(self.rounding.max())
        self._blocks, self._ldl = aligned_blocks(nodes + first.size), BlockLdl(pattern_of(nodes, first, second))
        self._blocks[:, 0, 0] = self._blocks[:, 1, 1] = np.append(diagonal, half.real)
        self._blocks[nodes:, 1, 0], self._blocks[nodes:, 0, 1] = half.imag, -half.imag
        self._shift = np.ones((nodes, 4))

    def passes(self, shift: float) -> bool:
        self._shift[:, :2] = shift
        return bool(np.isfinite(self._blocks).all()) and self._ldl.factor(self._blocks, self._shift) == 0


def prices_within_costs(program: Program, u: FloatArray, y: FloatArray, pull: FloatArray | float = 0.0) -> FloatArray:
    """Multipliers at which no unlimited variable of a single row gains without end. `pull` adds to the costs."""
    matrix = program.matrix
    alone = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~program.cost[1:].any(axis=0))
    alone = alone[matrix.data[matrix.indptr[alone]] != 0]
    row, factor = matrix.indices[matrix.indptr[alone]], matrix.data[matrix.indptr[alone]]
    even, y = (program.cost[0] + pull)[alone] / factor, y.copy()
    rises, falls = (program.upper - u)[alone] > _FAR, (u - program.lower)[alone] > _FAR
    feeds, draws = np.where(factor > 0, rises, falls), np.where(factor > 0, falls, rises)
    np.minimum.at(y, row[feeds], even[feeds])
    np.maximum.at(y, row[draws], even[draws])
    return y


def least_of_devices(program: Program, u: FloatArray, pull: FloatArray, demand: float) -> float:
    """The least of cost + pull · u within the bounds. Without one, a variable may move by its size plus `demand`."""
    u = np.clip(u, program.lower, program.upper)
    down, up = (np.where(room > _FAR, 1 + np.abs(u) + demand, room) for room in (u - program.lower, program.upper - u))
    return program.objective(u) + float(pull @ u) + least_change(program, u, program.gradient(u) + pull, -down, up)
