"""AC-OPF: a grid as a nonlinear problem, and a solver's point as an answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.add_ons import AddOn, Applied
from gridopf._formulations.ac.circles import circles_of
from gridopf._formulations.ac.meters import network_terms_of, peak_loading_of
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.ac.q_curves import FollowedCurves
from gridopf._formulations.ac.start import first_voltages
from gridopf._formulations.answer import Answer, read_limits
from gridopf._formulations.devices.model import Dispatch
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.power_flow import delivery_factors, with_price_parts
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray
from gridopf._model.grid import Grid
from gridopf._model.later import Later
from gridopf._model.solution import Solution
from gridopf._solvers.nlp.restoration import with_soft_limits
from gridopf._solvers.problem import Point, Problem

_OFF_LIMIT = 1e-3  # In solver units. An interior point ends near a binding limit, never exactly on it.

ADD_ONS: tuple[Callable[[PerUnitNetwork, ScaledProgram], AddOn | None], ...] = (
    FollowedCurves.of,
    circles_of,
    network_terms_of,
    peak_loading_of,
)
"""Each gives its add-on, or None for a grid that has no use for it."""


class AcModel:
    """Builds a grid's AC problem from a choice of starts, and turns a solver's point into an `Answer`.

    A subclass changes `_problem` and `_answer`, which know nothing of the add-ons.
    """

    def __init__(self, grid: Grid, soft: SoftLimits | None = None, parts: ModelParts | None = None) -> None:
        parts = parts or ModelParts()
        self._grid, self._topology = grid, parts.topology(grid)
        self.scaled = parts.program(grid, reactive=True, soft=soft)
        self._intact = PerUnitNetwork(grid, self.scaled, self._topology)
        self._add_ons = [add_on for make in ADD_ONS if (add_on := make(self._intact, self.scaled))]
        self._applied: list[Applied] = []

    def cold_problem(self) -> Problem:
        """The problem, starting from a proportional dispatch and its linear power flow."""
        return self.problem_at(self.voltages_for(self.scaled.guess), self.scaled.guess)

    def flat_problem(self) -> Problem:
        """The problem, starting from the no-load voltages."""
        return self.problem_at(self.voltages_for(None), self.scaled.guess)

    def feasible_problem(self, feasible: Solution) -> Problem:
        """The problem, starting from a point that meets all limits."""
        problem = self.problem_at(self._voltages_of(feasible), self.scaled.start_from(feasible)[0])
        return replace(problem, guess_is_feasible=True)

    def warm_problem(self, earlier: Solution) -> Problem:
        """The problem, starting from an earlier solution, with its multipliers if it is an AC one."""
        u, y = self.scaled.start_from(earlier)
        x = self._voltages_of(earlier)
        if np.isnan(x).any() or np.isnan(earlier.duals.va).any():
            # Another method's multipliers are too far off to keep, and its powers are moved well inside their limits.
            u = 0.8 * u + 0.2 * self.scaled.guess
            return self.problem_at(self.voltages_for(u), u)
        if self._add_ons:
            return self.problem_at(x, u)
        return replace(self._problem(x, u), guessed_duals=(y, self._intact.multipliers(earlier.duals, x)))

    def problem_at(self, x: FloatArray, u: FloatArray) -> Problem:
        """The problem, starting from these voltages and this dispatch."""
        return self._with_add_ons(self._problem(x, u))

    def answer(self, point: Point) -> Answer:
        """A point of the problem that was made last, in the user's units, and the limits that bind there."""
        points = [point]
        for applied in reversed(self._applied):
            points.insert(0, applied.original(points[0]))
        answer = self._answer(points[0])
        for applied, own in zip(self._applied, points[1:], strict=True):
            answer = applied.read(answer, own)
        return answer

    def at_voltages(self, solution: Solution, x: FloatArray, u: FloatArray) -> Solution:
        """A solution with the voltages x, their flows, and the parts of its prices."""
        topology, program, network = self._topology, self.scaled.program, self._intact.hard

        def delivery() -> FloatArray:
            # A node regulates its voltage if something there could still change its Q either way.
            can_move = np.minimum(u - program.lower, program.upper - u) > _OFF_LIMIT
            moving_rows = program.matrix.indices[can_move.repeat(np.diff(program.matrix.indptr))]
            regulated = np.bincount(moving_rows, minlength=x.size)[1 : x.size : 2] > 0
            return delivery_factors(network, x, topology, regulated)

        return with_price_parts(self._intact.with_flows(solution, x), topology, Later(delivery))

    def voltages_for(self, u: FloatArray | None) -> FloatArray:
        """A first guess at x under a dispatch, or without load."""
        topology, branches, program, hard = self._topology, self._grid.branches, self.scaled.program, self._intact.hard
        fed = np.zeros(program.rhs.size) if u is None else program.matrix @ u - program.rhs
        ratio, shift_rad = topology.on_edges(branches.ratio), topology.on_edges(branches.shift_rad)
        return first_voltages(hard, topology.island_of_copies(), ratio, shift_rad, fed[: hard.lower.size : 2])

    def _with_add_ons(self, problem: Problem) -> Problem:
        self._applied = []
        for add_on in self._add_ons:
            self._applied.append(Applied.to(problem, add_on))
            problem = self._applied[-1].problem
        return problem

    def _answer(self, point: Point) -> Answer:
        states = self._intact.hard.lower.size
        bound_dual = point.bound_dual[states:] if self._add_ons else None
        return self._read(point, self.scaled.dispatch(point.w[states:], point.y, bound_dual))

    def _read(self, point: Point, dispatch: Dispatch) -> Answer:
        x, u, _ = np.split(point.w, np.cumsum([self._intact.hard.lower.size, self.scaled.guess.size]))
        solution = self._intact.with_duals(self.scaled.devices.solution(dispatch), x, point.z, point.bound_dual)
        return read_limits(self._grid, self.at_voltages(solution, x, u), self.scaled, dispatch)

    def _problem(self, x: FloatArray, u: FloatArray) -> Problem:
        problem = Problem(network=self._intact.network, program=self.scaled.program, guess=np.concatenate([x, u]))
        return with_soft_limits(problem, self._intact.violation_prices())

    def _voltages_of(self, solution: Solution) -> FloatArray:
        x = np.stack([solution.va_rad, solution.vm_pu], axis=-1).ravel()
        return np.clip(x, self._intact.hard.lower, self._intact.hard.upper)
