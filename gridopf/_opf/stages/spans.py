"""Tasks, answers and failures for a span of the periods, which is a batch or a rolling window."""

from __future__ import annotations

from dataclasses import replace

from gridopf._formulations.answer import Answer
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.solution import Solution
from gridopf._model.windows import solution_in
from gridopf._opf.failure import Failure
from gridopf._opf.task import Task


def task_for(task: Task, span: slice) -> Task:
    """The task for some of the periods."""
    start = task.start
    return replace(task, start=solution_in(start, span)) if isinstance(start, Solution) else task


def located(failure: Failure, window: Grid, start: int) -> Failure:
    """The failure of a window that begins at `start`, with its periods named."""
    labels = window.periods.labels
    assert labels is not None
    where = f"period {labels[0]}" if len(labels) == 1 else f"the window of periods {labels[0]} to {labels[-1]}"
    return replace(failure, where=f" in {where}{failure.where}", grid=failure.grid or window, first_period=start)


def first_periods_of(answer: Answer, kept: int, start: int) -> Answer:
    """The first periods of a window's answer. Its limits' periods count from `start`."""
    binding, violations, redispatch = (
        replace(rows[rows.period < kept], period=rows.period[rows.period < kept] + start)
        for rows in (now(answer.binding), answer.violations, answer.redispatch)
    )
    solution, penalty = solution_in(answer.solution, slice(kept)), answer.penalty[:kept]
    return replace(
        answer, solution=solution, binding=binding, violations=violations, penalty=penalty, redispatch=redispatch
    )
