"""The Newton system of the interior-point method, condensed onto the network's graph.

With G the inequalities' slopes, J the balance's Jacobian and M the program's matrix, a direction solves

    H dw + Jᵀdy − Mᵀdy − Gᵀdz = −gradient        J dx − M du = −mismatch
    G dw − ds = −shortfall                       z ds + s dz = target − s z

The last two give dz = pull − weight · G dw, with weight = z / s and pull = weight · (target / z − s − shortfall). The
variables u then have a diagonal Hessian and are eliminated too. What remains is one 4×4 block for each node and edge.
"""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.iterate import Bounds, Direction, Primal
from gridopf._solvers.jit import kernel
from gridopf._solvers.layout import lay_out
from gridopf._solvers.optimality import price_level, stationarity_weights
from gridopf._solvers.problem import Blocks, Problem
from gridopf._solvers.simd import add_pairs, dot, load, load_pairs

_LIMIT_COMPLIANCE = 1e-14  # Caps a binding limit's weight where it would drown the rest of its block.
_LEAST_CURVATURE = 1e-7  # Lets a variable with a linear cost and no bound nearby be eliminated.
_ROW_SHIFT = 1e-11  # Keeps the pivots of dependent and empty rows negative.
_PIN = 1e40  # A diagonal entry that holds its variable still.
_MAX_CONVEXITY_SHIFT = 1e12
_NODE_STIFFNESS = 0.1
_MAX_REFINEMENTS = 3
_TRUSTED_MOVE = 0.2  # A longer step of a voltage with a wide band can end on a collapsed solution.


