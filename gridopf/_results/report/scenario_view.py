"""What the plots and the page of a sweep show."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, BoolArray, FloatArray
from gridopf._results.report.chart import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, Chart, Layer
from gridopf._results.report.facts import Facts
from gridopf._results.report.listings import Listing
from gridopf._results.report.studies import MOST_TICKS, StudyView
from gridopf._results.report.units import amount, objective_label, price_unit
from gridopf._results.result import Result

_FAILURES_SHOWN = 5  # Keeps the summary short; the page's table has the rest.
_MOST_OPENED = 2000  # Results of a sweep. Each takes some milliseconds to load from its folder.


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
    ticks = np.arange(0, count, -(-2 * count // MOST_TICKS))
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
