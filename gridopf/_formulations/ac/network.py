"""The AC network in polar form: x holds each node's angle and voltage, and the rows are its P and Q balance.

An edge's variables are (θf, vf, θt, vt). With a = conj(y_ft) e^{j(θf − θt)} and b = conj(y_tf) e^{j(θt − θf)}, the
power that enters it is

    Sf = conj(y_ff) vf² + vf vt a          St = conj(y_tt) vt² + vf vt b

An end with the flow limit L has the margin (1 − |S|²/L²) / 2, or (v² − |S|²/L²) / 2 if the limit is on its current.
"""

from __future__ import annotations

import copy

import numpy as np

from gridopf._formulations.ac import kernels
from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gridopf._solvers.ldl.pattern import pattern_of
from gridopf._solvers.ldl.threads import team
from gridopf._solvers.problem import Blocks

FLOW_FROM, FLOW_TO, ANGLE_MIN, ANGLE_MAX = range(4)
"""The kinds of limit that an edge can have."""


class AcNetwork:
    """Per-unit π-branches and shunts, as a `Network`."""

    def __init__(
        self,
        *,
        first: IntArray,
        second: IntArray,
        admittance: ComplexArray,
        shunt: ComplexArray,
        limits: FloatArray,
        on_current: BoolArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> None:
        """Each edge has y_ff, y_ft, y_tf and y_tt in `admittance`, and a limit of each kind, perhaps infinite.

        `shunt` is the complex power that each node consumes at 1 pu.
        """
        self.first, self.second, self.lower, self.upper = first, second, lower, upper
        self.admittance, self.shunt, self.on_current = admittance, shunt, on_current
        self.stiffness = np.abs(admittance[:, 1])
        self.pattern = pattern_of(shunt.size, first, second)
        terms = [np.ascontiguousarray(admittance.conj()).view(float), 1 / limits[:, :2] ** 2, limits[:, 2:], on_current]
        self._constants, self._polar = kernels.in_groups(np.column_stack(terms)), np.full((shunt.size, 4), np.nan)
        self._edges, self._shunt = (_ends(first, second), self._constants), np.ascontiguousarray(shunt).view(float)
        self._work: dict[int, tuple[FloatArray, ...]] = {}
        self._set_limits(limits)

    def _set_limits(self, limits: FloatArray) -> None:
        self.limits, present = limits, np.flatnonzero(np.isfinite(limits))
        self.limit_edge, self.limit_kind = present >> 2, present & 3
        self._tiles = kernels.tiled(self.limit_edge, self.limit_kind, len(limits))

    @property
    def angle_limits(self) -> IntArray:
        """As `Network.angle_limits`."""
        index = np.full(self.limits.shape, -1)
        index[self.limit_edge, self.limit_kind] = np.arange(self.limit_edge.size)
        return index[:, ANGLE_MIN:]

    def essential(self) -> tuple[AcNetwork, IntArray]:
        """The network without the angle limits that its ratings imply, and the numbers of the limits that it keeps.

        The current into the from end is at least 2 √|y_ff y_ft| v |sin(ψ / 2)|, where v is the lower of the two
        voltages and ψ = θf − θt − arg(−y_ft / y_ff).
        """
        least_v = np.minimum(self.lower[1::2][self.first], self.lower[1::2][self.second])
        own, mutual = self.admittance[:, 0], self.admittance[:, 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            current = self.limits[:, FLOW_FROM] / np.where(self.on_current, 1.0, least_v)
            reach = 2 * np.arcsin(current / (2 * least_v * np.sqrt(np.abs(own) * self.stiffness)))
        middle, limits = np.angle(-mutual * own.conj()), self.limits.copy()
        limits[middle - reach > limits[:, ANGLE_MIN], ANGLE_MIN] = -np.inf
        limits[middle + reach < limits[:, ANGLE_MAX], ANGLE_MAX] = np.inf
        fewer = copy.copy(self)
        fewer._set_limits(limits)
        return fewer, np.flatnonzero(np.isfinite(limits.take(4 * self.limit_edge + self.limit_kind)))

    def circuits_of(self, edge: IntArray) -> Circuits:
        """The means to change the number of circuits on some edges, in `evaluate` and `linearise`."""
        return Circuits(edge, _ends(self.first[edge], self.second[edge]), self._constants, self._polar)

    def part(self, edge: IntArray, flow_limits: FloatArray) -> AcNetwork:
        """The same nodes with some of the edges, which have these two limits on apparent power and no others."""
        return AcNetwork(
            first=self.first[edge],
            second=self.second[edge],
            admittance=self.admittance[edge],
            shunt=0 * self.shunt,
            limits=np.column_stack([flow_limits, np.full((edge.size, 2), np.inf)]),
            on_current=np.zeros(edge.size, bool),
            lower=self.lower,
            upper=self.upper,
        )

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        members = team(len(self._polar))
        work = self._at(x, members.size)
        members.share(kernels.evaluate, *self._edges, self._shunt, *self._tiles, *work, balance, margin, slope)
        for member in range(1, members.size):
            balance[: self.lower.size] += work[2][member, : self.lower.size]

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        members = team(len(self._polar))
        polar, _, sums = work = self._at(x, members.size)
        members.share(kernels.linearise, *self._edges, *self._tiles, *work, y, z, weight, blocks.edges)
        members.share(kernels.linearise_nodes, self._shunt, polar, sums, y, blocks.nodes, gradient)

    def _at(self, x: FloatArray, members: int) -> tuple[FloatArray, ...]:
        """The voltages x as the kernels read them, and the room in which so many threads work."""
        kernels.to_polar(x, self._polar)
        if members not in self._work:
            self._work[members] = self._polar, kernels.tile_rooms(members), np.empty((members, 10 * len(self._polar)))
        return self._work[members]

    def flows(self, x: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """The power into each edge at its two ends."""
        voltage = x[1 : self.lower.size : 2] * np.exp(1j * x[: self.lower.size : 2])
        at_from, at_to = voltage[self.first], voltage[self.second]
        y_ff, y_ft, y_tf, y_tt = self.admittance.T
        return at_from * np.conj(y_ff * at_from + y_ft * at_to), at_to * np.conj(y_tf * at_from + y_tt * at_to)


class Circuits:
    """Scales the admittances and flow limits of some edges, in the arrays that their network's kernels read."""

    def __init__(self, edge: IntArray, ends: np.ndarray, constants: FloatArray, polar: FloatArray) -> None:
        self._edge, self._ends, self._polar, self._scaled = edge, ends, polar, constants
        self._one = kernels.in_groups(constants[edge >> 2, :, edge & 3])

    def set(self, count: FloatArray) -> None:
        """Give each edge this many circuits."""
        kernels.scale(self._edge, count, self._one, self._scaled)

    def linearise(self, y: FloatArray, blocks: FloatArray) -> FloatArray:
        """The derivative of y · balance by each count, at the x of the network's own last `linearise`.

        Fills the blocks between each from node and its count, and then those of the to nodes.
        """
        gradient = np.empty(self._edge.size)
        kernels.by_circuits(self._ends, self._one, self._polar, y, blocks, gradient)
        return gradient


def _ends(first: IntArray, second: IntArray) -> np.ndarray:
    return kernels.in_groups((2 * np.column_stack([first, second])).astype(np.uint32))
