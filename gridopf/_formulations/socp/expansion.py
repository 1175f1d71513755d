"""Branch capacities in the relaxation.

A branch is in the network with its least capacity. What it gains are circuits beside it that carry any power within
their rating, and make no more of it than their charging can. So the bound holds for the AC plan, whose circuits also
share the flow by their impedances. A branch whose impedance is fixed has its rating in a cone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.dc.ratings import edges_of
from gridopf._formulations.modelling.complex_terms import Terms
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.socp.discs import disc_rows, with_discs
from gridopf._formulations.socp.flows import BranchFlows
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.capacities import sized_branches, without_flow_limits
from gridopf._model.grid import Grid
from gridopf._model.solution import Powers, Solution
from gridopf._solvers.conic.cones import Cones
from gridopf._solvers.program import Program

_HIGHEST_VM_PU = 2.0  # For a bus without a limit.


def least_network(grid: Grid) -> Grid:
    """The grid as the relaxation's network sees it."""
    rows, assets = grid.assets.open_branches, grid.assets
    if rows.size == 0:
        return grid
    capacity, scales = np.full(len(assets), np.nan), assets.adds_circuits[rows]
    capacity[rows[scales]] = assets.lower[rows[scales]]
    branches = sized_branches(grid, capacity, reactive=True)
    return replace(grid, branches=without_flow_limits(branches, assets.branch[rows[~scales]]))


class AddedCapacity:
    """Extends the `program` and `cones` of the least network."""

    def __init__(
        self, grid: Grid, topology: Topology, scaled: ScaledProgram, flows: BranchFlows, program: Program, cones: Cones
    ) -> None:
        self._grid, self._scaled, rows = grid, scaled, grid.assets.open_branches
        self._vm_max = np.minimum(topology.by_node(topology.voltage_band_pu()[1]), _HIGHEST_VM_PU)
        self._growing, rated = rows[grid.assets.adds_circuits[rows]], rows[~grid.assets.adds_circuits[rows]]
        extension = Extension(program, np.empty(0), np.zeros(program.lower.size))
        discs = self._add_circuits(extension)
        edge = edges_of(grid, topology, rated)
        for end, share in enumerate(self._limits_mva(rated) / grid.assets.rated[rated]):
            at = np.nonzero(np.isfinite(share))
            power = flows.end_power(end)[edge[at]]
            parts = [Terms.weave([[part]], program.lower.size, scaled.guess.size) for part in (power.real, power.imag)]
            limit = self._capacity(rated)[at[1]] * share[at]
            discs.append([limit, *(AffineExpression(part, np.zeros(len(limit))) for part in parts)])
        self.program = extension.program()
        radius, p, q = (AffineExpression.stack([disc[k] for disc in discs]) for k in range(3))
        self.cones = with_discs(cones, disc_rows(radius, p, q), self.program)

    def with_flows(self, solution: Solution, w: FloatArray) -> Solution:
        """A solution whose flows include those of the added circuits."""
        ends, branch = [], self._grid.assets.branch[self._growing]
        for powers, (p_mw, q_mvar) in zip((solution.branch_from, solution.branch_to), w[self._power], strict=True):
            ends.append(total := Powers(p_mw=powers.p_mw.copy(), q_mvar=powers.q_mvar.copy()))
            total.p_mw[:, branch] += p_mw * self._scaled.base_mva
            total.q_mvar[:, branch] += q_mvar * self._scaled.base_mva
        return replace(solution, branch_from=ends[0], branch_to=ends[1])

    def _capacity(self, rows: IntArray) -> AffineExpression:
        return self._scaled.expression(self._scaled.devices.capacities.variables[rows])

    def _limits_mva(self, rows: IntArray) -> FloatArray:
        """Shape (ends, periods, assets)."""
        branches, at = self._grid.branches, self._grid.assets.branch[rows]
        share = branches.max_loading_percent[:, at] / 100 * np.ones((len(self._grid.periods), 1))
        return np.stack([share * branches.rating_from_mva[at], share * branches.rating_to_mva[at]])

    def _add_circuits(self, extension: Extension) -> list[list[AffineExpression]]:
        grid, assets, periods = self._grid, self._grid.assets[self._growing], len(self._grid.periods)
        branches, shape = grid.branches._map(lambda column: column[..., assets.branch]), (periods, len(assets))
        gained = (self._capacity(self._growing) - assets.lower / self._scaled.base_mva) * (1 / assets.rated)
        gained = gained[np.tile(np.arange(len(assets)), periods)]
        self._power = extension.add_variables(-np.inf, np.inf, np.zeros((2, 2, *shape))).reshape(2, 2, *shape)
        inner = self._vm_max[:, branches.from_node] / branches.ratio, self._vm_max[:, branches.to_node]
        discs, totals, made = [], [], np.zeros(shape, complex)
        for end, node in enumerate((branches.from_node, branches.to_node)):
            p, q = map(AffineExpression.of, self._power[end])
            row, shunt = (
                2 * (node + len(grid.nodes) * np.arange(periods)[:, None]),
                (branches.y_from_pu, branches.y_to_pu)[end],
            )
            extension.feed(row, p * -1.0)
            extension.feed(row + 1, q * -1.0)
            series = (inner[0] + inner[1]) / np.abs((branches.z_from_pu, branches.z_to_pu)[end])
            limit_mva = self._limits_mva(self._growing)[end] * np.where(
                branches.rates_current, self._vm_max[:, node], 1.0
            )
            most_mva = grid.base_mva * inner[end] * (series + np.abs(shunt) * inner[end])
            discs.append([gained * np.minimum(limit_mva, most_mva), p, q])
            totals.append((p, q))
            made += grid.base_mva * inner[end] ** 2 * (np.maximum(-shunt.real, 0) + 1j * np.maximum(shunt.imag, 0))
        reciprocal = branches.z_from_pu == branches.z_to_pu
        for power, part in enumerate((np.real, np.imag)):
            passive = np.broadcast_to(reciprocal & (part(branches.z_from_pu) >= 0), shape).ravel()
            lost = totals[0][power] + totals[1][power] + gained * part(made)
            extension.require_between(lost[np.flatnonzero(passive)], 0.0, np.inf)
        return discs
