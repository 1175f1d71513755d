"""The kernels of the AC network. `network` has the equations.

Each vector holds one quantity of four edges, a group. Derivatives are by δ = θf − θt, vf and vt. A tile of groups has
room for every limit that its edges could have, so that no loop asks which ones they do have.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.simd import (
    Block,
    Vector,
    add_pairs,
    element,
    lane,
    load,
    load_pairs,
    store,
    store_block,
    transpose,
    vector,
)
from gridopf._solvers.ldl.threads import share_of

TILE_EDGES = 64  # Their limits then fit into the fastest cache.
# An edge's constants: its four conjugate admittances as pairs, 1 / L² for each end, its angle limits, and 1 if L is a
# current.
INVERSE_SQUARE, _ANGLE_LIMIT, _ON_CURRENT, CONSTANTS = 8, 10, 12, 13
_TILE_GROUPS, _TILE_LIMITS = TILE_EDGES // 4, 4 * TILE_EDGES
_SERIES_TERMS = 15  # Of the Taylor series of cosine and sine: exact to rounding for angles up to ±π.
_SERIES = np.array([1 / math.factorial(power) for power in range(2 * _SERIES_TERMS)]).reshape(-1, 2)[::-1].copy()

Slope: TypeAlias = tuple[Vector, Vector, Vector]
Hessian: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector, Vector]
"""δδ, δf, δt, ff, ft and tt."""


def in_groups(values: np.ndarray) -> np.ndarray:
    """A row for each edge as [group, column, edge]. Zeros fill the last group."""
    groups, whole = np.zeros((-(-len(values) // 4), values.shape[1], 4), values.dtype), len(values) // 4
    groups[:whole] = values[: 4 * whole].reshape(whole, 4, values.shape[1]).transpose(0, 2, 1)
    groups[whole:, :, : len(values) % 4] = values[4 * whole :].T
    return groups


def tiled(edge: IntArray, kind: IntArray, edges: int) -> tuple[IntArray, np.ndarray]:
    """Each tile's first limit, and each limit's place in its tile."""
    start = np.searchsorted(edge, np.arange(0, edges + TILE_EDGES, TILE_EDGES))
    return start, (((edge & TILE_EDGES - 4) + kind << 2) + (edge & 3)).astype(np.uint8)


def tile_rooms(members: int) -> FloatArray:
    """For a tile's margins, then its multipliers and weights, and then its slopes. An angle limit's never change."""
    rooms = np.zeros((members, 7, _TILE_LIMITS))
    rooms[:, 3:].reshape(members, _TILE_GROUPS, 4, 4, 4)[:, :, 2:, :, ::2] = [[[1.0, -1.0]], [[-1.0, 1.0]]]
    return rooms


@inlined
def _turns(angle: float) -> float:
    return float(np.rint(angle / math.tau))


@kernel
def to_polar(x: FloatArray, polar: FloatArray) -> None:
    """Each node's cosine, sine, voltage and angle. Unlike the library's functions, these series run on vectors."""
    last, same = 2 * len(polar) - 2, 0
    while same < len(polar) and polar[same, 3] == x[2 * same] and polar[same, 2] == x[2 * same + 1]:
        same += 1  # A point is mostly linearised right after it was evaluated.
    for first in range(2 * same, last + 1, 8):
        at = first, min(first + 2, last), min(first + 4, last), min(first + 6, last)
        angles = element(x, at[0]), element(x, at[1]), element(x, at[2]), element(x, at[3])
        turns = vector(_turns(angles[0]), _turns(angles[1]), _turns(angles[2]), _turns(angles[3]))
        angle, cos, sin = vector(*angles) - math.tau * turns, _all(0.0), _all(0.0)
        square = angle * angle
        for term in range(_SERIES_TERMS):
            cos, sin = _all(_SERIES[term, 0]) - square * cos, _all(_SERIES[term, 1]) - square * sin
        v = vector(element(x, at[0] + 1), element(x, at[1] + 1), element(x, at[2] + 1), element(x, at[3] + 1))
        by_node = transpose((cos, angle * sin, v, vector(*angles)))
        for k in range(4):
            store(polar, 2 * at[k], by_node[k])


@inlined
def _all(value: float) -> Vector:
    return vector(value, value, value, value)


@inlined
def _states(ends: np.ndarray, group: int, end: int) -> tuple[int, int, int, int]:
    """The first state of the nodes at one end of a group."""
    own = ends[np.uint64(group), end]
    return np.int64(own[0]), np.int64(own[1]), np.int64(own[2]), np.int64(own[3])  # type: ignore[return-value]


@inlined
def _polar_at(polar: FloatArray, at: tuple[int, int, int, int]) -> Block:
    return transpose((load(polar, 2 * at[0]), load(polar, 2 * at[1]), load(polar, 2 * at[2]), load(polar, 2 * at[3])))


@inlined
def _pairs_at(values: FloatArray, f: tuple[int, int, int, int], t: tuple[int, int, int, int]) -> Block:
    a, b = load_pairs(values, f[0], t[0]), load_pairs(values, f[1], t[1])
    return transpose((a, b, load_pairs(values, f[2], t[2]), load_pairs(values, f[3], t[3])))


@inlined
def _add_at(values: FloatArray, f: tuple[int, int, int, int], t: tuple[int, int, int, int], added: Block) -> None:
    by_edge = transpose(added)
    for k in range(4):
        add_pairs(values, f[k], t[k], by_edge[k])


@inlined
def _flows(constants: FloatArray, at: int, start: Block, end: Block) -> tuple[Block, tuple[Slope, ...], Block]:
    """(Pf, Qf, Pt, Qt), the slope of each, and (Re a, Im a, Re b, Im b)."""
    (cos_f, sin_f, vf, _), (cos_t, sin_t, vt, _) = start, end
    cos, sin = cos_f * cos_t + sin_f * sin_t, sin_f * cos_t - cos_f * sin_t
    ft_re, ft_im = load(constants, at + 8), load(constants, at + 12)
    tf_re, tf_im = load(constants, at + 16), load(constants, at + 20)
    a_re, a_im = ft_re * cos - ft_im * sin, ft_re * sin + ft_im * cos
    b_re, b_im = tf_re * cos + tf_im * sin, tf_im * cos - tf_re * sin
    own = (
        vf * load(constants, at),
        vf * load(constants, at + 4),
        vt * load(constants, at + 24),
        vt * load(constants, at + 28),
    )
    per_v = own[0] + vt * a_re, own[1] + vt * a_im, own[2] + vf * b_re, own[3] + vf * b_im
    vv = vf * vt
    slopes = (
        (-1.0 * vv * a_im, per_v[0] + own[0], vf * a_re),
        (vv * a_re, per_v[1] + own[1], vf * a_im),
        (vv * b_im, vt * b_re, per_v[2] + own[2]),
        (-1.0 * vv * b_re, vt * b_im, per_v[3] + own[3]),
    )
    return (vf * per_v[0], vf * per_v[1], vt * per_v[2], vt * per_v[3]), slopes, (a_re, a_im, b_re, b_im)


@inlined
def _sum(p: Vector, dp: Slope, q: Vector, dq: Slope) -> Slope:
    return p * dp[0] + q * dq[0], p * dp[1] + q * dq[1], p * dp[2] + q * dq[2]


@inlined
def _limit_slopes(
    constants: FloatArray, at: int, flows: Block, slopes: tuple[Slope, ...], vf: Vector, vt: Vector
) -> tuple[Slope, Slope]:
    """Of the margins of the two ends' flow limits."""
    at_from, at_to = (
        -1.0 * load(constants, at + 4 * INVERSE_SQUARE),
        -1.0 * load(constants, at + 4 * INVERSE_SQUARE + 4),
    )
    f = _sum(at_from * flows[0], slopes[0], at_from * flows[1], slopes[1])
    t = _sum(at_to * flows[2], slopes[2], at_to * flows[3], slopes[3])
    on_current = load(constants, at + 4 * _ON_CURRENT)
    return (f[0], f[1] + on_current * vf, f[2]), (t[0], t[1], t[2] + on_current * vt)


