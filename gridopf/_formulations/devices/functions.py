"""Users' constraints and squared deviations, as rows of the devices' program that the network adds its terms to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridopf._formulations.modelling.builder import ProgramBuilder
from gridopf._model.arrays import (
    OFF,
    BoolArray,
    FloatArray,
    IntArray,
    ObjectArray,
    Table,
    no_rows,
    no_values,
    no_words,
    reduce_by,
)
from gridopf._model.grid import Grid
from gridopf._model.linear_terms import FLOWS, REACTIVE, Constraints, LinearTerms
from gridopf._model.solution import Solution

_MW_PER_PU = 10.0  # In typical powers. A voltage then enters a row with about the size of a power.
_USUAL_DEVIATION = 0.3  # In typical powers, or 0.03 pu. It only sets the solver's first unit of price.
_TINY_SHARE = 0.05  # Of the mean power.
_MOST_LOADING = 1000.0  # In ratings. Without a bound, the peak would drift off wherever it has no price.


def has_functions(grid: Grid) -> bool:
    """Whether there is anything for `LinearFunctions` to add."""
    tables = grid.constraints, grid.summed_constraints, grid.deviations
    return grid.loading_price is not None or any(map(len, tables))


def typical_power_mw(grid: Grid) -> float:
    """The median of the loads, or else of the generators' limits. Tiny units do not count, however many there are."""
    for units in (grid.loads, grid.gens):
        size = np.abs(units.p_max_mw[:, units.in_service])
        firm = np.minimum(size, np.abs(units.p_min_mw[:, units.in_service]))  # A limit may stand for "unlimited".
        tiny = _TINY_SHARE * firm[np.isfinite(firm)].sum() / max(firm.size, 1)
        if (size := size[(size > tiny) & np.isfinite(size)]).size:
            return float(np.median(size))
    return 1.0


def typical_rating_mva(grid: Grid) -> float:
    """The median of the branches that count for the highest loading; NaN if none does."""
    rating = np.minimum(grid.branches.rating_from_mva, grid.branches.rating_to_mva)[grid.branches.in_service]
    rating = rating[(rating > 0) & np.isfinite(rating)]
    return float(np.median(rating)) if rating.size else np.nan


def network_price(grid: Grid) -> float:
    """About what an MWh changes in the cost of the deviations and of the highest loading."""
    price, deviations = 0.0, grid.deviations
    if len(deviations):
        unit = _units(grid, deviations.terms, len(deviations))
        price += 2 * float((deviations.weight * unit**2).max()) * _USUAL_DEVIATION * typical_power_mw(grid)
    if grid.loading_price is not None:
        price += 100 * grid.loading_price / typical_rating_mva(grid) / float(grid.periods.cost_weight_h.sum())
    return price


