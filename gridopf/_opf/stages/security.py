"""N-1 security: solve, screen every contingency, add those that violate a limit, and solve again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.dc.forms import dc_edges
from gridopf._formulations.devices.commitment import fix_commitment
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.ac_flows import pattern_for
from gridopf._formulations.security.ac_screen import AcScreen, ActiveContingencies
from gridopf._formulations.security.dc_screen import DcScreen
from gridopf._formulations.security.lodf import Lodf
from gridopf._formulations.security.scopf_dc import SecurityCuts
from gridopf._model.capacities import as_planned
from gridopf._model.grid import Grid
from gridopf._model.methods import DC
from gridopf._model.positions import with_continuous_shifts, with_positions
from gridopf._model.status import Status
from gridopf._model.windows import is_committed
from gridopf._opf.failure import Failure
from gridopf._opf.merit import is_diagnosis, premium_by_period
from gridopf._opf.task import Solve, Task

# In typical injections. Rows that stay broken by this much need no copies to confirm it, if `soft` takes over.
_FAR_FROM_SECURE = 1.0


def secure_against_outages(grid: Grid, task: Task, inner: Solve) -> Answer:
    """The optimum that survives every contingency, or `Failure`. Any that are active already are a head start."""
    if task.criterion is None:
        return inner(grid, task)
    unsecured = _solve_round(grid, replace(task, active=None), inner, 0)
    answer, screen = _rounds(grid, task, inner, unsecured)
    if isinstance(screen, AcScreen):
        answer = screen.completed(answer)
    if screen.screening.violated.any() and not len(answer.violations):
        reason = "an outage that is in the problem still breaks a limit"
        raise Failure(Status.NOT_CONVERGED, reason, answer.solver, answer.iterations)
    solution = replace(
        answer.solution,
        screening=screen.screening,
        security_cost=premium_by_period(answer, unsecured, len(grid.periods)),
        # In AC the continuous relaxation has no contingencies, so only the first round measures rounding alone.
        rounding_cost=(unsecured if task.method.reactive else answer).solution.rounding_cost,
    )
    return replace(answer, solution=solution)


def _solve_round(grid: Grid, task: Task, inner: Solve, spent: int) -> Answer:
    try:
        answer = inner(grid, task)
    except Failure as failure:  # The changes that mend this round need not mend the outages still to come.
        raise replace(failure, iterations=failure.iterations + spent, active=task.active, changes=None) from None
    return replace(answer, iterations=answer.iterations + spent)


def _rounds(grid: Grid, task: Task, inner: Solve, unsecured: Answer) -> tuple[Answer, AcScreen | DcScreen]:
    """Screen, add what is violated and solve again, until the screening finds nothing new."""
    active = _first_active(grid, task)
    scaled = task.parts.program(_as_run(grid, unsecured), reactive=task.method.reactive)
    answer, new, plan_cuts = unsecured, _includes_any(active), None
    while True:
        if new:
            plan_cuts = plan_cuts or _plan_cuts(grid, task, inner)
            this_round = replace(task, active=active, plan_cuts=plan_cuts, start=None)
            answer, active = _solve_with(grid, this_round, inner, answer.iterations)
        screen = _screen(_as_run(grid, answer), task, scaled, answer, active)
        if isinstance(screen, AcScreen) and screen.unmet > _FAR_FROM_SECURE and _may_soften(task):
            raise Failure(Status.INFEASIBLE, "limits after outages stay broken", answer.solver, answer.iterations)
        active, new = screen.active, screen.active is not active
        if not new:
            return answer, screen
        if reason := task.settings.exhausted(0):
            raise Failure(Status.NOT_CONVERGED, reason, answer.solver, answer.iterations)


def _may_soften(task: Task) -> bool:
    """Whether a solve with soft limits follows if this one is infeasible."""
    return task.penalties is not None and task.soft_limits is None


def _solve_with(grid: Grid, task: Task, inner: Solve, spent: int) -> tuple[Answer, ActiveContingencies | SecurityCuts]:
    """One round's answer, and what it includes. If linearised rows fail, even from a cold start, copies take over."""
    active = task.active
    assert active is not None
    while isinstance(active, ActiveContingencies) and (rows := active.rows):
        try:
            quick = replace(task, active=active, retries=task.retries and rows.earlier is None)
            return _solve_round(grid, quick, inner, spent), active
        except Failure as failure:
            # The rows can all give way, so they are not to blame for an infeasible case.
            if failure.status == Status.INFEASIBLE or task.settings.exhausted(0):
                raise
            spent = failure.iterations
        active = replace(active, rows=replace(rows, earlier=None)) if rows.earlier else active.without_rows()
    return _solve_round(grid, replace(task, active=active), inner, spent), active


