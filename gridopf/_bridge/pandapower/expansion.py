"""What a net may build: larger units and storage, more circuits, and the candidate lines of `ne_line`.

A unit's columns describe it at its present size, and its limits grow in proportion. One of size zero is described for
each MW and MWh.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables
from gridopf._bridge.pandapower.units import is_controllable
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray
from gridopf._model.capacities import with_proportions
from gridopf._model.expansion import CIRCUITS, Assets
from gridopf._model.grid import Grid

_ASSUMED_Q_PER_MW = 0.48  # A power factor of 0.9 at full output, as for PyPSA.
COLUMNS = {
    "MW": ("capital_cost_eur_per_mw", "max_capacity_mw", "existing_capacity_mw"),
    "MWh": ("capital_cost_eur_per_mwh", "max_capacity_mwh", "existing_capacity_mwh"),
    CIRCUITS: ("capital_cost_eur_per_circuit", "max_parallel", "parallel"),
}
"""For each unit of capacity, the columns of its cost, of its upper limit and of what exists."""
_EXTENDABLE = {"gen": ["MW"], "sgen": ["MW"], "storage": ["MW", "MWh"], "line": [CIRCUITS], "trafo": [CIRCUITS]}
_FIXED = {"ext_grid": "MW", "load": "MW", "dcline": "MW", "trafo3w": CIRCUITS, "impedance": CIRCUITS}


@dataclass(frozen=True, eq=False)
class Candidates:
    """The rows of one table that may grow, with the capacity that their columns describe."""

    table: ElementTable
    rows: IntArray
    size: FloatArray
    assets: Assets


def has_candidates(inputs: InputTables) -> bool:
    """Whether the net has any of the columns or tables for planning."""
    tables = inputs.filled([*_EXTENDABLE, *_FIXED])
    return len(inputs["ne_line"]) > 0 or any(
        name in table for table in tables for names in COLUMNS.values() for name in names[:2]
    )


def read_candidates(inputs: InputTables) -> list[Candidates]:
    """All that may grow. From here on, `inputs` reads an element of size zero as one of size 1."""
    for table in inputs.filled(_FIXED):
        column = COLUMNS[_FIXED[table.name]][0]
        table.refuse(table.in_service & ~np.isnan(table.numbers(column)), f"{column} is not supported here", "Empty it")
    found = [_candidates(table, unit) for table in inputs.filled(_EXTENDABLE) for unit in _EXTENDABLE[table.name]]
    for table in inputs.filled(["ne_line"]):
        price, one = table.required("construction_cost", table.in_service), np.ones(len(table))
        found.append(_of(table, table.in_service, CIRCUITS, one, 0 * one, one, price))
    return [part for part in found if part.rows.size]


def _candidates(table: ElementTable, unit: str) -> Candidates:
    cost_column, most_column, existing_column = COLUMNS[unit]
    chosen = table.in_service & ~np.isnan(table.numbers(cost_column))
    most = table.numbers(most_column, np.inf)
    if cost_column not in table:
        table.refuse(table.in_service & (most < np.inf), f"it has a {most_column}, but no {cost_column}", "Give it one")
    if unit == CIRCUITS:
        most = table.required(most_column, chosen)
        size = table.required("parallel", chosen)
        table.refuse(
            chosen & ((most % 1 != 0) | (size % 1 != 0)), f"parallel or {most_column} is not whole", "Correct it"
        )
        table.overwrite("parallel", chosen & (size == 0), 1.0)
    else:
        size = _energy_mwh(table, chosen) if unit == "MWh" else _power_mw(table, chosen)
    existing = size if unit == CIRCUITS else table.numbers(existing_column, size)
    table.refuse(
        chosen & ~((existing >= 0) & (existing < np.inf)), f"{existing_column} is not from zero up", "Correct it"
    )
    table.refuse(chosen & (most < existing), f"{most_column} is below its present capacity", "Raise it")
    return _of(table, chosen, unit, np.where(size > 0, size, 1.0), existing, most, table.required(cost_column, chosen))


def _power_mw(table: ElementTable, chosen: BoolArray) -> FloatArray:
    if not chosen.any():
        return np.zeros(len(table))
    free, is_storage = is_controllable(table), table.name == "storage"
    least_mw, most_mw = (np.where(np.abs(mw) < 1e9, mw, np.nan) for mw in map(table.numbers, ("min_p_mw", "max_p_mw")))
    size_mw = np.fmax(most_mw, -least_mw) if is_storage else np.where(free, most_mw, np.nan)
    size_mw = np.nan_to_num(np.where(np.isnan(size_mw) & (not is_storage), table.numbers("p_mw"), size_mw))
    table.refuse(chosen & (size_mw < 0), "it is extendable, but its power is negative", "Use a load or a storage")
    table.refuse(chosen & ~free & is_storage, "it is extendable, but not controllable", "Set controllable to True")
    for column, problem in (("committable", "committable"), ("reactive_capability_curve", "on a capability curve")):
        table.refuse(
            chosen & table.flags(column, False), f"it is both extendable and {problem}", "Make it one or the other"
        )
    is_new, rated_mw = chosen & (size_mw == 0), np.where(size_mw > 0, size_mw, 1.0)
    table.overwrite("max_p_mw", is_new | (chosen & free & np.isnan(most_mw)), rated_mw)
    table.overwrite("min_p_mw", is_new | (chosen & free & np.isnan(least_mw)), -rated_mw * is_storage)
    table.overwrite("p_mw", is_new & ~free & (table.numbers("p_mw") == 0), 1.0)
    for column, side in (("min_q_mvar", -1), ("max_q_mvar", 1)):
        missing = (
            chosen & (free | (table.name == "gen")) & ~(np.abs(table.numbers(column)) < 1e9) & ~table.profiled(column)
        )
        problem = f"it is extendable and lacks a reactive limit, so ±{_ASSUMED_Q_PER_MW} Mvar for each MW is assumed"
        table.warn(missing, problem, "Give it min_q_mvar and max_q_mvar", ac_only=True)
        table.overwrite(column, missing, side * _ASSUMED_Q_PER_MW * rated_mw)
    return size_mw


def _energy_mwh(table: ElementTable, chosen: BoolArray) -> FloatArray:
    if not chosen.any():
        return np.zeros(len(table))
    table.refuse(chosen & ~is_controllable(table), "it is extendable, but not controllable", "Set controllable to True")
    size_mwh = table.numbers("max_e_mwh", 0.0)
    table.overwrite("max_e_mwh", chosen & (size_mwh == 0), 1.0)
    table.overwrite("cyclic", chosen & np.isnan(table.numbers("soc_percent")), 1.0)
    return size_mwh


def _of(
    table: ElementTable,
    chosen: BoolArray,
    unit: str,
    size: FloatArray,
    existing: FloatArray,
    most: FloatArray,
    price: FloatArray,
) -> Candidates:
    rows, is_branch = np.flatnonzero(chosen), unit == CIRCUITS
    assets = Assets(
        labels=table.labels[rows],
        unit=np.full(rows.size, unit, object),
        carrier=np.full(rows.size, table.name, object),
        upper_column=np.full(rows.size, COLUMNS[unit][1], object),
        existing=existing[rows],
        lower=existing[rows],
        upper=most[rows],
        module=np.full(rows.size, float(is_branch)),
        price=price[rows],
        sunk=existing[rows],
        branch=np.full(rows.size, OFF),
        rated=size[rows],
        adds_circuits=np.full(rows.size, is_branch),
    )
    return Candidates(table, rows, size[rows], assets)


def with_assets(grid: Grid, candidates: list[Candidates], first_row: Mapping[str, int]) -> Grid:
    """The grid with the candidates as its assets. `first_row` is where each table starts in the grid's."""
    parts: list[Assets] = []
    for part in candidates:
        assets, element = part.assets, first_row[part.table.name] + part.rows
        number, unit = sum(map(len, parts)) + np.arange(element.size), assets.unit[0]
        if unit == CIRCUITS:
            assets = replace(assets, branch=np.where(grid.branches.in_service[element], element, OFF))
        elif part.table.name != "storage" and grid.places.gen_carrier.size:
            carrier = grid.places.gen_carrier[element]
            assets = replace(assets, carrier=np.where(carrier == "", assets.carrier, carrier))
        for quantity, owner in _quantities(grid, part.table.name, unit).items():
            _, row, own = np.intersect1d(owner, element, return_indices=True)
            grid = with_proportions(grid, quantity, row, number[own], part.size[own])
        parts.append(assets)
    return replace(grid, assets=Assets._concat(parts))


def _quantities(grid: Grid, table: str, unit: str) -> dict[str, IntArray]:
    """What grows with a capacity, with the unit that each row of that quantity's table belongs to."""
    tank = grid.reservoirs.unit
    if unit == CIRCUITS:
        return {}
    if unit == "MWh":
        return dict.fromkeys(("level", "level_before", "level_final"), tank)
    if table == "storage":
        return dict.fromkeys(("storage_p", "storage_q"), np.arange(len(grid.storage))) | {
            "charge": tank,
            "discharge": tank,
        }
    return dict.fromkeys(("gen_p", "gen_q"), np.arange(len(grid.gens))) | {"gen_ramp": grid.gen_ramps.element}
