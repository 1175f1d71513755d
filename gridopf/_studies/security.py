"""N-1 security: solve, screen every outage, guard against those that break a limit, and solve again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.dc.edges import dc_edges
from gridopf._formulations.devices.commitment import with_plan
from gridopf._formulations.devices.model import Devices
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.ac_case import AcGuard
from gridopf._formulations.security.ac_screen import AcScreen
from gridopf._formulations.security.dc_guard import DcGuard
from gridopf._formulations.security.dc_screen import DcScreen
from gridopf._formulations.security.factors import OutageFactors
from gridopf._formulations.security.response import Criterion
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import IntArray
from gridopf._model.grid import Grid
from gridopf._model.outages import Outages
from gridopf._model.positions import with_positions
from gridopf._model.status import Status
from gridopf._model.windows import is_committed
from gridopf._solvers.pattern import reusing_patterns
from gridopf._studies.answer import Answer, Failure
from gridopf._studies.commitment import solve_committed
from gridopf._studies.controls import for_planning
from gridopf._studies.request import Request


def solve_secure(grid: Grid, request: Request) -> Answer:
    """The optimum that survives the request's outages, or `Failure`. A guard in the request is a head start."""
    if request.criterion is None:
        return solve_committed(grid, request)
    with reusing_patterns():
        return _secured(grid, request, _solve_round(grid, replace(request, guard=None), 0))


def _solve_round(grid: Grid, request: Request, spent: int, plan_guard: DcGuard | None = None) -> Answer:
    try:
        answer = solve_committed(grid, request, plan_guard)
    except Failure as failure:  # The changes that mend this round need not mend the outages still to come.
        raise replace(failure, iterations=failure.iterations + spent, guard=request.guard, changes=None) from None
    return replace(answer, iterations=answer.iterations + spent)


def _rounds(grid: Grid, request: Request, unsecured: Answer) -> tuple[Answer, AcScreen | DcScreen]:
    """The first answer against which the screen has nothing new to guard."""
    guard = request.guard or _empty_guard(grid, request)
    scaled = ScaledProgram(Devices(_as_run(grid, unsecured), Topology(grid), reactive=request.reactive))
    answer, new, plan_guard = unsecured, request.guard is not None, None
    while True:
        if new:
            plan_guard = plan_guard or _plan_guard(grid, request)
            answer = _solve_round(grid, replace(request, guard=guard, warm_start=None), answer.iterations, plan_guard)
        screen = _screen(_as_run(grid, answer), scaled, answer, guard, request.settings.tol)
        guard, new = screen.guard, screen.guard is not guard
        if not new:
            return answer, screen
        if reason := request.settings.exhausted(0):
            raise Failure(Status.NOT_CONVERGED, reason, answer.solver, answer.iterations)


def _plan_guard(grid: Grid, request: Request) -> DcGuard | None:
    """AC borrows its commitment plan from DC. These are the rows that make that plan secure, as far as DC got."""
    if not (request.reactive and is_committed(grid)):
        return None
    in_dc = replace(request, method="dc", solver="auto", warm_start=None, certify=False, controls=(), guard=None)
    planned = for_planning(grid, request)
    guard: AcGuard | DcGuard | None
    try:
        guard = _rounds(planned, in_dc, _solve_round(planned, in_dc, 0))[1].guard
    except Failure as failure:
        guard = failure.guard
    return guard if isinstance(guard, DcGuard) else None


def _secured(grid: Grid, request: Request, unsecured: Answer) -> Answer:
    (answer, screen), periods = _rounds(grid, request, unsecured), len(grid.periods)
    if screen.screening.violated.any() and not len(answer.violations):
        reason = "an outage that it guards against still breaks a limit"
        raise Failure(Status.NOT_CONVERGED, reason, answer.solver, answer.iterations)
    premium = max(answer.penalised - unsecured.penalised, 0.0)
    solution = replace(
        answer.solution,
        screening=screen.screening,
        security_cost=np.full((periods, 1), premium / periods),
        # In AC the stepless problem has no outages, so only the first round measures rounding alone.
        rounding_cost=(unsecured if request.reactive else answer).solution.rounding_cost,
    )
    return replace(answer, solution=solution)


def with_unsurvivable(grid: Grid, request: Request, suspects: IntArray, nodes: int) -> Outages:
    """The outages, after trying suspects one by one until the problems add up to so many nodes."""
    assert request.criterion is not None
    outages, lost = request.criterion.outages, request.criterion.outages.unsurvivable.copy()

    def is_infeasible(alone: Criterion | None) -> bool:
        trial = replace(request.for_least_changes("limits"), criterion=alone, guard=None)
        try:
            return len(solve_secure(grid, trial).violations) > 0
        except Failure:
            return False

    suspects = suspects[: nodes // (len(grid.nodes) * len(grid.periods) * (5 if request.reactive else 1))]
    if suspects.size and not is_infeasible(None):
        lost[suspects] = [is_infeasible(replace(request.criterion, outages=outages[row[None]])) for row in suspects]
    return replace(outages, unsurvivable=lost)


def _empty_guard(grid: Grid, request: Request) -> AcGuard | DcGuard:
    assert request.criterion is not None
    if request.reactive:
        return AcGuard(request.criterion)
    topology = Topology(grid)
    reactance = dc_edges(grid, topology, grid.base_mva, request.susceptance, limited=True).reactance
    factors = OutageFactors(grid, topology, reactance[: topology.branch.size], request.criterion)
    return DcGuard(criterion=request.criterion, factors=factors)


def _as_run(grid: Grid, answer: Answer) -> Grid:
    """The grid with an answer's statuses and positions."""
    solution = answer.solution
    planned = with_plan(grid, solution.gen_status, solution.link_status) if is_committed(grid) else grid
    return with_positions(planned, solution.position)


def _screen(
    grid: Grid, scaled: ScaledProgram, answer: Answer, guard: AcGuard | DcGuard, tol: float
) -> AcScreen | DcScreen:
    if isinstance(guard, AcGuard):
        return AcScreen(grid, scaled, answer.solution, answer.after_outages, guard, tol)
    moves_mw = np.reshape(answer.after_outages, (len(answer.after_outages), len(grid.gens)))
    return DcScreen(grid, answer.solution, moves_mw, guard, tol * scaled.typical_mw)
