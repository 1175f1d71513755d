"""AC-OPF: a grid as a nonlinear problem, and a solver's point as an answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.network import ANGLE_MAX, ANGLE_MIN, FLOW_FROM, FLOW_TO, AcNetwork
from gridopf._formulations.ac.soft import SoftAcNetwork
from gridopf._formulations.ac.start import first_voltages
from gridopf._formulations.devices.model import Devices
from gridopf._formulations.prices import delivery_factors, with_price_parts
from gridopf._formulations.reading import Reading, read_limits
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.softness import Softness
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import ComplexArray, FloatArray
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._solvers.elastic import with_relieved_limits
from gridopf._solvers.problem import Point, Problem

_OFF_LIMIT = 1e-3


class AcModel:
    """The problem of one grid."""

    def __init__(self, grid: Grid, soft: Softness | None = None) -> None:
        self._grid, self._topology = grid, Topology(grid)
        self.scaled = ScaledProgram(Devices(grid, reactive=True, soft=bool(soft)), soft=soft)
        self._network = self._build_network()
        gives_way = soft is not None and soft.only != "load"
        self._soft = SoftAcNetwork(self._network, *self._topology.voltage_band_pu(crossed=True)) if gives_way else None

    def cold_problem(self) -> Problem:
        """The problem, starting from a proportional dispatch and its linear power flow."""
        return self._problem(self._voltages_for(self.scaled.guess), self.scaled.guess)

    def flat_problem(self) -> Problem:
        """The problem, starting from voltages without load."""
        return self._problem(self._voltages_for(None), self.scaled.guess)

    def feasible_problem(self, feasible: Solution) -> Problem:
        """The problem, starting from a point that meets all limits."""
        return replace(
            self._problem(self._voltages_of(feasible), self.scaled.start_from(feasible)[0]), guess_is_feasible=True
        )

    def warm_problem(self, earlier: Solution) -> Problem:
        """The problem, starting from as much as an earlier solution knows."""
        network, duals = self._network, earlier.duals
        u, y = self.scaled.start_from(earlier)
        x = self._voltages_of(earlier)
        if np.isnan(x).any() or np.isnan(duals.va).any():
            # Another method's multipliers are too far off to keep, and its powers are moved well inside their limits.
            u = 0.8 * u + 0.2 * self.scaled.guess
            return self._problem(self._voltages_for(u), u)
        on_edges = self._topology.on_edges
        angle = on_edges(duals.angle)
        by_limit = np.column_stack([-on_edges(duals.flow_from), -on_edges(duals.flow_to), angle, -angle])
        z = by_limit[network.limit_edge, network.limit_kind] / self._relief_per_multiplier(x)
        return replace(self._problem(x, u), guessed_duals=(y, np.maximum(z, 0.0)))

    def answer(self, point: Point) -> Reading:
        """A point in the user's units, and the limits that bind there."""
        topology, scaled, network = self._topology, self.scaled, self._network
        x, u, _ = np.split(point.w, np.cumsum([network.lower.size, scaled.guess.size]))
        dispatch = scaled.dispatch(u, point.y)
        solution = scaled.devices.solution(dispatch)
        saving = np.zeros((4, network.first.size))
        z, vm_dual = point.z[: network.limit_edge.size].copy(), point.bound_dual[1 : x.size : 2]
        if soft := self._soft:
            vm_dual = np.bincount(soft.node, soft.sign * point.z[z.size :], vm_dual.size).astype(float)
            over, loading = soft.overloads(x)
            z[over] *= loading
        saving[network.limit_kind, network.limit_edge] = z * self._relief_per_multiplier(x)
        duals = replace(
            solution.duals,
            va=topology.by_node(point.bound_dual[: x.size : 2] * scaled.cost_unit),
            vm=topology.by_node(vm_dual * scaled.cost_unit),
            flow_from=topology.by_branch(-saving[FLOW_FROM]),
            flow_to=topology.by_branch(-saving[FLOW_TO]),
            angle=topology.by_branch(saving[ANGLE_MIN] - saving[ANGLE_MAX]),
        )
        solution = self.at_voltages(replace(solution, duals=duals), x, u)
        return read_limits(self._grid, solution, scaled, dispatch)

    def at_voltages(self, solution: Solution, x: FloatArray, u: FloatArray) -> Solution:
        """A solution with the voltages x, their flows, and the parts of its prices."""
        topology, program = self._topology, self.scaled.program
        at_from, at_to = (topology.powers(flow * self.scaled.base_mva) for flow in self._network.flows(x))
        va_rad, vm_pu = topology.by_node(x[::2]), topology.by_node(x[1::2])
        solution = replace(
            solution,
            va_rad=va_rad,
            vm_pu=vm_pu,
            branch_from=at_from,
            branch_to=at_to,
            spread_rad=topology.spreads(x[::2]),
        )
        # A node regulates its voltage if something there could still change its Q either way.
        can_move = np.minimum(u - program.lower, program.upper - u) > _OFF_LIMIT
        regulated = (abs(program.matrix) @ can_move.astype(float))[1 : x.size : 2] > 0
        return with_price_parts(solution, topology, delivery_factors(self._network, x, topology, regulated))

    def _problem(self, x: FloatArray, u: FloatArray) -> Problem:
        if self._soft is None:
            return Problem(network=self._network, program=self.scaled.program, guess=np.concatenate([x, u]))
        network, scaled, edges = self._network, self.scaled, self._network.first.size
        # Both ends of an overloaded branch give way, so they share its penalty.
        flow_mva = (
            network.limits[:, :2]
            * scaled.base_mva
            / np.maximum(np.isfinite(network.limits[:, :2]).sum(axis=1), 1)[:, None]
        )
        per_radian = scaled.network_penalty("angle", np.degrees(1.0), edges)
        by_kind = np.column_stack(
            [flow_mva * scaled.network_penalty("flow", 1.0, edges)[:, None], per_radian, per_radian]
        )
        by_node = scaled.network_penalty("voltage", 1.0, x.size // 2)
        price = np.concatenate([by_kind[network.limit_edge, network.limit_kind], by_node[self._soft.node]])
        problem = Problem(network=self._soft, program=scaled.program, guess=np.concatenate([x, u]))
        return with_relieved_limits(problem, np.flatnonzero(np.isfinite(price)), price[np.isfinite(price)])

    def _voltages_of(self, solution: Solution) -> FloatArray:
        x = np.stack([solution.va_rad, solution.vm_pu], axis=-1).ravel()
        return np.clip(x, self._network.lower, self._network.upper)

    def _voltages_for(self, u: FloatArray | None) -> FloatArray:
        topology, branches, program = self._topology, self._grid.branches, self.scaled.program
        fed = np.zeros(program.rhs.size) if u is None else program.matrix @ u - program.rhs
        ratio, shift_rad = topology.on_edges(branches.ratio), topology.on_edges(branches.shift_rad)
        return first_voltages(
            self._network, topology.island_of_copies(), ratio, shift_rad, fed[: self._network.lower.size : 2]
        )

    def _relief_per_multiplier(self, x: FloatArray) -> FloatArray:
        """What each multiplier is worth per MVA or radian. A flow's margin grows by |S|²/L³ with its limit L."""
        network, scaled = self._network, self.scaled
        growth = np.ones((network.first.size, 4))
        for end, node in ((FLOW_FROM, network.first), (FLOW_TO, network.second)):
            growth[:, end] = (
                np.where(network.on_current, x[2 * node + 1] ** 2, 1.0) / network.limits[:, end] / scaled.base_mva
            )
        return growth[network.limit_edge, network.limit_kind] * scaled.cost_unit

    def _build_network(self) -> AcNetwork:
        topology, branches, base_mva = self._topology, self._grid.branches, self.scaled.base_mva
        on_edges = topology.on_edges
        flow_limits = [limit_mva / base_mva for limit_mva in topology.flow_limits_mva()]
        angle = np.where(topology.on_nodes(topology.direct), 0.0, topology.fixed_angles_rad())
        vm_min, vm_max = topology.voltage_band_pu()
        return AcNetwork(
            first=topology.first,
            second=topology.second,
            admittance=self._admittances() * (self._grid.base_mva / base_mva),
            shunt=topology.shunt_mva() / base_mva,
            limits=np.column_stack([*flow_limits, on_edges(branches.angle_min_rad), on_edges(branches.angle_max_rad)]),
            on_current=on_edges(branches.rates_current),
            lower=np.column_stack([np.where(np.isnan(angle), -np.inf, angle), vm_min]).ravel(),
            upper=np.column_stack([np.where(np.isnan(angle), np.inf, angle), vm_max]).ravel(),
        )

    def _admittances(self) -> ComplexArray:
        branches, on_edges = self._grid.branches, self._topology.on_edges
        series_from, series_to = 1 / on_edges(branches.z_from_pu), 1 / on_edges(branches.z_to_pu)
        ratio = on_edges(branches.ratio)
        tap = ratio * np.exp(1j * on_edges(branches.shift_rad))
        own_from, own_to = series_from + on_edges(branches.y_from_pu), series_to + on_edges(branches.y_to_pu)
        return np.column_stack([own_from / ratio**2, -series_from / tap.conj(), -series_to / tap, own_to])
