"""The AC network in polar form: x holds each node's angle and voltage, and the rows are its P and Q balance.

An edge's variables are (θf, vf, θt, vt). With a = conj(y_ft) e^{j(θf − θt)} and b = conj(y_tf) e^{j(θt − θf)}, the
power that enters it is

    Sf = conj(y_ff) vf² + vf vt a          St = conj(y_tt) vt² + vf vt b

An end with the flow limit L has the margin (1 − |S|²/L²) / 2, or (v² − |S|²/L²) / 2 if the limit is on its current.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.pattern import pattern_of
from gridopf._solvers.ldl.simd import (
    Block,
    Vector,
    add_block,
    add_pairs,
    apply,
    dot,
    lane,
    plus_outer,
    store,
    store_block,
    vector,
)
from gridopf._solvers.problem import Blocks

FLOW_FROM, FLOW_TO, ANGLE_MIN, ANGLE_MAX = range(4)
"""The kinds of limit that an edge can have."""

_SERIES_TERMS = 15  # Of the Taylor series of cosine and sine: exact to rounding for angles up to ±π.
_SERIES = np.array([1 / math.factorial(power) for power in range(2 * _SERIES_TERMS)]).reshape(-1, 2)[::-1].copy()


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
        ends = np.stack([2 * first, 2 * second], axis=1).astype(np.uint32)
        conjugate, phase = np.ascontiguousarray(admittance.conj()).view(float), np.empty(2 * shunt.size)
        self._graph = ends, conjugate, np.ascontiguousarray(shunt).view(float), phase
        self._set_limits(limits)

    def _set_limits(self, limits: FloatArray) -> None:
        self.limits, present = limits, np.flatnonzero(np.isfinite(limits))
        self.limit_edge, self.limit_kind = present >> 2, present & 3
        index = np.full(limits.shape, -1, np.int32)
        index.reshape(-1)[present] = np.arange(present.size)
        self.angle_limits = index[:, ANGLE_MIN:].astype(np.int64)
        terms = np.column_stack([1 / limits[:, :2] ** 2, limits[:, 2:], self.on_current])
        self._data = *self._graph, index, terms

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
        ends, conjugate, _, phase, _, terms = self._data
        return Circuits(edge, ends, conjugate, phase, terms)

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
        _evaluate(*self._data, x, balance, margin, slope)

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        _linearise(*self._data, x, y, z, weight, blocks.nodes, blocks.edges, gradient)

    def flows(self, x: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """The power into each edge at its two ends."""
        voltage = x[1 : self.lower.size : 2] * np.exp(1j * x[: self.lower.size : 2])
        at_from, at_to = voltage[self.first], voltage[self.second]
        y_ff, y_ft, y_tf, y_tt = self.admittance.T
        return at_from * np.conj(y_ff * at_from + y_ft * at_to), at_to * np.conj(y_tf * at_from + y_tt * at_to)


class Circuits:
    """Scales the admittances and flow limits of some edges, in the arrays that their network's kernels read."""

    def __init__(
        self, edge: IntArray, ends: np.ndarray, conjugate: FloatArray, phase: FloatArray, terms: FloatArray
    ) -> None:
        self._edge, self._phase, self._scaled = edge, phase, (conjugate, terms)
        self._ends, self._conjugate, self._terms = ends[edge], conjugate[edge], terms[edge, :2]

    def set(self, count: FloatArray) -> None:
        """Give each edge this many circuits."""
        _scale(self._edge, count, self._conjugate, np.ascontiguousarray(self._terms), *self._scaled)

    def linearise(self, x: FloatArray, y: FloatArray, blocks: FloatArray) -> FloatArray:
        """The derivative of y · balance by each count, after the network's own `linearise` at x.

        Fills the blocks between each from node and its count, and then those of the to nodes.
        """
        gradient = np.empty(self._edge.size)
        _by_circuits(self._ends, self._conjugate, self._phase, x, y, blocks, gradient)
        return gradient


