"""What the plots and the page of a hosting capacity show."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.timing import Periods
from gridopf._results.report.chart import BLUE, INK, ORANGE, PURPLE, VERMILION, Chart, Layer
from gridopf._results.report.elements import Elements
from gridopf._results.report.facts import Facts
from gridopf._results.report.scene import Colouring, Marks
from gridopf._results.report.studies import MOST_TICKS, StudyView

_MARKED_BUSES = 10  # As many as the summary lists.
_CAUSES = {
    "Loading limit": BLUE,
    "Voltage limit": ORANGE,
    "Other limit": PURPLE,
    "Voltage collapse": VERMILION,
}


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
    x, few = np.arange(1.0, order.size + 1), order.size <= MOST_TICKS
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
