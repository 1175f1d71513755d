"""A net's tables as clean arrays, and the options for reading them. All faults are collected for one error."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.input_tables import NOWHERE, BaseInputTable, BaseInputTables, number_or_nan
from gridopf._bridge.timing import overlaid
from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Labels, ObjectArray, Series, objects
from gridopf._model.errors import InputError, InputIssue

_UNLIMITED_POWER = 1e9  # pandapower's stand-in for a missing P or Q limit, which its own networks also spell out.

_AC_COLUMN = re.compile(r"mvar2?$|vm_pu$|^const_|^cq0_eur$|^cos_phi$|^c_nf_per_km$")
"""The columns that only voltage and reactive power depend on."""

_NO_TABLE = pd.DataFrame()
_HAS_COLUMN_ARRAYS = hasattr(_NO_TABLE, "_get_column_array")
_as_text = np.frompyfunc(str, 1, 1)
_LOSS_SIDES = ("hv", "mv", "lv", "star")


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """Named as in `pandapower.runpp`."""

    calculate_voltage_angles: bool = True
    check_connectivity: bool = True
    switch_rx_ratio: float = 2.0
    trafo3w_losses: str = "hv"
    consider_line_temperature: bool = False
    voltage_depend_loads: bool = True
    """As in `runpp`. False reads every load as constant power."""
    trafo_model: str = "t"
    trafo_loading: str = "current"
    neglect_open_switch_branches: bool = False
    tdpf: bool = False
    limit_current: bool = True
    """False puts branch limits on apparent power."""
    switching: str | None = None
    """The kind of switching whose candidates are read: "switches" or "lines"."""
    controllers: bool | None = None
    time_steps: Any = None
    """As in `gridopf.solve`."""

    @classmethod
    def of(cls, net: Mapping[str, Any], **given: Any) -> ReadingOptions:
        """The options that are `given`, and for the rest those that the net stores for its power flow."""
        stored = net.get("user_pf_options") if isinstance(net, Mapping) else None
        chosen = {name: stored[name] for name in STORED_OPTIONS & stored.keys()} if isinstance(stored, Mapping) else {}
        chosen |= given
        chosen |= {name: bool(value) for name, value in chosen.items() if isinstance(getattr(cls, name), bool)}
        return cls(**chosen)

    def __post_init__(self) -> None:
        for name, word, choices in (
            ("trafo3w_losses", str(self.trafo3w_losses).lower(), _LOSS_SIDES),
            ("trafo_model", str(self.trafo_model), ("t", "pi")),
            ("trafo_loading", str(self.trafo_loading), ("current", "power")),
        ):
            if word not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}. Use one of {', '.join(choices)}.")
        ratio: object = self.switch_rx_ratio
        if not (isinstance(ratio, Real) and 0 <= float(ratio) < math.inf):
            raise InputError(f"switch_rx_ratio is {ratio!r}. Use a finite number, zero or more.")


STORED_OPTIONS = ReadingOptions.__dataclass_fields__.keys() - {
    "limit_current",
    "switching",
    "controllers",
    "time_steps",
}
"""The options of `net.user_pf_options` that change the model. The others steer only the power flow's solver."""


