"""Everything that is not the passive network, as one program in MW that all formulations share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._formulations.builder import P, ProgramBuilder, Q
from gridopf._formulations.limits import NamedBounds
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, Series
from gridopf._model.costs import Costs
from gridopf._model.grid import Grid, Units
from gridopf._model.solution import Powers


@dataclass(frozen=True, eq=False)
class PowerVariables:
    """The numbers of a table's variables, by period and element."""

    p: IntArray
    q: IntArray


class Devices:
    """The program of a grid's units and links, and the way from its variables back to them.

    Every element has its variables. Those of one that is off are held at zero and feed nothing.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._builder = ProgramBuilder(grid.periods.cost_weight_h, len(grid.nodes))
        self.named_bounds: list[NamedBounds] = []
        self.gens = self._add_units(grid.gens)
        self.loads = self._add_units(grid.loads)
        self.storage = self._add_units(grid.storage)
        self.links = self._add_links()
        self._add_capability()
        self.program = self._builder.build()

    def powers(self, u: FloatArray) -> dict[str, Powers]:
        """The powers of each table at the solution u, under the names of `Solution`."""
        ports = self._grid.ports
        fed_mw = np.where(ports.node > OFF, ports.gain * u[self.links.p[:, ports.link]] + ports.offset_mw, 0.0)
        units = {"gens": self.gens, "loads": self.loads, "storage": self.storage}
        powers = {name: Powers(p_mw=u[table.p], q_mvar=u[table.q]) for name, table in units.items()}
        return {**powers, "ports": Powers(p_mw=0.0 - fed_mw, q_mvar=0.0 - u[self.links.q])}

    def _add_units(self, units: Units) -> PowerVariables:
        on = units.in_service
        p = self._add_powers(units.labels, on, units.p_min_mw, units.p_max_mw, "p_mw")
        q = self._add_powers(units.labels, on, units.q_min_mvar, units.q_max_mvar, "q_mvar")
        self._add_costs(p, units.p_cost._within(units.p_min_mw, units.p_max_mw), on)
        self._add_costs(q, units.q_cost._within(units.q_min_mvar, units.q_max_mvar), on)
        for power, variables in ((P, p), (Q, q)):
            self._builder.add_terms(self._builder.balance(power, units.node[on]), variables[:, on], units.sign[on])
        return PowerVariables(p, q)

    def _add_links(self) -> PowerVariables:
        builder, links, ports = self._builder, self._grid.links, self._grid.ports
        p = self._add_powers(links.labels, links.in_service, links.p_min_mw, links.p_max_mw, "p_mw")
        self._add_costs(p, links.p_cost._within(links.p_min_mw, links.p_max_mw), links.in_service)
        on = ports.node > OFF
        rows = builder.balance(P, ports.node[on])
        builder.add_terms(rows, p[:, ports.link[on]], ports.gain[:, on])
        builder.add_constants(rows, ports.offset_mw[:, on])

        q = builder.add_variables(np.where(on, ports.q_min_mvar, 0.0), np.where(on, ports.q_max_mvar, 0.0))
        builder.add_terms(builder.balance(Q, ports.node[on]), q[:, on])
        for number, end in enumerate(("from", "to")):
            here = ports.number == number
            self.named_bounds.append(NamedBounds(links.labels[ports.link[here]], q[:, here], f"q_{end}_mvar"))
        return PowerVariables(p, q)

    def _add_powers(self, labels: Labels, on: BoolArray, lower: Series, upper: Series, quantity: str) -> IntArray:
        variables = self._builder.add_variables(np.where(on, lower, 0.0), np.where(on, upper, 0.0))
        self.named_bounds.append(NamedBounds(labels, variables, quantity))
        return variables

    def _add_costs(self, power: IntArray, costs: Costs, on: BoolArray) -> None:
        """With kinks, a power is its first kink's position, plus a part below that, plus a part above each kink."""
        builder = self._builder
        builder.add_cost(power, np.where(on, costs.polynomial, 0.0))
        kinks = np.flatnonzero(on[costs.kink_element])
        if kinks.size == 0:
            return
        kinks = kinks[np.lexsort((costs.kink_at[kinks], costs.kink_element[kinks]))]
        at, rise = costs.kink_at[kinks], costs.kink_rise[kinks]
        element, first, curve = np.unique(costs.kink_element[kinks], return_index=True, return_inverse=True)
        width = np.append(np.where(np.diff(curve) == 0, np.diff(at), np.inf), np.inf)
        total_rise = np.cumsum(rise)
        total_rise -= (total_rise - rise)[first][curve]

        above = builder.add_variables(0.0, width)
        builder.add_cost(above, np.stack([np.zeros_like(rise), total_rise])[:, None])
        rows = builder.add_rows(element.size)
        builder.add_terms(rows, power[:, element], -1.0)
        builder.add_constants(rows, at[first])
        builder.add_terms(rows, builder.add_variables(-np.inf, np.zeros(element.size)))
        builder.add_terms(rows[:, curve], above)

    def _add_capability(self) -> None:
        """Each unit's edges of one slope bound one variable, q − slope · p. Two that coincide make an equality."""
        builder, gens, edges = self._builder, self._grid.gens, self._grid.capability
        on = gens.in_service[edges.unit]
        if not on.any():
            return
        keys, band = np.unique(np.stack([edges.unit[on], edges.slope[on] + 0.0]), axis=1, return_inverse=True)
        unit, slope = keys[0].astype(np.int64), keys[1]
        lower, upper = np.full(unit.size, -np.inf), np.full(unit.size, np.inf)
        np.maximum.at(lower, band, np.where(edges.side < 0, edges.q_at_zero_mvar, -np.inf)[on])
        np.minimum.at(upper, band, np.where(edges.side > 0, edges.q_at_zero_mvar, np.inf)[on])
        intercept = builder.add_variables(lower, upper)
        rows = builder.add_rows(unit.size)
        builder.add_terms(rows, intercept, -1.0)
        builder.add_terms(rows, self.gens.q[:, unit])
        builder.add_terms(rows, self.gens.p[:, unit], -slope)
        self.named_bounds.append(NamedBounds(gens.labels[unit], intercept, "q_curve_mvar"))
