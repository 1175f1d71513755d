"""What the methods for second-order and for semidefinite cones do alike with their iterate."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.status import Status
from gridopf._solvers.conic.kkt import ConeKktSystem, Step
from gridopf._solvers.nlp.iterate import inner
from gridopf._solvers.optimality import Residuals, price_level
from gridopf._solvers.problem import Point, Settings, SolverResult
from gridopf._solvers.program import Program

FIRST_BARRIER, _LEAST_SLACK = 0.2, 0.5  # The start lies well inside the cones, or the first steps would be short.


class ConeIterate:
    """The variables u, the rows' multipliers y, and the cones' values s and multipliers z. A subclass steers them."""

    def __init__(self, program: Program, system: ConeKktSystem, settings: Settings, u: FloatArray) -> None:
        """The subclass must still move s inside the cones, and fill in z."""
        self._program, self._system, self._settings = program, system, settings
        self._history: list[tuple[float, float, float]] = []
        self._u, self._y = u, np.zeros(program.rhs.size)
        self._s: FloatArray = system.matrix @ u + system.offset
        self._z: FloatArray = np.empty(system.offset.size)

    def _residuals(self) -> Residuals:
        """Evaluate the iterate, and add it to the history."""
        program, system, u = self._program, self._system, self._u
        self._gradient = program.gradient(u) - program.transposed @ self._y - system.transposed @ self._z
        self._mismatch, self._shortfall = program.matrix @ u - program.rhs, system.matrix @ u + system.offset - self._s
        objective, self._gap = program.objective(u), inner(self._s, self._z)
        residuals = Residuals(
            float(max(np.abs(self._mismatch).max(), np.abs(self._shortfall).max(initial=0.0))),
            float(np.abs(np.delete(self._gradient, system.bounds.pinned)).max(initial=0.0))
            / price_level(self._y, program),
            self._gap / program.cost_level(objective),
        )
        residuals.record(objective, self._history, self._settings.verbose)
        return residuals

    def _step_for(self, pull: FloatArray, accuracy: tuple[float, float] | None) -> Step:
        step = self._system.solve(self._gradient, self._mismatch, pull, accuracy)
        step.s[:] += self._shortfall
        return step

    def _lengths(self, step: Step) -> tuple[float, float]:
        """The primal and the dual step length."""
        raise NotImplementedError

    def _barrier_share(self, predictor: Step) -> float:
        """The barrier falls with the square of what the predictor would leave of the gap."""
        primal, dual = self._lengths(predictor)
        left = inner(self._s + primal * predictor.s, self._z + dual * predictor.z) / (self._gap or 1.0)
        return max(left**2, 0.01)

    def _advance(self, step: Step) -> float:
        """Returns the primal step length."""
        primal, dual = self._lengths(step)
        self._u, self._s = self._u + primal * step.u, self._s + primal * step.s
        self._y, self._z = self._y + dual * step.y, self._z + dual * step.z
        return primal

    def _point(self) -> Point:
        """The iterate with the cones in the program's order. Semidefinite blocks are the last in either."""
        system, bounds = self._system, self._system.bounds
        bound_z, cone_z = np.split(self._z, [bounds.sign.size])
        z = cone_z.copy()
        z[system.cone_rows] = cone_z[: system.cone_rows.size]
        return bounds.point(self._u, self._y, z, bound_z, self._gradient)

    def _result(self, status: Status, point: Point, reason: str = "") -> SolverResult:
        history = tuple(self._history)
        return SolverResult(status=status, point=point, iterations=len(history) - 1, reason=reason, history=history)


def central_pair(system: ConeKktSystem, s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The cones' values, lifted well inside, and the multipliers that go with them at the first barrier."""
    heads, bounds = system.heads, system.bounds.sign.size
    cone = np.repeat(np.arange(heads.size), np.diff(heads, append=s.size))
    z = -s
    z[heads] = 0.0
    tail = np.sqrt(np.bincount(cone, z * z, heads.size))
    s[heads[bounds:]] = np.maximum(s[heads], tail + _LEAST_SLACK)[bounds:]
    z[heads] = s[heads]
    return s, z * (FIRST_BARRIER / (s[heads] ** 2 - tail**2))[cone]
