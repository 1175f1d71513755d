"""Newton's method and its adjoint for four power flows at once, each in a lane of the vectors.

A node's unknowns are its angle and the logarithm of its voltage. Voltages are kept as complex numbers and turned by
each step, so that no sine is needed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gridopf._solvers.flow.block_lu import (
    LANES,
    LuPattern,
    factor_columns,
    load_two,
    reciprocal,
    splat,
    store_two,
    substitute,
    substitute_transposed,
)
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.simd import Vector, add_block, lane, load, load_block, store, store_block, vector

HOLD = 1e30  # A diagonal entry so large that its unknown cannot move, and its balance has no effect.
_ITERATIONS = 40  # Far fewer are needed where a solution is near; after these, the power flow has failed.
_LONGEST_STEP = 0.3  # Of a voltage. A longer step is shortened, or it could jump to a collapsed solution.
_SLOW = 0.25  # A step that leaves more than this share of the error calls for a new factor, which costs about three.
_ROUNDING = 100.0  # Times the tolerance. Stiff branches can keep Newton's method from getting any closer.
_DIVERGED = 1e8  # No iteration returns from such an error.

Pair = tuple[Vector, Vector]


class Edges(NamedTuple):
    """The branches of the intact network."""

    admittance: FloatArray
    """Shape (periods, edges, 8): the real and imaginary parts of y_ff, y_ft, y_tf and y_tt."""
    per_rating: FloatArray
    """Shape (edges, 2): what turns the flow at each end into its loading."""
    on_current: BoolArray
    island: IntArray
    """By node."""


class Injections(NamedTuple):
    """What the nodes do, in arrays of shape (variants, nodes). A node takes shunt · v² + current · v − fed."""

    voltage: ComplexArray
    """Where the iteration starts, and where what is held stays."""
    fed: ComplexArray
    current: ComplexArray
    shunt: ComplexArray
    share: FloatArray
    """Of the active power that the node's island lacks."""
    holds_angle: BoolArray
    holds_voltage: BoolArray


class Cases(NamedTuple):
    """The power flows to solve. Those of one period should follow each other, or lanes stay empty."""

    period: IntArray
    variant: IntArray
    """A row of `Injections`."""
    edge: IntArray
    """Shape (cases, any): the edges that differ from the intact network's, filled up with −1."""
    admittance: FloatArray
    """Shape (cases, any, 8): what they have in its place."""


class Room(NamedTuple):
    """One thread's working arrays, by place in the order of elimination. The last axis of most is the lane."""

    blocks: FloatArray
    start: FloatArray
    voltage: FloatArray
    """Shape (nodes, 4, lanes): the real part, the imaginary part, the magnitude, and the node's share."""
    taken: FloatArray
    """Shape (nodes, 8, lanes): shunt, current, fed, and the diagonal entries that hold the angle and the voltage."""
    lacking: FloatArray
    step: FloatArray
    island: IntArray
    island_sum: FloatArray
    slot: IntArray
    """By edge: its place in `changed`, or −1 if it is intact in every lane."""
    changed: FloatArray
    stale: BoolArray
    entry_of: IntArray
    case: IntArray
    variant: IntArray
    error: FloatArray


