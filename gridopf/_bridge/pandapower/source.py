"""A pandapower net as a source. Results go to the ordinary `res_*` tables, or over time to `res_periods`."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, MutableMapping
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import OPFNotConverged, pandapowerNet

from gridopf._bridge.opening import Source
from gridopf._bridge.pandapower.input_tables import ReadingOptions
from gridopf._bridge.pandapower.internals import result_columns
from gridopf._bridge.pandapower.plans import write_plan
from gridopf._bridge.pandapower.reading import DC_GRID_TABLES, UNSUPPORTED_DEVICES, read_net
from gridopf._bridge.pandapower.rereading import read_again
from gridopf._bridge.pandapower.results import Results, result_tables
from gridopf._bridge.pandapower.switching import STATE_COLUMNS, as_switched, with_candidates
from gridopf._bridge.pandapower.units import GEN_TABLES, LOAD_TABLES, STORAGE_TABLES
from gridopf._model.arrays import previous
from gridopf._model.errors import InputError, warn
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution, hourly_costs
from gridopf._results.errors import Infeasible, NotSolved

PERIOD_RESULTS = "res_periods"
PERIOD_FORMAT_KEY, PERIOD_FORMAT = "res_periods_version", 2  # Raise it when the layout changes.
_COSTS = "cost"  # The one entry of `res_periods` that is no table of the net. Format 1 lacks it.

_NO_ROWS = pd.RangeIndex(0)
_IDLE_TABLES = (*UNSUPPORTED_DEVICES, *DC_GRID_TABLES)
_OTHER_TABLES = ("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "shunt", "svc", "ssc")
_TABLES = tuple(dict.fromkeys((*_OTHER_TABLES, *GEN_TABLES, *LOAD_TABLES, *STORAGE_TABLES, *_IDLE_TABLES)))
_EXTRA_COLUMNS = (
    "lam_p",
    "lam_q",
    "closed",
    "in_service",
    "r_ohm_per_km",
    "e_mwh",
    "soc_percent",
    "on",
    "tap_pos",
    "step",
)


class OPFNotSolved(NotSolved, OPFNotConverged):  # type: ignore[misc]
    """`NotSolved`, which `except OPFNotConverged` catches too."""


class OPFInfeasible(Infeasible, OPFNotSolved):
    """`Infeasible`, which `except OPFNotConverged` catches too."""


class PandapowerSource(Source):
    """Reading changes nothing in the net; `write` and `clear` change only its results and flags."""

    def __init__(
        self,
        net: MutableMapping[str, Any],
        options: ReadingOptions | None = None,
        profiles: Any = None,
        expand: bool | None = None,
        *,
        shared: bool = False,
    ) -> None:
        """A `shared` grid may have arrays in common with later ones, so it must never reach the user."""
        if not isinstance(net, pandapowerNet):
            raise InputError(f"Expected a pandapower net, not {type(net).__name__}. gridopf.solve takes other inputs.")
        self._net, options, memory = net, options or ReadingOptions.of(net), None
        if shared and profiles is None:
            reading, memory = read_again(net, options, expand)
        else:
            reading = read_net(net, options, profiles, expand)
        self._reading = with_candidates(reading)
        super().__init__(self._reading.grid, memory)
        warn(*self._reading.inputs.warnings)

    def write(self, solution: Solution) -> None:
        """Fill `res_cost`, and either the result tables or `res_periods`. As after `runopp`, `converged` is False."""
        reading, states = as_switched(self._reading, solution.closed)
        net, tables = self._net, result_tables(reading, solution)
        for table, state in states.items():
            tables[table][STATE_COLUMNS[table]] = np.tile(state * 1.0, (len(solution.periods), 1))
        if solution.periods.labels is None:
            net.update(ordinary_tables(net, tables))
            drop_period_tables(net)
        else:
            net[PERIOD_RESULTS] = period_tables(net, tables, solution.periods.labels)
            net[PERIOD_RESULTS][_COSTS] = {"eur": period_costs(self.grid, solution)}
            net[PERIOD_FORMAT_KEY] = PERIOD_FORMAT
            net.update(ordinary_tables(net, {}))
        for table, state in states.items():  # Also over time, as one state serves all periods.
            net[f"res_{table}"][STATE_COLUMNS[table]] = state
        if solution.capacity is not None:
            write_plan(net, self._reading.assets, solution.capacity)
        net.update({"res_cost": np.float64(solution.objective), "OPF_converged": True, "converged": False})

    def clear(self) -> None:
        """Leave NaN in every result table, and neither `res_cost` nor `res_periods`."""
        self._net.update(ordinary_tables(self._net, {}), OPF_converged=False, converged=False)
        self._net.pop("res_cost", None)
        drop_period_tables(self._net)

    def in_host_terms(self, error: NotSolved) -> NotSolved:
        """The same error as an `OPFNotConverged`."""
        _, arguments = error.__reduce__()
        return (OPFInfeasible if isinstance(error, Infeasible) else OPFNotSolved)(*arguments)


def ordinary_tables(net: Mapping[str, Any], tables: dict[str, Results]) -> dict[str, pd.DataFrame]:
    """The `res_*` tables that need replacing, for results of one period. What `tables` lacks is NaN."""
    frames = {}
    for table in _TABLES:
        elements, old, results = net.get(table), net.get(f"res_{table}"), tables.get(table, {})
        index = elements.index if isinstance(elements, pd.DataFrame) else _NO_ROWS
        if not len(index) and isinstance(old, pd.DataFrame) and not len(old.index):
            continue
        if (columns := _columns(net, table, results)) is None:
            continue
        values = np.full((len(columns), len(index)), np.nan)
        for position, name in enumerate(columns.tolist()):
            if name in results:
                values[position] = results[name]
            elif tables and table in _IDLE_TABLES and name.startswith(("p_", "q_", "pl_", "ql_")):
                values[position] = 0.0
        frames[f"res_{table}"] = pd.DataFrame(values.T, index.view(), columns.view(), copy=False)
    return frames


def period_tables(
    net: Mapping[str, Any], tables: dict[str, Results], labels: pd.Index
) -> dict[str, dict[str, pd.DataFrame]]:
    """A period-by-element frame for each column of each result table. They leave `tables`, to save memory."""
    index = _portable(labels)
    return {
        table: {
            name: pd.DataFrame(results.pop(name), index=index.copy(), columns=net[table].index.copy(), copy=True)
            for name in columns
            if name in results
        }
        for table, results in tables.items()
        if (columns := _columns(net, table, results)) is not None
    }


def period_costs(grid: Grid, solution: Solution) -> pd.DataFrame:
    """What each table's elements cost over the whole of each period, with their starts and stops."""
    periods, hourly = solution.periods, hourly_costs(grid, solution)
    assert periods.labels is not None
    costs = {name: cost * periods.cost_weight_h[:, None] for name, cost in hourly.items()}
    units, change = (
        grid.gen_commitment,
        solution.gen_status - previous(solution.gen_status, grid.gen_commitment.status_before),
    )
    events = np.maximum(change, 0) * units.start_cost + np.maximum(-change, 0) * units.stop_cost
    costs["gens"][:, units.element] += events * grid.gens.in_service[units.element]
    cost, table = np.hstack(list(costs.values())), np.concatenate([getattr(grid, name).labels.table for name in costs])
    by_table = {name: cost[:, table == name].sum(axis=1) for name in dict.fromkeys(table)}
    return pd.DataFrame(by_table, index=_portable(periods.labels))


