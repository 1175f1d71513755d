"""What differs between the forms of the network: its angles, its flows, and how a rating enters."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.ac.network import FLOW_TO, AcNetwork
from gridopf._formulations.dc.forms import AngleForm, FlowForm
from gridopf._formulations.slopes.unknowns import Unknowns, added
from gridopf._model.arrays import OFF, FloatArray, IntArray


class NetworkSlopes(Protocol):
    """The network's part of the quantities and parameters."""

    def angles(self, at: Unknowns, node: IntArray) -> IntArray:
        """The unknowns of some nodes' angles, in each period."""

    def flows(self, at: Unknowns, end: int, power: int) -> sp.csr_array:
        """For each edge, the P or Q into its from (0) or to (1) end, in solver units."""

    def ratings(self, at: Unknowns) -> sp.csr_array:
        """For each period and branch, the parameter of one more MVA of its rating."""

    def edge_limits(self, at: Unknowns) -> tuple[IntArray, IntArray, np.ndarray]:
        """The limits on edges: each one's number among the optimum's inequalities, its edge, and if it is a rating."""


class AcSlopes:
    """The polar form. Further limits may follow those of the passive network."""

    def __init__(self, network: AcNetwork) -> None:
        self._network = network

    def angles(self, at: Unknowns, node: IntArray) -> IntArray:
        return at.state(0, node)

    def flows(self, at: Unknowns, end: int, power: int) -> sp.csr_array:
        network, x = self._network, at.optimum.matrix.point.w
        here, there = (2 * network.second, 2 * network.first) if end else (2 * network.first, 2 * network.second)
        own = network.admittance[:, 3 * end].conj() * x[here + 1] ** 2
        mutual = network.flows(x)[end] - own
        slopes = 1j * mutual, -1j * mutual, (2 * own + mutual) / x[here + 1], mutual / x[there + 1]
        terms = zip((here, there, here + 1, there + 1), slopes, strict=True)
        return added(*(at.picked(state, slope.imag if power else slope.real) for state, slope in terms))

    def ratings(self, at: Unknowns) -> sp.csr_array:
        """The margin is (v² or 1) / 2 − |S|² / (2 L²). Its second term, and that term's slope, fall as L⁻²."""
        network, matrix, branches = self._network, at.optimum.matrix, at.grid.branches
        place = np.flatnonzero(np.isin(matrix.active, np.flatnonzero(network.limit_kind <= FLOW_TO)))
        limit = matrix.active[place]
        edge, states, own = network.limit_edge[limit], matrix.states_of(limit), np.arange(limit.size)
        voltage = 2 * network.limit_kind[limit] + 1
        v, on_current = matrix.point.w[states[own, voltage]], network.on_current[edge]
        of_flow = -matrix.slope[limit]
        of_flow[own, voltage] += on_current * v
        per_mva = 1 / at.topology.on_edges(np.minimum(branches.rating_from_mva, branches.rating_to_mva))[edge]
        push = (2 * matrix.point.z[limit] * per_mva)[:, None] * of_flow
        push[np.isin(states, matrix.held)] = 0.0
        rows = at.picked(matrix.first_limit + place, -np.where(on_current, v**2, 1.0) * per_mva)
        return at.by_branch(edge, added(rows, *map(at.picked, states.T, push.T)))

    def edge_limits(self, at: Unknowns) -> tuple[IntArray, IntArray, np.ndarray]:
        network = self._network
        return np.arange(network.limit_edge.size), network.limit_edge, network.limit_kind <= FLOW_TO


class AngleSlopes:
    """ED and DC in angles alone."""

    def __init__(self, form: AngleForm) -> None:
        self._form = form

    def angles(self, at: Unknowns, node: IntArray) -> IntArray:
        return at.state(0, node)

    def flows(self, at: Unknowns, end: int, power: int) -> sp.csr_array:
        network, x = self._form.network, at.optimum.matrix.point.w
        susceptance, conductance, shift = network._terms[:, :3].T
        first, second = 2 * network.first, 2 * network.second
        slope = conductance * (x[first] - x[second] - shift) + (1 - 2 * end) * susceptance
        return sp.csr_array(at.picked(first, slope) - at.picked(second, slope))

    def ratings(self, at: Unknowns) -> sp.csr_array:
        form, matrix, (_, edge, is_rating) = self._form, at.optimum.matrix, self.edge_limits(at)
        place = np.flatnonzero(np.isin(matrix.active, np.flatnonzero(is_rating)))
        edge = edge[matrix.active[place]]
        growth = form.network.margin_scale[edge] / form.network.stiffness[edge] * _limit_per_mva(at)[edge]
        return at.by_branch(edge, at.picked(matrix.first_limit + place, -growth))

    def edge_limits(self, at: Unknowns) -> tuple[IntArray, IntArray, np.ndarray]:
        form, edge, side = self._form, self._form.network.limit_edge, self._form.network.limit_side
        return np.arange(edge.size), edge, form._band[edge, side] == (2 * side - 1) * form._reach[edge]


class FlowSlopes:
    """DC in angles and flows, as the program of a problem whose own network has no edges."""

    def __init__(self, form: FlowForm) -> None:
        self._form = form

    def angles(self, at: Unknowns, node: IntArray) -> IntArray:
        first = at.optimum.matrix.problem.states + self._form.starts[0]
        return np.where(node > OFF, first + at.state(0, node) // 2, OFF)

    def flows(self, at: Unknowns, end: int, power: int) -> sp.csr_array:
        return at.picked(self._flows(at), 1 - 2 * end)

    def ratings(self, at: Unknowns) -> sp.csr_array:
        optimum, flow, limit = at.optimum, self._flows(at), self._form._edges.flow_limit
        # A rating of zero fixes the flow, which would then go where it pays.
        side = np.where(limit == 0, -np.sign(optimum.matrix.gradient[flow]), optimum.side[flow])
        bound = np.where(side > 0, optimum.matrix.problem.upper[flow], -optimum.matrix.problem.lower[flow])
        edge = np.flatnonzero((side != 0) & (bound == limit))
        return at.by_branch(edge, at.picked(flow[edge], side[edge] * _limit_per_mva(at)[edge]))

    def edge_limits(self, at: Unknowns) -> tuple[IntArray, IntArray, np.ndarray]:
        problem, flow, limit = at.optimum.matrix.problem, self._flows(at), self._form._edges.flow_limit
        bounds = np.concatenate([-problem.lower[flow], problem.upper[flow]])
        numbers = np.concatenate([flow, problem.lower.size + flow])
        return numbers, np.tile(np.arange(flow.size), 2), bounds == np.tile(limit, 2)

    def _flows(self, at: Unknowns) -> IntArray:
        first, last = at.optimum.matrix.problem.states + self._form.starts[1:3]
        return np.arange(first, last, dtype=np.int64)


def _limit_per_mva(at: Unknowns) -> FloatArray:
    return np.asarray(at.topology.on_edges(at.grid.branches.max_loading_percent) / 100 / at.scaled.base_mva)
