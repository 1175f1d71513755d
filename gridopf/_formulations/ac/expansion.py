"""AC-OPF that chooses the capacities of branches, and with them their impedances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.circuits import LEAST_CIRCUITS, PlannedAcNetwork
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.answer import Answer, read_limits
from gridopf._formulations.dc.ratings import edges_of
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray
from gridopf._model.capacities import sized_branches, without_flow_limits
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._solvers.nlp.restoration import with_soft_limits
from gridopf._solvers.problem import Point, Problem


class PlanningAcModel(AcModel):
    """The AC model with the open branches' capacities as variables.

    A branch of whole units that may stay unbuilt has no flow limit here: that of one circuit would hold its angles
    together even with none. So the problem is a relaxation of every choice.
    """

    def __init__(self, grid: Grid, soft: SoftLimits | None, parts: ModelParts) -> None:
        self._whole, self._rows = grid, grid.assets.open_branches
        assets = self._assets = grid.assets[self._rows]
        optional = (assets.lower == 0) & (assets.module > 0)
        unlimited = without_flow_limits(grid.branches, assets.branch[optional | ~assets.adds_circuits])
        super().__init__(replace(grid, branches=unlimited), soft, parts)
        topology, base_mva = parts.topology(grid), self.scaled.base_mva
        edge = edges_of(grid, topology, self._rows)
        self._size = np.where(assets.adds_circuits, assets.rated, base_mva)
        rating = np.stack(topology.flow_limits_mva(), axis=-1)[edge] / assets.rated[:, None]
        self._rating = rating.reshape(-1, 2)[np.argsort(edge.ravel())], np.sort(edge.ravel())
        # The start and the answer read the network as it was built, so the one that changes is another.
        self._varied = varied = PerUnitNetwork(self._grid, self.scaled, self._topology)
        self._network = PlannedAcNetwork(varied.network, varied.hard, edge, rating, assets.adds_circuits)

    def warm_problem(self, earlier: Solution) -> Problem:
        """The problem, starting from an earlier solution's values. Its multipliers are those of other rows."""
        u = 0.8 * self.scaled.start_from(earlier)[0] + 0.2 * self.scaled.guess
        x = self._voltages_of(earlier)
        return self.problem_at(self.voltages_for(u) if np.isnan(x).any() else x, u)

    def _answer(self, point: Point) -> Answer:
        """A point in the user's units, with the flows and limits of the branches as planned."""
        own, states, scaled = self._extension.original(point), self._intact.hard.lower.size, self.scaled
        x, u = own.w[:states], own.w[states : states + scaled.guess.size]
        dispatch = scaled.dispatch(own.w[states:], own.y, own.bound_dual[states:])
        solution, capacity = scaled.devices.solution(dispatch), np.full(len(self._grid.assets), np.nan)
        capacity[self._rows] = np.maximum(point.w[self._network.capacity_states], LEAST_CIRCUITS) * self._size
        sized = replace(self._grid, branches=sized_branches(self._grid, capacity, reactive=True))
        self._intact, intact = PerUnitNetwork(sized, scaled, self._topology.of_same_graph(sized)), self._intact
        solution = self.at_voltages(self._intact.with_duals(solution, x, own.z, own.bound_dual), x, u)
        self._intact = intact
        return read_limits(self._whole, self._with_rating_duals(solution, point), scaled, dispatch)

    def _with_rating_duals(self, solution: Solution, point: Point) -> Solution:
        edge, (rating, edges) = self._network.rated_edge, self._rating
        dual = np.zeros((2, self._topology.first.size))
        dual[:, edge] = (-2 * point.y[self._network.rating_rows] / rating[np.searchsorted(edges, edge)]).T
        at_from, at_to = (self._topology.by_branch(end * self.scaled.price) for end in dual)
        duals = solution.duals
        return replace(
            solution, duals=replace(duals, flow_from=duals.flow_from + at_from, flow_to=duals.flow_to + at_to)
        )

    def _problem(self, x: FloatArray, u: FloatArray) -> Problem:
        network, scaled = self._network, self.scaled
        count = scaled.expression(scaled.devices.capacities.variables[self._rows]) * (scaled.base_mva / self._size)
        states = np.append(x, np.zeros(network.lower.size - x.size))
        states[network.capacity_states] = count.at(u)
        extension = self._extension = Extension(scaled.program, states, u, x.size)
        extension.feed(
            network.capacity_states, count.shifted(states.size) - AffineExpression.of(network.capacity_states)
        )
        room = extension.add_variables(0.0, np.inf, np.full(network.rating_rows.size, 0.5))
        extension.feed(network.rating_rows, AffineExpression.of(room) * -1.0)
        return with_soft_limits(extension.problem(network), self._varied.violation_prices())
