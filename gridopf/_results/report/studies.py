"""What the plots and pages of a hosting capacity and of a sweep show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.timing import Periods
from gridopf._results.report.chart import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, Chart, Layer
from gridopf._results.report.elements import Elements
from gridopf._results.report.facts import Facts
from gridopf._results.report.listings import Listing
from gridopf._results.report.scene import Colouring, Marks
from gridopf._results.report.units import amount, objective_label, price_unit
from gridopf._results.result import Result

_MOST_TICKS = 30  # More labels would overlap. Up to here, bars also stand apart.
_MARKED_BUSES = 10  # As many as the summary lists.
_FAILURES_SHOWN = 5  # Keeps the summary short; the page's table has the rest.
_MOST_OPENED = 2000  # Results of a sweep. Each takes some milliseconds to load from its folder.
_CAUSES = {
    "Loading limit": BLUE,
    "Voltage limit": ORANGE,
    "Other limit": PURPLE,
    "Voltage collapse": VERMILION,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyView:
    """A study's summary, charts and tables, and a map if it has a `colouring`."""

    facts: Facts
    grid: Grid
    charts: Sequence[Chart]
    tables: Mapping[str, pd.DataFrame]
    colouring: Colouring | None = None
    marks: Sequence[Marks] = ()


@runtime_checkable
class CapacityStudy(Protocol):
    """A `HostingCapacity`, which the plots cannot import."""

    def _capacity_view(self) -> StudyView: ...


@runtime_checkable
class ScenarioStudy(Protocol):
    """A `Sweep`, likewise."""

    def _scenario_view(self) -> StudyView: ...


def capacity_view(table: pd.DataFrame, grid: Grid, node: IntArray, facts: Facts) -> StudyView:
    """`table` is that of a `HostingCapacity`, and `node` has the node of each of its rows."""
    capacity_mw, grid = table["capacity_mw"].to_numpy(float), replace(grid, periods=Periods())
    known = np.isfinite(capacity_mw) & (node > OFF)
    by_node = np.full((1, len(grid.nodes)), np.nan)
    by_node[0, node[known]] = capacity_mw[known]
    limit, status = table["limit"].map(str), table["status"].to_numpy(object)
    is_flow, is_voltage = (limit.str.endswith(end).to_numpy(bool) for end in ("loading_percent", "vm_pu"))
    cause = np.select([is_flow, is_voltage, status == "limited"], list(_CAUSES)[:3], list(_CAUSES)[3])
    shares = {"Least": 0, "Median": 50, "Most": 100} if known.sum() > 1 else {"Capacity": 0}
    figures = [(name, f"{np.percentile(capacity_mw[known], at):,.4g} MW") for name, at in shares.items() if known.any()]
    figures += [
        (f"Stopped by {name.lower()}", f"{count:,} of {len(table):,} buses")
        for name in _CAUSES
        if (count := (cause[known] == name).sum())
    ]
    return StudyView(
        facts=replace(facts, figures=(*facts.figures, *figures)),
        grid=grid,
        charts=[_capacity_chart(table.index[known], capacity_mw[known], cause[known])] if known.any() else [],
        tables={"Capacity": table},
        colouring=Colouring("capacity", "MW", by_node, np.ones(1)),
        marks=_stopping_marks(table, grid),
    )


def _stopping_marks(table: pd.DataFrame, grid: Grid) -> list[Marks]:
    """The limits that stop the smallest capacities. Along a feeder, nearly every branch stops some bus."""
    smallest = table[table["status"] == "limited"].sort_values("capacity_mw", kind="stable").head(_MARKED_BUSES)
    elements, found = Elements(grid), []
    rows, limit = elements.rows(smallest["table"], smallest["id"]), smallest["limit"].to_numpy(object)
    which = "a bus" if len(table) <= _MARKED_BUSES else f"one of the {_MARKED_BUSES} weakest buses"
    for name, label, shape in (
        ("max_loading_percent", "Loading", "branch"),
        ("max_vm_pu", "High voltage", "up"),
        ("min_vm_pu", "Low voltage", "down"),
    ):
        if (own := rows[(limit == name) & (elements.start[rows] > OFF)]).size:
            found.append(Marks(f"{label} stops {which}", shape, VERMILION, own, np.zeros(own.size, np.int64)))
    return found


def _capacity_chart(buses: pd.Index, capacity_mw: FloatArray, cause: np.ndarray) -> Chart:
    order = np.argsort(capacity_mw, kind="stable")
    names, capacity_mw, cause = list(map(str, buses[order])), capacity_mw[order], cause[order]
    x, few = np.arange(1.0, order.size + 1), order.size <= _MOST_TICKS
    corners = (x[:, None] + (0.4 if few else 0.5) * np.array([-1, -1, 1, 1])).ravel()
    layers = [
        Layer("area", name, color, corners, np.outer(capacity_mw * (cause == name), [0, 1, 1, 0]).ravel(), 0 * corners)
        for name, color in _CAUSES.items()
        if (cause == name).any()
    ]
    return Chart(
        title="Capacity, and what stops it",
        x_label="Bus" if few else "Buses, in order of capacity",
        y_label="Capacity (MW)",
        layers=[*layers, Layer("dots", "", INK, x, capacity_mw, text=[f"bus {name}" for name in names])],
        x_ticks=(x, names) if few else None,
        y_range=(0.0, 1.05 * float(capacity_mw.max()) or 1.0),
    )


