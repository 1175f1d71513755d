"""`exclusive_storage`: decide which way each storage goes where it would go both, and solve with that fixed."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.devices.one_way import at_once, most_one_way_mw, one_way, with_directions
from gridopf._model.arrays import BoolArray
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.solution import Stored
from gridopf._model.status import Status
from gridopf._opf.failure import Failure
from gridopf._opf.merit import bound_for, merit
from gridopf._opf.planning import planning_model, solve_plan
from gridopf._opf.task import Solve, Task

_SPARING_ROUNDS = 2  # Waste that is forbidden in one period moves to the next. After this, all its periods are taken.
_NOT_PROVEN = (
    "Each storage goes one way in each period. That choice of directions is not proven to be the best, and prices hold "
    "for it; any lower bound holds for all choices."
)


def keep_storage_one_way(grid: Grid, task: Task, inner: Solve) -> Answer:
    """An answer in which no storage charges and discharges at once: the optimum in lossless ED and DC."""
    if not (task.options.exclusive_storage and len(grid.reservoirs)):
        return inner(grid, task)
    _refuse_forced_waste(grid)
    free = inner(grid, task)
    if not at_once(free.solution.stored).any():
        return free

    found: list[Answer] = []
    with suppress(Failure):
        found.append(_following(grid, task, inner, free.solution.stored, at_once(free.solution.stored)))
    allowed = task.settings.tol * max(abs(merit(free, task)), 1.0)
    if found and merit(found[0], task) <= merit(free, task) + allowed:  # The waste was only one of many optima.
        return _bounded(found[0], free, _free_bound(found[0], free, task))

    # The plan's model is the task's own only if nothing is left out of it.
    exact = task.lossless and not task.chosen_controls(grid).size and task.options.extra_functionality is None
    bound = None
    try:
        plan, decided, bound = _plan(grid, task, at_once(free.solution.stored))
        found.append(_following(grid, task, inner, plan, decided))
    except Failure as failure:
        exact = exact and bound is None and failure.status == Status.INFEASIBLE
        if not found:
            reason = f"with each storage going one way in each period, {failure.reason}"
            raise replace(failure, reason=reason, proven=exact, provable=exact, changes=None, grid=None) from None
        exact = False
    best = min(found, key=lambda answer: merit(answer, task))
    if exact:
        return _bounded(best, free, None if task.soft_limits else bound)
    return replace(_bounded(best, free, _free_bound(best, free, task)), notes=(*best.notes, _NOT_PROVEN))


def _refuse_forced_waste(grid: Grid) -> None:
    tank = grid.reservoirs
    forced = (tank.charge_min_mw > 0) & (tank.discharge_min_mw > 0) & grid.storage.in_service[tank.unit]
    problem, remedy = "it is set to charge and discharge at once", "Drop one set point, or leave out exclusive_storage"
    if issues := issues_where(forced, grid.storage.labels[tank.unit], problem, remedy):
        raise InputError(issues)


def _widened(where: BoolArray, wasteful: BoolArray, rounds: int) -> BoolArray:
    return where | (wasteful if rounds < _SPARING_ROUNDS else wasteful.any(axis=0))


def _following(grid: Grid, task: Task, inner: Solve, plan: Stored, where: BoolArray) -> Answer:
    """The answer with the directions of `plan`, fixed at `where` and wherever else it turns out to be needed."""
    rounds, spent = 0, 0
    while True:
        answer = inner(one_way(grid, plan, where), task)
        rounds, spent = rounds + 1, spent + answer.iterations
        if not (wasteful := at_once(answer.solution.stored) & ~where).any():
            break
        where = _widened(where, wasteful, rounds)
    # A direction is our choice, and none of the user's limits.
    rows, labels = now(answer.binding), grid.storage.labels[grid.reservoirs.unit]
    tank = labels.index.get_indexer(rows.labels.index) if len(rows) else rows.period
    ours = (tank >= 0) & where[rows.period, tank] & (rows.value == 0) & np.isin(rows.limit, ["min_p_mw", "max_p_mw"])
    return replace(answer, binding=rows[~ours], iterations=spent)


def _plan(grid: Grid, task: Task, where: BoolArray) -> tuple[Stored, BoolArray, float | None]:
    """The best lossless schedule, where it needed binary variables, and a lower bound on its cost."""
    model = planning_model(grid, task)
    scaled, program, most_mw = model.scaled, model.flow_form().program, most_one_way_mw(grid)
    variables = np.stack([scaled.devices.reservoirs.charge, scaled.devices.reservoirs.discharge])
    columns, can_switch = (np.cumsum(scaled.free) - 1)[variables], scaled.free[variables].all(axis=0)
    rounds = 0
    while True:
        pairs = where & can_switch
        if not np.isfinite(most_mw[:, pairs]).all():
            raise Failure(Status.NOT_CONVERGED, "a storage has no limit on its power or its level", "highs", 0)
        result = solve_plan(model, *with_directions(program, columns[:, pairs], most_mw[:, pairs]), task)
        if result.status != Status.OPTIMAL:
            raise Failure(result.status, f"no schedule was found: {result.reason}", "highs", result.iterations)
        plan = scaled.devices.solution(scaled.dispatch(result.point.w, np.zeros(program.rhs.size))).stored
        rounds += 1
        if not (wasteful := at_once(plan) & ~where).any():
            return plan, where, None if result.lower_bound is None else result.lower_bound * scaled.cost_unit
        where = _widened(where, wasteful, rounds)


def _bounded(answer: Answer, free: Answer, bound: float | None) -> Answer:
    """The answer with a bound that holds for all directions, in place of its own, which holds for the chosen ones."""
    return replace(answer, lower_bound=bound_for(answer, bound), iterations=answer.iterations + free.iterations)


def _free_bound(answer: Answer, free: Answer, task: Task) -> float | None:
    """The bound of the answer that may go both ways. Under a borrowed commitment plan, it holds for that plan alone."""
    ours, theirs = (np.hstack([each.solution.gen_status, each.solution.link_status]) for each in (answer, free))
    return free.lower_bound if task.lossless or np.array_equal(ours, theirs, equal_nan=True) else None
