"""Limits on a unit's P and Q together: its apparent power and its power factor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridopf._model.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    ObjectArray,
    Series,
    Table,
    no_rows,
    no_series,
    no_values,
    no_words,
)

UNIT_TABLES = ("gens", "loads", "storage")


@dataclass(frozen=True, kw_only=True, eq=False)
class Inverters(Table):
    """The units that have such a limit. It holds besides those of the unit's own table."""

    table: ObjectArray = field(default_factory=no_words)
    """One of `UNIT_TABLES`."""
    unit: IntArray = field(default_factory=no_rows)
    max_s_mva: FloatArray = field(default_factory=no_values)
    min_power_factor: FloatArray = field(default_factory=no_values)
    """0 for none."""
    q_per_p: Series = field(default_factory=no_series)
    """The ratio of a fixed power factor; NaN for none."""
    direction: Series = field(default_factory=no_series)
    """The sign that was chosen for a P that may have either, under a least power factor. Else 0."""

    @classmethod
    def of(
        cls, table: str, first: int, max_s_mva: FloatArray, min_power_factor: FloatArray, q_per_p: Series
    ) -> Inverters:
        """Those of some consecutive units, from the row `first` on, that have a limit."""
        rows = np.flatnonzero(np.isfinite(max_s_mva) | (min_power_factor > 0) | ~np.isnan(q_per_p).all(axis=0))
        return cls(
            table=np.full(rows.size, table, object),
            unit=first + rows,
            max_s_mva=max_s_mva[rows],
            min_power_factor=min_power_factor[rows],
            q_per_p=q_per_p[:, rows] if rows.size else no_series(),
            direction=np.zeros((1, rows.size)),
        )

    @property
    def max_q_per_p(self) -> FloatArray:
        """The most abs(Q / P) that the least power factor allows."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.sqrt(1 - self.min_power_factor**2) / self.min_power_factor)

    @cached_property
    def _by_table(self) -> list[tuple[str, BoolArray, IntArray]]:
        return [(name, here, self.unit[here]) for name in UNIT_TABLES if (here := self.table == name).any()]

    def pick(self, column: Callable[[str], np.ndarray]) -> np.ndarray:
        """These units' entries of a column or a series, which `column` gives for each of `UNIT_TABLES`."""
        parts = [(here, column(name)[..., unit]) for name, here, unit in self._by_table]
        if len(parts) == 1:
            return parts[0][1]
        leading = np.broadcast_shapes(*(part.shape[:-1] for _, part in parts))
        picked = np.empty((*leading, len(self)), parts[0][1].dtype)
        for here, part in parts:
            picked[..., here] = part
        return picked