@inlined
def _margin(p: Vector, q: Vector, v: Vector, inverse_square: Vector, on_current: Vector) -> Vector:
    return 0.5 * (_all(1.0) + on_current * (v * v - _all(1.0)) - inverse_square * (p * p + q * q))


@inlined
def _by_states(slope: Slope) -> Block:
    return slope[0], slope[1], -1.0 * slope[0], slope[2]


@kernel
def evaluate(
    ends: np.ndarray,
    constants: FloatArray,
    shunt: FloatArray,
    tile_start: IntArray,
    place: np.ndarray,
    polar: FloatArray,
    rooms: FloatArray,
    sums: FloatArray,
    total: FloatArray,
    margin: FloatArray,
    slope: FloatArray,
    member: int,
    members: int,
) -> None:
    """`Network.evaluate`. All members but the first leave their edges' part of the balance at the start of `sums`."""
    room, balance = rooms[member], sums[member] if member else total
    for node in range(len(polar)):
        square = 0.0 if member else polar[node, 2] * polar[node, 2]
        balance[2 * node], balance[2 * node + 1] = shunt[2 * node] * square, shunt[2 * node + 1] * square
    for tile in range(*share_of(tile_start.size - 1, member, members)):
        for within in range(min(_TILE_GROUPS, len(ends) - tile * _TILE_GROUPS)):
            group = tile * _TILE_GROUPS + within
            f, t, at = _states(ends, group, 0), _states(ends, group, 1), 4 * CONSTANTS * group
            start, end = _polar_at(polar, f), _polar_at(polar, t)
            flows, slopes, _ = _flows(constants, at, start, end)
            _add_at(balance, f, t, flows)
            on_current, angle = load(constants, at + 4 * _ON_CURRENT), start[3] - end[3]
            margins = (
                _margin(flows[0], flows[1], start[2], load(constants, at + 4 * INVERSE_SQUARE), on_current),
                _margin(flows[2], flows[3], end[2], load(constants, at + 4 * INVERSE_SQUARE + 4), on_current),
                angle - load(constants, at + 4 * _ANGLE_LIMIT),
                load(constants, at + 4 * _ANGLE_LIMIT + 4) - angle,
            )
            store_block(room, within, margins)
            at_from, at_to = _limit_slopes(constants, at, flows, slopes, start[2], end[2])
            store_block(room, 3 * _TILE_GROUPS + 4 * within, transpose(_by_states(at_from)))
            store_block(room, 3 * _TILE_GROUPS + 4 * within + 1, transpose(_by_states(at_to)))
        for k in range(tile_start[tile], tile_start[tile + 1]):
            own = np.int64(place[np.uint64(k)])
            margin[np.uint64(k)] = element(room, own)
            store(slope, 4 * k, load(room, 3 * _TILE_LIMITS + 4 * own))


