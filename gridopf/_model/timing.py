"""The periods, and the intertemporal constraints: ramps, commitment, stored energy, budgets and delays.

A grid whose periods have no labels is a single instant, and none of these constraints apply to it.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridopf._model.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
    Series,
    Table,
    no_flags,
    no_labels,
    no_rows,
    no_series,
    no_values,
)
from gridopf._model.costs import Costs, no_costs


@dataclass(frozen=True, kw_only=True, eq=False)
class Periods:
    """The time steps, each with three lengths in hours that are usually the same."""

    labels: pd.Index | None = None
    cost_weight_h: FloatArray = field(default_factory=lambda: np.ones(1))
    """For hourly costs."""
    duration_h: FloatArray = field(default_factory=lambda: np.ones(1))
    """For stored energy and hourly ramps."""
    budget_weight_h: FloatArray = field(default_factory=lambda: np.ones(1))
    """For energy budgets and emission caps."""
    load_scale: FloatArray = field(default_factory=lambda: np.ones(1))
    """The factor already applied to the loads since they were read, for all periods or each. Only hosts need it."""
    day: IntArray = field(default_factory=no_rows)
    """Under `typical_days`, each period's day. Storage cycles within a day, and no ramp leads from one to the next."""

    def __len__(self) -> int:
        return self.cost_weight_h.size

    @property
    def first_of_day(self) -> IntArray:
        """The first period of each typical day, or of the whole span."""
        return np.flatnonzero(np.diff(self.day, prepend=-1)) if self.day.size else np.zeros(1, np.int64)

    @property
    def shown(self) -> pd.Index | None:
        """The labels for a result's `period` level, which a single period goes without."""
        return self.labels if len(self) > 1 else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Ramps(Table):
    """Limits on the change of power from the period before. With status s, which is 1 for an element always on:

    p[t] − p[t−1] ≤ up · s[t−1] + start_up · (s[t] − s[t−1])
    p[t−1] − p[t] ≤ down · s[t] + shut_down · (s[t−1] − s[t])
    """

    element: IntArray = field(default_factory=no_rows)
    up_mw: Series = field(default_factory=no_series)
    down_mw: Series = field(default_factory=no_series)
    start_up_mw: Series = field(default_factory=no_series)
    shut_down_mw: Series = field(default_factory=no_series)
    """Each may be infinite. The last two count only for a committed element."""
    per_hour: BoolArray = field(default_factory=no_flags)
    """True where `up_mw` and `down_mw` are still to be multiplied by the period's duration."""
    p_before_mw: FloatArray = field(default_factory=no_values)
    """NaN leaves the first period free."""

    def per_step_mw(self, periods: Periods) -> tuple[FloatArray, FloatArray]:
        """The limits up and down for each period. Without an initial output, the first has none."""
        hours = np.where(self.per_hour, periods.duration_h[:, None], 1.0)
        up_mw, down_mw = self.up_mw * hours, self.down_mw * hours
        up_mw[0, np.isnan(self.p_before_mw)] = down_mw[0, np.isnan(self.p_before_mw)] = np.inf
        if periods.day.size:
            up_mw[periods.first_of_day] = down_mw[periods.first_of_day] = np.inf
        return up_mw, down_mw


