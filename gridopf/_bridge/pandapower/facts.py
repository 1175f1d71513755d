"""Static var compensators (`svc`) and static synchronous compensators (`ssc`).

An svc is a generator of Q that holds its voltage, or at a fixed firing angle a shunt. An ssc is a source without active
power behind an impedance. All their rows follow those of the other elements.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables, as_complex
from gridopf._bridge.pandapower.topology import NetTopology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, at, objects, spread
from gridopf._model.costs import Costs
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Branches, Grid, Nodes, Shunts, Units, VoltageLimits
from gridopf._model.operation import Compensators, Roles
from gridopf._model.solution import Solution

_FIRING_RANGE_DEGREE = 90.0, 180.0  # From a reactor that conducts all the time to one that never does.
_BISECTIONS = 50  # Enough to find an angle to rounding.
_INNER_BAND_PU = 0.0, 2.0  # As for a bus without limits.


def with_facts(grid: Grid, inputs: InputTables, topology: NetTopology) -> Grid:
    """The grid with the svc and ssc that are in service and supplied."""
    for table in inputs.filled(("svc", "ssc")):
        known = len(inputs.faults)
        if ((node := topology.node_of(table)) > OFF).any():
            with inputs.faults_to(inputs.ac_faults):
                grid = (_with_svc if table.name == "svc" else _with_ssc)(grid, table, node, topology)
            grid = replace(grid, ac_faults=tuple(dict.fromkeys((*grid.ac_faults, *inputs.ac_faults))))
        if table.name == "ssc":
            problem, remedy = "it cannot hold its bus's voltage after an outage", "Stand in for it with a gen or an svc"
            issues = issues_where((node > OFF) & _regulates(table), table.labels, problem, remedy)
            grid = replace(grid, study_faults=(*grid.study_faults, *(("contingencies", issue) for issue in issues)))
        if len(inputs.faults) > known:
            raise InputError(inputs.faults)
    return grid


def _regulates(table: ElementTable) -> BoolArray:
    return table.flags("controllable", True)


def _drawn_mvar(angle_degree: FloatArray, x_l_ohm: FloatArray, x_cvar_ohm: FloatArray, kv: FloatArray) -> FloatArray:
    """What a thyristor-controlled reactor and its capacitor draw at 1 pu. It falls as the angle rises."""
    angle = np.radians(angle_degree)
    drawn: FloatArray = kv**2 * ((2 * (np.pi - angle) + np.sin(2 * angle)) / (np.pi * x_l_ohm) + 1 / x_cvar_ohm)
    return drawn


def _with_svc(grid: Grid, table: ElementTable, node: IntArray, topology: NetTopology) -> Grid:
    live = node > OFF
    holds, fixed = live & _regulates(table), live & ~_regulates(table)
    x_cvar_ohm = table.required("x_cvar_ohm", live)
    table.refuse(live & (x_cvar_ohm == 0), "x_cvar_ohm is zero", "Give the capacitor's reactance, which is negative")
    circuit = (
        table.positive("x_l_ohm", live),
        np.where(x_cvar_ohm == 0, -1.0, x_cvar_ohm),
        topology.kv[topology.bus_of(table)],
    )
    least, most = _firing_range(table)
    table.refuse(holds & ~(least <= most), "min_angle_degree exceeds max_angle_degree", "Correct them")
    q_mvar = _drawn_mvar(table.required("thyristor_firing_angle_degree", fixed), *circuit)[None, fixed]
    shunts = Shunts(labels=table.labels[fixed], node=node[fixed], p_mw=0 * q_mvar, q_mvar=q_mvar)
    vm_pu = _set_points(grid, table, node, holds)
    lower, upper = (-(vm_pu**2 * _drawn_mvar(angle, *circuit))[holds] for angle in (least, np.maximum(least, most)))
    added = np.arange(holds.sum())
    compensators = Compensators(unit=len(grid.gens) + added, set_point=len(grid.voltage_limits) + added)
    grid = replace(grid, shunts=Shunts._concat([grid.shunts, shunts]), compensators=compensators)
    grid = _with_bands(grid, table.labels[holds], node[holds], vm_pu[holds], vm_pu[holds])
    return _with_sources(grid, table.labels[holds], node[holds], lower, upper)


def _firing_range(table: ElementTable) -> tuple[FloatArray, FloatArray]:
    least, most = _FIRING_RANGE_DEGREE
    return table.numbers("min_angle_degree", least), table.numbers("max_angle_degree", most)


def _set_points(grid: Grid, table: ElementTable, node: IntArray, holds: BoolArray) -> FloatArray:
    limits = grid.voltage_limits
    taken = limits.node[(limits.vm_min_pu == limits.vm_max_pu).all(axis=0)]
    shared = np.isin(node, taken) | (np.bincount(node + 1, holds)[node + 1] > 1)
    problem = "another element holds the voltage of the same bus"
    table.refuse(holds & shared, problem, "Set its controllable to False, or give it a bus of its own")
    return table.positive("set_vm_pu", holds)


def _with_ssc(grid: Grid, table: ElementTable, node: IntArray, topology: NetTopology) -> Grid:
    live = node > OFF
    holds, labels, count = live & _regulates(table), table.labels[live], int(live.sum())
    z_ohm = as_complex(table.required("r_ohm", live), table.required("x_ohm", live))
    table.refuse(live & (z_ohm == 0), "r_ohm and x_ohm are both zero", "Give its coupling impedance")
    z_pu = (np.where(z_ohm == 0, 1j, z_ohm) * grid.base_mva / topology.kv[topology.bus_of(table)] ** 2)[live]
    inner, unlimited, zero = len(grid.nodes) + np.arange(count), np.full(count, np.inf), np.zeros(count)
    coupling = Branches(
        labels=labels,
        from_node=node[live],
        to_node=inner,
        z_from_pu=z_pu,
        z_to_pu=z_pu,
        y_from_pu=0 * z_pu,
        y_to_pu=0 * z_pu,
        ratio=zero + 1,
        shift_rad=zero[None],
        dc_reactance_pu=np.abs(z_pu),  # It carries nothing in DC.
        rating_from_mva=unlimited,
        rating_to_mva=unlimited,
        rates_current=np.zeros(count, np.bool_),
        max_loading_percent=unlimited[None],
        angle_min_rad=-unlimited,
        angle_max_rad=unlimited,
    )
    vm_pu, inner_pu = _set_points(grid, table, node, holds), table.positive("vm_internal_pu", live & ~holds)
    nodes = Nodes._concat([grid.nodes, Nodes(labels=labels, va_fixed_rad=zero + np.nan)])
    grid = replace(grid, nodes=nodes, branches=Branches._concat([grid.branches, coupling]))
    grid = _with_bands(grid, table.labels[holds], node[holds], vm_pu[holds], vm_pu[holds])
    grid = _with_bands(grid, labels, inner, *(np.where(holds, end, inner_pu)[live] for end in _INNER_BAND_PU))
    return _with_sources(grid, labels, inner, -unlimited, unlimited)


def _with_bands(grid: Grid, labels: Labels, node: IntArray, lower: FloatArray, upper: FloatArray) -> Grid:
    bands = VoltageLimits(labels=labels, node=node, vm_min_pu=lower[None], vm_max_pu=upper[None])
    return replace(grid, voltage_limits=VoltageLimits._concat([grid.voltage_limits, bands]))


def _with_sources(grid: Grid, labels: Labels, node: IntArray, lower: FloatArray, upper: FloatArray) -> Grid:
    """The grid with more generators, which feed Q alone and hold their voltage."""
    count, zero, no = node.size, np.zeros((1, node.size)), np.zeros(node.size, np.bool_)
    sources = Units(
        labels=labels,
        node=node,
        sign=np.ones(count),
        p_min_mw=zero,
        p_max_mw=zero,
        q_min_mvar=lower[None],
        q_max_mvar=upper[None],
        p_cost=Costs.zero(count),
        q_cost=Costs.zero(count),
    )
    roles = Roles(
        is_slack=no,
        holds_voltage=~no,
        participation=zero[0],
        curtailable=no,
        curtailable_if_free=no,
        emission_t_per_mwh=zero,
    )
    unaffected = len(grid.gens) + np.arange(count if len(grid.zip_shares) else 0)
    return replace(
        grid,
        gens=Units._concat([grid.gens, sources]),
        roles=Roles._concat([grid.roles, roles]),
        constant_power_gens=np.append(grid.constant_power_gens, unaffected),
        places=replace(grid.places, gen_carrier=np.append(grid.places.gen_carrier, objects([""] * count))),
    )


def facts_results(grid: Grid, solution: Solution, table: ElementTable, topology: NetTopology) -> dict[str, FloatArray]:
    """The columns of `res_svc` or `res_ssc`, and the `p_mw` that pandapower gives them in `res_bus`."""

    def by_row(labels: Labels, values: FloatArray, elsewhere: float) -> FloatArray:
        own = labels.table == table.name
        return spread(values[:, own], table.rows_of(labels.id[own]), len(table), elsewhere)

    node, va_degree = topology.node_of(table), np.degrees(solution.va_rad)
    vm_pu = at(solution.vm_pu, node)
    columns = {"p_mw": np.zeros(vm_pu.shape), "vm_pu": vm_pu, "va_degree": at(va_degree, node)}
    if table.name == "ssc":
        return columns | {
            "q_mvar": by_row(grid.branches.labels, solution.branch_from.q_mvar, 0.0),
            "vm_internal_pu": by_row(grid.nodes.labels, solution.vm_pu, np.nan),
            "va_internal_degree": by_row(grid.nodes.labels, va_degree, np.nan),
        }
    drawn_mvar = by_row(grid.shunts.labels, grid.shunts.q_mvar, 0.0)
    drawn_mvar = drawn_mvar - by_row(grid.gens.labels, solution.gens.q_mvar, 0.0) / vm_pu**2
    kv, (low, high) = topology.kv[topology.bus_of(table)], _firing_range(table)
    circuit = table.numbers("x_l_ohm"), table.numbers("x_cvar_ohm"), kv
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_low = _drawn_mvar(middle, *circuit) > drawn_mvar
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    angle = np.where(_regulates(table), low, table.numbers("thyristor_firing_angle_degree"))
    return columns | {
        "q_mvar": np.where(node > OFF, drawn_mvar * vm_pu**2, 0.0),
        "x_ohm": kv**2 / drawn_mvar,
        "thyristor_firing_angle_degree": np.where(np.isnan(vm_pu), np.nan, angle),
    }
