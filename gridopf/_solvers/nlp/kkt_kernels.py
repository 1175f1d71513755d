"""The kernels that condense the KKT system and expand its solution. `kkt` has the equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.simd import (
    Vector,
    add_pairs,
    column_sums,
    dot,
    element,
    lane,
    load,
    load_halves,
    load_pairs,
    rank,
    ranked,
    store,
    store_halves,
    vector,
)
from gridopf._solvers.ldl.threads import share_of

_LIMIT_COMPLIANCE = 1e-14  # Caps a binding limit's weight where it would drown the rest of its block.


class Terms(NamedTuple):
    """The kernels' shared arrays. The inequalities are the limits, then the bounds. Unsigned indices are faster."""

    limit_ends: np.ndarray
    """The first state of each limit's two nodes."""
    bound_variable: np.ndarray
    bound_sign: FloatArray
    lower_bounds: int
    """How many come first. They are sorted by variable, and so are the upper ones."""
    soft_limit: IntArray
    violation_variable: IntArray
    column_start: np.ndarray
    entry_slot: np.ndarray
    entry_value: FloatArray
    """The program's matrix by columns, with each row's slot in the block system."""
    row_slot: np.ndarray
    linking: IntArray
    linking_slot: IntArray
    """The entries of w, beyond x, that stay in the block system. Their columns above are empty."""
    weight: FloatArray
    inverse_z: FloatArray
    pull: FloatArray
    curvature: FloatArray
    gradient: FloatArray
    force: FloatArray


@kernel
def weigh(terms: Terms, slack: FloatArray, z: FloatArray, slope: FloatArray) -> None:
    """Find each inequality's weight, and add the bounds' to their variables' curvature."""
    limits, weight, curvature = len(slope), terms.weight, terms.curvature
    for k in range(slack.size):
        terms.inverse_z[k] = 1 / z[k]
    of_bounds, bound_z, bound_slack = weight[limits:], z[limits:], slack[limits:]
    for b in range(of_bounds.size):
        of_bounds[b] = bound_z[b] / bound_slack[b]
    for b in range(of_bounds.size):
        curvature[terms.bound_variable[b]] += of_bounds[b]
    for k in range(limits):
        weight[k] = slack[k] * terms.inverse_z[k] + _LIMIT_COMPLIANCE * dot(load(slope, 4 * k), load(slope, 4 * k))
    for r in range(terms.soft_limit.size):
        weight[terms.soft_limit[r]] += 1 / curvature[terms.violation_variable[r]]
    for k in range(limits):
        weight[k] = 1 / weight[k]


