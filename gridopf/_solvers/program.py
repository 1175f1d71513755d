"""A linear model with a separable convex cost: everything that is not the passive network."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import BoolArray, FloatArray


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

    @cached_property
    def transposed(self) -> sp.csr_array:
        """The matrix's transpose, which is slow to set up on each use."""
        return self.matrix.T

    def objective(self, u: FloatArray) -> float:
        """The cost of u."""
        return self.constant + float(u @ (self.cost[0] + u * (self.cost[1] + u * self.cost[2])))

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
        held = np.where(keep, 0.0, self.lower)
        return Program(
            lower=self.lower[keep],
            upper=self.upper[keep],
            cost=np.ascontiguousarray(self.cost[:, keep]),
            constant=self.objective(held),
            matrix=self.matrix[:, np.flatnonzero(keep)],
            rhs=self.rhs - self.matrix @ held,
        )

    def scaled(self, size: float, price: float) -> Program:
        """The program with variables and rows in units of `size`, and multipliers in units of `price`."""
        return Program(
            lower=self.lower / size,
            upper=self.upper / size,
            cost=self.cost * (size ** np.arange(3.0) / price)[:, None],
            constant=self.constant / (size * price),
            matrix=self.matrix,
            rhs=self.rhs / size,
        )
