"""Independent periods, in batches that share their set-up time, and side by side."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

from gridopf._formulations.answer import Answer
from gridopf._model.grid import Grid
from gridopf._model.windows import grid_in
from gridopf._opf.failure import Failure
from gridopf._opf.stages.spans import first_periods_of, located, task_for
from gridopf._opf.task import Solve, Task
from gridopf._solvers.ldl.threads import allowed_threads, side_by_side

# Independent periods are batched up to so many elements, so that small grids share the set-up time. HiGHS, which takes
# the small linear programs, slows down sooner than our solver.
_BATCH_ELEMENTS, _AC_BATCH_ELEMENTS = 4000, 20_000
_SIDE_BY_SIDE_ELEMENTS = 8000  # On smaller batches, threads mostly wait for Python's global lock.
_PARTS_OF_A_FAILED_BATCH = 8
_SIDE_BY_SIDE_NODES = 30_000  # A larger grid keeps the threads busy with one period, in less memory.
_DIAGNOSED_NODES = 30_000  # Up to this many nodes, the periods after an infeasible one are diagnosed with it.


def in_batches(grid: Grid, task: Task, inner: Solve) -> Iterator[Answer]:
    """Answers for independent periods, on several threads if the batches share nothing that a solve changes."""
    periods, elements = len(grid.periods), len(grid.nodes) + len(grid.gens) + len(grid.loads)
    elements += 2 * len(grid.inverters)  # Each takes a node and its rows.
    is_plain = task.solver in ("auto", "native") and task.criterion is None
    batch = max(1, (_AC_BATCH_ELEMENTS if task.method.nonconvex and is_plain else _BATCH_ELEMENTS) // elements)
    batch = 1 if task.chosen_controls(grid).size else batch  # The search for positions is best on one period.
    pays = periods > batch and batch * elements >= _SIDE_BY_SIDE_ELEMENTS and len(grid.nodes) <= _SIDE_BY_SIDE_NODES
    if task.settings.verbose or not (is_plain and pays and allowed_threads() > 1):
        yield from _apart(grid, task, inner, 0, periods, batch)
        return

    def solve(start: int) -> tuple[list[Answer], Failure | None]:
        own, answers = replace(task, parts=task.parts.for_other_thread()), list[Answer]()
        try:
            answers.extend(_apart(grid, own, inner, start, min(start + batch, periods), batch))
        except Failure as failure:
            return answers, failure
        return answers, None

    with closing(side_by_side((partial(solve, at) for at in range(0, periods, batch)), allowed_threads())) as batches:
        for answers, failure in batches:
            yield from answers
            if failure is not None:
                raise failure


def _apart(grid: Grid, task: Task, inner: Solve, first: int, end: int, batch: int) -> Iterator[Answer]:
    """Answers for some independent periods, in batches. One that fails is solved in parts, down to single periods."""
    for start in range(first, end, batch):
        span = slice(start, min(start + batch, end))
        window, alone = grid_in(grid, span), span.stop - start == 1
        try:
            answer = inner(window, replace(task_for(task, span), penalties=task.penalties if alone else None))
        except Failure as failure:
            if not (alone or task.settings.exhausted(0)):
                part = max(1, (span.stop - start) // _PARTS_OF_A_FAILED_BATCH)
                yield from _apart(grid, task, inner, start, span.stop, part)
                continue
            failure = located(failure, window, start)
            if 1 < (later := len(grid.periods) - start) <= _DIAGNOSED_NODES // len(grid.nodes):
                failure = replace(failure, grid=grid_in(grid, slice(start, start + later)), changes=None)
            raise failure from None
        yield first_periods_of(answer, span.stop - start, start)
