"""The charts that the report page has too."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridopf._results.report.bus_charts import price_chart, voltage_chart
from gridopf._results.report.chart import Chart, Layer, require_answer
from gridopf._results.report.elements import period_row
from gridopf._results.report.merit import merit_chart
from gridopf._results.report.plan_charts import capacity_charts, cost_chart
from gridopf._results.report.time_charts import convergence_chart, dispatch_charts
from gridopf._results.result import Result
from gridopf.plot._axes import axes, dot_size, group_digits, legend, literal, matplotlib, panels, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (8.0, 4.0)  # Inches; about the width of a page.
_DASHES = {"line": "-", "dashed": "--", "dotted": ":"}


def voltage_profile(result: Result, *, period: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """Voltages and their limits: along the feeders of a radial grid, else in rising order.

    Of several periods, it shows each bus's lowest and highest unless `period` names one.
    """
    return draw_chart(voltage_chart(result, _row(result, period)), ax)


def merit_order(result: Result, *, period: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """The generators' capacity in order of marginal cost, and which of it runs. By default at the highest load."""
    return draw_chart(merit_chart(result, _row(result, period)), ax)


def price_parts(result: Result, *, period: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """Each bus's price as energy, losses and congestion. By default the mean over the weighted periods."""
    return draw_chart(price_chart(result, _row(result, period)), ax)


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """The residuals of `result.history`, also for the result of a solve that failed."""
    return draw_chart(convergence_chart(result if isinstance(result, Result) else require_answer(result)), ax)


def dispatch(result: Result, *, ax: Axes | None = None) -> Axes:
    """Generation, storage and load over time. Panels for stored energy and price share the room of the axes."""
    return draw_panels(dispatch_charts(require_answer(result)), ax)


def capacity(result: Result, *, ax: Axes | None = None) -> Axes:
    """A plan's existing and new capacity by carrier, with a panel for each unit, such as MW and MWh."""
    charts = capacity_charts(require_answer(result))
    widths = [1.0 + chart.layers[0].x.size / 6 for chart in charts]
    rooms = panels(ax := axes(ax, (9.0, 4.0)), widths, stacked=False, shared=False)
    for chart, room in zip(charts, rooms, strict=True):
        draw_chart(replace(chart, title="Planned capacity" if room is ax else ""), room)
        if room is not rooms[-1] and (key := room.get_legend()):
            key.remove()
    return ax


def costs(result: Result, *, ax: Axes | None = None) -> Axes:
    """A plan's cost by carrier, split into investment and operation."""
    return draw_chart(cost_chart(require_answer(result)), ax)


def draw_panels(charts: Sequence[Chart], ax: Axes | None) -> Axes:
    """Charts with the same x axis, one below the other. The first is the main one."""
    ax = axes(ax, (9.0, 3.0 + 1.3 * len(charts)))
    rooms = panels(ax, [2.6, *[1] * (len(charts) - 1)], stacked=True)
    for chart, room in zip(charts, rooms, strict=True):
        draw_chart(chart, room)
        if room is not ax:
            room.set_title("", loc="left")
            room.set_ylabel(chart.y_label.replace(" (", "\n("))
        if room is not rooms[-1]:
            room.set_xlabel("")
            room.tick_params(labelbottom=False)
            room.xaxis.get_offset_text().set_visible(False)
    return ax


def _row(result: Result, period: Hashable | None) -> int | None:
    return period_row(require_answer(result)._grid.periods, period)


def draw_chart(chart: Chart, ax: Axes | None) -> Axes:
    """One chart, with its legend beside it."""
    ax = axes(ax, _SIZE)
    handles = {literal(layer.label, 36): _layer(ax, layer) for layer in chart.layers}
    handles.pop("", None)
    ax.set_title(literal(chart.title), loc="left")
    ax.set(xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.y_range is not None:
        ax.set_ylim(chart.y_range)
    if chart.log:
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))
        group_digits(ax.yaxis)
    x = np.concatenate([layer.x for layer in chart.layers])
    if chart.x_ticks is not None:
        texts = [literal(text, 20) for text in chart.x_ticks[1]]
        slant: dict[str, Any] = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, texts)) > 60 else {}
        )
        ax.set_xticks(chart.x_ticks[0], texts, fontsize="small", **slant)
    elif x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(matplotlib("dates").ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        is_count = (np.nan_to_num(x) % 0.5 == 0).all()
        ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator("auto", steps=[1, 2, 5, 10], integer=is_count))
        group_digits(ax.xaxis)
    ax.margins(x=0.02 if any(layer.kind == "dots" for layer in chart.layers) else 0.0)
    tidy(ax)
    legend(ax, dict(reversed(handles.items())), loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return ax


def _layer(ax: Axes, layer: Layer) -> Any:
    style: dict[str, Any] = {"color": layer.color, "label": literal(layer.label)}
    if layer.base is not None:
        return ax.fill_between(layer.x, layer.base, layer.y, linewidth=0, **style)
    if layer.kind in _DASHES:
        width = 1.5 if layer.label and layer.x.size < 1000 else 0.8
        return ax.plot(layer.x, layer.y, _DASHES[layer.kind], linewidth=width, **style)[0]
    marker, size = ("o", min(5.0, 0.7 * dot_size(layer.x.size))) if layer.kind == "dots" else ("_", 7.0)
    return ax.plot(layer.x, layer.y, marker, markersize=size, **style)[0]
