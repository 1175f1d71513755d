"""Runs the search that `controls` asks for, and makes a result of its best state."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from gridopf._model.arrays import OFF, BoolArray
from gridopf._model.checks import check_grid
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._model.states import nodes_in_state, switchable
from gridopf._model.switching import Actions
from gridopf._opf.conclusion import error_for, result_for
from gridopf._opf.diagnosis.wording import element, listed
from gridopf._opf.failure import Failure
from gridopf._opf.switching.line_opening import LineOpening
from gridopf._opf.switching.reconfiguration import Reconfiguration
from gridopf._opf.switching.trials import Pose, Trials
from gridopf._opf.task import Solve, Task
from gridopf._results.result import Result


def choose_states(grid: Grid, task: Task, pose: Pose, solve: Solve, one_window: Solve) -> Result:
    """The result in the best state that the search finds. `solve` runs all stages, and `one_window` a diagnosis's."""
    started, kind = time.perf_counter(), task.options.switching
    assert kind is not None
    if len(grid.assets):
        raise InputError(f'controls="{kind}" cannot be combined with planning. Pass expand=False, or plan first.')
    grid = switchable(grid, kind)
    is_radial = grid.switches.is_radial
    if is_radial and not isinstance(task.options.warm_start, str | None):
        raise InputError('controls="switches" cannot take an earlier answer as its warm_start, since the nodes change.')
    check_grid(replace(grid, time_faults=()), reactive=task.method.reactive)  # Also the branches that are open now.
    trials = Trials(grid, task, pose, solve, warm=not is_radial)
    search = Reconfiguration(trials) if is_radial else LineOpening(trials)
    trial = trials.posed(search.first)  # It gives the warnings and the errors that any solve would.
    search.run()

    trial, answer = trials.best or (trial, None)
    if answer is None or not trials.is_feasible:
        try:
            answer = solve(trial.priced, trial.task)
            trials.iterations += answer.iterations
        except Failure as failure:
            if answer is None or task.penalties is None:
                # Another state might have an answer, so nothing is proven.
                where = f"{failure.where} {_in_state(grid, trial.closed)}"
                failure = replace(failure, proven=False, provable=False, where=where)
                raise error_for(trial.grid, trial.priced, trial.task, failure, started, one_window) from None
    stopped = " The search stopped at its limit of work or time." if trials.is_spent else ""
    before = trials.objective(trials.present) if search.supplies_all else math.nan
    actions = _actions(trials, search.steps(trial.closed), trial.closed, before)
    verdict = (
        f"The switching is good and not proven best: it has {len(actions)} action{'s' * (len(actions) != 1)}, "
        f"from a search of {trials.solves} solves.{stopped}"
    )
    answer = replace(
        answer,
        solution=replace(answer.solution, closed=trial.closed),
        iterations=trials.iterations,
        lower_bound=None,  # It holds for this state alone.
        notes=(*answer.notes, verdict, *search.notes),
    )
    return result_for(replace(trial.grid, actions=actions), trial.priced, trial.task, answer, started, one_window)


def _in_state(grid: Grid, closed: BoolArray) -> str:
    rows = np.flatnonzero(closed != grid.switches.closed)
    if not rows.size:
        return "in any state that was tried, of which the present one comes closest"
    texts = [f"{element(grid.switches.labels, row)} {'closed' if closed[row] else 'open'}" for row in rows.tolist()]
    return f"in any state that was tried, of which the closest has {listed(texts, rows.size, ', ')}"


def _actions(trials: Trials, states: list[BoolArray], final: BoolArray, before: float) -> Actions:
    """Each switch that changes, in the step from which on it has its final state. `before` is the present optimum."""
    switches = trials.grid.switches
    rows = np.flatnonzero(final != trials.present)
    if not rows.size:
        return Actions()
    is_settled = np.logical_and.accumulate((np.array(states) == final)[::-1, rows], axis=0)[::-1]
    state, step = np.unique(is_settled.argmax(axis=0), return_inverse=True)
    savings = np.full(state.size, np.nan)
    for number, closed in enumerate([*(states[index] for index in state[:-1]), final]):
        if not math.isnan(after := trials.objective(closed)):
            savings[number], before = before - after, after
    order = np.lexsort([~final[rows], step])  # Closing first keeps the loads supplied meanwhile.
    changed, step, node = switches[rows[order]], step[order], nodes_in_state(trials.grid, final)
    start, end = node[changed.from_node], node[changed.to_node]
    start = np.where(start > OFF, start, end)
    return Actions(
        labels=changed.labels,
        from_node=start,
        to_node=np.where(changed.is_ideal | (end == OFF), start, end),
        closes=~changed.closed,
        step=step + 1,
        saving=(savings / np.bincount(step))[step],
    )
