"""Assembles a `Program` from whole tables at a time, for all periods at once."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.program import Program

P, Q = 0, 1


class ProgramBuilder:
    """Variables and rows come as (periods, elements) arrays of their numbers.

    The first rows are the balances: 2 · (period · nodes + node) for P, and the next one for Q.
    """

    def __init__(self, cost_weight_h: FloatArray, nodes: int) -> None:
        self._weight_h = cost_weight_h[:, None]
        self._periods, self._nodes = cost_weight_h.size, nodes
        self._variables, self._rows = 0, 2 * self._periods * nodes
        self._lower: list[FloatArray] = []
        self._upper: list[FloatArray] = []
        self._costs: list[tuple[IntArray, FloatArray]] = []
        self._terms: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._constants: list[tuple[IntArray, FloatArray]] = []

    def add_variables(self, lower: ArrayLike, upper: ArrayLike) -> IntArray:
        """One variable for each period and element."""
        numbers = self._numbers(self._variables, np.broadcast_shapes(np.shape(lower), np.shape(upper))[-1])
        self._variables += numbers.size
        self._lower.append(_flat(lower, numbers))
        self._upper.append(_flat(upper, numbers))
        return numbers

    def add_rows(self, count: int) -> IntArray:
        """`count` rows for each period. Each says that its terms and constants sum to zero."""
        numbers = self._numbers(self._rows, count)
        self._rows += numbers.size
        return numbers

    def balance(self, power: int, node: IntArray) -> IntArray:
        """The rows that take what is fed into nodes, for `P` or `Q`."""
        return 2 * (self._nodes * np.arange(self._periods)[:, None] + node) + power

    def add_terms(self, rows: IntArray, variables: IntArray, factor: ArrayLike = 1.0) -> None:
        """Add factor · variable to each row."""
        if variables.size:
            self._terms.append(
                (np.broadcast_to(rows, variables.shape).ravel(), variables.ravel(), _flat(factor, variables))
            )

    def add_constants(self, rows: IntArray, value: ArrayLike) -> None:
        """Add a constant to each row."""
        self._constants.append((rows.ravel(), _flat(value, rows)))

    def add_cost(self, variables: IntArray, polynomial: FloatArray) -> None:
        """Charge each variable an hourly cost, whose terms run along the first axis from the constant up."""
        if polynomial.any():
            self._costs.append((variables.ravel(), (polynomial * self._weight_h).reshape(len(polynomial), -1)))

    def build(self) -> Program:
        """The finished program."""
        cost = np.zeros((4, self._variables))
        for variables, polynomial in self._costs:
            cost[: len(polynomial), variables] += polynomial
        rhs = np.zeros(self._rows)
        for rows, values in self._constants:
            np.subtract.at(rhs, rows, values)
        nothing = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        rows, columns, factors = map(np.concatenate, zip(nothing, *self._terms, strict=True))
        return Program(
            lower=np.concatenate(self._lower),
            upper=np.concatenate(self._upper),
            cost=cost[1:],
            constant=float(cost[0].sum()),
            matrix=sp.csc_array((factors, (rows, columns)), shape=(self._rows, self._variables)),
            rhs=rhs,
        )

    def _numbers(self, start: int, count: int) -> IntArray:
        return np.arange(start, start + self._periods * count).reshape(self._periods, count)


def _flat(values: ArrayLike, like: IntArray) -> FloatArray:
    out = np.empty(like.shape)
    out[...] = values
    return out.ravel()
