"""The compiled passes that condense the Newton system and expand its solution. `newton` has the equations."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.simd import add_pairs, dot, load, load_pairs

_LIMIT_COMPLIANCE = 1e-14  # Caps a binding limit's weight where it would drown the rest of its block.


@kernel
def weigh(
    slack: FloatArray,
    z: FloatArray,
    slope: FloatArray,
    bound_variable: IntArray,
    relieved_limit: IntArray,
    relief_variable: IntArray,
    ratio: FloatArray,
    weight: FloatArray,
    curvature: FloatArray,
) -> None:
    """Find each inequality's weight, and add the bounds' to their variables' curvature."""
    limits = slope.shape[0]
    for k in range(slack.size):
        ratio[k] = weight[k] = slack[k] / z[k]
    for k in range(limits):
        weight[k] += _LIMIT_COMPLIANCE * dot(load(slope, 4 * k), load(slope, 4 * k))
    for b in range(bound_variable.size):
        curvature[bound_variable[b]] += 1 / ratio[limits + b]
    for r in range(relieved_limit.size):
        weight[relieved_limit[r]] += 1 / curvature[relief_variable[r]]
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
def stiffen(
    amount: float, first: IntArray, second: IntArray, stiffness: FloatArray, nodes: FloatArray, edges: FloatArray
) -> None:
    """Add a multiple of the stiffness-weighted Laplacian to the Hessian."""
    for edge in range(first.size):
        for i in range(2):
            nodes[first[edge], i, i] += amount * stiffness[edge]
            nodes[second[edge], i, i] += amount * stiffness[edge]
            edges[edge, i, i] -= amount * stiffness[edge]


@kernel
def add_bound_terms(
    z: FloatArray, variable: IntArray, sign: FloatArray, counted: FloatArray, gradient: FloatArray
) -> float:
    """Complete the Lagrangian's gradient, and return its largest weighted entry."""
    limits = z.size - sign.size
    for b in range(sign.size):
        gradient[variable[b]] -= sign[b] * z[limits + b]
    largest = 0.0
    for i in range(gradient.size):
        largest = max(largest, counted[i] * abs(gradient[i]))
    return largest


@kernel
def aim(
    target: FloatArray,
    slack: FloatArray,
    z: FloatArray,
    shortfall: FloatArray,
    weight: FloatArray,
    slack_change: FloatArray,
    pull: FloatArray,
) -> None:
    """The change of each slack if its multiplier stayed, and of each multiplier if w stayed."""
    for k in range(slack.size):
        change = target[k] / z[k] - slack[k]
        slack_change[k] = change
        pull[k] = weight[k] * (change - shortfall[k])


@kernel
def gather(
    ends: IntArray,
    slope: FloatArray,
    bound_variable: IntArray,
    bound_sign: FloatArray,
    relieved_limit: IntArray,
    relief_variable: IntArray,
    weight: FloatArray,
    curvature: FloatArray,
    gradient: FloatArray,
    pull: FloatArray,
    force: FloatArray,
) -> None:
    """force = Gᵀ pull − gradient. A relief variable takes its share of its limit's pull first."""
    limits = slope.shape[0]
    for i in range(force.size):
        force[i] = -gradient[i]
    for b in range(bound_sign.size):
        force[np.uint64(bound_variable[b])] += bound_sign[b] * pull[np.uint64(limits + b)]
    for r in range(relieved_limit.size):
        k, i = relieved_limit[r], relief_variable[r]
        pull[k] -= weight[k] * force[i] / curvature[i]
    for k in range(limits):
        add_pairs(force, ends[k, 0], ends[k, 1], pull[k] * load(slope, 4 * k))