def _units(grid: Grid, terms: LinearTerms, count: int) -> FloatArray:
    """What each function is divided by, so that it is in MW whatever the user's factors."""
    size = np.abs(terms.factor).max(axis=0) / np.where(terms.quantity == "vm", _MW_PER_PU * typical_power_mw(grid), 1.0)
    largest = reduce_by(np.maximum, size, terms.function, count)
    return np.where(largest > 0, largest, 1.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkTerms(Table):
    """Each adds `factor` times a node's voltage in pu, or a branch's flow in MW, to a row of the devices' program."""

    row: IntArray = field(default_factory=no_rows)
    period: IntArray = field(default_factory=no_rows)
    quantity: ObjectArray = field(default_factory=no_words)
    element: IntArray = field(default_factory=no_rows)
    """A row of `Grid.buses` or of `Grid.branches`."""
    factor: FloatArray = field(default_factory=no_values)

    def __getitem__(self, rows: BoolArray) -> NetworkTerms:
        return self._map(lambda column: column[rows])


class LinearFunctions:
    """A function that needs what the model lacks is left out. Only a start or a commitment plan has such a model."""

    def __init__(
        self, builder: ProgramBuilder, grid: Grid, variables: Mapping[str, IntArray], *, reactive: bool, pooled: bool
    ) -> None:
        self._builder, self._grid, self._variables = builder, grid, variables
        self._lacking = (*(() if reactive else REACTIVE), *(FLOWS if pooled else ()))
        self.network, self._fed = NetworkTerms(), list[tuple[IntArray, LinearTerms]]()
        self._add_constraints(grid.constraints, summed=False)
        self._add_constraints(grid.summed_constraints, summed=True)
        self._add_deviations()
        self.typical_price = (
            network_price(grid) * float(grid.periods.cost_weight_h.mean()) if reactive or not pooled else 0.0
        )
        self.peak, self.peak_mva = no_rows(), np.nan
        """The variable of the highest loading, if any, and its value at 100 %."""
        if grid.loading_price is not None and not pooled:
            self.peak_mva = typical_rating_mva(grid)
            peak = builder.add_variables(np.zeros(1), _MOST_LOADING * self.peak_mva, once=True)
            builder.add_price(peak, 100 * grid.loading_price / self.peak_mva, hourly=False)
            self.peak = peak[0]

    def add_network_part(self, solution: Solution, residual: FloatArray) -> None:
        """Add what a solution's voltages and flows put into the rows."""
        for rows, terms in self._fed:
            np.add.at(residual, rows, terms.values(self._grid, solution))

    def _add_constraints(self, table: Constraints, *, summed: bool) -> None:
        if not len(table):
            return
        unit, usable = _units(self._grid, table.terms, len(table)), self._usable(table.terms, len(table))
        rows, sums = self._builder.add_range(table.lower / unit, table.upper / unit, once=summed, where=usable)
        hours = self._grid.periods.budget_weight_h[:, None] if summed else 1.0
        self._add_terms(rows, table.terms, hours * usable / unit)
        quantity, kind = ("total", "energy") if summed else ("value", "flow")
        self._builder.name(table.labels[usable], sums[:, usable], quantity, kind, unit=unit[usable])

    def _add_deviations(self) -> None:
        if not len(table := self._grid.deviations):
            return
        unit, usable = _units(self._grid, table.terms, len(table)), self._usable(table.terms, len(table))
        rows, sums = self._builder.add_range(-np.inf, np.inf, where=usable)
        self._add_terms(rows, table.terms, usable / unit)
        self._builder.add_constants(rows, -table.target * usable / unit)
        self._builder.add_cost(sums, np.outer([0.0, 0.0, 1.0], table.weight * unit**2)[:, None])

    def _usable(self, terms: LinearTerms, count: int) -> BoolArray:
        return np.asarray(np.bincount(terms.function, np.isin(terms.quantity, self._lacking), count) == 0)

    def _add_terms(self, rows: IntArray, terms: LinearTerms, weight: FloatArray) -> None:
        shape = self._builder.periods, len(terms)
        rows = np.broadcast_to(rows[:, terms.function], shape)
        factor = np.broadcast_to(terms.factor * weight[..., terms.function], shape)
        for quantity in dict.fromkeys(terms.quantity):
            if quantity in self._variables:
                here = terms.quantity == quantity
                self._builder.add_terms(
                    rows[:, here], self._variables[quantity][:, terms.element[here]], factor[:, here]
                )
        is_vm, is_flow = terms.quantity == "vm", np.isin(terms.quantity, FLOWS)
        is_vm[is_vm] = self._grid.buses.node[terms.element[is_vm]] > OFF
        is_flow[is_flow] = self._grid.branches.in_service[terms.element[is_flow]]
        here = (is_vm | is_flow) & factor.any(axis=0)
        scaled = LinearTerms(function=terms.function, quantity=terms.quantity, element=terms.element, factor=factor)
        self._fed.append((rows[:, here], scaled[here]))
        period, term = at = np.nonzero(here & (factor != 0))
        more = NetworkTerms(
            row=rows[at], period=period, quantity=terms.quantity[term], element=terms.element[term], factor=factor[at]
        )
        self.network = NetworkTerms._concat([self.network, more])
