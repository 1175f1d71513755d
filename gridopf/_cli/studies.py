"""Runs the commands that solve many times: `compare`, `hosting-capacity` and `sweep`."""

from __future__ import annotations

import math
import warnings
from contextlib import nullcontext
from typing import Any

import pandas as pd

import gridopf
from gridopf import _api
from gridopf._cli.destinations import STUDY_SUFFIXES, TABLE_SUFFIXES, Destinations
from gridopf._cli.inputs import Case, Flags, elements
from gridopf._cli.output import reported, show_study, text_table
from gridopf._cli.process import tidy_interrupt
from gridopf._model.arrays import objects
from gridopf._model.errors import InputError, ResultWarning, silenced
from gridopf._model.grid import Grid
from gridopf._model.methods import AC, METHODS
from gridopf._model.status import Status
from gridopf._opf.options import KEYWORDS
from gridopf._results.errors import NotSolved
from gridopf._results.files.targets import FOLDER
from gridopf._results.report.units import amount

_SCENARIOS_SHOWN = 50  # About one screen; of more, the unsolved ones come first.
_WHERE_THEY_APPLY = ("losses", "susceptance")  # The other methods do without these, where `solve` would refuse them.
_COLUMNS = ["status", "objective", "gap", "solve_time", "iterations", "solver", "exact", "message"]
_BAD_INPUT = "bad_input"
_TWO_BUSES = {
    "baseMVA": 100,
    "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9], [2, 1, 50, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]],
    "gen": [[1, 0, 0, 99, -99, 1, 100, 1, 99, 0]],
    "branch": [[1, 2, 0.01, 0.1, 0, 99, 0, 0, 0, 0, 1]],
    "gencost": [[2, 0, 0, 3, 0.1, 1, 0]],
}


def compare(flags: Flags, *, with_sdp: bool = False) -> None:
    """Run `compare`. A method that fails still gets its row; only input that all methods refuse is an error."""
    with reported(flags["as_json"]):
        case = Case(flags)
        out = Destinations.of(flags, case.paths, TABLE_SUFFIXES)
        keywords = case.keywords()
        methods = [name for name, method in METHODS.items() if with_sdp or not method.semidefinite]
        rows = [_row(case.grid, method, keywords) for method in methods]
        if all("error" in row for row in rows):
            raise rows[-1]["error"]
        table = pd.DataFrame(rows, pd.Index(methods, name="method"), _COLUMNS).astype({"iterations": "Int64"})
        ac = table["objective"][AC.name]
        table["gap"] = (ac - table["objective"]) / (abs(ac) or math.nan)
        parts = {"content": "comparison", "objective_name": keywords.get("objective", "cost")}, {"methods": table}
        out.write_tables(*parts)
    show_study(
        parts, flags["as_json"], lambda: _text(table, parts[0]["objective_name"]), all(r["solved"] for r in rows)
    )


def _row(grid: Grid, method: str, keywords: dict[str, Any]) -> dict[str, Any]:
    unfit = [name for name in _WHERE_THEY_APPLY if not KEYWORDS[name].needs(METHODS[method])]
    own = {name: value for name, value in keywords.items() if name not in unfit}
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # The notes go into the row.
        # Else the first method to use a solver would be charged for loading it.
        _api.solve(_TWO_BUSES, method)
        try:
            result = _api.solve(grid, method, **own)
            message = " ".join(result._caveats)
        except NotSolved as error:
            result, message = error.result, str(error)
        except InputError as error:
            return {"status": _BAD_INPUT, "objective": math.nan, "message": str(error), "solved": False, "error": error}
    figures = {name: getattr(result, name) for name in ("objective", "solve_time", "iterations", "solver", "exact")}
    return {**figures, "status": str(result.status), "message": message, "solved": result.converged}


