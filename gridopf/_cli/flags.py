"""The flags that commands share."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import fields, make_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from gridopf._model.objectives import OBJECTIVES
from gridopf._opf.options import KEYWORDS, STARTS, Options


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


def _flag(kind: Any, help: str, *names: str, metavar: str | None = None) -> Any:
    return Annotated[kind, Option(*names, help=help, metavar=metavar)]


def _keyword_flags() -> Iterator[tuple[str, Any, Any]]:
    """A flag with its default for each option that is a switch, a number or a word, or has a form as text."""
    plain = {"bool": bool, "int": int, "float": float, "str": str}
    for field in fields(Options):
        name, (kind, _, rest) = field.name, str(field.type).partition(" | ")
        if name in _AS_TEXT:
            yield name, _AS_TEXT[name], field.default
        elif kind in plain and rest in ("", "None") and name != "write_back":
            switch = [f"--{name.replace('_', '-')}"] if field.default is False else []
            yield name, _flag(plain[kind] | None if rest else plain[kind], KEYWORDS[name].help, *switch), field.default
    yield "sdp", _flag(bool, "Certify by the semidefinite relaxation. The same as --certify sdp.", "--sdp"), False
    yield "penalty", _flag(list[str] | None, "A penalty; implies --soft.", metavar="KIND=PRICE"), None


_AS_TEXT = {
    "constraints": _flag(str | None, "A JSON file of your own linear limits.", metavar="FILE"),
    "objective": _flag(str, f"What to minimise: {', '.join(OBJECTIVES)}; or weights, such as cost=1,losses=50."),
    "contingencies": _flag(
        list[str] | None,
        "Outages to withstand: n-1, generators, all, or a list such as line:3,gen:2.",
        metavar="OUTAGES",
    ),
    "controls": _flag(
        list[str] | None, "Also optimise any of taps,phase_shifters,shunts,switches,lines.", metavar="KINDS"
    ),
    "time_steps": _flag(str | None, "With --controllers: the first and the last time step, such as 0-95."),
    "load_scale": _flag(str | None, "A factor on all loads, or one a period: 0.8,1,1.1."),
    "durations": _flag(str | None, "The hours in all periods, or in each: 6,12,6."),
    "typical_days": _flag(str | None, "How many days each typical day stands for: 91,92,91,91."),
    "default_limits": _flag(bool, "Where a limit is missing, use 100 % loading and 0.9 to 1.1 pu.", "--default-limits"),
    "certify": _flag(bool, "Also find a lower bound, and the gap to it. --certify sdp is tighter.", "--certify"),
    "soft": _flag(bool, "Let limits give way if they must.", "--soft"),
    "warm_start": _flag(str | None, f"Start from {', '.join(STARTS)}, or the path of a saved result."),
}
Keywords: type = make_dataclass("Keywords", _keyword_flags())
"""The options of `solve`. `inputs` reads those that are given as text."""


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
