"""The page's tables as plain data, column by column. tables.js shows every cell as text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gridopf._model.arrays import Labels, objects
from gridopf._results.errors import Diagnosis
from gridopf._results.report.elements import Elements, names
from gridopf._results.report.listings import by_weight
from gridopf._results.report.page_figures import numbers
from gridopf._results.report.records import flat
from gridopf._results.report.units import saving_unit
from gridopf._results.result import Result

_MOST_ROWS = 20_000  # Bounds the size of the page.
# Each table's title, its counterpart in the grid, and the columns to sum up where its periods are too many.
_ELEMENT_TABLES = {
    "bus": ("Buses", "buses", ("vm_pu", "lmp")),
    "branch": ("Branches", "branches", ("p_from_mw", "loading_percent")),
    "gen": ("Generators", "gens", ("p_mw", "q_mvar", "cost")),
    "load": ("Loads", "loads", ("p_mw", "shed_mw")),
    "storage": ("Storage", "storage", ("p_mw", "e_mwh")),
    "link": ("Links", "links", ("p_from_mw", "p_to_mw")),
}


def tables_data(shown: Result | Diagnosis, elements: Elements | None) -> list[dict[str, Any]]:
    """Every table that has rows."""
    if isinstance(shown, Diagnosis):
        lists = {"Changes": shown.violations, "Or load to shed": shown.shedding, "Contingencies": shown.contingencies}
    else:
        units = {limit: saving_unit(limit, shown.objective_name) for limit in shown.binding["limit"].unique()}
        binding = shown.binding.copy()
        binding.insert(list(binding).index("shadow_price") + 1, "unit", binding["limit"].map(units))
        lists = {"Violations": shown.violations, "Binding limits": binding, "Switching": shown.switching}
        lists |= {
            name.capitalize(): getattr(shown, name) for name in ("capacity", "contingencies", "redispatch", "controls")
        }
    tables = [list_data(title, table, elements) for title, table in lists.items() if table is not None and len(table)]
    if isinstance(shown, Result) and shown.converged:
        tables += [_elements(shown, name) for name in _ELEMENT_TABLES if len(getattr(shown, name))]
    return tables


def list_data(title: str, table: pd.DataFrame, elements: Elements | None) -> dict[str, Any]:
    """A table that is shown row by row."""
    is_limits = "needed" in table or "shadow_price" in table
    shown = flat((by_weight(table) if is_limits else table).head(_MOST_ROWS))
    if elements is not None and "table" in shown and "id" in shown:
        shown = _with_names(shown, elements.labels[elements.rows(shown["table"], shown["id"])], after="id")
    note = f"The {_MOST_ROWS:,} {'weightiest' if is_limits else 'first'} of {len(table):,} rows."
    return _data(title, shown, note if len(table) > _MOST_ROWS else "")


def _elements(result: Result, name: str) -> dict[str, Any]:
    title, counterpart, main = _ELEMENT_TABLES[name]
    table, periods, note = getattr(result, name), result._grid.periods, ""
    labels = getattr(result._grid, counterpart).labels
    if len(periods) > 1 and len(table) > _MOST_ROWS:
        columns: dict[str, Any] = {}
        for column in main:
            values = table[column].to_numpy().reshape(len(periods), -1)
            mean = np.average(values, axis=0, weights=periods.cost_weight_h)
            columns |= {
                f"{column} min": values.min(axis=0),
                f"{column} mean": mean,
                f"{column} max": values.max(axis=0),
            }
        table = pd.DataFrame(columns, index=table.index[: len(labels)].droplevel("period"))
        note = f"Over {len(periods):,} weighted periods. Result.save writes each period's values."
    labels = labels[np.arange(len(table)) % len(labels)]
    return _data(title, _with_names(table.reset_index(), labels, after=table.index.names[-1]), note)


def _with_names(table: pd.DataFrame, labels: Labels, after: str) -> pd.DataFrame:
    if (found := names(labels)).any() and "name" not in table:
        table.insert(list(table.columns).index(after) + 1, "name", found)
    return table


def _data(title: str, table: pd.DataFrame, note: str) -> dict[str, Any]:
    columns = [_column(str(name), values) for name, values in table.items() if values.notna().any()]
    return {"title": title, "note": note, "rows": len(table), "columns": columns}


def _column(name: str, values: pd.Series[Any]) -> dict[str, Any]:
    """One column: numbers as they are, and labels as a list of distinct ones with each row's position in it."""
    if pd.api.types.is_float_dtype(values) and name not in ("bus", "id", "outage_id", "period"):
        return {"name": name, "values": numbers(values.to_numpy(float, na_value=np.nan).round(7), 7)}
    codes, labels = pd.factorize(objects(values))
    return {"name": name, "values": codes.tolist(), "labels": list(map(str, labels))}
