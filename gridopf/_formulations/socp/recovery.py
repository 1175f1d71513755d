"""From the relaxation back to an operating point, where it is exact."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.socp.model import SocpModel
from gridopf._model.arrays import FloatArray
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._solvers.optimality import infeasibility
from gridopf._solvers.problem import Point
from gridopf._solvers.program import sparse


def recover(grid: Grid, model: SocpModel, point: Point, solution: Solution, tol: float) -> Solution | None:
    """The solution with its angles, if they satisfy the AC model. It is then the global AC optimum."""
    ac = AcModel(grid)
    problem = ac.flat_problem()
    held = problem.network.lower[::2] == problem.network.upper[::2]
    x = np.column_stack(
        [_angles(model, point, held, problem.guess[: problem.states : 2]), solution.vm_pu.ravel()]
    ).ravel()
    u = point.w[: model.scaled.guess.size]
    return ac.at_voltages(solution, x, u) if infeasibility(problem, np.concatenate([x, u])) <= tol else None


def _angles(model: SocpModel, point: Point, held: np.ndarray, near: FloatArray) -> FloatArray:
    """The angles whose differences fit the edges' best. On a radial grid they fit exactly."""
    first, second = model.topology.first, model.topology.second
    edge, one = np.arange(first.size), np.ones(first.size)
    incidence = sparse([(edge, first, one), (edge, second, -one)], (first.size, held.size))
    # Measured from a near guess, a difference cannot land on the wrong side of a full turn.
    misfit = np.angle(model.flows.product.at(model.network_values(point)) * np.exp(-1j * (incidence @ near)))
    free = incidence[:, np.flatnonzero(~held)]
    angle = near.copy()
    if free.shape[1]:
        angle[~held] += spsolve(sp.csc_array(free.T @ free), free.T @ misfit)
    return angle
