"""AC-OPF: a grid as a nonlinear problem, and a solver's point as an answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.ac_network import ANGLE_MAX, ANGLE_MIN, FLOW_FROM, FLOW_TO, AcNetwork
from gridopf._formulations.ac_start import first_voltages
from gridopf._formulations.devices import Devices
from gridopf._formulations.limits import binding_bounds, binding_voltages, binds
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import ComplexArray
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Powers, Solution
from gridopf._solvers.problem import Point, Problem

_PINNED_BAND_PU = 1e-9


class AcModel:
    """The problem of one grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        topology = self._topology = Topology(grid)
        self._devices = Devices(grid)
        scaled = self._scaled = ScaledProgram(self._devices.program, 2 * topology.periods * len(grid.nodes))
        self._network = self._build_network()
        branches = grid.branches
        fed = (scaled.program.matrix @ scaled.guess - scaled.program.rhs)[: self._network.lower.size : 2]
        ratio, shift_rad = topology.on_edges(branches.ratio), topology.on_edges(branches.shift_rad)
        x = first_voltages(self._network, topology.island_of_copies(), ratio, shift_rad, fed)
        self.problem = Problem(network=self._network, program=scaled.program, guess=np.concatenate([x, scaled.guess]))

    def _build_network(self) -> AcNetwork:
        topology, branches, base_mva = self._topology, self._grid.branches, self._scaled.base_mva
        on_edges = topology.on_edges
        share = on_edges(branches.max_loading_percent) / 100 / base_mva
        flow_limits = [share * on_edges(rating) for rating in (branches.rating_from_mva, branches.rating_to_mva)]
        angle = topology.fixed_angles_rad()
        vm_min, vm_max = topology.voltage_band_pu()
        vm_max = np.where(vm_max - vm_min > _PINNED_BAND_PU, vm_max, vm_min)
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

    def solution(self, point: Point) -> Solution:
        """A point in the user's units."""
        topology, scaled, states = self._topology, self._scaled, self.problem.states
        u = scaled.values(point.w[states:])
        x, y = (values[:states].reshape(topology.periods, -1, 2) for values in (point.w, point.y))
        prices = y * scaled.price / self._grid.periods.cost_weight_h[:, None, None]
        at_from, at_to = (
            Powers(
                p_mw=topology.by_branch(flow.real * scaled.base_mva),
                q_mvar=topology.by_branch(flow.imag * scaled.base_mva),
            )
            for flow in self._network.flows(point.w)
        )
        return replace(
            Solution.unknown(self._grid),
            objective=scaled.full.objective(u),
            va_rad=x[..., 0],
            vm_pu=x[..., 1],
            lmp=prices[..., 0],
            lmp_q=prices[..., 1],
            branch_from=at_from,
            branch_to=at_to,
            link_p_mw=u[self._devices.links.p],
            **self._devices.powers(u),
        )

    def binding(self, point: Point) -> LimitRows:
        """The limits that bind at a point, with their shadow prices."""
        scaled, states = self._scaled, self.problem.states
        vm_pu, vm_dual = (
            values[1:states:2].reshape(self._topology.periods, -1) for values in (point.w, point.bound_dual)
        )
        return LimitRows.join(
            [
                *self._binding_branches(point),
                *binding_voltages(self._grid.voltage_limits, vm_pu, vm_dual, scaled.cost_unit),
                *binding_bounds(self._devices.named_bounds, scaled, point.w[states:], point.bound_dual[states:]),
            ]
        )

    def _binding_branches(self, point: Point) -> list[LimitRows]:
        network, topology, branches = self._network, self._topology, self._grid.branches
        margin = np.empty(point.z.size)
        network.evaluate(point.w, np.empty(network.lower.size), margin, np.empty((margin.size, 4)))
        saving = np.zeros((network.first.size, 4))
        saving[network.limit_edge, network.limit_kind] = point.z * binds(margin, point.z) * self._scaled.cost_unit
        # A flow's margin grows by |S|²/L² for each relative rise of L; at the limit that is 1, or v² for a current.
        for end, node in ((FLOW_FROM, network.first), (FLOW_TO, network.second)):
            saving[:, end] *= np.where(network.on_current, point.w[2 * node + 1] ** 2, 1.0)
        loading = topology.on_edges(branches.max_loading_percent)
        kinds = (
            ("max_loading_percent", loading, (saving[:, FLOW_FROM] + saving[:, FLOW_TO]) / loading),
            ("min_angle_degree", np.degrees(network.limits[:, ANGLE_MIN]), np.radians(saving[:, ANGLE_MIN])),
            ("max_angle_degree", np.degrees(network.limits[:, ANGLE_MAX]), np.radians(saving[:, ANGLE_MAX])),
        )
        return [topology.limit_rows(name, value, shadow_price) for name, value, shadow_price in kinds]
