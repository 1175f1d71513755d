"""The limit on a unit's apparent power in AC.

A limit depends on states alone. So the unit gets a node whose two balances set its states to the unit's P and Q, and an
edge over which those states feed the unit's bus. That edge has the limit, and the KKT system gains only a leaf.

With r = |S| / max_s_mva, the margin is (1 − r²) / 2 inside the circle and 1 − r outside, where a violation slack is
then proportional to the excess.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.add_ons import AddOn
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.answer import Answer
from gridopf._formulations.devices.inverters import InverterLimits
from gridopf._formulations.inverter_limits import with_circles
from gridopf._formulations.modelling.extension import Extension
from gridopf._formulations.modelling.grown import GrownNetwork
from gridopf._formulations.scaling import ScaledProgram
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.later import now
from gridopf._solvers.jit import kernel
from gridopf._solvers.problem import Blocks, Network, Point, Reducible

_RADII = 100.0  # A state of 1 is this many radii, so that the solver's caution with voltages never shortens its steps.
# Most circles are far from binding, and at full size their curvature would ask for a correction of every step.
_HARD_MARGIN = 0.1
_STIFFNESS = 1e-12  # Next to none, but enough for the solver to count the node as part of its bus's period.


def circles_of(intact: PerUnitNetwork, scaled: ScaledProgram) -> AddOn | None:
    """The add-on, if any circle is more than the units' other limits imply."""
    limits = scaled.devices.inverters
    return Circles(intact, scaled, limits) if limits and limits.circles.any() else None


class Circles(AddOn):
    """One node for each unit and period that needs it."""

    def __init__(self, intact: PerUnitNetwork, scaled: ScaledProgram, limits: InverterLimits) -> None:
        super().__init__(intact, scaled)
        self._period, unit = at = np.nonzero(limits.circles)
        self._node = limits.boxes.node[unit] + len(intact.grid.nodes) * self._period
        self._radius = limits.table.max_s_mva[unit] / scaled.base_mva
        self._sign, self._gives_way = limits.boxes.sign[unit], limits.gives_way[unit]
        self._scale = 1.0 if scaled.soft else _HARD_MARGIN
        self._powers = scaled.expression(np.column_stack([limits.p[at], limits.q[at]]))

    def network(self, inner: Network) -> Network:
        return CircleNetwork(inner, self._node, self._sign, self._radius, self._scale)

    def new_states(self, x: FloatArray, u: FloatArray) -> FloatArray:
        return self._powers.at(u) / (_RADII * self._radius.repeat(2))

    def extend(self, extension: Extension, first_state: int) -> None:
        powers, self._first_state = self._powers.shifted(extension.states), first_state
        extension.feed(first_state + np.arange(len(powers)), powers)
        extension.feed(2 * self._node[:, None] + np.arange(2), powers * -self._sign.repeat(2))

    def violation_prices(self) -> FloatArray:
        return np.where(self._gives_way, self.scaled.penalty("generator", self._period) * self._radius, np.inf)

    def read(self, answer: Answer, point: Point, z: FloatArray) -> Answer:
        share = _RADII * np.hypot(*point.w[self._first_state :][: 2 * z.size].reshape(-1, 2).T)
        margin, multiplier = (1 - share) * self._radius, self._scale * z * share / self._radius
        return replace(answer, binding=with_circles(now(answer.binding), self.scaled, point.y, margin, multiplier))


class CircleNetwork(GrownNetwork):
    """`inner` with a node, an edge and a limit for each circle."""

    def __init__(self, inner: Network, node: IntArray, sign: FloatArray, radius: FloatArray, scale: float) -> None:
        """`scale` is a factor on every margin."""
        own = np.arange(node.size)
        super().__init__(inner, np.full(2 * node.size, np.inf), (inner.lower.size // 2 + own, node), _STIFFNESS, own)
        self._data = self.first_state, node, sign, _RADII * radius, scale
        self._circles = node, sign, radius, scale

    def essential(self) -> tuple[Network, IntArray]:
        """With all circles, on the essential part of the inner network."""
        inner, kept = self._inner, np.arange(self._limits)
        if isinstance(inner, Reducible):
            inner, kept = inner.essential()
        return CircleNetwork(inner, *self._circles), np.append(kept, np.arange(self._limits, self.limit_edge.size))

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        super().evaluate(x, balance, margin, slope)
        _evaluate(*self._data, x, balance, margin[self._limits :], slope[self._limits :])

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        super().linearise(x, y, z, weight, blocks, gradient)
        nodes, edges = blocks.nodes[self.first_state // 2 :], blocks.edges[self._edges :]
        _linearise(*self._data, x, y, z[self._limits :], weight[self._limits :], nodes, edges, gradient)


@kernel
def _evaluate(
    first: int,
    node: IntArray,
    sign: FloatArray,
    size: FloatArray,
    scale: float,
    x: FloatArray,
    balance: FloatArray,
    margin: FloatArray,
    slope: FloatArray,
) -> None:
    for k in range(node.size):
        own = first + 2 * k
        square = _RADII**2 * (x[own] * x[own] + x[own + 1] * x[own + 1])
        beyond = math.sqrt(square) if square > 1 else 1.0
        margin[k] = scale * (1 - beyond if square > 1 else 0.5 * (1 - square))
        for power in range(2):
            balance[own + power] = size[k] * x[own + power]
            balance[2 * node[k] + power] -= sign[k] * size[k] * x[own + power]
            slope[k, power], slope[k, 2 + power] = -scale * _RADII**2 * x[own + power] / beyond, 0.0


@kernel
def _linearise(
    first: int,
    node: IntArray,
    sign: FloatArray,
    size: FloatArray,
    scale: float,
    x: FloatArray,
    y: FloatArray,
    z: FloatArray,
    weight: FloatArray,
    nodes: FloatArray,
    edges: FloatArray,
    gradient: FloatArray,
) -> None:
    for k in range(node.size):
        own = first + 2 * k
        square = _RADII**2 * (x[own] * x[own] + x[own + 1] * x[own + 1])
        beyond = math.sqrt(square) if square > 1 else 1.0
        bend, along = scale * _RADII**2 / beyond, weight[k] - (z[k] / (scale * beyond) if square > 1 else 0.0)
        for column in range(4):
            for row in range(4):
                nodes[k, column, row] = edges[k, column, row] = 0.0
        for power in range(2):
            outward = bend * x[own + power]
            gradient[own + power] = size[k] * (y[own + power] - sign[k] * y[2 * node[k] + power]) + z[k] * outward
            nodes[k, power, 0], nodes[k, power, 1] = (
                along * outward * bend * x[own],
                along * outward * bend * x[own + 1],
            )
            nodes[k, power, power] += z[k] * bend
            nodes[k, power, 2 + power] = nodes[k, 2 + power, power] = size[k]
            edges[k, 2 + power, power] = -sign[k] * size[k]
