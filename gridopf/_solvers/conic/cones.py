"""Convex programs: their cones, and the test that their solutions must pass."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import ComplexArray, FloatArray, IntArray
from gridopf._solvers.optimality import Residuals
from gridopf._solvers.problem import Point
from gridopf._solvers.program import Program


def as_rows(stack: ComplexArray) -> FloatArray:
    """Hermitian matrices as real numbers, with the same inner products. Symmetry tells the two parts apart again."""
    return (stack.real + stack.imag).ravel()


def as_hermitian(values: FloatArray, order: int) -> ComplexArray:
    """The inverse of `as_rows`."""
    square = values.reshape(-1, order, order)
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Cones:
    """matrix @ u + offset lies in second-order cones: runs of (dimension, count). Dimension 1 means "not negative"."""

    matrix: sp.csr_array
    offset: FloatArray
    runs: list[tuple[int, int]]
    semidefinite: list[tuple[int, int]] = field(default_factory=list)
    """Runs of (order, count) of semidefinite Hermitian matrices, which fill the last rows as `as_rows` has them."""

    @classmethod
    def none(cls, program: Program) -> Cones:
        """No cones at all."""
        return cls(sp.csr_array((0, program.lower.size)), np.empty(0), [])

    def split(self, values: FloatArray) -> Iterator[FloatArray]:
        """Views of the runs, with one row for each cone."""
        start = 0
        for dimension, count in self.runs:
            yield values[start : start + dimension * count].reshape(count, dimension)
            start += dimension * count

    @property
    def first_block_row(self) -> int:
        """Where the semidefinite blocks begin."""
        return sum(dimension * count for dimension, count in self.runs)

    def matrices(self, values: FloatArray) -> Iterator[ComplexArray]:
        """The semidefinite runs, each as a stack of matrices."""
        start = self.first_block_row
        for order, count in self.semidefinite:
            yield as_hermitian(values[start : start + count * order**2], order)
            start += count * order**2

    def lifted(self, z: FloatArray) -> FloatArray:
        """A copy of the multipliers, with those of the second-order cones raised until they are inside."""
        z = z.copy()
        for cone in self.split(z):
            cone[:, 0] = np.maximum(cone[:, 0], np.linalg.norm(cone[:, 1:], axis=1))
        return z

    def violation(self, u: FloatArray) -> float:
        """How far a point lies outside the cones at most."""
        values = self.matrix @ u + self.offset
        errors = [
            (np.linalg.norm(cone[:, 1:], axis=1) - cone[:, 0]) / np.maximum(cone[:, 0], 1.0)
            for cone in self.split(values)
        ]
        for stack in self.matrices(values):
            spectrum = np.linalg.eigvalsh(stack) if np.isfinite(stack).all() else np.full((1, 1), np.nan)
            errors.append(-spectrum[:, 0] / np.maximum(spectrum[:, -1], 1.0))
        return float(np.concatenate([[0.0], *errors]).max())


@dataclass(frozen=True, kw_only=True, eq=False)
class Placement:
    """How a cone program falls into blocks of four unknowns, and a first guess. A slot is 4 · block + position."""

    variable_slot: IntArray
    """−1 for a variable that is in no cone, and is eliminated."""
    row_slot: IntArray
    first_early: int
    """The blocks from here on are eliminated first. Without their share, the others are singular."""
    guess: FloatArray


def dual_bound(program: Program, cones: Cones, point: Point) -> float:
    """A lower bound on the optimum that holds however inexact the multipliers are.

    It is the least value of the Lagrangian, over the variables' bounds. Where
    those are far away or absent, the optimum is taken to lie within 1 + |u| of the point.
    """
    u, z = point.w, cones.lifted(point.z)
    slope = program.gradient(u) - program.transposed @ point.y - cones.matrix.T @ z
    at_point = (
        program.objective(u) + point.y @ (program.rhs - program.matrix @ u) - z @ (cones.matrix @ u + cones.offset)
    )
    reach = 1 + np.abs(u)
    down, up = (np.clip(side, program.lower - u, program.upper - u) for side in (-reach, reach))
    return float(at_point) + least_change(program, u, slope, down, up)


def least_change(program: Program, u: FloatArray, slope: FloatArray, down: FloatArray, up: FloatArray) -> float:
    """The least that moves between `down` and `up` add to a function with this slope at u and the cost's curvature."""
    # Along each variable it is a convex cubic: go to its stationary point, or as far as allowed.
    square, cubic = program.curvature(u) / 2, program.cost[2]
    discriminant = square**2 - 3 * cubic * slope
    steepness = np.where(discriminant > 0, square + np.sqrt(np.abs(discriminant)), 0.0)
    move = np.clip(-slope / np.maximum(steepness, 1e-200), down, up)
    return float(move @ (slope + move * (square + move * cubic)))


def convex_infeasibility(program: Program, cones: Cones, u: FloatArray) -> float:
    """The largest mismatch, broken bound or distance from a cone."""
    errors = [np.abs(program.matrix @ u - program.rhs), program.lower - u, u - program.upper, [cones.violation(u)]]
    return float(np.concatenate(errors).max())


def measure_convex(program: Program, cones: Cones, point: Point) -> Residuals:
    """The residuals of a point. The gap to the dual bound covers stationarity too."""
    objective = program.objective(point.w)
    gap = abs(objective - dual_bound(program, cones, point)) / program.cost_level(objective)
    return Residuals(convex_infeasibility(program, cones, point.w), 0.0, gap)
