"""Capacities as variables that all periods share, and the limits that are in proportion to them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridopf._formulations.modelling.builder import ProgramBuilder
from gridopf._model.arrays import FloatArray, IntArray, no_rows
from gridopf._model.expansion import CIRCUITS, QUANTITIES, Proportions, times
from gridopf._model.grid import Grid
from gridopf._solvers.program import Program

_SNAP = 1e-6  # Of a typical power. An interior point ends this near a bound, and nobody builds so small a plant.
_FIRST_SPARE = 1.5  # The first guess at a capacity is this many times what the first dispatch needs.


class _Side(NamedTuple):
    """Flat arrays of limits: variable − share · capacity = headroom, which has the sign of −`side`."""

    side: float
    variable: IntArray
    capacity: IntArray
    share: FloatArray
    headroom: IntArray
    row: IntArray


class Capacities:
    """`variables` has one for each asset."""

    def __init__(self, builder: ProgramBuilder, grid: Grid) -> None:
        self._builder, self._assets, self._sides = builder, (assets := grid.assets), list[_Side]()
        self.variables = no_rows()
        if not len(assets):
            return
        variables = builder.add_variables(assets.lower, assets.upper, once=True)
        builder.add_cost(variables, np.stack([-assets.price * assets.sunk, assets.price])[:, None], hourly=False)
        for unit in dict.fromkeys(assets.unit):
            here = assets.unit == unit
            builder.name(assets.labels[here], variables[:, here], QUANTITIES[unit], "generator")
        self.variables = variables[0]

    def limit(self, variables: IntArray, shares: Proportions) -> None:
        """Add some proportions, on a table's `variables`. A share of zero is a plain bound."""
        if not len(shares):
            return
        builder, limited = self._builder, variables[:, shares.element]
        lower, upper, capacity = np.broadcast_arrays(shares.lower, shares.upper, self.variables[shares.asset], limited)[
            :3
        ]
        builder.tighten(limited, np.where(lower == 0, 0.0, -np.inf), np.where(upper == 0, 0.0, np.inf))
        for side, share, wanted in ((-1.0, lower, lower != upper), (1.0, upper, True)):
            at = np.nonzero(wanted & np.isfinite(share) & (share != 0))
            reach = np.where((lower == upper)[at], 0.0, -side * np.inf)
            rows, headroom = builder.add_range(np.minimum(reach, 0.0), np.maximum(reach, 0.0), once=True)
            builder.add_terms(rows, limited[at][None])
            builder.add_terms(rows, capacity[at][None], -share[at])
            self._sides.append(_Side(side, limited[at], capacity[at], share[at], headroom[0], rows[0]))
            if side > 0 and (equal := (lower == upper)[at]).any():
                self._sides.append(_Side(-1.0, *(part[equal] for part in self._sides[-1][1:])))

    def bounds_at(self, program: Program, u: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The program's bounds, and within them the limits that the capacities in u set."""
        lower, upper = program.lower.copy(), program.upper.copy()
        for side, variable, capacity, share, *_ in self._sides:
            (np.minimum if side > 0 else np.maximum).at(
                upper if side > 0 else lower, variable, times(share, u[capacity])
            )
        return lower, upper

    def tidy(self, u: FloatArray, bound_duals: FloatArray, typical_mw: float) -> None:
        """Put capacities that are all but at a bound onto it, and credit each proportion's dual to its variable."""
        assets, capacity = self._assets, u[self.variables]
        near = _SNAP * np.where(assets.unit == CIRCUITS, 1.0, typical_mw)
        for bound in (assets.upper, assets.lower):
            capacity = np.where(np.abs(capacity - bound) <= near, bound, capacity)
        u[self.variables] = capacity
        for side, variable, owner, share, headroom, _ in self._sides:
            limit, dual = times(share, u[owner]), bound_duals[headroom]
            u[variable] = side * np.minimum(side * u[variable], side * limit) + 0.0
            bound_duals[variable] += np.where(side * dual < 0, dual, 0.0)

    def price_rows(self, dual: FloatArray, y: FloatArray) -> None:
        """Set the proportions' multipliers, from the `dual` of each variable's limits."""
        for side, variable, *_, row in self._sides:
            y[row] += np.where(side * dual[variable] < 0, dual[variable], 0.0)

    def guess(self, program: Program, u: FloatArray, typical_mw: float) -> None:
        """Give u capacities, and headrooms, that leave its dispatch well inside the limits."""
        assets, needed = self._assets, np.zeros(u.size)
        size = np.where(assets.unit == CIRCUITS, 0.3, typical_mw)
        for side, variable, capacity, share, *_ in self._sides:
            # A period without wind says nothing about how much to build.
            counts = side * share > 0.3
            np.maximum.at(needed, capacity[counts], u[variable[counts]] / share[counts])
        inset = np.minimum(size, 0.3 * (assets.upper - assets.lower))
        wanted = np.maximum(_FIRST_SPARE * needed[self.variables], np.where(assets.branch < 0, 0.0, assets.existing))
        u[self.variables] = np.clip(wanted, assets.lower + inset, assets.upper - inset)
        lower, upper = self.bounds_at(program, u)
        for _, variable, *_ in self._sides:
            low, high = lower[variable], upper[variable]
            inset = np.clip(0.2 * (high - low), 0.0, typical_mw)
            u[variable] = np.clip(u[variable], low + inset, high - inset)
        for side, variable, capacity, share, headroom, _ in self._sides:
            room = side * (share * u[capacity] - u[variable])
            u[headroom] = np.clip(
                -side * np.maximum(room, 1e-3 * typical_mw), program.lower[headroom], program.upper[headroom]
            )

    def typical_price(self) -> float:
        """What an MW of a typical asset costs for each period that it can be used in. Zero without any."""
        if not self._sides:
            return 0.0
        count = int(self.variables.max()) + 1
        use = sum(np.bincount(each.capacity, np.abs(each.share), count) for each in self._sides)
        use, price = np.asarray(use)[self.variables], np.where(self._assets.unit == "MW", self._assets.price, 0.0)
        counts = (use > 0) & (price > 0)
        return float(np.median(price[counts] / use[counts])) if counts.any() else 0.0


def only_where(shares: Proportions, applies: np.ndarray) -> Proportions:
    """The proportions with no limit where they do not apply."""
    return replace(
        shares, lower=np.where(applies, shares.lower, -np.inf), upper=np.where(applies, shares.upper, np.inf)
    )
