"""Prints a study's result, or the reason why there is none."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator

import typer

from gridopf._cli.process import emit
from gridopf._model.errors import InputError, NotSolved
from gridopf._model.result import Result
from gridopf._report.records import error_record, result_record

NOT_SOLVED, BAD_INPUT = 1, 2


def answer(study: Callable[[], Result], as_json: bool) -> None:
    """Run a study, and print its result."""
    with reported(as_json):
        result = study()
    if as_json:
        emit(json.dumps(result_record(result)))
    else:
        from rich.console import Console

        from gridopf._report.summary import summary

        console = Console(highlight=False)
        with console.capture() as captured:
            console.print(summary(result), end="")
        emit(captured.get().removesuffix("\n"))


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
    """Messages quote the user's files, which must not steer the terminal."""
    printable = "".join(sign if sign.isprintable() or sign == "\n" else "?" for sign in message)
    emit(f"gridopf: {printable}", sys.stderr)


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
