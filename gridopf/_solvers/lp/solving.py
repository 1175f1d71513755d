"""The order of a solve: scale, presolve, iterate, restore, and check the answer on the program as it was given."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridopf._model.arrays import FloatArray, no_values
from gridopf._model.status import Status
from gridopf._solvers.lp.interior_point import InteriorPoint
from gridopf._solvers.lp.kkt import BorderedKkt
from gridopf._solvers.lp.presolve import Presolve
from gridopf._solvers.lp.program import LinearProgram, Units
from gridopf._solvers.lp.standard_form import StandardForm
from gridopf._solvers.optimality import Residuals
from gridopf._solvers.problem import Point, Settings, SolverResult

Listener = Callable[[int, float, Residuals], None]
"""Hears each iteration's number, objective and residuals."""

_SNAP = 0.1  # Of the tolerance. A value this close to a limit is put onto it.
# Beyond the tolerance, to sharpen prices and zeros. By then rounding often has the last word.
_POLISHING_ITERATIONS = 5
_IDLE_ITERATIONS = 25  # Without progress. Long horizons creep for a while, but each step still gains something.


def solve(program: LinearProgram, settings: Settings, listener: Listener | None = None) -> SolverResult:
    """The optimum, with x as `point.w`. It is called optimal only if `Units.measure` bears that out.

    Raises:
        InputError: The factor would not fit into memory.
    """
    with np.errstate(all="ignore"):  # Iterates that stop being finite end the run.
        return _Solve(program, settings, listener).result()


class _Solve:
    def __init__(self, program: LinearProgram, settings: Settings, listener: Listener | None) -> None:
        self._program, self._settings, self._listener = program, settings, listener
        self._units = Units(program)
        self._presolve = Presolve(self._units.program, settings.tol)
        self._history: list[tuple[float, float, float]] = []
        self._optimum: Point | None = None
        self._is_feasible = False

    def result(self) -> SolverResult:
        presolve = self._presolve
        if presolve.infeasible:
            return self._ended(Status.INFEASIBLE, "some limits contradict each other")
        if presolve.program.lower.size == 0:
            if presolve.has_ray:
                return self._ended(Status.UNBOUNDED, "the cost falls without bound")
            residuals = self._check(no_values(), np.zeros(presolve.program.row_lower.size))
            return self._ended(Status.OPTIMAL if self._optimum else Status.NOT_CONVERGED, str(residuals))
        form = StandardForm(presolve.program)
        kkt = BorderedKkt(form)
        status, reason = (Status.UNBOUNDED, "") if presolve.has_ray else self._run(form, kkt, optimise=True)
        # A ray means nothing without a feasible point. And without costs, the multipliers show infeasibility sooner.
        if status in (Status.UNBOUNDED, Status.NOT_CONVERGED) and not self._is_feasible:
            free = copy.copy(form)
            free.cost, free.curvature, free.constant = 0 * form.cost, 0 * form.curvature, 0.0
            if (verdict := self._run(free, kkt, optimise=False))[0] != Status.OPTIMAL:
                status, reason = verdict
        return self._ended(status, "the cost falls without bound" if status == Status.UNBOUNDED else reason)

    def _run(self, form: StandardForm, kkt: BorderedKkt, *, optimise: bool) -> tuple[Status, str]:
        """Iterate to a verdict. Unless it is to `optimise`, a feasible point counts as optimal."""
        settings, method, tol = self._settings, InteriorPoint(form, kkt), self._settings.tol
        least, idle, close = np.full(3, math.inf), 0, []
        while True:
            residuals = method.residuals()
            errors = np.array([method.infeasibility, residuals.stationarity, method.gap])
            self._is_feasible |= method.infeasibility <= tol
            if self._listener:
                self._listener(len(self._history), method.objective * self._units.cost, residuals)
            if not optimise and self._is_feasible:
                return Status.OPTIMAL, ""
            if optimise and residuals.within(tol):
                close.append(method.point())
                sharp = residuals.gap <= settings.gap_share * tol or len(close) > _POLISHING_ITERATIONS
                if sharp and self._accepts(form, close):
                    return Status.OPTIMAL, ""
            if method.proves_infeasible():
                return Status.INFEASIBLE, "the multipliers prove that no point meets all constraints"
            if method.proves_unbounded():
                return Status.UNBOUNDED, ""
            gains = (errors < 0.98 * least) & (least > 1e-6 * tol)
            least, idle = np.where(gains, errors, least), 0 if gains.any() else idle + 1
            reason = settings.exhausted(len(self._history))
            if not np.isfinite(errors).all() or idle > _IDLE_ITERATIONS:
                reason = f"the residuals stopped falling ({residuals})"
            if reason or not method.advance():
                status = Status.OPTIMAL if self._accepts(form, close) else Status.NOT_CONVERGED
                return status, reason or f"the KKT system is singular ({residuals})"
            self._history.append((residuals.infeasibility, residuals.stationarity, residuals.gap))

    def _accepts(self, form: StandardForm, close: list[tuple[FloatArray, FloatArray, FloatArray]]) -> bool:
        """Check the points that came close, the latest first, and drop those that fail."""
        while close and self._optimum is None:
            x, y, z = close.pop()
            self._check(*form.original(form.at_limits(x, _SNAP * self._settings.tol), y, z))
        return self._optimum is not None

    def _check(self, x: FloatArray, y: FloatArray) -> Residuals:
        """Keep a point of the presolved program as the optimum, if it is one of the given program."""
        x, y = self._presolve.restored(x, y)
        x, y = x * self._units.x, y * self._units.y
        if (residuals := self._units.measure(x, y)).within(self._settings.tol):
            self._optimum = Point(w=x, y=y, z=no_values(), bound_dual=self._program.reduced_costs(x, y))
        return residuals

    def _ended(self, status: Status, reason: str) -> SolverResult:
        unknown = np.full(self._program.lower.size, np.nan)
        point = self._optimum or Point(
            w=unknown, y=np.full(self._units.y.size, np.nan), z=no_values(), bound_dual=unknown
        )
        result = SolverResult(status=status, point=point, iterations=len(self._history), history=tuple(self._history))
        return replace(result, solver="native", reason="" if status == Status.OPTIMAL else reason)
