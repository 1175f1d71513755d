"""From a result back to its problem and its optimal point, with all periods in one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.dc.network import DcNetwork
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.slopes.networks import AcSlopes, AngleSlopes, FlowSlopes, NetworkSlopes
from gridopf._formulations.slopes.quantities import Quantities
from gridopf._formulations.slopes.unknowns import Unknowns
from gridopf._model.arrays import no_rows, no_values
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution, total_cost
from gridopf._model.status import Status
from gridopf._opf import recovery
from gridopf._opf.failure import Failure
from gridopf._opf.methods.linear import dc_model
from gridopf._opf.task import Task
from gridopf._results.result import Result
from gridopf._solvers.derivatives.optimum import Optimum
from gridopf._solvers.optimality import measure
from gridopf._solvers.problem import Blocks, Point, Problem, Settings
from gridopf._solvers.program import Program

_SAME_OPTIMUM = 100.0  # Times the tolerance. Two runs to one optimum differ in cost by less.
_NEAR = 1.0  # In solver units. Further from its bound, what is left of a variable's gradient is no multiplier.


def quantities_at(result: Result, grid: Grid, task: Task) -> Quantities:
    """The quantities of a result, whose grid is given with the objective's costs. Raises `Failure`."""
    solution, topology = result._solution, task.parts.topology(grid)
    settings = replace(task.settings, tol=min(task.settings.tol, Settings.tol), gap_share=1e-3)
    # A vertex has multipliers of zero that another vertex has not, so only an interior point shows which limits matter.
    is_central = result.solver == "native"

    follows = np.ones(len(grid.gens))
    follows[result._grid.gen_commitment.element] = 0.0  # Such a unit's limits are equal while it is off.

    def quantities(optimum: Optimum, scaled: ScaledProgram, network: NetworkSlopes) -> Quantities:
        return Quantities(Unknowns(grid, topology, scaled, optimum), network, result._grid, solution, follows)

    def optimum_of(problem: Problem) -> Optimum:
        return Optimum(problem, _optimal_point(problem, settings, is_central, task.settings.tol <= Settings.tol))

    if task.method.reactive:
        ac = AcModel(grid, None, task.parts)
        problem, network = ac.warm_problem(solution), ac._intact.hard
        if problem.network is network and problem.guessed_duals:  # Limits that others imply only take time.
            (network, kept), (y, z) = network.essential(), problem.guessed_duals
            problem = replace(problem, network=network, guessed_duals=(y, z[kept]))
        if ac._add_ons or len(grid.zip_shares):  # These take in a fixed output as a constant of their own.
            follows[follows > 0] = np.nan
        optimum = optimum_of(problem)
        if optimum.matrix.point.w is not problem.guess:
            _require_same_optimum(grid, solution, ac.scaled, problem.objective(optimum.matrix.point.w), task)
        return quantities(optimum, ac.scaled, AcSlopes(network))
    dc = dc_model(grid, task)
    if not dc.needs_flow_form():
        angles = dc.angle_form(solution if is_central else None)
        return quantities(optimum_of(angles.problem), dc.scaled, AngleSlopes(angles))
    flows = dc.flow_form()
    point = recovery.solve_program(flows.program, "clarabel", settings, retry=True).point
    optimum = Optimum(*_without_edges(flows.program, point, dc.scaled.devices.balance_rows), pivoted=True)
    return quantities(optimum, dc.scaled, FlowSlopes(flows))


def _require_same_optimum(grid: Grid, solution: Solution, scaled: ScaledProgram, cost: float, task: Task) -> None:
    """Further iterations of AC might lead elsewhere."""
    none = Solution.unknown(grid)  # Any commitment is a part of the limits by now.
    given = total_cost(grid, replace(solution, gen_status=none.gen_status, link_status=none.link_status))
    allowed = _SAME_OPTIMUM * max(task.settings.tol, Settings.tol) * max(scaled.program.cost_level(cost), 1.0)
    if abs(cost - given / scaled.cost_unit) > allowed:
        raise Failure(Status.NOT_CONVERGED, "further iterations led to another local optimum", "native", 0)


def _optimal_point(problem: Problem, settings: Settings, is_central: bool, is_exact: bool) -> Point:
    """The problem's guess if that is optimal. A result lacks some multipliers, which a few iterations then restore."""
    if is_central and problem.guessed_duals is not None:
        w, (y, z), gradient = problem.guess, problem.guessed_duals, np.empty(problem.guess.size)
        problem.linearise(w, y, z, np.zeros(z.size), Blocks.of(problem.network), gradient)
        distance = np.where(gradient > 0, w - problem.lower, problem.upper - w)
        point = Point(w=w, y=y, z=z, bound_dual=np.where(distance < _NEAR, gradient, 0.0))
        is_whole = is_exact and y.size == problem.states  # Then it is the point that the solve has checked.
        if is_whole or measure(problem, point).within(settings.tol):
            return point
    return recovery.solve_smooth(problem, "native", settings, restore=True).point


def _without_edges(program: Program, point: Point, states: int) -> tuple[Problem, Point]:
    """A program and its point as those of a problem, whose network has nodes and nothing else."""
    none, x = no_values(), np.zeros(states)
    network = DcNetwork(
        first=no_rows(),
        second=no_rows(),
        susceptance=none,
        conductance=none,
        shift=none,
        band=np.empty((0, 2)),
        fixed_angle=x[::2],
    )
    point = Point(w=np.concatenate([x, point.w]), y=point.y, z=none, bound_dual=np.concatenate([x, point.bound_dual]))
    return Problem(network=network, program=program, guess=point.w), point
