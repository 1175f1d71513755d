"""The arguments that say what to study, for every command that reads a network."""

from __future__ import annotations

from dataclasses import fields
from typing import Annotated, Any

import typer

from gridopf._bridge.tables import TableFiles, read_with_tables
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid


def _table(content: str) -> Any:
    return typer.Option(metavar="TABLE", help=f"A CSV or xlsx file of {content}.")


File = Annotated[
    str, typer.Argument(help="MATPOWER's .m or .mat, pandapower's .json, pandapower:NAME, PyPSA's .nc or CSV folder.")
]
Cost = Annotated[list[str] | None, _table("bus_id,marginal_cost")]
Limits = Annotated[list[str] | None, _table("bus_id,pmin,pmax,demand, in MW")]
BranchLimits = Annotated[list[str] | None, _table("branch_id,flow_limit, in MVA")]
Piecewise = Annotated[list[str] | None, _table("cost segments: bus_id,start,end,slope")]
Profiles = Annotated[list[str] | None, _table("time and columns such as load.p_mw.5")]
Decimal = Annotated[str | None, typer.Option(help="The tables' decimal mark, if in doubt: point or comma.")]
DateOrder = Annotated[str | None, typer.Option(help="The order in a date, if in doubt: dmy, mdy or ymd.")]


def network(context: typer.Context) -> str | Grid:
    """What to solve, for a command that has the parameter `file` and one for each field of `TableFiles`."""
    given = {field.name: _once(field.name, context.params[field.name]) for field in fields(TableFiles)}
    file: str = context.params["file"]
    return file if all(value is None for value in given.values()) else read_with_tables(file, TableFiles(**given))


def _once(name: str, given: str | tuple[str, ...] | None) -> str | None:
    """Tables are parsed as lists, since a repeated flag would otherwise drop all but its last file unread."""
    if given is None or isinstance(given, str):
        return given
    if len(given) > 1:
        raise InputError(f"--{name.replace('_', '-')} is given {len(given)} times. Put the tables into one file.")
    return given[0] if given else None


def numbers(flag: str, text: str | None) -> float | list[float] | None:
    """One number, or several between commas."""
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(f"{flag} {text!r} is not a number, or numbers between commas.") from None


def penalties(texts: list[str]) -> dict[str, float]:
    """The penalties of texts such as load=3000."""
    try:
        return {kind.strip(): float(price) for kind, _, price in (text.partition("=") for text in texts)}
    except ValueError:
        raise InputError(
            f"--penalty {' '.join(texts)}: write each as a kind and a number, such as load=3000."
        ) from None
