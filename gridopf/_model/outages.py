"""The contingencies that an answer must survive, and the results of screening them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, Table, no_flags, no_labels, no_rows
from gridopf._model.limits import LimitRows


def _no_members() -> IntArray:
    return np.empty((0, 0), np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Outages(Table):
    """Each is the loss of a row of `Grid.branches` or of `Grid.gens`, or of a group of them. `OFF` stands for none."""

    labels: Labels
    branch: IntArray
    gen: IntArray
    splits: BoolArray
    """The outage islands buses from every supply that could balance them. It is reported, and not enforced."""
    is_stub: BoolArray
    """A branch that leads nowhere, such as a line that is open at one end. Only its charging is lost."""
    unsurvivable: BoolArray
    """No dispatch survives this outage, even as the only contingency."""
    more_branches: IntArray = field(default_factory=_no_members)
    more_gens: IntArray = field(default_factory=_no_members)
    """Shape (any, outages): the further members of groups. This and the next two are empty without groups."""
    more_stubs: IntArray = field(default_factory=_no_members)
    """Those of `more_branches` that count as stubs, so that the `dead_nodes` stay tied to the grid."""
    dead_nodes: IntArray = field(default_factory=_no_members)
    """The empty nodes that a group cuts off, such as a transformer's star point."""

    @classmethod
    def none(cls) -> Outages:
        """No outage at all."""
        rows, flags = no_rows(), no_flags()
        return cls(labels=no_labels(), branch=rows, gen=rows, splits=flags, is_stub=flags, unsurvivable=flags)

    def __getitem__(self, rows: IntArray | BoolArray) -> Outages:
        return self._map(lambda column: column[..., rows] if column.shape[-1] else column)

    @property
    def branches(self) -> IntArray:
        """Shape (outages, any): all branches that each one takes out."""
        return np.column_stack([self.branch, *self.more_branches])

    @property
    def gens(self) -> IntArray:
        """Shape (outages, any): all generators that each one takes out."""
        return np.column_stack([self.gen, *self.more_gens])

    @property
    def stubs(self) -> BoolArray:
        """Which of `branches` lose only their charging."""
        return np.column_stack([self.is_stub, *(self.more_stubs > OFF)])

    @property
    def is_group(self) -> BoolArray:
        """Which take out several elements."""
        return np.asarray((self.branches > OFF).sum(axis=1) + (self.gens > OFF).sum(axis=1) > 1)

    def named_in(self, rows: LimitRows) -> IntArray:
        """The outage after which each limit applies; `OFF` for the intact grid."""
        after = rows.after_outage
        found = np.full(len(rows), OFF)
        if after.any():
            found[after] = self.labels.index.get_indexer(rows.outage[after].index)
        return found

    def blamed(self, broken: LimitRows, screening: Screening | None) -> IntArray:
        """The outages after which a limit is broken, those that `broken` names first."""
        named = self.named_in(broken)
        others = np.flatnonzero(screening.violated.any(axis=0)) if screening else no_rows()
        return np.asarray(pd.unique(np.concatenate([named[named > OFF], others])))


@dataclass(frozen=True, kw_only=True, eq=False)
class Screening:
    """The results of contingency screening, of shape (periods, outages)."""

    loading_percent: FloatArray
    """That of the most loaded branch after the outage; NaN if the outage is not enforced."""
    violated: BoolArray


def outage_frame(outages: Outages, screening: Screening | None, binding: LimitRows, broken: LimitRows) -> pd.DataFrame:
    """One row for each outage, over all periods."""
    numbers = np.arange(len(outages))
    violated = np.isin(numbers, outages.blamed(broken, screening))
    loading = screening.loading_percent.max(axis=0) if screening else np.nan
    conditions = outages.splits, outages.unsurvivable, violated, np.isin(numbers, outages.named_in(binding))
    rest = "unchecked" if screening is None else "secure"
    status = np.select(conditions, ["splits", "unsurvivable", "violated", "binding"], rest).astype(object)
    return pd.DataFrame({"status": status, "max_loading_percent": loading}, index=outages.labels.index)