@kernel
def condense(
    states: int, curvature: FloatArray, entry: IntArray, variable: IntArray, product: FloatArray, matrix: FloatArray
) -> None:
    """Add the bounds on x, and −M curvature⁻¹ Mᵀ, to the matrix."""
    for node in range(states // 2):
        matrix[16 * node] += curvature[2 * node]
        matrix[16 * node + 5] += curvature[2 * node + 1]
    for pair in range(entry.size):
        matrix[entry[pair]] -= product[pair] / curvature[states + variable[pair]]


@kernel
def regularise(
    amount: float, first: IntArray, second: IntArray, stiffness: FloatArray, nodes: FloatArray, edges: FloatArray
) -> None:
    """Add a multiple of the stiffness-weighted Laplacian to the Hessian."""
    for edge in range(first.size):
        for i in range(2):
            nodes[first[edge], i, i] += amount * stiffness[edge]
            nodes[second[edge], i, i] += amount * stiffness[edge]
            edges[edge, i, i] -= amount * stiffness[edge]


@kernel
def add_bound_terms(terms: Terms, z: FloatArray, counted: FloatArray) -> float:
    """Complete the Lagrangian's gradient, and return its largest weighted entry."""
    limits, gradient = z.size - terms.bound_sign.size, terms.gradient
    for b in range(terms.bound_sign.size):
        gradient[terms.bound_variable[b]] -= terms.bound_sign[b] * z[np.uint64(limits + b)]
    largest = 0
    for i in range(gradient.size):
        largest = max(largest, rank(counted[i] * abs(gradient[i])))
    return float(ranked(largest))


@inlined
def _first_bound(variable: np.ndarray, start: int, stop: int, least: int) -> int:
    """By bisection."""
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (middle + 1, stop) if variable[middle] < least else (start, middle)
    return start


@inlined
def _bounds_of(terms: Terms, start: int, stop: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The ranges of the lower and of the upper bounds on a range of w."""
    variable, below = terms.bound_variable, terms.lower_bounds
    return (
        (_first_bound(variable, 0, below, start), _first_bound(variable, 0, below, stop)),
        (_first_bound(variable, below, variable.size, start), _first_bound(variable, below, variable.size, stop)),
    )


@inlined
def _own_variables(size: int, member: int, members: int) -> tuple[int, int]:
    """A range of w that parts no node."""
    start, stop = share_of((size + 1) // 2, member, members)
    return 2 * start, min(2 * stop, size)


@inlined
def _pull(terms: Terms, slack: FloatArray, target: FloatArray, shortfall: FloatArray, start: int, stop: int) -> None:
    pull, weight, inverse_z = terms.pull[start:stop], terms.weight[start:stop], terms.inverse_z[start:stop]
    slack, target, shortfall = slack[start:stop], target[start:stop], shortfall[start:stop]
    for k in range(pull.size):
        pull[k] = weight[k] * (target[k] * inverse_z[k] - slack[k] - shortfall[k])


@kernel
def gather(
    terms: Terms,
    slack: FloatArray,
    slope: FloatArray,
    target: FloatArray,
    shortfall: FloatArray,
    parts: FloatArray,
    member: int,
    members: int,
) -> None:
    """force = Gᵀ pull − gradient. A team leaves the limits' terms in its `parts`, and must have no soft limits."""
    limits, force, pull = len(slope), terms.force, terms.pull
    start, stop = _own_variables(force.size, member, members)
    own, gradient = force[start:stop], terms.gradient[start:stop]
    for i in range(own.size):
        own[i] = -gradient[i]
    for first, end in _bounds_of(terms, start, stop):
        _pull(terms, slack, target, shortfall, limits + first, limits + end)
        for b in range(first, end):
            force[terms.bound_variable[np.uint64(b)]] += element(terms.bound_sign, b) * element(pull, limits + b)
    first, end = share_of(limits, member, members)
    _pull(terms, slack, target, shortfall, first, end)
    for r in range(terms.soft_limit.size):  # A violation slack takes its share of its limit's pull first.
        k, i = terms.soft_limit[r], terms.violation_variable[r]
        pull[k] -= terms.weight[k] * force[i] / terms.curvature[i]
    if members > 1:
        force = parts[member]
        force[:] = 0.0
    for k in range(first, end):
        ends = terms.limit_ends[np.uint64(k)]
        add_pairs(force, ends[0], ends[1], element(pull, k) * load(slope, 4 * k))


@kernel
def to_blocks(terms: Terms, parts: FloatArray, mismatch: FloatArray, rhs: FloatArray) -> None:
    """The right-hand side of the block system, which is left when u is eliminated."""
    force, variables = terms.force, terms.column_start.size - 1
    states = force.size - variables
    for part in range(len(parts)):
        for i in range(states):
            force[i] += parts[part, i]
    for node in range(states // 2):
        store(rhs, 4 * node, load_halves(force, mismatch, 2 * node) * vector(1.0, 1.0, -1.0, -1.0))
    for row in range(states, mismatch.size):
        rhs[terms.row_slot[row]] = -mismatch[row]
    for v in range(variables):
        free_change = element(force, states + v) / element(terms.curvature, states + v)
        for entry in range(terms.column_start[v], terms.column_start[v + 1]):
            rhs[terms.entry_slot[entry]] += terms.entry_value[entry] * free_change
    for k in range(terms.linking.size):
        rhs[terms.linking_slot[k]] = force[terms.linking[k]]


@kernel
def from_blocks(
    terms: Terms,
    slack: FloatArray,
    slope: FloatArray,
    target: FloatArray,
    solution: FloatArray,
    dw: FloatArray,
    dy: FloatArray,
    dz: FloatArray,
    ds: FloatArray,
    member: int,
    members: int,
) -> tuple[float, float, float]:
    """A member's part of the direction, with dz = pull − weight · G dw. A team must have no soft limits.

    Returns the largest shares of a slack and of a multiplier that a whole step takes, and the largest dx₁.
    """
    limits, pull, weight = len(slope), terms.pull, terms.weight
    start, stop = _own_variables(dw.size, member, members)
    largest_move = _recover(terms, solution, dw, dy, start, stop)
    first, end = share_of(limits, member, members)
    for k in range(first, end - 3, 4):
        products = (
            _products(terms, slope, solution, k),
            _products(terms, slope, solution, k + 1),
            _products(terms, slope, solution, k + 2),
            _products(terms, slope, solution, k + 3),
        )
        store(dz, k, load(pull, k) - load(weight, k) * column_sums(products))
    for k in range(end - (end - first) % 4, end):
        dz[k] = pull[k] - weight[k] * dot(_products(terms, slope, solution, k), vector(1.0, 1.0, 1.0, 1.0))
    for r in range(terms.soft_limit.size):  # A violation slack follows its limit's multiplier.
        dw[terms.violation_variable[r]] += dz[terms.soft_limit[r]] / terms.curvature[terms.violation_variable[r]]
    rates = _slack_changes(terms, slack, target, dz, ds, first, end, (0, 0))
    for first, end in _bounds_of(terms, start, stop):
        for b in range(first, end):
            change = element(terms.bound_sign, b) * dw[terms.bound_variable[np.uint64(b)]]
            dz[np.uint64(limits + b)] = element(pull, limits + b) - element(weight, limits + b) * change
        rates = _slack_changes(terms, slack, target, dz, ds, limits + first, limits + end, rates)
    return ranked(rates[0]), ranked(rates[1]), largest_move


@inlined
def _products(terms: Terms, slope: FloatArray, solution: FloatArray, limit: int) -> Vector:
    ends = terms.limit_ends[np.uint64(limit)]
    return load(slope, 4 * limit) * load_pairs(solution, 2 * np.int64(ends[0]), 2 * np.int64(ends[1]))


@inlined
def _slack_changes(
    terms: Terms,
    slack: FloatArray,
    target: FloatArray,
    dz: FloatArray,
    ds: FloatArray,
    start: int,
    stop: int,
    rates: tuple[int, int],
) -> tuple[int, int]:
    inverse_z, slack, target = terms.inverse_z[start:stop], slack[start:stop], target[start:stop]
    dz, ds, (primal_rate, dual_rate) = dz[start:stop], ds[start:stop], rates
    for k in range(slack.size):
        dual_share = dz[k] * inverse_z[k]
        ds[k] = change = target[k] * inverse_z[k] - slack[k] - slack[k] * dual_share
        primal_rate, dual_rate = max(primal_rate, rank(-change / slack[k])), max(dual_rate, rank(-dual_share))
    return primal_rate, dual_rate


@inlined
def _recover(terms: Terms, solution: FloatArray, dw: FloatArray, dy: FloatArray, start: int, stop: int) -> float:
    """A range of dw from the block solution, and the dy of its nodes. The first range takes the other rows."""
    largest, states = 1e-30, dw.size - (terms.column_start.size - 1)
    for node in range(start // 2, min(stop, states) // 2):
        block = load(solution, 4 * node)
        store_halves(dw, dy, 2 * node, block)
        if abs(lane(block, 1)) > largest:
            largest = abs(lane(block, 1))
    for row in range(states, 0 if start else dy.size):
        dy[np.uint64(row)] = solution[terms.row_slot[np.uint64(row)]]
    for i in range(max(start, states), stop):
        total = element(terms.force, i)
        for entry in range(terms.column_start[np.uint64(i - states)], terms.column_start[np.uint64(i - states + 1)]):
            total += terms.entry_value[entry] * solution[terms.entry_slot[entry]]
        dw[np.uint64(i)] = total / element(terms.curvature, i)
    for k in range(terms.linking.size):
        if start <= terms.linking[k] < stop:
            dw[terms.linking[k]] = solution[terms.linking_slot[k]]
    return largest


@kernel
def largest_errors(nodes: int, shift: FloatArray, solution: FloatArray, error: FloatArray) -> tuple[float, float]:
    """Take the rows' shift out of the residual, so that refinement undoes it. Returns the dual and primal error."""
    dual = primal = 0
    for vertex in range(len(shift)):
        is_row = vector(0.0, 0.0, 1.0, 1.0) if vertex < nodes else vector(1.0, 1.0, 1.0, 1.0)
        block = load(error, 4 * vertex) + is_row * load(shift, 4 * vertex) * load(solution, 4 * vertex)
        store(error, 4 * vertex, block)
        leading = max(rank(abs(lane(block, 0))), rank(abs(lane(block, 1))))
        dual, primal = (max(dual, leading), primal) if vertex < nodes else (dual, max(primal, leading))
        primal = max(primal, rank(abs(lane(block, 2))), rank(abs(lane(block, 3))))
    return ranked(dual), ranked(primal)
