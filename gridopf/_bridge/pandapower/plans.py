"""The plan that a net holds in `res_capacity`: writing it, reading it, and building it."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.pandapower.expansion import COLUMNS, Candidates, read_candidates
from gridopf._bridge.pandapower.input_tables import InputTables
from gridopf._model.arrays import FloatArray
from gridopf._model.errors import InputError
from gridopf._model.expansion import CIRCUITS, Assets

PLAN, PLAN_FORMAT_KEY, PLAN_FORMAT = "res_capacity", "res_capacity_version", 1  # Raise it when the layout changes.
_KEYS = ["table", "element", "unit"]
_GROWING_COLUMNS = {
    "MW": (
        "p_mw",
        "q_mvar",
        "sn_mva",
        "min_p_mw",
        "max_p_mw",
        "min_q_mvar",
        "max_q_mvar",
        "max_s_mva",
        "ramp_up_mw_per_h",
        "ramp_down_mw_per_h",
    ),
    "MWh": ("min_e_mwh", "max_e_mwh"),
    CIRCUITS: ("parallel",),
}


def holds_plan(net: Mapping[str, Any]) -> bool:
    """Whether it has ours, or the table that pandapower keeps for its own planning of lines."""
    return any(isinstance(table := net.get(name), pd.DataFrame) and len(table) for name in (PLAN, "res_ne_line"))


def write_plan(net: MutableMapping[str, Any], assets: Assets, planned: FloatArray) -> None:
    """Fill `res_capacity`, and `res_ne_line` if there are candidate lines."""
    labels = assets.labels
    keys = dict(zip(_KEYS, (labels.table, pd.Index(labels.id).infer_objects(), assets.unit), strict=True))
    net[PLAN] = pd.DataFrame(keys | {"existing": assets.existing, "planned": planned, "cost": assets.cost(planned)})
    net[PLAN_FORMAT_KEY] = PLAN_FORMAT
    if (is_line := labels.table == "ne_line").any():
        built = net["ne_line"].index.isin(labels.id[is_line & (planned > 0)])
        net["res_ne_line"] = pd.DataFrame({"built": built.astype(np.int64)}, index=net["ne_line"].index.copy())


def stored_plan(net: Mapping[str, Any], assets: Assets) -> FloatArray | None:
    """Each asset's capacity in `res_capacity`, or else what exists. None if there is no such table."""
    if not (isinstance(table := net.get(PLAN), pd.DataFrame) and len(table)):
        return None
    remedy = "Plan again with expand=True"
    if net.get(PLAN_FORMAT_KEY) != PLAN_FORMAT or not {*_KEYS, "planned"} <= set(table.columns):
        raise InputError(f"{PLAN} is not in format {PLAN_FORMAT}. {remedy}, or use a newer gridopf.")
    planned = pd.to_numeric(table["planned"], errors="coerce").set_axis(pd.MultiIndex.from_frame(table[_KEYS]))
    if not (planned.index.is_unique and planned.between(0, np.inf, inclusive="left").all()):
        raise InputError(f"{PLAN} repeats an element, or has a negative or missing capacity. {remedy}.")
    found = planned.reindex(pd.MultiIndex.from_arrays([assets.labels.table, assets.labels.id, assets.unit]))
    return np.where(found.isna(), assets.existing, found.to_numpy(np.float64))


def apply_plan(net: MutableMapping[str, Any]) -> None:
    """Give the elements their planned sizes, and move the lines that are built into `net.line`."""
    inputs = InputTables(net)
    candidates = read_candidates(inputs)
    if inputs.faults:
        raise InputError(dict.fromkeys(inputs.faults))
    plans = [stored_plan(net, part.assets) for part in candidates]
    if not plans or plans[0] is None:
        raise InputError("The net holds no plan. Solve it with expand=True first, with write_back left on.")
    for part, planned in zip(candidates, plans, strict=True):
        assert planned is not None
        (_build_lines if part.table.name == "ne_line" else _resize)(net, part, planned)
    del net[PLAN], net[PLAN_FORMAT_KEY]


def _resize(net: MutableMapping[str, Any], part: Candidates, planned: FloatArray) -> None:
    table, unit = net[part.table.name], part.assets.unit[0]
    for column in (name for name in _GROWING_COLUMNS[unit] if name in part.table):
        values = part.table.numbers(column).copy()
        values[part.rows] *= planned / part.size
        table[column] = values.round().astype(table[column].dtype) if unit == CIRCUITS else values
    if unit == CIRCUITS:  # pandapower divides by the number of circuits.
        table.loc[table.index[part.rows[planned == 0]], ["parallel", "in_service"]] = 1, False
    elif (column := COLUMNS[unit][2]) in table:
        table.loc[table.index[part.rows], column] = np.nan
    if unit == "MWh" and "cyclic" in part.table:
        table["cyclic"] = part.table.flags("cyclic", False)


def _build_lines(net: MutableMapping[str, Any], part: Candidates, planned: FloatArray) -> None:
    """`init_ne_line` copies its candidates from lines that are out of service. Those are switched on."""
    lines, ends = net["line"], ["from_bus", "to_bus"]
    built = net["ne_line"].iloc[part.rows[planned > 0]]
    twins = lines.reindex(built.index)
    is_twin = (twins[ends] == built[ends]).all(axis=1) & twins["in_service"].eq(False)
    shared = built.columns.intersection(lines.columns)
    lines.loc[built.index[is_twin], shared] = built.loc[is_twin, shared]
    if len(new := built.loc[~is_twin, shared]):
        first = int(lines.index.max()) + 1 if len(lines) else 0
        net["line"] = pd.concat([lines, new.set_axis(pd.RangeIndex(first, first + len(new)))])
    net["ne_line"] = net["ne_line"].drop(built.index)
    net["res_ne_line"] = pd.DataFrame({"built": 0}, index=net["ne_line"].index)
