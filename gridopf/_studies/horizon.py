"""Many periods: as one problem, apart where nothing ties them, or in rolling windows."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gridopf._formulations.softness import Softness
from gridopf._model.accounting import total_cost
from gridopf._model.checks import crossed_limits
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._model.windows import grid_in, has_ties, join_solutions, solution_in
from gridopf._studies.answer import Answer, Failure
from gridopf._studies.carrying import after, first_periods, opened
from gridopf._studies.commitment import solve_committed
from gridopf._studies.request import Request

_AC_INSTEAD = "The relaxation is infeasible but cannot say which limits must give way, so this answer is that of AC."
_BATCH_ELEMENTS = 4000  # Untied periods of a small grid are solved in batches, which spreads the set-up over many.


def solve_periods(grid: Grid, request: Request) -> Answer:
    """The answer for all periods, or `Failure`."""
    periods, tied = len(grid.periods), has_ties(grid) or request.extra_functionality is not None
    batch = max(1, _BATCH_ELEMENTS // (len(grid.nodes) + len(grid.gens) + len(grid.loads)))
    length, overlap = (request.horizon or periods, request.overlap) if tied else (batch, 0)
    if periods == 1 or (tied and length >= periods):
        return _solve_window(grid, request)
    if tied:
        _check_rolling(grid, request)
        grid = opened(grid)

    parts: list[Answer] = []
    rest, start = grid, 0
    with _progress(periods, request.progress) as advance:
        while start < periods:
            window = first_periods(rest, length)
            size = len(window.periods)
            try:
                answer = _solve_window(window, _request_for(request, slice(start, start + size)))
            except Failure as failure:
                if not tied and size > 1 and not request.settings.exhausted(failure.iterations):
                    length = 1  # Find the period to blame.
                    continue
                provable = failure.provable and (not tied or (start == 0 and not len(grid.budgets)))
                finished = _joined(grid, parts, tied) if parts else None
                raise replace(
                    failure,
                    proven=failure.proven and (provable or not tied),
                    provable=provable,
                    where=_name(window),
                    finished=finished,
                    grid=window,
                    first_period=start,
                ) from None
            kept = size if start + size == periods else size - overlap
            parts.append(_first_periods_of(answer, kept, start))
            start += kept
            rest = after(rest, parts[-1].solution) if start < periods else rest
            advance(kept)
    return _joined(grid, parts, tied)


def _solve_window(grid: Grid, request: Request) -> Answer:
    """Limits give way only if they must, so that a feasible case has the same answer with `soft` as without."""
    try:
        if len(crossed_limits(grid, reactive=request.reactive)):
            raise Failure(Status.INFEASIBLE, "some limits contradict each other", request.solver, 0, proven=True)
        return solve_committed(grid, request)
    except Failure as failure:
        if request.soft is None or failure.status != Status.INFEASIBLE:
            raise
        spent, proven = failure.iterations, failure.proven
    softness = Softness(penalties=request.soft)
    answer = solve_committed(grid, replace(request, softness=softness, warm_start=None, certify=False))
    if proven and request.method == "socp" and not len(answer.violations):
        # Only the cuts, which a soft relaxation lacks, showed the infeasibility.
        return replace(_solve_window(grid, replace(request, method="ac", solver="auto")), notes=(_AC_INSTEAD,))
    return replace(answer, iterations=answer.iterations + spent)


def _check_rolling(grid: Grid, request: Request) -> None:
    if request.certify:
        raise InputError("certify needs all periods in one problem. Leave out horizon.")
    delayed = np.isin(np.arange(len(grid.links)), grid.ports.link[grid.delays.port])
    if issues := issues_where(delayed, grid.links.labels, "a delay cannot cross rolling windows", "Leave out horizon"):
        raise InputError(issues)


def _request_for(request: Request, span: slice) -> Request:
    start = request.warm_start
    return replace(request, warm_start=solution_in(start, span)) if isinstance(start, Solution) else request


def _name(window: Grid) -> str:
    labels = window.periods.labels
    assert labels is not None
    return f"period {labels[0]}" if len(labels) == 1 else f"the window of periods {labels[0]} to {labels[-1]}"


def _first_periods_of(answer: Answer, kept: int, start: int) -> Answer:
    binding, violations = (
        replace(rows[rows.period < kept], period=rows.period[rows.period < kept] + start)
        for rows in (answer.binding, answer.violations)
    )
    solution, penalty = solution_in(answer.solution, slice(kept)), answer.penalty[:kept]
    return replace(answer, solution=solution, binding=binding, violations=violations, penalty=penalty)


def _joined(grid: Grid, parts: list[Answer], tied: bool) -> Answer:
    """Rolling windows do not see each other, so their bounds say nothing about the whole."""
    grid = grid_in(grid, slice(sum(len(part.solution.periods) for part in parts)))
    solution = join_solutions([part.solution for part in parts], grid.periods)
    objective = total_cost(grid, solution)
    bounds = [part.lower_bound for part in parts if part.lower_bound is not None]
    slacks = [part.cone_slack_mva for part in parts if part.cone_slack_mva is not None]
    return Answer(
        replace(solution, objective=objective),
        LimitRows.join([part.binding for part in parts]),
        ", ".join(dict.fromkeys(part.solver for part in parts)),
        sum(part.iterations for part in parts),
        lower_bound=min(sum(bounds), objective) if len(bounds) == len(parts) and not tied else None,
        exact=all(part.exact for part in parts) if slacks else None,
        violations=LimitRows.join([part.violations for part in parts]),
        penalty=np.concatenate([part.penalty for part in parts]),
        cone_slack_mva=max(slacks, default=None),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


@contextmanager
def _progress(periods: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    """A bar on standard error: if `wanted`, or by default in a terminal or a notebook."""
    if not (wanted if wanted is not None else sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=wanted is None, redirect_stdout=False) as bar:
        task = bar.add_task("Periods", total=periods)
        yield lambda done: bar.advance(task, done)
