"""A case of either version as labelled tables of floats."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.matpower import columns
from gridopf._bridge.matpower.fields import is_empty
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels
from gridopf._model.errors import InputError, InputIssue, issues_where, warn

LAYOUTS = {"bus": columns.BUS, "gen": columns.GEN, "branch": columns.BRANCH, "dcline": columns.DCLINE}
# The columns that MATPOWER requires of each table.
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17, "gencost": 4, "dclinecost": 4}
_VERSION_2_GEN_COLUMNS = 21  # Up to APF.
_VERSION_1_BRANCH_COLUMNS = (11, 15, 17)  # Unsolved, after a power flow, and after an OPF.
_LARGEST_BUS_NUMBER = 2**53  # Floats hold whole numbers exactly up to here.


@dataclass(frozen=True, eq=False)
class CaseTable:
    """One of bus, gen, branch and dcline."""

    name: str
    values: FloatArray
    labels: Labels

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> FloatArray:
        """A copy of a column. An optional one that the table lacks is 0, which means "not used" in each of them."""
        position = LAYOUTS[self.name].index(column)
        return self.values[:, position].copy() if position < self.values.shape[1] else np.zeros(len(self))

    def with_column(self, column: str, values: FloatArray) -> CaseTable:
        """A copy with other values in one of the required columns."""
        changed = self.values.copy()
        changed[:, LAYOUTS[self.name].index(column)] = values
        return CaseTable(self.name, changed, self.labels)

    def issues(self, faulty: BoolArray, problem: str, remedy: str) -> list[InputIssue]:
        """The issue that names the faulty rows, if there are any."""
        return issues_where(faulty, self.labels, problem, remedy)


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """Tables of the right shape. Their content is not checked yet."""

    base_mva: float
    bus: CaseTable
    gen: CaseTable
    branch: CaseTable
    dcline: CaseTable
    gencost: FloatArray
    dclinecost: FloatArray

    @cached_property
    def bus_node(self) -> IntArray:
        """The node of each bus; `OFF` for an isolated one."""
        live = self.bus["BUS_TYPE"] != columns.ISOLATED
        return np.where(live, np.cumsum(live) - 1, OFF)

    @cached_property
    def gen_node(self) -> IntArray:
        """The node of each generator that is in service, else `OFF`."""
        return np.where(self.gen["GEN_STATUS"] > 0, self._nodes(self.gen["GEN_BUS"]), OFF)

    @cached_property
    def branch_nodes(self) -> IntArray:
        """The from nodes and the to nodes, as two rows."""
        return self._ends(self.branch, self.branch["BR_STATUS"] != 0)

    @cached_property
    def dcline_nodes(self) -> IntArray:
        """The from nodes and the to nodes, as two rows."""
        return self._ends(self.dcline, self.dcline["BR_STATUS"] > 0)

    def bus_rows(self, numbers: FloatArray) -> IntArray:
        """The row of the bus table for each bus number, or −1 if there is none."""
        distinct, first_row = self._distinct_buses
        place = distinct.get_indexer(pd.Index(numbers))
        return np.where(place < 0, -1, first_row[place])

    @cached_property
    def _distinct_buses(self) -> tuple[pd.Index, IntArray]:
        distinct, first_row = np.unique(self.bus["BUS_I"], return_index=True)
        return pd.Index(distinct), first_row

    def _nodes(self, numbers: FloatArray) -> IntArray:
        rows = self.bus_rows(numbers)
        return np.where(rows < 0, OFF, self.bus_node[rows])

    def _ends(self, table: CaseTable, switched_on: BoolArray) -> IntArray:
        nodes = np.stack([self._nodes(table["F_BUS"]), self._nodes(table["T_BUS"])])
        return np.where(switched_on & (nodes != OFF).all(axis=0), nodes, OFF)


def is_bus_number(values: FloatArray) -> BoolArray:
    """Which values can number a bus. MATPOWER starts at 1, but PYPOWER and pandapower also use 0."""
    whole: BoolArray = values == np.floor(values)
    return whole & (values >= 0) & (values <= _LARGEST_BUS_NUMBER)


def to_case(fields: Mapping[str, Any], issues: list[InputIssue]) -> Case:
    """The tables among the fields. If any has the wrong shape, an `InputError` reports that along with `issues`."""
    found: list[InputIssue] = []
    base_mva = _one_number(fields.get("baseMVA"))
    if not 0 < base_mva < math.inf:
        found.append(InputIssue("baseMVA", (), "must be one positive number", "Give the base power in MVA"))
    for name in ("bus", "gen", "branch"):
        if fields.get(name) is None or (name == "bus" and is_empty(fields[name])):
            found.append(InputIssue(name, (), "the table is missing", "A case needs baseMVA, bus, gen and branch"))
    tables = {name: _table(name, fields.get(name), found) for name in _LEAST_COLUMNS}
    if _version(fields.get("version"), tables, found) == 1:
        # What follows these columns in version 1 is results, where version 2 has limits.
        tables |= {name: tables[name][:, : _LEAST_COLUMNS[name]] for name in ("gen", "branch")}
    for name, last in (("gen", "QC2MAX"), ("branch", "ANGMAX")):
        optional, needed = tables[name][:, _LEAST_COLUMNS[name] :], LAYOUTS[name].index(last) + 1
        if tables[name].shape[1] < needed and optional.any():
            remedy = f"Give {_LEAST_COLUMNS[name]} columns, or at least {needed}"
            found.append(InputIssue(name, (), f"the columns stop short of {last}", remedy))
    if found:
        raise InputError([*issues, *found])
    labelled = {
        name: CaseTable(name, tables[name], _labels(name, tables[name], fields.get(f"{name}_name"))) for name in LAYOUTS
    }
    return Case(base_mva=base_mva, gencost=tables["gencost"], dclinecost=tables["dclinecost"], **labelled)


def real_array(value: Any) -> FloatArray | None:
    """The value as floats, or None if it holds anything but real numbers or has rows of different lengths."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return None if array.imag.any() else array.real.astype(float)
        return array.astype(float, copy=False) if array.dtype.kind in "biufOU" else None
    except (TypeError, ValueError, OverflowError):
        return None


