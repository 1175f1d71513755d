"""The semidefinite relaxation: the SOCP, and a block for each clique that ties the voltages around its loops."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.ac.start import first_voltages
from gridopf._formulations.modelling.complex_terms import Terms, variable
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.sdp.blocks import clique_blocks, fill_products
from gridopf._formulations.sdp.cliques import affordable_graph
from gridopf._formulations.sdp.current_cuts import CurrentCuts
from gridopf._formulations.sdp.lagrangian import VoltageForm, least_of_devices, prices_within_costs
from gridopf._formulations.socp.expansion import least_network
from gridopf._formulations.socp.model import SocpModel
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._solvers.conic.cones import Cones, Placement
from gridopf._solvers.problem import Point
from gridopf._solvers.program import Program
from gridopf._solvers.sdp.kkt import completed

_LEAST_LOSS = 1e-9  # Of the cost: what a bound gives away at least, so that its form is strictly definite.
_CLEAR_SHORTFALL = 1e-6  # In typical injections. A case that is infeasible by less would pass the default tolerance.
_INSET = 0.2  # Of the way from a dispatch to the first guess. From its limits, the AC solver's steps would jam.
_LEAST_SPREAD = 1e-4  # A block divides by its square, so a smaller one would magnify rounding beyond the tolerance.


class SdpModel(SocpModel):
    """The cone program of one grid. After the SOCP's variables come two for each fill edge."""

    def __init__(self, grid: Grid, soft: SoftLimits | None = None, parts: ModelParts | None = None) -> None:
        super().__init__(grid, soft, parts)
        flows, topology, start = self.flows, self.topology, self.scaled.guess.size
        leaders, width = flows.leaders, self.program.lower.size
        self._network = slice(start, start + flows.variables)
        self._ends = first, second = topology.first[leaders], topology.second[leaders]
        self._products = Terms.weave([[flows.product[leaders]]], flows.variables)
        self._drops = Terms.weave([[flows.drops()]], flows.variables)

        tap = topology.on_edges(grid.branches.ratio * np.exp(1j * grid.branches.shift_rad))[leaders]
        spread = np.clip(abs(self._products[:, flows.nodes :]).sum(axis=1) / 2, _LEAST_SPREAD, 1.0)
        graph = affordable_graph(flows.nodes, first, second, spread, tap)
        a, b, filled = fill_products(graph, width - start)
        # With half its drop equation, an edge's product has both voltages alike, and they cancel in the blocks.
        by_w_to = self._drops.multiply(Terms.weave([[variable(second)]], flows.variables)).sum(axis=1)
        even = self._products + sp.diags_array(tap / (2 * by_w_to)) @ self._drops
        columns = width - start + 2 * a.size
        products = sp.vstack([_placed(even, 0, columns), Terms.weave([[filled]], columns)], format="csr")
        blocks, orders = clique_blocks(graph, np.append(first, a), np.append(second, b), products)

        self._fill = width + 2 * np.arange(a.size)
        free = np.full(2 * a.size, np.inf)
        self.program = self.program.with_columns(None, free, np.zeros(free.size))
        self.program = replace(self.program, lower=np.append(self.program.lower[:width], -free))
        self._currents = CurrentCuts(topology, flows, self._limits, self._on_current, self._sure_band)
        cuts, width = self._currents.matrix, width + free.size
        self._cut_rows = slice(self.cones.offset.size, self.cones.offset.size + cuts.shape[0])
        rows = [_placed(self.cones.matrix, 0, width), _placed(cuts, start, width), _placed(blocks, start, width)]
        self.cones = Cones(
            sp.vstack(rows, format="csr"),
            np.concatenate([self.cones.offset, self._currents.offset, np.zeros(blocks.shape[0])]),
            [*self.cones.runs, (1, cuts.shape[0])],
            orders,
        )

    def placement(self) -> Placement:
        """The SOCP's blocks, one for each fill edge, and others for what soft limits and capacities add."""
        plain, fill = super().placement(), self._fill
        slot, guess = np.full(self.program.lower.size, -1), np.zeros(self.program.lower.size)
        slot[: plain.guess.size], guess[: plain.guess.size] = plain.variable_slot, plain.guess
        block = max(slot.max(), plain.row_slot.max()) // 4 + 1 + np.arange(fill.size)
        slot[fill], slot[fill + 1], guess[fill] = 4 * block, 4 * block + 1, 1.0
        return completed(replace(plain, variable_slot=slot, guess=guess), self.program, self.cones)

    def solution(self, point: Point) -> Solution:
        """A point in the user's units. It has no angles."""
        solution = super().solution(point)
        duals = self._currents.added_to(
            solution.duals, self.network_values(point), point.z[self._cut_rows], self.scaled
        )
        return replace(solution, duals=duals)

    def ac_start(self, point: Point) -> tuple[FloatArray, FloatArray] | None:
        """AC's x and u near a point, with the angles that fit its products best. None if it is not finite."""
        if not np.isfinite(point.w).all():
            return None
        grid, topology, values = least_network(self._grid), self.topology, self.network_values(point)
        network, shift = PerUnitNetwork(grid, self.scaled, topology).hard, topology.on_edges(grid.branches.shift_rad)
        across = shift + np.angle(self.flows.product.at(values) * np.exp(-1j * shift))
        ratio, unloaded = topology.on_edges(grid.branches.ratio), np.zeros(self.flows.nodes)
        x = first_voltages(network, topology.island_of_copies(), ratio, across, unloaded)
        x[1::2] = np.clip(np.sqrt(np.abs(values[: self.flows.nodes])), network.lower[1::2], network.upper[1::2])
        u = point.w[: self.scaled.guess.size]
        return x, u + _INSET * (self.scaled.guess - u)

    def bound(self, point: Point) -> float:
        """A cost that no AC point can beat, from multipliers of any quality. It may be −inf."""
        return self._least_lagrangian(self.program, point, self.program.cost_level(self.program.objective(point.w)))

    def is_refuted_by(self, ray: Point) -> bool:
        """Whether these multipliers prove that there is no AC point: at no cost, any would have a Lagrangian ≤ 0."""
        size = float(np.abs(np.append(ray.y, ray.z[: self._cut_rows.stop])).max(initial=0.0))
        at_rest = replace(ray, w=np.zeros(ray.w.size))
        return size > 0 and self._least_lagrangian(self.program.without_cost(), at_rest, size) > _CLEAR_SHORTFALL * size

    def _least_lagrangian(self, program: Program, point: Point, level: float) -> float:
        """The blocks and the branches' own cones get no multipliers, since true voltages meet them by themselves."""
        if not all(np.isfinite(values).all() for values in (point.w, point.y, point.z, point.bound_dual)):
            return -math.inf
        cones, network, nodes = self.cones, self._network, self.flows.nodes
        z = point.z.copy()
        z[self._cut_rows.stop :] = 0.0
        z[self._first_rows["own"][:, None] + np.arange(4)] = 0.0
        z = cones.lifted(z)
        pull = -(cones.matrix.T @ z)
        is_device = np.ones(pull.size, bool)
        is_device[network] = False
        devices = replace(
            program, lower=np.where(is_device, program.lower, 0.0), upper=np.where(is_device, program.upper, 0.0)
        )
        y = prices_within_costs(devices, point.w * is_device, point.y, pull)
        pull -= program.transposed @ y
        demand = float(np.abs(program.rhs[: 2 * nodes]).sum()) / self.topology.periods
        total = float(y @ program.rhs - z @ cones.offset) + least_of_devices(devices, point.w, pull, demand)
        band = program.lower[network][:nodes], program.upper[network][:nodes]
        w, w_dual = point.w[network][:nodes], point.bound_dual[network][:nodes]
        return total + self._form(pull[network]).least(w, band, w_dual, _LEAST_LOSS * level)

    def _form(self, slope: FloatArray) -> VoltageForm:
        """A linear function of w, P, Q and L, in terms of the voltages."""
        nodes, products = self.flows.nodes, self._products
        known = sp.vstack([sp.eye_array(nodes, slope.size), products.real, products.imag, self._drops], format="csr")
        factors = np.atleast_1d(spsolve(known.T, slope))
        real, imaginary, _ = factors[nodes:].reshape(3, -1)
        return VoltageForm(own=factors[:nodes], first=self._ends[0], second=self._ends[1], mutual=real - 1j * imaginary)


def _placed(matrix: sp.csr_array, first_column: int, width: int) -> sp.csr_array:
    """The same rows within a wider matrix."""
    return sp.csr_array((matrix.data, matrix.indices + first_column, matrix.indptr), (matrix.shape[0], width))
