"""The data sources of controllers, as the `profiles` that say the same."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.pandapower.objects import Record, UnusableError, listed
from gridopf._model.arrays import FloatArray
from gridopf._model.errors import InputError, InputIssue


class TimeSeries:
    """Collects profiles. Without `time_steps`, the periods are those of `profiles`, or of the first data source."""

    def __init__(self, time_steps: Any, profiles: object) -> None:
        self._given, self._is_asked = profiles, time_steps is not None
        self._columns: dict[tuple[str, str], dict[Hashable, FloatArray]] = {}
        frames = profiles.values() if isinstance(profiles, Mapping) else ()
        known = (frame.index for frame in frames if isinstance(frame, pd.DataFrame) and frame.size)
        self._steps = next(known, None) if time_steps is None else _as_steps(time_steps)
        self._rows: dict[int, pd.DataFrame] = {}

    def add_const_control(self, record: Record) -> None:
        """Add a `ConstControl`. One without a data source writes back what is there."""
        if record.get("data_source") is not None:
            factor = record.numbers("scale_factor", len(listed(record.get("element_index"))), 1.0)
            self._add(record, str(record.get("variable")), record.get("profile_name"), factor)

    def add_inverter_profiles(self, record: Record) -> None:
        """Add the series of a `DERController`."""
        count = len(listed(record.get("element_index")))
        for column, name in (("p_mw", "p_profile"), ("q_mvar", "q_profile")):
            is_used = column == "p_mw" or record.get("q_model") is None
            if is_used and record.get("data_source") is not None and record.get(name) is not None:
                factor = record.numbers("pq_simultaneity_factor", count, 1.0) * record.numbers(
                    "profile_scale", count, 1.0
                )
                size = 1.0 if record.get("ts_absolute", default=True) else record.numbers("sn_mva", count)
                self._add(record, column, record.get(name), factor * size)

    def _add(self, record: Record, column: str, names: Any, factor: FloatArray) -> None:
        source, ids, wanted = Record.of(record.get("data_source")), listed(record.get("element_index")), listed(names)
        if source.kind != "DFData" or not isinstance(frame := source.get("df"), pd.DataFrame):
            raise UnusableError("its data source is not a DFData", "Put the values into one, or into profiles")
        if id(frame) not in self._rows:  # Thousands of controllers may share one source.
            self._rows[id(frame)] = self._at_steps(frame)
        rows = self._rows[id(frame)]
        at = _positions(rows.columns, pd.Index(wanted, tupleize_cols=False), "profile")
        if len(wanted) not in (1, len(ids)):
            raise UnusableError(f"it has {len(wanted)} profiles for {len(ids)} elements")
        try:
            values = rows.iloc[:, at].to_numpy(np.float64) * factor
        except (TypeError, ValueError):
            raise UnusableError("its profile holds something other than numbers") from None
        self._columns.setdefault((str(record.get("element")), column), {}).update(zip(ids, values.T, strict=True))

    def _at_steps(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self._steps is None:
            self._steps = frame.index
        return frame.iloc[_positions(frame.index, self._steps, "time step")]

    def profiles(self, faults: list[InputIssue]) -> object:
        """All profiles. The user's own take the place of a controller's for the same element."""
        if not self._columns:
            if self._is_asked and not faults:
                problem = "no controller in service has a data source"
                faults.append(InputIssue("time_steps", (), problem, "Add a ConstControl, or leave out time_steps"))
            return self._given
        if not isinstance(self._given, Mapping | None):
            return self._given  # Reading it will say what is wrong.
        merged = dict(self._given or {})
        for key, columns in self._columns.items():
            ours = pd.DataFrame(
                np.array(list(columns.values())).reshape(len(columns), -1).T, self._steps, list(columns)
            )
            if not isinstance(theirs := merged.get(key, ours.iloc[:, :0]), pd.DataFrame):
                continue
            if len(theirs.columns) and not theirs.index.equals(ours.index):
                faults.append(InputIssue("profiles", (key,), "the index is not that of time_steps", "Use the same"))
                continue
            ours = ours.loc[:, ~ours.columns.map(str).isin(theirs.columns.map(str))]
            merged[key] = pd.concat([ours, theirs], axis=1) if len(theirs.columns) else ours
        return merged


def _as_steps(time_steps: Any) -> pd.Index:
    """As in `run_timeseries`, a pair is the first and the last step."""
    if isinstance(time_steps, tuple) and len(time_steps) == 2 and all(isinstance(end, Integral) for end in time_steps):
        time_steps = range(time_steps[0], time_steps[1] + 1)
    steps: pd.Index = pd.Index(time_steps if pd.api.types.is_list_like(time_steps, allow_sets=False) else [])
    if not len(steps):
        raise InputError(f"time_steps={time_steps!r} must list at least one step, such as range(96).")
    return steps


def _positions(labels: pd.Index, wanted: pd.Index, what: str) -> np.ndarray[Any, Any]:
    if not labels.is_unique:
        raise UnusableError(f"its data source has a {what} more than once")
    found = labels.get_indexer(wanted)
    if (found < 0).any():
        raise UnusableError(f"its data source lacks the {what} {wanted[found < 0][0]}")
    return found
