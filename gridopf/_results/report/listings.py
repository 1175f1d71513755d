"""The rows of a summary that matter most, as text: limits, what is built, and switching actions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridopf._model.grid import Grid
from gridopf._results.errors import Diagnosis
from gridopf._results.report.elements import Elements, titles
from gridopf._results.report.plan_charts import is_built
from gridopf._results.report.units import saving_unit
from gridopf._results.result import Result

_OF_THE_GRID = ("loading_percent", "angle_degree", "vm_pu", "flow_mw")


@dataclass(frozen=True)
class Listing:
    """The first rows of a table, as text. Its last two columns are numbers."""

    title: str
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()


def result_listings(result: Result, rows: int) -> tuple[Listing, ...]:
    """Up to `rows` of the violated limits, and of those that bind."""
    grid, binding = result._grid, result.binding
    found: tuple[Listing, ...] = (
        (_listing("Limits that gave way", result.violations, grid, rows),) if len(result.violations) else ()
    )
    found += (_built(result, rows),) if len(grid.assets) else ()
    found += (_switched(result, rows),) if len(grid.actions) else ()
    if binding.empty:
        return (*found, Listing("No limit binds."))
    counts = ", ".join(f"{len(table):,} {group}" for group, table in binding_groups(result).items())
    return (*found, _listing("Binding limits", binding, grid, rows, counts=counts, objective=result.objective_name))


def _switched(result: Result, rows: int) -> Listing:
    """The first switching actions."""
    table, named = result.switching, titles(result._grid.actions.labels)
    texts = tuple(
        (name, row["action"], str(row["step"]), "" if np.isnan(row["saving"]) else _figure(row["saving"]))
        for name, row in zip(named[:rows], table.to_dict("records"), strict=False)
    )
    extent = f", of which the first {rows}" if rows < len(table) else ""
    return Listing(f"Switching actions: {len(table)}{extent}", ("Element", "Action", "Step", "Saving"), texts)


def _built(result: Result, rows: int) -> Listing:
    """The dearest of the assets that grow."""
    grows = np.flatnonzero(is_built(result))
    if grows.size == 0:
        return Listing("Nothing is built.")
    shown = grows[np.argsort(-result.capacity["cost"].to_numpy()[grows], kind="stable")[:rows]]
    table, named = result.capacity.iloc[shown], titles(result._grid.assets.labels[shown])
    texts = tuple(
        (name, _figure(row["existing"]), f"{_figure(row['planned'])} {row['unit']}", _figure(row["cost"]))
        for name, row in zip(named, table.to_dict("records"), strict=True)
    )
    extent = f", of which the {shown.size} dearest" if shown.size < grows.size else ""
    return Listing(f"Built: {grows.size}{extent}", ("Element", "Existing", "Planned", "Cost"), texts)


def binding_groups(result: Result) -> dict[str, pd.DataFrame]:
    """The binding limits of the grid, apart from those of units, nearly all of which are at some bound."""
    binding, links = result.binding, result._grid.links.labels
    limit = binding["limit"].astype(str)
    is_transfer = binding["table"].isin(pd.unique(links.table)) & limit.isin(["min_p_mw", "max_p_mw"])
    of_grid, of_budgets = limit.str.endswith(_OF_THE_GRID) | is_transfer, limit.str.endswith("total")
    groups = {"of the grid": binding[of_grid], "of units at their bounds": binding[~of_grid & ~of_budgets]}
    return groups | ({"of budgets": binding[of_budgets]} if of_budgets.any() else {})


def remedies(diagnosis: Diagnosis, rows: int) -> tuple[Listing, ...]:
    """Up to `rows` rows of each way to make a case feasible."""
    ways = (
        ("Changes that make it feasible", diagnosis.violations, "Needed"),
        ("Or load to shed", diagnosis.shedding, "After shedding"),
    )
    return tuple(_listing(title, table, diagnosis._grid, rows, heading) for title, table, heading in ways if len(table))


def by_weight(limits: pd.DataFrame) -> pd.DataFrame:
    """A table of binding or violated limits, those that matter most first."""
    value = limits["value"].to_numpy(float)
    if "shadow_price" in limits:
        # Shadow prices have different units, so rank by what the same share of relief would save.
        weight = limits["shadow_price"].to_numpy(float) * np.abs(value)
    else:
        needed = limits["needed"].to_numpy(float)
        weight = np.abs(needed - value)
        # Changes in unlike units compare only as shares.
        if not limits["limit"].str.endswith(("_mw", "_mvar")).all():
            weight /= np.maximum(np.abs(needed) + np.abs(value), 1e-300)
    return limits.iloc[np.argsort(-weight, kind="stable")]


def _listing(
    title: str,
    limits: pd.DataFrame,
    grid: Grid | None,
    rows: int,
    heading: str = "Needed",
    *,
    counts: str = "",
    objective: str = "cost",
) -> Listing:
    """The top rows of a table of limits. One that recurs in several periods or contingencies is listed once."""
    ranked = by_weight(limits)
    same = ranked.groupby(["table", "id", "limit"], sort=False, dropna=False).ngroup().to_numpy()
    _, first, repeats = np.unique(same, return_index=True, return_counts=True)
    shown = ranked.iloc[first[:rows]]
    named = [f"{table} {id_}" for table, id_ in zip(shown["table"], shown["id"], strict=True)]
    if grid is not None:
        elements = Elements(grid)
        found = elements.labels[elements.rows(shown["table"], shown["id"])]
        named = [full if known else plain for full, known, plain in zip(titles(found), found.table, named, strict=True)]
    records = shown.to_dict("records")
    if "shadow_price" in limits:
        heading, most = "Saving if relieved", "dearest"
        figures = [f"{_figure(row['shadow_price'])} {saving_unit(row['limit'], objective)}" for row in records]
    else:
        most, figures = "largest", [_figure(row["needed"]) for row in records]
    texts = tuple(
        (name + _case(row, count), row["limit"], f"{row['value']:.6g}", figure)
        for name, row, figure, count in zip(named, records, figures, repeats.tolist(), strict=False)
    )
    extent = f"{'; here' if counts else ', of which'} the {len(shown)} {most}" if first.size > rows else ""
    return Listing(f"{title}: {counts or len(limits)}{extent}", ("Element", "Limit", "Value", heading), texts)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def _case(row: dict[Any, Any], count: int) -> str:
    period = f", period {row['period']}" if "period" in row else ""
    outage = f", without {row['outage_table']} {row['outage_id']}" if isinstance(row.get("outage_table"), str) else ""
    return period + outage + (f" and {count - 1} more" if count > 1 else "")
