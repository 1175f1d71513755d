"""The plots of a hosting capacity, of a sweep and of sensitivities."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from gridopf._model.arrays import FloatArray, reduce_by
from gridopf._model.errors import InputError
from gridopf._results.report.chart import of_period
from gridopf._results.report.elements import Elements, period_row
from gridopf._results.report.scene import Colouring, marks
from gridopf._results.report.studies import CapacityStudy, ScenarioStudy
from gridopf._results.result import Result
from gridopf.plot._axes import axes, literal, panels
from gridopf.plot._charts import draw_chart, draw_panels
from gridopf.plot._map import draw_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def hosting_capacity(capacity: CapacityStudy, *, ax: Axes | None = None) -> Axes:
    """Each bus's capacity on the map, and beside it in rising order, coloured by the kind of limit that stops it."""
    if not isinstance(capacity, CapacityStudy):
        raise InputError(f"This plot takes the answer of gridopf.hosting_capacity, not {type(capacity).__name__}.")
    view = capacity._capacity_view()
    if not view.charts:
        raise InputError("No bus has a finite capacity, so there is nothing to plot.")
    left, right = panels(axes(ax, (13.0, 6.0)), [1.3, 1], stacked=False, shared=False)
    draw_chart(view.charts[0], right)
    title = literal(view.facts.name, 30) + f": {view.facts.verdict}"
    return draw_map(left, view.grid, view.colouring, view.marks, 0, title)


def sweep(scenarios: ScenarioStudy, *, ax: Axes | None = None) -> Axes:
    """Each scenario's objective, highest loading, and range of voltages and prices."""
    if not isinstance(scenarios, ScenarioStudy):
        raise InputError(f"This plot takes the answer of gridopf.sweep, not {type(scenarios).__name__}.")
    return draw_panels(scenarios._scenario_view().charts, ax)


@runtime_checkable
class _Derivatives(Protocol):
    """What the map needs of `Sensitivities`."""

    result: Result

    @property
    def marginal_emissions(self) -> pd.Series: ...


class _MeanColouring(Colouring):
    """Over several periods, the weighted mean of those that have a value."""

    def at(self, row: int | None) -> FloatArray:
        if row is not None:
            return super().at(row)
        hours = self.weight_h @ np.isfinite(self.values)
        return np.asarray(self.weight_h @ np.nan_to_num(self.values) / np.where(hours > 0, hours, np.nan))


def marginal_emissions(sensitivities: _Derivatives, period: Hashable | None = None, ax: Axes | None = None) -> Axes:
    """Each bus's marginal emissions on the map, with the limits that bind. A bus without a derivative is grey."""
    if not isinstance(getattr(sensitivities, "result", None), Result) or not isinstance(sensitivities, _Derivatives):
        raise InputError(f"This plot takes the answer of gridopf.sensitivities, not {type(sensitivities).__name__}.")
    result, grid = sensitivities.result, sensitivities.result._grid
    row, by_bus = period_row(grid.periods, period), sensitivities.marginal_emissions.to_numpy()
    by_node = reduce_by(np.fmax, by_bus.reshape(len(grid.periods), -1), grid.buses.node, len(grid.nodes), np.nan)
    colours = _MeanColouring("marginal emissions", "t/MWh", by_node, grid.periods.cost_weight_h)
    when = of_period(grid.periods, row, f"mean over {len(grid.periods):,} periods")
    title = literal(grid.name, 40) + literal(f": marginal emissions{when}")
    return draw_map(axes(ax, (8.0, 6.5)), grid, colours, marks(result, grid, Elements(grid)), row, title)
