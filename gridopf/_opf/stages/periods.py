"""Many periods: as one problem, apart if they are independent, or by a rolling horizon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution, total_cost
from gridopf._model.status import Status
from gridopf._model.timing import Budgets
from gridopf._model.windows import (
    grid_in,
    is_intertemporal,
    join_solutions,
    solution_in,
    with_window,
    without_intertemporal,
)
from gridopf._opf.failure import Failure
from gridopf._opf.stages.batches import in_batches
from gridopf._opf.stages.rolling_horizon import after, first_periods, has_span_limits, in_span_terms, opened, with_loan
from gridopf._opf.stages.spans import first_periods_of, located, task_for
from gridopf._opf.stages.spill import with_water_kept
from gridopf._opf.task import Solve, Task
from gridopf._util.progress import progress_bar

_MERGED_NODES = 1_000_000  # Windows are merged up to this many nodes × periods, which take a few GB.
_MERGED = "Some windows were solved as one, to keep a budget or a last storage level over the whole span."


def split_periods(grid: Grid, task: Task, inner: Solve) -> Answer:
    """The answer for all periods, or `Failure`."""
    periods, coupled = len(grid.periods), is_intertemporal(grid) or task.options.extra_functionality is not None
    coupled |= task.options.counts_tap_moves
    coupled |= len(grid.assets) > 0 or grid.loading_price is not None
    if periods == 1:
        return _solved(grid, task, inner) if coupled else inner(grid, task)
    wanted = False if task.settings.verbose else task.options.progress
    if coupled and (task.options.horizon or periods) >= periods:
        with progress_bar(f"{periods} periods at once", None, wanted):
            return _solved(grid, task, inner)
    if coupled:
        _check_rolling(grid, task)

    parts: list[Answer] = []
    whole, done = None, 0
    with progress_bar("Periods", periods, wanted) as advance:
        try:
            if coupled:
                _rolling(grid, task, inner, parts, advance)
            else:
                for part in in_batches(grid, task, inner):
                    whole, count = with_window(whole, part.solution, done, grid.periods), len(part.solution.periods)
                    parts.append(replace(part, solution=solution_in(whole, slice(done, done + count))))
                    done += count
                    advance(count)
        except Failure as failure:
            raise replace(failure, finished=_joined(grid, parts, whole) if parts else None) from None
    return _joined(grid, parts, whole)


def _solved(grid: Grid, task: Task, inner: Solve) -> Answer:
    answer = inner(grid, task)
    # The user's own constraints may be on the levels.
    on_levels = any("level" in table.terms.quantity for table in (grid.constraints, grid.summed_constraints))
    return answer if on_levels or task.options.extra_functionality is not None else with_water_kept(grid, answer)


def _rolling(grid: Grid, task: Task, inner: Solve, parts: list[Answer], advance: Callable[[int], object]) -> None:
    """Fill `parts` with each window's answer, without the periods that the next one solves again.

    A window that cannot keep a limit over the span is solved again with 1, 2, 4, ... of the windows before it.
    """
    periods, horizon = len(grid.periods), task.options.horizon or len(grid.periods)
    rest, start, end, reached, back = opened(grid), 0, horizon, 0, 1
    earlier: list[tuple[Grid, int]] = []  # What was left, and from which period on, before each of the `parts`.
    tied, is_cyclic = has_span_limits(grid), grid.reservoirs.cyclic.any()
    while True:
        is_last, own = end == periods, task_for(task, slice(start, end))
        window = grid if is_last and start == 0 else first_periods(rest, end - start)
        try:
            window, answer = _window(window, replace(own, penalties=None) if tied else own, inner, is_last)
        except Failure as failure:
            if tied and failure.status == Status.INFEASIBLE:
                # What gave way under `soft` would give way again.
                steps = sum(1 for _ in takewhile(lambda part: not len(part.violations), reversed(parts[-back:])))
                wider = (
                    (earlier[-steps][1], end) if steps else (0, periods) if is_cyclic and not parts else (start, end)
                )
                fits = (wider[1] - wider[0]) * len(grid.nodes) <= _MERGED_NODES
                if wider != (start, end) and fits and (back > 1 or not _fails_by_itself(window, own, inner)):
                    rest = earlier[-steps][0] if steps else rest
                    del parts[len(parts) - steps :], earlier[len(earlier) - steps :]
                    (start, end), back = wider, 2 * back
                    continue
            if not (tied and failure.status == Status.INFEASIBLE and task.penalties):
                raise _of_window(failure, grid, window, start) from None
            try:
                window, answer = _window(window, own, inner, is_last)
            except Failure as again:
                raise _of_window(again, grid, window, start) from None
        binding = in_span_terms(now(answer.binding), grid, window, is_need=False)
        answer = replace(
            answer, binding=binding, violations=in_span_terms(answer.violations, grid, window, is_need=True)
        )
        if back > 1:
            answer = replace(answer, notes=(*answer.notes, _MERGED))
        kept = end - start - (0 if is_last else task.options.overlap or 0)
        parts.append(first_periods_of(answer, kept, start))
        earlier.append((rest, start))
        advance(start + kept - reached)
        if is_last:
            return
        rest, start = after(rest, parts[-1].solution), start + kept
        end, reached, back = min(start + horizon, periods), start, 1


def _window(window: Grid, task: Task, inner: Solve, is_last: bool) -> tuple[Grid, Answer]:
    """A window and its answer. If it cannot keep to its share of the budgets, it borrows the least that it needs."""
    if is_last or not len(window.budgets):
        return window, _solved(window, task, inner)
    try:
        return window, _solved(window, replace(task, penalties=None), inner)
    except Failure as failure:
        if failure.status != Status.INFEASIBLE:
            raise
    least = task if task.penalties else replace(task.feasibility_problem("budgets"), retries=True)
    window = with_loan(window, inner(window, least).solution)
    return window, _solved(window, task, inner)


def _fails_by_itself(window: Grid, task: Task, inner: Solve) -> bool:
    """Whether some period is infeasible whatever happens in the others."""
    untied = without_intertemporal(replace(window, storage=window._storage_within_reservoirs()))
    options = replace(task.options, extra_functionality=None)
    try:
        inner(untied, replace(task, options=options, penalties=None, start=None))
    except Failure as failure:
        return failure.status == Status.INFEASIBLE
    return False


def _of_window(failure: Failure, grid: Grid, window: Grid, start: int) -> Failure:
    """A window's failure. A share of a budget is never to blame, as the window was free to borrow."""
    if window is grid:
        return failure
    unbiased = start == 0 and not grid.reservoirs.cyclic.any()
    failure = replace(failure, proven=failure.proven and unbiased, provable=failure.provable and unbiased)
    if len(grid.budgets) and start + len(window.periods) < len(grid.periods):
        failure = replace(failure, grid=replace(failure.grid or window, budgets=Budgets()), changes=None)
    elif len(grid.budgets):
        failure = replace(failure, span=grid)
    return located(failure, window, start)


