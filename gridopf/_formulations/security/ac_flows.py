"""The AC power flows after outages, and how the generators respond in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.ac.zip_loads import ZipNodes
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, ComplexArray, FloatArray, IntArray, reduce_by
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._solvers.flow.block_lu import LuPattern, lu_pattern
from gridopf._solvers.flow.kernels import Cases, Edges, Injections
from gridopf._solvers.flow.many import Flows, ManyFlows


class OperatingPoint(NamedTuple):
    """The voltages x, and the generators' outputs by period."""

    x: FloatArray
    p_mw: FloatArray
    q_mvar: FloatArray

    @classmethod
    def of(cls, solution: Solution) -> OperatingPoint:
        """That of the intact grid."""
        return cls(
            np.stack([solution.va_rad, solution.vm_pu], axis=-1).ravel(), solution.gens.p_mw, solution.gens.q_mvar
        )


class Response(NamedTuple):
    """What the generators do in each variant of `Injections`. All outages of single branches share one a period."""

    period: IntArray
    outage: IntArray
    """The first outage of each variant."""
    p_mw: FloatArray
    q_mvar: FloatArray
    """Shape (variants, gens): the set points, which are zero for a lost unit."""
    part: FloatArray
    """The change of a unit's P for each MW that its node lacks."""
    holds: BoolArray
    remains: BoolArray
    per_fed: ComplexArray | None
    """Shape (variants, nodes). With voltage-dependent power, the shares of v and of v² in what a node's units feed."""


class AfterOutages(NamedTuple):
    """Some power flows, each for one outage in one period."""

    outage: IntArray
    cases: Cases
    nodes: Injections
    response: Response
    flows: Flows


def pattern_for(grid: Grid, topology: Topology) -> LuPattern:
    """The pattern of one period's Jacobian."""
    return lu_pattern(len(grid.nodes), grid.branches.from_node[topology.branch], grid.branches.to_node[topology.branch])


