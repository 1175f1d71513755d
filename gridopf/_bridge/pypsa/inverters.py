"""Limits on apparent power and power factor, and the set points and prices of some objectives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridopf._bridge.inverters import (
    INVERTER_COLUMNS,
    checked_power_factor,
    checked_rating,
    fixed_ratio,
    redispatch_prices,
)
from gridopf._bridge.pypsa.input_tables import ComponentTable, InputTables
from gridopf._bridge.pypsa.topology import LINKS, STORAGE, BusTopology
from gridopf._model.grid import Grid
from gridopf._model.inverters import Inverters
from gridopf._model.linear_terms import REDISPATCH_COLUMNS, Targets

_COMPONENTS = {"gens": ("Generator",), "loads": ("Load",), "storage": STORAGE, "links": LINKS}


def _with_any(inputs: InputTables, columns: tuple[str, ...]) -> Iterator[tuple[ComponentTable, str, int]]:
    """The components that have one of these columns, each with its table in the grid and its first row there."""
    for name, components in _COMPONENTS.items():
        first = 0
        for table in (inputs[component] for component in components):
            if len(table) and any(column in table or column in table.dynamic for column in columns):
                yield table, name, first
            first += len(table)


def with_inverters(grid: Grid, inputs: InputTables) -> Grid:
    """The grid with the limits of the columns `INVERTER_COLUMNS`."""
    parts, known = [], len(inputs.ac_faults)
    for table, name, first in _with_any(inputs, INVERTER_COLUMNS):
        if name == "links":
            for column in INVERTER_COLUMNS:
                table.refuse(
                    table.numbers(column) > 0, f"{column} is not supported here", "Only units and storage take it"
                )
            continue
        rating = checked_rating(table.numbers("max_s_mva"), table.active, table.refuse)
        with inputs.faults_to(inputs.ac_faults):
            least = checked_power_factor(table.numbers("min_power_factor"), table.active, table.refuse)
            ratio = np.full((1, len(table)), np.nan)
            if (fixed := table.flags("fixed_power_factor")).any():
                p_mw, q_mvar = table.optional_series("p_set"), table.optional_series("q_set")
                ratio = fixed_ratio(p_mw, q_mvar, fixed, np.full(len(table), name == "loads"), table.refuse)
        parts.append(Inverters.of(name, first, rating, least, ratio))
    if not parts:
        return grid
    return replace(grid, inverters=Inverters._concat(parts), ac_faults=(*grid.ac_faults, *inputs.ac_faults[known:]))


def read_targets(inputs: InputTables, topology: BusTopology) -> Targets:
    """What the objectives "voltage", "reactive_exchange" and "redispatch_cost" read. Defaults are left out."""
    parts, buses, gens = [], inputs["Bus"], inputs["Generator"]
    with inputs.study("voltage"):
        vm_pu = buses.optional_series("v_mag_pu_set")
        if (vm_pu != 1).any():
            faulty = topology.has_voltage & ((vm_pu <= 0) | np.isinf(vm_pu))
            buses.refuse(faulty, "v_mag_pu_set is not a number above zero", "Correct it, or use NaN for none")
            parts.append(Targets.of("voltage", "vm", np.where(topology.has_voltage, vm_pu, np.nan)))
    with inputs.study("reactive_exchange"):
        q_mvar = np.where(gens.mark(topology.slack_generators), gens.optional_series("q_set"), 0.0)
        if q_mvar.any():
            gens.refuse(np.isinf(q_mvar), "q_set is not finite", "Fill in a number")
            parts.append(Targets.of("reactive_exchange", "gens_q", np.where(q_mvar == 0, np.nan, q_mvar)))
    for table, name, first in _with_any(inputs, REDISPATCH_COLUMNS):
        with inputs.study("redispatch_cost"):
            prices = [table.numbers(column) for column in REDISPATCH_COLUMNS]
            parts += redispatch_prices(name, first, prices, table.active, table.refuse)
    return Targets._concat(parts) if parts else Targets()
