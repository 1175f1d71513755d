"""The AC grid after an outage, and contingency screening: a power flow for each outage finds the violations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.power_flow import Jacobian
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, at, reduce_by
from gridopf._model.grid import Grid
from gridopf._model.outages import Screening
from gridopf._model.solution import Solution

_NEW_COPIES = 6  # A round adds up to this many contingencies, or doubles them: fewer rounds against larger problems.
_ITERATIONS = 30  # Newton's method needs far fewer where a solution is near; after these, the power flow has failed.
_LONGEST_STEP = 0.3  # In pu of voltage. A longer Newton step is shortened, or it could jump to a collapsed solution.


@dataclass(frozen=True, eq=False)
class ActiveContingencies:
    """The contingencies that an AC problem includes so far, each as a copy of the network."""

    criterion: SecurityCriterion
    copied: tuple[int, ...] = ()


class OperatingPoint(NamedTuple):
    """The voltages x, and the generators' outputs by period."""

    x: FloatArray
    p_mw: FloatArray
    q_mvar: FloatArray


class AcCase:
    """The grid after one outage. All cases keep the intact graph, so they share one ordering and can be compared."""

    def __init__(
        self, grid: Grid, topology: Topology, scaled: ScaledProgram, criterion: SecurityCriterion, outage: int
    ) -> None:
        outages, participation = criterion.outages, criterion.participation
        self.outage, self.lost = outage, int(outages.gen[outage])
        self.remains = grid.gens.in_service & (np.arange(len(grid.gens)) != self.lost)
        self.share = participation.shares(np.array([self.lost]))[0]
        self.holds = participation.holds_voltage(grid, self.lost)
        self.held: BoolArray = reduce_by(np.logical_or, self.holds, grid.gens.node, len(grid.nodes))

        branches, limits = grid.branches, grid.voltage_limits
        gone, no_limit = np.arange(len(branches)) == outages.branch[outage], np.full(len(branches), np.inf)
        branches = replace(
            branches._opened(gone, only_charging=bool(outages.is_stub[outage])),
            max_loading_percent=criterion.max_loading_percent(grid),
            angle_min_rad=-no_limit,
            angle_max_rad=no_limit,
        )
        # Drop the voltage limits of the lost unit, and of nodes that keep their pre-contingency voltage.
        lifted = (limits.labels.table == outages.labels.table[outage]) & (self.lost > OFF)
        lifted[lifted] = [name == outages.labels.id[outage] for name in limits.labels.id[lifted]]
        if len(grid.regulated_taps):  # A regulator's band is no limit for the time before its tap has moved.
            lifted |= limits.labels.table == "controller"
        lifted = lifted | (self.held[:, limits.node] & (not criterion.corrective[outage]))
        limits = replace(
            limits,
            vm_min_pu=np.where(lifted, 0.0, limits.vm_min_pu),
            vm_max_pu=np.where(lifted, np.inf, limits.vm_max_pu),
        )
        self.anchors = np.unique(grid.gens.node[participation.anchors & self.remains])
        is_reference = np.isin(np.arange(len(grid.nodes)), topology.reference)
        nodes = replace(grid.nodes, va_fixed_rad=np.where(is_reference, grid.nodes.va_fixed_rad, np.nan))
        self.grid = replace(grid, branches=branches, voltage_limits=limits, nodes=nodes)
        self.part = PerUnitNetwork(self.grid, scaled, topology.of_same_graph(self.grid), self.lost)