def _text(table: pd.DataFrame, objective_name: str) -> str:
    shown = {
        "Method": table.index.str.upper(),
        "Status": table["status"].str.replace("_", " "),
        objective_name.capitalize(): table["objective"].map(amount, na_action="ignore"),
        "Gap to AC": table["gap"]
        .drop(AC.name)
        .map(lambda gap: f"{round(100 * gap, 3) + 0.0:.3f} %", na_action="ignore"),
        "Time": table["solve_time"].map("{:.3g} s".format, na_action="ignore"),
        "Solver": table["solver"],
    }
    remarks = [f"{str(method).upper()}: {message}" for method, message in table["message"].items() if message]
    return "\n\n".join(
        filter(None, [text_table(pd.DataFrame(shown, table.index).rename_axis(None)), "\n".join(remarks)])
    )


def hosting_capacity(flags: Flags, buses: list[str] | None, kind: str, together: bool, power_factor: float) -> None:
    """Run `hosting-capacity`. It counts as solved unless some bus did not converge."""
    with reported(flags["as_json"]):
        case = Case(flags)
        out = Destinations.of(flags, case.paths, STUDY_SUFFIXES)
        keywords, ids = case.keywords(), case.buses(buses) if buses else None
        found = gridopf.hosting_capacity(case.grid, ids, kind, together=together, power_factor=power_factor, **keywords)
        figures = {name: getattr(found, name) for name in ("kind", "together", "power_factor", "method", "total_mw")}
        parts = {"content": "hosting_capacity", **figures, "notes": found.notes}, {"capacity": found.table}
        out.write_tables(*parts, found.report)
    show_study(parts, flags["as_json"], found.__repr__, not (found.table["status"] == Status.NOT_CONVERGED).any())


def sweep(flags: Flags, table: str | None, workers: int | None) -> None:
    """Run `sweep`. It counts as solved if every scenario is."""
    with reported(flags["as_json"]):
        if (table is None) == (flags["load_scale"] is None):
            raise InputError("Give either --scenarios or --load-scale, such as --load-scale 0.9,1,1.1.")
        case = Case(flags)
        out = Destinations.of(flags, [*case.paths, *filter(None, [table])], STUDY_SUFFIXES)
        folders = [target.path for target in out.results if target.suffix == FOLDER]
        if len(folders) > 1:
            raise InputError("A sweep saves into one folder. Give only one to --out.")
        keywords = case.keywords()
        keywords.update(workers=workers, out=folders[0] if folders else None)
        scenarios = None if table is None else _scenarios(table, flags["decimal"], case)
        with tidy_interrupt():  # Its workers must be ended.
            # Scenarios may change any column of a host's network, but only some of a grid's.
            if not case.tables:
                keywords |= {name: case.file.reading.get(name) for name in ("controllers", "time_steps")}
            found = gridopf.sweep(case.grid if case.tables else case.file.name, scenarios, **keywords)
        parts = {"content": "sweep", "method": flags["method"], "notes": found.notes}, {"scenarios": found.summary}
        Destinations(out.results[len(folders) :]).write_tables(*parts, found.report)
    solved = found.summary["status"].isin([Status.OPTIMAL, Status.RELAXED])

    def text() -> str:
        shown = found.summary if len(solved) <= _SCENARIOS_SHOWN else found.summary.iloc[solved.argsort(kind="stable")]
        said = shown["message"].head(_SCENARIOS_SHOWN)
        remarks = "\n".join(f"Scenario {name}: {message}" for name, message in said.items() if message)
        listing = text_table(shown.drop(columns="message").round({"solve_time": 3}), _SCENARIOS_SHOWN)
        return "\n\n".join(filter(None, [repr(found), listing, remarks]))

    show_study(parts, flags["as_json"], text, bool(solved.all()))


def _scenarios(path: str, decimal: str | None, case: Case) -> pd.DataFrame:
    """Read a CSV or xlsx file with a row for each scenario into the table that `sweep` takes."""
    from gridopf._bridge.tables.scenarios import OUTAGES, read_scenario_table

    # Without tables the sweep reads the file again, and gives its warnings then.
    with nullcontext() if case.tables else silenced():
        grid = case.grid
    table = read_scenario_table(path, decimal, grid)
    if OUTAGES in table:
        table[OUTAGES] = objects(elements(text, f"{path}: outages takes") if text else None for text in table[OUTAGES])
    return table
