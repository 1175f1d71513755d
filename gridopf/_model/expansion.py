"""Capacities that are to be chosen, and the limits that grow with them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridopf._model.arrays import (
    OFF,
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    ObjectArray,
    Series,
    Table,
    no_flags,
    no_labels,
    no_rows,
    no_series,
    no_values,
    no_words,
)

CIRCUITS = "circuits"
QUANTITIES = {"MW": "capacity_mw", "MWh": "capacity_mwh", "MVA": "capacity_mva", CIRCUITS: "parallel"}
"""For each unit of capacity, its name in lists of limits."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Assets(Table):
    """Capacities between `lower` and `upper`. A storage may have two: its power and its energy."""

    labels: Labels = field(default_factory=no_labels)
    unit: ObjectArray = field(default_factory=no_words)
    """A key of `QUANTITIES`."""
    carrier: ObjectArray = field(default_factory=no_words)
    upper_column: ObjectArray = field(default_factory=no_words)
    """What the host calls `upper`."""
    existing: FloatArray = field(default_factory=no_values)
    lower: FloatArray = field(default_factory=no_values)
    upper: FloatArray = field(default_factory=no_values)
    module: FloatArray = field(default_factory=no_values)
    """The capacity is a whole multiple of this, unless it is zero."""
    price: FloatArray = field(default_factory=no_values)
    """For one unit of capacity, over all periods."""
    sunk: FloatArray = field(default_factory=no_values)
    """The capacity whose cost does not count."""
    branch: IntArray = field(default_factory=no_rows)
    """A row of `Grid.branches`, or `OFF`."""
    rated: FloatArray = field(default_factory=no_values)
    """The capacity that the branch's row describes."""
    adds_circuits: BoolArray = field(default_factory=no_flags)
    """Whether the branch's admittance grows with its capacity. In ED and DC it does so only for `CIRCUITS`."""

    def __getitem__(self, rows: IntArray | BoolArray) -> Assets:
        return self._map(lambda column: column[rows])

    @property
    def is_open(self) -> BoolArray:
        """Which are still to be chosen."""
        return np.asarray(self.lower != self.upper)

    @property
    def open_branches(self) -> IntArray:
        """The rows of the open ones that are branches in service."""
        return np.flatnonzero(self.is_open & (self.branch > OFF))

    def moves_impedance(self, *, reactive: bool) -> BoolArray:
        """Which branches change their impedance, in a method with or without voltages."""
        return np.asarray(self.adds_circuits & (reactive | (self.unit == CIRCUITS)))

    def cost(self, capacity: FloatArray) -> FloatArray:
        """What each adds to the objective."""
        return self.price * (capacity - self.sunk) + 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Proportions(Table):
    """Limits lower · capacity ≤ quantity ≤ upper · capacity. They hold besides those in the element's own table."""

    quantity: ObjectArray = field(default_factory=no_words)
    """A key of `PROPORTIONAL`."""
    element: IntArray = field(default_factory=no_rows)
    asset: IntArray = field(default_factory=no_rows)
    lower: Series = field(default_factory=no_series)
    upper: Series = field(default_factory=no_series)
    """Either may be infinite."""

    @classmethod
    def of(cls, quantity: str, element: IntArray, asset: IntArray, lower: Series, upper: Series) -> Proportions:
        """The limits on one quantity."""
        lower, upper = (np.array(side, float) for side in np.broadcast_arrays(*np.atleast_2d(lower, upper)))
        return cls(
            quantity=np.full(element.size, quantity, object), element=element, asset=asset, lower=lower, upper=upper
        )

    def __getitem__(self, rows: IntArray | BoolArray) -> Proportions:
        return self._map(lambda column: column[..., rows])

    def on(self, quantity: str) -> Proportions:
        """Those on one quantity."""
        return self[self.quantity == quantity]

    def at(self, capacity: FloatArray) -> tuple[Series, Series]:
        """The limits under a capacity for each asset."""
        size = capacity[self.asset]
        return times(self.lower, size), times(self.upper, size)


PROPORTIONAL = {
    "gen_p": ("gens", "p_min_mw", "p_max_mw"),
    "gen_q": ("gens", "q_min_mvar", "q_max_mvar"),
    "storage_p": ("storage", "p_min_mw", "p_max_mw"),
    "storage_q": ("storage", "q_min_mvar", "q_max_mvar"),
    "link_p": ("links", "p_min_mw", "p_max_mw"),
    "port_q": ("ports", "q_min_mvar", "q_max_mvar"),
    "charge": ("reservoirs", "charge_min_mw", "charge_max_mw"),
    "discharge": ("reservoirs", "discharge_min_mw", "discharge_max_mw"),
    "level": ("reservoirs", "e_min_mwh", "e_max_mwh"),
    "level_before": ("reservoirs", "e_before_mwh", "e_before_mwh"),
    "level_final": ("reservoirs", "e_final_mwh", "e_final_mwh"),
    "gen_ramp": ("gen_ramps", "down_mw", "up_mw"),
    "link_ramp": ("link_ramps", "down_mw", "up_mw"),
}
"""Each quantity's table of `Grid`, and its two columns. A ramp's first is minus its lower limit."""


def times(share: FloatArray, capacity: FloatArray) -> FloatArray:
    """share · capacity, where an infinite share is no limit at any capacity."""
    return np.where(np.isinf(share), share, np.where(np.isinf(share), 0.0, share) * capacity + 0.0)
