"""The `gridopf` command."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated

import typer

from gridopf import _api
from gridopf._model.errors import InputError, NotSolved
from gridopf._model.result import Result
from gridopf._report.records import error_record, result_record

NOT_SOLVED, BAD_INPUT = 1, 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def commands() -> None:
    """Optimal power flow. Exits with 0 when solved, 1 when not solved and 2 on bad input."""


@app.command()
def solve(
    file: Annotated[str, typer.Argument(help="A MATPOWER .m or .mat file, pandapower's .json, or pandapower:NAME.")],
    method: Annotated[str, typer.Option(help="The formulation: ac.")] = "ac",
    solver: Annotated[str, typer.Option(help="auto, native or ipopt.")] = "auto",
    tol: Annotated[float | None, typer.Option(help="The largest residual that counts as optimal.")] = None,
    max_iter: Annotated[int | None, typer.Option(help="The most iterations to spend.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="The most seconds to spend.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print a line for each iteration.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON, and nothing else.")] = False,
) -> None:
    """Find the cheapest operating point of a network.

    \b
    Examples:
      gridopf solve pandapower:case118
      gridopf solve case300.m --tol 1e-8 --json
    """
    _answer(
        lambda: _api.solve(
            file,
            method,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            verbose=verbose,
            write_back=False,
        ),
        as_json,
    )


def _answer(study: Callable[[], Result], as_json: bool) -> None:
    """Run a study, and print its result or the reason why there is none."""
    try:
        with _plain_warnings(), _output_on_stderr():
            result = study()
    except (InputError, NotSolved) as error:
        print(f"gridopf: {error}", file=sys.stderr)
        if as_json:
            print(json.dumps(error_record(error)))
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_SOLVED) from None
    if as_json:
        print(json.dumps(result_record(result)))
    else:
        from rich.console import Console

        from gridopf._report.summary import summary

        Console(highlight=False).print(summary(result))


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"gridopf: warning: {message}", file=sys.stderr)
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


def main() -> None:
    """The entry point."""
    app(prog_name="gridopf")
