"""A general linear or separable quadratic program, its units, and the test that its solution must pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray
from gridopf._solvers.nlp.iterate import inner
from gridopf._solvers.optimality import Residuals

_SCALING_PASSES = 3  # Each brings rows and columns nearer to balance. The method needs only the orders of magnitude.
# An optimum near zero may be a difference of large costs. Its gap is relative to this share of them.
_CANCELLATION = 1e-3
_LARGEST_TERMS = 1e3  # In typical values. A row's violation is relative to its terms only up to this size.
_LEAST_COST = 1e-3  # Of what the cheapest variable costs at a typical size. A floor for an optimum of zero.


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearProgram:
    """minimise constant + cost·x + Σ curvature · x² / 2 subject to bounds on x and on matrix @ x.

    A row's multiplier y is the objective's derivative by its limit: positive at the lower one, negative at the upper.
    """

    matrix: sp.csr_array
    row_lower: FloatArray
    row_upper: FloatArray
    lower: FloatArray
    upper: FloatArray
    cost: FloatArray
    curvature: FloatArray
    """Zero or more."""
    constant: float = 0.0

    def objective(self, x: FloatArray) -> float:
        """The cost of x."""
        return self.constant + inner(x, self.cost + 0.5 * self.curvature * x)

    def reduced_costs(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """The multipliers of the bounds on x."""
        reduced: FloatArray = self.cost + self.curvature * x - y @ self.matrix
        return reduced

    @cached_property
    def least_price(self) -> float:
        """The smallest cost other than zero, and 1 at the most."""
        size = np.abs(self.cost) + self.curvature
        return float(size.min(where=size > 0, initial=1.0))

    @property
    def least_cost(self) -> float:
        """A floor under `cost_level`."""
        return _LEAST_COST * self.least_price

    def cost_level(self, x: FloatArray) -> float:
        """The size against which a gap is measured. It is that of the answer, so idle variables do not count."""
        gross = inner(np.abs(x), np.abs(self.cost) + 0.5 * self.curvature * np.abs(x))
        return max(abs(self.objective(x)), _CANCELLATION * gross, self.least_cost)


class Units:
    """Powers of two that bring a program's entries, right-hand sides and prices near 1. `program` is the scaled one."""

    def __init__(self, given: LinearProgram) -> None:
        matrix = given.matrix.astype(np.float64)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        count = np.diff(matrix.indptr)
        row_factor, self.x = _balance(matrix, count)
        limits = np.concatenate([given.row_lower * row_factor, given.row_upper * row_factor])
        demands = limits[: count.size][(given.row_lower == given.row_upper) & (count > 1)]
        # Bounds are often stand-ins for none, so they count only where no equality has a right-hand side.
        size = _typical(demands, 0.75) or _typical(
            np.concatenate([limits, given.lower / self.x, given.upper / self.x]), 0.25
        )
        self.x, row_factor = self.x * (size or 1.0), row_factor / (size or 1.0)
        matrix.data *= row_factor.repeat(count) * self.x[matrix.indices]
        # A variable in many rows, such as a capacity, spreads its cost over their prices.
        entries = np.maximum(np.bincount(matrix.indices[(count > 1).repeat(count)], minlength=self.x.size), 1)
        slope = (np.abs(given.cost) + given.curvature * self.x) * self.x * (given.lower < given.upper)
        self.cost = _typical((slope / entries).repeat(entries * (slope > 0)), 0.5) or 1.0
        self.y = row_factor * self.cost
        self.program = replace(
            given,
            matrix=matrix,
            row_lower=given.row_lower * row_factor,
            row_upper=given.row_upper * row_factor,
            lower=given.lower / self.x,
            upper=given.upper / self.x,
            cost=given.cost * self.x / self.cost,
            curvature=given.curvature * self.x**2 / self.cost,
            constant=given.constant / self.cost,
        )

    def measure(self, x: FloatArray, y: FloatArray) -> Residuals:
        """The residuals of a point in the given program's units, from that program alone. Scaling it was exact."""
        program, x, y = self.program, x / self.x, y / self.y
        sizes, reduced = abs(program.matrix), program.reduced_costs(x, y)
        least_size = min(max(np.abs(x).max(initial=0.0), 1e-9), 1.0)
        price = max(float(np.abs(y).sum()) / max(int(np.count_nonzero(y)), 1), program.least_price)
        of_rows = (program.matrix @ x, program.row_lower, program.row_upper, y, sizes @ np.abs(x), price)
        of_bounds = (x, program.lower, program.upper, reduced, np.abs(x), np.maximum(np.abs(y) @ sizes, price))
        infeasibility = stationarity = gap = 0.0
        for value, lower, upper, multiplier, size, price_size in (of_rows, of_bounds):
            size = np.maximum(size, least_size)
            beyond = np.maximum(lower - value, value - upper)
            distance = np.abs(np.where(multiplier > 0, value - lower, upper - value))
            # A multiplier of a limit that is far away, or absent, is an error in stationarity.
            stray = np.abs(multiplier) * (distance > size) / price_size
            # Huge terms that cancel must not excuse a violation, nor hide one in their rounding.
            allowed = np.minimum(size, np.maximum(np.abs(value), _LARGEST_TERMS))
            infeasibility = float(np.max((beyond + 1e-15 * size) / allowed, initial=infeasibility))
            stationarity = float(np.max(stray, initial=stationarity))
            gap += inner(np.abs(multiplier), np.minimum(distance, size))
        return Residuals(infeasibility, stationarity, gap / program.cost_level(x))


def _balance(matrix: sp.csr_array, count: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Factors for rows and columns. The columns' geometric means come near 1, and so does each row's largest entry."""
    rows, columns = matrix.shape
    row, logs = np.arange(rows).repeat(count), np.log2(np.abs(matrix.data))
    # A row with one entry is a bound, and says nothing about its column.
    links = sp.csr_array(((count > 1).repeat(count) * 1.0, matrix.indices, matrix.indptr), matrix.shape)
    in_column = np.maximum(np.ones(rows) @ links, 1.0)
    row_sum, column_sum = np.bincount(row, logs, rows), np.bincount(matrix.indices, logs * links.data, columns)
    by_column = np.zeros(columns)
    for _ in range(_SCALING_PASSES):
        by_row = -(row_sum + links @ by_column) / np.maximum(count, 1)
        by_column = -(column_sum + by_row @ links) / in_column
    by_column, largest = np.round(by_column), np.zeros(rows)
    if logs.size:
        largest[count > 0] = np.maximum.reduceat(logs + by_column[matrix.indices], matrix.indptr[:-1][count > 0])
    return np.exp2(-np.round(largest)), np.exp2(by_column)


def _typical(values: FloatArray, quantile: float) -> float:
    """A power of two near a quantile of the sizes that are finite and not zero. Zero if there are none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.exp2(np.round(np.log2(np.quantile(sizes, quantile))))) if sizes.size else 0.0
