"""A `Program` on the solver of `_solvers/lp/`, which is made for capacities that tie many periods together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._model.status import Status
from gridopf._solvers.lp import solving
from gridopf._solvers.lp.program import LinearProgram
from gridopf._solvers.optimality import Residuals
from gridopf._solvers.problem import Point, Settings, SolverResult
from gridopf._solvers.program import Program


def solve(program: Program, settings: Settings) -> SolverResult:
    """The checked optimum of a program without cubic costs. Its slack variables become the rows' ranges."""
    matrix = program.matrix
    single = np.flatnonzero((np.diff(matrix.indptr) == 1) & ~program.cost.any(axis=0))[::-1]
    single = single[matrix.data[matrix.indptr[single]] == -1]
    row, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
    slack, kept = single[first], np.ones(program.lower.size, bool)
    kept[slack] = False
    row_lower, row_upper = program.rhs.copy(), program.rhs.copy()
    row_lower[row] += program.lower[slack]
    row_upper[row] += program.upper[slack]
    ranged = LinearProgram(
        matrix=matrix[:, np.flatnonzero(kept)].tocsr(),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=program.lower[kept],
        upper=program.upper[kept],
        cost=program.cost[0, kept],
        curvature=2 * program.cost[1, kept],
        constant=program.constant,
    )

    def show(iteration: int, objective: float, residuals: Residuals) -> None:
        print(f"{iteration:4d}  scaled cost {objective:+.8e}, {residuals}", flush=True)

    result = solving.solve(ranged, settings, show if settings.verbose else None)
    if result.status != Status.OPTIMAL:
        return result
    u, y = np.empty(kept.size), result.point.y
    u[kept], u[slack] = result.point.w, (ranged.matrix @ result.point.w - program.rhs)[row]
    point = Point(w=u, y=y, z=result.point.z, bound_dual=program.gradient(u) - program.transposed @ y)
    return replace(result, point=point)
