"""A network's components as clean arrays. Faults are collected, so that one error can name them all."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gridopf._bridge.input_tables import NOWHERE, BaseInputTable, BaseInputTables, number_or_nan, with_grid_faults
from gridopf._bridge.pypsa.snapshots import Snapshots
from gridopf._bridge.timing import check_size
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Labels, ObjectArray, Series
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import Grid

COMPONENTS = {
    "Bus": "buses",
    "Line": "lines",
    "Transformer": "transformers",
    "ShuntImpedance": "shunt_impedances",
    "Generator": "generators",
    "Load": "loads",
    "StorageUnit": "storage_units",
    "Store": "stores",
    "Link": "links",
    "Process": "processes",
    "GlobalConstraint": "global_constraints",
    "Carrier": "carriers",
    "LineType": "line_types",
    "TransformerType": "transformer_types",
}
"""Each component that is read, with its list name."""

Profiles = Mapping[tuple[str, str], pd.DataFrame]

USE_PYPSAS_MODEL = 'To plan it, call gridopf.register_solver() and n.optimize(solver_name="gridopf")'
SOLVER_NOISE = 1e-6  # By how much a solver's result may miss a limit: a usual feasibility tolerance.
_NO_ELEMENTS = pd.DataFrame(columns=["bus0", "bus1"])
_NO_RESULTS = pd.DataFrame()


def has_component(network: pypsa.Network, name: str) -> bool:
    """Whether the installed PyPSA has this component. The first releases of version 1 lack processes."""
    return dict.__contains__(network.c, COMPONENTS[name])


class ComponentTable(BaseInputTable):
    """One component, read-only. A faulty value is reported and replaced by a harmless one, so that reading can go on.

    Only active elements can be at fault.
    """

    def __init__(self, name: str, inputs: InputTables) -> None:
        component = inputs.network.c[COMPONENTS[name]] if has_component(inputs.network, name) else None
        self.static: pd.DataFrame = _NO_ELEMENTS if component is None else component.static
        self.dynamic: Mapping[str, pd.DataFrame] = {} if component is None else component.dynamic
        self.curves: Mapping[str, pd.DataFrame] = getattr(component, "piecewise", {})
        self.index = self.static.index
        super().__init__(name, len(self.index), self.static.columns.tolist())
        self.inputs = inputs
        self.profiles: dict[str, pd.DataFrame] = {}
        self.read_as_series: set[str] = set()
        if not self.index.is_unique:
            repeated = tuple(self.index[self.index.duplicated()].unique())
            raise InputError([InputIssue(name, repeated, "the name is used more than once", "Rename one of them")])
        self.active = np.ones(len(self), np.bool_)
        self.active = self.flags("active", default=True)

    @cached_property
    def labels(self) -> Labels:
        """The name of every element."""
        return Labels.of(self.name, self.index)

    def refuse(self, rows: BoolArray, problem: str, remedy: str) -> None:
        """Record a fault of the marked elements, if there are any. Leading axes, such as snapshots, are merged."""
        self.note(self.inputs.faults, rows, problem, remedy)

    def note(self, issues: list[InputIssue], rows: BoolArray, problem: str, remedy: str) -> None:
        """Like `refuse`, but add the issue to any list, such as the input warnings."""
        if rows.any() and (marked := rows.reshape(-1, len(self)).any(axis=0) & self.active).any():
            issues.append(InputIssue(self.name, tuple(self.index[marked].tolist()), problem, remedy))

    def rows_of(self, names: ObjectArray | pd.Index) -> IntArray:
        """The position of each name in this table, or `NOWHERE`."""
        if not (len(self) and len(names)):
            return np.full(len(names), NOWHERE)
        return np.asarray(self.index.get_indexer(pd.Index(names)), np.int64)

    def words(self, column: str) -> ObjectArray:
        """A column of text, with "" for empty cells."""
        if not len(self) or column not in self:
            return np.full(len(self), "", dtype=object)
        cells = self.static[column].to_numpy(dtype=object)
        return np.where(pd.isna(cells), "", cells)

    def flags(self, column: str, default: bool = False) -> BoolArray:
        """A column of True and False, with `default` for empty cells."""
        values = self.numbers(column, float(default))
        self.refuse((values != 0) & (values != 1), f"{column} is neither True nor False", "Set one of them")
        return np.asarray(values == 1)

    def column(self, column: str) -> FloatArray:
        """A static column, whether or not there is a series too. Empty cells and a missing column are NaN."""
        if not len(self) or column not in self:
            return np.full(len(self), np.nan)
        return self._parse(column, self.static[column].to_numpy(), np.arange(len(self)))

    def numbers_or_nan(self, column: str) -> FloatArray:
        """A static column that no solve depends on, so that text in it is no fault."""
        if column not in self:
            return np.full(len(self), np.nan)
        return pd.to_numeric(self.static[column], errors="coerce").to_numpy(np.float64, na_value=np.nan)

    def has_series(self, attribute: str) -> BoolArray:
        """The elements for which the network or a profile gives this attribute snapshot by snapshot."""
        frames = [frame for frame in (self.dynamic.get(attribute), self.profiles.get(attribute)) if frame is not None]
        rows = np.concatenate([np.empty(0, np.int64), *(self.rows_of(frame.columns) for frame in frames)])
        return self.mark(rows[rows != NOWHERE])

    def numbers(self, column: str, default: float = math.nan) -> FloatArray:
        """An attribute that cannot change over time, with `default` for empty cells."""
        if len(self) and (series := self.dynamic.get(column)) is not None and len(series.columns):
            self.refuse(self.index.isin(series.columns), f"{column} cannot be a series", "Give one value")
        values = self.column(column)
        return np.where(np.isnan(values), default, values)

    def finite(self, column: str, where: BoolArray | bool = True) -> FloatArray:
        """An attribute that cannot change over time, and must be a finite number for the elements `where`."""
        return self._require_finite(column, self.numbers(column), where)

    def positive(self, column: str, where: BoolArray | bool = True) -> FloatArray:
        """Like `finite`, and the number must be above zero."""
        values = self.finite(column, where)
        self.refuse(where & (values <= 0), f"{column} is not above zero", "Correct it")
        return np.where(values > 0, values, 1.0)

    def count(self, column: str, where: BoolArray | bool = True) -> IntArray:
        """A whole number that is not negative; zero for empty cells."""
        values = self.numbers(column, 0.0)
        whole = (values >= 0) & (values <= np.iinfo(np.int32).max) & (values == np.round(values))
        self.refuse(where & ~whole, f"{column} is not a whole number from zero up", "Correct it")
        return np.where(whole, values, 0).astype(np.int64)

    def optional_series(self, attribute: str, static: FloatArray | None = None) -> Series:
        """An attribute over the snapshots, NaN where it is not given. A profile wins, then the network's series."""
        self.read_as_series.add(attribute)
        values = (self.column(attribute) if static is None else static)[np.newaxis]
        own, profile = self.dynamic.get(attribute), self.profiles.get(attribute)
        for frame in (own, profile):
            if frame is None or not len(frame.columns):
                continue
            rows = self.rows_of(frame.columns)
            known = rows != NOWHERE  # PyPSA lets a series outlive its element.
            if not known.any():
                continue
            if not frame.columns.is_unique:
                repeated = self.index.isin(frame.columns[frame.columns.duplicated()])
                self.refuse(repeated, f"there is more than one series of {attribute}", "Keep one")
            values = np.broadcast_to(values, (len(self.inputs.snapshots), len(self))).copy()
            values[:, rows[known]] = self._parse(attribute, self.inputs.snapshots.select(frame), rows)[:, known]
        return values[:1] if (values[1:] == values[0]).all() else values

    def series(self, attribute: str, where: BoolArray | bool = True, static: FloatArray | None = None) -> Series:
        """An attribute that must be finite in every snapshot for the elements `where`."""
        return self._require_finite(attribute, self.optional_series(attribute, static), where)

    def limit_series(self, attribute: str) -> Series:
        """An attribute that must be given in every snapshot, and may be infinite."""
        values = self.optional_series(attribute)
        self.refuse(np.isnan(values), f"{attribute} is missing", "Give a number for every snapshot")
        return np.where(np.isnan(values), 0.0, values)

    def results(self, attribute: str) -> pd.DataFrame:
        """A result series, without columns if there is none. A link's power is its `p0`, in every version of PyPSA."""
        frame = self.dynamic.get("p0" if (self.name, attribute) == ("Link", "p") else attribute)
        return _NO_RESULTS if frame is None else frame

    def earlier_results(self, attribute: str, count: int) -> FloatArray:
        """Results of up to `count` snapshots before the first that is solved, the latest first; NaN where unknown."""
        frame, before = self.results(attribute), self.inputs.snapshots.before(count)
        if not len(frame.columns) or not len(before):
            return np.empty((0, len(self)))
        return frame.reindex(index=before, columns=self.index).to_numpy(np.float64)

    def _require_finite(self, attribute: str, values: FloatArray, where: BoolArray | bool) -> FloatArray:
        finite = np.isfinite(values)
        if finite.all():
            return values
        self.refuse(where & ~finite, f"{attribute} is missing or not finite", "Fill in a number")
        return np.where(finite, values, 1.0)

    def _parse(self, attribute: str, cells: np.ndarray[Any, Any], rows: IntArray) -> FloatArray:
        """Cells as numbers. Their last axis runs over the elements `rows`."""
        if cells.dtype.kind in "fiub":
            return cells.astype(np.float64)
        cells = cells.astype(object)
        empty = pd.isna(cells)
        empty[~empty] = cells[~empty] == ""
        values = np.full(cells.shape, np.nan)
        values[~empty] = [number_or_nan(cell) for cell in cells[~empty]]
        is_text = np.isnan(values) & ~empty
        at_fault = rows[is_text.reshape(-1, rows.size).any(axis=0) & (rows != NOWHERE)]
        self.refuse(self.mark(at_fault), f"{attribute} is not a number", "Replace it with one")
        return np.where(is_text, 1.0, values)


