"""Linear and quadratic programs through HiGHS."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray
from gridopf._model.status import Status
from gridopf._solvers.adapters.interrupts import deferred_interrupt
from gridopf._solvers.lp.program import LinearProgram
from gridopf._solvers.problem import Point, Settings, SolverResult
from gridopf._solvers.program import Program

QP_REGULARISATION = 1e-11  # HiGHS's default shifts the prices by more than our check allows.
_SMALL_ROWS = 5000  # Up to here a solve is too short to need Ctrl-C, and a callback on every step would slow it.
_STATUS = {"kOptimal": Status.OPTIMAL, "kInfeasible": Status.INFEASIBLE, "kUnbounded": Status.UNBOUNDED}


def solve(program: Program, settings: Settings) -> SolverResult:
    """Minimise a cost without cubic terms. `max_iter` does not apply to the simplex method's many small steps."""
    highs = load(program, settings)
    _add_curvature(highs, 2 * program.cost[1])
    return run(highs, program, settings)


def solve_general(program: LinearProgram, settings: Settings, optimum: Point | None = None) -> SolverResult:
    """The point is NaN unless it is optimal. `optimum` is a start that `crossover.py` has prepared."""
    matrix, count = program.matrix, program.lower.size
    highs = _loaded(program, program.cost, (program.row_lower, program.row_upper), settings)
    _add_curvature(highs, program.curvature)
    if optimum is not None and matrix.nnz and settings.seconds_left > 0:
        start = highspy.HighsSolution()
        start.col_value, start.col_dual, start.row_dual = optimum.w, optimum.bound_dual, optimum.y
        start.value_valid = start.dual_valid = True
        highs.setOptionValue("time_limit", settings.seconds_left)
        # The simplex method then goes on from that basis, or starts afresh if there is none.
        if highs.crossover(start).name == "kError":
            highs.clearSolver()
    result = _run(highs, count, matrix.shape[0], settings, integers=False)
    point, unknown = result.point, 0.0 if result.status == Status.OPTIMAL else np.nan
    return replace(result, point=replace(point, w=point.w + unknown, y=point.y + unknown), solver="highs")


def integer_violation(highs: Any) -> float:
    """How far the point of an integer search lies outside its rows, bounds and whole numbers, by our own sums."""
    model, x = highs.getLp(), np.array(highs.getSolution().col_value)
    stored = model.a_matrix_
    layout = sp.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sp.csr_array
    matrix = layout((stored.value_, stored.index_, stored.start_), shape=(model.num_row_, x.size))
    kind, kinds = np.array(model.integrality_ or np.zeros(x.size), np.int64), highspy.HighsVarType
    rows = matrix @ x
    of_rows = np.maximum(model.row_lower_ - rows, rows - model.row_upper_) / np.maximum(abs(matrix) @ np.abs(x), 1.0)
    of_bounds = np.maximum(model.col_lower_ - x, x - model.col_upper_) / np.maximum(np.abs(x), 1.0)
    may_be_off = np.isin(kind, [int(kinds.kSemiContinuous), int(kinds.kSemiInteger)])
    of_bounds[may_be_off] = np.minimum(of_bounds, np.abs(x))[may_be_off]
    fractions = np.abs(x - np.round(x))[np.isin(kind, [int(kinds.kInteger), int(kinds.kSemiInteger)])]
    return float(np.concatenate([of_rows, of_bounds, fractions]).max(initial=0.0))


def _add_curvature(highs: Any, curvature: FloatArray) -> None:
    curved = np.flatnonzero(curvature)
    if curved.size:
        starts = np.searchsorted(curved, np.arange(curvature.size + 1))
        highs.passHessian(curvature.size, curved.size, 1, starts, curved, curvature[curved])
        highs.setOptionValue("qp_regularization_value", QP_REGULARISATION)


def _new_solver(settings: Settings) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", settings.verbose)
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(name, max(1e-2 * settings.tol, 1e-10))
    return highs


def load(program: Program, settings: Settings) -> Any:
    """A solver that holds the program's constraints and the linear part of its cost."""
    return _loaded(program, program.cost[0], (program.rhs, program.rhs), settings)


def _loaded(
    program: Program | LinearProgram, cost: FloatArray, row_limits: tuple[FloatArray, FloatArray], settings: Settings
) -> Any:
    highs, matrix, count = _new_solver(settings), program.matrix, program.lower.size
    layout = highspy.MatrixFormat.kRowwise if matrix.format == "csr" else highspy.MatrixFormat.kColwise
    header = count, matrix.shape[0], matrix.nnz, int(layout), int(highspy.ObjSense.kMinimize), program.constant
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    continuous = np.zeros(count, np.int32)
    highs.passModel(*header, cost, program.lower, program.upper, *row_limits, *entries, continuous)
    return highs


def _run_once(highs: Any, settings: Settings, integers: bool) -> None:
    if math.isfinite(settings.deadline):
        # HiGHS holds a search against its own time, and anything else against that of all runs so far.
        counted = 0.0 if integers else highs.getRunTime()
        highs.setOptionValue("time_limit", counted + max(settings.seconds_left, 0.0))
    callbacks = [highs.cbMipInterrupt]
    if highs.getNumRow() > _SMALL_ROWS:
        callbacks += [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
    with deferred_interrupt() as pressed:
        for callback in callbacks:
            callback.subscribe(lambda event: event.interrupt(pressed()))
        highs.run()
        for callback in callbacks:
            callback.clear()


def run(highs: Any, program: Program, settings: Settings, *, integers: bool = False) -> SolverResult:
    """Solve what is loaded, which may have `integers`, and read the program's part of the answer."""
    return _run(highs, program.lower.size, program.rhs.size, settings, integers=integers)


def _run(highs: Any, count: int, rows: int, settings: Settings, *, integers: bool) -> SolverResult:
    _run_once(highs, settings, integers)
    if highs.getModelStatus().name == "kUnboundedOrInfeasible":  # Presolve cannot tell which.
        highs.setOptionValue("presolve", "off")
        _run_once(highs, settings, integers)
    status, answer, info = highs.getModelStatus(), highs.getSolution(), highs.getInfo()
    w, y, bound_dual = (
        np.resize(np.array(values), size)
        for values, size in ((answer.col_value, count), (answer.row_dual, rows), (answer.col_dual, count))
    )
    steps = info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count
    return SolverResult(
        status=_STATUS.get(status.name, Status.NOT_CONVERGED),
        point=Point(w=w, y=y, z=np.empty(0), bound_dual=bound_dual),
        iterations=sum(max(step, 0) for step in steps),
        reason=settings.exhausted(0) or f'HiGHS ended with "{highs.modelStatusToString(status)}"',
    )