@inlined
def _plus_square(hessian: Hessian, weight: Vector, slope: Slope) -> Hessian:
    d, f, t = weight * slope[0], weight * slope[1], weight * slope[2]
    dd, df, dt, ff, ft, tt = hessian
    return (
        dd + d * slope[0],
        df + d * slope[1],
        dt + d * slope[2],
        ff + f * slope[1],
        ft + f * slope[2],
        tt + t * slope[2],
    )


@kernel
def linearise(
    ends: np.ndarray,
    constants: FloatArray,
    tile_start: IntArray,
    place: np.ndarray,
    polar: FloatArray,
    rooms: FloatArray,
    sums: FloatArray,
    y: FloatArray,
    z: FloatArray,
    weight: FloatArray,
    edge_blocks: FloatArray,
    member: int,
    members: int,
) -> None:
    """Fill the edges' blocks. A member's `sums` get its part of each node's first two columns, then of the gradient."""
    zero, multipliers, weights, columns = _all(0.0), rooms[member, 1], rooms[member, 2], sums[member]
    gradient = columns[8 * len(polar) :]
    columns[:] = 0.0
    for tile in range(*share_of(tile_start.size - 1, member, members)):
        for at in range(0, 2 * _TILE_LIMITS, 4):
            store(multipliers, at, zero)
        for k in range(tile_start[tile], tile_start[tile + 1]):
            multipliers[place[np.uint64(k)]], weights[place[np.uint64(k)]] = z[np.uint64(k)], weight[np.uint64(k)]
        for within in range(min(_TILE_GROUPS, len(ends) - tile * _TILE_GROUPS)):
            group = tile * _TILE_GROUPS + within
            f, t = _states(ends, group, 0), _states(ends, group, 1)
            hessian, slopes, total = _lagrangian(
                constants, 4 * CONSTANTS * group, polar, y, f, t, multipliers, weights, 16 * within
            )
            _add_at(gradient, f, t, _by_states(total))
            _to_blocks(hessian, slopes, f, t, group, columns, edge_blocks)


