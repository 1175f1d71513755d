"""What every summary says, as plain text: in the terminal, in a notebook and on the page."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF
from gridopf._model.grid import Grid
from gridopf._results.errors import Diagnosis
from gridopf._results.report.elements import Elements, titles
from gridopf._results.report.plan_charts import is_built
from gridopf._results.result import Result

_OBJECTIVE_UNITS = {"losses": "MWh", "emissions": "t", "curtailment": "MWh", "redispatch": "MWh"}
_OBJECTIVE_UNITS |= {"voltage": "pu² h", "reactive_exchange": "Mvar² h", "loading": "%"}
_NO_ANSWER = {
    "not_converged": "The solver stopped without an answer. That does not show that there is none.",
    "unbounded": "There is no optimum: the objective falls without bound.",
}
_LIMIT_UNITS = {
    "mw": "MW",
    "mvar": "Mvar",
    "mwh": "MWh",
    "pu": "pu",
    "percent": "% point",
    "degree": "degree",
    "mva": "MVA",
    "parallel": "circuit",
}
_OF_THE_GRID = ("loading_percent", "angle_degree", "vm_pu", "flow_mw")
_RELAXATION = {None: "", True: "exact: the global AC optimum", False: "a bound, not an operating point"}


@dataclass(frozen=True, kw_only=True)
class Facts:
    """A summary. `tone` is "good", "warning" or "bad"."""

    name: str
    verdict: str = ""
    tone: str = "good"
    setting: str = ""
    message: str = ""
    figures: tuple[tuple[str, str], ...] = ()
    listings: tuple[Listing, ...] = ()
    notes: tuple[str, ...] = ()


def result_facts(result: Result, rows: int) -> Facts:
    """The verdict, the main figures, and up to `rows` of the limits that matter most."""
    grid = result._grid
    run = f"{result.solver} solver, {result.iterations} iterations, {result.solve_time:.3g} s"
    setting = f"{result.method.upper()}, {_size(grid)}; {run}"
    if result._diagnosis is not None:
        return replace(diagnosis_facts(result._diagnosis, rows), name=grid.name, setting=setting, notes=result.notes)
    if not result.converged:
        verdict, message = result.status.replace("_", " "), _NO_ANSWER.get(result.status, "There is no answer.")
        return Facts(name=grid.name, verdict=verdict, tone="bad", setting=setting, message=message, notes=result.notes)
    return Facts(
        name=grid.name,
        verdict=str(result.status),
        tone="good" if result.violations.empty and result.exact is not False else "warning",
        setting=setting,
        figures=_given([*_objective_figures(result), *_state_figures(result)]),
        listings=result_listings(result, rows),
        notes=result.notes,
    )


def diagnosis_facts(diagnosis: Diagnosis, rows: int) -> Facts:
    """The verdict, and up to `rows` rows of each remedy."""
    grid = diagnosis._grid
    return Facts(
        name="Diagnosis" if grid is None else grid.name,
        verdict="feasible" if diagnosis.feasible else "infeasible" if diagnosis.proven else "no feasible point found",
        tone="good" if diagnosis.feasible else "bad",
        setting="" if grid is None else _size(grid),
        message=diagnosis.message,
        figures=_given([("Outages", _outages(diagnosis.contingencies))]),
        listings=remedies(diagnosis, rows),
        notes=diagnosis.notes,
    )


def price_unit(result: Result) -> str:
    """The unit of the prices, which depends on what was minimised."""
    return f"{_OBJECTIVE_UNITS.get(result.objective_name, '')} per MWh".lstrip()


def objective_label(result: Result) -> str:
    """The objective's name and unit, such as "Cost" or "Emissions (t)"."""
    unit = _OBJECTIVE_UNITS.get(result.objective_name)
    return result.objective_name.replace("_", " ").capitalize() + (f" ({unit})" if unit else "")


def amount(value: float) -> str:
    """A cost, with no exponent where it is large."""
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


def _size(grid: Grid) -> str:
    return f"{len(grid.buses)} buses" + (f", {len(grid.periods)} periods" if len(grid.periods) > 1 else "")


def _given(figures: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple((name, text) for name, text in figures if text)


def _objective_figures(result: Result) -> list[tuple[str, str]]:
    def measured(value: float | None) -> str:
        return "" if value is None else f"{amount(value)} {_OBJECTIVE_UNITS.get(result.objective_name, '')}".rstrip()

    name, is_plan = result.objective_name, len(result._grid.assets) > 0
    penalty = f"{result.penalty:,.6g}, for {len(result.violations)} limits that gave way"
    return [
        ("Objective", "" if name == "cost" else f"{name}: {measured(result.objective)}"),
        ("Cost", amount(result.cost)),
        ("Investment", amount(result.investment_cost) if is_plan else ""),
        ("Operation", amount(result.cost - result.investment_cost) if is_plan else ""),
        ("Penalty", penalty if result.penalty else ""),
        ("Lower bound", "" if result.gap is None else f"{result.lower_bound:,.8g} (gap {100 * result.gap:.2g} %)"),
        ("Relaxation", _RELAXATION[result.exact]),
        ("Security cost", measured(result.security_cost)),
        ("Outages", _outages(result.contingencies)),
        ("Rounding cost", measured(result.rounding_cost)),
    ]


def _state_figures(result: Result) -> list[tuple[str, str]]:
    grid, solution = result._grid, result._solution
    at_buses = grid.buses.node[grid.buses.node > OFF]
    return [
        ("Generation", _range(solution.gens.p_mw.sum(axis=1), ",.6g", "MW")),
        ("Load", _range(solution.loads.p_mw.sum(axis=1), ",.6g", "MW")),
        ("Losses", f"{result.losses_mw:,.6g} MW" + (" on average" if len(grid.periods) > 1 else "")),
        ("Voltage", _range(solution.vm_pu[:, at_buses], ".4f", "pu")),
        (
            "Price",
            _range(solution.lmp[:, at_buses], ",.2f" if result.objective_name == "cost" else ".4g", price_unit(result)),
        ),
        ("Loading", _range(solution.loading_percent(grid.branches), ".1f", "%")),
    ]


def _range(values: np.ndarray, style: str, unit: str) -> str:
    if np.isnan(values).all():
        return ""
    return " to ".join(dict.fromkeys(f"{end(values):z{style}}" for end in (np.nanmin, np.nanmax))) + f" {unit}"


def _outages(contingencies: pd.DataFrame | None) -> str:
    if contingencies is None or contingencies.empty:
        return ""
    counts = contingencies["status"].astype(str).value_counts()
    return f"{len(contingencies):,}: " + ", ".join(f"{count:,} {status}" for status, count in counts.items())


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


def saving_unit(limit: str, objective: str) -> str:
    """The unit of a limit's shadow price, such as "per MW" or "t per pu". The currency has no name."""
    saved = "MW" if objective == "hosting" else _OBJECTIVE_UNITS.get(objective, "")
    return f"{saved} per {_LIMIT_UNITS.get(limit.rpartition('_')[2], 'unit')}".lstrip()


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
