"""The commands and their flags."""

from __future__ import annotations

from typing import Annotated

import typer

from gridopf import _api
from gridopf._cli import inputs
from gridopf._cli.output import answer
from gridopf._cli.process import emit
from gridopf._model.extras import install_command
from gridopf._studies.catalogue import FEATURES, METHODS, SOLVERS

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def commands() -> None:
    """Optimal power flow. Exits with 0 when solved, 1 when not solved and 2 on bad input."""


@app.command()
def solve(
    context: typer.Context,
    file: inputs.File,
    method: Annotated[str, typer.Option(help="The formulation: ed, dc, socp or ac.")] = "ac",
    solver: Annotated[str, typer.Option(help="auto, or one that `gridopf solvers` lists.")] = "auto",
    tol: Annotated[float | None, typer.Option(help="The largest residual that counts as optimal.")] = None,
    max_iter: Annotated[int | None, typer.Option(help="The most iterations to spend.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="The most seconds to spend.")] = None,
    warm_start: Annotated[str | None, typer.Option(help="Start AC from flat, dc or socp.")] = None,
    certify: Annotated[bool, typer.Option("--certify", help="Also give a lower bound and the gap to it.")] = False,
    susceptance: Annotated[str, typer.Option(help="For DC: reactance or admittance.")] = "reactance",
    losses: Annotated[bool, typer.Option("--losses", help="For ED and DC: count transmission losses.")] = False,
    cost: inputs.Cost = None,
    limits: inputs.Limits = None,
    branch_limits: inputs.BranchLimits = None,
    piecewise: inputs.Piecewise = None,
    profiles: inputs.Profiles = None,
    decimal: inputs.Decimal = None,
    date_order: inputs.DateOrder = None,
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
      gridopf solve net.json --cost cost.csv --limits limits.xlsx --profiles day.csv
      gridopf solve year.nc --method dc --horizon 48 --overlap 24
    """
    answer(
        lambda: _api.solve(
            inputs.network(context),
            method,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            warm_start=warm_start,
            certify=certify,
            susceptance=susceptance,
            losses=losses,
            load_scale=inputs.numbers("--load-scale", load_scale),
            durations=inputs.numbers("--durations", durations),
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
    lines = []
    for solver in SOLVERS.values():
        lines.append(
            f"{solver.name:9}{', '.join(method for method in METHODS if method in solver.can):14}{solver.summary}"
        )
        if features := [text for feature, text in FEATURES.items() if feature in solver.can]:
            lines.append(f"{'':23}In ED and DC also: {'; '.join(features)}")
        if not solver.installed:
            lines.append(f"{'':23}Not installed: {install_command(solver.extra)}")
    emit("\n".join(lines))
