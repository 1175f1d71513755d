"""More nodes, variables and linear rows for a problem that is already built."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridopf._model.arrays import FloatArray, IntArray, no_rows, no_values
from gridopf._solvers.problem import Network, Point, Problem
from gridopf._solvers.program import Program, sparse

_FIRST_VIOLATION = 0.1  # A new variable starts this far inside its bounds, as an interior-point method needs.


@dataclass(frozen=True, eq=False)
class AffineExpression:
    """Affine functions of w: matrix @ w + constant. The matrix may end before w does."""

    matrix: sp.csr_array
    constant: FloatArray

    @classmethod
    def of(cls, columns: IntArray) -> AffineExpression:
        """Some entries of w."""
        columns = columns.ravel()
        shape = columns.size, int(columns.max(initial=0)) + 1
        return cls(sp.csr_array((np.ones(shape[0]), columns, np.arange(shape[0] + 1)), shape), np.zeros(shape[0]))

    @classmethod
    def stack(cls, parts: list[AffineExpression]) -> AffineExpression:
        """The functions of all parts, in order."""
        width = max(part.matrix.shape[1] for part in parts)
        matrix = sp.vstack([part._widened(width) for part in parts], format="csr")
        return cls(matrix, np.concatenate([part.constant for part in parts]))

    def __len__(self) -> int:
        return self.constant.size

    def __getitem__(self, rows: np.ndarray) -> AffineExpression:
        return AffineExpression(self.matrix[rows.ravel()], self.constant[rows.ravel()])

    def __add__(self, other: AffineExpression | FloatArray) -> AffineExpression:
        if not isinstance(other, AffineExpression):
            return AffineExpression(self.matrix, self.constant + other.ravel())
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return AffineExpression(self._widened(width) + other._widened(width), self.constant + other.constant)

    def __sub__(self, other: AffineExpression | FloatArray) -> AffineExpression:
        return self + other * -1.0

    def __mul__(self, factor: ArrayLike) -> AffineExpression:
        each, matrix = np.broadcast_to(np.ravel(factor), len(self)), self.matrix.copy()
        matrix.data *= each.repeat(np.diff(matrix.indptr))
        return AffineExpression(matrix, self.constant * each)

    def mixed(self, weights: sp.csr_array) -> AffineExpression:
        """Weighted sums of these functions."""
        return AffineExpression(weights @ self.matrix, weights @ self.constant)

    def summed(self, group: IntArray, groups: int) -> AffineExpression:
        """The sum of the functions in each group."""
        return self.mixed(sparse([(group.ravel(), np.arange(len(self)), np.ones(len(self)))], (groups, len(self))))

    def shifted(self, columns: int) -> AffineExpression:
        """The same functions after `columns` more entries were put in front of w."""
        matrix = self.matrix
        shape = len(self), matrix.shape[1] + columns
        return AffineExpression(
            sp.csr_array((matrix.data, matrix.indices + columns, matrix.indptr), shape), self.constant
        )

    def at(self, w: FloatArray) -> FloatArray:
        """The values."""
        values: FloatArray = self._widened(w.size) @ w + self.constant
        return values

    def _widened(self, width: int) -> sp.csr_array:
        matrix = self.matrix
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(self), width))


class Extension:
    """Extends a program. New states and their balances follow the old ones; new variables and rows come last."""

    def __init__(self, program: Program, x: FloatArray, u: FloatArray, old_states: int | None = None) -> None:
        """x and u are the guess. Of x, the program's balances cover the first `old_states`, by default all."""
        self._program, self.states = program, x.size
        self._old_states = x.size if old_states is None else old_states
        self._added_states = x.size - self._old_states
        self._rows = program.rhs.size + self._added_states
        self.guess = np.concatenate([x, u])
        self._variables = [np.empty((3, 0))]
        self._terms: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = [(no_rows(), no_rows(), no_values())]
        self._constants = [(no_rows(), no_values())]

    def add_variables(self, lower: ArrayLike, upper: ArrayLike, guess: ArrayLike, price: ArrayLike = 0.0) -> IntArray:
        """New variables, as their places in w."""
        *data, start = (values.ravel() for values in np.broadcast_arrays(lower, upper, price, guess))
        self._variables.append(np.array(data, float))
        columns = self.guess.size + np.arange(start.size)
        inset = np.minimum(0.1 * (data[1] - data[0]), _FIRST_VIOLATION)
        self.guess = np.concatenate([self.guess, np.clip(start, data[0] + inset, data[1] - inset)])
        return columns

    def add_violation_slack(self, price: FloatArray) -> AffineExpression:
        """New non-negative violation slacks, each at its price. An infinite price fixes one at zero."""
        allowed = np.flatnonzero(np.isfinite(price))
        violation_slack = AffineExpression.of(self.add_variables(0.0, np.inf, 0.0, price.ravel()[allowed]))
        return violation_slack.summed(allowed, price.size)

    def feed(self, rows: IntArray, amount: AffineExpression) -> None:
        """Add an expression to some rows, as an injection."""
        entries, rows = amount.matrix.tocoo(), rows.ravel()
        self._terms.append((rows[entries.row], entries.col, entries.data))
        self._constants.append((rows, amount.constant))

    def require_zero(self, amount: AffineExpression) -> IntArray:
        """Add the rows `amount` = 0. Each multiplier is the cost's derivative by that right-hand side."""
        rows = self._rows + np.arange(len(amount))
        self._rows += rows.size
        self.feed(rows, amount)
        return rows

    def require_between(self, amount: AffineExpression, lower: ArrayLike, upper: ArrayLike) -> IntArray:
        """Add the rows lower ≤ `amount` ≤ upper. A multiplier is positive at the lower limit, negative at the upper."""
        return self.require_zero(amount - AffineExpression.of(self.add_variables(lower, upper, amount.at(self.guess))))

    def program(self) -> Program:
        """The extended program, where there is no network."""
        return self._built()[0]

    def problem(self, network: Network) -> Problem:
        """The extended problem."""
        program, coupling = self._built()
        return Problem(network=network, program=program, guess=self.guess, coupling=coupling)

    def original(self, point: Point) -> Point:
        """The values and multipliers of the old states, variables and rows."""
        old, added, program = self._old_states, self._added_states, self._program

        def without_new(values: FloatArray, count: int) -> FloatArray:
            return np.concatenate([values[:old], values[old + added : count + added]])

        w, bound_dual = (without_new(values, old + program.lower.size) for values in (point.w, point.bound_dual))
        return replace(point, w=w, y=without_new(point.y, program.rhs.size), bound_dual=bound_dual)

    def _built(self) -> tuple[Program, sp.csr_array]:
        program, old = self._program, self._program.matrix.tocoo()
        moved = np.arange(program.rhs.size)
        moved[self._old_states :] += self._added_states
        terms = [(moved[old.row], self.states + old.col, old.data), *self._terms]
        matrix = sparse(terms, (self._rows, self.guess.size)).tocsc()
        matrix.eliminate_zeros()  # A term may take another back.
        rows, constants = map(np.concatenate, zip((moved, -program.rhs), *self._constants, strict=True))
        lower, upper, price = np.hstack(self._variables)
        extended = replace(
            program,
            lower=np.concatenate([program.lower, lower]),
            upper=np.concatenate([program.upper, upper]),
            cost=np.hstack([program.cost, np.outer([1.0, 0.0, 0.0], price)]),
            matrix=matrix[:, self.states :],
            rhs=-np.bincount(rows, constants, self._rows).astype(float),
        )
        return extended, matrix[:, : self.states].tocsr()