@inlined
def _admittance(intact: FloatArray, slot: IntArray, changed: FloatArray, edge: int) -> tuple[Pair, Pair, Pair, Pair]:
    at = 4 * slot[np.uint64(edge)]
    if at >= 0:
        return load_two(changed, at), load_two(changed, at + 1), load_two(changed, at + 2), load_two(changed, at + 3)
    y = intact[np.uint64(edge)]
    return (
        (splat(y[0]), splat(y[1])),
        (splat(y[2]), splat(y[3])),
        (splat(y[4]), splat(y[5])),
        (splat(y[6]), splat(y[7])),
    )


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _times_conjugate(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inlined
def _currents(y: tuple[Pair, Pair, Pair, Pair], at_from: Pair, at_to: Pair) -> tuple[Pair, Pair]:
    a, b, c, d = _times(y[0], at_from), _times(y[1], at_to), _times(y[2], at_from), _times(y[3], at_to)
    return (a[0] + b[0], a[1] + b[1]), (c[0] + d[0], c[1] + d[1])


@inlined
def _mark(pattern: LuPattern, stale: BoolArray, edge: int) -> None:
    for end in range(2):
        node = pattern.ends[edge, end]
        while node >= 0 and not stale[node]:
            stale[node] = True
            node = pattern.parent[node]


@kernel
def _begin(pattern: LuPattern, edges: Edges, nodes: Injections, cases: Cases, room: Room, first: int, stop: int) -> int:
    """Fill the lanes with the next cases of one period, and return how many. Spare lanes repeat the last."""
    period, count, slots = cases.period[first], 1, 0
    while count < LANES and first + count < stop and cases.period[first + count] == period:
        count += 1
    for k in range(LANES):
        case = first + min(k, count - 1)
        room.case[k], variant = case, cases.variant[case]
        if variant != room.variant[k]:
            room.variant[k] = variant
            for node in range(pattern.position.size):
                at, voltage = pattern.position[node], nodes.voltage[variant, node]
                start, taken = room.start[at], room.taken[at]
                start[0, k], start[1, k] = voltage.real, voltage.imag
                start[2, k], start[3, k] = math.sqrt(voltage.real**2 + voltage.imag**2), nodes.share[variant, node]
                taken[0, k], taken[1, k] = nodes.shunt[variant, node].real, nodes.shunt[variant, node].imag
                taken[2, k], taken[3, k] = nodes.current[variant, node].real, nodes.current[variant, node].imag
                taken[4, k], taken[5, k] = nodes.fed[variant, node].real, nodes.fed[variant, node].imag
                taken[6, k] = HOLD * nodes.holds_angle[variant, node]
                taken[7, k] = HOLD * nodes.holds_voltage[variant, node]
                room.stale[at] = True
        for member in range(cases.edge.shape[1]):
            edge = cases.edge[case, member]
            if edge < 0:
                continue
            if room.slot[edge] < 0:
                room.slot[edge] = slots
                for part in range(8):
                    store(room.changed, 32 * slots + 4 * part, splat(edges.admittance[period, edge, part]))
                slots += 1
            for part in range(8):
                room.changed[room.slot[edge], part, k] = cases.admittance[case, member, part]
            _mark(pattern, room.stale, edge)
    for at in range(room.stale.size):
        store_block(room.voltage, at, load_block(room.start, at))
    return count


@kernel
def _end(pattern: LuPattern, cases: Cases, room: Room) -> None:
    """Put the lanes' edges back."""
    for k in range(LANES):
        for member in range(cases.edge.shape[1]):
            edge = cases.edge[room.case[k], member]
            if edge >= 0:
                room.slot[edge] = -1
                _mark(pattern, room.stale, edge)


@kernel
def _factor(pattern: LuPattern, intact: FloatArray, room: Room, afterwards_stale: bool) -> None:
    """Factor the Jacobian at the present voltages, as far as it is stale."""
    blocks, stale, zero, count = room.blocks, room.stale, splat(0.0), room.stale.size
    for j in range(count):
        if stale[j]:
            v, (g, b, p, q) = load(room.voltage, 16 * j + 8), load_block(room.taken, 2 * j)
            on_angle, on_voltage = load_two(room.taken, 4 * j + 3)
            store_block(blocks, j, (on_angle, (2.0 * g * v + p) * v, zero, (2.0 * b * v + q) * v + on_voltage))
            for entry in range(count + pattern.column_start[j], count + pattern.column_start[j + 1]):
                store_block(blocks, entry, (zero, zero, zero, zero))
                store_block(blocks, entry + pattern.entry_row.size, (zero, zero, zero, zero))
    for edge in range(len(pattern.ends)):
        f, t = pattern.ends[edge, 0], pattern.ends[edge, 1]
        if not (stale[f] or stale[t]):
            continue
        y = _admittance(intact, room.slot, room.changed, edge)
        for end, here, there, own, mutual in ((0, f, t, y[0], y[1]), (1, t, f, y[3], y[2])):
            e, h, v, _ = load_block(room.voltage, here)
            p, q = _times_conjugate((e, h), _times(mutual, load_two(room.voltage, 2 * there)))
            if stale[here]:
                add_block(blocks, here, (zero - q, p + 2.0 * v * v * own[0], p, q - 2.0 * v * v * own[1]))
            if stale[min(f, t)]:
                add_block(blocks, pattern.edge_blocks[edge, end], (q, p, zero - p, q))
    factor_columns(pattern, blocks, stale, room.entry_of)
    for j in range(count):
        stale[j] = afterwards_stale


@kernel
def _mismatch(pattern: LuPattern, intact: FloatArray, room: Room) -> None:
    """Find what each node lacks, what is left of that after the islands' shares, and each lane's squared error."""
    voltage, lacking, step, zero = room.voltage, room.lacking, room.step, splat(0.0)
    for j in range(room.stale.size):
        store_two(lacking, j, zero, zero)
    for edge in range(len(pattern.ends)):
        f, t = pattern.ends[np.uint64(edge), 0], pattern.ends[np.uint64(edge), 1]
        y = _admittance(intact, room.slot, room.changed, edge)
        into_from, into_to = _currents(y, load_two(voltage, 2 * f), load_two(voltage, 2 * t))
        a, b = load_two(lacking, f)
        store_two(lacking, f, a + into_from[0], b + into_from[1])
        a, b = load_two(lacking, t)
        store_two(lacking, t, a + into_to[0], b + into_to[1])
    for island in range(len(room.island_sum)):
        store(room.island_sum, 4 * island, zero)
    for j in range(room.stale.size):
        (e, h, v, _), (g, b, c, d) = load_block(voltage, j), load_block(room.taken, 2 * j)
        (p, q), (fed_p, fed_q) = _times_conjugate((e, h), load_two(lacking, j)), load_two(room.taken, 4 * j + 2)
        p, at = p + (g * v + c) * v - fed_p, 4 * room.island[j]
        store_two(lacking, j, p, q + (b * v + d) * v - fed_q)
        store(room.island_sum, at, load(room.island_sum, at) + p)
    error, one = zero, splat(1.0)
    for j in range(room.stale.size):
        (p, q), (on_angle, on_voltage) = load_two(lacking, j), load_two(room.taken, 4 * j + 3)
        p = load(voltage, 16 * j + 12) * load(room.island_sum, 4 * room.island[j]) - p
        p, q = p * (one - (1 / HOLD) * on_angle), q * ((1 / HOLD) * on_voltage - one)
        store_two(step, j, p, q)
        error = error + p * p + q * q
    store(room.error, 0, error)


@inlined
def _shortening(step: FloatArray, squares: Vector, k: int) -> float:
    longest = _LONGEST_STEP
    for j in range(len(step) if lane(squares, k) > _LONGEST_STEP**2 else 0):
        longest = max(longest, abs(step[j, 1, k]))
    return _LONGEST_STEP / longest


@kernel
def _advance(room: Room) -> None:
    step, squares, one = room.step, splat(0.0), splat(1.0)
    for j in range(len(step)):
        squares = squares + load(step, 8 * j + 4) * load(step, 8 * j + 4)
    for k in range(LANES):
        room.error[2, k] = _shortening(step, squares, k)
    length = load(room.error, 8)
    for j in range(len(step)):
        (e, h, v, share), (angle, growth) = load_block(room.voltage, j), load_two(step, j)
        half, gain = 0.5 * length * angle, one + length * growth
        scale = gain * reciprocal(one + half * half)
        e, h = _times((e, h), (scale * (one - half * half), 2.0 * scale * half))
        store_block(room.voltage, j, (e, h, v * gain, share))


@kernel
def _newton(pattern: LuPattern, intact: FloatArray, room: Room, tol: float) -> None:
    """Iterate on the factor at the start for as long as that converges fast, and else by Newton's method."""
    error, is_newton = room.error, False
    _factor(pattern, intact, room, False)
    store(error, 4, splat(np.inf))
    for iteration in range(_ITERATIONS + 1):
        _mismatch(pattern, intact, room)
        busy = slow = False
        for k in range(LANES):
            is_slow = error[0, k] > _SLOW**2 * error[1, k]
            if tol**2 < error[0, k] < _DIVERGED**2 and not (
                is_newton and is_slow and error[0, k] < (_ROUNDING * tol) ** 2
            ):
                busy, slow = True, slow or is_slow
            error[1, k] = error[0, k]
        if not busy or iteration == _ITERATIONS:
            return
        is_newton = slow
        if slow:
            for j in range(room.stale.size):
                room.stale[j] = True
            _factor(pattern, intact, room, True)
        substitute(pattern, room.blocks, room.step)
        _advance(room)


@inlined
def _root(value: Vector) -> Vector:
    return vector(
        math.sqrt(lane(value, 0)), math.sqrt(lane(value, 1)), math.sqrt(lane(value, 2)), math.sqrt(lane(value, 3))
    )


@inlined
def _scatter(out: FloatArray, case: IntArray, column: int, value: Vector) -> None:
    for k in range(LANES):
        out[np.uint64(case[k]), np.uint64(column)] = lane(value, k)


@kernel
def solve_cases(
    pattern: LuPattern,
    edges: Edges,
    nodes: Injections,
    cases: Cases,
    room: Room,
    first: int,
    stop: int,
    tol: float,
    state: FloatArray,
    solved: BoolArray,
) -> None:
    """Solve some cases. Each gets a row of `state`, laid out as `many.Flows` says."""
    count, ends = pattern.position.size, 2 * len(pattern.ends)
    while first < stop:
        intact = edges.admittance[cases.period[first]]
        first += _begin(pattern, edges, nodes, cases, room, first, stop)
        _newton(pattern, intact, room, tol)
        for k in range(LANES):
            solved[room.case[k]] = room.error[0, k] <= (_ROUNDING * tol) ** 2
        for edge in range(len(pattern.ends)):
            at_from, at_to = (
                load_block(room.voltage, pattern.ends[edge, 0]),
                load_block(room.voltage, pattern.ends[edge, 1]),
            )
            y = _admittance(intact, room.slot, room.changed, edge)
            into_from, into_to = _currents(y, (at_from[0], at_from[1]), (at_to[0], at_to[1]))
            for end, (a, b), v in ((0, into_from, at_from[2]), (1, into_to, at_to[2])):
                loading = edges.per_rating[edge, end] * _root(a * a + b * b)
                _scatter(state, room.case, 2 * edge + end, loading if edges.on_current[edge] else loading * v)
        for node in range(count):
            at = pattern.position[node]
            (e, h, v, _), (p, q) = load_block(room.voltage, at), load_two(room.lacking, at)
            for part, value in ((0, v), (1, p), (2, q), (3, e), (4, h)):
                _scatter(state, room.case, ends + part * count + node, value)
        _end(pattern, cases, room)


@kernel
def solve_adjoints(
    pattern: LuPattern,
    edges: Edges,
    nodes: Injections,
    cases: Cases,
    room: Room,
    first: int,
    stop: int,
    voltage: ComplexArray,
    values: FloatArray,
) -> None:
    """Overwrite `values`, of shape (cases, any, nodes, 2), with J⁻ᵀ values at each case's `voltage`."""
    position = pattern.position
    while first < stop:
        intact = edges.admittance[cases.period[first]]
        count = _begin(pattern, edges, nodes, cases, room, first, stop)
        for node in range(position.size):
            at = position[node]
            room.stale[at] = True
            for k in range(LANES):
                own = voltage[room.case[k], node]
                room.voltage[at, 0, k], room.voltage[at, 1, k] = own.real, own.imag
                room.voltage[at, 2, k] = math.sqrt(own.real**2 + own.imag**2)
        _factor(pattern, intact, room, True)
        for side in range(values.shape[1]):
            for node in range(position.size):
                for k in range(LANES):
                    for part in range(2):
                        room.step[position[node], part, k] = values[room.case[k], side, node, part]
            substitute_transposed(pattern, room.blocks, room.step)
            for node in range(position.size):
                for k in range(count):
                    for part in range(2):
                        values[first + k, side, node, part] = room.step[position[node], part, k]
        _end(pattern, cases, room)
        first += count