@kernel
def linearise_nodes(
    shunt: FloatArray,
    polar: FloatArray,
    sums: FloatArray,
    y: FloatArray,
    node_blocks: FloatArray,
    gradient: FloatArray,
    member: int,
    members: int,
) -> None:
    """Fill the nodes' blocks and the gradient, from the shunts and the `sums` of `linearise`."""
    for node in range(*share_of(len(polar), member, members)):
        p, q, v = element(shunt, 2 * node), element(shunt, 2 * node + 1), element(polar, 4 * node + 2)
        curvature = 2 * (p * element(y, 2 * node) + q * element(y, 2 * node + 1))
        a, b, by_angle, by_v = _all(0.0), vector(0.0, curvature, 2 * p * v, 2 * q * v), 0.0, curvature * v
        for part in range(members):
            at = part * sums.shape[1]
            a, b = a + load(sums, at + 8 * node), b + load(sums, at + 8 * node + 4)
            at += 8 * len(polar) + 2 * node
            by_angle, by_v = by_angle + element(sums, at), by_v + element(sums, at + 1)
        gradient[np.uint64(2 * node)], gradient[np.uint64(2 * node + 1)] = by_angle, by_v
        beside = vector(lane(a, 2), lane(b, 2), 0.0, 0.0), vector(lane(a, 3), lane(b, 3), 0.0, 0.0)
        store_block(node_blocks, node, (a, b, beside[0], beside[1]))


@inlined
def _lagrangian(
    constants: FloatArray,
    at: int,
    polar: FloatArray,
    y: FloatArray,
    f: tuple[int, int, int, int],
    t: tuple[int, int, int, int],
    multipliers: FloatArray,
    weights: FloatArray,
    limits: int,
) -> tuple[Hessian, tuple[Slope, ...], Slope]:
    """The Hessian of a group's Lagrangian, the slopes of its flows, and its gradient.

    That is Σ y · flow + Σ z |S|² / (2 L²) + terms in θ and v². By the chain rule its Hessian is that of Σ κ · flow,
    with κ = y + z · flow / L² held constant, plus z (∇P ∇Pᵀ + ∇Q ∇Qᵀ) / L² for each end.
    """
    start, end, price = _polar_at(polar, f), _polar_at(polar, t), _pairs_at(y, f, t)
    vf, vt = start[2], end[2]
    flows, slopes, (a_re, a_im, b_re, b_im) = _flows(constants, at, start, end)
    z_from, z_to, on_current = (
        load(multipliers, limits),
        load(multipliers, limits + 4),
        load(constants, at + 4 * _ON_CURRENT),
    )
    scale_from = z_from * load(constants, at + 4 * INVERSE_SQUARE)
    scale_to = z_to * load(constants, at + 4 * INVERSE_SQUARE + 4)
    k0, k1 = price[0] + scale_from * flows[0], price[1] + scale_from * flows[1]
    k2, k3 = price[2] + scale_to * flows[2], price[3] + scale_to * flows[3]
    value, turning = k0 * a_re + k1 * a_im + k2 * b_re + k3 * b_im, k1 * a_re - k0 * a_im + k2 * b_im - k3 * b_re
    from_from = 2.0 * (k0 * load(constants, at) + k1 * load(constants, at + 4)) - z_from * on_current
    to_to = 2.0 * (k2 * load(constants, at + 24) + k3 * load(constants, at + 28)) - z_to * on_current
    by_angle = vf * vt * turning + load(multipliers, limits + 12) - load(multipliers, limits + 8)
    gradient = by_angle, vf * from_from + vt * value, vt * to_to + vf * value
    angle_angle = load(weights, limits + 8) + load(weights, limits + 12) - vf * vt * value
    hessian = angle_angle, vt * turning, vf * turning, from_from, value, to_to
    at_from, at_to = _limit_slopes(constants, at, flows, slopes, vf, vt)
    hessian = _plus_square(_plus_square(hessian, scale_from, slopes[0]), scale_from, slopes[1])
    hessian = _plus_square(_plus_square(hessian, scale_to, slopes[2]), scale_to, slopes[3])
    hessian = _plus_square(_plus_square(hessian, load(weights, limits), at_from), load(weights, limits + 4), at_to)
    return hessian, slopes, gradient