@inlined
def _turn(x: FloatArray, phase: FloatArray) -> None:
    """Each node's cosine and sine, by their series. Unlike the library's functions, these loops run on vectors."""
    for node in range(phase.size // 2):
        angle = x[2 * node] - math.tau * np.rint(x[2 * node] / math.tau)
        cos = sin = 0.0
        for term in range(_SERIES_TERMS):
            cos, sin = _SERIES[term, 0] - angle * angle * cos, _SERIES[term, 1] - angle * angle * sin
        phase[2 * node], phase[2 * node + 1] = cos, angle * sin


@inlined
def _pair(values: FloatArray, at: int) -> tuple[float, float]:
    return values[np.uint64(at)], values[np.uint64(at) + np.uint64(1)]


@inlined
def _edge_flows(
    conjugate: FloatArray, phase: FloatArray, edge: int, f: int, t: int, vf: float, vt: float
) -> tuple[Vector, Block, Vector]:
    """(Pf, Qf, Pt, Qt), the gradient of each, and (Re a, Im a, Re b, Im b). `f` and `t` are the nodes' first states."""
    (cos_f, sin_f), (cos_t, sin_t) = _pair(phase, f), _pair(phase, t)
    cos, sin = cos_f * cos_t + sin_f * sin_t, sin_f * cos_t - cos_f * sin_t
    y = conjugate[edge]
    a_re, a_im = y[2] * cos - y[3] * sin, y[2] * sin + y[3] * cos
    b_re, b_im = y[4] * cos + y[5] * sin, y[5] * cos - y[4] * sin
    vv = vf * vt
    mutual = vector(a_re, a_im, b_re, b_im)
    flows = vector(y[0] * vf * vf, y[1] * vf * vf, y[6] * vt * vt, y[7] * vt * vt) + vv * mutual
    gradients = (
        vector(-vv * a_im, 2 * y[0] * vf + vt * a_re, vv * a_im, vf * a_re),
        vector(vv * a_re, 2 * y[1] * vf + vt * a_im, -vv * a_re, vf * a_im),
        vector(vv * b_im, vt * b_re, -vv * b_im, 2 * y[6] * vt + vf * b_re),
        vector(-vv * b_re, vt * b_im, vv * b_re, 2 * y[7] * vt + vf * b_im),
    )
    return flows, gradients, mutual


@inlined
def _flow_limit(
    p: float, q: float, dp: Vector, dq: Vector, v: float, dv: Vector, inverse_square: float, on_current: float
) -> tuple[float, Vector]:
    """The margin of one end's limit, and its slope."""
    margin = 0.5 * (1 + on_current * (v * v - 1) - inverse_square * (p * p + q * q))
    return margin, on_current * v * dv - inverse_square * (p * dp + q * dq)


@inlined
def _flow_limits(
    flows: Vector, gradients: Block, vf: float, vt: float, terms: FloatArray
) -> tuple[tuple[float, Vector], tuple[float, Vector]]:
    dvf, dvt = vector(0.0, 1.0, 0.0, 0.0), vector(0.0, 0.0, 0.0, 1.0)
    return (
        _flow_limit(lane(flows, 0), lane(flows, 1), gradients[0], gradients[1], vf, dvf, terms[FLOW_FROM], terms[4]),
        _flow_limit(lane(flows, 2), lane(flows, 3), gradients[2], gradients[3], vt, dvt, terms[FLOW_TO], terms[4]),
    )


@inlined
def _put_limit(k: int, value: tuple[float, Vector], margin: FloatArray, slope: FloatArray) -> None:
    if k >= 0:
        margin[np.uint64(k)] = value[0]
        store(slope, 4 * k, value[1])


@kernel
def _evaluate(
    ends: np.ndarray,
    conjugate: FloatArray,
    shunt: FloatArray,
    phase: FloatArray,
    limit_index: np.ndarray,
    limit_terms: FloatArray,
    x: FloatArray,
    balance: FloatArray,
    margin: FloatArray,
    slope: FloatArray,
) -> None:
    _turn(x, phase)
    for node in range(shunt.size // 2):
        square = x[2 * node + 1] * x[2 * node + 1]
        balance[2 * node], balance[2 * node + 1] = shunt[2 * node] * square, shunt[2 * node + 1] * square
    for edge in range(len(ends)):
        f, t, index, terms = ends[edge, 0], ends[edge, 1], limit_index[edge], limit_terms[edge]
        (angle_f, vf), (angle_t, vt) = _pair(x, f), _pair(x, t)
        flows, gradients, _ = _edge_flows(conjugate, phase, edge, f, t, vf, vt)
        add_pairs(balance, f, t, flows)
        at_from, at_to = _flow_limits(flows, gradients, vf, vt, terms)
        _put_limit(index[FLOW_FROM], at_from, margin, slope)
        _put_limit(index[FLOW_TO], at_to, margin, slope)
        angle = angle_f - angle_t
        _put_limit(index[ANGLE_MIN], (angle - terms[ANGLE_MIN], vector(1.0, 0.0, -1.0, 0.0)), margin, slope)
        _put_limit(index[ANGLE_MAX], (terms[ANGLE_MAX] - angle, vector(-1.0, 0.0, 1.0, 0.0)), margin, slope)


@inlined
def _of_limits(values: FloatArray, index: np.ndarray) -> tuple[float, float, float, float]:
    """An edge's four values, with 0 for a limit that it lacks."""
    return (
        values[np.uint64(index[0])] if index[0] >= 0 else 0.0,
        values[np.uint64(index[1])] if index[1] >= 0 else 0.0,
        values[np.uint64(index[2])] if index[2] >= 0 else 0.0,
        values[np.uint64(index[3])] if index[3] >= 0 else 0.0,
    )


@inlined
def _bordered(
    hessian: Block, column: int, row: int, below: tuple[Vector, Vector], beside: tuple[Vector, Vector]
) -> Block:
    """A 2×2 part of an edge's Hessian, with the P and Q gradients of its rows' node below and its columns' beside."""
    h0, h1 = hessian[column], hessian[column + 1]
    return (
        vector(lane(h0, row), lane(h0, row + 1), lane(below[0], column), lane(below[1], column)),
        vector(lane(h1, row), lane(h1, row + 1), lane(below[0], column + 1), lane(below[1], column + 1)),
        vector(lane(beside[0], row), lane(beside[0], row + 1), 0.0, 0.0),
        vector(lane(beside[1], row), lane(beside[1], row + 1), 0.0, 0.0),
    )


@kernel
def _linearise(
    ends: np.ndarray,
    conjugate: FloatArray,
    shunt: FloatArray,
    phase: FloatArray,
    limit_index: np.ndarray,
    limit_terms: FloatArray,
    x: FloatArray,
    y: FloatArray,
    z: FloatArray,
    weight: FloatArray,
    node_blocks: FloatArray,
    edge_blocks: FloatArray,
    gradient: FloatArray,
) -> None:
    """The Lagrangian of an edge is Σ y · flow + Σ z |S|² / (2 L²) + terms in θ and v².

    By the chain rule its Hessian is that of Σ κ · flow, with κ = y + z · flow / L² held constant, plus
    z (∇P ∇Pᵀ + ∇Q ∇Qᵀ) / L² for each end.
    """
    _turn(x, phase)
    zero = vector(0.0, 0.0, 0.0, 0.0)
    for node in range(shunt.size // 2):
        (p, q), (price_p, price_q), v = _pair(shunt, 2 * node), _pair(y, 2 * node), x[2 * node + 1]
        curvature = 2 * (p * price_p + q * price_q)
        gradient[2 * node], gradient[2 * node + 1] = 0.0, curvature * v
        dp, dq = vector(0.0, 2 * p * v, 0.0, 0.0), vector(0.0, 2 * q * v, 0.0, 0.0)
        store_block(node_blocks, node, (zero, vector(0.0, curvature, 2 * p * v, 2 * q * v), dp, dq))

    for edge in range(len(ends)):
        f, t, terms, own = ends[edge, 0], ends[edge, 1], limit_terms[edge], conjugate[edge]
        vf, vt = _pair(x, f)[1], _pair(x, t)[1]
        flows, gradients, mutual = _edge_flows(conjugate, phase, edge, f, t, vf, vt)
        (_, slope_from), (_, slope_to) = _flow_limits(flows, gradients, vf, vt, terms)
        z_from, z_to, z_min, z_max = _of_limits(z, limit_index[edge])
        weight_from, weight_to, weight_min, weight_max = _of_limits(weight, limit_index[edge])

        prices = vector(*_pair(y, f), *_pair(y, t))
        limit_terms_gradient = z_from * slope_from + z_to * slope_to + (z_min - z_max) * vector(1.0, 0.0, -1.0, 0.0)
        add_pairs(gradient, f, t, apply(gradients, prices) - limit_terms_gradient)

        scale_from, scale_to = z_from * terms[FLOW_FROM], z_to * terms[FLOW_TO]
        kappa = prices + vector(scale_from, scale_from, scale_to, scale_to) * flows
        k0, k1, k2, k3 = lane(kappa, 0), lane(kappa, 1), lane(kappa, 2), lane(kappa, 3)
        a_re, a_im, b_re, b_im = lane(mutual, 0), lane(mutual, 1), lane(mutual, 2), lane(mutual, 3)
        value = k0 * a_re + k1 * a_im + k2 * b_re + k3 * b_im
        turning = k1 * a_re - k0 * a_im + k2 * b_im - k3 * b_re
        angle_angle = weight_min + weight_max - vf * vt * value
        from_from = 2 * (k0 * own[0] + k1 * own[1]) - z_from * terms[4]
        to_to = 2 * (k2 * own[6] + k3 * own[7]) - z_to * terms[4]
        by_angle = vector(angle_angle, vt * turning, -angle_angle, vf * turning)
        hessian = (
            by_angle,
            vector(vt * turning, from_from, -vt * turning, value),
            zero - by_angle,
            vector(vf * turning, value, -vf * turning, to_to),
        )
        dp_from, dq_from, dp_to, dq_to = gradients
        hessian = plus_outer(plus_outer(hessian, scale_from * dp_from, dp_from), scale_from * dq_from, dq_from)
        hessian = plus_outer(plus_outer(hessian, scale_to * dp_to, dp_to), scale_to * dq_to, dq_to)
        hessian = plus_outer(plus_outer(hessian, weight_from * slope_from, slope_from), weight_to * slope_to, slope_to)

        at_from, at_to = (dp_from, dq_from), (dp_to, dq_to)
        add_block(node_blocks, f >> 1, _bordered(hessian, 0, 0, at_from, at_from))
        add_block(node_blocks, t >> 1, _bordered(hessian, 2, 2, at_to, at_to))
        store_block(edge_blocks, edge, _bordered(hessian, 2, 0, at_from, at_to))


@kernel
def _scale(
    edge: IntArray, count: FloatArray, one: FloatArray, one_terms: FloatArray, conjugate: FloatArray, terms: FloatArray
) -> None:
    for k in range(edge.size):
        for column in range(8):
            conjugate[edge[k], column] = count[k] * one[k, column]
        for end in range(2):
            terms[edge[k], end] = one_terms[k, end] / (count[k] * count[k])


@kernel
def _by_circuits(
    ends: np.ndarray,
    conjugate: FloatArray,
    phase: FloatArray,
    x: FloatArray,
    y: FloatArray,
    blocks: FloatArray,
    gradient: FloatArray,
) -> None:
    for edge in range(len(ends)):
        f, t = ends[edge, 0], ends[edge, 1]
        flows, gradients, _ = _edge_flows(conjugate, phase, edge, f, t, _pair(x, f)[1], _pair(x, t)[1])
        prices = vector(*_pair(y, f), *_pair(y, t))
        gradient[edge], slope = dot(prices, flows), apply(gradients, prices)
        for end in range(2):
            at, own = 16 * (edge + end * len(ends)), 2 * end
            store(blocks, at, vector(lane(slope, own), lane(slope, own + 1), lane(flows, own), lane(flows, own + 1)))
