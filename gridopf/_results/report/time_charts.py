"""Charts over periods, and over the solver's iterations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, FloatArray, IntArray
from gridopf._model.errors import InputError
from gridopf._results.report.carriers import by_carrier, carrier_colors, carriers_of
from gridopf._results.report.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PALE,
    PURPLE,
    SERIES,
    VERMILION,
    Chart,
    Layer,
    stacked,
    steps,
)
from gridopf._results.report.elements import titles
from gridopf._results.report.units import price_unit
from gridopf._results.result import Result

_TICKS = 6  # Period labels can be long.
_MOST_PERIODS, _MOST_MEANS = 750, 400  # A month of hours is drawn in full; more as means that stay visible.
_BLOCKS = np.array([2, 4, 24, 48, 96, 168])  # An hour, a day or a week, at common steps.


def dispatch_charts(result: Result) -> list[Chart]:
    """Power, stored energy if there is any, and price. Of more periods than can be seen, it shows means."""
    grid, solution, labels = result._grid, result._solution, result._grid.periods.shown
    if labels is None:
        raise InputError("This result has one period, so no dispatch over time. Use plot.merit_order for it.")
    least = -(-len(labels) // _MOST_MEANS)
    block = 1 if len(labels) <= _MOST_PERIODS else int(min(_BLOCKS[least <= _BLOCKS], default=least))
    cuts = np.append(np.arange(0, len(labels), block), len(labels))
    edges, blank = _time_axis(labels, cuts)

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray(np.add.reduceat(values, cuts[:-1]) / np.diff(cuts))

    parts = [
        *_unit_bands(result),
        ("Links, net", GREY, -solution.ports.p_mw.sum(axis=1)),
    ]
    power = stacked(edges, np.zeros(cuts.size - 1), [(label, color, mean(p_mw)) for label, color, p_mw in parts])
    x, load_mw = steps(edges, mean(-solution.loads.p_mw @ grid.loads.sign))
    title = f"Dispatch, in means of {block} periods" if block > 1 else "Dispatch"
    charts = [
        replace(blank, title=title, y_label="Power (MW)", layers=[*power, Layer("line", "Load", INK, x, load_mw)])
    ]
    if np.isfinite(solution.stored.e_mwh).any():
        stored_mwh = np.nansum(solution.stored.e_mwh, axis=1)[cuts[1:] - 1]
        level = Layer("line", "All storage", PURPLE, edges[1:], stored_mwh)
        charts.append(replace(blank, title="Stored energy", y_label="Stored (MWh)", layers=[level]))
    lmp = solution.lmp[:, grid.buses.node[grid.buses.node > OFF]]
    lmp = lmp[:, np.isfinite(lmp).all(axis=0)]
    if lmp.size:
        _, low, median, high = steps(edges, *map(mean, np.percentile(lmp, [0, 50, 100], axis=1)))
        layers = [Layer("area", "All buses", PALE, x, high, low), Layer("line", "Median", INK, x, median)]
        charts.append(replace(blank, title="Price", y_label=f"Price ({price_unit(result)})", layers=layers))
    return charts


def convergence_chart(result: Result) -> Chart:
    """The residuals at each iteration."""
    history = result.history
    if history.empty:
        raise InputError(
            f'This result, from the {result.solver} solver, has no history of iterations. solver="native" keeps one.'
        )
    x = history.index.to_numpy(float)
    residuals = np.where(history > 0, history, np.nan).T
    layers = [
        Layer("line", "Infeasibility", VERMILION, x, residuals[0]),
        Layer("dashed", "Stationarity", BLUE, x, residuals[1]),
        Layer("dotted", "Gap", GREEN, x, residuals[2]),
    ]
    return Chart(title="Convergence", x_label="Iteration", y_label="Residual (scaled)", layers=layers, log=True)


def _time_axis(labels: pd.Index, cuts: IntArray) -> tuple[np.ndarray, Chart]:
    """Where the steps begin and end, and an empty chart with that axis. Only evenly spaced times make a time axis."""
    blank = Chart(title="", x_label="Period", y_label="", layers=())
    if isinstance(labels, pd.DatetimeIndex):
        step = (labels[1:] - labels[:-1]).unique()
        if len(step) == 1 and step[0] > pd.Timedelta(0):
            edges = labels[0].tz_localize(None).to_datetime64() + cuts * step[0].to_timedelta64()
            return edges, replace(blank, x_label="Time" if labels.tz is None else f"Time (UTC{labels[0]:%z})")
    elif pd.api.types.is_integer_dtype(labels) and (np.diff(labels) == 1).all():
        return labels[0] + cuts - 0.5, blank
    ticks = np.arange(0, len(labels), -(-len(labels) // _TICKS))
    return cuts - 0.5, replace(blank, x_ticks=(ticks.astype(float), list(map(str, labels[ticks]))))


def _unit_bands(result: Result) -> list[tuple[str, str, FloatArray]]:
    """The label, colour and power of each band of generation and storage: by carrier, where units have one."""
    grid, solution = result._grid, result._solution
    gen_mw, storage_mw = solution.gens.p_mw * grid.gens.sign, solution.storage.p_mw * grid.storage.sign
    of_gens = carriers_of(grid.gens, grid.places.gen_carrier)
    gen_energy = np.abs(gen_mw).sum(axis=0)
    if not (of_gens[gen_energy > 1e-6 * gen_energy.sum()] != "").any():
        bands = [(label, color, p_mw) for (label, p_mw), color in zip(_generation(result), SERIES, strict=False)]
        return [*bands, ("Storage", PURPLE, storage_mw.sum(axis=1))]
    of_storage = carriers_of(grid.storage, grid.places.storage_carrier)
    names = np.concatenate(
        [np.where(of_gens == "", grid.gens.labels.table, of_gens), np.where(of_storage == "", "Storage", of_storage)]
    )
    fed_mw = np.hstack([gen_mw, storage_mw])
    energy = np.abs(fed_mw).sum(axis=0)
    running = energy > 1e-9 * energy.sum()
    found = by_carrier(names[running], fed_mw[:, running])
    colors = carrier_colors([name for name, _ in found], grid.places)
    return [(name, colors[name], p_mw) for name, p_mw in found]


def _generation(result: Result) -> list[tuple[str, FloatArray]]:
    """The output of each generator that runs, cheapest first; of many, by table and band of marginal cost."""
    gens, p_mw = result._grid.gens, result._solution.gens.p_mw
    energy = np.abs(p_mw * gens.sign).sum(axis=0)
    running = np.flatnonzero(energy > 1e-6 * energy.sum())
    cost = (gens.p_cost.marginal_cost(p_mw) * np.abs(p_mw)).sum(axis=0)[running] / np.abs(p_mw).sum(axis=0)[running]
    order = np.argsort(cost, kind="stable")
    running, cost = running[order], cost[order]
    fed_mw = (p_mw * gens.sign)[:, running]
    if running.size <= len(SERIES):
        return list(zip(titles(gens.labels[running]), fed_mw.T, strict=True))
    groups, tables = [], gens.labels.table[running]
    kinds = pd.unique(tables)
    for table in kinds:
        rows = np.flatnonzero(tables == table)
        band = _bands(cost[rows], energy[running[rows]], max(1, len(SERIES) // len(kinds)))
        for members in (rows[band == number] for number in np.unique(band)):
            span = " to ".join(dict.fromkeys(f"{float(f'{end:.3g}') + 0:g}" for end in cost[members[[0, -1]]]))
            groups.append((cost[members[0]], f"{table} at {span} per MWh", fed_mw[:, members].sum(axis=1)))
    return [group[1:] for group in sorted(groups, key=lambda group: group[0])]


def _bands(cost: FloatArray, energy: FloatArray, count: int) -> IntArray:
    """At most `count` bands of about equal energy, for sorted costs. Equal costs share a band."""
    _, first, same = np.unique(cost.round(6), return_index=True, return_inverse=True)
    if first.size <= count:
        return same
    share = np.bincount(same, energy) / energy.sum()
    return np.asarray((np.cumsum(share) - share / 2) * count, np.int64)[same]
