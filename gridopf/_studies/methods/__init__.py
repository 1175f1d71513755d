"""One optimisation by each method, of a grid with nothing left to commit."""

from __future__ import annotations

from gridopf._model.grid import Grid
from gridopf._studies.answer import Answer
from gridopf._studies.methods.ac import solve_ac
from gridopf._studies.methods.linear import dc_model, solve_linear
from gridopf._studies.methods.nonlinear import solve_problem
from gridopf._studies.methods.relaxation import solve_socp
from gridopf._studies.request import Request

__all__ = ["dc_model", "solve_method", "solve_problem"]


def solve_method(grid: Grid, request: Request) -> Answer:
    """The optimum, or `Failure`."""
    return {"ac": solve_ac, "socp": solve_socp}.get(request.method, solve_linear)(grid, request)