def _check_rolling(grid: Grid, task: Task) -> None:
    if task.options.certify:
        raise InputError("certify needs all periods in one problem. Leave out horizon.")
    if len(grid.assets) or grid.periods.day.size:
        raise InputError("A plan, and typical days, need all periods in one problem. Leave out horizon.")
    if grid.loading_price is not None:
        raise InputError('objective="loading" needs all periods in one problem. Leave out horizon.')
    summed, problem = grid.summed_constraints, "its sum needs all periods in one problem"
    if issues := issues_where(np.ones(len(summed), bool), summed.labels, problem, "Leave out horizon"):
        raise InputError(issues)
    delayed = np.isin(np.arange(len(grid.links)), grid.ports.link[grid.delays.port])
    if issues := issues_where(delayed, grid.links.labels, "a delay cannot cross rolling windows", "Leave out horizon"):
        raise InputError(issues)


def _joined(grid: Grid, parts: list[Answer], whole: Solution | None) -> Answer:
    """The answers of consecutive periods as one. Independent ones are in `whole` already, and their bounds add up."""
    span = slice(sum(len(part.solution.periods) for part in parts))
    grid = grid_in(grid, span)
    solution = solution_in(whole, span) if whole else join_solutions([part.solution for part in parts], grid.periods)
    objective = total_cost(grid, solution)
    bounds = [part.lower_bound for part in parts if part.lower_bound is not None]
    slacks = [part.cone_slack_mva for part in parts if part.cone_slack_mva is not None]
    return Answer(
        replace(solution, objective=objective),
        LimitRows.join([now(part.binding) for part in parts]),
        solver=", ".join(dict.fromkeys(part.solver for part in parts)),
        iterations=sum(part.iterations for part in parts),
        lower_bound=min(sum(bounds), objective) if len(bounds) == len(parts) and whole else None,
        exact=all(part.exact for part in parts) if slacks else None,
        violations=LimitRows.join([part.violations for part in parts]),
        penalty=np.concatenate([part.penalty for part in parts]),
        redispatch=LimitRows.join([part.redispatch for part in parts]),
        history=parts[-1].history,
        cone_slack_mva=max(slacks, default=None),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )
