"""Mehrotra's method for cone programs with semidefinite blocks.

It returns its best iterate however it ends, since any multipliers give a bound. On an infeasible program they grow
along a ray that proves it so.
"""

from __future__ import annotations

import math

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.status import Status
from gridopf._solvers.conic import cone_kernels as kernels
from gridopf._solvers.conic.cones import Cones, Placement, as_hermitian, as_rows
from gridopf._solvers.conic.iterate import FIRST_BARRIER, ConeIterate, central_pair
from gridopf._solvers.conic.kkt import Step
from gridopf._solvers.optimality import Residuals, price_level
from gridopf._solvers.problem import Settings, SolverResult
from gridopf._solvers.program import Program
from gridopf._solvers.sdp.kkt import SemidefiniteKktSystem

_LEAST_EIGENVALUE = 0.5  # As for the other cones: a start well inside makes for long steps.
_DEAR = 10.0  # In units of price. The first multipliers grow with any higher cost, or the steps would jam.
_STEP_FRACTION = 0.9  # Of the way to the boundary. Blocks lose their centrality sooner than other cones.
_IDLE_NEAR, _IDLE_FAR = 3, 25  # Iterations without progress that end a run: where rounding is to blame, and before.
_NEAR = 1e-5  # Below this error, rounding is what stops progress.
_HUGE_PRICE = 1e9  # In units of price. The multipliers are then a ray, beside which the costs are nothing.


def solve(program: Program, cones: Cones, placement: Placement, settings: Settings) -> SolverResult:
    """Minimise a program's cost inside its cones. The caller judges the point, whatever the status."""
    with np.errstate(all="ignore"):  # Iterates that stop being finite end the run.
        return _Run(program, cones, placement, settings).run()


class _Run(ConeIterate):
    _system: SemidefiniteKktSystem

    def __init__(self, program: Program, cones: Cones, placement: Placement, settings: Settings) -> None:
        system = SemidefiniteKktSystem(program, cones, placement)
        inset = 0.1 * np.minimum(program.upper - program.lower, 1.0)
        guess = np.clip(placement.guess, program.lower + inset, program.upper - inset)
        super().__init__(program, system, settings, guess)
        own = slice(system.first_block_row)
        self._s[own], self._z[own] = central_pair(system, self._s[own])
        for run in system.runs:
            spectrum, axes = np.linalg.eigh(as_hermitian(self._s[run.rows], run.order))
            spectrum = np.maximum(np.abs(spectrum), _LEAST_EIGENVALUE)[:, None, :]
            for values, diagonal in ((self._s, spectrum), (self._z, FIRST_BARRIER / spectrum)):
                values[run.rows] = as_rows(axes * diagonal @ axes.conj().swapaxes(1, 2))
        self._z *= max(1.0, float(np.abs(program.gradient(self._u)).max()) / _DEAR)
        self._degree = max(system.heads.size + sum(order * count for order, count in cones.semidefinite), 1)

    def run(self) -> SolverResult:
        settings, least, idle, best = self._settings, math.inf, 0, None
        while True:
            residuals = self._residuals()
            error = max(residuals.infeasibility, residuals.stationarity, residuals.gap)
            idle = 0 if error < 0.9 * least else idle + 1
            if error < least or best is None:
                least, best = error, self._point()
            if reason := self._why_to_stop(residuals, least, idle):
                break
            try:
                if not self._system.factor(self._u, self._s, self._z):
                    raise np.linalg.LinAlgError
                accuracy = 1e-2 * residuals.stationarity + 1e-10, 1e-2 * residuals.infeasibility + 1e-10
                self._advance(self._direction(self._corrected_aim(self._direction(-self._z, accuracy)), accuracy))
            except np.linalg.LinAlgError:
                reason = "the KKT system is singular"
                break
        # Far from an optimum, the latest multipliers say the most.
        point = best if least < _NEAR or not math.isfinite(error) else self._point()
        status = Status.OPTIMAL if least <= settings.tol else Status.NOT_CONVERGED
        return self._result(status, point, f"{reason} ({residuals})")

    def _why_to_stop(self, residuals: Residuals, least: float, idle: int) -> str:
        settings = self._settings
        if least <= settings.gap_share * settings.tol:
            return "it converged"
        if not math.isfinite(residuals.infeasibility + residuals.stationarity + residuals.gap):
            return "the iterates stopped being finite"
        if max(price_level(self._y, self._program), self._gap / self._degree) > _HUGE_PRICE:
            return "the prices grew without bound"
        if idle >= (_IDLE_NEAR if least < _NEAR else _IDLE_FAR):
            return "the residuals stopped falling"
        return settings.exhausted(len(self._history) - 1)

    def _direction(self, aim: FloatArray, accuracy: tuple[float, float]) -> Step:
        return self._step_for(aim - self._system.weighted(self._shortfall), accuracy)

    def _lengths(self, step: Step) -> tuple[float, float]:
        def length(values: FloatArray, change: FloatArray, *, dual: bool) -> float:
            reaches = [scaling.reach(change[rows], dual=dual) for rows, scaling in self._system.scalings()]
            return min(1.0, _STEP_FRACTION * min([kernels.reach(self._system.scaling, values, change), *reaches]))

        return length(self._s, step.s, dual=False), length(self._z, step.z, dual=True)

    def _corrected_aim(self, predictor: Step) -> FloatArray:
        system, aim = self._system, np.empty(self._z.size)
        barrier = min(self._barrier_share(predictor), 1.0) * self._gap / self._degree
        for rows, scaling in system.scalings():
            aim[rows] = scaling.aim(predictor.s[rows], predictor.z[rows], barrier) - self._z[rows]
        kernels.aim(system.scaling, self._s, self._z, predictor.s, predictor.z, barrier, aim)
        return aim
