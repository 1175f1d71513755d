"""From the flags' texts to a network and the keywords of `solve`."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

from gridopf._bridge.opening import NetworkFile, open_source
from gridopf._cli.constraint_file import read_constraints
from gridopf._cli.flags import Keywords
from gridopf._model.arrays import Labels
from gridopf._model.errors import InputError, InputIssue, collecting
from gridopf._model.grid import Grid
from gridopf._opf.options import DEFAULTS, STARTS, switching_kind
from gridopf._results.result import Result

Flags = Mapping[str, Any]

_OUTAGE_SETS = ("n-1", "generators", "all")
_READING_FLAGS = ("controllers", "voltage_depend_loads", "expand")
_TABLE_FLAGS = ("cost", "limits", "branch_limits", "piecewise", "profiles")


class Case:
    """What the flags of `Network` and `Keywords` describe. Nothing is read before it is needed."""

    def __init__(self, flags: Flags) -> None:
        self._flags = flags
        self.file = NetworkFile(flags["file"], **{name: flags.get(name) for name in _READING_FLAGS})
        if flags.get("time_steps") is not None:
            self.file.reading["time_steps"] = _time_steps(flags["time_steps"])
        self.file.reading["switching"] = switching_kind(items(flags.get("controls") or []))
        self.tables = {name: path for name in _TABLE_FLAGS if (path := _once(name, flags[name])) is not None}
        self._files = None
        if self.tables or flags["decimal"] is not None or flags["date_order"] is not None:
            from gridopf._bridge.tables import TableFiles

            self._files = TableFiles(**self.tables, decimal=flags["decimal"], date_order=flags["date_order"])

    @property
    def paths(self) -> list[str]:
        """The files that it is read from."""
        return [str(path) for path in (self.file.path, *self.tables.values()) if path is not None]

    @cached_property
    def grid(self) -> Grid:
        """The network with the tables laid over it."""
        if self._files is None:
            return open_source(self.file).grid
        from gridopf._bridge.tables import read_with_tables

        with collecting():
            return read_with_tables(self.file, self._files)._with_collected_warnings()

    def keywords(self) -> dict[str, Any]:
        """The keywords of `solve` whose flags were given."""
        flags = {name: self._flags.get(name) for name in Keywords.__annotations__}
        given = {name: value for name, value in flags.items() if value not in (None, [], DEFAULTS.get(name))}
        for name in given.keys() & {"load_scale", "durations", "typical_days"}:
            given[name] = _numbers(name, given[name])
        for name in ("controllers", "time_steps"):  # The file is read with them, and a Grid would refuse them.
            given.pop(name, None)
        if given.pop("sdp", False):
            given["certify"] = "sdp"
        if "penalty" in given:
            given["soft"] = _penalties(given.pop("penalty"))
        if "controls" in given:
            given["controls"] = items(given["controls"])
        if "constraints" in given:
            given["constraints"] = read_constraints(given["constraints"])
        if "warm_start" in given:
            given["warm_start"] = _start(given["warm_start"])
        if "contingencies" in given:
            text = ",".join(given["contingencies"]).strip()
            given["contingencies"] = text.lower() if text.lower() in _OUTAGE_SETS else self._outages(text)
        return given

    def _outages(self, text: str) -> list[tuple[str, Hashable]]:
        named = elements(text, f"--contingencies takes one of {', '.join(_OUTAGE_SETS)}, or")
        grid = self.grid
        labels = Labels._concat([part.labels for part in (grid.branches, grid.gens, grid.storage, grid.links)])
        # An id may be a number or text, which only the network can tell. `solve` names those that it lacks.
        known = {(table.lower(), str(id_)): (table, id_) for table, id_ in zip(labels.table, labels.id, strict=True)}
        return [known.get((table.lower(), id_), (table, id_)) for table, id_ in named]

    def buses(self, texts: list[str]) -> list[Hashable]:
        """The ids of buses between commas. As in tables, a name will do."""
        from gridopf._bridge.spreadsheets.ids import AMBIGUOUS, UNKNOWN, find

        wanted, labels = items(texts), self.grid.buses.labels
        rows = find(wanted, labels)
        issues = [
            InputIssue("bus", ids, problem, "Give its id")
            for problem, faulty in (
                ("fits several buses", rows == AMBIGUOUS),
                ("is not in the network", rows == UNKNOWN),
            )
            if (ids := tuple(text for text, fault in zip(wanted, faulty, strict=True) if fault))
        ]
        if issues:
            raise InputError(issues)
        return list(labels.id[rows])


def items(texts: list[str]) -> list[str]:
    """The items of a flag that may be repeated, and may hold several between commas."""
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def elements(text: str, rule: str) -> list[tuple[str, str]]:
    """The tables and ids of a text such as line:3,gen:2. An id may itself hold commas."""
    pairs = [part.partition(":") for part in re.split(r",(?=\s*\w+:)", text.strip(", "))]
    if not all(table.strip().isidentifier() and id_.strip() for table, _, id_ in pairs):
        raise InputError(f"{rule} a list such as line:3,gen:2, and not {text!r}.")
    return [(table.strip(), id_.strip()) for table, _, id_ in pairs]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _once(name: str, given: list[str] | None) -> str | None:
    if given and len(given) > 1:
        raise InputError(f"{_flag(name)} is given {len(given)} times. Put the tables into one file.")
    return given[0] if given else None


def _numbers(name: str, text: str) -> float | list[float]:
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(f"{_flag(name)} {text!r} is not a number, or numbers between commas.") from None


def _time_steps(text: str) -> range:
    if not (found := re.fullmatch(r"(\d{1,9})-(\d{1,9})", text.strip())):
        raise InputError(f"--time-steps {text!r} is not a first and a last step, such as 0-95.")
    return range(int(found[1]), int(found[2]) + 1)


def _penalties(texts: list[str]) -> dict[str, float]:
    try:
        return {kind.strip(): float(price) for kind, _, price in (text.partition("=") for text in texts)}
    except ValueError:
        raise InputError(
            f"--penalty {' '.join(texts)}: write each as a kind and a number, such as load=3000."
        ) from None


def _start(text: str) -> str | Result:
    if text in STARTS:
        return text
    if not os.path.exists(os.path.expanduser(text)):
        raise InputError(f"--warm-start {text!r} is none of {', '.join(STARTS)}, nor the path of a saved result.")
    from gridopf._results.files import load_result

    return load_result(text)