class ElementTable(BaseInputTable):
    """One table, read-only. A faulty value is reported and replaced by a harmless one, so that reading can go on."""

    def __init__(self, name: str, frame: pd.DataFrame, inputs: InputTables) -> None:
        self.index = frame.index
        rows = len(self.index)
        self.column_names: list[str] = frame.columns.tolist() if rows else []
        super().__init__(name, rows, self.column_names)
        self.faulty = np.zeros(rows, np.bool_)
        self._frame = frame
        self._inputs = inputs
        self._cells: dict[str, np.ndarray[Any, Any]] = {}
        self._profiles: dict[str, tuple[IntArray, FloatArray]] = {}
        self._unused_profiles: dict[str, BoolArray] = {}
        if rows and not frame.columns.is_unique:
            names = ", ".join(map(str, frame.columns[frame.columns.duplicated()]))
            inputs.faults.append(InputIssue(name, (), f"more than one column is called {names}", "Keep one of each"))
        if rows and not self.index.is_unique:
            self.refuse(self.index.duplicated(), "the index is used more than once", "Give each row its own index")

    def refuse(self, rows: BoolArray, problem: str, remedy: str, *, ac_only: bool = False) -> None:
        """Record a fault of the marked rows, if there are any. Leading axes, such as periods, are merged."""
        if rows.any():
            self.faulty |= self._merged(rows)
            faults = self._inputs.ac_faults if ac_only else self._inputs.faults
            faults.append(InputIssue(self.name, self._ids(rows), problem, remedy))

    def warn(self, rows: BoolArray, problem: str, remedy: str, *, ac_only: bool = False) -> None:
        """Record an input warning for the marked rows, if there are any."""
        if rows.any():
            issues = self._inputs.ac_assumptions if ac_only else self._inputs.warnings
            issues.append(InputIssue(self.name, self._ids(rows), problem, remedy))

    def _refuse_cells(self, column: str, rows: BoolArray, problem: str, remedy: str) -> None:
        if rows.any():
            self.refuse(rows, f"{column} {problem}", remedy, ac_only=is_ac_column(column))

    def _merged(self, rows: BoolArray) -> BoolArray:
        return np.asarray(rows.reshape(-1, len(self)).any(axis=0))

    def _ids(self, rows: BoolArray) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys(self.index[self._merged(rows)].tolist()))

    @cached_property
    def labels(self) -> Labels:
        """The user's id and name of every row."""
        names = self.cells("name")
        return Labels.of(self.name, self.index, np.where(pd.isna(names), np.array(None), names))

    @cached_property
    def in_service(self) -> BoolArray:
        """The `in_service` column, which every row must fill."""
        return self.flags("in_service")

    def cells(self, column: str) -> np.ndarray[Any, Any]:
        """A column as it is stored, not to be written to. A missing one is all NaN."""
        if column not in self._columns:
            return np.full(self._rows, np.nan)
        self._inputs.columns_read.add((self.name, column))
        if (cells := self._cells.get(column)) is None:
            cells = self._cells[column] = column_at(self._frame, self.column_names.index(column))
        return cells

    def words(self, column: str) -> ObjectArray:
        """A column of text, with "" for empty cells."""
        cells = self.cells(column)
        return np.where(pd.isna(cells), "", _as_text(cells))

    def numbers(self, column: str, default: float | FloatArray = math.nan) -> FloatArray:
        """A column of numbers, with `default` for empty cells."""
        values, _ = self._parse(column)
        return np.where(np.isnan(values), default, values)

    def required(self, column: str, where: BoolArray) -> FloatArray:
        """A column that must hold a finite number in the rows `where`."""
        values, is_text = self._parse(column)
        finite = np.isfinite(values)
        if not finite.all():
            self._refuse_cells(column, where & ~finite & ~is_text, "is missing or not finite", "Fill in a number")
        return np.where(finite, values, 1.0)

    def optional(self, column: str, where: BoolArray) -> FloatArray:
        """A column of finite numbers in which an empty cell is zero."""
        values, _ = self._parse(column)
        self._refuse_cells(column, where & np.isinf(values), "is not finite", "Fill in a number")
        return np.where(np.isfinite(values), values, 0.0)

    def positive(self, column: str, where: BoolArray) -> FloatArray:
        """A column that must hold a number above zero in the rows `where`."""
        values = self.required(column, where)
        self._refuse_cells(column, where & (values <= 0), "is not above zero", "Correct it")
        return np.where(values > 0, values, 1.0)

    def setting(self, column: str, where: BoolArray) -> Series:
        """A required column whose value may change from period to period."""
        static = self.required(column, where & ~self.profiled(column) if self._profiles else where)
        return self.over_time(column, static, where)

    def series(self, column: str, default: float, where: BoolArray | bool = True) -> Series:
        """An optional column whose value may change from period to period. It takes effect in the rows `where`."""
        return self.over_time(column, self.numbers(column, default), where)

    def power_limits(self, suffix: str, where: BoolArray | bool = True) -> tuple[Series, Series]:
        """The columns min_`suffix` and max_`suffix`, infinite where there is no limit."""
        lower, upper = (
            self.over_time(name, self._parse(name)[0], where) for name in (f"min_{suffix}", f"max_{suffix}")
        )
        return np.where(lower > -_UNLIMITED_POWER, lower, -np.inf), np.where(upper < _UNLIMITED_POWER, upper, np.inf)

    def overwrite(self, column: str, rows: BoolArray, values: FloatArray | float) -> None:
        """Read these numbers in place of some cells from now on. The net stays as it is."""
        if rows.any():
            cells = self.cells(column)
            self._cells[column] = np.where(rows, values, cells if cells.dtype.kind != "b" else cells * 1.0)
            self._columns |= {column}

    def add_profile(self, column: str, rows: IntArray, values: FloatArray) -> None:
        """Let these values, one row of them for each period, take the place of some cells of a column."""
        self._profiles[column] = rows, values
        self._unused_profiles[column] = self.mark(rows)

    def profiled(self, column: str) -> BoolArray:
        """The rows that have a profile of this column."""
        return self.mark(self._profiles[column][0]) if column in self._profiles else np.zeros(len(self), np.bool_)

    def over_time(self, column: str, static: FloatArray, where: BoolArray | bool) -> Series:
        """A column's values with its profile laid over them. They take effect in the rows `where`."""
        if column not in self._profiles:
            return static[np.newaxis]
        self.note_effect(column, where)
        return overlaid(static[np.newaxis], *self._profiles[column])

    def note_effect(self, column: str, where: BoolArray | bool) -> None:
        """Record that a column's profile, if it has one, takes effect in these rows."""
        if column in self._profiles:
            self._unused_profiles[column] &= np.logical_not(where)

    def without_effect(self, column: str) -> BoolArray:
        """The rows whose profile of this column has not been used so far."""
        return self._unused_profiles[column]

    def flags(self, column: str, default: bool | None = None) -> BoolArray:
        """A column of True and False. Without a `default`, an empty cell is a fault."""
        cells = self.cells(column)
        if cells.dtype.kind == "b":
            return cells.copy()
        if column not in self._columns and default is not None:
            return np.full(len(self), default)
        empty = pd.isna(cells)
        filled = np.full(len(self), float(bool(default)))
        filled[~empty] = [number_or_nan(cell) for cell in cells[~empty]]
        true: BoolArray = filled == 1
        unclear = ~true & (filled != 0)
        self.refuse(unclear | (empty & (default is None)), f"{column} is neither True nor False", "Set one of them")
        return true

    def rows_of(self, ids: np.ndarray[Any, Any]) -> IntArray:
        """The position of each id in this table, or `NOWHERE`."""
        if not (len(self) and ids.size):
            return np.full(ids.size, NOWHERE)
        if ids.dtype == np.uint32:
            # pandapower's type for bus columns, for which pandas would convert the whole index on each look-up.
            ids = ids.astype(np.int64)
        if ids.dtype.kind == "i" and self._ids_are_rows:
            return np.where((ids >= 0) & (ids < len(self)), ids.astype(np.int64), NOWHERE)
        if ids.dtype == object:
            ids = objects(cell if isinstance(cell, Hashable) else None for cell in ids)
        if self.index.is_unique:
            return np.asarray(self.index.get_indexer(pd.Index(ids, tupleize_cols=False)), np.int64)
        first = np.flatnonzero(~self.index.duplicated())
        return np.append(first, NOWHERE)[self.index[first].get_indexer(pd.Index(ids, tupleize_cols=False))]

    @cached_property
    def _ids_are_rows(self) -> bool:
        """Whether the ids are 0, 1, 2 and so on, as in most tables, which then need no look-up."""
        ids = self.index.to_numpy()
        return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(self)))

    def _parse(self, column: str) -> tuple[FloatArray, BoolArray]:
        cells = self.cells(column)
        if cells.dtype.kind in "fiub":
            return cells.astype(np.float64, copy=False), np.zeros(len(self), np.bool_)
        empty = pd.isna(cells)
        values = np.full(len(self), np.nan)
        values[~empty] = [number_or_nan(cell) for cell in cells[~empty]]
        is_text = np.isnan(values) & ~empty
        self._refuse_cells(column, is_text, "is not a number", "Replace it with one")
        return values, is_text


