"""A least power factor on a P that may have either sign: two cones that meet at zero, of which one is chosen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.devices.inverters import Boxes
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._opf.failure import Failure
from gridopf._opf.merit import bound_for
from gridopf._opf.task import Solve, Task

_PROBLEM = "its P may have either sign, so min_power_factor is not convex"
_ONE_WAY = "Give it limits on P that have one sign, or fixed_power_factor"


def choose_directions(grid: Grid, task: Task, inner: Solve) -> Answer:
    """Solve without those limits. If one is broken, solve again with each P kept on the side where it was."""
    table = grid.inverters
    if not (table.min_power_factor.any() and task.method.reactive and (box := Boxes(grid)).undecided.any()):
        return inner(grid, task)
    free = inner(grid, task)
    p_mw = table.pick(lambda name: getattr(free.solution, name).p_mw)
    q_mvar = table.pick(lambda name: getattr(free.solution, name).q_mvar)
    excess = np.abs(q_mvar) - np.where(box.undecided, table.max_q_per_p, 0.0) * np.abs(p_mw)
    if not (broken := box.undecided & (excess > task.settings.tol * np.hypot(p_mw, q_mvar).max())).any():
        return free
    if task.method.relaxed:
        raise InputError(issues_where(broken, box.labels, _PROBLEM, f"{_ONE_WAY}, or solve in AC"))
    directed = replace(grid, inverters=replace(table, direction=np.where(p_mw < 0, -1.0, 1.0) * box.undecided))
    try:
        answer = inner(directed, replace(task, options=replace(task.options, certify=False)))
    except Failure as failure:
        where = f"{failure.where} with the sign of P that was chosen under min_power_factor"
        raise replace(failure, where=where, grid=failure.grid or directed, proven=False, provable=False) from None
    problem = f"{_PROBLEM}. The optimum is that for the signs that P has without this limit"
    notes = map(str, issues_where(box.undecided, box.labels, problem, _ONE_WAY))
    bound, iterations = bound_for(answer, free.lower_bound), answer.iterations + free.iterations
    return replace(answer, lower_bound=bound, iterations=iterations, notes=(*answer.notes, *notes))
