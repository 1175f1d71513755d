"""The KKT system of the interior-point method, condensed onto the network's graph.

With G the inequalities' slopes, J the Jacobian in x and M the program's matrix, a direction solves

    H dw + Jᵀdy − Mᵀdy − Gᵀdz = −gradient        J dx − M du = −mismatch
    G dw − ds = −shortfall                       z ds + s dz = target − s z

The last two give dz = pull − weight · G dw, with weight = z / s and pull = weight · (target / z − s − shortfall). The
variables u then have a diagonal Hessian and are eliminated too. What remains is one 4×4 block for each node and edge.
The few variables that are in many rows, such as capacities, are not eliminated: they form a border of further blocks.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.ldl.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.ldl.layout import PIN, ROW_SHIFT, Layout, lay_out, row_slots
from gridopf._solvers.ldl.pattern import Pattern, pattern_of
from gridopf._solvers.ldl.threads import ALONE, team
from gridopf._solvers.nlp import kkt_kernels as kernels
from gridopf._solvers.nlp.iterate import Bounds, Direction, Primal
from gridopf._solvers.optimality import stationarity_weights
from gridopf._solvers.problem import Blocks, Problem
from gridopf._solvers.program import by_columns

_LEAST_CURVATURE = 1e-7  # Lets a variable with a linear cost and no bound nearby be eliminated.
# Inertia correction. Too small a first shift costs factorisations, and too large a one shortens the step. At the last,
# the matrix counts as singular.
_FIRST_CONVEXITY_SHIFT, _MAX_CONVEXITY_SHIFT = 1e-2, 1e12
_NODE_STIFFNESS = 0.1  # The identity's share in that shift, since the Laplacian alone is singular.
_MAX_REFINEMENTS = 3  # Of iterative refinement. Each costs a solve, and a poor factor gains little from more.
_AMPLE_ACCURACY = 1e-3  # Of the error allowed. After a factor that good, the next one goes unchecked.
_TRUSTED_MOVE = 0.2  # In pu. A longer step of a voltage with a wide band can end on a collapsed solution.


class Kkt(Protocol):
    """All that the interior-point loop knows of its linear algebra."""

    gradient: FloatArray
    """The Lagrangian's gradient at the last iterate."""
    regularisation: float
    """What the last factorisation added to the Hessian to get the right inertia."""

    def linearise(self, primal: Primal, y: FloatArray, z: FloatArray) -> float:
        """Build the matrix at an iterate, and return the largest entry of the Lagrangian's gradient there."""

    def factor(self) -> bool:
        """Factor the matrix, regularised until its directions lead to a minimum. False if nothing helps."""

    def solve(
        self, mismatch: FloatArray, shortfall: FloatArray, out: Direction, accuracy: tuple[float, float] | None = None
    ) -> None:
        """Fill `out` with the direction towards `out.target`, refined to a (dual, primal) `accuracy` if given."""

    def damp(self, went_too_far: bool) -> None:
        """Adapt the damping of the next steps to whether the last one went beyond where the linear model holds."""