class InputTables(BaseInputTables):
    """All components of a network over the snapshots to be solved, and what was found wrong with them."""

    def __init__(self, network: pypsa.Network, snapshots: Any = None, profiles: Profiles | None = None) -> None:
        if not isinstance(network, pypsa.Network):
            raise InputError(f"Expected a PyPSA network, not {type(network).__name__}.")
        _refuse_extra_dimensions(network)
        super().__init__()
        self.network = network
        self.planning = False
        """Whether the extendable assets are read for a capacity of 1, to be planned."""
        self.snapshots = Snapshots(network, snapshots)
        check_size(len(network.c.buses.static), len(self.snapshots))
        self._tables = {name: ComponentTable(name, self) for name in COMPONENTS}
        for name in ("Line", "Transformer"):
            _open_without_circuits(self[name])
        if not isinstance(profiles, Mapping | None):
            raise InputError("profiles must be a dict of DataFrames, with keys such as ('Load', 'p_set').")
        for key, frame in (profiles or {}).items():
            self._add_profile(key, frame)

    def __getitem__(self, component: str) -> ComponentTable:
        return self._tables[component]

    def raise_faults(self, grid: Grid | None = None) -> None:
        """Raise one error for everything recorded, the profiles that nothing has read, and the grid's own faults."""
        for table in self._tables.values():
            for attribute in (name for name in table.profiles if name not in table.read_as_series):
                choices = ", ".join(sorted(table.read_as_series))
                remedy = f"Choose from {choices}" if choices else "Leave it out"
                self._refuse_profile((table.name, attribute), "this attribute cannot have a profile", remedy)
        if self.faults:
            # Many networks are made for DC alone, so AC's faults would bury the real ones.
            raise InputError(
                with_grid_faults(self.faults, grid, reactive=False) if grid else dict.fromkeys(self.faults)
            )

    def _add_profile(self, key: Hashable, frame: pd.DataFrame) -> None:
        table, attribute = key if isinstance(key, tuple) and len(key) == 2 else (None, None)
        name = next((name for name, list_name in COMPONENTS.items() if table in (name, list_name)), None)
        if name is None or not isinstance(attribute, str):
            self._refuse_profile(key, "the key names no component and attribute", "Use one like ('Load', 'p_set')")
        elif not isinstance(frame, pd.DataFrame):
            self._refuse_profile(key, "it is not a DataFrame", "Give a row a snapshot and a column an element")
        elif attribute in self[name].profiles:
            self._refuse_profile(key, "it is given under both names of the component", "Keep one")
        elif (aligned := self.snapshots.align(frame)) is None:
            remedy = "Index it by the snapshots, or number one row for each from 0"
            self._refuse_profile(key, "its rows do not match the snapshots", remedy)
        else:
            self[name].profiles[attribute] = aligned
            if unknown := tuple(frame.columns[self[name].rows_of(frame.columns) == NOWHERE].tolist()):
                problem = f"the profile of {attribute} has this column, but the network has no such element"
                self.faults.append(InputIssue(name, unknown, problem, "Correct the name"))

    def _refuse_profile(self, key: Hashable, problem: str, remedy: str) -> None:
        self.faults.append(InputIssue("profiles", (key,), problem, remedy))


