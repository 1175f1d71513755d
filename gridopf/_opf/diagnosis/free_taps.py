"""Whether an infeasible case would have an answer if its taps could move."""

from __future__ import annotations

from dataclasses import replace

from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._opf.failure import Failure
from gridopf._opf.measures import with_only_costs
from gridopf._opf.task import Solve, Task
from gridopf._results.errors import Diagnosis

_MOST_NODES = 15_000  # Over all periods. Beyond this the search would take longer than the diagnosis itself.


def with_tap_advice(diagnosis: Diagnosis, grid: Grid, task: Task, solve: Solve) -> Diagnosis:
    """The diagnosis, which says so if it blames a voltage and real tap positions were found that break no limit."""
    freed = replace(task, controls=(*task.controls, "taps"), solver="auto", start=None, retries=False)
    if (
        not task.method.nonconvex
        or task.criterion is not None
        or len(grid.nodes) * len(grid.periods) > _MOST_NODES
        or freed.chosen_controls(grid).size == task.chosen_controls(grid).size
        or not any(limit.endswith("vm_pu") for limit in diagnosis.violations.limit)
    ):
        return diagnosis
    try:
        # Without costs, the search ends at the first positions that fit.
        solve(with_only_costs(grid, {}), replace(freed, options=replace(task.options, certify=False, tap_cost=None)))
    except (Failure, InputError):
        return diagnosis
    return replace(diagnosis, message=f'{diagnosis.message} Free taps would mend it too: pass controls="taps".')
