"""Charts with a value for each bus: voltages and the parts of prices."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from gridopf._model.arrays import OFF, FloatArray, IntArray, reduce_by
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._results.report.chart import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SKY,
    VERMILION,
    Chart,
    Layer,
    of_period,
    stacked,
    steps,
)
from gridopf._results.report.elements import titles
from gridopf._results.report.layout import adjacency
from gridopf._results.report.scene import Colouring, colouring
from gridopf._results.report.units import price_unit
from gridopf._results.result import Result

_NAMED_BUSES = 30  # More ids would overlap on the axis.
_PRICE_COLUMNS = 600  # About a chart's width in pixels.
_LOOPS_PER_NODE = 0.05  # With fewer, a grid is a set of feeders.


def voltage_chart(result: Result, row: int | None) -> Chart:
    """The voltage profile: along the feeders of a radial grid, and else with the buses in order of voltage."""
    grid, vm_pu = result._grid, colouring(result, "voltage").values
    rows = slice(None) if row is None else slice(row, row + 1)
    low, high = vm_pu[rows].min(axis=0), vm_pu[rows].max(axis=0)
    buses = _live_buses(grid)
    buses = buses[np.argsort(low[grid.buses.node[buses]], kind="stable")]
    nodes, text = grid.buses.node[buses], titles(grid.buses.labels[buses])
    series = [("Voltage", BLUE, low)] if row is not None else [("Highest", ORANGE, high), ("Lowest", BLUE, low)]
    feeders, layers = _feeders(grid), []
    x = np.arange(1.0, nodes.size + 1) if feeders is None else feeders[0][nodes]
    for label, color, values in series:
        if feeders is not None:
            hops, parent = feeders
            pairs = np.stack([parent, np.arange(parent.size)])[:, parent >= 0]
            layers.append(Layer("line", "", color, _segments(hops, pairs), _segments(values, pairs)))
        layers.append(Layer("dots", label, color, x, values[nodes], text=text))

    limits, count = grid.voltage_limits, len(grid.nodes)
    for side, bound in ((1, limits.vm_min_pu), (-1, limits.vm_max_pu)):
        inward = side * np.broadcast_to(bound, (len(vm_pu), len(limits)))[rows]
        tightest = side * reduce_by(np.maximum, inward.max(axis=0), limits.node, count, -np.inf)[nodes]
        # Hosts write "no limit" as 0 or 2 pu, which would flatten the profile.
        near = np.abs(tightest - (low if side > 0 else high)[nodes]) < 0.3
        if near.any():
            points = np.unique(np.stack([x[near], tightest[near]]), axis=1)
            layers.insert(0, Layer("ticks", "Limits", VERMILION, points[0], points[1]))
    return Chart(
        title="Voltage profile" + of_period(grid.periods, row, f"over {len(vm_pu):,} periods"),
        x_label="Buses, in order of voltage" if feeders is None else "Distance from the slack (branches)",
        y_label="Voltage (pu)",
        layers=layers,
        x_ticks=_named(grid, buses) if feeders is None else None,
    )


def price_chart(result: Result, row: int | None) -> Chart:
    """Each bus's price as the energy price, plus losses and congestion."""
    grid, solution, prices = result._grid, result._solution, colouring(result, "price")
    by_node = np.stack(
        [
            Colouring("price", prices.unit, values, prices.weight_h).at(row)
            for values in (solution.lmp, solution.lmp_energy, now(solution.lmp_loss))
        ]
    )
    buses = _live_buses(grid)
    buses = buses[np.isfinite(by_node[:, grid.buses.node[buses]]).all(axis=0)]
    if buses.size == 0:
        raise InputError('The prices of this result have no parts, as in an inexact SOCP. Solve with method="ac".')
    buses = buses[np.argsort(by_node[0, grid.buses.node[buses]], kind="stable")]
    # More columns than pixels would blur, so neighbours in price share one.
    edges = np.linspace(0, buses.size, min(buses.size, _PRICE_COLUMNS) + 1).round().astype(np.int64)
    price, energy, loss = np.add.reduceat(by_node[:, grid.buses.node[buses]], edges[:-1], axis=1) / np.diff(edges)
    grouped = buses.size > _PRICE_COLUMNS
    text = None if grouped else list(np.repeat(titles(grid.buses.labels[buses]), 2))
    x, price_steps, energy_steps = steps(edges + 0.5, price, energy)
    parts = stacked(edges + 0.5, energy, [("Losses", SKY, loss), ("Congestion", ORANGE, price - energy - loss)])
    lines = [Layer("dashed", "Energy", GREY, x, energy_steps), Layer("line", "Price", INK, x, price_steps, text=text)]
    return Chart(
        title="Parts of the price" + of_period(grid.periods, row, prices.over_periods),
        x_label="Buses, in order of price"
        + (f" (means of about {buses.size / _PRICE_COLUMNS:.0f})" if grouped else ""),
        y_label=f"Price ({price_unit(result)})",
        layers=[*parts, *lines],
        x_ticks=_named(grid, buses),
    )


def _live_buses(grid: Grid) -> IntArray:
    return np.flatnonzero(grid.buses.node > OFF)


def _named(grid: Grid, buses: IntArray) -> tuple[FloatArray, list[str]] | None:
    if buses.size > _NAMED_BUSES:
        return None
    return np.arange(1.0, buses.size + 1), list(map(str, grid.buses.labels.id[buses]))


def _feeders(grid: Grid) -> tuple[FloatArray, IntArray] | None:
    """Each node's distance from its slack and the node before it; None for a meshed grid."""
    branches, count = grid.branches, len(grid.nodes)
    graph = adjacency(count, branches.from_node[branches.in_service], branches.to_node[branches.in_service])
    islands, island = connected_components(graph, directed=False)
    if graph.nnz // 2 - count + islands > _LOOPS_PER_NODE * count:
        return None
    is_root = np.isfinite(grid.nodes.va_fixed_rad)
    first = np.unique(island, return_index=True)[1]
    is_root[first[~np.isin(island[first], island[is_root])]] = True
    hops, parent, _ = dijkstra(graph, indices=np.flatnonzero(is_root), min_only=True, return_predecessors=True)
    return hops, parent.astype(np.int64)


def _segments(values: FloatArray, pairs: IntArray) -> FloatArray:
    return np.vstack([values[pairs], np.full(pairs.shape[1], np.nan)]).T.ravel()
