"""The order of a solve, from a grid and options to a `Result` or an error."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gridopf._formulations.answer import Answer
from gridopf._formulations.parts import ModelParts
from gridopf._model.errors import collecting
from gridopf._model.grid import Grid
from gridopf._opf.conclusion import error_for, result_for
from gridopf._opf.constraints import with_constraints
from gridopf._opf.criterion import criterion_for
from gridopf._opf.expansion import check_outages_of_plan, ready_to_plan
from gridopf._opf.failure import Failure
from gridopf._opf.inverters import check_inverters
from gridopf._opf.methods import solve_method
from gridopf._opf.objectives import priced_for
from gridopf._opf.options import Options
from gridopf._opf.preparation import check_task, prepared
from gridopf._opf.stages.commitment import commit_units
from gridopf._opf.stages.compensators import saturate_compensators
from gridopf._opf.stages.controls import choose_positions
from gridopf._opf.stages.dented_curves import choose_curve_parts
from gridopf._opf.stages.exclusive_storage import keep_storage_one_way
from gridopf._opf.stages.periods import split_periods
from gridopf._opf.stages.power_directions import choose_directions
from gridopf._opf.stages.q_curves import follow_q_curves
from gridopf._opf.stages.security import secure_against_outages
from gridopf._opf.stages.soft_limits import soften_if_infeasible
from gridopf._opf.stages.whole_units import choose_whole_units
from gridopf._opf.switching.search import choose_states
from gridopf._opf.task import Solve, Task
from gridopf._results.export import from_arrays
from gridopf._results.result import Result
from gridopf._solvers.ldl.pattern import Pattern, reusing_patterns

# From the outside in. Each stage calls the rest as often as it needs, and passes a task on if it has nothing to do.
STAGES: tuple[Callable[..., Answer], ...] = (
    split_periods,  # All periods at once, each apart, or in rolling windows.
    soften_if_infeasible,  # Hard limits first, and under `soft` again with limits that give way.
    choose_curve_parts,  # Solve on the hulls of dented capability curves, and branch where a unit leaves its curve.
    follow_q_curves,  # Put the units that have a local controller on its curve.
    saturate_compensators,  # Let an svc that cannot hold its voltage rest at an end of its range.
    choose_directions,  # Under a least power factor, decide the sign of each P that may have either.
    secure_against_outages,  # Screen the contingencies, add those that break a limit, and solve again.
    keep_storage_one_way,  # Under `exclusive_storage`, decide where storage charges and where it discharges.
    choose_whole_units,  # Decide how many modules and circuits to build, and fix that.
    commit_units,  # Decide what is on by a mixed-integer program, and fix that.
    choose_positions,  # Search the steps of taps, phase shifters and shunts.
    solve_method,  # Build the model of ED, DC, SOCP or AC, and run the solvers as `recovery` says.
)


@collecting()
def run(grid: Grid, task: Task) -> Result:
    """Check, price, solve and conclude. Raises `InputError` or `NotSolved`."""
    started = time.perf_counter()
    one_window = _stages_from(choose_curve_parts)  # A diagnosis solves the periods that failed as they are.
    if task.options.switching:
        return choose_states(grid, task, _posed, _stages_from(split_periods), one_window)
    grid, priced, task = _posed(grid, task)
    try:
        answer = _stages_from(split_periods)(priced, task)
    except Failure as failure:
        raise error_for(grid, priced, task, failure, started, one_window) from None
    return result_for(grid, priced, task, answer, started, one_window)


def _posed(grid: Grid, task: Task) -> tuple[Grid, Grid, Task]:
    """The checked grid, the same with the objective's costs, and the task with its contingencies."""
    grid = prepared(grid, task.method, task.options.objective, task.options.default_limits)
    if task.start is None and isinstance(arrays := task.options.warm_start, Mapping):
        task = replace(task, start=from_arrays(grid, arrays, reactive=task.method.reactive))
    check_task(grid, task)
    if len(grid.assets):
        grid = ready_to_plan(grid, task)
    grid = with_constraints(grid, task.options.constraints, task.method)
    priced = priced_for(grid, task)
    if task.options.contingencies is not None:  # Of `priced`, where a set point to be redispatched from fixes nothing.
        task = replace(task, criterion=criterion_for(priced, task))
        check_outages_of_plan(priced, task)
    check_inverters(priced, task)
    return grid, priced, task


def _stages_from(stage: Callable[..., Answer]) -> Solve:
    later = STAGES[STAGES.index(stage) + 1 :]
    return partial(stage, inner=_stages_from(later[0])) if later else stage


class KeptModel:
    """Solves one network again and again, with small changes in between. One thread uses it at a time.

    It keeps the factorisation's orderings, the `parts` of the model that a change leaves alone, and the last answer.
    """

    def __init__(self, memory: dict[str, Any] | None = None) -> None:
        """Models with the same `memory` share the parts and the orderings, which have no effect on an answer."""
        memory = {} if memory is None else memory
        self.parts = ModelParts(memory.setdefault("parts", {}))
        self.last: Result | None = None
        self._patterns: dict[bytes, Pattern] = memory.setdefault("patterns", {})

    def solve(self, grid: Grid, options: Options, began: float | None = None) -> Result:
        """From the start that the options name. `time_limit` counts from `began`, by default from now."""
        self.last = None
        with reusing_patterns(self._patterns):
            self.last = run(grid, Task.of(options, self.parts, began or time.monotonic()))
        return self.last

    def solve_again(self, grid: Grid, options: Options) -> Result:
        """From the last point and its multipliers, if the last solve had an answer."""
        return self.solve(grid, replace(options, warm_start=self.last))
