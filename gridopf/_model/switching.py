"""What may be opened and closed, and what was."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridopf._model.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    ObjectArray,
    Table,
    no_flags,
    no_labels,
    no_rows,
    no_values,
    no_words,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Switches(Table):
    """The switches and branches whose state is to be chosen. Only a grid that was read for switching has any.

    Such a grid has all of these branches in service, and a node on each side of every ideal switch. It is not solved as
    it is: `with_states` makes an ordinary grid of it.
    """

    labels: Labels = field(default_factory=no_labels)
    kind: ObjectArray = field(default_factory=no_words)
    """The control that it was read for: "switches" or "lines"."""
    from_node: IntArray = field(default_factory=no_rows)
    to_node: IntArray = field(default_factory=no_rows)
    is_ideal: BoolArray = field(default_factory=no_flags)
    """Whether closing it makes its two nodes one."""
    branch: IntArray = field(default_factory=no_rows)
    """The row of `Grid.branches` that is out of service while it is open, or `OFF`."""
    closed: BoolArray = field(default_factory=no_flags)
    """The present state."""

    def __getitem__(self, rows: IntArray | BoolArray) -> Switches:
        return self._map(lambda column: column[rows])

    @property
    def is_radial(self) -> bool:
        """Whether they are for reconfiguration."""
        return bool(np.any(self.kind[:1] == "switches"))


@dataclass(frozen=True, kw_only=True, eq=False)
class Actions(Table):
    """The changes of state that lead from the user's network to a result's grid, in order."""

    labels: Labels = field(default_factory=no_labels)
    from_node: IntArray = field(default_factory=no_rows)
    to_node: IntArray = field(default_factory=no_rows)
    """Where to draw it. An ideal switch has the same node twice."""
    closes: BoolArray = field(default_factory=no_flags)
    step: IntArray = field(default_factory=no_rows)
    """Actions that belong together have the same number, counted from 1."""
    saving: FloatArray = field(default_factory=no_values)
    """Its equal share of what the objective falls by in its step; NaN without a feasible state to compare."""
