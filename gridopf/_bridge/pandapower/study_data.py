"""The data that only some studies need: generator roles, emissions, emergency ratings, set points, coordinates."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables
from gridopf._bridge.pandapower.intertemporal import DISPATCHED_TABLES, EMISSIONS
from gridopf._bridge.pandapower.units import is_controllable
from gridopf._bridge.roles import places_at
from gridopf._model.arrays import BoolArray, FloatArray, Series, objects
from gridopf._model.grid import Branches, Grid, Units
from gridopf._model.operation import Baseline, EmergencyRatings, Places, Roles, SetPoints

_HOLDING_VOLTAGE = ("ext_grid", "gen", "xward")
_NO_CARRIERS = {"wye", "delta", "sync", "async"}  # `type` also serves for the kind of connection or machine.
_EMERGENCY = "max_loading_percent_nminus1"
_RATED_TABLES = ("line", "ne_line", "trafo", "trafo3w")
# Every solve reads these, and one search through all cells takes half the time of a JSON parser.
_POINT = re.compile(r'"coordinates": ?\[([^,]+),([^],]+)')


def read_roles(inputs: InputTables, gens: Units, gen_rows: dict[str, slice]) -> Roles:
    """Each generator's power-flow role, participation factor, curtailability and emissions."""
    is_slack, holds_voltage, curtailable, by_cost = np.zeros((4, len(gens)), np.bool_)
    participation, emission = np.zeros(len(gens)), np.full((1, len(gens)), np.nan)
    for name, rows in gen_rows.items():
        table, live = inputs[name], gens.in_service[rows]
        is_slack[rows] = table.flags("slack", False) if name == "gen" else name == "ext_grid"
        holds_voltage[rows], curtailable[rows] = name in _HOLDING_VOLTAGE, name == "sgen"
        if name in _HOLDING_VOLTAGE and "slack_weight" in table:
            with inputs.study("contingencies"):
                weight = table.optional("slack_weight", live)
                table.refuse(live & (weight < 0), "slack_weight is negative", "Give zero or more")
            participation[rows] = np.maximum(weight, 0.0)
        if name in DISPATCHED_TABLES and EMISSIONS in table:
            with inputs.study("emissions"):
                factor = table.numbers(EMISSIONS)
                table.refuse(live & np.isinf(factor), f"{EMISSIONS} is not finite", "Fill in a number")
            emission[:, rows] = np.where(np.isinf(factor), np.nan, factor)
    return Roles(
        is_slack=is_slack,
        holds_voltage=holds_voltage,
        participation=participation,
        curtailable=curtailable,
        curtailable_if_free=by_cost,
        emission_t_per_mwh=emission,
    )


def read_emergency_ratings(inputs: InputTables, branches: Branches, branch_rows: dict[str, slice]) -> EmergencyRatings:
    """Post-contingency ratings, as in pandapower's contingency analysis. A trafo3w's holds for each winding."""
    parts = []
    for name, rows in branch_rows.items():
        table = name if name == "ne_line" else name.partition("_")[0]
        if table in _RATED_TABLES and _EMERGENCY in (elements := inputs[table]):
            live = branches.in_service[rows]
            with inputs.study("contingencies"):
                percent = elements.numbers(_EMERGENCY)
                elements.refuse(live & (percent < 0), f"{_EMERGENCY} is negative", "Correct it, or leave it empty")
            given = np.flatnonzero(live & (percent > 0))
            parts.append(EmergencyRatings(branch=rows.start + given, max_loading_percent=percent[given]))
    return EmergencyRatings._concat(parts) if parts else EmergencyRatings()


def read_baseline(inputs: InputTables, grid: Grid, gen_rows: dict[str, slice]) -> Baseline:
    """The set points for redispatch; an ext_grid has none. `load` and `storage` lead their tables in the grid."""
    with inputs.study("redispatch", "redispatch_cost"):
        gens = [
            _set_points(inputs[name], grid.gens.in_service[rows], rows.start)
            for name, rows in gen_rows.items()
            if name in ("gen", "sgen")
        ]
        return Baseline(
            gens=SetPoints._concat(gens) if len(gens) > 1 else gens[0] if gens else SetPoints(),
            loads=_set_points(inputs["load"], grid.loads.in_service[: len(inputs["load"])]),
            storage=_set_points(inputs["storage"], grid.storage.in_service),
            links=_dclines(inputs["dcline"], grid),
        )


def _set_points(table: ElementTable, live: BoolArray, first: int = 0) -> SetPoints:
    if not len(table) or not (free := live & is_controllable(table)).any():
        return SetPoints()
    with np.errstate(invalid="ignore"):
        p_mw: Series = table.series("p_mw", np.nan, False) * table.series("scaling", 1.0, False)
    table.refuse(free & np.isinf(p_mw), "p_mw or scaling is not finite", "Fill in a number")
    return SetPoints.of(np.where(free & np.isfinite(p_mw), p_mw, np.nan), first)


def _dclines(table: ElementTable, grid: Grid) -> SetPoints:
    """A negative `p_mw` is what the to end sends, and a link's power is that at its from end."""
    if not len(table):
        return SetPoints()
    p_mw, to_end = table.numbers("p_mw"), slice(len(table), None)
    reverse_mw = (p_mw - grid.ports.offset_mw[:, to_end]) / grid.ports.gain[:, to_end]
    return SetPoints.of(np.where(grid.links.in_service, np.where(p_mw < 0, reverse_mw, p_mw), np.nan))


def read_places(inputs: InputTables, gen_rows: dict[str, slice]) -> Places:
    """The buses' coordinates, and each unit's `type` as its carrier."""
    return replace(
        _coordinates(inputs["bus"]),
        gen_carrier=objects(chain.from_iterable(_carriers(inputs[name]) for name in gen_rows)),
        storage_carrier=objects(_carriers(inputs["storage"])),
    )


def _carriers(table: ElementTable) -> list[str]:
    cells = table.cells("type").tolist() if len(table) else []
    return [cell if isinstance(cell, str) and cell not in _NO_CARRIERS else "" for cell in cells]


def _coordinates(bus: ElementTable) -> Places:
    """The buses' coordinates, from the GeoJSON text in `geo`. A cell without a point gives NaN."""
    cells = bus.cells("geo")
    given = ~pd.isna(cells)
    if not given.any():
        return Places()
    points = np.full((len(bus), 2), np.nan)
    try:
        points[given] = _points(tuple(cells[given].tolist()))
    except (TypeError, ValueError):
        points[given] = [_point(cell) for cell in cells[given]]
    return places_at(*points.T)


@lru_cache(maxsize=1)
def _points(texts: tuple[str, ...]) -> FloatArray:
    """The points in GeoJSON texts. Cached, since the same net is likely to be read again."""
    numbers = chain.from_iterable(_POINT.findall(",,".join(texts)))
    return np.fromiter(map(float, numbers), np.float64).reshape(len(texts), 2)


def _point(cell: Any) -> FloatArray:
    """The point in one cell, which may be a dict or text in another layout. NaN if there is none."""
    try:
        return _points(("".join(str(cell).split()).replace("'", '"').replace("(", "[").replace(")", "]"),)).ravel()
    except ValueError:
        return np.full(2, np.nan)
