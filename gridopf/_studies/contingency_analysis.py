"""The AC power flow after each of many outages, at a network's set points or at a result."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridopf._bridge.opening import NetworkFile, open_source
from gridopf._bridge.set_points import read_set_points
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.devices.commitment import fix_commitment
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.security.ac_flows import AfterOutages, OutageFlows, pattern_for
from gridopf._formulations.security.ac_limits import OutageLimits, Worst
from gridopf._formulations.security.ac_listing import listed, worst_violations
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._model.arrays import OFF, BoolArray, FloatArray, at, plain_index, reduce_by, spread
from gridopf._model.capacities import with_capacities
from gridopf._model.errors import InputError, collecting, issues_where
from gridopf._model.grid import Grid, VoltageLimits
from gridopf._model.methods import AC
from gridopf._model.missing_limits import with_default_limits
from gridopf._model.positions import with_positions
from gridopf._model.solution import Powers, Solution
from gridopf._model.windows import is_committed
from gridopf._opf.criterion import criterion_for
from gridopf._opf.options import Options
from gridopf._opf.preparation import check_task, prepared
from gridopf._opf.task import Task
from gridopf._results.result import Result
from gridopf._solvers.flow.block_lu import LuPattern

_TOL = 1e-8  # Of a typical injection, in the norm of all mismatches. Voltages are then good to well below 1e-6 pu.
_UNSEEN = (
    1e-4  # An excess that does not count, as in `Result.contingencies`: of a limit, in pu, or in typical injections.
)
_HAIR = 1e-9  # In MW or Mvar. It opens a range, so that a unit whose limits are equal still plays its role.
_FIRST_BAND_PU = 0.9, 1.1  # For the first guess at a voltage that nothing holds.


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
            self._note(flows.solve(outage, period, _TOL))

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
        after, worst = flows.solve(np.full(periods.size, outage), periods, _TOL), self._limits.none_yet()
        self._limits.excess(after, worst.excess.copy(), after.flows.solved, worst)
        va_rad, gens = _angles_rad(flows, after), _outputs(flows, after)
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
        return listed(self._flows, self._limits, keys, _TOL)[0].frame("needed", self._flows.grid.periods, outages=True)

    def _frame(self, index: pd.Index, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
        shown = self._flows.grid.periods.shown
        frames = [
            pd.DataFrame({name: values[t] for name, values in columns.items()}, index)
            for t in range(len(self._intact_vm_pu))
        ]
        return frames[0] if shown is None else pd.concat(frames, keys=list(shown), names=["period"])


@collecting()
def contingency_analysis(
    network: Any,
    contingencies: Any = "n-1",
    *,
    emergency_rating: float | None = None,
    default_limits: bool | Mapping[str, float] = False,
    snapshots: Any = None,
    voltage_depend_loads: bool | None = None,
) -> ContingencyAnalysis:
    """Run the AC power flow after each outage, and find the limits that it breaks. The network is left as it is.

    Args:
        network: A pandapower net, a PyPSA network, a MATPOWER-style dict or the path of a file, which is analysed at
            its set points; or the `Result` of an AC solve, which is analysed at its optimum.
        contingencies: As in `solve`, and so are the other keywords.

    Raises:
        InputError: The data or an argument is bad, or the intact grid has no power flow.
    """
    keywords = {"contingencies": contingencies, "emergency_rating": emergency_rating, "default_limits": default_limits}
    if contingencies is None:
        raise InputError('contingency_analysis needs contingencies, such as "n-1".')
    task, held_by_link = Task.of(Options.of("contingency_analysis", **keywords), ModelParts(), 0.0), None
    if isinstance(network, Result):
        if snapshots is not None or voltage_depend_loads is not None:
            raise InputError("snapshots and voltage_depend_loads cannot take effect on a result. Pass them to solve.")
        grid, solution = with_default_limits(_as_run(network), default_limits), network._solution
    else:
        grid, solution, held_by_link = _at_set_points(network, task, snapshots, voltage_depend_loads)
    check_task(grid, task)
    criterion, topology = replace(criterion_for(grid, task), calls_reserves=False), task.parts.topology(grid)
    flows = _flows(grid, task, criterion, solution, held_by_link, pattern_for(grid, topology))
    periods = np.arange(topology.periods)
    intact = flows.solve(np.full(periods.size, OFF), periods, _TOL)
    if not intact.flows.solved.all():
        raise InputError(
            "The power flow of the intact grid does not converge at these set points. "
            "Correct them, or analyse the result of gridopf.solve."
        )
    x = np.stack([_angles_rad(flows, intact), intact.flows.vm_pu], axis=-1).ravel()
    scaled = task.parts.program(grid, reactive=True)
    solution = PerUnitNetwork(grid, scaled, topology).with_flows(replace(solution, gens=_outputs(flows, intact)), x)
    return ContingencyAnalysis(_flows(grid, task, criterion, solution, held_by_link, flows.many.pattern), intact)


def _flows(
    grid: Grid, task: Task, criterion: SecurityCriterion, solution: Solution, held: BoolArray | None, pattern: LuPattern
) -> OutageFlows:
    scaled, topology = task.parts.program(grid, reactive=True), task.parts.topology(grid)
    flows = OutageFlows(grid, topology, scaled, criterion, solution, pattern)
    flows.also_held = flows.also_held if held is None else flows.also_held | held
    return flows


def _as_run(result: Result) -> Grid:
    """A result's grid with its statuses and positions."""
    grid, solution = result._grid, result._solution
    if not result.converged or result.method != AC.name:
        raise InputError("contingency_analysis needs the result of an AC solve that found an answer.")
    grid = fix_commitment(grid, solution.gen_status, solution.link_status) if is_committed(grid) else grid
    return with_positions(grid, solution.position)


