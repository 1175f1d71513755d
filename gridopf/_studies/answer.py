"""What one optimisation gives, before it becomes a `Result` or an error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._solvers.optimality import Residuals
from gridopf._solvers.problem import Outcome, Point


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


@dataclass(eq=False)
class Failure(Exception):
    """No optimum. `proven` says that an infeasible problem was convex, so that none exists."""

    status: Status
    reason: str
    solver: str
    iterations: int
    proven: bool = False
    where: str = ""
    finished: Answer | None = None


def accepted(
    outcome: Outcome, solver: str, measure: Callable[[Point], Residuals], tol: float, *, convex: bool
) -> Point:
    """A solver's point, if the residuals bear out that it is optimal."""
    if outcome.status != Status.OPTIMAL:
        raise Failure(outcome.status, outcome.reason, solver, outcome.iterations, proven=convex)
    residuals = measure(outcome.point)
    if not residuals.within(tol):
        reason = f"its point misses the tolerance of {tol:g} ({residuals})"
        raise Failure(Status.NOT_CONVERGED, reason, solver, outcome.iterations)
    return outcome.point
