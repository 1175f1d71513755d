"""Our own solver for cone programs: Mehrotra's method on the block factorisation.

It has no test for infeasibility. It stops early when it makes no progress.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.status import Status
from gridopf._solvers.conic import cone_kernels as kernels
from gridopf._solvers.conic.cones import Cones, Placement, dual_bound, measure_convex
from gridopf._solvers.conic.kkt import ConeKktSystem, Step
from gridopf._solvers.nlp.iterate import inner
from gridopf._solvers.nlp.safeguards import ProgressWatch
from gridopf._solvers.optimality import Residuals, price_level
from gridopf._solvers.problem import Settings, SolverResult
from gridopf._solvers.program import Program

_FIRST_BARRIER, _LEAST_SLACK = 0.2, 0.5  # The start lies well inside the cones, or the first steps would be short.
_DEAR = 100.0  # In units of price. The first steps bring lower costs into balance by themselves.
_STEP_FRACTION = 0.97  # Of the way to a cone's boundary. Closer gains more in one step, and shortens the next.
_POLISHING_ITERATIONS = 4  # Spent within `tol` on closing the gap further. Rounding may keep it from closing.


def solve(program: Program, cones: Cones, placement: Placement, settings: Settings) -> SolverResult:
    """Minimise a program's cost inside its cones."""
    with np.errstate(all="ignore"):  # Iterates that stop being finite end the run.
        result = _Run(program, cones, placement, settings).run()
        return replace(result, lower_bound=dual_bound(program, cones, result.point))


class _Run:
    def __init__(self, program: Program, cones: Cones, placement: Placement, settings: Settings) -> None:
        self._program, self._cones, self._settings = program, cones, settings
        self._system, self._history = ConeKktSystem(program, cones, placement), list[tuple[float, float, float]]()
        inset = 0.1 * np.minimum(program.upper - program.lower, 1.0)
        # A very dear variable is central only close to its bound.
        cost = np.abs(program.cost[0])
        inset = np.where(cost > _DEAR, np.minimum(inset, _FIRST_BARRIER / np.maximum(cost, _DEAR)), inset)
        self._u = np.clip(placement.guess, program.lower + inset, program.upper - inset)
        self._y = np.zeros(program.rhs.size)
        self._s, self._z = central_pair(self._system, self._system.matrix @ self._u + self._system.offset)

    def run(self) -> SolverResult:
        """Iterate until the gap is small. Rounding can spoil the last steps, so each point that passes is kept."""
        settings, watch = self._settings, ProgressWatch(self._settings.tol, patient=False)
        optima: list[SolverResult] = []
        while True:
            iteration, residuals = len(self._history), self._residuals()
            if residuals.within(settings.tol):
                result = self._result(Status.OPTIMAL)
                if measure_convex(self._program, self._cones, result.point).within(settings.tol):
                    optima.append(result)
            if optima and (
                residuals.gap <= settings.gap_share * settings.tol
                or iteration >= optima[0].iterations + _POLISHING_ITERATIONS
            ):
                return optima[-1]
            reason = settings.exhausted(iteration) or watch.trouble(residuals, price_level(self._y, self._program))
            if reason or not self._system.factor(self._u, self._s, self._z):
                reason = f"{reason or 'the KKT system is singular'} ({residuals})"
                return optima[-1] if optima else self._result(Status.NOT_CONVERGED, reason)

            predictor = self._direction(-self._z)
            accuracy = 1e-2 * residuals.stationarity + 1e-8, 1e-2 * residuals.infeasibility + 1e-8
            watch.record_step(self._advance(self._direction(self._corrected_aim(predictor), accuracy)))

    def _residuals(self) -> Residuals:
        program, system, u = self._program, self._system, self._u
        self._gradient = program.gradient(u) - program.transposed @ self._y - system.transposed @ self._z
        self._mismatch, self._shortfall = program.matrix @ u - program.rhs, system.matrix @ u + system.offset - self._s
        objective, self._gap = program.objective(u), inner(self._s, self._z)
        residuals = Residuals(
            float(max(np.abs(self._mismatch).max(), np.abs(self._shortfall).max(initial=0.0))),
            float(np.abs(np.delete(self._gradient, system.bounds.pinned)).max(initial=0.0))
            / price_level(self._y, self._program),
            self._gap / program.cost_level(objective),
        )
        residuals.record(objective, self._history, self._settings.verbose)
        return residuals

    def _direction(self, aim: FloatArray, accuracy: tuple[float, float] | None = None) -> Step:
        kernels.subtract_weighted(self._system.scaling, self._shortfall, aim)
        step = self._system.solve(self._gradient, self._mismatch, aim, accuracy)
        step.s[:] += self._shortfall
        return step

    def _lengths(self, step: Step) -> tuple[float, float]:
        primal, dual = (kernels.reach(self._system.scaling, *pair) for pair in ((self._s, step.s), (self._z, step.z)))
        return min(1.0, _STEP_FRACTION * primal), min(1.0, _STEP_FRACTION * dual)

    def _corrected_aim(self, predictor: Step) -> FloatArray:
        """The barrier falls with the square of what the predictor would leave of the gap."""
        system, (primal, dual), aim = self._system, self._lengths(predictor), np.empty(self._z.size)
        left = inner(self._s + primal * predictor.s, self._z + dual * predictor.z) / (self._gap or 1.0)
        barrier = max(left**2, 0.01) * self._gap / max(system.heads.size, 1)
        kernels.aim(system.scaling, self._s, self._z, predictor.s, predictor.z, barrier, aim)
        return aim

    def _advance(self, step: Step) -> float:
        primal, dual = self._lengths(step)
        self._u, self._s = self._u + primal * step.u, self._s + primal * step.s
        self._y, self._z = self._y + dual * step.y, self._z + dual * step.z
        return primal

    def _result(self, status: Status, reason: str = "") -> SolverResult:
        bounds, z = self._system.bounds, np.empty(self._cones.offset.size)
        bound_z, z[self._system.cone_rows] = np.split(self._z, [bounds.sign.size])
        point, history = bounds.point(self._u, self._y, z, bound_z, self._gradient), tuple(self._history)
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
    return s, z * (_FIRST_BARRIER / (s[heads] ** 2 - tail**2))[cone]
