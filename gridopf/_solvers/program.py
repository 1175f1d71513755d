"""A linear model with a separable convex cost: everything that is not the passive network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import BoolArray, FloatArray, IntArray

LEAST_COST_PER_ROW = 1e-5  # A floor under the cost that a gap is relative to. Rounding keeps a gap from going lower.
MANY_ENTRIES = 20  # Eliminating a variable couples all its rows, so one with this many joins the KKT system's border.


def sparse(terms: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]) -> sp.csr_array:
    """A matrix from lists of rows, columns and values. Entries in one place add up."""
    rows, columns, values = map(np.concatenate, zip(*terms, strict=True))
    used = values != 0
    return sp.csr_array((values[used], (rows[used], columns[used])), shape=shape)


def by_columns(values: FloatArray, rows: np.ndarray, size: np.ndarray, height: int) -> sp.csc_array:
    """A matrix from its entries in order, and the `size` of each column. SciPy's own ways spend long on checks."""
    start = np.zeros(size.size + 1, rows.dtype)
    size.cumsum(out=start[1:])
    return sp.csc_array((values, rows, start), (height, size.size))


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """minimise constant + Σ cost[k] · uᵏ⁺¹ subject to lower ≤ u ≤ upper and matrix @ u = rhs."""

    lower: FloatArray
    upper: FloatArray
    cost: FloatArray
    """Shape (3, variables): the linear, quadratic and cubic terms."""
    constant: float
    matrix: sp.csc_array
    rhs: FloatArray
    unit_price: float = 1.0
    """One of the user's currency for each MW, in this program's units."""

    @cached_property
    def least_price(self) -> float:
        """The smallest price that matters: the cheapest cost other than zero, or else `unit_price`."""
        size = np.abs(self.cost[0]) + np.abs(self.cost[1])
        return float(size.min(where=size > 0, initial=self.unit_price))

    @cached_property
    def transposed(self) -> sp.csr_array:
        """The matrix's transpose, which is slow to set up on each use."""
        return self.matrix.T

    @property
    def linking(self) -> IntArray:
        """The variables, such as capacities, that tie many rows together."""
        return np.flatnonzero(np.diff(self.matrix.indptr) >= MANY_ENTRIES)

    def objective(self, u: FloatArray) -> float:
        """The cost of u."""
        return self.constant + float((u * (self.cost[0] + u * (self.cost[1] + u * self.cost[2]))).sum())

    def cost_level(self, objective: float) -> float:
        """The size against which a gap is measured. A large constant cost must not loosen the test."""
        return max(min(abs(objective), abs(objective - self.constant)), LEAST_COST_PER_ROW * self.rhs.size)

    def gradient(self, u: FloatArray) -> FloatArray:
        """The marginal cost of each variable."""
        gradient: FloatArray = self.cost[0] + u * (2 * self.cost[1] + 3 * u * self.cost[2])
        return gradient

    def curvature(self, u: FloatArray) -> FloatArray:
        """The diagonal of the cost's Hessian."""
        curvature: FloatArray = 2 * self.cost[1] + 6 * u * self.cost[2]
        return curvature

    def restricted(self, keep: BoolArray) -> Program:
        """The program in the variables `keep`, with the others held at their lower bound."""
        held, matrix = np.where(keep, 0.0, self.lower), self.matrix
        size = matrix.indptr[1:] - matrix.indptr[:-1]
        entries = keep.repeat(size)
        return replace(
            self,
            lower=self.lower[keep],
            upper=self.upper[keep],
            cost=np.ascontiguousarray(self.cost[:, keep]),
            constant=self.objective(held),
            matrix=by_columns(matrix.data[entries], matrix.indices[entries], size[keep], self.rhs.size),
            rhs=self.rhs - self.matrix @ held,
        )

    def with_rows(self, keep: BoolArray) -> Program:
        """The program with only the rows `keep`."""
        return self if keep.all() else replace(self, matrix=self.matrix[np.flatnonzero(keep)], rhs=self.rhs[keep])

    def with_columns(self, columns: sp.csc_array | None, most: FloatArray, price: FloatArray) -> Program:
        """With further variables from zero to `most`, at a linear price. They enter the rows by any `columns`."""
        columns = sp.csc_array((self.rhs.size, most.size)) if columns is None else columns
        return replace(
            self,
            lower=np.concatenate([self.lower, np.zeros(most.size)]),
            upper=np.concatenate([self.upper, most]),
            cost=np.hstack([self.cost, np.outer([1.0, 0.0, 0.0], price)]),
            matrix=sp.hstack([self.matrix, columns], format="csc"),
        )

    def without_cost(self) -> Program:
        """The same constraints at no cost."""
        return replace(self, cost=np.zeros_like(self.cost), constant=0.0, unit_price=1.0)

    def extended(
        self, lower: FloatArray, upper: FloatArray, taken: sp.csr_array, rows: sp.csr_array, rhs: FloatArray
    ) -> Program:
        """With further variables x at no cost: `taken` @ x leaves the first rows, and `rows` @ x = rhs."""
        old_rows, old_variables = self.matrix.shape
        spare = sp.csr_array((old_rows - taken.shape[0], lower.size))
        new = sp.vstack([-taken, spare, rows], format="csr").tocsc()
        old = sp.csc_array((self.matrix.data, self.matrix.indices, self.matrix.indptr), (new.shape[0], old_variables))
        return replace(
            self,
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            cost=np.hstack([self.cost, np.zeros((3, lower.size))]),
            matrix=sp.hstack([old, new], format="csc"),
            rhs=np.concatenate([self.rhs, rhs]),
        )

    def scaled(self, size: float, price: float) -> Program:
        """The program with variables and rows in units of `size`, and multipliers in units of `price`."""
        return replace(
            self,
            lower=self.lower / size,
            upper=self.upper / size,
            cost=self.cost * (size ** np.arange(3.0) / price)[:, None],
            constant=self.constant / (size * price),
            rhs=self.rhs / size,
            unit_price=self.unit_price / price,
        )
