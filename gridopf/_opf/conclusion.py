"""Turns the stages' answer into a `Result` with its notes, or their failure into an error with its diagnosis."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.arrays import FloatArray, Labels, at
from gridopf._model.capacities import as_planned
from gridopf._model.default_limits import USUAL_LIMITS
from gridopf._model.errors import collected, issues_where
from gridopf._model.grid import Grid
from gridopf._model.missing_limits import without_loading_limit, without_voltage_limit
from gridopf._model.objectives import as_weights
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._model.windows import grid_in
from gridopf._opf.diagnosis.causes import unbounded_units
from gridopf._opf.diagnosis.free_taps import with_tap_advice
from gridopf._opf.diagnosis.least_changes import describe_changes, diagnose_failure, with_unsurvivable
from gridopf._opf.diagnosis.wording import element, listed, when
from gridopf._opf.failure import LOST_FEASIBLE_POINT, Failure
from gridopf._opf.idle_loads import idle_loads
from gridopf._opf.objectives import without_tie_break
from gridopf._opf.task import Solve, Task
from gridopf._results.errors import Infeasible, NotSolved
from gridopf._results.result import Result

_TRIAL_NODES = 10_000  # Caps the total size, and so the time, of the solves for unsurvivable outages after a soft one.
_UNSEEN_SHARE = 1e-4  # Of a rating, a voltage or a storage's power. Nobody would act on less.
_SYSTEM_NOISE_SHARE = 1e-6  # Of all generation. The solvers' tolerance does not settle smaller powers.


def result_for(grid: Grid, priced: Grid, task: Task, answer: Answer, started: float, solve: Solve) -> Result:
    """The result that the user sees. Outages that broke a limit are tried alone, by further calls of `solve`."""
    if task.criterion and len(answer.violations) and len(grid.nodes) <= _TRIAL_NODES // 5:
        suspects = task.criterion.outages.blamed(answer.violations, answer.solution.screening)
        outages = with_unsurvivable(priced, task, suspects, _TRIAL_NODES, solve)
        task = replace(task, criterion=replace(task.criterion, outages=outages))
    answer = without_tie_break(grid, task.options.objective, answer)
    grid = as_planned(grid, answer.solution)
    return _result(grid, task, replace(answer, notes=answer.notes + _caveats(grid, task, answer)), started)


def error_for(grid: Grid, priced: Grid, task: Task, failure: Failure, started: float, solve: Solve) -> NotSolved:
    """The error that the user sees. An infeasible case is diagnosed by further calls of `solve`."""
    status, reason, diagnosis = failure.status, failure.reason, None
    if status == Status.INFEASIBLE:
        diagnosis = diagnose_failure(failure.grid or priced, task, failure, grid, solve)
        if diagnosis is None:
            status, reason = Status.NOT_CONVERGED, LOST_FEASIBLE_POINT
    elif status == Status.UNBOUNDED:
        culprits = unbounded_units(priced)
        reason = "the cost falls without bound" + (f", as {listed(culprits, len(culprits))}" if culprits else "")

    nothing = Answer(
        Solution.unknown(grid), solver=failure.solver, iterations=failure.iterations, history=failure.history
    )
    result, finished = _result(grid, task, nothing, started, status), None
    if failure.finished is not None:
        finished = _result(grid_in(grid, slice(failure.first_period)), task, failure.finished, started)
    if diagnosis is not None:
        diagnosis = with_tap_advice(diagnosis, failure.grid or priced, task, solve)
        diagnosis = replace(diagnosis, notes=result.notes)
        return Infeasible(diagnosis.message, replace(result, _diagnosis=diagnosis), diagnosis, finished)
    return NotSolved(f"The {failure.solver} solver found no optimum{failure.where}: {reason}.", result, finished)


def _caveats(grid: Grid, task: Task, answer: Answer) -> tuple[str, ...]:
    notes = []
    if task.criterion and (splits := np.flatnonzero(task.criterion.outages.splits)).size:
        names = listed([element(task.criterion.outages.labels, row) for row in splits[:10]], splits.size, ", ")
        notes.append(f"Outages that split the grid are not secured against: {names}.")
    if answer.exact is False:
        notes.append(
            "The relaxation is not exact here: its cost is a lower bound, and its tables are no operating point."
        )
    if len(answer.violations):
        notes.append(f"Limits gave way: {describe_changes(grid, answer.violations)}.")
    if "cost" in as_weights(task.options.objective):
        notes += idle_loads(grid, answer.solution)
    if answer.exact is not False:
        notes += _overloads(grid, answer.solution) + _stray_voltages(grid, answer.solution)
        notes += _overloads_after_outages(grid, task, answer)
    return (*notes, *_wasteful_storage(grid, answer.solution))


def _overloads(grid: Grid, solution: Solution) -> list[str]:
    """A note on the branches that are above their rating and have no limit."""
    if not (unlimited := without_loading_limit(grid)).any():
        return []
    percent = solution.loading_percent(grid.branches)
    if not (over := unlimited & (percent > USUAL_LIMITS["max_loading_percent"] * (1 + _UNSEEN_SHARE))).any():
        return []
    worst = _worst(grid, grid.branches.labels, np.where(over, percent, 0.0), percent, "at {:.5g} %")
    remedy = "Give them a limit, or pass default_limits=True"
    return [f"Branches without a loading limit are above their rating: {worst}. {remedy}."]


def _overloads_after_outages(grid: Grid, task: Task, answer: Answer) -> list[str]:
    """A note on the outages that pass for secure only because some branch has no limit."""
    screening = answer.solution.screening
    if not task.criterion or screening is None or not without_loading_limit(grid).any():
        return []
    # The screening keeps only each outage's highest loading. One above every limit is that of a branch without.
    limits = task.criterion.max_loading_percent(grid)
    usual = USUAL_LIMITS["max_loading_percent"] * task.criterion.emergency_factor
    percent, allowed = screening.loading_percent, limits[np.isfinite(limits)].max(initial=usual)
    if not (over := ~screening.violated & (percent > allowed * (1 + _UNSEEN_SHARE))).any():
        return []
    worst = _worst(grid, task.criterion.outages.labels, np.where(over, percent, 0.0), percent, "({:.5g} %)")
    remedy = "Give each branch a limit, or pass default_limits=True"
    return [f"A branch without a loading limit is above its rating after the loss of {worst}. {remedy}."]


def _stray_voltages(grid: Grid, solution: Solution) -> list[str]:
    """A note on the buses that are outside the usual band, on a side where they have no limit."""
    low, high, vm_pu = USUAL_LIMITS["min_vm_pu"], USUAL_LIMITS["max_vm_pu"], solution.vm_pu
    below, above = vm_pu < low - _UNSEEN_SHARE, vm_pu > high + _UNSEEN_SHARE
    if not (below | above).any():
        return []
    no_lower, no_upper = without_voltage_limit(grid)
    excess_pu = at(
        np.where(below & no_lower, low - vm_pu, np.where(above & no_upper, vm_pu - high, 0.0)), grid.buses.node
    )
    if not (excess_pu > 0).any():
        return []
    worst = _worst(grid, grid.buses.labels, np.nan_to_num(excess_pu), at(vm_pu, grid.buses.node), "at {:.4f} pu")
    remedy = "Give them limits, or pass default_limits=True"
    return [f"Buses without a voltage limit are outside {low} to {high} pu: {worst}. {remedy}."]


def _worst(grid: Grid, labels: Labels, excess: FloatArray, values: FloatArray, style: str) -> str:
    """The elements with a positive excess, the largest first, each with its value in its worst period."""
    period, most = excess.argmax(axis=0), excess.max(axis=0)
    rows = np.argsort(-most, kind="stable")[: np.count_nonzero(most)]
    texts = [
        f"{element(labels, row)} {style.format(values[period[row], row])}"
        + (when(grid.periods, period[row]) if len(grid.periods) > 1 else "")
        for row in rows[:10]
    ]
    return listed(texts, rows.size, ", ")


def _wasteful_storage(grid: Grid, solution: Solution) -> list[str]:
    if not len(grid.reservoirs):
        return []
    charge_mw, discharge_mw = solution.stored.charge_mw, solution.stored.discharge_mw
    system_mw = np.abs(solution.gens.p_mw * grid.gens.sign).sum(axis=1).max()
    own_mw = np.maximum(charge_mw, discharge_mw).max(axis=0, initial=1e-2)
    at_once = np.minimum(charge_mw, discharge_mw) > np.maximum(_UNSEEN_SHARE * own_mw, _SYSTEM_NOISE_SHARE * system_mw)
    problem = f"charges and discharges at once, in {at_once.any(axis=1).sum()} of {len(at_once)} periods"
    remedy = (
        "That wastes energy, which pays or costs nothing where the price is not positive. "
        "Pass exclusive_storage=True to forbid it"
    )
    return list(map(str, issues_where(at_once, grid.storage.labels[grid.reservoirs.unit], problem, remedy)))


def _result(grid: Grid, task: Task, answer: Answer, started: float, status: Status | None = None) -> Result:
    input_notes = collected(grid.reading_notes)
    return Result(
        status=status or (Status.RELAXED if len(answer.violations) else Status.OPTIMAL),
        method=task.method.name,
        solver=answer.solver,
        iterations=answer.iterations,
        solve_time=time.perf_counter() - started,
        lower_bound=answer.lower_bound,
        exact=answer.exact,
        cone_slack_mva=answer.cone_slack_mva,
        notes=(*input_notes, *answer.notes),
        penalty=float(answer.penalty.sum()),
        objective_name=task.options.objective_name,
        _grid=grid,
        _solution=answer.solution,
        _outages=task.criterion.outages if task.criterion else None,
        _redispatch=answer.redispatch,
        _history=np.array(answer.history).reshape(-1, 3),
        _binding=answer.binding,
        _violations=answer.violations,
        _input_notes=input_notes,
    )