@inlined
def _to_blocks(
    hessian: Hessian,
    slopes: tuple[Slope, ...],
    f: tuple[int, int, int, int],
    t: tuple[int, int, int, int],
    group: int,
    node_columns: FloatArray,
    edge_blocks: FloatArray,
) -> None:
    (dd, df, dt, ff, ft, tt), (pf, qf, pt, qt) = hessian, slopes
    from_angle, from_v = transpose((dd, df, pf[0], qf[0])), transpose((df, ff, pf[1], qf[1]))
    to_angle, to_v = transpose((-1.0 * dd, dt, pt[0], qt[0])), transpose((-1.0 * dt, tt, pt[2], qt[2]))
    across, beside = transpose((dt, ft, pf[2], qf[2])), transpose((pt[0], pt[1], qt[0], qt[1]))
    for k in range(4):
        store(node_columns, 4 * f[k], load(node_columns, 4 * f[k]) + from_angle[k])
        store(node_columns, 4 * f[k] + 4, load(node_columns, 4 * f[k] + 4) + from_v[k])
        store(node_columns, 4 * t[k], load(node_columns, 4 * t[k]) - to_angle[k])
        store(node_columns, 4 * t[k] + 4, load(node_columns, 4 * t[k] + 4) + to_v[k])
        if 4 * group + k < len(edge_blocks):
            p, q = (
                vector(lane(beside[k], 0), lane(beside[k], 1), 0.0, 0.0),
                vector(lane(beside[k], 2), lane(beside[k], 3), 0.0, 0.0),
            )
            store_block(edge_blocks, 4 * group + k, (-1.0 * from_angle[k], across[k], p, q))


@kernel
def scale(edge: IntArray, count: FloatArray, one: FloatArray, constants: FloatArray) -> None:
    """Give some edges the constants of `count` circuits, from those of `one`."""
    for k in range(edge.size):
        for column in range(INVERSE_SQUARE + 2):
            factor = count[k] if column < INVERSE_SQUARE else 1 / (count[k] * count[k])
            constants[edge[k] >> 2, column, edge[k] & 3] = factor * one[k >> 2, column, k & 3]


@kernel
def by_circuits(
    ends: np.ndarray, constants: FloatArray, polar: FloatArray, y: FloatArray, blocks: FloatArray, gradient: FloatArray
) -> None:
    """`Circuits.linearise`."""
    for group in range(len(ends)):
        f, t = _states(ends, group, 0), _states(ends, group, 1)
        flows, slopes, _ = _flows(constants, 4 * CONSTANTS * group, _polar_at(polar, f), _polar_at(polar, t))
        price = _pairs_at(y, f, t)
        value = price[0] * flows[0] + price[1] * flows[1] + price[2] * flows[2] + price[3] * flows[3]
        a, b = _sum(price[0], slopes[0], price[1], slopes[1]), _sum(price[2], slopes[2], price[3], slopes[3])
        at_from = transpose((a[0] + b[0], a[1] + b[1], flows[0], flows[1]))
        at_to = transpose((-1.0 * (a[0] + b[0]), a[2] + b[2], flows[2], flows[3]))
        for k in range(4):
            edge = 4 * group + k
            if edge < gradient.size:
                gradient[edge] = lane(value, k)
                store(blocks, 16 * edge, at_from[k])
                store(blocks, 16 * (edge + gradient.size), at_to[k])
