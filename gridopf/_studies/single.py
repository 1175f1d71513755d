"""One optimisation of one grid."""

from __future__ import annotations

import time
from functools import partial

from gridopf._formulations.ac import AcModel
from gridopf._model.checks import check_grid, crossed_limits
from gridopf._model.errors import Diagnosis, Infeasible, NotSolved
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.result import Result
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._solvers import ipopt, native
from gridopf._solvers.optimality import measure
from gridopf._solvers.problem import Settings

_LIMITS_SHOWN = 10


def solve_grid(grid: Grid, solver: str, settings: Settings) -> Result:
    """The optimum, or `NotSolved`."""
    started = time.perf_counter()
    check_grid(grid)
    solver = "native" if solver == "auto" else solver
    result = partial(Result, method="ac", solver=solver, _grid=grid)

    def unsolved(status: Status, iterations: int) -> Result:
        seconds = time.perf_counter() - started
        return result(status=status, iterations=iterations, solve_time=seconds, _solution=Solution.unknown(grid))

    crossed = crossed_limits(grid)
    if len(crossed):
        diagnosis = Diagnosis(crossed.frame("needed", grid.periods), proven=True)
        raise Infeasible(_describe_crossed(crossed), unsolved(Status.INFEASIBLE, 0), diagnosis)

    model = AcModel(grid)
    outcome = (ipopt if solver == "ipopt" else native).solve(model.problem, settings)
    status, reason = outcome.status, outcome.reason
    if status == Status.OPTIMAL:
        residuals = measure(model.problem, outcome.point)
        if residuals.within(settings.tol):
            solution, binding = model.solution(outcome.point), model.binding(outcome.point)
            seconds = time.perf_counter() - started
            return result(
                status=status, iterations=outcome.iterations, solve_time=seconds, _solution=solution, _binding=binding
            )
        status, reason = Status.NOT_CONVERGED, f"its point misses the tolerance of {settings.tol:g} ({residuals})"
    failed = unsolved(status, outcome.iterations)
    if status == Status.INFEASIBLE:
        diagnosis = Diagnosis(LimitRows.join().frame("needed", grid.periods), proven=False)
        raise Infeasible(f"No feasible point found: {reason}", failed, diagnosis)
    raise NotSolved(f"The {solver} solver found no optimum: {reason}", failed)


def _describe_crossed(crossed: LimitRows) -> str:
    rows = zip(crossed.labels.table, crossed.labels.id, crossed.limit, crossed.value, crossed.figure, strict=True)
    lines = [
        f"{table} {label}: {limit} is {value:g}, under a lower limit of {needed:g}"
        for _, (table, label, limit, value, needed) in zip(range(_LIMITS_SHOWN), rows, strict=False)
    ]
    rest = [f"and {len(crossed) - _LIMITS_SHOWN} more"] if len(crossed) > _LIMITS_SHOWN else []
    return "Limits contradict each other. " + "; ".join(lines + rest) + "."
