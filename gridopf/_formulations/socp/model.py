"""The branch-flow relaxation.

A node has w = |V|². An edge has the power S = P + jQ and the squared current L that enter its series impedance z,
behind the tap, where the squared voltage is w′ = w_from / ratio². Then

    w_to = w′ − 2 Re(conj(z) S) + |z|² L          V_from conj(V_to) = tap · (w′ − conj(z) S)

and all flows are linear in these. The relaxation is |S|² ≤ w′ L in place of equality, with no angles around loops.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.answer import Answer, read_limits
from gridopf._formulations.devices.model import Dispatch
from gridopf._formulations.modelling.complex_terms import Terms, variable
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.socp.additions import CircleCones, with_flow_terms
from gridopf._formulations.socp.cuts import AngleCuts
from gridopf._formulations.socp.expansion import AddedCapacity, least_network
from gridopf._formulations.socp.flows import BranchFlows
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._solvers.conic.cones import Cones, Placement
from gridopf._solvers.ldl.layout import row_slots
from gridopf._solvers.optimality import infeasibility
from gridopf._solvers.problem import Point
from gridopf._solvers.program import sparse


@dataclass(frozen=True, eq=False)
class _Group:
    """Cones of one kind, one per edge or node. A violation slack adds to the first entry, at `unit` · the penalty."""

    members: IntArray
    entries: list[Terms]
    constant: FloatArray | float
    kind: str = ""
    unit: FloatArray | float = 1.0


class SocpModel:
    """The cone program of one grid. Its variables are u, then w, P, Q and L, and last any violation slacks."""

    cones: Cones

    def __init__(self, grid: Grid, soft: SoftLimits | None = None, parts: ModelParts | None = None) -> None:
        self._grid, parts = grid, parts or ModelParts()
        scaled = self.scaled = parts.program(grid, reactive=True, soft=soft)
        grid = least_network(grid)
        topology = self.topology = parts.topology(grid)
        flows = self.flows = BranchFlows(grid, topology, scaled.base_mva)
        # What is derived from a limit must not hold when that limit may give way.
        wanted = topology.voltage_band_pu(crossed=bool(soft))
        self._sure_band = (0 * wanted[0], wanted[1] + np.inf) if soft else wanted
        self._cuts = AngleCuts(grid, topology, flows, *self._sure_band)
        self._limits = [limit_mva / scaled.base_mva for limit_mva in topology.flow_limits_mva()]
        self._on_current = topology.on_edges(grid.branches.rates_current)

        free = np.full(3 * flows.leaders.size, np.inf)
        lower, upper = (
            np.concatenate([band**2, side * free]) for band, side in zip(self._sure_band, (-1, 1), strict=True)
        )
        rows = Terms.weave([[flows.drops()]], flows.variables)
        self.program = scaled.program.extended(lower, upper, flows.balance(), rows, np.zeros(rows.shape[0]))
        if flows.admittance_loads is not None:
            rhs = self.program.rhs.copy()
            rhs[: 2 * flows.nodes] -= flows.admittance_loads.ravel()
            self.program = replace(self.program, rhs=rhs)
        self.program = with_flow_terms(grid, topology, scaled, flows, self.program)
        self._groups = {"own": _Group(flows.leaders, flows.cone(), 0.0), **self._flow_groups(), **self._angle_groups()}
        self._groups |= self._voltage_groups(*wanted) if soft else {}
        self._assemble()
        self._added = None
        if grid is not self._grid:
            self._added = AddedCapacity(self._grid, topology, scaled, flows, self.program, self.cones)
            self.program, self.cones = self._added.program, self._added.cones
        self._circles = None
        if (limits := scaled.devices.inverters) and limits.circles.any():
            self._circles = CircleCones(scaled, limits, self.program, self.cones)
            self.program, self.cones = self._circles.program, self._circles.cones

    def _flow_groups(self) -> dict[str, _Group]:
        """A limit on apparent power also limits the current, at the lowest voltage. That keeps loose cones in check."""
        flows, on_current, groups = self.flows, self._on_current, {}
        with np.errstate(divide="ignore"):
            implied = self._limits[0] / self._sure_band[0][self.topology.first]
        for end, limit in enumerate(self._limits):
            current = np.where(on_current, limit, np.inf if end else implied)
            rated, half_mva = np.flatnonzero(np.isfinite(current)), limit * self.scaled.base_mva / 2
            room = -flows.current_squared(end)[rated] * current[rated] ** -2.0
            groups[f"current {end}"] = _Group(rated, [room], 1.0, "flow", half_mva[rated] / 2)
            rated = np.flatnonzero(np.isfinite(limit) & ~on_current)
            share = flows.end_power(end)[rated] * (1 / limit[rated])
            groups[f"disc {end}"] = _Group(
                rated, [share.real * 0.0, share.real, share.imag], 1.0, "flow", half_mva[rated]
            )
        return groups

    def _angle_groups(self) -> dict[str, _Group]:
        rows = zip(self._cuts.members, *self._cuts.rows(), strict=True)
        return {
            f"cut {k}": _Group(edge, [row], constant, "angle", np.degrees(1.0))
            for k, (edge, row, constant) in enumerate(rows)
        }

    def _voltage_groups(self, vm_min: FloatArray, vm_max: FloatArray) -> dict[str, _Group]:
        groups = {}
        for name, side, band in (("vm_min", 1.0, vm_min), ("vm_max", -1.0, vm_max)):
            node = np.flatnonzero((band > 0) & np.isfinite(band))
            groups[name] = _Group(node, [variable(node) * (side / (2 * band[node]))], -side * band[node] / 2, "voltage")
        return groups

    def _assemble(self) -> None:
        groups, scaled = self._groups.values(), self.scaled
        runs = [(len(group.entries), group.members.size) for group in groups]
        starts = np.cumsum([0, *(dimension * count for dimension, count in runs)])
        self._first_rows = {
            name: start + dimension * np.arange(count)
            for name, start, (dimension, count) in zip(self._groups, starts, runs, strict=False)
        }
        offset, price = np.zeros(starts[-1]), np.full(starts[-1], np.inf)
        for group, rows in zip(groups, self._first_rows.values(), strict=True):
            offset[rows] = group.constant
            if scaled.soft and group.kind:
                count = self._sure_band[0].size if group.kind == "voltage" else self.topology.first.size
                price[rows] = scaled.network_penalty(group.kind, 1.0, count)[group.members] * group.unit
        matrix = Terms.weave([group.entries for group in groups], self.program.lower.size, scaled.guess.size)
        if (soft := np.flatnonzero(np.isfinite(price))).size:
            self.program = self.program.with_columns(None, np.full(soft.size, np.inf), price[soft])
            violation_slack = sparse([(soft, np.arange(soft.size), np.ones(soft.size))], (offset.size, soft.size))
            matrix = sp.hstack([matrix, violation_slack], format="csr")
        self.cones = Cones(matrix, offset, runs)

    def placement(self) -> Placement:
        """Blocks for our own solver: (w, –, P price, Q price) for each node, and (P, Q, L, drop) for each leader."""
        topology, nodes, u = self.topology, self.flows.nodes, self.scaled.guess
        row_slot = row_slots(nodes, topology.first, topology.second, self.scaled.program.matrix)
        first_leader = int(row_slot.max()) // 4 + 1
        leader = 4 * (first_leader + np.arange(self.flows.leaders.size))
        placement = Placement(
            variable_slot=np.concatenate([np.full(u.size, -1), 4 * np.arange(nodes), leader, leader + 1, leader + 2]),
            row_slot=np.concatenate([row_slot, leader + 3]),
            first_early=first_leader,
            guess=np.concatenate([u, np.ones(nodes), np.repeat([0.0, 0.0, 1.0], leader.size)]),
        )
        return self._circles.placed(placement) if self._circles else placement

    def network_values(self, point: Point) -> FloatArray:
        """w, P, Q and L."""
        return point.w[self.scaled.guess.size :]

    def solution(self, point: Point) -> Solution:
        """A point in the user's units. It has no angles."""
        topology, scaled, values = self.topology, self.scaled, self.network_values(point)
        solution = scaled.devices.solution(self._dispatch(point))
        vm_min, vm_max = self._sure_band
        vm_pu = np.sqrt(np.clip(values[: vm_min.size], vm_min**2, vm_max**2))
        z = {name: point.z[rows] for name, rows in self._first_rows.items()}

        def on(name: str, count: int) -> FloatArray:
            return (
                np.bincount(self._groups[name].members, z[name], count).astype(float) if name in z else np.zeros(count)
            )

        edges, nodes = topology.first.size, vm_min.size
        by_flow = [
            -(2 * on(f"current {end}", edges) + on(f"disc {end}", edges)) / limit
            for end, limit in enumerate(self._limits)
        ]
        by_angle, by_vm = self._cuts.duals(values, [z[f"cut {k}"] for k in range(4)])
        by_vm += 2 * vm_pu * point.bound_dual[scaled.guess.size :][:nodes] + on("vm_min", nodes) - on("vm_max", nodes)
        by_vm += np.bincount(topology.first, 2 * on("current 0", edges) * ~self._on_current, nodes) / np.maximum(
            vm_min, 1e-9
        )
        duals = replace(
            solution.duals,
            vm=topology.by_node(by_vm * scaled.cost_unit),
            flow_from=topology.by_branch(by_flow[0] * scaled.price),
            flow_to=topology.by_branch(by_flow[1] * scaled.price),
            angle=topology.by_branch(by_angle * scaled.cost_unit),
        )
        at_from, at_to = (topology.powers(self.flows.end_power(end).at(values) * scaled.base_mva) for end in (0, 1))
        angle_difference_rad = topology.by_branch(self._cuts.angle_differences(self.flows.product.at(values)))
        solution = replace(
            solution,
            vm_pu=topology.by_node(vm_pu),
            branch_from=at_from,
            branch_to=at_to,
            angle_difference_rad=angle_difference_rad,
            duals=duals,
        )
        return self._added.with_flows(solution, point.w) if self._added else solution

    def read(self, point: Point, solution: Solution) -> Answer:
        """The answer for a solution, with its binding and violated limits."""
        answer = read_limits(self._grid, solution, self.scaled, self._dispatch(point))
        return self._circles.read(answer, point) if self._circles else answer

    def _dispatch(self, point: Point) -> Dispatch:
        return self.scaled.dispatch(point.w, point.y, point.bound_dual if self._added or self._circles else None)


def recover(grid: Grid, model: SocpModel, point: Point, solution: Solution, tol: float) -> Solution | None:
    """The solution with its angles, if they satisfy the AC model. It is then the global AC optimum."""
    if grid.assets.open_branches.size:
        return None
    ac = AcModel(grid)
    problem = ac.flat_problem()
    angles = slice(0, 2 * solution.vm_pu.size, 2)  # Further states are those of add-ons.
    held = problem.network.lower[angles] == problem.network.upper[angles]
    x = np.column_stack([_angles(model, point, held, problem.guess[angles]), solution.vm_pu.ravel()]).ravel()
    u = point.w[: model.scaled.guess.size]
    problem = ac.problem_at(x, u)
    return ac.at_voltages(solution, x, u) if infeasibility(problem, problem.guess) <= tol else None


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
