"""An optimum whose binding limits are settled, and the derivatives that follow from it by substitution.

A parameter is a vector over the unknowns of `KktMatrix`: how far it moves each held variable, and elsewhere its
right-hand side, or NaN if that is not known. A quantity is a vector of factors on those unknowns.

Where the optimum is not unique, K is singular. One random vector of its null space tells all that this touches: a
quantity that changes along it has no single value, and a parameter that pushes along it has no single effect.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._solvers.derivatives.factors import BlockFactor, Factor, PivotedFactor
from gridopf._solvers.derivatives.matrix import KktMatrix
from gridopf._solvers.optimality import price_level
from gridopf._solvers.problem import Point, Problem

# A limit is on the edge if its margin and its multiplier are both this small, in typical powers and typical prices.
_LEAST_MARGIN, _LEAST_MULTIPLIER = 1e-5, 1e-6
_NEAR = 1e-2  # A step breaks a limit that is further away only by sliding along a flat direction.
# A first guess is that a bound binds if its multiplier exceeds its margin times a curvature. These are typical ones.
_STATE_CURVATURE, _DEVICE_CURVATURE = 200.0, 1e-2
_LARGE = 20_000  # Unknowns. Beyond, some limits are always on the edge, and only a gross error is worth a new factor.
_MOST_ROUNDS = 6  # Of correcting which limits bind. Each costs a factor, and what is then still in doubt is flagged.
_TOGETHER = 30.0  # A round changes the limits that a step meets within this many times the way to the first.
# A probe shrinks a direction of curvature c by about shift / c. One that fades more slowly than this is flat.
_FADING, _MOST_PROBES = 10.0, 6
_FLAT = 1e-5  # What is left of the probe counts from here on.
_ACCURACY, _ZERO = 1e-6, 1e-9  # Of the largest derivative, and in solver units: where refinement stops.
_MOST_REFINEMENTS = 25  # Enough for a curvature as small as the shift. A smaller one counts as flat.


class Optimum:
    """Answers for one optimal point. NaN stands for a derivative that does not exist."""

    matrix: KktMatrix
    side: FloatArray
    """For each variable, +1 if it is held at its upper bound, −1 at its lower one, and 0 if it is free."""
    null: FloatArray
    """The random vector of K's null space."""

    def __init__(self, problem: Problem, point: Point, *, pivoted: bool = False) -> None:
        self._problem, self._point, self._pivoted = problem, point, pivoted
        w, limits, price = point.w, point.z.size, min(price_level(point.y, problem.program), 1.0)
        fixed = problem.lower == problem.upper
        # The inequalities are the limits, the lower bounds and the upper bounds. A fixed variable has neither.
        room = np.where(fixed, np.inf, [w - problem.lower, problem.upper - w])
        margin = np.concatenate([problem.constraints(w)[1], *room])
        multiplier = np.concatenate([point.z, point.bound_dual, -point.bound_dual]) / price
        curvature = np.where(np.arange(w.size) < problem.states, _STATE_CURVATURE, _DEVICE_CURVATURE)
        binds = multiplier > np.maximum(margin, 0.0) * np.concatenate([np.ones(limits), curvature, curvature])
        for remaining in reversed(range(_MOST_ROUNDS)):
            at_lower, at_upper = binds[limits:].reshape(2, -1)
            self.side = 1.0 * at_upper - at_lower
            self._factorise(KktMatrix(problem, point, fixed | at_lower | at_upper, binds[:limits]))
            before = np.maximum(np.where(binds, multiplier, margin), 0.0)
            after = self._without_barrier(margin, binds, price)
            least = np.where(binds, _LEAST_MULTIPLIER, _LEAST_MARGIN)
            wrong = np.flatnonzero(after < -least)
            pressed = (multiplier[wrong] > _LEAST_MARGIN) & (after[wrong] < -_NEAR)
            is_gross = np.where(binds[wrong], after[wrong] < -1.0, pressed).any()
            if not (remaining and wrong.size and (is_gross or self.matrix.size < _LARGE)):
                break
            way = (before[wrong] + least[wrong]) / (before[wrong] - after[wrong])
            binds[wrong[way <= _TOGETHER * way.min()]] ^= True
        self._probe()
        self.binds, self.on_edge = binds, (after < least) & (binds | (margin < _NEAR))
        """For the limits, the lower bounds and the upper bounds in turn."""

    def jacobian(self, quantities: sp.csr_array, parameters: sp.csr_array) -> FloatArray:
        """Each quantity's derivative by each parameter. Both are rows here, and the fewer are solved for."""
        ambiguous, unsteady = self._ambiguous(quantities), self._unsteady(parameters)
        rows, columns = np.flatnonzero(~ambiguous), np.flatnonzero(~unsteady)
        found = np.zeros((ambiguous.size, unsteady.size))
        if rows.size < columns.size:
            self._fill(found, rows, columns, quantities, parameters, adjoint=True)
        else:
            self._fill(found.T, columns, rows, parameters, quantities, adjoint=False)
        if ambiguous.any() or unsteady.any():
            related = self._part_of(quantities)[:, None] == self._part_of(parameters)
            found[related & (ambiguous[:, None] | unsteady)] = np.nan
        return found

    def gradient(self, quantity: FloatArray, parameters: sp.csr_array) -> FloatArray:
        """One quantity's derivative by each parameter. It may be a sum over parts, of which only some are in doubt."""
        undefined, along = self._unsteady(parameters), quantity * self.null
        noise = _FLAT * np.abs(quantity).max(initial=0.0)
        if abs(along.sum()) > noise:
            ambiguous = np.abs(np.bincount(self.matrix.part, along)) > noise
            undefined |= ambiguous[self._part_of(parameters)]
            quantity = quantity * ~ambiguous[self.matrix.part]
        found = np.full(undefined.size, np.nan)
        wanted = parameters[np.flatnonzero(~undefined)] if undefined.any() else parameters
        found[~undefined] = self._derivatives(quantity, wanted, _size(wanted), adjoint=True)
        return found

    def is_flat(self, unknowns: IntArray) -> BoolArray:
        """Which of some unknowns could have another value in an answer that is just as good."""
        return np.asarray(np.abs(self.null[unknowns]) > _FLAT)

    def _factorise(self, matrix: KktMatrix) -> None:
        self.matrix = matrix
        block = None if self._pivoted else BlockFactor(matrix)
        self._pivoted = block is None or not block.is_sound
        self._factor: Factor = PivotedFactor(matrix) if block is None or self._pivoted else block

    def _pivot(self) -> bool:
        """Change to the surer factor. False if that is the one in use."""
        if self._pivoted:
            return False
        self._pivoted = True
        self._factorise(self.matrix)
        return True

    def _probe(self) -> None:
        """Project a random vector onto the null space, by refining it as a solution of K v = 0."""
        factor, matrix = self._factor, self.matrix
        self.null = factor.substitute(factor.shift * np.random.default_rng(0).uniform(-2, 2, matrix.size))
        self._image, error = matrix @ self.null, np.inf
        for _ in range(_MOST_PROBES):
            step = factor.substitute(self._image)
            self.null -= step
            self._image, left = matrix @ self.null, np.abs(self.null)
            error = np.abs(np.delete(self._image, matrix.held)).max(initial=0.0)
            if error < _FLAT and not ((left > _FLAT) & (np.abs(step) > _FADING * left)).any():
                return
        if not error < _FLAT and self._pivot():
            self._probe()

    def _without_barrier(self, margin: FloatArray, binds: BoolArray, price: float) -> FloatArray:
        """Each binding inequality's multiplier and each other's margin, after a Newton step onto the binding ones.

        An interior point keeps both away from zero, by amounts that say little about which of them belongs there.
        """
        matrix, problem, point, held = self.matrix, self._problem, self._point, self.matrix.held
        rhs = -np.concatenate([matrix.gradient, matrix.mismatch, matrix.margin[matrix.active]])
        rhs[held] = np.where(self.side > 0, problem.upper, problem.lower)[held] - point.w[held]
        step = np.zeros(rhs.size)
        step[held] = rhs[held]
        step += self._factor.substitute(rhs - matrix @ step)
        dw, network = step[: matrix.first_row], problem.network
        pairs = dw[: problem.states].reshape(-1, 2)
        by_edge = np.hstack([pairs.take(network.first, axis=0), pairs.take(network.second, axis=0)])
        moved = np.einsum("ki,ki->k", matrix.slope, by_edge.take(network.limit_edge, axis=0))
        z, bound_dual = matrix.point.z.copy(), matrix.gradient + (matrix @ step)[: matrix.first_row]
        z[matrix.active] -= step[matrix.first_limit :]
        multiplier = np.concatenate([z, bound_dual, -bound_dual]) / price
        return np.where(binds, multiplier, margin + np.concatenate([moved, dw, -dw]))

    def _refinements(self, rhs: FloatArray, *, adjoint: bool) -> Iterator[FloatArray]:
        """Ever better solutions for a parameter. A quantity's have, at each held variable, the derivative by it."""
        matrix, held, solution = self.matrix, self.matrix.held, np.zeros(rhs.size)
        if not adjoint:
            solution[held] = rhs[held]
        residual = rhs - matrix @ solution if solution.any() else rhs
        for _ in range(_MOST_REFINEMENTS):
            solution = solution + self._factor.substitute(residual)
            residual = rhs - matrix @ solution
            shown = solution.copy()
            if adjoint:
                shown[held] = residual[held]
            yield shown

    def _derivatives(self, rhs: FloatArray, others: sp.csr_array, size: FloatArray, *, adjoint: bool) -> FloatArray:
        """Refined until the numbers that were asked for stand still. The solution itself may drift where K is flat."""
        found, floor = np.full(size.size, np.inf), _ZERO * size * np.abs(rhs).max()
        for solution in self._refinements(rhs, adjoint=adjoint):
            before, found = found, others @ solution
            settled = np.abs(found - before) <= _ACCURACY * np.abs(found).max(initial=0.0) + floor
            if settled.all():
                return np.asarray(found)
        if not self._pivot():
            return np.asarray(np.where(settled, found, np.nan))
        return self._derivatives(rhs, others, size, adjoint=adjoint)

    def _fill(
        self, out: FloatArray, rows: IntArray, columns: IntArray, own: sp.csr_array, others: sp.csr_array, adjoint: bool
    ) -> None:
        others = others[columns]
        size = _size(others)
        for row in rows[np.diff(own.indptr)[rows] > 0]:
            entries = slice(own.indptr[row], own.indptr[row + 1])
            rhs = np.bincount(own.indices[entries], own.data[entries], self.matrix.size).astype(float)
            out[row, columns] = self._derivatives(rhs, others, size, adjoint=adjoint)

    def _ambiguous(self, quantities: sp.csr_array) -> BoolArray:
        return np.asarray(np.abs(quantities @ self.null) > _FLAT * _size(quantities))

    def _unsteady(self, parameters: sp.csr_array) -> BoolArray:
        push, held = self.null.copy(), self.matrix.held
        push[held] = -self._image[held]
        return np.asarray(~(np.abs(parameters @ push) <= _FLAT * _size(parameters)))

    def _part_of(self, rows: sp.csr_array) -> IntArray:
        """The part of each row's first entry, or −1 for an empty one."""
        first = np.append(self.matrix.part[rows.indices], -1)[rows.indptr[:-1]]
        return np.where(np.diff(rows.indptr) > 0, first, -1)


def _size(rows: sp.csr_array) -> FloatArray:
    return np.asarray(abs(rows) @ np.ones(rows.shape[1]))
