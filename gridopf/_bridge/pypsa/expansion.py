"""Extendable assets: their bounds and costs, the limits that grow with them, and the global constraints on them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from gridopf._bridge.pypsa.branches import line_rating_mva
from gridopf._bridge.pypsa.budgets import ON_CAPACITIES, limits_of
from gridopf._bridge.pypsa.capacities import NOMINAL
from gridopf._bridge.pypsa.input_tables import COMPONENTS, USE_PYPSAS_MODEL, ComponentTable, InputTables
from gridopf._bridge.pypsa.topology import BRANCHES, LINKS, BusTopology
from gridopf._model.arrays import OFF, FloatArray, IntArray, Labels, Series, objects, spread
from gridopf._model.capacities import with_proportions
from gridopf._model.expansion import PROPORTIONAL, Assets, Proportions
from gridopf._model.grid import Grid
from gridopf._model.timing import BudgetTerms

_UNITS = {"p_nom": "MW", "e_nom": "MWh", "s_nom": "MVA"}
_BEFORE = {"Process": "Link", "Store": "StorageUnit", "Transformer": "Line"}
"""The component that comes first in the same table of the grid."""


class ExpansionReader:
    """Turns a grid that was read for capacities of 1 into one that has assets."""

    def __init__(self, inputs: InputTables, topology: BusTopology, grid: Grid) -> None:
        self._inputs, self._topology, self.grid = inputs, topology, grid
        self.rows = {
            name: rows
            for name, nominal in NOMINAL.items()
            if (rows := np.flatnonzero(inputs[name].flags(f"{nominal}_extendable") & inputs[name].active)).size
        }
        """By component, the rows that are assets, in their order."""
        self.grid = replace(grid, assets=Assets._concat([self._assets(inputs[name]) for name in self.rows]))
        first = 0
        for name, rows in self.rows.items():
            self._add_proportions(inputs[name], first + np.arange(rows.size))
            first += rows.size
        self.global_constraints = self._add_global_constraints()
        """The row of the global constraint behind each of the last budgets."""
        if columns := [c for c in map(str, inputs["Bus"].static) if c.startswith(("nom_min_", "nom_max_"))]:
            limited = ~np.isnan([inputs["Bus"].numbers_or_nan(column) for column in columns])
            remedy = "Use a GlobalConstraint of the type tech_capacity_expansion_limit"
            inputs["Bus"].refuse(limited, f"a limit in {', '.join(columns)} is not supported", remedy)

    def _element(self, table: ComponentTable) -> IntArray:
        return self.rows[table.name] + (len(self._inputs[_BEFORE[table.name]]) if table.name in _BEFORE else 0)

    def _assets(self, table: ComponentTable) -> Assets:
        nominal, rows = NOMINAL[table.name], self.rows[table.name]
        planned = table.mark(rows)
        lower, upper = table.numbers(f"{nominal}_min", 0.0), table.numbers(f"{nominal}_max", np.inf)
        wanted, module = table.numbers(f"{nominal}_set"), table.numbers(f"{nominal}_mod", 0.0)
        for column, values in ((f"{nominal}_min", lower), (f"{nominal}_set", wanted), (f"{nominal}_mod", module)):
            table.refuse(planned & np.isposinf(values), f"{column} is infinite", "Correct it")
        for attribute, frame in table.curves.items():
            if not frame.empty:
                curved = planned & table.index.isin(frame.dropna(how="all", axis=1).columns.unique("name"))
                table.refuse(curved, f"it is extendable and has a piecewise {attribute}", USE_PYPSAS_MODEL)
        existing, is_branch = table.finite(nominal, planned), table.name in BRANCHES
        branch = self._element(table) if is_branch else np.full(rows.size, OFF)
        rated = self.grid.branches.rating_from_mva[branch] if is_branch else np.ones(rows.size)
        adds_circuits = np.full(rows.size, is_branch)
        if table.name == "Line":  # Without a rating or a type, nothing tells which capacity its impedance is for.
            adds_circuits = line_rating_mva(table, self._topology)[rows] > 0
        bus = "bus0" if "bus0" in table else "bus"
        carrier = (
            table.words("carrier") if table.name in ("Generator", "StorageUnit") else self._topology.carrier(table, bus)
        )
        return Assets(
            labels=table.labels[rows],
            unit=np.full(rows.size, _UNITS[nominal], object),
            carrier=objects(map(str, carrier[rows])),
            upper_column=np.full(rows.size, f"{nominal}_max", object),
            existing=existing[rows],
            lower=np.maximum(np.fmax(lower, wanted), 0.0)[rows],
            upper=np.fmin(upper, wanted)[rows],
            module=np.maximum(module, 0.0)[rows],
            price=self._price(table, "periodized_cost")[rows],
            sunk=existing[rows] * counts_objective_constant(),
            branch=np.where(np.append(self.grid.branches.in_service, False)[branch], branch, OFF),
            rated=rated,
            adds_circuits=adds_circuits,
        )

    def _price(self, table: ComponentTable, attribute: str) -> FloatArray:
        """PyPSA's own figure from capital, overnight and fixed costs. Its first releases have only capital costs."""
        planned, faults = table.mark(self.rows[table.name]), len(self._inputs.faults)
        price, others = table.numbers("capital_cost"), [table.numbers(c) for c in ("overnight_cost", "fom_cost")]
        component = self._inputs.network.c[COMPONENTS[table.name]]
        if (~np.isnan(others[0]) | (np.nan_to_num(others[1]) != 0))[planned].any():
            for column in ("discount_rate", "lifetime"):
                table.refuse(
                    planned & ~np.isnan(others[0]) & ~(table.numbers(column) > -1), f"{column} is missing", "Give it"
                )
            if not hasattr(type(component), attribute):
                table.refuse(planned, "the installed PyPSA has no overnight_cost or fom_cost", "Use capital_cost")
            elif len(self._inputs.faults) == faults:
                price = np.asarray(getattr(component, attribute), np.float64)
        table.refuse(planned & ~np.isfinite(price), "its capital cost is missing or not finite", "Fill in a number")
        return np.where(np.isfinite(price), price, 0.0)

    def _add_proportions(self, table: ComponentTable, asset: IntArray) -> None:
        rows, element, one = self.rows[table.name], self._element(table), np.ones(asset.size)
        for quantity, lower, upper, set_point in _shares(table):
            name, low, high = PROPORTIONAL[quantity]
            owner, fixed = getattr(self.grid, name), table.optional_series(set_point)[:, rows]
            least = 0.0 if quantity in ("charge", "discharge") else -np.inf
            changes: dict[str, Any] = {}
            for column, none in ((low, least), (high, np.inf)):
                pinned = spread(np.where(np.isnan(fixed), none, fixed), element, len(owner), np.nan)
                changes[column] = np.where(np.isnan(pinned), getattr(owner, column), pinned)
            shares = Proportions.of(quantity, element, asset, lower[:, rows], upper[:, rows])
            tables = {
                name: replace(owner, **changes),
                "proportions": Proportions._concat([self.grid.proportions, shares]),
            }
            self.grid = replace(self.grid, **tables)
        grid = self.grid
        if table.name in ("Generator", "StorageUnit"):
            grid = with_proportions(grid, "gen_q" if table.name == "Generator" else "storage_q", element, asset, one)
        if table.name in LINKS:
            port = np.flatnonzero(np.isin(grid.ports.link, element))
            owner = asset[np.searchsorted(element, grid.ports.link[port])]
            grid = with_proportions(grid, "port_q", port, owner, np.ones(port.size))
        if table.name in ("Generator", *LINKS):
            quantity = "gen_ramp" if table.name == "Generator" else "link_ramp"
            _, ramp, own = np.intersect1d(getattr(grid, f"{quantity}s").element, element, return_indices=True)
            grid = with_proportions(grid, quantity, ramp, asset[own], one[own])
        self.grid = grid

    def _add_global_constraints(self) -> IntArray:
        table, budgets = self._inputs["GlobalConstraint"], self.grid.budgets
        applies = np.isin(table.words("type"), ON_CAPACITIES) & table.active
        lower, upper = limits_of(table, applies)
        factors = {row: self._factors(table, row) for row in np.flatnonzero(applies).tolist()}
        factors = {row: factor for row, factor in factors.items() if not np.isnan(factor).all()}
        rows = np.array(list(factors), np.int64)
        problem = "no extendable asset counts towards it, so it is left out, as in PyPSA"
        unmet = applies & ~table.mark(rows) & ((lower > 0) | (upper < 0))
        table.note(self._inputs.warnings, unmet, problem, "Check carrier_attribute and the carriers")
        if factors:
            factor = np.nan_to_num(np.array(list(factors.values())))
            budget, asset = np.nonzero(factor)
            budgets = replace(
                budgets,
                labels=Labels._concat([budgets.labels, table.labels[rows]]),
                lower=np.append(budgets.lower, lower[rows]),
                upper=np.append(budgets.upper, upper[rows]),
                capacity=BudgetTerms(budget=len(budgets) + budget, element=asset, factor=factor[None, budget, asset]),
            )
            self.grid = replace(self.grid, budgets=budgets)
        return rows

    def _factors(self, constraints: ComponentTable, row: int) -> FloatArray:
        """What a unit of each asset counts towards one global constraint; NaN for one that it is not about."""
        kind, attribute, bus = (str(constraints.words(column)[row]) for column in ("type", "carrier_attribute", "bus"))
        carriers, parts = [name.strip() for name in re.sub(r"[\[\]()]", "", attribute).split(",")], []
        for name, rows in self.rows.items():
            table, column = self._inputs[name], "bus0" if "bus0" in self._inputs[name] else "bus"
            # PyPSA gives these their bus's carrier, if they have none.
            carrier = (
                self._topology.carrier(table, column) if name in ("Line", "Link", "Store") else table.words("carrier")
            )
            counts, factor = np.isin(carrier, carriers) & (name in ("Line", "Link")), np.ones(len(table))
            if kind == "tech_capacity_expansion_limit":
                counts = (carrier == attribute) & ((table.words(column) == bus) | (bus == "")) & ("carrier" in table)
            elif counts[rows].any():
                by_volume = kind == "transmission_volume_expansion_limit"
                factor = (
                    table.finite("length", counts & table.mark(rows))
                    if by_volume
                    else self._price(table, "capital_cost")
                )
            parts.append(np.where(counts, factor, np.nan)[rows])
        return np.concatenate(parts)


def counts_objective_constant() -> bool:
    """Whether `n.optimize()` takes the cost of existing capacity off its objective, as it does by default."""
    return getattr(pypsa.options.params.optimize, "include_objective_constant", None) is not False


def _shares(table: ComponentTable) -> Iterator[tuple[str, Series, Series, str]]:
    """Each quantity that has a set point, its limits for a capacity of 1, and that set point's name."""
    if table.name == "Store":
        yield "level", table.limit_series("e_min_pu"), table.limit_series("e_max_pu"), "e_set"
    elif table.name not in BRANCHES:
        lower, upper, zero = table.limit_series("p_min_pu"), table.limit_series("p_max_pu"), np.zeros((1, len(table)))
        yield {"Generator": "gen_p", "StorageUnit": "storage_p"}.get(table.name, "link_p"), lower, upper, "p_set"
        if table.name == "StorageUnit":
            yield "charge", zero, -lower, "p_store_set"
            yield "discharge", zero, upper, "p_dispatch_set"
            yield "level", zero, table.numbers("max_hours")[None], "state_of_charge_set"
