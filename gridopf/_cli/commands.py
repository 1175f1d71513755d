"""The commands and their flags."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from gridopf import _api
from gridopf._cli import inputs
from gridopf._cli.output import reported, show_diagnosis, show_result
from gridopf._cli.process import emit
from gridopf._model.errors import Diagnosis
from gridopf._model.extras import install_command
from gridopf._studies.catalogue import FEATURES, METHODS, SOLVERS

_PLAIN_KEYWORDS = (
    *("method", "solver", "tol", "max_iter", "time_limit", "warm_start", "certify", "susceptance", "losses"),
    *("ramp_limit", "horizon", "overlap", "mip_gap", "progress", "verbose"),
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def commands() -> None:
    """Optimal power flow. Exits with 0 when solved, 1 when not solved and 2 on bad input."""


_SOLVE_HELP = """Find the cheapest way to operate a network.

\b
Examples:
  gridopf solve pandapower:case118 --certify
  gridopf solve case300.m --method dc --losses --json
  gridopf solve case300.m --load-scale 0.8,0.9,1 --ramp-limit 0.1
  gridopf solve net.json --cost cost.csv --limits limits.xlsx --profiles day.csv
  gridopf solve net.json --soft --penalty load=3000
  gridopf solve year.nc --method dc --horizon 48 --overlap 24
"""
_DIAGNOSE_HELP = """Say whether a network has an answer, and if not, which limits are to blame.

\b
Examples:
  gridopf diagnose pandapower:case300
  gridopf diagnose case300.m --method dc --load-scale 1.2 --json
"""


@app.command("diagnose", help=_DIAGNOSE_HELP)
@app.command("solve", help=_SOLVE_HELP)
def study(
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
    soft: Annotated[bool, typer.Option("--soft", help="For solve: let limits give way if they must.")] = False,
    penalty: Annotated[list[str] | None, typer.Option(metavar="KIND=PRICE", help="A penalty; implies --soft.")] = None,
    progress: Annotated[bool | None, typer.Option(help="Show a progress bar; by default in a terminal.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print the solver's log.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON, and nothing else.")] = False,
) -> None:
    """Both commands describe a case by the same flags."""
    with reported(as_json):
        keywords: dict[str, Any] = {name: context.params[name] for name in _PLAIN_KEYWORDS}
        keywords["load_scale"] = inputs.numbers("--load-scale", load_scale)
        keywords["durations"] = inputs.numbers("--durations", durations)
        if soft or penalty:
            keywords["soft"] = inputs.penalties(penalty) if penalty else True
        network = inputs.network(context)
        diagnosing = context.command.name == "diagnose"
        found = _api.diagnose(network, **keywords) if diagnosing else _api.solve(network, write_back=False, **keywords)
    if isinstance(found, Diagnosis):
        show_diagnosis(found, as_json)
    else:
        show_result(found, as_json)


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
