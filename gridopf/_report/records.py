"""A result or an error as plain data for JSON."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from gridopf._model.errors import Diagnosis, Infeasible, InputError, NotSolved
from gridopf._model.result import Result

FORMAT_VERSION = 1
_FIGURES = ("status", "converged", "method", "solver", "objective", "losses_mw", "iterations", "solve_time")
_OPTIONAL_FIGURES = ("lower_bound", "gap", "exact", "cone_slack_mva", "penalty")
_TABLES = ("bus", "gen", "branch", "load", "storage", "link", "binding", "violations")


def result_record(result: Result) -> dict[str, Any]:
    """The figures, and the tables if there is an answer."""
    figures = {name: _plain(getattr(result, name)) for name in (*_FIGURES, *_OPTIONAL_FIGURES)}
    tables = {name: _rows(getattr(result, name)) for name in _TABLES if result.converged}
    return {"format_version": FORMAT_VERSION, **figures, "notes": list(result.notes), **tables}


def diagnosis_record(diagnosis: Diagnosis) -> dict[str, Any]:
    """The verdict and the changes."""
    tables = {"violations": _rows(diagnosis.violations), "shedding": _rows(diagnosis.shedding)}
    verdict = {"feasible": diagnosis.feasible, "proven": diagnosis.proven, "message": diagnosis.message}
    return {"format_version": FORMAT_VERSION, **verdict, **tables}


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
        record = {"format_version": FORMAT_VERSION, "status": "bad_input", "converged": False, "issues": issues}
    else:
        record = result_record(error.result)
    if isinstance(error, Infeasible):
        record |= diagnosis_record(error.diagnosis)
    return {**record, "error": str(error)}


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    flat = table.reset_index(drop=table.index.names == [None])
    return [{str(name): _plain(value) for name, value in row.items()} for row in flat.to_dict("records")]


def _plain(value: Any) -> Any:
    """JSON has no NaN, no infinity and no dates."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return _plain(value.item()) if hasattr(value, "item") else str(value)
