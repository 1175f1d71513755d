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
from gridopf._solvers.conic.iterate import FIRST_BARRIER, ConeIterate, central_pair
from gridopf._solvers.conic.kkt import ConeKktSystem, Step
from gridopf._solvers.nlp.safeguards import ProgressWatch
from gridopf._solvers.optimality import price_level
from gridopf._solvers.problem import Settings, SolverResult
from gridopf._solvers.program import Program

_DEAR = 100.0  # In units of price. The first steps bring lower costs into balance by themselves.
_STEP_FRACTION = 0.97  # Of the way to a cone's boundary. Closer gains more in one step, and shortens the next.
_POLISHING_ITERATIONS = 4  # Spent within `tol` on closing the gap further. Rounding may keep it from closing.


def solve(program: Program, cones: Cones, placement: Placement, settings: Settings) -> SolverResult:
    """Minimise a program's cost inside its cones."""
    with np.errstate(all="ignore"):  # Iterates that stop being finite end the run.
        result = _Run(program, cones, placement, settings).run()
        return replace(result, lower_bound=dual_bound(program, cones, result.point))


class _Run(ConeIterate):
    def __init__(self, program: Program, cones: Cones, placement: Placement, settings: Settings) -> None:
        self._cones, system = cones, ConeKktSystem(program, cones, placement)
        inset = 0.1 * np.minimum(program.upper - program.lower, 1.0)
        # A very dear variable is central only close to its bound.
        cost = np.abs(program.cost[0])
        inset = np.where(cost > _DEAR, np.minimum(inset, FIRST_BARRIER / np.maximum(cost, _DEAR)), inset)
        guess = np.clip(placement.guess, program.lower + inset, program.upper - inset)
        super().__init__(program, system, settings, guess)
        self._s, self._z = central_pair(system, self._s)

    def run(self) -> SolverResult:
        """Iterate until the gap is small. Rounding can spoil the last steps, so each point that passes is kept."""
        settings, watch = self._settings, ProgressWatch(self._settings.tol, patient=False)
        optima: list[SolverResult] = []
        while True:
            iteration, residuals = len(self._history), self._residuals()
            if residuals.within(settings.tol):
                result = self._result(Status.OPTIMAL, self._point())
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
                return optima[-1] if optima else self._result(Status.NOT_CONVERGED, self._point(), reason)

            predictor = self._direction(-self._z)
            accuracy = 1e-2 * residuals.stationarity + 1e-8, 1e-2 * residuals.infeasibility + 1e-8
            watch.record_step(self._advance(self._direction(self._corrected_aim(predictor), accuracy)))

    def _direction(self, aim: FloatArray, accuracy: tuple[float, float] | None = None) -> Step:
        kernels.subtract_weighted(self._system.scaling, self._shortfall, aim)
        return self._step_for(aim, accuracy)

    def _lengths(self, step: Step) -> tuple[float, float]:
        primal, dual = (kernels.reach(self._system.scaling, *pair) for pair in ((self._s, step.s), (self._z, step.z)))
        return min(1.0, _STEP_FRACTION * primal), min(1.0, _STEP_FRACTION * dual)

    def _corrected_aim(self, predictor: Step) -> FloatArray:
        system, aim = self._system, np.empty(self._z.size)
        barrier = self._barrier_share(predictor) * self._gap / max(system.heads.size, 1)
        kernels.aim(system.scaling, self._s, self._z, predictor.s, predictor.z, barrier, aim)
        return aim
