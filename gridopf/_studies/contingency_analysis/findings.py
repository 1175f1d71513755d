"""What the power flows after many outages show, by outage, bus, branch and limit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridopf._formulations.security.ac_flows import AfterOutages, OutageFlows
from gridopf._formulations.security.ac_limits import OutageLimits, Worst
from gridopf._formulations.security.ac_listing import listed, worst_violations
from gridopf._model.arrays import OFF, FloatArray, at, plain_index, reduce_by, spread
from gridopf._model.errors import InputError
from gridopf._model.solution import Powers

TOL = 1e-8  # Of a typical injection, in the norm of all mismatches. Voltages are then good to well below 1e-6 pu.
_UNSEEN = 1e-4  # Of a limit, in pu, or in typical injections. A smaller excess does not count, as in a solve.


class AfterOutage(NamedTuple):
    """The power flow after one outage. With periods, each table has them as its first level or column."""

    bus: pd.DataFrame
    branch: pd.DataFrame
    gen: pd.DataFrame
    violations: pd.DataFrame


class ContingencyAnalysis:
    """What `contingency_analysis` found. With several periods, the tables show the worst over all of them."""

    def __init__(self, flows: OutageFlows, intact: AfterOutages) -> None:
        self._flows, self._limits, self._outages = flows, OutageLimits(flows), flows.criterion.outages
        self._intact_vm_pu, self._intact_loading = intact.flows.vm_pu.copy(), intact.flows.loading.max(axis=2)
        count, nodes, ends = len(self._outages), len(flows.grid.nodes), flows.rating_mva.size
        self._worst, self._is_violated, self._fails = self._limits.none_yet(), *np.zeros((2, count), bool)
        self._by_outage, self._by_node = np.full((3, count), np.nan), np.full((2, nodes), np.nan)
        self._by_end, self._cause = np.zeros(ends), np.full(ends, OFF)
        self._is_shown = np.isin(np.arange(nodes), flows.grid.buses.node)
        for outage, period in flows.batches(np.flatnonzero(~self._outages.splits)):
            self._note(flows.solve(outage, period, TOL))

    @property
    def secure(self) -> bool:
        """Whether every outage that does not split the grid has a power flow within the limits."""
        return not (self._is_violated | self._fails).any()

    @cached_property
    def contingencies(self) -> pd.DataFrame:
        """Each outage's `status`, with the highest loading and the lowest and highest voltage after it."""
        conditions = self._outages.splits, self._fails, self._is_violated
        status = np.select(conditions, ["splits", "not_converged", "violated"], "secure").astype(object)
        loading, lowest, highest = np.where(self._fails, np.nan, self._by_outage)
        percent = 100 * loading + (0.0 if self._flows.many.edges.per_rating.any() else np.nan)
        columns = {"status": status, "max_loading_percent": percent, "min_vm_pu": lowest, "max_vm_pu": highest}
        return pd.DataFrame(columns, self._outages.labels.index)

    @cached_property
    def bus(self) -> pd.DataFrame:
        """Each bus's voltage in the intact grid, and its lowest and highest after any outage."""
        vm_pu, buses = self._intact_vm_pu, self._flows.grid.buses
        farthest = vm_pu[np.abs(vm_pu - 1).argmax(axis=0), np.arange(vm_pu.shape[1])]
        values = at(np.vstack([farthest, self._by_node]), buses.node).T
        return pd.DataFrame(values, plain_index(buses.labels.id, "bus"), ["vm_pu", "min_vm_pu", "max_vm_pu"])

    @cached_property
    def branch(self) -> pd.DataFrame:
        """Each branch's loading in the intact grid, its highest after any outage, and the outage that causes it."""
        flows, labels, by_end = self._flows, self._outages.labels, self._by_end.reshape(-1, 2)
        intact, highest = self._by_branch(np.stack([self._intact_loading.max(axis=0), by_end.max(axis=1)]))
        cause = np.full(len(flows.grid.branches), OFF)
        cause[flows.topology.branch] = self._cause[2 * np.arange(len(by_end)) + by_end.argmax(axis=1)]
        frame = pd.DataFrame(
            {"loading_percent": intact, "max_loading_percent": highest}, flows.grid.branches.labels.index
        )
        for name, column in (("outage_table", labels.table), ("outage_id", labels.id)):
            frame[name] = pd.Series(np.append(column, np.array([None]))[cause], frame.index, object)
        return frame

    @cached_property
    def violations(self) -> pd.DataFrame:
        """Each limit that some outage breaks, with its worst outage and the value that it `needed` there."""
        return self._listed(self._worst)

    def after(self, table: str, id: Hashable) -> AfterOutage:
        """The power flow after one of the outages. Raises `InputError` if it has none."""
        flows, labels, grid = self._flows, self._outages.labels, self._flows.grid
        if (table, id) not in labels.index:
            raise InputError(f"{(table, id)!r} is not among the contingencies that were analysed.")
        outage, periods = labels.index.get_loc((table, id)), np.arange(len(grid.periods))
        if self._outages.splits[outage] or self._fails[outage]:
            reason = "splits the grid" if self._outages.splits[outage] else "has no power flow that was found"
            raise InputError(f"The outage {(table, id)!r} {reason}.")
        after, worst = flows.solve(np.full(periods.size, outage), periods, TOL), self._limits.none_yet()
        self._limits.excess(after, worst.excess.copy(), after.flows.solved, worst)
        va_rad, gens = angles_rad(flows, after), outputs(flows, after)
        voltages = {"vm_pu": after.flows.vm_pu, "va_degree": np.degrees(va_rad)}
        loading = self._by_branch(after.flows.loading.max(axis=2))
        return AfterOutage(
            self._frame(self.bus.index, {name: at(values, grid.buses.node) for name, values in voltages.items()}),
            self._frame(grid.branches.labels.index, {"loading_percent": loading}),
            self._frame(grid.gens.labels.index, vars(gens)),
            self._listed(worst),
        )

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{count:,} {status}" for status, count in self.contingencies["status"].value_counts().items()
        )
        return f"ContingencyAnalysis({self._flows.grid.name!r}, {len(self._outages):,} outages: {counts or 'none'})"

    def _note(self, after: AfterOutages) -> None:
        """Keep the extremes of one batch of power flows. All flows together would not fit into memory."""
        solved, outage, worst = after.flows.solved, after.outage, self._worst
        self._is_violated[outage[self._limits.excess(after, worst.excess, solved, worst).largest > _UNSEEN]] = True
        self._fails[outage[~solved]] = True
        loading, vm_pu = after.flows.state[:, : self._by_end.size], after.flows.vm_pu
        if not solved.all():
            outage, loading, vm_pu = outage[solved], loading[solved], vm_pu[solved]
        if not outage.size:
            return
        shown = vm_pu if self._is_shown.all() else vm_pu[:, self._is_shown]
        np.fmax.at(self._by_outage[0], outage, loading.max(axis=1, initial=0.0))
        np.fmin.at(self._by_outage[1], outage, shown.min(axis=1))
        np.fmax.at(self._by_outage[2], outage, shown.max(axis=1))
        self._by_node = np.stack(
            [np.fmin(self._by_node[0], vm_pu.min(axis=0)), np.fmax(self._by_node[1], vm_pu.max(axis=0))]
        )
        higher = np.flatnonzero((highest := loading.max(axis=0)) > self._by_end)
        self._by_end[higher], self._cause[higher] = highest[higher], outage[loading[:, higher].argmax(axis=0)]

    def _by_branch(self, loading: FloatArray) -> FloatArray:
        """Percent by branch, from shares by edge. NaN for one that is off or has no rating."""
        flows = self._flows
        percent = np.where(flows.many.edges.per_rating.any(axis=1), 100 * loading, np.nan)
        return spread(percent, flows.topology.branch, len(flows.grid.branches), np.nan)

    def _listed(self, worst: Worst) -> pd.DataFrame:
        keys = worst_violations(self._limits, worst, worst.excess > _UNSEEN)
        return listed(self._flows, self._limits, keys, TOL)[0].frame("needed", self._flows.grid.periods, outages=True)

    def _frame(self, index: pd.Index, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
        shown = self._flows.grid.periods.shown
        frames = [
            pd.DataFrame({name: values[t] for name, values in columns.items()}, index)
            for t in range(len(self._intact_vm_pu))
        ]
        return frames[0] if shown is None else pd.concat(frames, keys=list(shown), names=["period"])


def angles_rad(flows: OutageFlows, after: AfterOutages) -> FloatArray:
    """The angles of one case in each period. They go on from the angles before, and so may pass ±π."""
    before = flows.topology.by_node(flows.intact.x[::2])
    return np.asarray(before + np.angle(after.flows.voltage * np.exp(-1j * before)))


def outputs(flows: OutageFlows, after: AfterOutages) -> Powers:
    """The generators' powers. The units that hold one node's voltage share a change of its Q equally."""
    gens, variant = flows.grid.gens, after.cases.variant
    holds = after.response.holds[variant]
    weight = reduce_by(np.add, holds * gens.sign, gens.node, len(flows.grid.nodes))[:, gens.node]
    lacking_mvar = after.flows.lacking_q[:, gens.node] * flows.base_mva
    q_mvar = after.response.q_mvar[variant] + holds * lacking_mvar / np.where(weight == 0, np.inf, weight)
    return Powers(p_mw=flows.p_after_mw(after), q_mvar=q_mvar)
