"""The same problem through Ipopt, with exact sparse derivatives."""

from __future__ import annotations

import logging
import threading
from dataclasses import replace

from gridopf._model.status import Status
from gridopf._solvers.adapters.sparse_model import SparseModel
from gridopf._solvers.optimality import measure
from gridopf._solvers.problem import Problem, Settings, SolverResult
from gridopf._util.extras import require

# Ipopt's return codes. It calls a point acceptable (1) or stalls (3) close to an optimum; the residuals then decide.
_STATUS = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 3: Status.OPTIMAL, 2: Status.INFEASIBLE, 4: Status.UNBOUNDED}
_ONE_AT_A_TIME = threading.Lock()  # MUMPS has global state, and periods may be solved side by side.
_MOST_ITERATIONS = 2**31 - 1  # Ipopt counts in a C int.


class _TimedModel(SparseModel):
    """Stops Ipopt at the deadline. Its own limit on the clock's time exists only from version 3.14."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem)
        self._settings, self.iterations = settings, 0

    def intermediate(self, _mode: int, iteration: int, *_: float) -> bool:
        self.iterations = iteration
        return self._settings.seconds_left > 0


def solve(problem: Problem, settings: Settings) -> SolverResult:
    """Solve with Ipopt's default method, to the same residuals as the native solver."""
    # Ipopt bounds each complementarity product and we their sum relative to the cost, which is not known beforehand.
    guessed_cost = problem.program.objective(problem.guess[problem.states :])
    result = _run(problem, settings, problem.program.cost_level(guessed_cost))
    if result.status == Status.OPTIMAL and measure(problem, result.point).gap > settings.tol:
        rest = replace(settings, max_iter=settings.max_iter - result.iterations)
        again = _run(problem, rest, problem.program.cost_level(0.0))
        return replace(again, iterations=result.iterations + again.iterations)
    return result


def _run(problem: Problem, settings: Settings, cost: float) -> SolverResult:
    cyipopt = require("cyipopt", "ipopt", 'solver="ipopt"')
    # cyipopt logs every callback at the level INFO, which PyPSA switches on for all loggers.
    if (logger := logging.getLogger("cyipopt")).level == logging.NOTSET:
        logger.setLevel(logging.WARNING)
    model = _TimedModel(problem, settings)
    ipopt = cyipopt.Problem(
        problem.guess.size, model.lower.size, model, problem.lower, problem.upper, model.lower, model.upper
    )
    pairs = problem.network.limit_edge.size + 2 * problem.guess.size
    options = {
        "sb": "yes",
        "print_level": 5 if settings.verbose else 0,
        "max_iter": max(min(settings.max_iter, _MOST_ITERATIONS), 0),
        "tol": settings.tol,
        "constr_viol_tol": settings.tol,
        "compl_inf_tol": settings.tol * min(float(cost) / pairs, 1.0),
        "bound_relax_factor": 0.0,
    }
    for name, value in options.items():
        ipopt.add_option(name, value)
    with _ONE_AT_A_TIME:
        w, info = ipopt.solve(problem.guess)
    status = _STATUS.get(info["status"], Status.NOT_CONVERGED)
    point = model.point(w, info["mult_g"], info["mult_x_L"] - info["mult_x_U"])
    return SolverResult(
        status=status,
        point=point,
        iterations=model.iterations,
        reason=settings.exhausted(model.iterations) or info["status_msg"].decode().rstrip("."),
    )
