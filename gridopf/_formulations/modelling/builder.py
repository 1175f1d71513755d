"""Assembles a `Program` from whole tables at a time, for all periods at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Labels, no_rows, no_values
from gridopf._solvers.program import Program, by_columns

P, Q = 0, 1


@dataclass(frozen=True, eq=False)
class NamedBounds:
    """Variables whose bounds are the user's limits `min_<quantity>` and `max_<quantity>`."""

    labels: Labels
    variables: IntArray
    quantity: str
    kind: str
    """The field of `Penalties` that prices their violation; empty if they are always hard."""
    unit: FloatArray | float = 1.0
    """What 1 of each element's variable is in the user's terms."""
    reported: bool = True
    """False if they only stand for a limit that is reported in other terms."""


class ProgramBuilder:
    """Collects variables, rows and costs. Variables and rows come as (periods, elements) arrays of their numbers.

    The first rows are the balances: 2 · (period · pools + pool) for P, and the next one for Q. A pool is a node, or on
    a copper plate an island.
    """

    def __init__(self, cost_weight_h: FloatArray, pool_of_node: IntArray) -> None:
        self._weight_h = cost_weight_h[:, None]
        self.periods, self._pool, self._pools = cost_weight_h.size, pool_of_node, int(pool_of_node.max()) + 1
        self.balance_rows = 2 * self.periods * self._pools
        self._variables, self._rows = 0, self.balance_rows
        self.ranges: list[tuple[IntArray, IntArray]] = []
        self.named: list[NamedBounds] = []
        self._period: list[IntArray] = []
        self._lower: list[FloatArray] = []
        self._upper: list[FloatArray] = []
        self._tighter: list[tuple[IntArray, FloatArray, FloatArray]] = []
        self._costs: list[tuple[IntArray, FloatArray]] = []
        self._terms: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._constants: list[tuple[IntArray, FloatArray]] = []

    def add_variables(self, lower: ArrayLike, upper: ArrayLike, *, once: bool = False) -> IntArray:
        """One variable for each element, in each period or `once` for all."""
        numbers = self._numbers(self._variables, np.broadcast(lower, upper).shape[-1], once)
        self._variables += numbers.size
        self._period.append(np.arange(len(numbers)).repeat(numbers.shape[1]))
        self._lower.append(_flat(lower, numbers.shape))
        self._upper.append(_flat(upper, numbers.shape))
        return numbers

    def tighten(self, variables: IntArray, lower: ArrayLike, upper: ArrayLike) -> None:
        """Give distinct variables further bounds."""
        self._tighter.append((variables.ravel(), _flat(lower, variables.shape), _flat(upper, variables.shape)))

    def add_rows(self, count: int, *, once: bool = False) -> IntArray:
        """`count` rows, in each period or `once` for all. Each says that its terms and constants sum to zero."""
        numbers = self._numbers(self._rows, count, once)
        self._rows += numbers.size
        return numbers

    def add_range(
        self, lower: ArrayLike, upper: ArrayLike, *, once: bool = False, where: BoolArray | None = None
    ) -> tuple[IntArray, IntArray]:
        """Rows whose terms and constants sum to a value between limits, and the variables that hold those sums.

        Outside any mask `where` both are idle, and must get no terms.
        """
        if where is not None:
            lower, upper = np.where(where, lower, 0.0), np.where(where, upper, 0.0)
        sums = self.add_variables(lower, upper, once=once)
        rows = self.add_rows(sums.shape[1], once=once)
        self.add_terms(rows, sums, -1.0 if where is None else -1.0 * where)
        self.ranges.append((rows, sums))
        return rows, sums

    def name(self, labels: Labels, variables: IntArray, quantity: str, kind: str = "", **more: Any) -> IntArray:
        """Record that some variables are a quantity of these elements, so that their limits can be reported."""
        self.named.append(NamedBounds(labels, variables, quantity, kind, **more))
        return variables

    def balance(self, power: int, node: IntArray) -> IntArray:
        """The rows that take what is fed into nodes, for `P` or `Q`."""
        return 2 * (self._pools * np.arange(self.periods)[:, None] + self._pool[node]) + power

    def add_terms(self, rows: IntArray, variables: IntArray, factor: ArrayLike = 1.0) -> None:
        """Add factor · variable to each row. A factor of zero adds nothing."""
        if variables.size and rows.size:
            if rows.shape != variables.shape:
                rows, variables = np.broadcast_arrays(rows, variables)
            factors = _flat(factor, rows.shape)
            used = factors != 0
            self._terms.append((rows.ravel()[used], variables.ravel()[used], factors[used]))

    def add_constants(self, rows: IntArray, value: ArrayLike) -> None:
        """Add a constant to each row."""
        if rows.size:
            self._constants.append((rows.ravel(), _flat(value, rows.shape)))

    def add_cost(self, variables: IntArray, polynomial: FloatArray, *, hourly: bool = True) -> None:
        """Charge each variable a cost, whose terms run along the first axis from the constant up."""
        if polynomial.any():
            weight = self._weight_h if hourly else np.ones((len(variables), 1))
            self._costs.append((variables.ravel(), (polynomial * weight).reshape(len(polynomial), -1)))

    def add_price(self, variables: IntArray, price: ArrayLike, *, hourly: bool = True) -> None:
        """Charge each variable a linear cost."""
        slope = np.broadcast_to(price, variables.shape)
        self.add_cost(variables, np.stack([np.zeros(variables.shape), slope]), hourly=hourly)

    def period_of_variables(self) -> IntArray:
        """The period of each variable so far; the first for one that spans all."""
        return np.concatenate([no_rows(), *self._period])

    def build(self) -> Program:
        """The finished program."""
        cost = np.zeros((4, self._variables))
        for variables, polynomial in self._costs:
            cost[: len(polynomial), variables] += polynomial
        rhs = np.zeros(self._rows)
        for rows, values in self._constants:
            np.subtract.at(rhs, rows, values)
        nothing = no_rows(), no_rows(), no_values()
        rows, columns, factors = map(np.concatenate, zip(nothing, *self._terms, strict=True))
        lower, upper = np.concatenate([no_values(), *self._lower]), np.concatenate([no_values(), *self._upper])
        for variables, least, most in self._tighter:
            lower[variables], upper[variables] = np.maximum(lower[variables], least), np.minimum(upper[variables], most)
        order = (columns * self._rows + rows).argsort(kind="stable")
        matrix = by_columns(factors[order], rows[order], np.bincount(columns, minlength=self._variables), self._rows)
        matrix.sum_duplicates()
        return Program(
            lower=lower,
            upper=upper,
            cost=cost[1:],
            constant=float(cost[0].sum()),
            matrix=matrix,
            rhs=rhs,
        )

    def _numbers(self, start: int, count: int, once: bool) -> IntArray:
        periods = 1 if once else self.periods
        return np.arange(start, start + periods * count).reshape(periods, count)


def _flat(values: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    out = np.empty(shape)
    out[...] = values
    return out.ravel()
