"""From a PyPSA network to a `Grid`."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gridopf._bridge.plans import as_operated
from gridopf._bridge.pypsa.branches import BASE_MVA, read_branches, read_phase_shifters, read_shunts
from gridopf._bridge.pypsa.budgets import read_budgets
from gridopf._bridge.pypsa.capacities import has_extendable, leave_out_unbuilt, was_solved
from gridopf._bridge.pypsa.controls import read_controls
from gridopf._bridge.pypsa.dispatch import Dispatch, join_intertemporal, read_dispatch
from gridopf._bridge.pypsa.expansion import ExpansionReader
from gridopf._bridge.pypsa.input_tables import ComponentTable, InputTables
from gridopf._bridge.pypsa.inverters import read_targets, with_inverters
from gridopf._bridge.pypsa.limits import fixed_reactive_mvar, reactive_limits_mvar, read_voltage_limits
from gridopf._bridge.pypsa.links import read_links
from gridopf._bridge.pypsa.storage import Storage, read_storage_units, read_stores
from gridopf._bridge.pypsa.study_data import (
    assumed_voltage_rows,
    read_baseline,
    read_emergency_ratings,
    read_places,
    read_roles,
)
from gridopf._bridge.pypsa.topology import LINKS, BusTopology
from gridopf._model.arrays import IntArray
from gridopf._model.costs import Costs
from gridopf._model.grid import Grid, Units
from gridopf._model.timing import Reservoirs


@dataclass(frozen=True, kw_only=True, eq=False)
class ConvertedNetwork:
    """A grid, and the components that its tables were joined from, in order."""

    grid: Grid
    inputs: InputTables
    generators: Dispatch
    links: tuple[Dispatch, ...]
    storage: tuple[Storage, ...]
    global_constraints: IntArray
    """The row of the global constraint behind each of the first budgets."""
    expansion: ExpansionReader | None = None


def read_network(inputs: InputTables, expand: bool | None = False) -> ConvertedNetwork:
    """Read a network without changing it. Raises one `InputError` for all of its faults."""
    is_extendable = has_extendable(inputs)
    inputs.planning = is_extendable and (not was_solved(inputs) if expand is None else bool(expand))
    leave_out_unbuilt(inputs)
    periods = inputs.snapshots.periods(inputs.faults)
    topology = BusTopology(inputs)
    branches = read_branches(inputs, topology)
    generators = read_dispatch(inputs["Generator"])
    transfers = tuple(read_dispatch(inputs[name]) for name in LINKS)
    sizes = [len(part.table) for part in transfers]
    links, ports, delays = read_links(transfers, topology, periods)
    storage_units = inputs["StorageUnit"]
    storage = read_storage_units(storage_units, topology), read_stores(inputs["Store"], topology, len(storage_units))
    reservoirs = Reservoirs._concat([part.reservoirs for part in storage])
    budgets, global_constraints = read_budgets(inputs, topology, reservoirs)
    grid = Grid(
        name=str(inputs.network.name or "PyPSA network"),
        base_mva=BASE_MVA,
        buses=topology.buses,
        nodes=topology.nodes,
        branches=branches,
        voltage_limits=read_voltage_limits(inputs, topology),
        shunts=read_shunts(inputs, topology),
        gens=read_generators(generators, topology),
        loads=read_loads(inputs["Load"], topology),
        storage=Units._concat([part.units for part in storage]),
        links=links,
        ports=ports,
        phase_shifters=read_phase_shifters(inputs, branches),
        periods=periods,
        gen_ramps=generators.ramps,
        link_ramps=join_intertemporal([part.ramps for part in transfers], sizes),
        gen_commitment=generators.commitment,
        link_commitment=join_intertemporal([part.commitment for part in transfers], sizes),
        reservoirs=reservoirs,
        budgets=budgets,
        delays=delays,
        direct_nodes=topology.direct_nodes,
        shunts_count_in_dc=False,
        # These come last, because the readers above add to them.
        ac_faults=tuple(inputs.ac_faults),
        ac_assumptions=tuple(inputs.ac_assumptions),
    )
    grid = with_inverters(grid, inputs)
    expansion = ExpansionReader(inputs, topology, grid) if inputs.planning else None
    grid = expansion.grid if expansion else grid
    inputs.raise_faults(grid)
    controls, steps = read_controls(inputs, topology, grid)
    grid = replace(
        grid,
        controls=controls,
        steps=steps,
        roles=read_roles(inputs, topology, grid.gens, reservoirs),
        emergency_ratings=read_emergency_ratings(inputs, branches),
        baseline=read_baseline(inputs, topology, generators, transfers, storage),
        targets=read_targets(inputs, topology),
        places=read_places(inputs),
        assumed_vm_min=assumed_voltage_rows(inputs, topology, "v_mag_pu_min"),
        assumed_vm_max=assumed_voltage_rows(inputs, topology, "v_mag_pu_max"),
        study_faults=tuple(dict.fromkeys(inputs.study_faults)),
    )
    return ConvertedNetwork(
        grid=as_operated(grid, expand) if is_extendable and not expansion else grid,
        expansion=expansion,
        inputs=inputs,
        generators=generators,
        links=transfers,
        storage=storage,
        global_constraints=global_constraints,
    )


def read_generators(dispatch: Dispatch, topology: BusTopology) -> Units:
    """The generators. Whatever their `control`, reactive power is free within its limits."""
    table = dispatch.table
    q_min_mvar, q_max_mvar = reactive_limits_mvar(table, dispatch.capacity_mw, topology)
    return Units(
        labels=table.labels,
        node=topology.node(table),
        sign=table.finite("sign"),
        p_min_mw=dispatch.p_min_mw,
        p_max_mw=dispatch.p_max_mw,
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        p_cost=dispatch.costs,
        q_cost=Costs.zero(len(table)),
    )


def read_loads(table: ComponentTable, topology: BusTopology) -> Units:
    """The loads, fixed at their set points."""
    p_mw, q_mvar = table.series("p_set"), fixed_reactive_mvar(table, topology)
    return Units(
        labels=table.labels,
        node=topology.node(table),
        sign=table.finite("sign"),
        p_min_mw=p_mw,
        p_max_mw=p_mw,
        q_min_mvar=q_mvar,
        q_max_mvar=q_mvar,
        p_cost=Costs.zero(len(table)),
        q_cost=Costs.zero(len(table)),
    )