def _open_without_circuits(table: ComponentTable) -> None:
    """Switch off the branches whose impedance is infinite. `num_parallel` counts only together with a type."""
    no_circuits, infinite = table.column("num_parallel") == 0, table.column("x") == np.inf
    if no_circuits.any() or infinite.any():
        is_open = np.where(table.words("type") == "", infinite, no_circuits)
        rated = table.column("s_nom") > 0
        rated |= table.flags("s_nom_extendable") & (table.column("s_nom_opt") > SOLVER_NOISE)
        problem = "it has a capacity, but no circuits or an infinite x, so it carries nothing"
        table.note(table.inputs.warnings, is_open & rated, problem, "Correct num_parallel or x, or make active False")
        table.active = table.active & ~is_open


def _refuse_extra_dimensions(network: pypsa.Network) -> None:
    """Refuse scenarios and investment periods at once, since they change the shape of every table."""
    issues = []
    otherwise = 'Or call gridopf.register_solver() and n.optimize(solver_name="gridopf")'
    if network.has_scenarios:
        remedy = f"Solve one at a time, as n.get_scenario(name). {otherwise}"
        issues.append(InputIssue("scenario", tuple(network.scenarios), "scenarios are not supported", remedy))
    if network.has_periods:
        remedy = f"Make a network with plain snapshots for each, holding the assets that are active in it. {otherwise}"
        problem = "investment periods are not supported"
        issues.append(InputIssue("investment period", tuple(network.periods.tolist()), problem, remedy))
    if issues:
        raise InputError(issues)
