"""The page's map and charts as plain data. Plotly reads tags in its text, so all text here is escaped."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from gridopf._model.arrays import IntArray
from gridopf._model.grid import Grid
from gridopf._results.report.chart import RAMPS, Chart
from gridopf._results.report.elements import Elements, short_names, titles
from gridopf._results.report.scene import Colouring, Marks, Scene

_MAP_VALUES, _MOST_FRAMES = 300_000, 200  # Over all frames; these bound the size of the page.


def numbers(values: np.ndarray, digits: int = 6) -> list[float | None]:
    """Short numbers for JSON, which has no NaN."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]


def chart_data(chart: Chart) -> dict[str, Any]:
    """A chart for charts.js."""
    is_time = chart.layers[0].x.dtype.kind == "M"
    layers = [
        {
            "kind": layer.kind,
            "label": escape(layer.label, quote=False),
            "color": layer.color,
            "x": np.datetime_as_string(layer.x, "s").tolist() if is_time else numbers(layer.x, 8),
            "y": numbers(layer.y),
            "base": None if layer.base is None else numbers(layer.base),
            "text": None if layer.text is None else _escaped(layer.text),
        }
        for layer in chart.layers
    ]
    return {
        "title": escape(chart.title, quote=False),
        "xLabel": chart.x_label,
        "yLabel": chart.y_label,
        "xTicks": None if chart.x_ticks is None else [numbers(chart.x_ticks[0]), _escaped(chart.x_ticks[1])],
        "yRange": chart.y_range,
        "log": chart.log,
        "layers": layers,
    }


def map_data(grid: Grid, elements: Elements, quantities: Sequence[Colouring], kinds: Sequence[Marks]) -> dict[str, Any]:
    """The map for map.js. A frame is one period, or all of them."""
    scene, labels = Scene(grid), grid.periods.shown
    rows = _frames(grid, kinds, 2 * scene.buses.size + scene.branch_rows.size if quantities else 1)
    frames: list[int | None] = [0] if labels is None else [None, *rows.tolist()]
    places = (scene.places - scene.places[:1]) / (scene.extent or 1.0)
    left_out = (
        f" It has {rows.size} of the {len(grid.periods):,} periods." if 1 <= rows.size < len(grid.periods) else ""
    )
    return {
        "x": numbers(places.real.round(6)),
        "y": numbers((scene.aspect * places.imag).round(6)),
        "buses": scene.buses.tolist(),
        "busTitles": _escaped(titles(grid.nodes.labels[scene.buses])),
        "busIds": _escaped(map(str, grid.nodes.labels.id[scene.named_buses])),
        "branches": scene.branches.tolist(),
        "branchTitles": _escaped(titles(grid.branches.labels[scene.branch_rows])),
        "stations": scene.stations.tolist(),
        "stationLabel": scene.station_label,
        "links": scene.links.tolist(),
        "frames": ["" if labels is None else "All periods" if row is None else str(labels[row]) for row in frames],
        "colourings": [_colouring_data(quantity, scene, frames) for quantity in quantities],
        "marks": [_marks_data(kind, elements, frames) for kind in kinds],
        "caption": f"The map is on {'the network’s coordinates' if scene.is_hosts else 'a computed layout'}.{left_out}",
    }


def _escaped(texts: Iterable[str]) -> list[str]:
    return [escape(text, quote=False) for text in texts]


def _frames(grid: Grid, kinds: Sequence[Marks], values_each: int) -> IntArray:
    """All periods if they fit; else evenly spaced ones, the peak of demand and those of the main limits."""
    count, most = len(grid.periods), int(np.clip(_MAP_VALUES // max(values_each, 1), 4, _MOST_FRAMES))
    if count <= most:
        return np.arange(count)
    notable = [grid.loads.p_max_mw.sum(axis=1).argmax(), *(max(kind.period[0], 0) for kind in kinds)]
    return np.union1d(np.linspace(0, count - 1, most).round(), notable).astype(np.int64)


def _colouring_data(quantity: Colouring, scene: Scene, frames: list[int | None]) -> dict[str, Any]:
    drawn = scene.branch_rows if quantity.name == "loading" else scene.buses
    values = [quantity.at(row)[drawn] for row in frames]
    # The periods share a scale, so that a colour means the same as the slider moves.
    shared = quantity.scale(quantity.values[:, drawn].ravel())
    return {
        "name": quantity.name,
        "unit": quantity.unit,
        "ramp": RAMPS[quantity.name],
        "overPeriods": quantity.over_periods if len(frames) > 1 else "",
        "values": [numbers(frame.round(6), 5) for frame in values],
        "scales": [quantity.scale(values[0]), *[shared] * (len(frames) - 1)],
    }


def _marks_data(kind: Marks, elements: Elements, frames: list[int | None]) -> dict[str, Any]:
    rows = np.unique(kind.element)
    return {
        "label": kind.label,
        "shape": kind.shape,
        "color": kind.color,
        "ends": [elements.start[rows].tolist(), elements.end[rows].tolist()],
        "titles": _escaped(titles(elements.labels[rows])),
        "names": _escaped(short_names(elements.labels[rows])) if kind.is_named else [],
        "frames": [np.searchsorted(rows, kind.at(row)).tolist() for row in frames],
    }
