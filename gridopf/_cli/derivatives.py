"""Runs the command `sensitivities`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridopf._cli.destinations import TABLE_SUFFIXES, Destinations
from gridopf._cli.inputs import Case, Flags, items
from gridopf._cli.output import reported, show_study, titled
from gridopf._model.errors import InputError
from gridopf._studies.sensitivities import Sensitivities, sensitivities

_ROWS_SHOWN = 50  # About one screen.
_MOST_ENTRIES = 1_000_000  # Each is a row of the table, and a spreadsheet has no more.


def run(flags: Flags, of: str | None, wrt: str | None, rows: list[str] | None, columns: list[str] | None) -> None:
    """Show a Jacobian, or without `of` the marginal emissions, and where there is no derivative."""
    with reported(flags["as_json"]):
        if of is None and (wrt or rows or columns):
            raise InputError("--wrt, --rows and --columns need --of, such as --of bus.lmp.")
        case = Case(flags)
        out = Destinations.of(flags, case.paths, TABLE_SUFFIXES)
        slopes = sensitivities(case.grid, **case.keywords())
        figures = {"content": "sensitivities", "method": slopes.result.method, "objective": slopes.result.objective}
        if of is None:
            name, title = "marginal_emissions", "Marginal emissions, in tonnes for one more MWh"
            table = slopes.marginal_emissions.to_frame("t_per_mwh")
        else:
            wrt = wrt or "demand_mw"
            name, title, table = "jacobian", f"Derivatives of {of} by {wrt}", _jacobian(slopes, of, wrt, rows, columns)
            figures |= {"of": of, "wrt": wrt}
        parts = {**figures, "notes": slopes.notes}, {name: table, "degenerate": slopes.degenerate}
        out.write_tables(*parts)

    def text() -> str:
        shown = {title: table.round(10), "No derivative at": slopes.degenerate}
        return "\n\n".join(titled(shown, _ROWS_SHOWN))

    show_study(parts, flags["as_json"], text, True)


def _jacobian(
    slopes: Sensitivities, of: str, wrt: str, rows: list[str] | None, columns: list[str] | None
) -> pd.DataFrame:
    """With a row for each entry, so that every format can hold it."""
    row = _chosen(slopes.jacobian(of, wrt, columns=[]).index, rows, "--rows")
    column = _chosen(slopes.jacobian(of, wrt, rows=[]).columns, columns, "--columns")
    if (count := int(row.sum()) * int(column.sum())) > _MOST_ENTRIES:
        raise InputError(f"That makes {count:,} derivatives. Choose fewer with --rows or --columns.")
    found = slopes.jacobian(of, wrt, rows=row, columns=column)
    row, column = np.indices(found.shape).reshape(2, -1)
    labels = found.index[row].to_frame(index=False), found.columns[column].to_frame(index=False).add_prefix("wrt_")
    return pd.concat(labels, axis=1).assign(derivative=found.to_numpy().ravel())


def _chosen(index: pd.Index, texts: list[str] | None, flag: str) -> np.ndarray:
    """Which rows belong to the elements that are named, in any period."""
    if not texts:
        return np.ones(len(index), np.bool_)
    parts = [index.get_level_values(level).astype(str) for level, name in enumerate(index.names) if name != "period"]
    names, wanted = parts[0] if len(parts) == 1 else parts[0] + ":" + parts[1], pd.Index(items(texts))
    if len(unknown := wanted[~wanted.isin(names)]):
        example = f" It takes labels such as {names[0]}." if len(names) else ""
        raise InputError(f"{flag} has {', '.join(unknown)}, which the table lacks.{example}")
    return np.asarray(names.isin(wanted))