@dataclass(frozen=True, kw_only=True, eq=False)
class Commitment(Table):
    """Elements that may be off: s · p_min_mw ≤ p ≤ s · p_max_mw, and likewise for a unit's Q limits.

    The element's own P limits hold whatever its status, so they must include zero if it is to stop. The constant term
    of its cost is paid for each unit of status.
    """

    element: IntArray = field(default_factory=no_rows)
    modules: IntArray = field(default_factory=no_rows)
    """The highest status; more than 1 for a plant of identical modules."""
    p_min_mw: Series = field(default_factory=no_series)
    p_max_mw: Series = field(default_factory=no_series)
    start_cost: Series = field(default_factory=no_series)
    stop_cost: Series = field(default_factory=no_series)
    """For each event, whatever the period's weight."""
    min_up_periods: IntArray = field(default_factory=no_rows)
    min_down_periods: IntArray = field(default_factory=no_rows)
    status_before: IntArray = field(default_factory=no_rows)
    periods_before: IntArray = field(default_factory=no_rows)
    """For how long the element has had `status_before` when the first period begins."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Reservoirs(Table):
    """The energy behind rows of `Grid.storage`, at the end of each period of h hours.

    e[t] = retention_per_hʰ · e[t−1]
           + h · (charge_efficiency · charge − discharge / discharge_efficiency + inflow − spill)
    """

    unit: IntArray = field(default_factory=no_rows)
    discharge_sign: FloatArray = field(default_factory=no_values)
    """The unit's own power is this times (discharge − charge)."""
    e_min_mwh: Series = field(default_factory=no_series)
    e_max_mwh: Series = field(default_factory=no_series)
    e_before_mwh: FloatArray = field(default_factory=no_values)
    before_decays: BoolArray = field(default_factory=no_flags)
    """Whether `e_before_mwh` suffers the first period's standing loss."""
    e_final_mwh: FloatArray = field(default_factory=no_values)
    """NaN leaves the last level free."""
    cyclic: BoolArray = field(default_factory=no_flags)
    """True puts the last level in the place of `e_before_mwh`."""
    retention_per_h: Series = field(default_factory=no_series)
    charge_efficiency: Series = field(default_factory=no_series)
    discharge_efficiency: Series = field(default_factory=no_series)
    charge_min_mw: Series = field(default_factory=no_series)
    charge_max_mw: Series = field(default_factory=no_series)
    discharge_min_mw: Series = field(default_factory=no_series)
    discharge_max_mw: Series = field(default_factory=no_series)
    """These four hold besides the unit's limits on its net power."""
    inflow_mw: Series = field(default_factory=no_series)
    """Any part of a positive inflow may be spilled."""
    discharge_cost: Costs = field(default_factory=no_costs)
    """Besides the unit's cost on its net power."""
    level_cost_per_mwh_h: Series = field(default_factory=no_series)
    spill_cost_per_mwh: Series = field(default_factory=no_series)

    def level_band_mwh(self, periods: int) -> tuple[Series, Series]:
        """The limits on each period's level, the final one's included."""
        final = np.full((periods, len(self)), np.nan)
        final[-1] = self.e_final_mwh
        free = np.isnan(final)
        return np.maximum(self.e_min_mwh, np.where(free, -np.inf, final)), np.minimum(
            self.e_max_mwh, np.where(free, np.inf, final)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class BudgetTerms(Table):
    """What elements count towards budgets."""

    budget: IntArray = field(default_factory=no_rows)
    element: IntArray = field(default_factory=no_rows)
    factor: Series = field(default_factory=no_series)


@dataclass(frozen=True, kw_only=True, eq=False)
class Budgets(Table):
    """Limits on sums over all periods, such as a generator's energy or the emissions of all."""

    labels: Labels = field(default_factory=no_labels)
    lower: FloatArray = field(default_factory=no_values)
    upper: FloatArray = field(default_factory=no_values)
    output: BudgetTerms = field(default_factory=BudgetTerms)
    """factor · budget_weight_h · p of a row of `Grid.gens`."""
    depletion: BudgetTerms = field(default_factory=BudgetTerms)
    """factor · (e_before_mwh − last level) of a row of `Grid.reservoirs` that is not cyclic. The factor is constant."""
    capacity: BudgetTerms = field(default_factory=BudgetTerms)
    """factor · capacity of a row of `Grid.assets`. The factor is constant."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Delays(Table):
    """Ports that feed what their link took in another period. The gain is that of the arrival."""

    port: IntArray = field(default_factory=no_rows)
    departure: IntArray = field(default_factory=lambda: np.empty((1, 0), np.int64))
    """Shape (periods, ports): the period whose power arrives, or −1 for none."""
