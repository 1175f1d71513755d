"""Reads a net faster if it differs from the last one only in its units' powers, limits and costs.

A reading is known by the content of all that it looked at, never by the identity of the net. So no edit goes unseen,
and a copy of the net gains as well.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.pandapower.controllers import has_unread_controllers
from gridopf._bridge.pandapower.costs import COST_COLUMNS
from gridopf._bridge.pandapower.expansion import has_candidates
from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables, ReadingOptions
from gridopf._bridge.pandapower.objects import FROM_FILE
from gridopf._bridge.pandapower.reading import ConvertedNet, read_net, with_operation_reread
from gridopf._model.arrays import Labels
from gridopf._model.errors import InputIssue

_POWERS = "p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"
# These change no element's node, and no other reader uses what is made of them.
_OPERATING_COLUMNS = {
    *((table, column) for table in ("ext_grid", "gen", "sgen", "load", "storage") for column in _POWERS),
    *(("poly_cost", column) for columns in COST_COLUMNS.values() for column in columns),
    ("storage", "soc_percent"),
    ("pwl_cost", "points"),
}
_CONTROLLER_KEYS = {"controller", FROM_FILE}  # `has_unread_controllers` stands for these.
_IMMUTABLE = frozenset({str, type(None), float, int, bool, np.float64, np.int64, np.bool_, np.str_, type(pd.NA)})


@dataclass(frozen=True, kw_only=True, eq=False)
class _Kept:
    """A reading without its net, and the content of what it looked at."""

    reading: ConvertedNet
    has_controllers: bool
    values: dict[str, object]
    shapes: dict[str, object]
    columns: dict[tuple[str, str], object]
    may_change: set[tuple[str, str]]
    labels: dict[str, Labels]
    warnings: list[InputIssue]
    operation_issues: list[list[object]]
    memory: dict[str, Any]


_last: _Kept | None = None


def read_again(
    net: Mapping[str, Any], options: ReadingOptions, expand: bool | None
) -> tuple[ConvertedNet, dict[str, Any]]:
    """The same as `read_net` without profiles, and a place for what the solver may keep while the network stays."""
    global _last
    if options.controllers or options.switching or options.time_steps is not None:
        return read_net(net, options, None, expand), {}
    if (kept := _last) and (reading := _reused(kept, net, options)):
        return reading, kept.memory
    reading = read_net(watched := _Watched(net), options, None, expand)
    _last = kept = _kept(reading, net, watched.keys_read)
    return reading, kept.memory if kept else {}


def _reused(kept: _Kept, net: Mapping[str, Any], options: ReadingOptions) -> ConvertedNet | None:
    if options != kept.reading.options or has_unread_controllers(net, options) != kept.has_controllers:
        return None
    inputs = InputTables(net)
    if any(_content(net.get(key)) != value for key, value in kept.values.items()):
        return None
    if any(_shape(inputs[table]) != shape for table, shape in kept.shapes.items()) or inputs.faults:
        return None
    is_same = True
    for key, content in kept.columns.items():
        if _content(inputs[key[0]].cells(key[1])) != content:
            if key not in kept.may_change:
                return None
            is_same = False
    for table, labels in kept.labels.items():
        inputs[table].labels = labels
    reading = replace(kept.reading, inputs=inputs, topology=kept.reading.topology.reading_from(inputs))
    if not is_same:
        reading = with_operation_reread(reading)
        if inputs.operation_issues != kept.operation_issues:
            return None
    inputs.warnings = list(kept.warnings)
    return reading


def _kept(reading: ConvertedNet, net: Mapping[str, Any], keys_read: set[str]) -> _Kept | None:
    """None if the grid has more than its tables' plain content: a plan, splines, or units that stand for devices."""
    inputs, nothing = reading.inputs, InputTables({})
    if has_candidates(inputs) or inputs.filled(("svc", "ssc")) or "characteristic" in keys_read:
        return None
    columns = inputs.columns_read | inputs.operation_columns
    return _Kept(
        reading=replace(reading, inputs=nothing, topology=reading.topology.reading_from(nothing)),
        has_controllers=has_unread_controllers(net, reading.options),
        values={key: _content(net.get(key)) for key in keys_read - inputs.opened.keys() - _CONTROLLER_KEYS},
        shapes={name: _shape(table) for name, table in inputs.opened.items()},
        may_change=_OPERATING_COLUMNS - inputs.columns_read,
        columns={(table, column): _content(inputs[table].cells(column)) for table, column in columns},
        labels={name: table.labels for name, table in inputs.opened.items() if "labels" in vars(table)},
        warnings=list(inputs.warnings),
        operation_issues=inputs.operation_issues,
        memory={},
    )


def _shape(table: ElementTable) -> object:
    return (_content(table.index.to_numpy()), table.column_names) if table.column_names else len(table)


def _content(value: Any) -> object:
    """Something that is equal for equal values, and stays as it is if the value changes. If in doubt, it is unique."""
    kind = type(value)
    if kind is np.ndarray:
        return (value.dtype, value.shape, _content(value.tolist()) if value.dtype.hasobject else value.tobytes())
    if kind is list or kind is tuple:
        kinds = tuple(map(type, value))
        if _IMMUTABLE.issuperset(kinds) and type(pd.NA) not in kinds:
            return kind, kinds, tuple(value)
        return kind, tuple(map(_content, value))
    if kind is dict:
        return kind, _content(list(value.items()))
    return (kind, repr(value)) if kind in _IMMUTABLE else object()


class _Watched(Mapping[str, Any]):
    """A net that notes which of its entries are asked for."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self._net, self.keys_read = net, set[str]()

    def __getitem__(self, key: str) -> Any:
        self.keys_read.add(key)
        return self._net[key]

    def __iter__(self) -> Iterator[str]:
        self.keys_read.update(self._net)
        return iter(self._net)

    def __len__(self) -> int:
        return len(self._net)
