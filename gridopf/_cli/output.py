"""Prints a study's result, or the reason why there is none."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Iterator

import typer

from gridopf._cli.process import emit
from gridopf._model.errors import Diagnosis, InputError, NotSolved
from gridopf._model.result import Result
from gridopf._report.records import diagnosis_record, error_record, result_record
from gridopf._report.text import printable

NOT_SOLVED, BAD_INPUT = 1, 2


def show_result(result: Result, as_json: bool) -> None:
    """Print a result."""
    if as_json:
        emit(json.dumps(result_record(result)))
        return
    from rich.console import Console

    from gridopf._report.summary import summary

    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(summary(result), end="")
    emit(captured.get().removesuffix("\n"))


def show_diagnosis(diagnosis: Diagnosis, as_json: bool) -> None:
    """Print a diagnosis with all its changes, and exit as a solve would."""
    tables = {"Changes that make it feasible": diagnosis.violations, "Or load to shed": diagnosis.shedding}
    parts = [f"{title}:\n{table.to_string(index=False)}" for title, table in tables.items() if len(table)]
    emit(json.dumps(diagnosis_record(diagnosis)) if as_json else printable("\n\n".join([diagnosis.message, *parts])))
    if not diagnosis.feasible:
        raise typer.Exit(NOT_SOLVED)


@contextlib.contextmanager
def reported(as_json: bool) -> Iterator[None]:
    """Turn warnings and errors into plain lines on standard error, and errors into exit codes."""
    try:
        with _plain_warnings(), _output_on_stderr():
            try:
                yield
            except MemoryError:
                raise InputError("This needs more memory than there is. Solve fewer periods at a time.") from None
    except (InputError, NotSolved) as error:
        _tell(str(error))
        if as_json:
            emit(json.dumps(error_record(error)))
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_SOLVED) from None


def _tell(message: str) -> None:
    emit(f"gridopf: {printable(message)}", sys.stderr)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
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
