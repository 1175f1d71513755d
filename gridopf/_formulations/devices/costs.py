"""Costs with kinks and pivots, as further variables."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.builder import ProgramBuilder
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Series
from gridopf._model.costs import Costs


class CostCurves:
    """Charges powers their costs.

    With kinks, a power is its first kink's position, plus a part below that, plus a part above each kink. Convexity
    fills the parts in order. A pivot has one part on either side.
    """

    def __init__(self, builder: ProgramBuilder) -> None:
        self._builder = builder
        self._parts: list[tuple[IntArray, IntArray, FloatArray]] = []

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
        self._parts += [(below, power[:, element], at[first]), (above, power[:, element[curve]], at)]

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
            builder.add_price(part, slope)
            builder.add_terms(rows, part, 1.0 * given)
            self._parts.append((part, power, at))

    def split(self, u: FloatArray) -> None:
        """Set each part to its power's distance from its kink. Clipping to the bounds then makes it right."""
        for part, power, at in self._parts:
            u[part] = u[power] - at
