"""Prints a study's result, or the reason why there is none."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator

import pandas as pd
import typer

from gridopf._cli.process import BAD_INPUT, NOT_SOLVED, emit, full_disk_as_input_error
from gridopf._model.errors import InputError
from gridopf._model.methods import METHODS
from gridopf._opf.solvers import FEATURES, SOLVERS
from gridopf._results.errors import Diagnosis, NotSolved
from gridopf._results.report.records import Parts, diagnosis_parts, error_record, flat, record, result_parts
from gridopf._results.result import Result
from gridopf._util.extras import for_this_python, install_command
from gridopf._util.text import printable

_ROWS_SHOWN = 10  # Keeps the summary to about one screen.
_OUTAGES_FIRST = ("unsurvivable", "violated", "binding", "splits")


def show_answer(answer: Result | Diagnosis, as_json: bool) -> None:
    """Print a result, or a diagnosis with all its changes, and exit with 1 if there is no feasible point in it."""
    if isinstance(answer, Diagnosis):
        show_study(diagnosis_parts(answer), as_json, lambda: _diagnosis_text(answer), answer.feasible)
        return
    emit(json.dumps(record(*result_parts(answer))) if as_json else _result_text(answer))
    if not answer.converged:
        raise typer.Exit(NOT_SOLVED)


def show_study(parts: Parts, as_json: bool, text: Callable[[], str], solved: bool) -> None:
    """Print figures and tables as JSON, or else the text, and exit with 1 unless `solved`."""
    emit(json.dumps(record(*parts)) if as_json else printable(text()))
    if not solved:
        raise typer.Exit(NOT_SOLVED)


def show_solvers() -> None:
    """Print what each solver can do, and how to install a missing one."""
    lines = []
    for name, solver in SOLVERS.items():
        served = ", ".join(method.name for method in METHODS.values() if name in method.solvers)
        lines.append(f"{name:9}{served:14}{solver.summary}")
        if features := [FEATURES[feature] for feature in solver.features]:
            lines.append(f"{'':23}In ED and DC also: {'; '.join(features)}")
        if not solver.installed:
            lines.append(f"{'':23}Not installed: {for_this_python(install_command(solver.extra))}")
    emit("\n".join(lines))


def text_table(table: pd.DataFrame, rows: int | None = None) -> str:
    """The first rows, without the columns that are empty."""
    shown = flat(table.iloc[:rows]).dropna(axis=1, how="all").astype(object)
    cells = shown.map(lambda value: f"{value:.8g}" if isinstance(value, float) else str(value), na_action="ignore")
    rest = len(table) - len(shown)
    text = cells.where(cells.notna(), "").to_string(index=False)
    return f"{text}\nand {rest} more; see --json or --out" if rest > 0 else text


def _result_text(result: Result) -> str:
    from rich.console import Console

    from gridopf._results.report.summaries import summary

    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(summary(result), end="")
    tables = {}
    if result.converged:
        controls = result.controls
        tables = {
            "Outages that matter": _notable(result.contingencies),
            "Redispatch after outages": result.redispatch,
            "Controls that moved": controls[controls["position"] != controls["present_position"]],
        }
    return "\n\n".join([captured.get().removesuffix("\n"), *titled(tables, _ROWS_SHOWN)])


def _diagnosis_text(diagnosis: Diagnosis) -> str:
    tables = {"Changes that make it feasible": diagnosis.violations, "Or load to shed": diagnosis.shedding}
    if diagnosis.contingencies is not None:
        tables["Outages that matter"] = _notable(diagnosis.contingencies)
    return "\n\n".join([diagnosis.message, *titled(tables, None)])


def _notable(outages: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([outages[outages["status"] == status] for status in _OUTAGES_FIRST]) if len(outages) else outages


def titled(tables: dict[str, pd.DataFrame], rows: int | None) -> list[str]:
    """The first rows of each table that has any, under its title."""
    return [printable(f"{title}:\n{text_table(table, rows)}") for title, table in tables.items() if len(table)]


@contextlib.contextmanager
def reported(as_json: bool) -> Iterator[None]:
    """Turn warnings and errors into plain lines on standard error, and errors into exit codes."""
    try:
        with _plain_warnings(), _output_on_stderr(), full_disk_as_input_error():
            try:
                yield
            except MemoryError:
                raise InputError("This needs more memory than there is. Solve fewer periods at a time.") from None
    except (InputError, NotSolved) as error:
        tell(str(error))
        if as_json:
            emit(json.dumps(error_record(error)))
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_SOLVED) from None


def tell(message: str) -> None:
    """Print a line on standard error."""
    emit(f"gridopf: {printable(message)}", sys.stderr)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    tell_once = functools.cache(tell)  # A study may read or check a network several times.
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
        yield


@contextlib.contextmanager
def _output_on_stderr() -> Iterator[None]:
    """Keep solvers' logs off standard output, also those that C code writes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
