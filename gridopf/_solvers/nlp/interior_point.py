"""A primal-dual interior-point method: one run from one start."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.status import Status
from gridopf._solvers.ldl.threads import teamwork
from gridopf._solvers.nlp.directions import DirectionFinder
from gridopf._solvers.nlp.iterate import Bounds, Primal, advance, advance_clipped, inner
from gridopf._solvers.nlp.kkt import Kkt, KktSystem
from gridopf._solvers.nlp.safeguards import ProgressWatch, StepFilter, runs_away
from gridopf._solvers.optimality import Residuals, price_level
from gridopf._solvers.problem import Blocks, Problem, Reducible, Settings, SolverResult

_POLISHING_ITERATIONS = 3  # Spent within `tol` on closing the gap further. Rounding may keep it from closing.
_LEAST_STEP_SHARE = 2.0**-8  # After eight halvings the step is taken anyway; `ProgressWatch` ends a run that jams.
# A warm start's barrier, per mean mismatch and per squared net mismatch. Too small a barrier jams the steps, and too
# large a one wastes the start.
_BARRIER_PER_ERROR, _BARRIER_PER_SHIFT = 0.02, 30.0
_BOLD_DUAL_STEP = 2.0  # Times the step to the boundary, which is set by a few multipliers on their way to zero.
_BOLD_GAP = 0.01  # With longer dual steps before this, small changes of the data would lead to other local optima.
_BOLD_CURVATURE = 30.0  # Times the gap: the error of the linear model that a bold run leaves to the next step.


@dataclass(frozen=True, kw_only=True)
class Start:
    """How a run begins at the problem's guess, and how readily it gives up."""

    barrier: float = 0.2
    least_slack: float = 0.1
    energy_price: float = 1.0
    patient: bool = True
    bold: bool = False
    """Takes longer dual steps and corrects less for curvature. That saves time, except on the edge of feasibility."""


# The first run gives up early, because a surer one can follow. A warm start finds its own barrier, from this one up.
COLD, WARM = Start(patient=False), Start(barrier=1e-6, patient=False)
RESTORATION = Start(barrier=0.03, energy_price=0.0)  # That problem has no cost, so energy has no price.
# A case that needs this start may have huge prices. Against those, a small barrier jams the steps.
FROM_FEASIBLE = Start(barrier=100.0, least_slack=1e-3)


def solve(problem: Problem, settings: Settings, start: Start | None = None) -> SolverResult:
    """One run, by default from the start that suits the problem's guess."""
    start = start or (FROM_FEASIBLE if problem.guess_is_feasible else COLD if problem.guessed_duals is None else WARM)
    if not isinstance(problem.network, Reducible) or problem.soft_limit.size or start.patient:
        return _run(problem, settings, start)
    # A first run leaves out the limits that others imply. Often they are half of all.
    network, kept = problem.network.essential()
    duals = problem.guessed_duals and (problem.guessed_duals[0], problem.guessed_duals[1][kept])
    result = _run(replace(problem, network=network, guessed_duals=duals), settings, replace(start, bold=not duals))
    z = np.zeros(problem.network.limit_edge.size)
    z[kept] = result.point.z
    return replace(result, point=replace(result.point, z=z))


