"""Units that follow the curves of their local controllers.

Each has one more node in each period, with an edge to its bus. That node's x₀ is the power on offer, and its two
balances are the P and Q of the control law, which the unit's own P and Q must meet.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gridopf._formulations.ac.add_ons import AddOn
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.modelling.extension import Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.control_laws import P_ROOM, ControlLaws
from gridopf._model.jets import Jet
from gridopf._solvers.ldl.pattern import Pattern, pattern_of
from gridopf._solvers.problem import Blocks, Network

ROUNDING_PU = 5e-5  # Half the width of a rounded corner. An answer on one is off by less than 2e-5 pu.


class CurveNetwork:
    """`inner`, and then the nodes of the control laws. `bus` and `offered` have the shape (periods, units)."""

    def __init__(self, inner: Network, laws: ControlLaws, bus: IntArray, offered: FloatArray, size: FloatArray) -> None:
        """`offered` is NaN where it is a variable, and `size` is each unit's rating in solver units."""
        self._inner, self._laws, self._bus, self._size = inner, laws, bus, size
        self._nodes, self._edges = inner.lower.size // 2, inner.first.size
        self._own = self._nodes + np.arange(bus.size).reshape(bus.shape)
        lower, upper = (
            np.stack([np.where(np.isnan(offered), end, offered), np.zeros(bus.shape)], axis=-1)
            for end in (-np.inf, np.inf)
        )
        self.lower, self.upper = np.append(inner.lower, lower), np.append(inner.upper, upper)
        self.first, self.second = np.append(inner.first, bus), np.append(inner.second, self._own)
        self.stiffness = np.append(inner.stiffness, np.zeros(bus.size))
        self.limit_edge, self.angle_limits = inner.limit_edge, np.full((self.first.size, 2), -1)
        self.angle_limits[: len(inner.angle_limits)] = inner.angle_limits

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(self.lower.size // 2, self.first, self.second)

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        self._inner.evaluate(x, balance, margin, slope)
        for row, power in enumerate(self._powers(x)):
            balance[2 * self._own + row] = power.value

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        nodes, bus = self._nodes, self._bus.ravel()
        self._inner.linearise(x, y, z, weight, Blocks(blocks.nodes[:nodes], blocks.edges[: self._edges]), gradient)
        own, edges = blocks.nodes[nodes:], blocks.edges[self._edges :]
        own[:] = edges[:] = gradient[2 * nodes : self.lower.size] = 0.0
        p, q = self._powers(x)
        for slot, power in ((2, p), (3, q)):
            edges[:, slot, 1] = power.slope[0].ravel()
            own[:, slot, 0] = own[:, 0, slot] = power.slope[1].ravel()
        priced = p * y[2 * self._own] + q * y[2 * self._own + 1]
        slope, curvature = priced.slope.reshape(2, -1), priced.curvature.reshape(2, 2, -1)
        gradient[1 : 2 * nodes : 2] += np.bincount(bus, slope[0], nodes)
        gradient[2 * self._own.ravel()] = slope[1]
        blocks.nodes[:nodes, 1, 1] += np.bincount(bus, curvature[0, 0], nodes)
        edges[:, 0, 1], own[:, 0, 0] = curvature[0, 1], curvature[1, 1]

    def _powers(self, x: FloatArray) -> tuple[Jet, Jet]:
        p, q = self._laws.powers(x[2 * self._bus + 1], x[2 * self._own], self._laws.rounding or ROUNDING_PU)
        return p * self._size, q * self._size


class FollowedCurves(AddOn):
    """Ties units to `Grid.q_curves`. The stage of that name has freed their limits."""

    def __init__(self, intact: PerUnitNetwork, scaled: ScaledProgram) -> None:
        super().__init__(intact, scaled)
        grid = intact.grid
        laws = self._laws = ControlLaws(grid.q_curves)
        self._bus = grid.gens.node[laws.unit] + len(grid.nodes) * np.arange(len(grid.periods))[:, None]
        offered = np.where(laws.lowers_p, grid.gens.p_max_mw[:, laws.unit] / laws.rated_mva - P_ROOM, np.nan)
        self._offered, self._size = np.broadcast_to(offered, self._bus.shape), laws.rated_mva / scaled.base_mva

    @classmethod
    def of(cls, intact: PerUnitNetwork, scaled: ScaledProgram) -> FollowedCurves | None:
        """The add-on, if the grid has curves."""
        return cls(intact, scaled) if len(intact.grid.q_curves) else None

    def network(self, inner: Network) -> Network:
        return CurveNetwork(inner, self._laws, self._bus, self._offered, self._size)

    def new_states(self, x: FloatArray, u: FloatArray) -> FloatArray:
        p = self.scaled.expression(self.scaled.devices.gens.p[:, self._laws.unit]).at(u).reshape(self._bus.shape)
        offered = np.where(np.isnan(self._offered), p / self._size, self._offered)
        return np.stack([offered, np.zeros(offered.shape)], axis=-1).ravel()

    def extend(self, extension: Extension, first_state: int) -> None:
        gens, rows = self.scaled.devices.gens, first_state + 2 * np.arange(self._bus.size)
        for row, variables in enumerate((gens.p, gens.q)):
            extension.feed(rows + row, self.devices(variables[:, self._laws.unit], extension))
