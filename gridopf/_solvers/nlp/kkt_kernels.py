"""The kernels that condense the KKT system and expand its solution. `kkt` has the equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import inlined, kernel
from gridopf._solvers.ldl.simd import (
    add_pairs,
    dot,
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

_LIMIT_COMPLIANCE = 1e-14  # Caps a binding limit's weight where it would drown the rest of its block.


class Terms(NamedTuple):
    """The kernels' shared arrays. The inequalities are the limits, then the bounds. Unsigned indices are faster."""

    limit_ends: np.ndarray
    """The first state of each limit's two nodes."""
    bound_variable: np.ndarray
    bound_sign: FloatArray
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
    limits, weight, curvature = slope.shape[0], terms.weight, terms.curvature
    for k in range(slack.size):
        terms.inverse_z[k] = 1 / z[k]
        weight[k] = slack[k] * terms.inverse_z[k]
    for k in range(limits):
        weight[k] += _LIMIT_COMPLIANCE * dot(load(slope, 4 * k), load(slope, 4 * k))
    for b in range(terms.bound_sign.size):
        curvature[terms.bound_variable[b]] += 1 / weight[np.uint64(limits + b)]
    for r in range(terms.soft_limit.size):
        weight[terms.soft_limit[r]] += 1 / curvature[terms.violation_variable[r]]
    for k in range(slack.size):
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


@kernel
def to_blocks(
    terms: Terms,
    slack: FloatArray,
    slope: FloatArray,
    target: FloatArray,
    mismatch: FloatArray,
    shortfall: FloatArray,
    rhs: FloatArray,
) -> None:
    """The right-hand side of the block system."""
    for k in range(slack.size):
        terms.pull[k] = terms.weight[k] * (target[k] * terms.inverse_z[k] - slack[k] - shortfall[k])
    _gather(terms, slope)
    _reduce(terms, mismatch, rhs)


@inlined
def _gather(terms: Terms, slope: FloatArray) -> None:
    """force = Gᵀ pull − gradient. A violation slack takes its share of its limit's pull first."""
    limits, force, pull = slope.shape[0], terms.force, terms.pull
    for i in range(force.size):
        force[i] = -terms.gradient[i]
    for b in range(terms.bound_sign.size):
        force[terms.bound_variable[b]] += terms.bound_sign[b] * pull[np.uint64(limits + b)]
    for r in range(terms.soft_limit.size):
        k, i = terms.soft_limit[r], terms.violation_variable[r]
        pull[k] -= terms.weight[k] * force[i] / terms.curvature[i]
    for k in range(limits):
        add_pairs(force, terms.limit_ends[k, 0], terms.limit_ends[k, 1], pull[k] * load(slope, 4 * k))


@inlined
def _reduce(terms: Terms, mismatch: FloatArray, rhs: FloatArray) -> None:
    """Eliminate u."""
    force, variables = terms.force, terms.column_start.size - 1
    states = force.size - variables
    for node in range(states // 2):
        store(rhs, 4 * node, load_halves(force, mismatch, 2 * node) * vector(1.0, 1.0, -1.0, -1.0))
    for row in range(states, mismatch.size):
        rhs[terms.row_slot[row]] = -mismatch[row]
    for v in range(variables):
        free_change = force[states + v] / terms.curvature[states + v]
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
) -> tuple[float, float, float]:
    """The whole direction. Returns the steps at which a slack and a multiplier reach zero, and the largest dx₁."""
    largest_move = _recover(terms, solution, dw, dy)
    _scatter(terms, slope, dw, dz)
    primal_rate = dual_rate = 0
    for k in range(slack.size):
        dual_share = dz[k] * terms.inverse_z[k]
        ds[k] = target[k] * terms.inverse_z[k] - slack[k] - slack[k] * dual_share
        primal_rate, dual_rate = max(primal_rate, rank(-ds[k] / slack[k])), max(dual_rate, rank(-dual_share))
    return 1 / (ranked(primal_rate) + 1e-30), 1 / (ranked(dual_rate) + 1e-30), largest_move


@inlined
def _recover(terms: Terms, solution: FloatArray, dw: FloatArray, dy: FloatArray) -> float:
    """dx and dy from the block solution, and du from them."""
    largest, variables = 1e-30, terms.column_start.size - 1
    states = dw.size - variables
    for node in range(states // 2):
        block = load(solution, 4 * node)
        store_halves(dw, dy, 2 * node, block)
        if abs(lane(block, 1)) > largest:
            largest = abs(lane(block, 1))
    for row in range(states, dy.size):
        dy[row] = solution[terms.row_slot[row]]
    for v in range(variables):
        total = terms.force[states + v]
        for entry in range(terms.column_start[v], terms.column_start[v + 1]):
            total += terms.entry_value[entry] * solution[terms.entry_slot[entry]]
        dw[states + v] = total / terms.curvature[states + v]
    for k in range(terms.linking.size):
        dw[terms.linking[k]] = solution[terms.linking_slot[k]]
    return largest


@inlined
def _scatter(terms: Terms, slope: FloatArray, dw: FloatArray, dz: FloatArray) -> None:
    """dz = pull − weight · G dw. A violation slack then follows its limit's multiplier."""
    limits, pull, weight, ends = slope.shape[0], terms.pull, terms.weight, terms.limit_ends
    for k in range(limits):
        dz[k] = pull[k] - weight[k] * dot(load(slope, 4 * k), load_pairs(dw, ends[k, 0], ends[k, 1]))
    for r in range(terms.soft_limit.size):
        dw[terms.violation_variable[r]] += dz[terms.soft_limit[r]] / terms.curvature[terms.violation_variable[r]]
    for b in range(terms.bound_sign.size):
        at = np.uint64(limits + b)
        dz[at] = pull[at] - weight[at] * terms.bound_sign[b] * dw[terms.bound_variable[b]]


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