def column_at(frame: pd.DataFrame, position: int) -> np.ndarray[Any, Any]:
    """A frame's column, not to be written to. pandas' public ways make a Series first, which is far slower."""
    stored = frame._get_column_array(position) if _HAS_COLUMN_ARRAYS else None  # type: ignore[operator]
    return stored if type(stored) is np.ndarray else frame.iloc[:, position].to_numpy()


def is_ac_column(column: str) -> bool:
    """Whether ED and DC can do without a column."""
    return _AC_COLUMN.search(column) is not None


def step_rows(table: ElementTable, ids: FloatArray, steps: FloatArray) -> IntArray:
    """The row of a characteristic table for each id and step; `NOWHERE` unless there is exactly one."""
    offered = as_complex(table.numbers("id_characteristic"), table.numbers("step"))
    keys, first, count = np.unique(offered, return_index=True, return_counts=True)
    wanted = as_complex(ids, steps)
    place = np.searchsorted(keys, wanted)
    found = (np.append(keys, np.nan)[place] == wanted) & (np.append(count, 0)[place] == 1)
    return np.where(found, np.append(first, NOWHERE)[place], NOWHERE)


def as_complex(real: FloatArray, imaginary: FloatArray) -> ComplexArray:
    """Complex numbers from their real and imaginary parts."""
    values = real.astype(np.complex128)
    values.imag = imaginary
    return values


