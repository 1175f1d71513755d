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
from gridopf._model.extras import install_command
from gridopf._model.result import Result
from gridopf._report.records import error_record, result_record
from gridopf._studies.catalogue import FEATURES, METHODS, SOLVERS

NOT_SOLVED, BAD_INPUT = 1, 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def commands() -> None:
    """Optimal power flow. Exits with 0 when solved, 1 when not solved and 2 on bad input."""


@app.command()
def solve(
    file: Annotated[
        str,
        typer.Argument(help="MATPOWER's .m or .mat, pandapower's .json, pandapower:NAME, PyPSA's .nc or CSV folder."),
    ],
    method: Annotated[str, typer.Option(help="The formulation: ed, dc, socp or ac.")] = "ac",
    solver: Annotated[str, typer.Option(help="auto, or one that `gridopf solvers` lists.")] = "auto",
    tol: Annotated[float | None, typer.Option(help="The largest residual that counts as optimal.")] = None,
    max_iter: Annotated[int | None, typer.Option(help="The most iterations to spend.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="The most seconds to spend.")] = None,
    warm_start: Annotated[str | None, typer.Option(help="Start AC from flat, dc or socp.")] = None,
    certify: Annotated[bool, typer.Option("--certify", help="Also give a lower bound and the gap to it.")] = False,
    susceptance: Annotated[str, typer.Option(help="For DC: reactance or admittance.")] = "reactance",
    losses: Annotated[bool, typer.Option("--losses", help="For ED and DC: count transmission losses.")] = False,
    load_scale: Annotated[str | None, typer.Option(help="A factor on all loads, or one a period: 0.8,1,1.1.")] = None,
    durations: Annotated[str | None, typer.Option(help="The hours in all periods, or in each: 6,12,6.")] = None,
    ramp_limit: Annotated[float | None, typer.Option(help="The share of Pmax that a unit may move in an hour.")] = None,
    horizon: Annotated[int | None, typer.Option(help="Solve in rolling windows of this many periods.")] = None,
    overlap: Annotated[int, typer.Option(help="The periods that each window shares with the next.")] = 0,
    mip_gap: Annotated[float | None, typer.Option(help="The gap to which a commitment plan is proven.")] = None,
    progress: Annotated[bool | None, typer.Option(help="Show a progress bar; by default in a terminal.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print the solver's log.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON, and nothing else.")] = False,
) -> None:
    """Find the cheapest way to operate a network.

    \b
    Examples:
      gridopf solve pandapower:case118 --certify
      gridopf solve case300.m --method dc --losses --json
      gridopf solve case300.m --load-scale 0.8,0.9,1 --ramp-limit 0.1
      gridopf solve year.nc --method dc --horizon 48 --overlap 24
    """
    _answer(
        lambda: _api.solve(
            file,
            method,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            warm_start=warm_start,
            certify=certify,
            susceptance=susceptance,
            losses=losses,
            load_scale=_numbers("--load-scale", load_scale),
            durations=_numbers("--durations", durations),
            ramp_limit=ramp_limit,
            horizon=horizon,
            overlap=overlap,
            mip_gap=mip_gap,
            progress=progress,
            verbose=verbose,
            write_back=False,
        ),
        as_json,
    )


@app.command()
def solvers() -> None:
    """List the solvers, what each can do, and how to install a missing one."""
    for solver in SOLVERS.values():
        print(f"{solver.name:9}{', '.join(method for method in METHODS if method in solver.can):14}{solver.summary}")
        if features := [text for feature, text in FEATURES.items() if feature in solver.can]:
            print(f"{'':23}In ED and DC also: {'; '.join(features)}")
        if not solver.installed:
            print(f"{'':23}Not installed: {install_command(solver.extra)}")


def _numbers(flag: str, text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a number, or numbers between commas.") from None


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
