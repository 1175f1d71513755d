"""Finds the elements and periods that the rows of a result's tables name."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, IntArray, Labels, ObjectArray, objects
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._model.timing import Periods

_LONGEST_NAME = 24  # Letters. Longer names would hide the map.


class Elements:
    """All elements of a grid, with the nodes at their ends. One that sits at a node has it as both."""

    def __init__(self, grid: Grid) -> None:
        ports, link_ends = grid.ports, np.full((2, len(grid.links)), OFF)
        main = ports.number < 2
        link_ends[ports.number[main], ports.link[main]] = ports.node[main]
        at_nodes = (grid.buses, grid.loads, grid.gens, grid.storage, grid.shunts, grid.voltage_limits)
        parts = [
            (grid.actions.labels, np.stack([grid.actions.from_node, grid.actions.to_node])),
            (grid.branches.labels, np.stack([grid.branches.from_node, grid.branches.to_node])),
            (grid.links.labels, link_ends),
            *((table.labels, np.stack([table.node] * 2)) for table in at_nodes),
            (grid.nodes.labels, np.stack([np.arange(len(grid.nodes))] * 2)),
            (Labels.of("", [None]), np.full((2, 1), OFF)),
        ]
        self.labels = Labels._concat([labels for labels, _ in parts])
        self.start, self.end = np.concatenate([ends for _, ends in parts], axis=1)

    def rows(self, table: Any, ids: Any) -> IntArray:
        """The first element with each label. For an unknown one it is the last row, which has no name or node."""
        tables, _ = pd.factorize(np.concatenate([self.labels.table, objects(table)]))
        codes, found = pd.factorize(np.concatenate([self.labels.id, objects(ids)]), use_na_sentinel=False)
        _, first, same = np.unique(tables * len(found) + codes, return_index=True, return_inverse=True)
        return np.minimum(first[same[len(self.labels) :]], len(self.labels) - 1)


def names(labels: Labels) -> ObjectArray:
    """Each element's name, or "" if it has none or it only repeats the id."""
    pairs = zip(labels.name, labels.id, strict=True)
    return objects(name if isinstance(name, str) and name.strip() and name != str(id_) else "" for name, id_ in pairs)


def titles(labels: Labels) -> list[str]:
    """A title for each element, such as: line 12 (North)."""
    parts = zip(labels.table, labels.id, names(labels), strict=True)
    return [f"{table} {id_} ({name})" if name else f"{table} {id_}" for table, id_, name in parts]


def short_names(labels: Labels) -> list[str]:
    """A name for each element that is short enough to stand on a map, such as: line 12."""
    texts = (f"{table} {id_}" for table, id_ in zip(labels.table, labels.id, strict=True))
    return [text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…" for text in texts]


def period_row(periods: Periods, period: Hashable | None) -> int | None:
    """The row of a period's label; else a whole number counts as the row itself. None stands for all of several."""
    if period is None:
        return None if len(periods) > 1 else 0
    try:
        row = None if periods.labels is None else periods.labels.get_loc(period)
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        row = None
    if isinstance(row, Integral):
        return int(row)
    if isinstance(period, Integral) and -len(periods) <= int(period) < len(periods):
        return int(period) % len(periods)
    labels = periods.shown
    there = "is only one" if labels is None else f"are {len(labels)}, from {labels[0]} to {labels[-1]}"
    raise InputError(f"period={period!r} does not name one period. There {there}.")


def period_rows(periods: Periods, table: pd.DataFrame) -> IntArray:
    """The period of each row of a table of limits."""
    if periods.shown is None or "period" not in table:
        return np.zeros(len(table), np.int64)
    return periods.shown.get_indexer(pd.Index(table["period"])).astype(np.int64)