def _at_set_points(
    network: Any, task: Task, snapshots: Any, voltage_depend_loads: bool | None
) -> tuple[Grid, Solution, BoolArray]:
    """The grid, its set points with a first guess at the voltages, and the nodes whose voltage a DC line holds."""
    network = NetworkFile(os.fspath(network)) if isinstance(network, str | os.PathLike) else network
    grid = open_source(network, snapshots=snapshots, voltage_depend_loads=voltage_depend_loads).grid
    given = read_set_points(network.content if isinstance(network, NetworkFile) else network, grid, snapshots)
    grid = prepared(grid, AC, "losses", task.options.default_limits)
    if len(grid.assets):
        grid = with_capacities(
            grid, np.where(grid.assets.is_open, grid.assets.existing, grid.assets.lower), reactive=True
        )
    direct = np.isin(grid.branches.from_node, grid.direct_nodes)
    problem = "it is part of a direct-current grid, whose power flow cannot be found from set points"
    if issues := issues_where(direct, grid.branches.labels, problem, "Analyse the result of gridopf.solve"):
        raise InputError(issues)

    gens, roles, nodes = grid.gens, grid.roles, grid.nodes
    responds = roles.is_slack | (roles.participation > 0)
    gens = replace(
        gens,
        p_max_mw=gens.p_max_mw + _HAIR * (responds & (gens.p_min_mw == gens.p_max_mw)),
        q_max_mvar=gens.q_max_mvar + _HAIR * (roles.holds_voltage & (gens.q_min_mvar == gens.q_max_mvar)),
    )
    grid, no_q = replace(grid, gens=gens), np.zeros((len(grid.periods), len(grid.ports)))
    powers = {name: getattr(given, name) for name in ("gens", "loads", "storage", "link_p_mw")}
    solution = replace(Solution.unknown(grid), **powers, ports=Powers(p_mw=no_q, q_mvar=no_q))

    is_free = np.isnan(given.vm_pu)
    lower, upper = (np.where(is_free, end, given.vm_pu) for end in _FIRST_BAND_PU)
    bands = VoltageLimits(labels=nodes.labels, node=np.arange(len(nodes)), vm_min_pu=lower, vm_max_pu=upper)
    model = AcModel(replace(grid, voltage_limits=bands), parts=task.parts)
    x = model.voltages_for(model.scaled.start_from(solution)[0]).reshape(*is_free.shape, 2)
    return (
        grid,
        replace(solution, va_rad=x[..., 0], vm_pu=np.where(is_free, x[..., 1], given.vm_pu)),
        given.held_by_link,
    )


def _angles_rad(flows: OutageFlows, after: AfterOutages) -> FloatArray:
    """Those of one case in each period. They go on from the angles before, and so may pass ±π."""
    before = flows.topology.by_node(flows.intact.x[::2])
    return np.asarray(before + np.angle(after.flows.voltage * np.exp(-1j * before)))


def _outputs(flows: OutageFlows, after: AfterOutages) -> Powers:
    """The generators' powers. The units that hold one node's voltage share a change of its Q equally."""
    gens, variant = flows.grid.gens, after.cases.variant
    holds = after.response.holds[variant]
    weight = reduce_by(np.add, holds * gens.sign, gens.node, len(flows.grid.nodes))[:, gens.node]
    lacking_mvar = after.flows.lacking_q[:, gens.node] * flows.base_mva
    q_mvar = after.response.q_mvar[variant] + holds * lacking_mvar / np.where(weight == 0, np.inf, weight)
    return Powers(p_mw=flows.p_after_mw(after), q_mvar=q_mvar)
