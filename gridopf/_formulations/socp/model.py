"""The branch-flow relaxation.

A node has w = |V|². An edge has the power S = P + jQ and the squared current L that enter its series impedance z,
behind the tap, where the squared voltage is w′ = w_from / ratio². Then

    w_to = w′ − 2 Re(conj(z) S) + |z|² L          V_from conj(V_to) = tap · (w′ − conj(z) S)

and all flows are linear in these. The relaxation is |S|² ≤ w′ L in place of equality, with no angles around loops.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.devices.model import Devices
from gridopf._formulations.limits import binding_limits
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.socp.cuts import AngleCuts
from gridopf._formulations.socp.flows import BranchFlows, Linear
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution
from gridopf._solvers.cones import Cones
from gridopf._solvers.problem import Point


class SocpModel:
    """The cone program of one grid. Its variables are u, then w, P, Q and L."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        topology = self.topology = Topology(grid)
        scaled = self.scaled = ScaledProgram(Devices(grid, reactive=True))
        flows = self.flows = BranchFlows(grid, topology, scaled.base_mva)
        self._vm_band = topology.voltage_band_pu()
        self._cuts = AngleCuts(grid, topology, flows, *self._vm_band)
        self._limits = [limit_mva / scaled.base_mva for limit_mva in topology.flow_limits_mva()]
        on_current = topology.on_edges(grid.branches.rates_current)
        # A limit on apparent power also limits the current, at the lowest voltage. That keeps loose cones in check.
        self._on_current, lowest = on_current, np.where(on_current, 1.0, self._vm_band[0][topology.first])
        with np.errstate(divide="ignore"):
            self._currents = self._limits[0] / lowest, np.where(on_current, self._limits[1], np.inf)
        self._by_current = [np.flatnonzero(np.isfinite(limit)) for limit in self._currents]
        self._by_power = [np.flatnonzero(np.isfinite(limit) & ~on_current) for limit in self._limits]

        free = np.full(3 * topology.first.size, np.inf)
        lower, upper = np.concatenate([self._vm_band[0] ** 2, -free]), np.concatenate([self._vm_band[1] ** 2, free])
        rows = Linear.stack(flows.equations(), flows.variables)
        self.program = scaled.program.extended(lower, upper, flows.balance(), rows, np.zeros(rows.shape[0]))
        self.cones = self._build_cones()

    def _build_cones(self) -> Cones:
        """Current limits and angle cuts, then each rated end's disc, then each pair of nodes' own cone."""
        flows = self.flows
        currents = [
            -flows.current_squared(end)[rated] * self._currents[end][rated] ** -2.0
            for end, rated in enumerate(self._by_current)
        ]
        cuts, cut_offsets = self._cuts.rows()
        discs = [
            flows.end_power(end)[rated] * (1 / self._limits[end][rated]) for end, rated in enumerate(self._by_power)
        ]
        groups = [[part] for part in currents + cuts]
        groups += [[disc.real * 0.0, disc.real, disc.imag] for disc in discs]
        groups.append(flows.cone())
        offsets = [np.ones(len(part)) for part in currents] + cut_offsets
        offsets += [np.tile([1.0, 0.0, 0.0], len(disc)) for disc in discs] + [np.zeros(4 * flows.leaders.size)]
        self._group_starts = np.cumsum([offset.size for offset in offsets])[:-1]
        matrix = Linear.weave(groups, self.program.lower.size, self.scaled.guess.size)
        return Cones(matrix, np.concatenate(offsets), [(len(group), len(group[0])) for group in groups])

    def network_values(self, point: Point) -> FloatArray:
        """w, P, Q and L."""
        return point.w[self.scaled.guess.size :]

    def solution(self, point: Point) -> Solution:
        """A point in the user's units. It has no angles."""
        topology, scaled, values = self.topology, self.scaled, self.network_values(point)
        solution = scaled.devices.solution(scaled.dispatch(point.w, point.y))
        nodes = self._vm_band[0].size
        vm_pu = np.sqrt(np.clip(values[:nodes], self._vm_band[0] ** 2, self._vm_band[1] ** 2))
        multipliers = np.split(point.z, self._group_starts)
        flow_duals = np.zeros((2, topology.first.size))
        for end, limit in enumerate(self._limits):
            flow_duals[end, self._by_current[end]] = -2 * multipliers[end]
            flow_duals[end, self._by_power[end]] -= multipliers[end - 3][::3]
            flow_duals[end] *= scaled.price / limit
        angle_dual, vm_dual = self._cuts.duals(values, multipliers[2:-3])
        implied = ~self._on_current[self._by_current[0]]
        node = topology.first[self._by_current[0][implied]]
        vm_dual += np.bincount(node, 2 * multipliers[0][implied] / self._vm_band[0][node], nodes)
        vm_dual += 2 * vm_pu * point.bound_dual[scaled.guess.size :][:nodes]
        duals = replace(
            solution.duals,
            vm=topology.by_node(vm_dual * scaled.cost_unit),
            flow_from=topology.by_branch(flow_duals[0]),
            flow_to=topology.by_branch(flow_duals[1]),
            angle=topology.by_branch(angle_dual * scaled.cost_unit),
        )
        at_from, at_to = (topology.powers(self.flows.end_power(end).at(values) * scaled.base_mva) for end in (0, 1))
        return replace(solution, vm_pu=topology.by_node(vm_pu), branch_from=at_from, branch_to=at_to, duals=duals)

    def binding(self, point: Point, solution: Solution) -> LimitRows:
        """The limits that bind at a point."""
        return binding_limits(self._grid, solution, self.scaled, self.scaled.dispatch(point.w, point.y))