def _first_active(grid: Grid, task: Task) -> ActiveContingencies | SecurityCuts:
    """The task's head start, unless rows can do without the copies in it."""
    if not isinstance(task.active, ActiveContingencies):
        return task.active or _nothing_active(grid, task)
    if _linearises(grid, task) and not task.active.criterion.corrective.any():
        return _nothing_active(grid, task)
    return replace(task.active.without_rows(), linearises=_linearises(grid, task))


def _includes_any(active: ActiveContingencies | SecurityCuts) -> bool:
    return bool(active.copied if isinstance(active, ActiveContingencies) else len(active.rows))


def _linearises(grid: Grid, task: Task) -> bool:
    """Rows hold for one network and one set of running units. A diagnosis's optimum is too flat for them."""
    return not (is_diagnosis(task) or task.chosen_controls(grid).size or is_committed(grid) or len(grid.zip_shares))


def _plan_cuts(grid: Grid, task: Task, inner: Solve) -> SecurityCuts | None:
    """AC borrows its commitment plan from DC. These are the cuts that make that plan secure, as far as DC got."""
    if not (task.method.reactive and is_committed(grid)):
        return None
    in_dc = replace(task, method=DC, solver="auto", start=None, controls=(), active=None)
    planned = with_continuous_shifts(grid, task.controls)
    active: ActiveContingencies | SecurityCuts | None
    try:
        active = _rounds(planned, in_dc, inner, _solve_round(planned, in_dc, inner, 0))[1].active
    except Failure as failure:
        active = failure.active
    return active if isinstance(active, SecurityCuts) else None


def _nothing_active(grid: Grid, task: Task) -> ActiveContingencies | SecurityCuts:
    assert task.criterion is not None
    topology = task.parts.topology(grid)
    if task.method.reactive:
        return ActiveContingencies(task.criterion, pattern_for(grid, topology), _linearises(grid, task))
    reactance = dc_edges(grid, topology, grid.base_mva, task.options.susceptance, limited=True).reactance
    factors = Lodf(grid, topology, reactance[: topology.branch.size], task.criterion)
    return SecurityCuts(criterion=task.criterion, factors=factors)


def _as_run(grid: Grid, answer: Answer) -> Grid:
    """The grid with an answer's statuses, capacities and positions."""
    solution = answer.solution
    planned = fix_commitment(grid, solution.gen_status, solution.link_status) if is_committed(grid) else grid
    return with_positions(as_planned(planned, solution), solution.position)


def _screen(
    grid: Grid, task: Task, scaled: ScaledProgram, answer: Answer, active: ActiveContingencies | SecurityCuts
) -> AcScreen | DcScreen:
    tol = task.settings.tol
    if isinstance(active, ActiveContingencies):
        return AcScreen(grid, task.parts.topology(grid), scaled, answer, active, tol)
    moves_mw = np.reshape(answer.after_outages, (len(answer.after_outages), len(grid.gens)))
    return DcScreen(grid, answer.solution, moves_mw, active, tol * scaled.typical_mw)
