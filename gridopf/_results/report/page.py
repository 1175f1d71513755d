"""One HTML page that works offline. Python gathers the data, and the scripts in `assets` draw it."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any

from gridopf._model.errors import InputError
from gridopf._results.errors import Diagnosis
from gridopf._results.report.bus_charts import price_chart, voltage_chart
from gridopf._results.report.chart import Chart
from gridopf._results.report.elements import Elements, period_row
from gridopf._results.report.facts import Facts, diagnosis_facts, result_facts
from gridopf._results.report.listings import binding_groups, by_weight
from gridopf._results.report.merit import merit_chart
from gridopf._results.report.page_figures import chart_data, map_data
from gridopf._results.report.page_tables import list_data, tables_data
from gridopf._results.report.plan_charts import capacity_charts, cost_chart
from gridopf._results.report.scene import colourings, marks
from gridopf._results.report.studies import StudyView
from gridopf._results.report.time_charts import convergence_chart, dispatch_charts
from gridopf._results.result import Result
from gridopf._util.atomic import replacing
from gridopf._util.extras import require

_LIMITS_SHOWN, _KINDS_SHOWN = 5, 4  # Keeps the summary short; the page's tables have the rest.


def write_page(shown: Result | Diagnosis, path: str | os.PathLike[str]) -> None:
    """Write the page of a result, with or without an answer, or of a diagnosis."""
    facts = result_facts(shown, _LIMITS_SHOWN) if isinstance(shown, Result) else diagnosis_facts(shown, _LIMITS_SHOWN)
    subject = (shown._diagnosis or shown) if isinstance(shown, Result) else shown
    grid = shown._grid
    elements = None if grid is None else Elements(grid)
    data: dict[str, Any] = {
        "map": None,
        "charts": [list(map(chart_data, panels)) for panels in _charts(shown)] if isinstance(shown, Result) else [],
        "tables": tables_data(subject, elements),
    }
    if grid is not None and elements is not None:
        quantities = list(colourings(subject).values()) if isinstance(subject, Result) else []
        data["map"] = map_data(grid, elements, quantities, marks(subject, grid, elements))
    _write(path, facts, data, _figures(shown, facts), _kinds_that_bind(shown))


def write_study_page(view: StudyView, path: str | os.PathLike[str]) -> None:
    """Write the page of a hosting capacity or a sweep."""
    elements = Elements(view.grid)
    data = {
        "map": None if view.colouring is None else map_data(view.grid, elements, [view.colouring], view.marks),
        "charts": [[chart_data(chart)] for chart in view.charts],
        "tables": [list_data(title, table, None) for title, table in view.tables.items()],
    }
    _write(path, view.facts, data, {name: (text, "") for name, text in view.facts.figures}, {})


def _write(
    path: str | os.PathLike[str],
    facts: Facts,
    data: dict[str, Any],
    figures: dict[str, tuple[str, str]],
    kinds: dict[str, list[tuple[str, int]]],
) -> None:
    jinja2, plotly = (require(module, "plot", "The report page") for module in ("jinja2", "plotly.offline"))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.from_string(_asset("page.html")).render(
        facts=facts,
        figures=figures,
        kinds=kinds,
        data=data,
        style=_asset("page.css"),
        scripts=[_asset("tables.js"), plotly.get_plotlyjs(), _asset("charts.js"), _asset("map.js")],
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _asset(name: str) -> str:
    return (resources.files("gridopf._results.report") / "assets" / name).read_text(encoding="utf-8")


def _figures(shown: Result | Diagnosis, facts: Facts) -> dict[str, tuple[str, str]]:
    """Each key figure with its caption. The gap is placed next to the cost."""
    figures = {name: (text, "") for name, text in facts.figures if name != "Lower bound"}
    # A convex problem's optimum leaves no gap to speak of.
    if not isinstance(shown, Result) or not shown.converged or (shown.gap is None and not shown._method.nonconvex):
        return figures
    gap = ("not computed", "certify=True bounds it")
    if shown.gap is not None:
        gap = (f"{100 * shown.gap:.2g} %", f"lower bound {shown.lower_bound:,.8g}")
    first = {name: figure for name, figure in figures.items() if name in ("Objective", "Cost")}
    return {**first, "Gap": gap, **figures}


def _kinds_that_bind(shown: Result | Diagnosis) -> dict[str, list[tuple[str, int]]]:
    """For the grid and for units, the number of binding limits of each kind, the most important kinds first."""
    groups = binding_groups(shown) if isinstance(shown, Result) and len(shown.binding) else {}
    found = {}
    for group, table in groups.items():
        counts = by_weight(table).groupby(["table", "limit"], sort=False).size()
        kinds = [(" ".join(kind), count) for kind, count in zip(counts.index, counts, strict=True)]
        rest = [("of other kinds", int(counts.iloc[_KINDS_SHOWN:].sum()))]
        if kinds:
            found[f"Limits {group}"] = kinds if len(kinds) <= _KINDS_SHOWN + 1 else kinds[:_KINDS_SHOWN] + rest
    return found


def _charts(result: Result) -> list[list[Chart]]:
    """Each chart that the result has data for, as its panels."""
    row = period_row(result._grid.periods, None)
    of_answer: list[Callable[[], list[Chart]]] = [
        lambda: dispatch_charts(result),
        lambda: [merit_chart(result, row)],
        lambda: [price_chart(result, row)],
        lambda: [voltage_chart(result, row)],
    ]
    charts = []
    for make in (*(of_answer if result.converged else ()), lambda: [convergence_chart(result)]):
        with suppress(InputError):
            charts.append(make())
    if result.converged and len(result._grid.assets):
        return [[chart] for chart in (*capacity_charts(result), cost_chart(result))] + charts
    return charts