class KktSystem:
    """The `Kkt` on 4×4 blocks: one factorisation for each iterate, and any number of directions from it."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self._problem, self._bounds = problem, bounds
        network, nodes = problem.network, problem.states // 2
        linking = problem.program.linking
        eliminated = _without_columns(problem.program.matrix, linking)
        row_slot, linking_slot, self._layout, pattern = _arranged(problem, eliminated, linking)
        vertices = pattern.count
        self._pairs = self._layout.pair_entry, self._layout.pairs.column, self._layout.products(eliminated.data)
        self._ldl = BlockLdl(pattern)
        self._matrix = aligned_blocks(vertices + pattern.first.size)
        self._network_blocks = Blocks(self._matrix[:nodes], self._matrix[vertices:][: network.first.size])
        linear = self._matrix[nodes:vertices], self._matrix[vertices + network.first.size :]
        self._linear_blocks = [blocks for blocks in linear if blocks.size]
        self._negative_pivots = 4 * vertices - problem.states - linking.size
        self._counted = stationarity_weights(problem)
        self._terms = _terms(problem, bounds, eliminated, row_slot, linking, linking_slot)
        self.gradient = self._terms.gradient
        self._rhs, self._solution, self._error = np.zeros((3, 4 * vertices))
        self._shift = np.full((vertices, 4), -ROW_SHIFT)
        self._shift.reshape(-1)[linking_slot] = 0.0
        self._linking_diagonal = 4 * linking_slot + (linking_slot & 3)
        self._team = ALONE if problem.soft_limit.size else team(nodes)
        self._parts = np.empty((self._team.size if self._team.size > 1 else 0, problem.states))
        self.regularisation = self._last_shift = self._damping = 0.0
        self._trusted = self._trusts_next = False

    def linearise(self, primal: Primal, y: FloatArray, z: FloatArray) -> float:
        problem, layout, terms = self._problem, self._layout, self._terms
        self._primal = primal
        problem.curvature(primal.w, _LEAST_CURVATURE, terms.curvature)
        terms.curvature[self._bounds.pinned] = PIN
        kernels.weigh(terms, primal.slack, z, primal.slope)
        problem.linearise(primal.w, y, z, terms.weight, self._network_blocks, terms.gradient)
        for blocks in self._linear_blocks:
            blocks.fill(0.0)
        kernels.condense(problem.states, terms.curvature, *self._pairs, self._matrix.reshape(-1))
        if layout.fixed_entry.size:
            np.add.at(self._matrix.reshape(-1), layout.fixed_entry, layout.fixed_value)
            self._matrix.reshape(-1)[self._linking_diagonal] += terms.curvature[terms.linking]
        return kernels.add_bound_terms(terms, z, self._counted)

    def damp(self, went_too_far: bool) -> None:
        """After a step that went too far, add to the Hessian's diagonal in x. Otherwise let that damping fade."""
        self._damping = min(max(10 * self._damping, 1e-2), 10.0) if went_too_far else self._damping / 1.5

    def factor(self) -> bool:
        """Inertia correction: add to the Hessian until the count of negative pivots is right.

        Negative curvature comes from a price error times an edge's stiffness. So the cure is mostly a multiple of the
        Laplacian, which unlike a multiple of the identity leaves whole regions free to move together.
        """
        shift = added = 0.0
        while shift < _MAX_CONVEXITY_SHIFT:
            if (on_states := _NODE_STIFFNESS * shift + self._damping) != self._shift[0, 0]:
                self._shift[: self._problem.states // 2, :2] = on_states
            if shift:
                network = self._problem.network
                kernels.regularise(
                    shift - added, network.first, network.second, network.stiffness, *self._network_blocks
                )
                added = shift
            if self._ldl.factor(self._matrix, self._shift) == self._negative_pivots:
                self.regularisation, self._last_shift = shift, shift or self._last_shift
                self._trusted, self._trusts_next = self._trusts_next and not shift, False
                return True
            shift = 4 * shift or (max(self._last_shift / 10, 1e-10) if self._last_shift else _FIRST_CONVEXITY_SHIFT)
        return False

    def solve(
        self, mismatch: FloatArray, shortfall: FloatArray, out: Direction, accuracy: tuple[float, float] | None = None
    ) -> None:
        at = self._terms, self._primal.slack, self._primal.slope, out.target
        self._team.share(kernels.gather, *at, shortfall, self._parts)
        kernels.to_blocks(self._terms, self._parts, mismatch, self._rhs)
        self._ldl.solve(self._rhs, self._solution)
        if accuracy and not self._trusted:
            self._refine(*accuracy)
        found = self._team.share(kernels.from_blocks, *at, self._solution, out.w, out.y, out.z, out.slack)
        primal_rate, dual_rate, largest_move = found[0] if len(found) == 1 else np.max(found, axis=0).tolist()
        out.primal_reach = min(1 / (primal_rate + 1e-30), _TRUSTED_MOVE / largest_move)
        out.dual_reach = 1 / (dual_rate + 1e-30)
        out.overreaches = largest_move > 5 * _TRUSTED_MOVE

    def _refine(self, dual_accuracy: float, primal_accuracy: float) -> None:
        for refinement in range(_MAX_REFINEMENTS):
            self._ldl.residual(self._matrix, self._shift, self._solution, self._rhs, self._error)
            dual_error, primal_error = kernels.largest_errors(
                self._problem.states // 2, self._shift, self._solution, self._error
            )
            if dual_error <= dual_accuracy and primal_error <= primal_accuracy:
                # A factor that gave one accurate solution unaided will give the others too.
                self._trusted = refinement == 0
                excess = max(dual_error / dual_accuracy, primal_error / primal_accuracy)
                self._trusts_next = self._trusted and excess < _AMPLE_ACCURACY
                return
            self._ldl.solve(self._error, self._error)
            self._solution += self._error


def _without_columns(matrix: sp.csc_array, columns: IntArray) -> sp.csc_array:
    if columns.size == 0:
        return matrix
    count = np.diff(matrix.indptr)
    stays = ~np.isin(np.arange(count.size), columns)
    entries = stays.repeat(count)
    return by_columns(matrix.data[entries], matrix.indices[entries], count * stays, matrix.shape[0])


def _arranged(problem: Problem, matrix: sp.csc_array, linking: IntArray) -> tuple[IntArray, IntArray, Layout, Pattern]:
    """The slots of the rows and of the linking variables, the linear terms, and the graph with the network's edges."""
    network, nodes = problem.network, problem.states // 2
    row, state, value = problem.coupling_entries
    # An edge without stiffness may lead to a capacity, and so join periods that must not share a block.
    ends = network.first, network.second
    if matrix.shape[0] > problem.states and not network.stiffness.all():
        ends = network.first[network.stiffness > 0], network.second[network.stiffness > 0]
    slot = row_slots(nodes, *ends, matrix, (row, state))
    vertices, fixed, linking_slot = int(slot.max()) // 4 + 1, (slot[row], 2 * state - state % 2, value), linking
    if linking.size:
        border = problem.program.matrix[:, linking].tocoo()
        # Those that meet the same rows share a block.
        met = np.full(linking.size, 4 * vertices)
        np.minimum.at(met, border.col, slot[border.row])
        linking_slot = 4 * vertices + np.argsort(np.argsort(met, kind="stable"))
        more = slot[border.row], linking_slot[border.col], -border.data
        fixed = np.append(fixed[0], more[0]), np.append(fixed[1], more[1]), np.append(fixed[2], more[2])
        vertices += -(-linking.size // 4)
    layout = lay_out(vertices, network.first.size, matrix.indptr, slot[matrix.indices], fixed)
    if layout.first.size == 0 and vertices == nodes:
        return slot, linking_slot, layout, network.pattern
    ends = np.concatenate([network.first, layout.first]), np.concatenate([network.second, layout.second])
    return slot, linking_slot, layout, pattern_of(vertices, *ends)


def _terms(
    problem: Problem,
    bounds: Bounds,
    matrix: sp.csc_array,
    row_slot: IntArray,
    linking: IntArray,
    linking_slot: IntArray,
) -> kernels.Terms:
    network = problem.network
    weight, inverse_z, pull = np.zeros((3, network.limit_edge.size + bounds.value.size))
    curvature, gradient, force = np.zeros((3, problem.lower.size))
    ends = np.stack([network.first, network.second], axis=1).astype(np.uint32)
    return kernels.Terms(
        limit_ends=2 * ends.take(network.limit_edge, axis=0),
        bound_variable=bounds.variable,
        bound_sign=bounds.sign,
        lower_bounds=int(np.count_nonzero(bounds.sign > 0)),
        soft_limit=problem.soft_limit,
        violation_variable=problem.states + problem.violation_variable,
        column_start=matrix.indptr.astype(np.uint32),
        entry_slot=row_slot[matrix.indices].astype(np.uint32),
        entry_value=matrix.data,
        row_slot=row_slot.astype(np.uint32),
        linking=problem.states + linking,
        linking_slot=linking_slot,
        weight=weight,
        inverse_z=inverse_z,
        pull=pull,
        curvature=curvature,
        gradient=gradient,
        force=force,
    )
