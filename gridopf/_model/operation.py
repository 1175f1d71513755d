"""How a grid is run today, and what an operator may change. Only the studies that ask for these tables read them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from gridopf._model.arrays import (
    BoolArray,
    ComplexArray,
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
from gridopf._model.errors import InputIssue

StudyFaults: TypeAlias = list[tuple[str, InputIssue]]
"""`Grid.study_faults` while a reader collects them."""


def _no_complex() -> ComplexArray:
    return no_values().astype(complex)


@dataclass(frozen=True, kw_only=True, eq=False)
class Roles(Table):
    """Each generator's role in contingencies and objectives. Empty if the source says nothing."""

    is_slack: BoolArray = field(default_factory=no_flags)
    holds_voltage: BoolArray = field(default_factory=no_flags)
    """As in the host's power flow. A unit that does not hold its node's voltage holds its Q."""
    participation: FloatArray = field(default_factory=no_values)
    """The user's participation factor, not normalised; 0 for none."""
    curtailable: BoolArray = field(default_factory=no_flags)
    curtailable_if_free: BoolArray = field(default_factory=no_flags)
    """Where the source does not say, so that `curtailable` follows from the unit's having no marginal cost."""
    emission_t_per_mwh: Series = field(default_factory=no_series)
    """NaN where the source gives none."""


@dataclass(frozen=True, kw_only=True, eq=False)
class EmergencyRatings(Table):
    """Branches with a limit of their own for the time after an outage."""

    branch: IntArray = field(default_factory=no_rows)
    max_loading_percent: FloatArray = field(default_factory=no_values)


@dataclass(frozen=True, kw_only=True, eq=False)
class Controls(Table):
    """Tap changers and switched shunts that are in service. `Steps` lists their positions."""

    labels: Labels = field(default_factory=no_labels)
    kind: ObjectArray = field(default_factory=no_words)
    """One of `AC.controls`. A changer that moves the angle is a phase shifter, even if it moves the ratio too."""
    element: IntArray = field(default_factory=no_rows)
    """A row of `Grid.shunts` for a shunt, else of `Grid.branches`. No element has two controls."""
    at_to_end: BoolArray = field(default_factory=no_flags)
    """Whether the changer sits at the to end, so that the impedance seen from the from end stays as it is."""
    present_position: FloatArray = field(default_factory=no_values)
    stepless: BoolArray = field(default_factory=no_flags)
    """True if any position between its steps will do; the values are then interpolated."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Steps(Table):
    """Every position of every control, sorted by control and then by position, with the element's values there.

    The columns are those of `Branches` and `Shunts`, and are zero where they do not apply.
    """

    control: IntArray = field(default_factory=no_rows)
    position: FloatArray = field(default_factory=no_values)
    ratio: FloatArray = field(default_factory=no_values)
    shift_rad: FloatArray = field(default_factory=no_values)
    dc_reactance_pu: FloatArray = field(default_factory=no_values)
    z_from_pu: ComplexArray = field(default_factory=_no_complex)
    z_to_pu: ComplexArray = field(default_factory=_no_complex)
    y_from_pu: ComplexArray = field(default_factory=_no_complex)
    y_to_pu: ComplexArray = field(default_factory=_no_complex)
    p_mw: FloatArray = field(default_factory=no_values)
    q_mvar: FloatArray = field(default_factory=no_values)


Q_OF_V, COS_OF_V, COS_OF_P = range(3)
"""The kinds of `QCurves`: Q(U), cos φ(U) and cos φ(P)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class QCurves(Table):
    """The points of the curves by which local controllers set Q, by unit and then by rising `x`.

    A curve is level beyond its ends. In AC it takes the place of the unit's Q limits.
    """

    unit: IntArray = field(default_factory=no_rows)
    """A row of `Grid.gens`. The next four columns are the same for all of its points."""
    kind: IntArray = field(default_factory=no_rows)
    rated_mva: FloatArray = field(default_factory=no_values)
    max_s_mva: FloatArray = field(default_factory=no_values)
    """Where the controller of a unit with a fixed P saturates; infinite if it does not."""
    q_first: BoolArray = field(default_factory=no_flags)
    """Whether it then lowers P, and not Q."""
    x: FloatArray = field(default_factory=no_values)
    """The voltage in pu, or P as a share of `rated_mva`."""
    y: FloatArray = field(default_factory=no_values)
    """Q as a share of `rated_mva`, or 1 − abs(cos φ) with the sign of Q."""
    rounding: FloatArray = field(default_factory=no_values)
    """Zero, or for a first rough solve the stretch of `x` over which the corners are rounded."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Compensators(Table):
    """Static var compensators. Each is a generator that holds its voltage while its susceptance is within a range."""

    unit: IntArray = field(default_factory=no_rows)
    """A row of `Grid.gens`, whose Q limits are those of the range at the set point."""
    set_point: IntArray = field(default_factory=no_rows)
    """A row of `Grid.voltage_limits`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Places(Table):
    """What only pictures need. A column that the host has nothing for is empty."""

    x: FloatArray = field(default_factory=no_values)
    y: FloatArray = field(default_factory=no_values)
    """By row of `Grid.buses`; NaN for one without coordinates."""
    gen_carrier: ObjectArray = field(default_factory=no_words)
    storage_carrier: ObjectArray = field(default_factory=no_words)
    """By row of `Grid.gens` and `Grid.storage`: the host's text for a fuel or technology, or ""."""
    carrier: ObjectArray = field(default_factory=no_words)
    color: ObjectArray = field(default_factory=no_words)
    """The host's colour for each `carrier`, as unchecked text."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SetPoints(Table):
    """The present active power of some rows of one table of units or links."""

    element: IntArray = field(default_factory=no_rows)
    p_mw: Series = field(default_factory=no_series)
    """In the element's own sign; NaN in a period without one."""
    free_min_mw: Series = field(default_factory=no_series)
    free_max_mw: Series = field(default_factory=no_series)
    """Where the source holds the element at its set point, the limits that it would otherwise have. Else NaN."""

    @classmethod
    def of(cls, p_mw: Series, first: int = 0, free_mw: tuple[Series, Series] | None = None) -> SetPoints:
        """From a series over consecutive rows, starting at `first`, that is NaN for those without a set point."""
        rows = np.flatnonzero(~np.isnan(p_mw).all(axis=0))
        lower, upper = np.full((2, 1, rows.size), np.nan) if free_mw is None else (end[:, rows] for end in free_mw)
        return cls(element=first + rows, p_mw=p_mw[:, rows], free_min_mw=lower, free_max_mw=upper)


@dataclass(frozen=True, kw_only=True, eq=False)
class Baseline(Table):
    """The set points that redispatch is measured from, and the nodes that do not count for losses."""

    gens: SetPoints = field(default_factory=SetPoints)
    loads: SetPoints = field(default_factory=SetPoints)
    storage: SetPoints = field(default_factory=SetPoints)
    links: SetPoints = field(default_factory=SetPoints)
    non_electric_nodes: IntArray = field(default_factory=no_rows)
    """Those of heat, gas and the like."""
