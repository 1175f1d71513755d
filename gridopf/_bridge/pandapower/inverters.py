"""Limits on apparent power and power factor, and the set points and prices of some objectives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gridopf._bridge.input_tables import NOWHERE
from gridopf._bridge.inverters import (
    INVERTER_COLUMNS,
    checked_power_factor,
    checked_rating,
    fixed_ratio,
    redispatch_prices,
)
from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables
from gridopf._bridge.pandapower.units import is_controllable
from gridopf._model.arrays import BoolArray, Series
from gridopf._model.grid import Grid
from gridopf._model.inverters import Inverters
from gridopf._model.linear_terms import REDISPATCH_COLUMNS, Targets

_OTHER_TABLES = ("motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen", "dcline")
# The names that pandapower's runpm_vstab and runpm_qflex read.
_PM_VOLTAGE, _PM_REACTIVE, _PM_SIDE = "pm_param/setpoint_v", "pm_param/setpoint_q", "pm_param/side"
_ENDS = {"from": "q_from", "hv": "q_from", "to": "q_to", "lv": "q_to"}


def _unit_tables(inputs: InputTables, gen_rows: dict[str, slice]) -> Iterator[tuple[ElementTable, str, int]]:
    """Each table of units that may be controllable, with its table in the grid and its first row there."""
    yield from (
        (inputs[name], "gens", gen_rows[name].start) for name in ("ext_grid", "gen", "sgen") if name in gen_rows
    )
    yield from ((inputs["load"], "loads", 0), (inputs["storage"], "storage", 0))


def with_inverters(grid: Grid, inputs: InputTables, gen_rows: dict[str, slice]) -> Grid:
    """The grid with the limits of the columns `INVERTER_COLUMNS`."""
    parts = []
    for table, name, first in _unit_tables(inputs, gen_rows):
        if any(column in table for column in INVERTER_COLUMNS):
            live = getattr(grid, name).in_service[first : first + len(table)]
            rating = checked_rating(table.numbers("max_s_mva"), live, table.refuse)
            with inputs.faults_to(inputs.ac_faults):
                least = checked_power_factor(table.numbers("min_power_factor"), live, table.refuse)
                parts.append(Inverters.of(name, first, rating, least, _ratio(table, live)))
    for table in inputs.filled(_OTHER_TABLES):
        for column in (column for column in INVERTER_COLUMNS if column in table):
            remedy = "Only ext_grid, gen, sgen, load and storage take it"
            table.refuse(table.in_service & (table.numbers(column) > 0), f"{column} is not supported here", remedy)
    return replace(grid, inverters=Inverters._concat(parts)) if parts else grid


def _ratio(table: ElementTable, live: BoolArray) -> Series:
    fixed = live & table.flags("fixed_power_factor", False)
    if not fixed.any():
        return np.full((1, len(table)), np.nan)
    p_mw, q_mvar = (table.series(column, np.nan, fixed) for column in ("p_mw", "q_mvar"))
    is_set = ~is_controllable(table) & (table.name not in ("gen", "ext_grid"))
    return fixed_ratio(p_mw, q_mvar, fixed, is_set, table.refuse)


def read_targets(inputs: InputTables, grid: Grid, gen_rows: dict[str, slice], branch_rows: dict[str, slice]) -> Targets:
    """What the objectives "voltage", "reactive_exchange" and "redispatch_cost" read."""
    parts, bus, ext_grid = [], inputs["bus"], inputs["ext_grid"]
    if "vm_set_pu" in bus or _PM_VOLTAGE in bus:
        with inputs.study("voltage"):
            vm_pu = bus.numbers("vm_set_pu", bus.numbers(_PM_VOLTAGE))
            bus.refuse((vm_pu <= 0) | np.isinf(vm_pu), "its voltage set point is not a number above zero", "Correct it")
        parts.append(Targets.of("voltage", "vm", vm_pu[None]))
    if "q_set_mvar" in ext_grid:
        with inputs.study("reactive_exchange"):
            q_mvar = ext_grid.optional("q_set_mvar", ext_grid.in_service)
        parts.append(Targets.of("reactive_exchange", "gens_q", q_mvar[None], gen_rows["ext_grid"].start))
    for name in ("line", "trafo"):
        if _PM_REACTIVE in inputs[name]:
            with inputs.study("reactive_exchange"):
                parts += _at_branch_ends(inputs[name], branch_rows[name].start)
    if any(column in inputs["poly_cost"] for column in REDISPATCH_COLUMNS):
        with inputs.study("redispatch_cost"):
            parts += _prices(inputs, grid, gen_rows)
    return Targets._concat(parts) if parts else grid.targets


def _at_branch_ends(table: ElementTable, first: int) -> list[Targets]:
    q_mvar, side = table.numbers(_PM_REACTIVE), table.words(_PM_SIDE)
    table.refuse(np.isinf(q_mvar), f"{_PM_REACTIVE} is not finite", "Correct it")
    unknown = ~np.isnan(q_mvar) & ~np.isin(side, list(_ENDS))
    table.refuse(unknown, f"{_PM_SIDE} is missing or unknown", f"Use one of {', '.join(_ENDS)}")
    at_end = partial(Targets.of, "reactive_exchange", first=first)
    return [at_end(quantity, np.where(side == word, q_mvar, np.nan)[None]) for word, quantity in _ENDS.items()]


def _prices(inputs: InputTables, grid: Grid, gen_rows: dict[str, slice]) -> list[Targets]:
    poly, parts = inputs["poly_cost"], list[Targets]()
    given = np.array([poly.numbers(column) for column in REDISPATCH_COLUMNS])
    if np.isnan(given).all():  # pandapower makes the columns for every net.
        return parts
    for table, name, first in (*_unit_tables(inputs, gen_rows), (inputs["dcline"], "links", 0)):
        rows = np.flatnonzero(poly.words("et") == table.name)
        element, prices = table.rows_of(poly.cells("element")[rows]), np.full((2, len(table)), np.nan)
        prices[:, element[element != NOWHERE]] = given[:, rows[element != NOWHERE]]
        live = getattr(grid, name).in_service[first : first + len(table)]
        parts += redispatch_prices(name, first, list(prices), live, table.refuse)
    return parts