def scenario_view(summary: pd.DataFrame, results: Iterable[Result], first: Result, notes: tuple[str, ...]) -> StudyView:
    """`summary` is that of a `Sweep`. Its `results` are opened one at a time, unless they are too many."""
    objective, counts = summary["objective"].to_numpy(float), summary["status"].value_counts()
    solved, name = np.isfinite(objective), objective_label(first)
    states = pd.DataFrame([_state(result) for result in results] if len(summary) <= _MOST_OPENED else [])
    x, blank = _scenario_axis(summary)
    texts = np.array([f"scenario {label}" for label in summary.index], object)

    def dots(label: str, color: str, y: FloatArray, shown: BoolArray = solved) -> list[Layer]:
        return [Layer("dots", label, color, x[shown], y[shown], text=list(texts[shown]))] if shown.any() else []

    relaxed = (summary["status"] == "relaxed").to_numpy(bool)
    low, high = (float(objective[solved].min()), float(objective[solved].max())) if solved.any() else (0.0, 0.0)
    spare = 0.08 * (high - low) or 0.08 * abs(high) or 1.0
    layers = dots("Optimal", BLUE, objective, solved & ~relaxed) + dots("Limits gave way", ORANGE, objective, relaxed)
    # A scenario without an answer has no height, so it is a line through the whole chart.
    across = np.tile([low - spare, high + spare, np.nan], (~solved).sum())
    layers += [Layer("dotted", "No answer", VERMILION, x[~solved].repeat(3), across)] if across.size else []
    charts = [
        replace(blank, title=f"{name} by scenario", y_label=name, layers=layers, y_range=(low - spare, high + spare))
    ]
    for title, unit, columns in (
        ("Loading", "%", {"highest_loading_percent": PURPLE}),
        ("Voltage", "pu", {"lowest_vm_pu": GREY, "highest_vm_pu": GREEN}),
        ("Price", price_unit(first), {"lowest_lmp": GREY, "highest_lmp": GREEN}),
    ):
        layers = [
            layer
            for column, color in columns.items()
            if column in states and states[column].notna().any()
            for layer in dots(column.partition("_")[0].capitalize(), color, states[column].to_numpy(float))
        ]
        charts += [replace(blank, title=title, y_label=f"{title} ({unit})", layers=layers)] if layers else []

    figures = [(str(status).replace("_", " ").capitalize(), f"{count:,}") for status, count in counts.items()]
    figures += [(name, " to ".join(dict.fromkeys(map(amount, (low, high)))))] if solved.any() else []
    facts = Facts(
        name=first._grid.name,
        verdict=f"{solved.sum():,} of {len(summary):,} scenarios solved",
        tone="good" if solved.all() and not relaxed.any() else "warning" if solved.any() else "bad",
        setting=f"Sweep in {first.method.upper()}, {len(first._grid.buses):,} buses",
        figures=tuple(figures),
        listings=_failures(summary[~solved]),
        notes=notes,
    )
    table = summary.assign(**{str(column): values.to_numpy() for column, values in states.items()})
    table = table[[*table.columns.drop("message"), "message"]].reset_index(drop=True)
    table.insert(0, "scenario", list(map(str, summary.index)))
    return StudyView(facts=facts, grid=first._grid, charts=charts, tables={"Scenarios": table})


def _scenario_axis(summary: pd.DataFrame) -> tuple[FloatArray, Chart]:
    """Where each scenario stands, and an empty chart with that axis: the load factor if it tells them apart."""
    factor, count = summary["load_scale"].to_numpy(float), len(summary)
    blank = Chart(title="", x_label="Load factor", y_label="", layers=())
    if count > 1 and np.isfinite(factor).all() and np.unique(factor).size == count:
        return factor, blank
    ticks = np.arange(0, count, -(-2 * count // _MOST_TICKS))
    x_ticks = ticks.astype(float), list(map(str, summary.index[ticks]))
    return np.arange(count, dtype=float), replace(blank, x_label="Scenario", x_ticks=x_ticks)


def _state(result: Result) -> dict[str, float]:
    """The extremes over all elements and periods, rounded so that solver noise does not fill a chart."""
    grid, solution = result._grid, result._solution
    node = grid.buses.node[grid.buses.node > OFF]

    def end(choose: np.ufunc, values: FloatArray) -> float:
        return float(f"{choose.reduce(values, axis=None, initial=np.nan):.5g}")

    return {
        "highest_loading_percent": end(np.fmax, solution.loading_percent(grid.branches)),
        "lowest_vm_pu": end(np.fmin, solution.vm_pu[:, node]),
        "highest_vm_pu": end(np.fmax, solution.vm_pu[:, node]),
        "lowest_lmp": end(np.fmin, solution.lmp[:, node]),
        "highest_lmp": end(np.fmax, solution.lmp[:, node]),
    }


def _failures(failed: pd.DataFrame) -> tuple[Listing, ...]:
    shown = failed.head(_FAILURES_SHOWN)
    rows = zip(shown.index, shown["status"], shown["message"], strict=True)
    cells = tuple((message, str(name), status.replace("_", " ")) for name, status, message in rows)
    extent = f", of which the first {len(shown)}" if len(failed) > len(shown) else ""
    listing = Listing(f"Scenarios without an answer: {len(failed):,}{extent}", ("Why", "Scenario", "Status"), cells)
    return (listing,) if cells else ()
