"""The flags that commands share. One that is not given is None or False, and leaves `solve` its own default."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option


def _table(content: str) -> Any:
    return Option(metavar="TABLE", help=f"A CSV or xlsx file of {content}.")


class Network:
    """What to study. Tables are lists, since a repeated flag would otherwise drop all but its last file unread."""

    file: Annotated[
        str, Argument(help="MATPOWER's .m or .mat, pandapower's .json, pandapower:NAME, PyPSA's .nc or CSV folder.")
    ]
    cost: Annotated[list[str] | None, _table("bus_id,marginal_cost")] = None
    limits: Annotated[list[str] | None, _table("bus_id,pmin,pmax,demand, in MW")] = None
    branch_limits: Annotated[list[str] | None, _table("branch_id,flow_limit, in MVA")] = None
    piecewise: Annotated[list[str] | None, _table("cost segments: bus_id,start,end,slope")] = None
    profiles: Annotated[list[str] | None, _table("time and columns such as load.p_mw.5")] = None
    decimal: Annotated[str | None, Option(help="The tables' decimal mark, if in doubt: point or comma.")] = None
    date_order: Annotated[str | None, Option(help="The order in a date, if in doubt: dmy, mdy or ymd.")] = None


class Keywords:
    """Those of `solve`."""

    method: Annotated[str, Option(help="The formulation: ed, dc, socp or ac.")] = "ac"
    solver: Annotated[str, Option(help="auto, or one that `gridopf solvers` lists.")] = "auto"
    objective: Annotated[
        str | None, Option(help="What to minimise: cost, losses, emissions, curtailment or redispatch.")
    ] = None
    contingencies: Annotated[
        list[str] | None,
        Option(metavar="OUTAGES", help="Outages to withstand: n-1, generators, all, or a list such as line:3,gen:2."),
    ] = None
    emergency_rating: Annotated[float | None, Option(help="A factor on branch limits after an outage.")] = None
    redispatch_limit: Annotated[
        float | None, Option(help="The share of Pmax that a unit may move after an outage.")
    ] = None
    controls: Annotated[
        list[str] | None, Option(metavar="KINDS", help="Also optimise any of taps,phase_shifters,shunts.")
    ] = None
    certify: Annotated[bool, Option("--certify", help="Also give a lower bound and the gap to it.")] = False
    susceptance: Annotated[str, Option(help="For DC: reactance or admittance.")] = "reactance"
    losses: Annotated[bool, Option("--losses", help="For ED and DC: count transmission losses.")] = False
    load_scale: Annotated[str | None, Option(help="A factor on all loads, or one a period: 0.8,1,1.1.")] = None
    durations: Annotated[str | None, Option(help="The hours in all periods, or in each: 6,12,6.")] = None
    ramp_limit: Annotated[float | None, Option(help="The share of Pmax that a unit may move in an hour.")] = None
    horizon: Annotated[int | None, Option(help="Solve in rolling windows of this many periods.")] = None
    overlap: Annotated[int | None, Option(help="The periods that each window shares with the next.")] = None
    mip_gap: Annotated[float | None, Option(help="The gap to which a commitment plan is proven.")] = None
    soft: Annotated[bool, Option("--soft", help="Let limits give way if they must.")] = False
    penalty: Annotated[list[str] | None, Option(metavar="KIND=PRICE", help="A penalty; implies --soft.")] = None
    warm_start: Annotated[str | None, Option(help="Start from flat, dc, socp, or the path of a saved result.")] = None
    tol: Annotated[float | None, Option(help="The largest residual that counts as optimal.")] = None
    max_iter: Annotated[int | None, Option(help="The most iterations to spend.")] = None
    time_limit: Annotated[float | None, Option(help="The most seconds to spend.")] = None
    progress: Annotated[bool | None, Option(help="Show a progress bar; by default in a terminal.")] = None
    verbose: Annotated[bool, Option("--verbose", help="Print the solver's log.")] = False


class Output:
    """Where the answer goes."""

    as_json: Annotated[bool, Option("--json", help="Print the whole answer as JSON, and nothing else.")] = False
    out: Annotated[
        list[str] | None, Option(metavar="PATH", help="Also write this file or folder, as below. May be repeated.")
    ] = None
    out_format: Annotated[
        str | None, Option("--format", help="What --out puts into a folder: csv, the default, or parquet.")
    ] = None


class SolvedOutput:
    """For the commands that can also write the solved network."""

    out_format: Annotated[
        str | None,
        Option(
            "--format",
            help="What --out puts into a folder: csv, the default, or parquet. With network, a .json file or a folder "
            "gets the solved network in place of the result.",
        ),
    ] = None


Command = Callable[..., None]


def with_flags(*groups: type, without: str = "") -> Callable[[Command], Command]:
    """Pass the groups' flags to a command's `**flags`. Its own, or a later group's, replace namesakes."""

    def decorate(command: Command) -> Command:
        keyword, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
        own = {name: flag for name, flag in inspect.signature(command).parameters.items() if flag.kind == keyword}
        shared = {
            name: inspect.Parameter(name, keyword, default=getattr(group, name, empty), annotation=annotation)
            for group in groups
            for name, annotation in group.__annotations__.items()
            if name not in (*own, *without.split())
        }
        vars(command)["__signature__"] = inspect.Signature([*own.values(), *shared.values()])
        command.__annotations__ = {name: flag.annotation for name, flag in (own | shared).items()}
        return command

    return decorate
