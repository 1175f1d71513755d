"""Piecewise-linear costs (kinks) and absolute-value costs (pivots), as further variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridopf._formulations.modelling.builder import ProgramBuilder
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Series
from gridopf._model.costs import Costs
from gridopf._solvers.program import Program

_AT_KINK = 1e-5  # Of the largest power. An interior point ends this close to a kink, not exactly on it.


class _Parts(NamedTuple):
    """Variables that each hold one segment of a power, measured from `at`, and the rows that add them up."""

    variables: IntArray
    power: IntArray
    at: FloatArray
    rows: IntArray


class CostCurves:
    """Adds the cost curves of power variables to a program.

    With kinks, a power is its first kink's position, plus a part below that, plus a part above each kink. Convexity
    fills the parts in order. A pivot has one part on either side.
    """

    def __init__(self, builder: ProgramBuilder) -> None:
        self._builder = builder
        self._parts: list[_Parts] = []

    def charge(self, power: IntArray, costs: Costs, on: BoolArray, lower: Series, upper: Series) -> None:
        """Add the costs of the elements that are `on`, whose powers lie between these limits."""
        builder, costs = self._builder, costs._within(lower, upper)
        builder.add_cost(power, np.where(on, costs.polynomial, 0.0))
        self._charge_pivots(power, costs, on)
        kinks = np.flatnonzero(on[costs.kink_element])
        if kinks.size == 0:
            return
        kinks = kinks[np.lexsort((costs.kink_at[kinks], costs.kink_element[kinks]))]
        at, rise = costs.kink_at[kinks], costs.kink_rise[kinks]
        element, first, curve = np.unique(costs.kink_element[kinks], return_index=True, return_inverse=True)
        width = np.append(np.where(np.diff(curve) == 0, np.diff(at), np.inf), np.inf)
        total_rise = np.cumsum(rise)
        total_rise -= (total_rise - rise)[first][curve]

        below = builder.add_variables(-np.inf, np.zeros(element.size))
        above = builder.add_variables(0.0, width)
        builder.add_price(above, total_rise)
        rows = builder.add_rows(element.size)
        builder.add_terms(rows, power[:, element], -1.0)
        builder.add_constants(rows, at[first])
        builder.add_terms(rows, below)
        builder.add_terms(rows[:, curve], above)
        self._parts.append(_Parts(below, power[:, element], at[first], rows))
        self._parts.append(_Parts(above, power[:, element[curve]], at, rows[:, curve]))

    def _charge_pivots(self, power: IntArray, costs: Costs, on: BoolArray) -> None:
        chosen = on[costs.pivot_element]
        if not chosen.any():
            return
        builder, power, at = self._builder, power[:, costs.pivot_element[chosen]], costs.pivot_at[:, chosen]
        given, at = ~np.isnan(at), np.nan_to_num(at)
        room = np.where(given, np.inf, 0.0)
        rows = builder.add_rows(at.shape[1])
        builder.add_terms(rows, power, -1.0 * given)
        builder.add_constants(rows, at)
        for part, slope in ((builder.add_variables(-room, 0.0), -1.0), (builder.add_variables(0.0, room), 1.0)):
            builder.add_price(part, slope * costs._pivot_slopes[chosen])
            builder.add_terms(rows, part, 1.0 * given)
            self._parts.append(_Parts(part, power, at, rows))

    def split(self, u: FloatArray) -> None:
        """Set each part to its power's distance from its kink. Clipping to the bounds then makes it right."""
        for parts in self._parts:
            u[parts.variables] = u[parts.power] - parts.at

    def price_rows(self, program: Program, u: FloatArray, y: FloatArray) -> None:
        """Set each curve's multiplier to its slope at u. At a kink, take the slope that satisfies stationarity."""
        if not self._parts:
            return
        wanted = program.transposed @ y - program.gradient(u)
        least, most = np.full(y.size, -np.inf), np.full(y.size, np.inf)
        for part, power, _, rows in self._parts:
            slope, near = program.cost[0, part], _AT_KINK * np.abs(u[power]).max()
            np.maximum.at(least, rows, np.where(u[part] > program.lower[part] + near, slope, -np.inf))
            np.minimum.at(most, rows, np.where(u[part] < program.upper[part] - near, slope, np.inf))
            y[rows] = wanted[power]
        np.clip(y, least, most, out=y)
