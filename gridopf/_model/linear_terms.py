"""Linear functions of an operating point, which a user limits or an objective squares, and the data behind them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from gridopf._model.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    ObjectArray,
    Series,
    Table,
    at,
    no_labels,
    no_rows,
    no_series,
    no_values,
    no_words,
    reduce_by,
    spread,
)

if TYPE_CHECKING:
    from gridopf._model.grid import Grid
    from gridopf._model.solution import Solution

CONSTRAINT = "constraint"
"""The table of a user's constraint in lists of limits."""
FLOWS = ("p_from", "q_from", "p_to", "q_to")
"""The quantities of branches. "vm" is one of buses, "level" of reservoirs, and "link_p" of links."""
REACTIVE = ("gens_q", "loads_q", "storage_q", "q_from", "q_to", "vm")
REDISPATCH_COLUMNS = "redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearTerms(Table):
    """Each adds `factor` times a quantity of one element to a function."""

    function: IntArray = field(default_factory=no_rows)
    quantity: ObjectArray = field(default_factory=no_words)
    element: IntArray = field(default_factory=no_rows)
    factor: Series = field(default_factory=no_series)

    def __getitem__(self, rows: BoolArray) -> LinearTerms:
        return self._map(lambda column: column[..., rows])

    def values(self, grid: Grid, solution: Solution) -> FloatArray:
        """Each term in each period. It is zero for a bus that is off."""
        values = np.zeros((len(solution.periods), len(self)))
        for quantity in dict.fromkeys(self.quantity):
            here = self.quantity == quantity
            values[:, here] = _quantity(grid, solution, quantity)[:, self.element[here]]
        return values * self.factor


def _quantity(grid: Grid, solution: Solution, quantity: str) -> FloatArray:
    if quantity == "vm":
        return np.where(grid.buses.node < 0, 0.0, at(solution.vm_pu, grid.buses.node))
    if quantity in ("level", "link_p"):
        return solution.stored.e_mwh if quantity == "level" else solution.link_p_mw
    first, second = quantity.split("_")
    table, power = (f"branch_{second}", first) if quantity in FLOWS else (first, second)
    values: FloatArray = getattr(getattr(solution, table), "p_mw" if power == "p" else "q_mvar")
    return values


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraints(Table):
    """lower ≤ a function's terms ≤ upper: in each period, or for their sum over the weighted periods."""

    labels: Labels = field(default_factory=no_labels)
    lower: Series = field(default_factory=no_series)
    upper: Series = field(default_factory=no_series)
    terms: LinearTerms = field(default_factory=LinearTerms)


@dataclass(frozen=True, kw_only=True, eq=False)
class Deviations(Table):
    """Costs of `weight` · (a function's terms − `target`)² an hour."""

    weight: FloatArray = field(default_factory=no_values)
    target: Series = field(default_factory=no_series)
    terms: LinearTerms = field(default_factory=LinearTerms)

    def plus(self, other: Deviations, weight: float) -> Deviations:
        """These and a multiple of others."""
        if not len(other):
            return self
        terms = replace(other.terms, function=other.terms.function + len(self))
        return Deviations._concat([self, replace(other, weight=weight * other.weight, terms=terms)])


@dataclass(frozen=True, kw_only=True, eq=False)
class Targets(Table):
    """What the source gives for some objectives: set points, and the prices of moving from them."""

    kind: ObjectArray = field(default_factory=no_words)
    """One of "voltage", "reactive_exchange", "redispatch_up" and "redispatch_down"."""
    quantity: ObjectArray = field(default_factory=no_words)
    """As in `LinearTerms`. For a price, the table of `Grid`."""
    element: IntArray = field(default_factory=no_rows)
    value: Series = field(default_factory=no_series)

    @classmethod
    def of(cls, kind: str, quantity: str, value: Series, first: int = 0) -> Targets:
        """From a series over consecutive rows, starting at `first`, that is NaN for those without a value."""
        rows = np.flatnonzero(~np.isnan(value).all(axis=0))
        kinds, quantities = (np.full(rows.size, word, object) for word in (kind, quantity))
        return cls(
            kind=kinds, quantity=quantities, element=first + rows, value=value[:, rows] if rows.size else no_series()
        )

    def __getitem__(self, rows: BoolArray) -> Targets:
        return self._map(lambda column: column[..., rows])

    def spread(self, kind: str, quantity: str, count: int) -> Series:
        """The values of one kind over all elements of their table; NaN for those without."""
        own = self[(self.kind == kind) & (self.quantity == quantity)]
        return spread(own.value, own.element, count, np.nan)


def network_cost(grid: Grid, solution: Solution) -> float:
    """The part of the objective that is no unit's cost: that of the deviations and of the highest loading."""
    total, deviations = 0.0, grid.deviations
    if len(deviations):
        terms = deviations.terms
        distance = reduce_by(np.add, terms.values(grid, solution), terms.function, len(deviations)) - deviations.target
        total += float(grid.periods.cost_weight_h @ distance**2 @ deviations.weight)
    if grid.loading_price is not None:
        percent = solution.loading_percent(grid.branches)
        total += grid.loading_price * float(percent.max(where=np.isfinite(percent), initial=0.0))
    return total
