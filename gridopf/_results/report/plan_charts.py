"""What a plan builds, by carrier, and what it costs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridopf._model.arrays import BoolArray, FloatArray
from gridopf._model.errors import InputError
from gridopf._results.report.carriers import carriers_of
from gridopf._results.report.chart import BLUE, GREEN, ORANGE, PALE, Chart, Layer
from gridopf._results.result import Result

_HALF_BAR = 0.35
_LEAST_BUILT = 1e-4  # Of the largest capacity in the same unit. Nobody would look for less on a map.


def is_built(result: Result) -> BoolArray:
    """Which assets grow."""
    table = result.capacity
    largest = table.groupby("unit")["planned"].transform("max")
    return np.asarray(table["planned"] - table["existing"] > _LEAST_BUILT * largest)


def capacity_charts(result: Result) -> list[Chart]:
    """Existing and new capacity by carrier: a chart for each unit."""
    table, charts = _with_carriers(result), []
    for unit, part in table.groupby("unit", sort=False):
        kept = np.minimum(part["existing"], part["planned"])
        sums = part.assign(kept=kept, new=part["planned"] - kept).groupby("carrier", sort=False)[["kept", "new"]].sum()
        bars = ("Existing", PALE, sums["kept"].to_numpy()), ("New", GREEN, sums["new"].to_numpy())
        charts.append(_bars(f"Planned capacity ({unit})", str(unit), list(sums.index), bars))
    return charts


def cost_chart(result: Result) -> Chart:
    """The cost of investment and of operation, by carrier."""
    grid, hours = result._grid, result._grid.periods.cost_weight_h
    investment = _with_carriers(result).groupby("carrier", sort=False)["cost"].sum()
    known = pd.Series(_with_carriers(result)["carrier"].to_numpy(), grid.assets.labels.index)
    known, parts = known[~known.index.duplicated()], []
    for name, hourly in result._costs.items():
        units = getattr(grid, name)
        given = {"gens": grid.places.gen_carrier, "storage": grid.places.storage_carrier}.get(
            name, units.labels.name[:0]
        )
        carrier = carriers_of(units, given)
        planned = known.reindex(units.labels.index).to_numpy(object) if len(units) else carrier
        parts.append(
            pd.Series(
                hours @ hourly,
                np.where(pd.notna(planned), planned, np.where(carrier == "", units.labels.table, carrier)),
            )
        )
    sums = pd.concat([investment, pd.concat(parts).groupby(level=0, sort=False).sum()], axis=1).fillna(0.0)
    sums = sums[sums.abs().max(axis=1) > 1e-6 * sums.abs().to_numpy().max()] if sums.to_numpy().any() else sums
    bars = ("Investment", BLUE, sums.iloc[:, 0].to_numpy()), ("Operation", ORANGE, sums.iloc[:, 1].to_numpy())
    return _bars("Cost of the plan", "Cost", list(sums.index), bars)


def _with_carriers(result: Result) -> pd.DataFrame:
    if not len(assets := result._grid.assets):
        raise InputError("This result has no plan. Solve a network that has extendable assets, with expand=True.")
    return result.capacity.assign(carrier=np.where(assets.carrier == "", assets.labels.table, assets.carrier))


def _bars(title: str, unit: str, names: Sequence[object], parts: Sequence[tuple[str, str, FloatArray]]) -> Chart:
    """Stacked bars. Each layer is one area, which has no height between its bars."""
    middle, layers, floors = np.arange(len(names), dtype=float), [], np.zeros((2, len(names)))
    x = (middle[:, None] + np.array([-0.5, -_HALF_BAR, -_HALF_BAR, _HALF_BAR, _HALF_BAR, 0.5])).ravel()
    for label, color, heights in parts:
        base = np.where(heights >= 0, floors[0], floors[1])
        floors += np.maximum(heights, 0.0), np.minimum(heights, 0.0)
        top = (base[:, None] + heights[:, None] * np.array([0, 0, 1, 1, 0, 0])).ravel()
        layers.append(Layer("area", label, color, x, top, base.repeat(6)))
    return Chart(title=title, x_label="", y_label=unit, layers=layers, x_ticks=(middle, list(map(str, names))))
