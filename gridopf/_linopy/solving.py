"""Who solves a linopy model, and what is reported."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._linopy.diagnosis import explain_infeasible
from gridopf._linopy.hand_over import HandOver, discrete_parts
from gridopf._linopy.log import Log
from gridopf._linopy.options import Request
from gridopf._model.errors import InputError, ResultWarning, warn
from gridopf._model.status import Status
from gridopf._solvers.adapters import highs
from gridopf._solvers.adapters.crossover import to_vertex
from gridopf._solvers.ldl.threads import thread_count
from gridopf._solvers.lp import solving as native
from gridopf._solvers.lp.program import LinearProgram, Units
from gridopf._solvers.problem import SolverResult
from gridopf._util.extras import require

SMALL_ROWS = 5000  # Below this the simplex method is done at once, and ends on a vertex.
TINY_QUADRATIC = 200  # Rows and variables together. HiGHS's active-set method is slow on anything larger.
_TITLES = {"native": "gridopf's native solver", "highs": "HiGHS"}
_FAILED = "internal_solver_error"


def solve_linopy(model: Any, solver: str = "auto", **options: Any) -> tuple[str, str]:
    """Solve a `linopy.Model` in place, and return linopy's status and termination condition. It patches nothing.

    Args:
        model: Any model, such as the `n.model` of a PyPSA network.
        solver: "native" is our interior-point method, for linear and separable convex quadratic programs. "highs" is
            HiGHS. "auto" gives HiGHS small models, those that "native" refuses, and those on which it fails.
        options: `time_limit` in seconds, `tol`, `max_iter`, `threads`, `crossover=True` to end on a vertex, `mip_gap`,
            `log_to_console=False` for silence, `verbose=True` for every iteration, and linopy's `log_fn` and
            `reformulate_sos`. All others are named in one warning.

    Raises:
        InputError: An option or a number of the model is bad, or "native" cannot take the model.
    """
    if not isinstance(model, require("linopy", "linopy", "solve_linopy").Model):
        raise InputError(f"solve_linopy takes a linopy.Model, such as n.model, and not a {type(model).__name__}.")
    request = Request.of(solver, options)
    if model.objective.expression.empty:
        raise InputError("The model has no objective. Set one with add_objective, if need be 0 * x.")
    log = Log(request)
    obstacles = discrete_parts(model)
    hand_over = None if obstacles else HandOver(model)
    obstacles += hand_over.awkward_costs() if hand_over else []
    if obstacles and request.solver == "native":
        raise InputError(f'solver="native" cannot take a model with {" and ".join(obstacles)}. Use solver="auto".')
    # After an error or Ctrl-C, the model must not look solved.
    model.reset_solution()
    model.solver, model.status, model.termination_condition = None, "initialized", ""
    with thread_count(request.threads):
        if hand_over is None or obstacles:
            log.say(f"HiGHS takes this model, since it has {' and '.join(obstacles)}.")
            status, condition = _solve_through_linopy(model, hand_over, request, log)
        else:
            status, condition = _solve_program(hand_over, request, log)
        if condition == "infeasible":
            explain_infeasible(model, request.settings, log)
    return status, condition


def _solve_program(hand_over: HandOver, request: Request, log: Log) -> tuple[str, str]:
    result = _first_answer(hand_over, request, log)
    condition, point = str(result.status), result.point if result.status == Status.OPTIMAL else None
    if result.status == Status.NOT_CONVERGED:
        if request.settings.seconds_left <= 0:
            condition = "time_limit"
        elif result.solver == "native" and result.iterations >= request.settings.max_iter:
            condition = "iteration_limit"
        elif np.isfinite(result.point.w).all():
            condition, point = "suboptimal", result.point
        else:
            condition = _FAILED
        # linopy calls most of these "ok", and PyPSA then writes the values onto the network.
        held = "The model holds no values" if point is None else "The model holds that point"
        warn(f"No optimum was found: {result.reason}. {held}.", category=ResultWarning)
    log.say(
        f"{_TITLES[result.solver]} answered: {condition}, after {result.iterations} iterations and {log.seconds:.2f} s."
    )
    return hand_over.assign(condition, point, f"gridopf ({result.solver})")


def _first_answer(hand_over: HandOver, request: Request, log: Log) -> SolverResult:
    """Every fallback: under "auto", the other solver gets the time that the first one leaves.

    Unlike `recovery.in_turn`, it keeps a point that is not optimal, and gives each solver all of `max_iter`.
    """
    first, *others = _order(hand_over.program, request.solver)
    run = {"native": _by_native, "highs": _by_highs}
    try:
        result = run[first](hand_over, request, log)
        if result.status != Status.NOT_CONVERGED or not others or request.settings.seconds_left <= 0:
            return result
        reason = result.reason
    except (InputError, MemoryError) as error:  # The factor does not fit.
        if not others:
            raise
        reason = str(error).rstrip(".") or "memory ran out"
    log.say(f"{_TITLES[first]} failed: {reason}. {_TITLES[others[0]]} takes over.", logging.WARNING)
    return run[others[0]](hand_over, request, log)


def _order(program: LinearProgram, solver: str) -> tuple[str, ...]:
    if solver != "auto":
        return (solver,)
    rows, columns = program.matrix.shape
    is_small = rows + columns < TINY_QUADRATIC if program.curvature.any() else rows < SMALL_ROWS
    return ("highs", "native") if is_small else ("native", "highs")


def _by_native(hand_over: HandOver, request: Request, log: Log) -> SolverResult:
    result = native.solve(
        hand_over.program,
        request.settings,
        lambda number, objective, residuals: log.iteration(number, hand_over.in_model_units(objective), residuals),
    )
    if not request.crossover or result.status != Status.OPTIMAL:
        return result
    if hand_over.program.curvature.any():
        warn("crossover is ignored, since the optimum of a quadratic objective need not be a vertex.")
        return result
    log.say("HiGHS moves the optimum to a vertex.")
    vertex = _by_highs(hand_over, request, log, result)
    if vertex.status == Status.OPTIMAL:
        return replace(result, point=vertex.point)
    warn(f"The answer is optimal, but may be no vertex. In the crossover, {vertex.reason}.", category=ResultWarning)
    return result


def _by_highs(hand_over: HandOver, request: Request, log: Log, start: SolverResult | None = None) -> SolverResult:
    """An optimum that fails our check keeps its point, and is not converged."""
    program, settings = hand_over.program, request.settings
    shown = settings.verbose or (request.console and start is None and program.matrix.shape[0] >= SMALL_ROWS)
    settings = replace(settings, verbose=shown)
    result = to_vertex(program, settings, start.point) if start else highs.solve_general(program, settings)
    if result.status == Status.OPTIMAL:
        residuals = Units(program).measure(result.point.w, result.point.y)
        if not residuals.within(settings.tol):
            return replace(result, status=Status.NOT_CONVERGED, reason=f"HiGHS's point fails the check ({residuals})")
    return result


def _solve_through_linopy(model: Any, hand_over: HandOver | None, request: Request, log: Log) -> tuple[str, str]:
    """linopy's own way to HiGHS, for what is no `LinearProgram`. Only a continuous model has a `hand_over`."""
    if model.indicator_constraints:
        names = ", ".join(model.indicator_constraints)
        raise InputError(f"Neither gridopf nor HiGHS takes indicator constraints ({names}). Write them with a big M.")
    settings = request.settings
    options = {
        "log_to_console": settings.verbose or (request.console and hand_over is None),
        "time_limit": max(settings.seconds_left, 0.0) if math.isfinite(settings.deadline) else None,
        "threads": request.threads,
        "mip_rel_gap": settings.mip_gap,
        "qp_regularization_value": highs.QP_REGULARISATION if hand_over else None,
        "log_fn": request.log_fn,
        "reformulate_sos": request.reformulate_sos,
    }
    given = {name: value for name, value in options.items() if value is not None}
    status, condition = model.solve("highs", io_api="direct", **given)
    if condition == "unknown":  # linopy calls this "ok", and reads zeros.
        model.reset_solution()
        model.objective.set_value(math.nan)
        status, condition = "error", _FAILED
        warn("HiGHS gave no answer. A quadratic model must be convex and continuous for it.", category=ResultWarning)
    elif condition == "optimal" and (fault := _fault_of(model.solver_model, hand_over, settings.tol)):
        condition = "suboptimal"
        warn(f"No optimum was found: HiGHS's point fails the check ({fault}).", category=ResultWarning)
    model.status, model.termination_condition = status, condition
    log.say(f"HiGHS answered: {condition}, after {log.seconds:.2f} s.")
    return status, condition


def _fault_of(solver_model: Any, hand_over: HandOver | None, tol: float) -> str:
    """What fails our check of HiGHS's optimum, or "". An integer model has no duals, so its gap is HiGHS's word."""
    if hand_over is None:
        violation = highs.integer_violation(solver_model)
        return "" if violation <= tol else f"a constraint or a whole number is missed by {violation:.1e}"
    answer = solver_model.getSolution()
    residuals = hand_over.measure(np.array(answer.col_value), hand_over.sign * np.array(answer.row_dual))
    return "" if residuals.within(tol) else str(residuals)
