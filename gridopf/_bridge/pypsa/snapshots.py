"""The snapshots to be solved, among all of a network's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.timing import Periods


class Snapshots:
    """`labels` are those to be solved, and `rows` their positions in `everything`."""

    def __init__(self, network: pypsa.Network, chosen: Any = None) -> None:
        self.everything: pd.Index = network.snapshots
        self._weightings: pd.DataFrame = network.snapshot_weightings
        if not self.everything.is_unique:
            raise InputError("The network has a snapshot more than once. Give each its own label.")
        self.rows: IntArray = np.arange(len(self.everything)) if chosen is None else self._find(chosen)
        if not self.rows.size:
            raise InputError("There is no snapshot to solve.")
        self.labels: pd.Index = self.everything[self.rows]

    def __len__(self) -> int:
        return self.rows.size

    def _find(self, chosen: Any) -> IntArray:
        wanted = pd.Index(list(chosen) if pd.api.types.is_list_like(chosen) else [chosen])
        rows = np.asarray(self.everything.get_indexer(wanted), np.int64)
        if (rows < 0).any():
            unknown = tuple(wanted[rows < 0].tolist())
            raise InputError([InputIssue("snapshot", unknown, "not in the network", "Choose from n.snapshots")])
        if (np.diff(rows) <= 0).any():
            raise InputError("snapshots must be in the network's order, each of them once.")
        return rows

    def periods(self, faults: list[InputIssue]) -> Periods:
        """The snapshots with their three weightings."""

        def hours(column: str, zero_allowed: bool) -> FloatArray:
            cells = self._weightings.get(column, pd.Series(np.nan, self.everything))
            values: FloatArray = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64)[self.rows]
            usable = np.isfinite(values) & ((values >= 0) if zero_allowed else (values > 0))
            if not usable.all():
                problem = f"the weighting '{column}' is not a number {'from zero up' if zero_allowed else 'above zero'}"
                faults.append(InputIssue("snapshot", tuple(self.labels[~usable].tolist()), problem, "Correct it"))
            return np.where(usable, values, 1.0)

        return Periods(
            labels=self.labels,
            cost_weight_h=hours("objective", zero_allowed=False),  # Prices are divided by it.
            duration_h=hours("stores", zero_allowed=True),
            budget_weight_h=hours("generators", zero_allowed=True),
        )

    def before(self, count: int) -> pd.Index:
        """Up to `count` snapshots before the first to be solved, the latest first."""
        first = int(self.rows[0])
        return self.everything[max(first - count, 0) : first][::-1]

    def select(self, frame: pd.DataFrame) -> np.ndarray[Any, Any]:
        """A table's cells in the snapshots to be solved, NaN where it has no such row."""
        return (frame if frame.index.equals(self.labels) else frame.reindex(self.labels)).to_numpy()

    def align(self, profile: pd.DataFrame) -> pd.DataFrame | None:
        """A user's table with rows labelled by snapshot, or None if they cannot be matched."""
        if profile.index.is_unique and (profile.index.get_indexer(self.labels) >= 0).all():
            return profile
        for labels in (self.labels, self.everything):
            if profile.index.equals(pd.RangeIndex(len(labels))):
                return profile.set_axis(labels)
        return None