def drop_period_tables(net: MutableMapping[str, Any]) -> None:
    """Remove any results over time."""
    net.pop(PERIOD_RESULTS, None)
    net.pop(PERIOD_FORMAT_KEY, None)


def select_period(net: MutableMapping[str, Any], period: Any) -> None:
    """Put one row of every frame in `res_periods` into the ordinary tables."""
    stored = net.get(PERIOD_RESULTS) if isinstance(net, Mapping) else None
    if not (isinstance(stored, Mapping) and "bus" in stored):
        raise InputError("This is not a net with results over time. Solve one with profiles or a load_scale sequence.")
    if net.get(PERIOD_FORMAT_KEY) not in range(1, PERIOD_FORMAT + 1):
        raise InputError(
            f"res_periods is not in format 1 to {PERIOD_FORMAT}. Solve the net again, or use a newer gridopf."
        )
    row = _position(stored["bus"]["vm_pu"].index, period)
    tables = {
        table: {name: frame.iloc[row].reindex(net[table].index).to_numpy(np.float64) for name, frame in frames.items()}
        for table, frames in stored.items()
        if table != _COSTS
    }
    net.update(ordinary_tables(net, tables), OPF_converged=True, converged=False)


def _columns(net: Mapping[str, Any], table: str, results: Results) -> pd.Index | None:
    if (columns := result_columns(net, table)) is None:
        return None
    usual = columns.tolist()
    extra = [name for name in _EXTRA_COLUMNS if name in results and name not in usual]
    return _as_index((*usual, *extra)).copy(deep=True) if extra else columns


@lru_cache
def _as_index(columns: tuple[str, ...]) -> pd.Index:
    return pd.Index(columns)


def _portable(labels: pd.Index) -> pd.Index:
    """Period labels as integers or text, since `pandapower.to_json` would turn times into milliseconds."""
    if labels.dtype.kind in "iu":
        return pd.Index(labels.to_numpy(np.int64), name="period")
    return pd.Index([str(label) for label in labels], dtype=object, name="period")


def _position(index: pd.Index, period: Any) -> int:
    """The row of a period's label, or of its position where the labels are not numbers themselves."""
    text = index.map(str)
    if isinstance(period, Integral) and not isinstance(period, bool) and index.dtype.kind not in "iu":
        found = np.flatnonzero(np.arange(len(index)) == (int(period) + len(index) if period < 0 else period))
    else:
        found = np.flatnonzero(text == str(period))
    if not found.size and isinstance(period, str | datetime.date | np.datetime64) and index.dtype.kind not in "iu":
        found = _same_time(text, period)
    if not found.size:
        raise InputError(f"There is no period {period!r}. The net has {len(index)}, from {index[0]} to {index[-1]}.")
    return int(found[0])


def _same_time(text: pd.Index, period: str | datetime.date | np.datetime64) -> np.ndarray[Any, Any]:
    """The rows whose label is this time. A time without a zone is read in the labels' zone."""
    try:
        time = pd.Timestamp(period)
    except ValueError:
        return np.empty(0, np.int64)
    if time.tzinfo is None:
        return np.flatnonzero(text.str.startswith(str(time)))
    return np.flatnonzero(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce") == time)
