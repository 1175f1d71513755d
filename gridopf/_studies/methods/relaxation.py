"""The SOCP relaxation, as an answer or as a bound on AC's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from gridopf._formulations.socp.model import SocpModel
from gridopf._formulations.socp.recovery import recover
from gridopf._model.grid import Grid
from gridopf._model.status import Status
from gridopf._solvers.cones import measure_convex
from gridopf._solvers.problem import Outcome, Settings
from gridopf._studies.answer import Answer, Failure, accepted
from gridopf._studies.request import Request

_RECOVERY_ALLOWANCE = 10.0
_ROUGH_BOUND_TOL = 1e-3
_TIGHT_CONES_GAP_SHARE = 1e-3  # A cone that is exact must also come out tight.


def solve_socp(grid: Grid, request: Request) -> Answer:
    """The relaxation's optimum, with angles where it is exact; or `Failure`."""
    model, tol = SocpModel(grid, request.softness), request.settings.tol
    settings = replace(request.settings, gap_share=_TIGHT_CONES_GAP_SHARE)
    solver, outcome = _solve(model, "clarabel" if request.softness else request.solver, settings, tol)
    point = outcome.point
    relaxed = model.solution(point)
    slack = float(model.flows.excess_power(model.network_values(point)).max(initial=0.0))
    allowed = _RECOVERY_ALLOWANCE * tol
    recovered = recover(grid, model, point, relaxed, allowed) if slack <= allowed and not request.softness else None
    answer = Answer.of(model.read(point, recovered or relaxed), solver, outcome)
    answer = replace(answer, exact=recovered is not None, cone_slack_mva=slack * model.scaled.base_mva)
    return answer if request.softness else answer.bounded_by(outcome.lower_bound, model.scaled, tol)


def lower_bound(grid: Grid, settings: Settings) -> float | None:
    """The relaxation's dual objective in solver units; None if it does not converge, `Failure` if it is infeasible."""
    settings = replace(settings, max_iter=Settings.max_iter, gap_share=1.0)
    try:
        return _solve(SocpModel(grid), "auto", settings, _ROUGH_BOUND_TOL)[1].lower_bound
    except Failure as failure:
        if failure.status == Status.INFEASIBLE:
            raise replace(failure, reason="even the relaxation is infeasible") from None
        return None


def _solve(model: SocpModel, solver: str, settings: Settings, accepted_tol: float) -> tuple[str, Outcome]:
    """Under "auto", Clarabel takes over where our solver does not converge. It alone can prove infeasibility."""
    from gridopf._solvers import clarabel, conic

    def checked(solver: str, outcome: Outcome) -> tuple[str, Outcome]:
        accepted(outcome, solver, partial(measure_convex, model.program, model.cones), accepted_tol, convex=True)
        return solver, outcome

    if solver != "clarabel":
        try:
            return checked("native", conic.solve(model.program, model.cones, model.placement(), settings))
        except Failure as failure:
            if solver == "native" or not failure.is_worth_retrying(settings):
                raise
    return checked("clarabel", clarabel.solve(model.program, model.cones, settings))