def _run(problem: Problem, settings: Settings, start: Start) -> SolverResult:
    with teamwork(problem.states // 2):
        return InteriorPoint(problem, settings, start).run()


class InteriorPoint:
    """Each iteration factors one KKT system, and steps along a direction towards a smaller barrier."""

    def __init__(
        self, problem: Problem, settings: Settings, start: Start, kkt: Callable[[Problem, Bounds], Kkt] = KktSystem
    ) -> None:
        self._problem, self._settings, self._bold = problem, settings, start.bold
        self._bounds = Bounds(problem)
        self._kkt = kkt(problem, self._bounds)
        self._primal, self._trial = Primal(problem, self._bounds), Primal(problem, self._bounds)
        if problem.guessed_duals is None:
            self._start_cold(start)
        else:
            self._start_warm(start.barrier, *problem.guessed_duals)
        self._history: list[tuple[float, float, float]] = []
        self._directions = DirectionFinder(self._kkt, self._primal)
        self._filter, self._watch = StepFilter(self._primal), ProgressWatch(settings.tol, start.patient)

    def run(self) -> SolverResult:
        """Iterate until the residuals pass, or there is a reason to stop."""
        settings, directions = self._settings, self._directions
        iteration = passed = 0
        while True:
            residuals = self._linearise()
            passed += (good := residuals.within(settings.tol))
            if good and (residuals.gap <= settings.gap_share * settings.tol or passed > _POLISHING_ITERATIONS):
                return self._result(Status.OPTIMAL, iteration)
            if runs_away(self._primal, self._objective - self._problem.program.constant):
                return self._result(Status.UNBOUNDED, iteration, "the cost falls without bound")
            if self._problem.soft_limit.size:  # It has feasible points, so slow progress is no sign of their lack.
                self._watch.record_cost(self._objective, residuals.infeasibility)
            reason = settings.exhausted(iteration) or self._watch.trouble(residuals, self._price_level)
            if reason or not self._kkt.factor():
                status = Status.OPTIMAL if good else Status.NOT_CONVERGED
                return self._result(status, iteration, f"{reason or 'the KKT system is singular'} ({residuals})")

            predicted_gap = directions.predict(self._primal, self._z, residuals)
            barrier = self._next_barrier(predicted_gap, residuals)
            directions.correct(barrier)
            directions.centre(barrier)
            directions.second_order_correction(self._trial, _BOLD_CURVATURE if self._bold else 1.0)
            self._step(barrier)
            iteration += 1

    def _start_cold(self, start: Start) -> None:
        primal, limits = self._primal, self._problem.network.limit_edge.size
        primal.evaluate()
        primal.slack[:limits] = np.maximum(np.abs(primal.margin[:limits]), start.least_slack)
        primal.slack[limits:] = np.maximum(primal.margin[limits:], 1e-2 * start.least_slack)
        primal.settle()
        self._z = start.barrier / primal.slack
        self._y = np.zeros(primal.mismatch.size)
        self._y[: self._problem.states : 2] = start.energy_price

    def _start_warm(self, least_barrier: float, y: FloatArray, limit_z: FloatArray) -> None:
        """Keep the point, but raise the slacks and multipliers that are near zero just enough to be central."""
        problem, primal, bounds = self._problem, self._primal, self._bounds
        primal.evaluate()
        # The further the problem has moved, the more limits will change sides, and the more room they need. Errors
        # that cancel among neighbours move few, and a shift of the total moves many.
        scattered, total = float(np.abs(primal.mismatch).mean()), float(primal.mismatch[: problem.states : 2].mean())
        barrier = min(max(least_barrier, _BARRIER_PER_ERROR * scattered, _BARRIER_PER_SHIFT * total**2), Start.barrier)
        gradient = np.empty(primal.w.size)
        problem.linearise(primal.w, y, limit_z, np.zeros(limit_z.size), Blocks.of(problem.network), gradient)
        z = np.concatenate([limit_z, bounds.sign * gradient[bounds.variable]])
        primal.slack[:] = np.maximum(primal.margin, barrier / np.maximum(z, math.sqrt(barrier)))
        primal.settle()
        self._y, self._z = y.copy(), barrier / primal.slack

    def _linearise(self) -> Residuals:
        self._price_level = price_level(self._y, self._problem.program)
        stationarity = self._kkt.linearise(self._primal, self._y, self._z) / self._price_level
        self._objective = self._primal.objective()
        self._gap = inner(self._primal.slack, self._z)
        self._cost_level = self._problem.program.cost_level(self._objective)
        residuals = Residuals(self._primal.infeasibility, stationarity, self._gap / self._cost_level)
        residuals.record(self._objective, self._history, self._settings.verbose)
        return residuals

    def _next_barrier(self, predicted_gap: float, residuals: Residuals) -> float:
        """Mehrotra's rule, but never ahead of the other residuals: a barrier that falls too early jams the steps."""
        pairs = max(self._z.size, 1)
        present = self._gap / pairs
        least_share = 0.8 if self._kkt.regularisation else 0.002
        share = min(max(abs(predicted_gap / (self._gap or 1.0)) ** 2.5, least_share), 0.8)
        stationarity = residuals.stationarity * min(residuals.stationarity, 1.0)
        lagging = max(1e-3 * residuals.infeasibility * self._cost_level / pairs, 1e-4 * stationarity)
        final = 0.1 * self._settings.gap_share * self._settings.tol * self._cost_level / pairs
        return max(share * present, min(present, lagging), final)

    def _step(self, barrier: float) -> None:
        """Take the trial step, halved until the filter accepts it."""
        directions, share = self._directions, 1.0
        while share > _LEAST_STEP_SHARE and not self._filter.accepts(self._primal, self._trial, barrier, self._gap):
            directions.straighten()
            share /= 2
            self._trial.move(self._primal, directions.best, share * directions.lengths()[0])
        direction, (primal_length, dual_length) = directions.best, directions.lengths()
        self._kkt.damp(share < 1 or direction.overreaches)
        self._watch.record_step(share * primal_length)
        self._primal, self._trial = self._trial, self._primal
        if self._bold and share == 1 and self._gap < _BOLD_GAP * self._cost_level:
            further = min(_BOLD_DUAL_STEP * dual_length, 1.0)
            advance(self._y, direction.y, further, self._y)
            advance_clipped(self._z, direction.z, dual_length, further)
        else:
            advance(self._y, direction.y, share * dual_length, self._y)
            advance(self._z, direction.z, dual_length, self._z)

    def _result(self, status: Status, iterations: int, reason: str = "") -> SolverResult:
        limits = self._problem.network.limit_edge.size
        point = self._bounds.point(self._primal.w, self._y, self._z[:limits], self._z[limits:], self._kkt.gradient)
        return SolverResult(
            status=status, point=point, iterations=iterations, reason=reason, history=tuple(self._history)
        )
