"""From a pandapower net to a `Grid`."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

from gridopf._bridge.input_tables import stacked_rows, with_grid_faults
from gridopf._bridge.pandapower.branches import read_branches
from gridopf._bridge.pandapower.controllers import Controllers
from gridopf._bridge.pandapower.controls import read_controls
from gridopf._bridge.pandapower.costs import CostTables
from gridopf._bridge.pandapower.cut_off import warn_of_cut_off_power
from gridopf._bridge.pandapower.dclines import read_dclines
from gridopf._bridge.pandapower.expansion import has_candidates, read_candidates, with_assets
from gridopf._bridge.pandapower.facts import with_facts
from gridopf._bridge.pandapower.input_tables import InputTables, ReadingOptions
from gridopf._bridge.pandapower.intertemporal import IntertemporalReader, read_reservoirs
from gridopf._bridge.pandapower.inverters import read_targets, with_inverters
from gridopf._bridge.pandapower.plans import PLAN, holds_plan, stored_plan
from gridopf._bridge.pandapower.profiles import attach_profiles, warn_of_idle_profiles
from gridopf._bridge.pandapower.shunts import read_shunts
from gridopf._bridge.pandapower.study_data import read_baseline, read_emergency_ratings, read_places, read_roles
from gridopf._bridge.pandapower.topology import NetTopology
from gridopf._bridge.pandapower.units import GEN_TABLES, LOAD_TABLES, UnitReader
from gridopf._bridge.pandapower.voltages import read_voltage_limits
from gridopf._bridge.pandapower.zip_loads import with_zip_shares
from gridopf._bridge.plans import as_operated
from gridopf._bridge.timing import check_size, read_profiles, with_periods
from gridopf._model.arrays import FloatArray
from gridopf._model.capacities import with_capacities
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.expansion import Assets
from gridopf._model.grid import Grid, Shunts

UNSUPPORTED_DEVICES = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
DC_GRID_TABLES = ("bus_dc", "line_dc", "load_dc", "source_dc")


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvertedNet:
    """A grid, and where each table of the net went in it."""

    grid: Grid
    inputs: InputTables
    topology: NetTopology
    options: ReadingOptions
    branch_rows: dict[str, slice]
    gen_rows: dict[str, slice]
    load_rows: dict[str, slice]
    shunt_rows: dict[str, slice]
    assets: Assets = field(default_factory=Assets)
    operated_plan: FloatArray | None = None
    """The capacities of the `assets`, if the grid has them fixed at those of an earlier plan."""


def read_net(
    net: Mapping[str, Any], options: ReadingOptions, profiles: object = None, expand: bool | None = False
) -> ConvertedNet:
    """Read a net without changing it. Raises one `InputError` for all of its faults."""
    inputs = InputTables(net)
    controllers = Controllers(inputs, options, profiles)
    labels, given = read_profiles(controllers.profiles, inputs.faults)
    check_size(len(inputs["bus"]), 1 if labels is None else len(labels))
    attached = attach_profiles(inputs, given)
    _refuse_unsupported(inputs)
    if options.tdpf:
        problem = "tdpf is on, and line temperatures that follow the current are not supported"
        inputs.ac_faults.append(InputIssue("net", (), problem, "Turn it off, or pass tdpf=False to runopp"))
    base_mva = inputs.positive("sn_mva")
    is_extendable = has_candidates(inputs)
    is_planning = is_extendable and (not holds_plan(net) if expand is None else bool(expand))
    candidates = read_candidates(inputs) if is_planning or (is_extendable and PLAN in net and len(net[PLAN])) else []
    topology = NetTopology(inputs, options, has_candidates=bool(candidates))
    branches, transformers = read_branches(inputs, topology, base_mva, options)
    controllers.prepare_units()
    gen_rows = _rows_by_name({table.name: table for table in inputs.filled(GEN_TABLES)})
    with inputs.operation():
        operation = _read_operation(inputs, topology, gen_rows, over_time=labels is not None)
    shunts = read_shunts(inputs, topology, options)
    voltage_limits = read_voltage_limits(inputs, topology, 1 if labels is None else len(labels))
    if not inputs.faults:
        warn_of_idle_profiles(inputs, attached)
    grid = Grid(
        name=str(net.get("name") or "pandapower net"),
        base_mva=base_mva,
        buses=topology.buses,
        nodes=topology.nodes,
        branches=branches,
        voltage_limits=voltage_limits,
        shunts=Shunts._concat(list(shunts.values())) if shunts else Shunts(),
        **operation,
        time_faults=tuple(dict.fromkeys(inputs.time_faults)),
    )
    grid = with_inverters(grid, inputs, gen_rows)
    grid = with_zip_shares(grid, inputs, topology, gen_rows, options)
    ac_faults, ac_assumptions = tuple(dict.fromkeys(inputs.ac_faults)), tuple(dict.fromkeys(inputs.ac_assumptions))
    if inputs.faults:
        raise InputError(with_grid_faults(inputs.faults + inputs.ac_faults, replace(grid, ac_faults=ac_faults)))
    warn_of_cut_off_power(inputs, topology)
    branch_rows = _rows_by_name({name: span.labels for name, span in topology.spans.items()})
    controls, steps = read_controls(inputs, topology, grid, transformers, branch_rows, controllers)
    with inputs.operation():
        baseline = read_baseline(inputs, grid, gen_rows)
    grid = replace(
        grid,
        ac_faults=ac_faults,
        ac_assumptions=ac_assumptions,
        controls=controls,
        steps=steps,
        roles=read_roles(inputs, grid.gens, gen_rows),
        emergency_ratings=read_emergency_ratings(inputs, branches, branch_rows),
        baseline=baseline,
        targets=read_targets(inputs, grid, gen_rows, branch_rows),
        places=read_places(inputs, gen_rows),
        # This comes last, because the readers above add to it.
        study_faults=tuple(dict.fromkeys(inputs.study_faults)),
    )
    grid = with_facts(controllers.applied(grid, topology, gen_rows), inputs, topology)
    plan = None
    if candidates:
        first_row = {name: rows.start for name, rows in (gen_rows | branch_rows).items()} | {"storage": 0}
        grid = with_assets(grid, candidates, first_row)
    assets = grid.assets
    if candidates and not is_planning and (plan := stored_plan(net, assets)) is not None:
        grid = replace(with_capacities(grid, plan, reactive=True), assets=Assets())
    if is_extendable and not is_planning:
        grid = as_operated(grid, expand)
    return ConvertedNet(
        assets=assets,
        operated_plan=plan,
        grid=grid if labels is None else with_periods(grid, labels),
        inputs=inputs,
        topology=topology,
        options=options,
        branch_rows=branch_rows,
        gen_rows=gen_rows,
        load_rows=_rows_by_name({table.name: table for table in inputs.filled(LOAD_TABLES)}),
        shunt_rows=_rows_by_name(shunts),
    )


def with_operation_reread(reading: ConvertedNet) -> ConvertedNet:
    """A plain reading of one instant, with its powers, limits and costs as its `inputs` have them now."""
    inputs = reading.inputs
    with inputs.operation():
        grid = replace(reading.grid, **_read_operation(inputs, reading.topology, reading.gen_rows, over_time=False))
    with inputs.operation():
        baseline = read_baseline(inputs, grid, reading.gen_rows)
    return replace(reading, grid=replace(grid, baseline=baseline))


def _read_operation(
    inputs: InputTables, topology: NetTopology, gen_rows: dict[str, slice], *, over_time: bool
) -> dict[str, Any]:
    """The fields of the grid that follow from the units' powers, limits and costs."""
    costs = CostTables(inputs)
    units = UnitReader(inputs, topology, costs)
    gens, loads = units.gens(), units.loads()
    links, ports = read_dclines(inputs, topology, costs)
    storage = units.storage()
    # Periods may yet come from `load_scale` or `durations`, so the intertemporal data are always read.
    with inputs.faults_to(inputs.faults if over_time else inputs.time_faults):
        reader = IntertemporalReader(inputs, gens, gen_rows)
        reader.refuse_unsupported()
        return {
            "gens": gens,
            "capability": units.capability.limits(),
            "dented_curves": units.capability.dented_curves(),
            "loads": loads,
            "storage": storage,
            "links": links,
            "ports": ports,
            "gen_ramps": reader.gen_ramps(),
            "link_ramps": reader.link_ramps(links),
            "gen_commitment": reader.commitment(),
            "budgets": reader.budgets(),
            "reservoirs": read_reservoirs(inputs, storage),
            "cost_assumptions": costs.assumptions,
        }


def _refuse_unsupported(inputs: InputTables) -> None:
    for table in inputs.filled(UNSUPPORTED_DEVICES):
        remedy = "Take it out of service, or stand in for it with a controllable sgen, an impedance or a dcline"
        table.refuse(table.in_service, "series compensators and VSC devices are not supported", remedy)
    for table in inputs.filled(("load_dc", "source_dc")):
        table.refuse(table.in_service, "DC grids are not supported", "Take it out of service")


def _rows_by_name(parts: Mapping[str, Sized]) -> dict[str, slice]:
    return dict(zip(parts, stacked_rows(parts.values()), strict=True))
