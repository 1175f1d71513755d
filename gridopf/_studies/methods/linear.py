"""Economic dispatch and DC-OPF, by the solver that suits the problem."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from gridopf._formulations.dc.model import DcModel
from gridopf._formulations.security.dc_guard import DcGuard
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._solvers.cones import Cones, measure_convex
from gridopf._studies.answer import Answer, Failure, accepted
from gridopf._studies.catalogue import SOLVERS, able_solvers
from gridopf._studies.methods.nonlinear import solve_problem
from gridopf._studies.request import Request

_SMALL_LP_ROWS = 1000  # Up to here HiGHS takes only milliseconds longer, and ends on a vertex.
_LINEAR_GAP_SHARE = 1e-3  # One more iteration, and prices near a kink are sharp too.


def dc_model(grid: Grid, request: Request, *, integers: bool = False) -> DcModel:
    """The request's linear model. One that may get `integers` is lossless, and stays in MW."""
    return DcModel(
        grid,
        limited=request.method != "ed",
        losses=request.losses and not integers,
        susceptance=request.susceptance,
        in_mw=integers,
        soft=request.softness,
        guard=request.guard if isinstance(request.guard, DcGuard) else None,
    )


def solve_linear(grid: Grid, request: Request) -> Answer:
    """Under "auto", the next able solver takes over from one that does not converge."""
    model = dc_model(grid, request)
    cost = model.scaled.program.cost
    features = {
        "losses": request.losses,
        "cubic": cost[2].any(),
        "flows": model.needs_flow_form(),
        "redispatch": request.criterion is not None and request.criterion.corrective.any(),
    }
    needs = {name for name, needed in features.items() if needed}
    solvers = able_solvers(request.solver, request.method, needs)
    if request.solver == "auto":
        small_lp = not cost[1:].any() and model.scaled.program.rhs.size <= _SMALL_LP_ROWS
        order = ["highs", "native", "clarabel"] if small_lp else ["native", "clarabel", "highs", "ipopt"]
        solvers = [name for name in order if name in solvers and SOLVERS[name].installed]
    for solver in solvers[:-1]:
        try:
            return _solve_linear_by(solver, model, request)
        except Failure as failure:
            if not failure.is_worth_retrying(request.settings):
                raise
    return _solve_linear_by(solvers[-1], model, request)


def _solve_linear_by(solver: str, model: DcModel, request: Request) -> Answer:
    settings = request.settings
    if "flows" not in SOLVERS[solver].can:
        angles = model.angle_form(request.warm_start if isinstance(request.warm_start, Solution) else None)
        outcome = solve_problem(
            angles.problem, solver, replace(settings, gap_share=_LINEAR_GAP_SHARE), convex=not request.losses
        )
        return Answer.of(model.answer(angles, outcome.point), solver, outcome)
    flows = model.flow_form()
    program, cones = flows.program, Cones.none(flows.program)
    if np.any(program.lower > program.upper):
        raise Failure(
            Status.INFEASIBLE, "a branch's angle limits need more flow than its rating allows", solver, 0, True
        )
    module = import_module(f"gridopf._solvers.{solver}")
    outcome = module.solve(program, cones, settings) if solver == "clarabel" else module.solve(program, settings)
    point = accepted(outcome, solver, partial(measure_convex, program, cones), settings.tol, convex=True)
    return Answer.of(model.answer(flows, point), solver, outcome)
