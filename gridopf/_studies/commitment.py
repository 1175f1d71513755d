"""Commitment: a plan from a mixed-integer program, then the dispatch and its prices with that plan fixed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.devices.commitment import with_plan
from gridopf._formulations.security.dc_guard import DcGuard
from gridopf._model.accounting import switching_cost
from gridopf._model.grid import Grid
from gridopf._model.status import Status
from gridopf._model.windows import is_committed
from gridopf._studies.answer import Answer, Failure
from gridopf._studies.controls import for_planning, solve_controlled
from gridopf._studies.methods import dc_model
from gridopf._studies.request import Request


def solve_committed(grid: Grid, request: Request, plan_guard: DcGuard | None = None) -> Answer:
    """The optimum of any grid over all its periods at once, or `Failure`.

    In AC, a `plan_guard` has the outages that the commitment plan must survive.
    """
    if request.through_linopy:
        from gridopf._studies.external import solve_by_linopy

        return solve_by_linopy(grid, request)
    if not is_committed(grid):
        return solve_controlled(grid, request)
    from gridopf._solvers import mixed_integer

    borrowed = request.reactive or request.losses
    origin = f"lossless {'ED' if request.method == 'ed' else 'DC'}"
    model = dc_model(for_planning(grid, request), replace(request, guard=plan_guard or request.guard), integers=True)
    scaled, devices = model.scaled, model.scaled.devices
    is_status = np.zeros(scaled.free.size, bool)
    is_status[devices.gen_status] = is_status[devices.link_status] = True
    outcome = mixed_integer.solve(model.flow_form().program, np.flatnonzero(is_status[scaled.free]), request.settings)
    if outcome.status != Status.OPTIMAL:
        reason = f"{origin} has no commitment plan: {outcome.reason}"
        raise Failure(outcome.status, reason, "highs", outcome.iterations, proven=not borrowed, provable=False)

    gen_status, link_status = scaled.plan(outcome.point.w)
    planned = with_plan(grid, gen_status, link_status)
    try:
        answer = solve_controlled(planned, request)
    except Failure as failure:
        where = f" under the commitment plan of {origin}"
        raise replace(failure, where=where, grid=planned, proven=False, provable=False) from None
    solution = replace(answer.solution, gen_status=gen_status, link_status=link_status)
    switching = switching_cost(grid, solution)
    solution = replace(solution, objective=solution.objective + switching)
    answer = replace(
        answer, solution=solution, lower_bound=None if answer.lower_bound is None else answer.lower_bound + switching
    )
    if borrowed:
        note = f"The commitment plan is that of {origin}; the optimum and any bound hold for that plan."
        return replace(answer, notes=(*answer.notes, note))
    return answer if request.softness else answer.bounded_by(outcome.lower_bound, scaled, request.settings.tol)