class OutageFlows:
    """Power flows in which loads, storage and links do what they do in one solution."""

    def __init__(
        self,
        grid: Grid,
        topology: Topology,
        scaled: ScaledProgram,
        criterion: SecurityCriterion,
        solution: Solution,
        pattern: LuPattern,
    ) -> None:
        self.grid, self.topology, self.criterion, self.base_mva = grid, topology, criterion, scaled.base_mva
        self.intact, self._solution, periods = OperatingPoint.of(solution), solution, topology.periods
        network, branches, devices = PerUnitNetwork(grid, scaled, topology).hard, grid.branches, scaled.devices
        self.admittance = np.ascontiguousarray(network.admittance).reshape(periods, topology.branch.size, 4)
        self._shunt = network.shunt.reshape(periods, -1)
        values = np.nan_to_num(devices.values(solution))
        values[devices.gens.p] = values[devices.gens.q] = 0.0
        others = (devices.program.matrix @ values - devices.program.rhs)[: self.intact.x.size]
        self._others_mva = others.view(complex).reshape(periods, -1)

        self.rating_mva = np.column_stack([branches.rating_from_mva, branches.rating_to_mva])[topology.branch]
        per_rating = self.base_mva / np.where(self.rating_mva > 0, self.rating_mva, np.inf)
        on_current, island = branches.rates_current[topology.branch], topology.island.astype(np.int64)
        self.many = ManyFlows(pattern, Edges(self.admittance.view(float), per_rating, on_current, island))
        self.left = np.zeros(len(criterion.outages) + 1)
        """The share of their admittance that each outage leaves its branches. More than none makes it milder."""
        self.also_held = topology.direct
        """The nodes that hold their voltage without a generator."""
        self._edge = np.full(len(branches) + 1, OFF)
        self._edge[topology.branch] = np.arange(topology.branch.size)

    def batches(self, outage: IntArray) -> list[tuple[IntArray, IntArray]]:
        """These outages in every period, in portions for `solve`. Those that are alike iterate side by side."""
        outages, solution = self.criterion.outages, self._solution
        lost_mva = np.hypot(solution.branch_from.p_mw, solution.branch_from.q_mvar).max(axis=0)
        severity = np.append(np.nan_to_num(lost_mva), np.inf)[outages.branch[outage]]
        outage = outage[np.argsort(np.where(outages.is_group[outage], np.inf, severity), kind="stable")]
        period, outage = np.arange(self.topology.periods).repeat(outage.size), np.tile(outage, self.topology.periods)
        size = self.many.cases_at_once
        return [(outage[at : at + size], period[at : at + size]) for at in range(0, outage.size, size)]

    def solve(
        self, outage: IntArray, period: IntArray, tol: float, start: OperatingPoint | None = None
    ) -> AfterOutages:
        """The power flows from the set points of `start`, by default the intact grid's. An outage `OFF` is none."""
        outages = self.criterion.outages
        is_own = np.append((outages.gen > OFF) | outages.is_group | self.criterion.corrective, False)[outage]
        key = period * (len(outages) + 1) + is_own * (outage + 1)
        _, first, variant = np.unique(key, return_index=True, return_inverse=True)
        nodes, response = self._variants(outage[first], period[first], start or self.intact)
        cases = Cases(period, variant, *self._changed_edges(outage, period))
        flows = self.many.solve(nodes, cases, tol)
        if response.per_fed is not None:
            by_v, by_square = response.per_fed[:, variant]
            gain = 1 + by_v * (flows.vm_pu - 1) + by_square * (flows.vm_pu**2 - 1) + 1j
            flows.lacking_p[:] /= gain.real
            flows.lacking_q[:] /= gain.imag
        return AfterOutages(outage, cases, nodes, response, flows)

    def p_after_mw(self, after: AfterOutages) -> FloatArray:
        """The generators' outputs, of shape (cases, gens)."""
        response, variant = after.response, after.cases.variant
        lacking_mw = after.flows.lacking_p[:, self.grid.gens.node] * self.base_mva
        return np.asarray(response.p_mw[variant] + response.part[variant] * lacking_mw)

    def _changed_edges(self, outage: IntArray, period: IntArray) -> tuple[IntArray, FloatArray]:
        outages, branches = self.criterion.outages, self.grid.branches
        branch = rows_or_off(outages.branches, outage)
        edge, admittance = self._edge[branch], np.zeros((*branch.shape, 4), complex)
        if self.left.any():
            admittance += self.admittance[period[:, None], edge] * self.left[outage, None, None]
        case, member = stub = np.nonzero((rows_or_off(outages.stubs * 1, outage) > 0) & (edge > OFF))
        own, scale = branch[stub], self.grid.base_mva / self.base_mva
        admittance[stub] = self.admittance[period[case], edge[stub]]
        admittance[case, member, 0] -= scale * branches.y_from_pu[own] / branches.ratio[own] ** 2
        admittance[case, member, 3] -= scale * branches.y_to_pu[own]
        return edge, admittance.view(float)

    def _variants(self, outage: IntArray, period: IntArray, start: OperatingPoint) -> tuple[Injections, Response]:
        grid, topology, participation = self.grid, self.topology, self.criterion.participation
        gens, count, lost = grid.gens, len(grid.nodes), rows_or_off(self.criterion.outages.gens, outage)
        remains, share = participation.remaining(lost), participation.shares(lost)
        holds = participation.holding(remains & in_periods(gens.q_min_mvar < gens.q_max_mvar, period))
        p_mw, q_mvar = start.p_mw[period] * remains, start.q_mvar[period] * remains
        fed = self._others_mva[period] + reduce_by(np.add, gens.sign * (p_mw + 1j * q_mvar), gens.node, count)
        at_node = reduce_by(np.add, gens.sign * share, gens.node, count)
        total = reduce_by(np.add, at_node, topology.island, topology.islands)[:, topology.island]
        holds_angle = reduce_by(np.logical_or, participation.anchors & remains, gens.node, count) | topology.direct
        holds_angle[:, topology.reference[~participation.anchored]] = True
        x = start.x.reshape(topology.periods, count, 2)[period]
        nodes = Injections(
            voltage=x[..., 1] * np.exp(1j * x[..., 0]),
            fed=fed / self.base_mva,
            current=np.zeros_like(fed),
            shunt=self._shunt[period],
            share=_ratio(at_node, total),
            holds_angle=holds_angle,
            holds_voltage=reduce_by(np.logical_or, holds, gens.node, count) | self.also_held,
        )
        per_fed = None
        if len(grid.zip_shares):
            nodes, per_fed = self._with_zip(nodes, lost[:, 0], period)
        response = Response(period, outage, p_mw, q_mvar, _ratio(share, at_node[:, gens.node]), holds, remains, per_fed)
        return Injections._make(map(np.ascontiguousarray, nodes)), response

    def _with_zip(self, nodes: Injections, lost: IntArray, period: IntArray) -> tuple[Injections, ComplexArray]:
        """The injections with their voltage-dependent part, as `ZipAcNetwork` has it, and `Response.per_fed`."""
        shape = self.topology.periods, len(self.grid.nodes), 2
        shares, divided, demand = np.empty((2, lost.size, *shape[1:])), *np.empty((2, lost.size, *shape[1:]))
        for gen in np.unique(lost).tolist():
            own, rows = ZipNodes.of(self.grid, gen), lost == gen
            columns = own.current, own.impedance, own.divisible, own.fixed_mva / self.base_mva
            shares[0, rows], shares[1, rows], divided[rows], demand[rows] = (
                column.reshape(shape)[period[rows]] for column in columns
            )
        fed = np.stack([nodes.fed.real, nodes.fed.imag], axis=-1)
        by_v, by_square = (shares * np.where(divided, -fed, demand)).view(complex)[..., 0]
        nodes = nodes._replace(fed=nodes.fed + by_v + by_square, current=by_v, shunt=nodes.shunt + by_square)
        return nodes, (shares * divided).view(complex)[..., 0]


def in_periods(series: np.ndarray, period: IntArray) -> np.ndarray:
    """The rows of a series, which may have a single one for all periods."""
    return series[period * (len(series) > 1)]


def rows_or_off(table: IntArray, rows: IntArray) -> IntArray:
    """Some rows of a table, and `OFF` throughout for the row `OFF`."""
    return np.vstack([table, np.full(table.shape[1], OFF)])[rows]


def _ratio(part: FloatArray, whole: FloatArray) -> FloatArray:
    return np.asarray(part / np.where(whole == 0, np.inf, whole))