class InputTables(BaseInputTables):
    """All tables of a net, and what was found wrong with them."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        super().__init__()
        self.net = net
        self.opened: dict[str, ElementTable] = {}
        self.columns_read: set[tuple[str, str]] = set()
        """The table and name of each column that was read outside `operation`."""
        self.operation_columns: set[tuple[str, str]] = set()
        self.operation_issues: list[list[object]] = []
        """What was read, and what was found wrong, inside it."""

    @contextmanager
    def operation(self) -> Iterator[None]:
        """Mark a block as reading what changes from one solve of a net to the next: its powers, limits and costs."""
        lists: list[list[Any]] = [self.faults, self.warnings, self.ac_faults, self.ac_assumptions, self.time_faults]
        lists.append(self.study_faults)
        known = [len(issues) for issues in lists]
        usual, self.columns_read = self.columns_read, self.operation_columns
        try:
            yield
        finally:
            self.columns_read = usual
        self.operation_issues += [issues[count:] for issues, count in zip(lists, known, strict=True)]

    def __getitem__(self, table: str) -> ElementTable:
        """A table by name. One that the net lacks is empty."""
        if table not in self.opened:
            frame = self.net.get(table)
            if not isinstance(frame, pd.DataFrame):
                if frame is not None:
                    self.faults.append(InputIssue(table, (), "is not a table", "Make it a DataFrame"))
                frame = _NO_TABLE
            self.opened[table] = ElementTable(table, frame, self)
        return self.opened[table]

    def filled(self, tables: Iterable[str]) -> list[ElementTable]:
        """Those of the tables that have rows."""
        return [elements for table in tables if len(elements := self[table])]

    def positive(self, key: str) -> float:
        """A single value of the net, such as `sn_mva`."""
        value = number_or_nan(self.net.get(key))
        if 0 < value < math.inf:
            return value
        self.faults.append(InputIssue("net", (), f"{key} is not a number above zero", "Correct it"))
        return 1.0
