"""A program as the interior-point method takes it: equalities, and up to two limits on each variable.

    minimise cost·x + Σ curvature · x² / 2   subject to   matrix @ x = rhs
    x ≥ offset₀ + slope₀ · x[partner]        x ≤ offset₁ + slope₁ · x[partner]

Most inequalities of a planning model limit one variable by another, such as an output by a capacity. Those become
limits that move with a partner, and take no row of the factor. Every other inequality gets a slack variable.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._solvers.lp.program import LinearProgram
from gridopf._solvers.program import MANY_ENTRIES

_MANY_LIMITS = 6  # A variable that limits this many others is linking. An output with ramps is in four such rows.


class StandardForm:
    """The variables that are eliminated come first, and the `linking` ones last. Only the latter are partners."""

    def __init__(self, program: LinearProgram) -> None:
        self.program, matrix = program, program.matrix
        count, variables = np.diff(matrix.indptr), program.lower.size
        pairs = np.flatnonzero((count == 2) & (program.row_lower < program.row_upper))
        ends = matrix.indptr[pairs] + np.arange(2)[:, None]
        is_linking = np.bincount(matrix.indices, minlength=variables) >= MANY_ENTRIES
        distinct = sp.csr_array((np.ones(pairs.size, bool), tuple(matrix.indices[ends])), (variables, variables))
        is_linking |= np.diff(distinct.indptr) + np.bincount(distinct.indices, minlength=variables) >= _MANY_LIMITS
        partner, slope, offset = self._moving_limits(pairs, ends, is_linking)

        is_row = np.ones(count.size, bool)
        is_row[self._limit_row] = False
        self._rows = np.flatnonzero(is_row)
        row_lower, row_upper = program.row_lower[is_row], program.row_upper[is_row]
        ranged = np.flatnonzero(row_lower < row_upper)
        slacks = sp.csc_array(
            (-np.ones(ranged.size), ranged, np.arange(ranged.size + 1)), (row_lower.size, ranged.size)
        )
        none = np.zeros(ranged.size)
        order = np.argsort(np.append(is_linking, none), kind="stable")
        self._place = np.argsort(order)[:variables]

        self.constant, self.least_cost = program.constant, program.least_cost
        self.linking = int(is_linking.sum())
        self.matrix = sp.hstack([matrix[self._rows].tocsc(), slacks], format="csc")[:, order]
        self.rhs = np.where(row_lower < row_upper, 0.0, row_lower)
        self.cost, self.curvature = (np.append(terms, none)[order] for terms in (program.cost, program.curvature))
        offset = np.hstack([offset, [row_lower[ranged], row_upper[ranged]]]).take(order, axis=1)
        self.has_limit = np.isfinite(offset) * 1.0
        """Shape (2, variables), as have `offset` and `slope`: 1 where there is a lower or an upper limit, else 0."""
        self.offset = np.where(np.isfinite(offset), offset, 0.0)
        self.slope = np.hstack([slope, [none, none]]).take(order, axis=1)
        last = order.size - 1
        self.partner = np.append(np.where(partner < 0, last, self._place[partner]), none + last)[order].astype(
            np.uint32
        )
        """A variable without one has the last variable here, and slopes of zero."""

    def _moving_limits(
        self, pairs: IntArray, ends: np.ndarray, is_linking: BoolArray
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """Take the rows of two entries that fit where a variable has no bound. Gives partners, slopes and offsets."""
        program, matrix = self.program, self.program.matrix
        mixed = np.flatnonzero(is_linking[matrix.indices[ends]].sum(axis=0) == 1)
        row, ends = pairs[mixed], ends[:, mixed]
        own, other = np.where(is_linking[matrix.indices[ends[0]]], ends[::-1], ends)
        variable, entry = matrix.indices[own], matrix.data[own]
        limits = np.stack([program.row_lower[row], program.row_upper[row]]) / entry
        limits = np.where(entry > 0, limits, limits[::-1])
        offset, partner = np.stack([program.lower, program.upper]), np.full(is_linking.size, -1)
        partner[variable] = matrix.indices[other]
        fits = partner[variable] == matrix.indices[other]
        for side, wanted in enumerate(np.isfinite(limits)):
            owner = np.full(is_linking.size, -1)
            owner[variable[wanted & fits]] = row[wanted & fits]
            fits &= ~wanted | ((owner[variable] == row) & np.isinf(offset[side, variable]))
        sides, taken = np.nonzero(np.isfinite(limits) & fits)
        self._limit_side, self._limit_variable = sides, variable[taken]
        self._limit_row, self._limit_entry = row[taken], entry[taken]
        slope = np.zeros(offset.shape)
        offset[sides, variable[taken]] = limits[sides, taken]
        slope[sides, variable[taken]] = -matrix.data[other[taken]] / entry[taken]
        return np.where(slope.any(axis=0), partner, -1), slope, offset

    def at_limits(self, x: FloatArray, within: float) -> FloatArray:
        """x with each value that is beyond a limit, or `within` this distance of it, exactly at that limit."""
        for _ in range(2):  # The partners first, and then the limits that have moved with them.
            lower, upper = self.offset + self.slope * x[self.partner]
            above_lower, below_upper = np.where(self.has_limit > 0, [x - lower, upper - x], np.inf)
            at_lower = (above_lower <= within) & (above_lower <= below_upper)
            x = np.where(at_lower, lower, np.where(below_upper <= within, upper, x))
        return x

    def original(self, x: FloatArray, y: FloatArray, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A point as one of the program."""
        side, multipliers = self._limit_side, np.zeros(self.program.row_lower.size)
        multipliers[self._rows] = y
        pressure = (1 - 2 * side) * z[side, self._place[self._limit_variable]]
        multipliers += np.bincount(self._limit_row, pressure / self._limit_entry, multipliers.size)
        return x[self._place] + 0.0, multipliers
