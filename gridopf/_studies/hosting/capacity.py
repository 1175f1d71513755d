"""The answer of `hosting_capacity`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridopf._model.arrays import IntArray, ObjectArray, objects
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import PLAIN_TEXT
from gridopf._results.result import Result
from gridopf._studies.hosting.search import Search
from gridopf._util.text import printable

if TYPE_CHECKING:
    from gridopf._results.report.studies import StudyView

_HEADER = ("Bus", "Stopped by", "MW")
_ROWS_SHOWN = 10  # Keeps the summary on one screen; `table` has them all.
_CAUSES = {
    "collapse": "voltage collapse",
    "unbounded": "nothing",
    "off": "the bus is off or cut off",
    "not_converged": "unknown: the solver failed",
}


def bus_rows(labels: ObjectArray, buses: Any) -> IntArray:
    """The positions of one bus or several among `labels`, each once."""
    several = isinstance(buses, Iterable) and not isinstance(buses, str | bytes)
    wanted = objects(buses if several else [buses])
    if wanted.size == 0:
        raise InputError("buses is empty. Name at least one, or leave it out for all.")
    # True equals 1, so a mask would pass for the buses 0 and 1.
    row_of = {label: row for row, label in enumerate(labels)}
    rows = [row_of.get(bus) if isinstance(bus, Hashable) and not pd.api.types.is_bool(bus) else None for bus in wanted]
    if unknown := [bus for bus, row in zip(wanted, rows, strict=True) if row is None]:
        ids = tuple(dict.fromkeys(bus if isinstance(bus, Hashable) else str(bus) for bus in unknown))
        remedy = f"Give bus labels, such as {', '.join(map(repr, labels[:3]))}"
        raise InputError([InputIssue("bus", ids, "there is no such bus", remedy)])
    return np.array(list(dict.fromkeys(rows)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HostingCapacity:
    """How much new generation or load fits at some buses."""

    table: pd.DataFrame
    """By bus: `capacity_mw`, `status`, and the `table`, `id`, `limit` and `value` of the limit that stops it."""
    kind: str
    together: bool
    power_factor: float
    method: str
    notes: tuple[str, ...] = ()
    """The input warnings, then the caveats of the figures."""
    _search: Search
    _rows: IntArray
    _results: dict[int, Result]

    @property
    def total_mw(self) -> float | None:
        """What fits at all the buses together. None without `together`, as the figures then do not add up."""
        return float(self.table.capacity_mw[self.table.status != "off"].sum(skipna=False)) if self.together else None

    def result(self, bus: Hashable | None = None) -> Result:
        """The grid with this bus's capacity in use, as `("hosting", bus)` in `gen`. `together` needs no bus."""
        buses = self._search.grid.buses
        if bus is None and not self.together and len(self.table) > 1:
            raise InputError("Each bus has a result of its own. Name the bus.")
        has_figure = np.isfinite(self.table.capacity_mw.to_numpy())
        at = int(has_figure.argmax() if bus is None else bus_rows(buses.labels.id[self._rows], [bus])[0])
        if not has_figure[at]:
            raise InputError(f"Bus {self.table.index[at]} has no result: its status is {self.table.status.iloc[at]!r}.")
        result = self._results.get(int(buses.node[self._rows[at]])) or self._search.at(self._rows[[at]]).result
        if result is None:
            raise InputError(f"Bus {self.table.index[at]} could not be solved again. Ask for its capacity alone.")
        return result

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline."""
        from gridopf._results.report.page import write_study_page

        write_study_page(self._capacity_view(), path)

    def _capacity_view(self) -> StudyView:
        from gridopf._results.report.capacity_view import capacity_view
        from gridopf._results.report.facts import Facts
        from gridopf._results.report.listings import Listing

        grid, (rows, rest) = self._search.grid, self._shown()
        cells = tuple((bus, cause, figure) for bus, figure, cause in rows)
        setting = self._headline().removeprefix(f"{grid.name}: ")
        facts = Facts(
            name=grid.name,
            verdict=f"hosting capacity for {self.kind}",
            tone="warning" if self.notes else "good",
            setting=setting[0].upper() + setting[1:],
            figures=() if self.total_mw is None else (("Together", f"{self.total_mw:,.6g} MW"),),
            listings=(Listing(rest.removeprefix("These are ").rstrip(".").capitalize() or "Buses", _HEADER, cells),),
            notes=self.notes,
        )
        return capacity_view(self.table, grid, grid.buses.node[self._rows], facts)

    def __repr__(self) -> str:
        rows, rest = self._shown()
        cells = [("Bus", "MW", "Stopped by"), *rows]
        widths = [max(len(row[column]) for row in cells) for column in (0, 1)]
        lines = [f"{bus:<{widths[0]}}  {figure:>{widths[1]}}  {cause}" for bus, figure, cause in cells]
        return printable("\n".join(filter(None, [self._headline(), *lines, rest])))

    def _repr_html_(self) -> str:
        rows, rest = self._shown()
        body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        head = "<tr><th>Bus</th><th>MW</th><th>Stopped by</th></tr>"
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        footer = f"<p>{rest}</p>" if rest else ""
        return f"<div class='{PLAIN_TEXT}'><p>{escape(self._headline())}</p>{table}{footer}</div>"

    def _headline(self) -> str:
        name = f"{self._search.grid.name}: " if self._search.grid.name else ""
        factor = f", power factor {self.power_factor:g}" if abs(self.power_factor) < 1 else ""
        extent = f"at all buses together: {self.total_mw:,.6g} MW" if self.together else "at each bus alone"
        return f"{name}hosting capacity for {self.kind} ({self.method.upper()}{factor}), {extent}"

    def _shown(self) -> tuple[list[tuple[str, str, str]], str]:
        """The rows of a summary, and a line about the others."""
        table, rest = self.table, ""
        if len(table) > _ROWS_SHOWN:
            table = table.sort_values("capacity_mw", ascending=not self.together, kind="stable").head(_ROWS_SHOWN)
            rest = f"These are the {_ROWS_SHOWN} {'largest' if self.together else 'smallest'} of {len(self.table)}."
        rows = zip(table.index, table.to_dict("records"), strict=True)
        return [(str(bus), f"{row['capacity_mw']:,.4g}", _cause(row)) for bus, row in rows], rest


def _cause(row: dict[Hashable, Any]) -> str:
    cause = _CAUSES.get(row["status"]) or f"{row['table']} {row['id']}, {row['limit']} {row['value']:.6g}"
    if pd.notna(row.get("outage_table")):
        cause += f", without {row['outage_table']} {row['outage_id']}"
    return cause if row.get("period") is None else f"{cause}, in period {row['period']}"
