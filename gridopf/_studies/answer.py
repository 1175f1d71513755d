"""What one optimisation gives, before it becomes a `Result` or an error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from gridopf._formulations.reading import Reading
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.ac_case import AcGuard
from gridopf._formulations.security.dc_guard import DcGuard
from gridopf._model.arrays import FloatArray, no_values
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._solvers.optimality import Residuals
from gridopf._solvers.problem import Outcome, Point, Settings

LOST_FEASIBLE_POINT = "it failed numerically, for there is a feasible point"


@dataclass(frozen=True, eq=False)
class Answer:
    """An optimum."""

    solution: Solution
    binding: LimitRows
    solver: str
    iterations: int
    lower_bound: float | None = None
    exact: bool | None = None
    cone_slack_mva: float | None = None
    notes: tuple[str, ...] = ()
    violations: LimitRows = field(default_factory=LimitRows.join)
    penalty: FloatArray = field(default_factory=no_values)
    """By period, where limits gave way."""
    redispatch: LimitRows = field(default_factory=LimitRows.join)
    after_outages: Any = ()
    history: tuple[tuple[float, float, float], ...] = ()

    @classmethod
    def of(cls, reading: Reading, solver: str, outcome: Outcome) -> Answer:
        """The answer that a model has read."""
        return cls(
            reading.solution,
            reading.binding,
            solver,
            outcome.iterations,
            history=outcome.history,
            violations=reading.violations,
            penalty=reading.penalty,
            redispatch=reading.redispatch,
            after_outages=reading.after_outages,
        )

    @property
    def penalised(self) -> float:
        """The objective with all penalties."""
        return self.solution.objective + float(self.penalty.sum())

    def bounded_by(self, bound: float | None, scaled: ScaledProgram, tol: float) -> Answer:
        """With a lower bound in solver units.

        An answer is feasible only to the tolerance, and so may lie that little under an exact bound. Any further, and
        the bound is not to be trusted.
        """
        cost = self.solution.objective / scaled.cost_unit
        if bound is None or not bound <= cost + 10 * tol * max(abs(cost), scaled.program.cost_level(cost)):
            return replace(self, notes=(*self.notes, "No valid lower bound was found."))
        return replace(self, lower_bound=min(bound * scaled.cost_unit, self.solution.objective))


@dataclass(eq=False)
class Failure(Exception):
    """No optimum. `proven` says that an infeasible problem was convex, so that none exists.

    Where periods are solved in turn, `grid` holds those that failed. It is not `provable` that there is no answer if
    earlier choices, such as a borrowed plan or an earlier window, may be to blame.
    """

    status: Status
    reason: str
    solver: str
    iterations: int
    proven: bool = False
    where: str = ""
    finished: Answer | None = None
    grid: Grid | None = None
    first_period: int = 0
    provable: bool = True
    history: tuple[tuple[float, float, float], ...] = ()
    guard: AcGuard | DcGuard | None = None
    changes: LimitRows | None = None
    """The least changes to the limits, if they were found on the way."""

    def is_worth_retrying(self, settings: Settings) -> bool:
        """Whether another attempt could do better, and has iterations and time left."""
        return self.status == Status.NOT_CONVERGED and not settings.exhausted(self.iterations)


def accepted(
    outcome: Outcome, solver: str, measure: Callable[[Point], Residuals], tol: float, *, convex: bool
) -> Point:
    """A solver's point, if the residuals bear out that it is optimal."""
    if outcome.status != Status.OPTIMAL:
        raise Failure(
            outcome.status, outcome.reason, solver, outcome.iterations, proven=convex, history=outcome.history
        )
    residuals = measure(outcome.point)
    if not residuals.within(tol):
        reason = f"its point misses the tolerance of {tol:g} ({residuals})"
        raise Failure(Status.NOT_CONVERGED, reason, solver, outcome.iterations)
    return outcome.point
