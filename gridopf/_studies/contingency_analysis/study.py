"""The public function `contingency_analysis`: it finds the intact grid's power flow, from set points or a result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._bridge.opening import NetworkFile, open_source
from gridopf._bridge.set_points import read_set_points
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.devices.commitment import fix_commitment
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.security.ac_flows import OutageFlows, pattern_for
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._model.arrays import OFF, BoolArray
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
from gridopf._studies.contingency_analysis.findings import TOL, ContingencyAnalysis, angles_rad, outputs

_HAIR = 1e-9  # In MW or Mvar. It opens a range, so that a unit whose limits are equal still plays its role.
_FIRST_BAND_PU = 0.9, 1.1  # For the first guess at a voltage that nothing holds.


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
    intact = flows.solve(np.full(periods.size, OFF), periods, TOL)
    if not intact.flows.solved.all():
        raise InputError(
            "The power flow of the intact grid does not converge at these set points. "
            "Correct them, or analyse the result of gridopf.solve."
        )
    x = np.stack([angles_rad(flows, intact), intact.flows.vm_pu], axis=-1).ravel()
    scaled = task.parts.program(grid, reactive=True)
    solution = PerUnitNetwork(grid, scaled, topology).with_flows(replace(solution, gens=outputs(flows, intact)), x)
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