class NewtonSystem:
    """Linearises a problem, factors the result once, and gives any number of directions from that factor."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self._problem, self._bounds = problem, bounds
        network, matrix = problem.network, problem.program.matrix
        layout = self._layout = lay_out(problem)
        nodes, vertices, variables = problem.states // 2, layout.pattern.count, problem.lower.size
        self._ldl = BlockLdl(layout.pattern)
        self._matrix = aligned_blocks(vertices + layout.pattern.first.size)
        self._network_blocks = Blocks(self._matrix[:nodes], self._matrix[vertices:][: network.first.size])
        self._linear_blocks = self._matrix[nodes:vertices], self._matrix[vertices + network.first.size :]
        self._columns = matrix.indptr.astype(np.int64), layout.row_slot[matrix.indices], matrix.data
        self._limit_ends = 2 * np.stack([network.first, network.second], axis=1)[network.limit_edge]
        self._relief = problem.relieved_limit, problem.states + problem.relief_variable
        self._negative_pivots = 4 * vertices - problem.states
        self._counted = stationarity_weights(problem)

        self.gradient, self._curvature, self._force = np.zeros((3, variables))
        self._weight, self._ratio, self._pull = np.zeros((3, network.limit_edge.size + bounds.value.size))
        self._rhs, self._solution, self._error = np.zeros((3, 4 * vertices))
        self._shift = np.full((vertices, 4), -_ROW_SHIFT)
        self.convexity_shift = self._last_shift = self._damping = 0.0

    def linearise(self, primal: Primal, y: FloatArray, z: FloatArray) -> float:
        """Build the matrix at an iterate, and return the iterate's stationarity residual."""
        problem, bounds, layout = self._problem, self._bounds, self._layout
        self._primal, self._z = primal, z
        self._curvature[: problem.states] = 0.0
        self._curvature[problem.states :] = problem.program.curvature(primal.w[problem.states :]) + _LEAST_CURVATURE
        self._curvature[bounds.pinned] = _PIN
        _weigh(
            primal.slack, z, primal.slope, bounds.variable, *self._relief, self._ratio, self._weight, self._curvature
        )
        problem.linearise(primal.w, y, z, self._weight, self._network_blocks, self.gradient)
        for blocks in self._linear_blocks:
            blocks.fill(0.0)
        pairs = layout.pair_entry, layout.pair_variable, layout.pair_product
        _condense(problem.states, self._curvature, *pairs, self._matrix.reshape(-1))
        return _add_bound_terms(z, bounds.variable, bounds.sign, self._counted, self.gradient) / price_level(y)

    def damp(self, went_too_far: bool) -> None:
        """After a step that left the linear model behind, hold x back in the directions that have no curvature."""
        self._damping = min(max(10 * self._damping, 1e-2), 10.0) if went_too_far else self._damping / 1.5

    def factor(self) -> bool:
        """Factor the matrix, adding to the Hessian until the direction leads to a minimum. False if nothing helps.

        Negative curvature comes from a price error times an edge's stiffness. So the cure is mostly a multiple of the
        Laplacian, which unlike a multiple of the identity leaves whole regions free to move together.
        """
        shift = added = 0.0
        while shift < _MAX_CONVEXITY_SHIFT:
            self._shift[: self._problem.states // 2, :2] = _NODE_STIFFNESS * shift + self._damping
            if shift:
                network = self._problem.network
                _stiffen(shift - added, network.first, network.second, network.stiffness, *self._network_blocks)
                added = shift
            if self._ldl.factor(self._matrix, self._shift) == self._negative_pivots:
                self.convexity_shift, self._last_shift = shift, shift or self._last_shift
                self._trusted = False
                return True
            shift = 4 * shift or (max(self._last_shift / 10, 1e-10) if self._last_shift else 1e-4)
        return False

    def solve(
        self, mismatch: FloatArray, shortfall: FloatArray, out: Direction, accuracy: tuple[float, float] | None = None
    ) -> None:
        """Fill `out` with the direction towards `out.target`, refined to a (dual, primal) `accuracy` if given."""
        primal, bounds = self._primal, self._bounds
        inequalities = self._limit_ends, primal.slope, bounds.variable, bounds.sign, *self._relief
        devices = *self._columns, self._layout.row_slot, self._curvature
        _aim(out.target, primal.slack, self._z, shortfall, self._weight, out.slack, self._pull)
        _gather(*inequalities, self._weight, self._curvature, self.gradient, self._pull, self._force)
        _reduce(*devices, self._force, mismatch, self._rhs)
        self._ldl.solve(self._rhs, self._solution)
        if accuracy and not self._trusted:
            self._refine(*accuracy)
        largest_move = _recover(*devices, self._force, self._solution, out.w, out.y)
        _scatter(*inequalities, self._weight, self._curvature, self._pull, out.w, out.z)
        out.primal_reach, out.dual_reach = _finish(primal.slack, self._z, self._ratio, out.z, out.slack)
        out.primal_reach = min(out.primal_reach, _TRUSTED_MOVE / largest_move)
        out.overreaches = largest_move > 5 * _TRUSTED_MOVE

    def _refine(self, dual_accuracy: float, primal_accuracy: float) -> None:
        for refinement in range(_MAX_REFINEMENTS):
            self._ldl.residual(self._matrix, self._shift, self._solution, self._rhs, self._error)
            dual_error, primal_error = _largest_errors(
                self._problem.states // 2, self._shift, self._solution, self._error
            )
            if dual_error <= dual_accuracy and primal_error <= primal_accuracy:
                # A factor that gave one accurate solution unaided will give the others too.
                self._trusted = refinement == 0
                return
            self._ldl.solve(self._error, self._error)
            self._solution += self._error


@kernel
def _weigh(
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
def _condense(
    states: int, curvature: FloatArray, entry: IntArray, variable: IntArray, product: FloatArray, matrix: FloatArray
) -> None:
    """Add the bounds on x, and −M curvature⁻¹ Mᵀ, to the matrix."""
    for node in range(states // 2):
        matrix[16 * node] += curvature[2 * node]
        matrix[16 * node + 5] += curvature[2 * node + 1]
    for pair in range(entry.size):
        matrix[entry[pair]] -= product[pair] / curvature[states + variable[pair]]


@kernel
def _stiffen(
    amount: float, first: IntArray, second: IntArray, stiffness: FloatArray, nodes: FloatArray, edges: FloatArray
) -> None:
    """Add a multiple of the stiffness-weighted Laplacian to the Hessian."""
    for edge in range(first.size):
        for i in range(2):
            nodes[first[edge], i, i] += amount * stiffness[edge]
            nodes[second[edge], i, i] += amount * stiffness[edge]
            edges[edge, i, i] -= amount * stiffness[edge]


@kernel
def _add_bound_terms(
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
def _aim(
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
def _gather(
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
def _reduce(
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
def _recover(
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
def _scatter(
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
def _finish(slack: FloatArray, z: FloatArray, ratio: FloatArray, dz: FloatArray, ds: FloatArray) -> tuple[float, float]:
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
def _largest_errors(nodes: int, shift: FloatArray, solution: FloatArray, error: FloatArray) -> tuple[float, float]:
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
