"""Converts a MATPOWER case to a `Grid`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridopf._bridge.matpower import columns
from gridopf._bridge.matpower.capability import capability_limits
from gridopf._bridge.matpower.case import Case, CaseTable, to_case
from gridopf._bridge.matpower.checks import table_issues, table_warnings
from gridopf._bridge.matpower.controls import ControlReader
from gridopf._bridge.matpower.costs import dcline_costs, gen_costs
from gridopf._bridge.matpower.fields import unknown_fields, unsupported_fields
from gridopf._bridge.matpower.pandapower_extras import BranchExtras, branch_extras, voltage_dependent_loads
from gridopf._bridge.matpower.study_data import (
    UNLIMITED_RATING_MVA,
    read_baseline,
    read_emergency_ratings,
    read_places,
    read_roles,
)
from gridopf._bridge.matpower.switching import switching_faults, with_candidates, with_spare_branches
from gridopf._bridge.timing import with_profiles
from gridopf._model.arrays import OFF, FloatArray, IntArray, Labels, Series
from gridopf._model.costs import Costs
from gridopf._model.errors import InputIssue, warn
from gridopf._model.grid import Branches, Buses, Grid, Links, Nodes, Ports, Shunts, Units, VoltageLimits
from gridopf._model.operation import StudyFaults

_FULL_TURN_DEGREE = 360.0  # MATPOWER takes an angle limit of this size as none.


# Columns are converted whole, and the rows that are unused or already reported may hold anything.


@np.errstate(all="ignore")
def from_dict(
    case: Mapping[str, Any], name: str = "case", profiles: object = None, switching: str | None = None
) -> Grid:
    """The grid of a MATPOWER or PYPOWER case, whose tables are arrays or lists. It shares no memory with the case."""
    issues = unsupported_fields(case)
    given = to_case(case, issues)
    tables = with_spare_branches(case, given) if switching == "switches" else given
    issues += [*table_issues(tables), *voltage_dependent_loads(case, tables)]
    p_cost, q_cost = gen_costs(tables, issues)
    dcline_cost = dcline_costs(tables, issues)
    capability = capability_limits(tables, issues)
    extras = branch_extras(case, tables, issues)

    bus, live = tables.bus, tables.bus_node != OFF
    node_labels = bus.labels[live]
    va_fixed_rad = np.where(bus["BUS_TYPE"] == columns.REFERENCE, np.radians(bus["VA"]), np.nan)
    branches, gens = _branches(tables, extras), _gens(tables, p_cost, q_cost)
    study_faults: StudyFaults = switching_faults(case, switching)
    ranges = ControlReader(case, tables, study_faults)
    shunts = _shunts(tables, ranges.shunt_buses())
    controls, steps = ranges.controls(branches, shunts)
    grid = Grid(
        name=name,
        base_mva=tables.base_mva,
        buses=Buses(labels=bus.labels, node=tables.bus_node),
        nodes=Nodes(labels=node_labels, va_fixed_rad=va_fixed_rad[live]),
        voltage_limits=VoltageLimits(
            labels=node_labels,
            node=tables.bus_node[live],
            vm_min_pu=bus["VMIN"][None, live],
            vm_max_pu=np.where(bus["VMAX"] == 0, np.inf, bus["VMAX"])[None, live],
        ),
        branches=branches,
        shunts=shunts,
        gens=gens,
        capability=capability,
        loads=_loads(tables),
        links=_links(tables, dcline_cost),
        ports=_ports(tables),
        roles=read_roles(case, tables, gens, study_faults),
        emergency_ratings=read_emergency_ratings(tables, branches, study_faults),
        controls=controls,
        steps=steps,
        baseline=read_baseline(tables, study_faults),
        places=read_places(case, tables),
        cost_assumptions=_cost_assumptions(tables, name),
        # This comes last, because the readers above add to it.
        study_faults=tuple(study_faults),
    )
    grid = with_profiles(grid, profiles, issues)
    warn(*table_warnings(tables))
    if unknown := unknown_fields(case):
        warn(f"{name} has unknown fields, which play no part in the answer: {', '.join(unknown)}.")
    return grid if switching is None else with_candidates(grid, case, given, switching)


def _cost_assumptions(case: Case, name: str) -> tuple[InputIssue, ...]:
    if len(case.gencost) or not len(case.gen):
        return ()
    problem = "it has no gencost, so each MW generated costs 1 and the optimum has the least losses"
    return (InputIssue(name, (), problem, "Add gencost to minimise something else"),)


def _branches(case: Case, extras: BranchExtras) -> Branches:
    branch = case.branch
    z_pu = branch["BR_R"] + 1j * branch["BR_X"]
    y_pu = (extras.conductance_pu + 1j * branch["BR_B"]).astype(np.complex128)
    ratio, rating_mva, lowest, highest = (branch[column] for column in ("TAP", "RATE_A", "ANGMIN", "ANGMAX"))
    rating_mva[(rating_mva == 0) | (rating_mva >= UNLIMITED_RATING_MVA)] = np.inf
    # A lone 0 is a real limit; only two of them mean that there is none.
    unlimited = (lowest == 0) & (highest == 0)
    ratio = np.where(ratio == 0, 1.0, ratio)
    return Branches(
        labels=branch.labels,
        from_node=case.branch_nodes[0],
        to_node=case.branch_nodes[1],
        z_from_pu=z_pu,
        z_to_pu=z_pu + extras.z_asymmetry_pu,
        y_from_pu=y_pu / 2,
        y_to_pu=(y_pu + extras.y_asymmetry_pu) / 2,
        ratio=ratio,
        shift_rad=np.radians(branch["SHIFT"])[None],
        dc_reactance_pu=z_pu.imag * ratio,
        rating_from_mva=rating_mva,
        rating_to_mva=rating_mva.copy(),
        rates_current=np.zeros(len(branch), dtype=bool),
        max_loading_percent=np.full((1, len(branch)), 100.0),
        angle_min_rad=np.where(unlimited | (lowest <= -_FULL_TURN_DEGREE), -np.inf, np.radians(lowest)),
        angle_max_rad=np.where(unlimited | (highest >= _FULL_TURN_DEGREE), np.inf, np.radians(highest)),
    )


def _gens(case: Case, p_cost: Costs, q_cost: Costs) -> Units:
    gen = case.gen
    return Units(
        labels=gen.labels,
        node=case.gen_node,
        sign=np.ones(len(gen)),
        p_min_mw=gen["PMIN"][None],
        p_max_mw=gen["PMAX"][None],
        q_min_mvar=gen["QMIN"][None],
        q_max_mvar=gen["QMAX"][None],
        p_cost=p_cost,
        q_cost=q_cost,
    )


def _loads(case: Case) -> Units:
    p_mw, q_mvar = case.bus["PD"], case.bus["QD"]
    rows = np.flatnonzero((p_mw != 0) | (q_mvar != 0))
    p_mw, q_mvar = _finite(p_mw), _finite(q_mvar)
    return Units(
        labels=_labels_by_bus("load", case, rows),
        node=case.bus_node[rows],
        sign=np.full(rows.size, -1.0),
        p_min_mw=p_mw[None, rows],
        p_max_mw=p_mw[None, rows],
        q_min_mvar=q_mvar[None, rows],
        q_max_mvar=q_mvar[None, rows],
        p_cost=Costs.zero(rows.size),
        q_cost=Costs.zero(rows.size),
    )


def _shunts(case: Case, rows: IntArray) -> Shunts:
    consumed_mw, injected_mvar = case.bus["GS"], case.bus["BS"]
    return Shunts(
        labels=_labels_by_bus("shunt", case, rows),
        node=case.bus_node[rows],
        p_mw=_finite(consumed_mw)[None, rows],
        q_mvar=-_finite(injected_mvar)[None, rows],
    )


def _finite(column: FloatArray) -> FloatArray:
    """Zero for a non-finite value, which is already a fault of the bus and is not to be reported twice."""
    return np.where(np.isfinite(column), column, 0.0)


def _labels_by_bus(table: str, case: Case, rows: IntArray) -> Labels:
    return Labels.of(table, case.bus.labels.id[rows], case.bus.labels.name[rows])


def _links(case: Case, p_cost: Costs) -> Links:
    """One link for each row of dcline. Its power is the flow into the line at its from end."""
    return Links(
        labels=case.dcline.labels,
        in_service=case.dcline_nodes[0] != OFF,
        p_min_mw=_limit_at_from_end(case.dcline, "PMIN"),
        p_max_mw=_limit_at_from_end(case.dcline, "PMAX"),
        p_cost=p_cost,
    )


def _ports(case: Case) -> Ports:
    """The from end draws p, and the to end feeds p − (LOSS0 + LOSS1 · p)."""
    dcline, count = case.dcline, len(case.dcline)
    return Ports(
        link=np.repeat(np.arange(count), 2),
        number=np.tile(np.arange(2), count),
        node=case.dcline_nodes.T.ravel(),
        gain=_by_port(np.full(count, -1.0), 1 - dcline["LOSS1"]),
        offset_mw=_by_port(np.zeros(count), -dcline["LOSS0"]),
        q_min_mvar=_by_port(dcline["QMINF"], dcline["QMINT"]),
        q_max_mvar=_by_port(dcline["QMAXF"], dcline["QMAXT"]),
    )


def _limit_at_from_end(dcline: CaseTable, column: str) -> Series:
    """MATPOWER applies a negative limit to the flow at the to end, where the power then enters."""
    limit_mw = dcline[column]
    return np.where(limit_mw < 0, (limit_mw + dcline["LOSS0"]) / (1 - dcline["LOSS1"]), limit_mw)[None]


def _by_port(at_from: FloatArray, at_to: FloatArray) -> Series:
    return np.column_stack([at_from, at_to]).reshape(1, -1)