class AcScreen:
    """`screening` has the results, and `active` the next round's contingencies: the same object if none is new.

    Under soft limits, a preventive contingency is not added if the active ones violate the same limits as much.
    """

    def __init__(
        self,
        grid: Grid,
        scaled: ScaledProgram,
        solution: Solution,
        copies: Sequence[OperatingPoint],
        active: ActiveContingencies,
        tol: float,
    ) -> None:
        self._grid, self._topology, self._scaled = grid, Topology(grid), scaled
        self._solution, self._tol = solution, tol
        criterion = self._criterion = active.criterion
        x = np.stack([solution.va_rad, solution.vm_pu], axis=-1).ravel()
        intact = OperatingPoint(x, solution.gens.p_mw, solution.gens.q_mvar)
        values = np.nan_to_num(scaled.devices.values(solution))
        values[scaled.devices.gens.p] = values[scaled.devices.gens.q] = 0.0
        program = scaled.devices.program
        self._others = (program.matrix @ values - program.rhs)[: x.size].reshape(len(grid.periods), -1, 2)

        shape = len(grid.periods), len(criterion.outages)
        self.screening = Screening(loading_percent=np.full(shape, np.nan), violated=np.zeros(shape, bool))
        starts, accepted = dict(zip(active.copied, copies, strict=True)), np.zeros(1)
        worst: dict[tuple[int, int], tuple[float, int]] = {}
        enforced = np.flatnonzero(~criterion.outages.splits).tolist()
        for outage in sorted(enforced, key=lambda outage: outage not in starts):
            excess = self._excess(outage, starts.get(outage, intact))
            if outage in starts:
                accepted = accepted if criterion.corrective[outage] else np.maximum(accepted, np.nan_to_num(excess))
                continue
            # Of the outages that violate one limit, only the worst is added, unless each has its own redispatch.
            beyond = np.nan_to_num(excess - accepted, nan=np.inf)
            key = int(beyond.argmax()), outage * bool(criterion.corrective[outage] or np.isinf(beyond.max()))
            if beyond.max() > 3 * tol:
                worst[key] = max(worst.get(key, (0.0, 0)), (float(beyond.max()), outage))
        new = [outage for _, outage in sorted(worst.values(), reverse=True)[: max(_NEW_COPIES, len(starts))]]
        self.active = replace(active, copied=(*active.copied, *new)) if new else active

    def _excess(self, outage: int, start: OperatingPoint) -> FloatArray:
        """How far each limit is broken, by period and in solver units; NaN if the power flow finds no solution."""
        grid, base_mva = self._grid, self._scaled.base_mva
        case = AcCase(grid, self._topology, self._scaled, self._criterion, outage)
        (x, p_mw, q_mvar), missing_mvar = self._power_flow(case, start)
        loading = case.part.with_flows(self._solution, x).loading_percent(grid.branches)
        vm_pu, (vm_min, vm_max) = x[1::2], case.part.topology.voltage_band_pu(crossed=True)
        gens, nodes, participates = grid.gens, len(grid.nodes), case.share > 0
        q_min, q_max = _q_band_mvar(grid, p_mw)
        least, most = (
            reduce_by(np.add, np.where(case.holds, limit - q_mvar, 0.0), gens.node, nodes) for limit in (q_min, q_max)
        )
        keeps_q = participates & ~case.holds & (gens.q_min_mvar < gens.q_max_mvar)
        parts = [
            np.where(np.isfinite(loading), (loading - case.grid.branches.max_loading_percent) / 100, 0.0),
            self._topology.by_node(_beyond(vm_pu, vm_min, vm_max)),
            np.where(participates, _beyond(p_mw, gens.p_min_mw, gens.p_max_mw), 0.0) / base_mva,
            np.where(keeps_q, _beyond(q_mvar, q_min, q_max), 0.0) / base_mva,
            np.where(case.held, _beyond(missing_mvar, least, most), 0.0) / base_mva,
        ]
        excess: FloatArray = np.maximum(np.hstack(parts), 0.0)
        self.screening.loading_percent[:, outage] = np.fmax.reduce(loading, axis=1, initial=np.nan)
        self.screening.violated[:, outage] = ~(excess.max(axis=1) <= 100 * self._tol)
        return excess

    def _power_flow(self, case: AcCase, start: OperatingPoint) -> tuple[OperatingPoint, FloatArray]:
        """The post-contingency power flow by Newton's method, and the Q that each voltage-controlled node lacks."""
        network, topology, base_mva = case.part.hard, self._topology, self._scaled.base_mva
        gens, pool, nodes = self._grid.gens, self._criterion.participation.pool, len(self._grid.nodes)
        x, p_mw, q_mvar = start.x.copy(), start.p_mw * case.remains, start.q_mvar * case.remains
        direct = topology.on_nodes(topology.direct)
        references = topology.reference[~self._criterion.participation.anchored]
        holds_angle = np.isin(np.arange(nodes), [*case.anchors, *references])
        held = np.column_stack([topology.on_nodes(holds_angle) | direct, case.held.ravel() | direct])
        limits = network.limit_edge.size
        balance, margin, slope = np.empty(x.size), np.empty(limits), np.empty((limits, 4))
        fed = self._others + np.stack([0 * self._others[..., 0], reduce_by(np.add, q_mvar, gens.node, nodes)], axis=-1)
        jacobian, last_error = Jacobian(network, held, held), 0.0
        for iteration in range(_ITERATIONS):
            network.evaluate(x, balance, margin, slope)
            missing = balance.reshape(fed.shape) * base_mva - fed
            missing[..., 0] -= reduce_by(np.add, p_mw, gens.node, nodes)
            mismatch = missing.reshape(-1, 2) / base_mva
            error = max(np.abs(mismatch[:, 0]).max(), np.abs(mismatch[~held[:, 1], 1]).max(initial=0.0))
            if error <= self._tol * (1.0 if iteration == 0 else 0.1):
                return OperatingPoint(x, p_mw, q_mvar), missing[..., 1]
            if not error < 0.1 * last_error and not jacobian.factor(x):
                break
            step, last_error = jacobian.step(mismatch), error
            x += step * min(1.0, _LONGEST_STEP / max(np.abs(step[1::2]).max(), 1e-100))
            network.evaluate(x, balance, margin, slope)
            fed_mw = fed[..., 0] + reduce_by(np.add, p_mw, gens.node, nodes)
            p_mw = p_mw + case.share * at(topology.by_node(balance[::2]) * base_mva - fed_mw, pool)
        return OperatingPoint(x * np.nan, p_mw, q_mvar), missing[..., 1]


def _beyond(value: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
    return np.maximum(lower - value, value - upper)


def _q_band_mvar(grid: Grid, p_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The generators' Q limits at these outputs, with their capability curves."""
    gens, edges = grid.gens, grid.capability
    edge_mvar = edges.q_at_zero_mvar + edges.slope * p_mw[:, edges.unit]
    lower = reduce_by(np.maximum, np.where(edges.side < 0, edge_mvar, -np.inf), edges.unit, len(gens), -np.inf)
    upper = reduce_by(np.minimum, np.where(edges.side > 0, edge_mvar, np.inf), edges.unit, len(gens), np.inf)
    return np.maximum(gens.q_min_mvar, lower), np.minimum(gens.q_max_mvar, upper)
