"""From a grid and a request to a `Result`, or to the error that says why there is none."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace

import numpy as np

from gridopf._model.causes import unbounded_units
from gridopf._model.checks import check_grid
from gridopf._model.errors import (
    Infeasible,
    InputError,
    InputWarning,
    NotSolved,
    ResultWarning,
    issues_where,
)
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.plausibility import doubts
from gridopf._model.result import Result
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._model.windows import grid_in, without_ties
from gridopf._model.wording import element, listed
from gridopf._studies.answer import LOST_FEASIBLE_POINT, Answer, Failure
from gridopf._studies.contingencies import criterion_for
from gridopf._studies.controls import check_controls
from gridopf._studies.diagnosis import describe_changes, diagnose_failure
from gridopf._studies.horizon import solve_periods
from gridopf._studies.objectives import with_objective
from gridopf._studies.request import Request
from gridopf._studies.security import with_unsurvivable

_TRIAL_NODES = 10_000
_CALLER = 4  # The stack level of whoever called `solve`.


def prepared(grid: Grid, reactive: bool, objective: str = "cost") -> Grid:
    """The checked grid, without its ties if it is a single instant."""
    if grid.periods.labels is None:
        grid = replace(without_ties(grid), time_faults=())
    check_grid(grid, reactive=reactive)
    assumed = grid.ac_assumptions * reactive + grid.cost_assumptions * (objective == "cost")
    for doubt in (*doubts(grid, reactive=reactive), *assumed):
        warnings.warn(str(doubt), InputWarning, stacklevel=_CALLER)
    return grid


def solve_grid(grid: Grid, request: Request) -> Result:
    """The optimum, or `NotSolved`."""
    started = time.perf_counter()
    grid = prepared(grid, request.reactive, request.objective)
    _check_warm_start(grid, request)
    studies = request.objective, *request.controls, "contingencies" * (request.contingencies is not None)
    if faults := [issue for study, issue in grid.study_faults if study in studies]:
        raise InputError(faults)
    check_controls(grid, request)
    priced = with_objective(grid, request.objective)
    if request.contingencies is not None:  # Of `priced`, where a set point to be redispatched from fixes nothing.
        request = replace(request, criterion=criterion_for(priced, request))
    try:
        answer = solve_periods(priced, request)
    except Failure as failure:
        raise _error(grid, priced, request, failure, started) from None
    if request.criterion and len(answer.violations):
        suspects = request.criterion.outages.blamed(answer.violations, answer.solution.screening)
        outages = (
            with_unsurvivable(priced, request, suspects, _TRIAL_NODES)
            if len(grid.nodes) <= _TRIAL_NODES // 5
            else request.criterion.outages
        )
        request = replace(request, criterion=replace(request.criterion, outages=outages))
    answer = replace(answer, notes=answer.notes + _caveats(grid, request, answer))
    for note in answer.notes:
        warnings.warn(note, ResultWarning, stacklevel=_CALLER - 1)
    return _result(grid, request, answer, started)


def _check_warm_start(grid: Grid, request: Request) -> None:
    if not isinstance(earlier := request.warm_start, Solution):
        return
    for what, old, new in (
        ("periods", len(earlier.periods), len(grid.periods)),
        ("live buses", earlier.lmp.shape[1], len(grid.nodes)),
        ("branches", earlier.branch_from.p_mw.shape[1], len(grid.branches)),
        ("generators", earlier.gens.p_mw.shape[1], len(grid.gens)),
        ("loads", earlier.loads.p_mw.shape[1], len(grid.loads)),
        ("storage units", earlier.storage.p_mw.shape[1], len(grid.storage)),
        ("link ends", earlier.ports.p_mw.shape[1], len(grid.ports)),
    ):
        if old != new:
            raise InputError(f"warm_start has {old} {what} and the network {new}. Use a result of the same network.")


def _caveats(grid: Grid, request: Request, answer: Answer) -> tuple[str, ...]:
    notes = []
    if request.criterion and (splits := np.flatnonzero(request.criterion.outages.splits)).size:
        names = listed([element(request.criterion.outages.labels, row) for row in splits[:10]], splits.size, ", ")
        notes.append(f"Outages that split the grid are not guarded against: {names}.")
    if answer.exact is False:
        notes.append(
            "The relaxation is not exact here: its cost is a lower bound, and its tables are no operating point."
        )
    if len(answer.violations):
        notes.append(f"Limits gave way: {describe_changes(grid, answer.violations)}.")
    stored = answer.solution.stored
    both_mw = np.minimum(stored.charge_mw, stored.discharge_mw)
    at_once = both_mw > 1e-4 * np.maximum(stored.charge_mw, stored.discharge_mw).max(axis=0, initial=1e-2)
    problem = f"charges and discharges at once, in {at_once.any(axis=1).sum()} of {len(at_once)} periods"
    remedy = "That wastes energy, which pays or costs nothing where the price is not positive"
    return (*notes, *map(str, issues_where(at_once, grid.storage.labels[grid.reservoirs.unit], problem, remedy)))


def _result(grid: Grid, request: Request, answer: Answer, started: float, status: Status | None = None) -> Result:
    return Result(
        status=status or (Status.RELAXED if len(answer.violations) else Status.OPTIMAL),
        method=request.method,
        solver=answer.solver,
        iterations=answer.iterations,
        solve_time=time.perf_counter() - started,
        lower_bound=answer.lower_bound,
        exact=answer.exact,
        cone_slack_mva=answer.cone_slack_mva,
        notes=answer.notes,
        penalty=float(answer.penalty.sum()),
        objective_name=request.objective,
        _grid=grid,
        _solution=answer.solution,
        _outages=request.criterion.outages if request.criterion else None,
        _redispatch=answer.redispatch,
        _history=np.array(answer.history).reshape(-1, 3),
        _binding=answer.binding,
        _violations=answer.violations,
    )


def _error(grid: Grid, priced: Grid, request: Request, failure: Failure, started: float) -> NotSolved:
    status, reason, diagnosis = failure.status, failure.reason, None
    if status == Status.INFEASIBLE:
        diagnosis = diagnose_failure(failure.grid or priced, request, failure, grid)
        if diagnosis is None:
            status, reason = Status.NOT_CONVERGED, LOST_FEASIBLE_POINT
    elif status == Status.UNBOUNDED:
        culprits = unbounded_units(priced)
        reason = "the cost falls without bound" + f", as {listed(culprits, len(culprits))}" * bool(culprits)

    nothing = Answer(
        Solution.unknown(grid), LimitRows.join(), failure.solver, failure.iterations, history=failure.history
    )
    result, finished = _result(grid, request, nothing, started, status), None
    if failure.finished is not None:
        finished = _result(grid_in(grid, slice(failure.first_period)), request, failure.finished, started)
    if diagnosis is not None:
        return Infeasible(diagnosis.message, replace(result, _diagnosis=diagnosis), diagnosis, finished)
    return NotSolved(f"The {failure.solver} solver found no optimum{failure.where}: {reason}.", result, finished)