@kernel
def reduce(
    column_start: IntArray,
    entry_slot: IntArray,
    entry_value: FloatArray,
    row_slot: IntArray,
    curvature: FloatArray,
    force: FloatArray,
    mismatch: FloatArray,
    rhs: FloatArray,
) -> None:
    """The right-hand side once u is eliminated."""
    states = force.size - (column_start.size - 1)
    for node in range(states // 2):
        rhs[4 * node] = force[2 * node]
        rhs[4 * node + 1] = force[2 * node + 1]
    for row in range(row_slot.size):
        rhs[np.uint64(row_slot[row])] = -mismatch[row]
    for v in range(column_start.size - 1):
        free_change = force[states + v] / curvature[states + v]
        for entry in range(column_start[v], column_start[v + 1]):
            rhs[entry_slot[entry]] += entry_value[entry] * free_change


@kernel
def recover(
    column_start: IntArray,
    entry_slot: IntArray,
    entry_value: FloatArray,
    row_slot: IntArray,
    curvature: FloatArray,
    force: FloatArray,
    solution: FloatArray,
    dw: FloatArray,
    dy: FloatArray,
) -> float:
    """dx and dy from the block solution, and du from them. Returns the largest change of an x₁."""
    largest = 1e-30
    states = force.size - (column_start.size - 1)
    for node in range(states // 2):
        dw[2 * node] = solution[4 * node]
        dw[2 * node + 1] = solution[4 * node + 1]
        largest = max(largest, abs(solution[4 * node + 1]))
    for row in range(row_slot.size):
        dy[row] = solution[np.uint64(row_slot[row])]
    for v in range(column_start.size - 1):
        total = force[states + v]
        for entry in range(column_start[v], column_start[v + 1]):
            total += entry_value[entry] * solution[entry_slot[entry]]
        dw[states + v] = total / curvature[states + v]
    return largest


@kernel
def scatter(
    ends: IntArray,
    slope: FloatArray,
    bound_variable: IntArray,
    bound_sign: FloatArray,
    relieved_limit: IntArray,
    relief_variable: IntArray,
    weight: FloatArray,
    curvature: FloatArray,
    pull: FloatArray,
    dw: FloatArray,
    dz: FloatArray,
) -> None:
    """dz = pull − weight · G dw. A relief variable then follows its limit's multiplier."""
    limits = slope.shape[0]
    for k in range(limits):
        dz[k] = pull[k] - weight[k] * dot(load(slope, 4 * k), load_pairs(dw, ends[k, 0], ends[k, 1]))
    for r in range(relieved_limit.size):
        dw[relief_variable[r]] += dz[relieved_limit[r]] / curvature[relief_variable[r]]
    for b in range(bound_sign.size):
        at = np.uint64(limits + b)
        dz[at] = pull[at] - weight[at] * bound_sign[b] * dw[np.uint64(bound_variable[b])]


@kernel
def finish(slack: FloatArray, z: FloatArray, ratio: FloatArray, dz: FloatArray, ds: FloatArray) -> tuple[float, float]:
    """Complete ds, and return the steps at which the first slack and the first multiplier reach zero."""
    primal_rate = dual_rate = 1e-30
    for k in range(slack.size):
        ds[k] -= ratio[k] * dz[k]
    for k in range(slack.size):
        if -ds[k] > primal_rate * slack[k]:
            primal_rate = -ds[k] / slack[k]
        if -dz[k] > dual_rate * z[k]:
            dual_rate = -dz[k] / z[k]
    return 1 / primal_rate, 1 / dual_rate


@kernel
def largest_errors(nodes: int, shift: FloatArray, solution: FloatArray, error: FloatArray) -> tuple[float, float]:
    """Take the rows' shift out of the residual, so that refinement undoes it. Returns the dual and primal error."""
    dual = primal = 0.0
    for vertex in range(shift.shape[0]):
        for position in range(4):
            slot = 4 * vertex + position
            if vertex < nodes and position < 2:
                dual = max(dual, abs(error[slot]))
            else:
                error[slot] += shift[vertex, position] * solution[slot]
                primal = max(primal, abs(error[slot]))
    return dual, primal
