"""Array types, and the base of every table of elements."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
ObjectArray: TypeAlias = NDArray[np.object_]

Series: TypeAlias = FloatArray
"""Shape (periods, elements), or (1, elements) for a value that never changes."""

OFF = -1
"""The node of an element that is switched off or cut off."""


def objects(values: Iterable[Any]) -> ObjectArray:
    """A flat array of Python objects, whatever the values are."""
    items = values.tolist() if isinstance(values, np.ndarray | pd.Index | pd.Series) else list(values)
    return np.fromiter(items, dtype=object, count=len(items))


def at(values: FloatArray, rows: IntArray) -> FloatArray:
    """The columns `rows` of a series, with NaN for `OFF`."""
    return with_off(values, np.nan)[:, rows]


def with_off(values: FloatArray, value: float) -> FloatArray:
    """A series with one more column of `value`, which the index `OFF` selects."""
    return np.concatenate([values, np.full((len(values), 1), value)], axis=1)


def spread(values: FloatArray, rows: IntArray, count: int, elsewhere: float) -> FloatArray:
    """A series over `count` elements that has these values in the columns `rows`."""
    series = np.full((len(values), count), elsewhere)
    series[:, rows] = values
    return series


def previous(values: np.ndarray, before: np.ndarray | float) -> np.ndarray:
    """A series moved on by one period, with `before` in the first."""
    return np.concatenate([np.broadcast_to(before, (1, values.shape[1])).astype(values.dtype), values[:-1]])


def reduce_by(operation: np.ufunc, values: np.ndarray, group: IntArray, groups: int, empty: float = 0.0) -> np.ndarray:
    """Combine the entries along the last axis by `group`. Those whose group is `OFF` are left out."""
    total = np.full((groups + 1, *values.shape[-2::-1]), empty, dtype=values.dtype)
    if values.size == group.size == values.shape[-1]:  # Numpy is several times faster on one axis.
        operation.at(total.reshape(-1), group, values.reshape(-1))
    else:
        operation.at(total, group, values.T)
    return total[:-1].T


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """Parallel arrays whose last axis runs over elements."""

    def __len__(self) -> int:
        first = getattr(self, next(iter(self.__dataclass_fields__)))
        return len(first) if isinstance(first, Table) else int(first.shape[-1])

    @classmethod
    def _concat(cls, parts: Sequence[Self]) -> Self:
        """The elements of all parts, in order. Not for tables whose rows refer to rows of another table."""
        return cls(**{name: _join([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__})

    def _map(self, change: Callable[[Any], Any]) -> Self:
        """A copy with `change` applied to every array, those of nested tables included."""
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return type(self)(**{k: v._map(change) if isinstance(v, Table) else change(v) for k, v in values.items()})


def _join(values: Sequence[Any]) -> Any:
    if isinstance(values[0], Table):
        return type(values[0])._concat(values)
    if len(shapes := {value.shape[:-1] for value in values}) > 1:
        leading = np.broadcast_shapes(*shapes)
        values = [np.broadcast_to(value, (*leading, value.shape[-1])) for value in values]
    return np.concatenate(values, axis=-1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Labels(Table):
    """What the user calls each element: its table, its id there, and its name or None."""

    table: ObjectArray
    id: ObjectArray
    name: ObjectArray

    @classmethod
    def of(cls, table: str, ids: Iterable[Hashable], names: Iterable[Any] | None = None) -> Labels:
        """Labels for elements of one table."""
        id_array = objects(ids)
        count = len(id_array)
        name_array = np.full(count, None, dtype=object) if names is None else objects(names)
        return cls(table=np.full(count, table, dtype=object), id=id_array, name=name_array)

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> Labels:
        return Labels(table=self.table[rows], id=self.id[rows], name=self.name[rows])

    def among(self, others: Labels) -> BoolArray:
        """Which elements have the table and id of one of `others`."""
        found = np.zeros(len(self), np.bool_)
        for table in set(self.table.tolist()).intersection(others.table.tolist()):
            rows = self.table == table
            found[rows] = plain_index(self.id[rows]).isin(others.id[others.table == table])
        return found

    @cached_property
    def index(self) -> pd.MultiIndex:
        """The labels as a (table, id) index."""
        tables, table_level = pd.factorize(self.table)
        ids, id_level = pd.factorize(self.id)
        levels = [pd.Index(table_level), plain_index(id_level)]
        return multi_index(levels, [tables, ids], ["table", "id"])


@cache
def no_labels() -> Labels:
    """The labels of an empty table. The next five are its other kinds of column."""
    return Labels.of("", ())


def no_words() -> ObjectArray:
    return objects(())


def no_rows() -> IntArray:
    return np.empty(0, np.int64)


def no_flags() -> BoolArray:
    return np.empty(0, np.bool_)


def no_values() -> FloatArray:
    return np.empty(0)


def no_series() -> Series:
    return np.empty((1, 0))


def plain_index(labels: Any, name: str | None = None) -> pd.Index:
    """An index of one level, whatever the labels are."""
    index: pd.Index = pd.Index(labels, name=name, tupleize_cols=False).infer_objects()
    return index


def multi_index(levels: Sequence[Any], codes: Sequence[Any], names: list[Hashable]) -> pd.MultiIndex:
    """An index from its parts, without pandas's slow checks."""
    return pd.MultiIndex(levels=levels, codes=codes, names=names, verify_integrity=False)