def _one_number(value: Any) -> float:
    array = real_array(value)
    return float(array.item()) if array is not None and array.size == 1 else math.nan


def _table(name: str, value: Any, issues: list[InputIssue]) -> FloatArray:
    least = _LEAST_COLUMNS[name]
    if not is_empty(value):
        array = real_array(value)
        if array is None or array.ndim not in (1, 2):
            issues.append(InputIssue(name, (), "is not a table of real numbers", "Give rows of equal length"))
        elif array.shape[-1] < least:
            issues.append(InputIssue(name, (), f"has only {array.shape[-1]} columns", f"Give at least {least}"))
        else:
            return np.atleast_2d(array)
    return np.empty((0, least))


def _version(stated: Any, tables: Mapping[str, FloatArray], issues: list[InputIssue]) -> float:
    wide_gen = tables["gen"].shape[1] >= _VERSION_2_GEN_COLUMNS
    if is_empty(stated):
        return 1 if not wide_gen and tables["branch"].shape[1] in _VERSION_1_BRANCH_COLUMNS else 2
    version = _one_number(stated)
    if version not in (1, 2):
        issues.append(InputIssue("version", (), "only versions 1 and 2 exist", "Set it to '2'"))
    elif version == 1 and wide_gen:
        issues.append(InputIssue("version", (), "is 1, but gen has the columns of version 2", "Set it to '2'"))
    return version


def _labels(table: str, values: FloatArray, names: Any) -> Labels:
    ids: Iterable[Hashable] = range(1, len(values) + 1)
    if table == "bus":
        ids = (
            values[:, 0].astype(np.int64) if is_bus_number(values[:, 0]).all() else map("{:.15g}".format, values[:, 0])
        )
    return Labels.of(table, ids, None if is_empty(names) else _names(table, names, len(values)))


def _names(table: str, names: Any, count: int) -> list[str | None] | None:
    cells = np.atleast_1d(np.asarray(names, dtype=object))
    if cells.ndim == 2:
        # Some cases keep further columns, such as the unit's type, beside the name.
        cells = cells[:, 0] if len(cells) == count else cells.ravel()
    if cells.shape != (count,):
        warn(f"{table}_name is left out: it has {cells.size} names, but {table} has {count} rows.")
        return None
    # A script can repeat one long text in every row, which must not become as many copies.
    strip = cache(str.strip)
    return [strip(name) or None if isinstance(name, str) else _non_text_name(name) for name in cells.tolist()]


def _non_text_name(value: Any) -> str | None:
    number = _one_number(value)
    return None if math.isnan(number) else f"{number:.15g}"
