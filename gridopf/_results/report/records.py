"""A result or an error as plain data for JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridopf._model.errors import InputError
from gridopf._results.errors import Diagnosis, Infeasible, NotSolved
from gridopf._results.result import Result

FORMAT_VERSION = 1  # Raise it when a saved figure or column changes its meaning.
_FIGURES = (
    *("status", "converged", "method", "solver", "objective", "losses_mw", "iterations", "solve_time"),
    *("lower_bound", "gap", "exact", "cone_slack_mva", "penalty"),
    *("objective_name", "cost", "security_cost", "rounding_cost"),
)
RESULT_TABLES = (
    *("bus", "gen", "branch", "load", "storage", "link", "binding", "violations"),
    *("contingencies", "redispatch", "controls"),
)

Parts = tuple[dict[str, Any], dict[str, pd.DataFrame]]
"""Single figures, and tables."""


def result_parts(result: Result) -> Parts:
    """A result's figures and tables. Without an answer, the tables are those of the diagnosis."""
    figures = {name: getattr(result, name) for name in (*_FIGURES, "notes")}
    if result._diagnosis is not None:
        verdict, tables = diagnosis_parts(result._diagnosis)
        return figures | verdict | {"notes": result.notes}, tables
    tables = {name: getattr(result, name) for name in RESULT_TABLES if result.converged}
    if tables and result._solution.closed is not None:
        tables["switching"] = result.switching
    if tables and len(result._grid.assets):
        return figures | {"investment_cost": result.investment_cost}, tables | {"capacity": result.capacity}
    return figures, tables


def diagnosis_parts(diagnosis: Diagnosis) -> Parts:
    """The verdict and the changes."""
    tables = {"violations": diagnosis.violations, "shedding": diagnosis.shedding}
    if diagnosis.contingencies is not None:
        tables["contingencies"] = diagnosis.contingencies
    return {name: getattr(diagnosis, name) for name in ("feasible", "proven", "message", "notes")}, tables


def record(figures: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """One object, in which each table is a list of rows."""
    plain = {name: list(value) if isinstance(value, tuple) else _plain(value) for name, value in figures.items()}
    return {"format_version": FORMAT_VERSION, **plain, **{name: _rows(table) for name, table in tables.items()}}


def error_record(error: InputError | NotSolved) -> dict[str, Any]:
    """The message, and what the error knows besides."""
    if isinstance(error, InputError):
        issues = [
            {
                "table": issue.table,
                "ids": list(map(_plain, issue.ids)),
                "problem": issue.problem,
                "remedy": issue.remedy,
            }
            for issue in error.issues
        ]
        known = {"format_version": FORMAT_VERSION, "status": "bad_input", "converged": False, "issues": issues}
    else:
        known = record(*result_parts(error.result))
    if isinstance(error, Infeasible):
        known |= record(*diagnosis_parts(error.diagnosis))
    return {**known, "error": str(error)}


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as its first columns, unless the index has no name."""
    return table.reset_index(drop=table.index.names == [None])


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = {str(name): _cells(column) for name, column in flat(table).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _cells(column: pd.Series[Any]) -> list[Any]:
    if column.dtype == np.float64:
        values = column.to_numpy()
        return list(np.where(np.isfinite(values), values.astype(object), np.array(None)))
    return list(map(_plain, column.tolist()))


def _plain(value: Any) -> Any:
    """A value for JSON: None for NaN and infinity, and text for dates."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    return _plain(value.item()) if hasattr(value, "item") else str(value)
