"""`typical_days`: days that each stand for many, and have nothing to do with each other but for the capacities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.errors import InputError, InputIssue, issues_where
from gridopf._model.grid import Grid
from gridopf._model.timing import Periods


def with_typical_days(grid: Grid, weights: FloatArray, *, has_durations: bool) -> Grid:
    """The grid whose costs and budgets count each day `weights` times, and whose storage cycles daily."""
    periods, tank = grid.periods, grid.reservoirs
    day = _days(periods, weights.size)
    _refuse_what_crosses_days(grid)
    if not has_durations and periods.labels is not None and periods.labels.name == "period":
        # The step from a day's last time to the next day is no duration.
        usual = np.arange(day.size) - ((np.diff(day, append=-1) != 0) & (np.diff(day, prepend=-1) == 0))
        hours = periods.duration_h[usual]
        periods = replace(periods, cost_weight_h=hours, duration_h=hours, budget_weight_h=hours)
    weighted = {name: getattr(periods, name) * weights[day] for name in ("cost_weight_h", "budget_weight_h")}
    return replace(
        grid,
        periods=replace(periods, day=day, **weighted),
        reservoirs=replace(tank, cyclic=np.ones(len(tank), bool), e_final_mwh=np.full(len(tank), np.nan)),
        proportions=grid.proportions[grid.proportions.quantity != "level_final"],
    )


def _days(periods: Periods, count: int) -> IntArray:
    """By date if the labels have that many dates, and else in equal parts."""
    labels = periods.labels
    if labels is None:
        raise InputError([InputIssue("typical_days", (), "there are no periods to divide", "Give profiles")])
    if isinstance(labels, pd.DatetimeIndex) and (dates := pd.factorize(labels.normalize())[0]).max() + 1 == count:
        return dates.astype(np.int64)
    if len(labels) % count:
        problem = f"{len(labels)} periods do not make {count} days of equal length"
        raise InputError([InputIssue("typical_days", (), problem, "Give one weight for each day")])
    return np.arange(count).repeat(len(labels) // count)


def _refuse_what_crosses_days(grid: Grid) -> None:
    issues = []
    for table, rows, problem in (
        (grid.gens, grid.gen_commitment.element, "it is committable"),
        (grid.links, grid.link_commitment.element, "it is committable"),
        (grid.links, grid.ports.link[grid.delays.port], "it has a delay"),
        (grid.storage, grid.reservoirs.unit[grid.budgets.depletion.element], "what it uses up counts towards a budget"),
    ):
        marked = np.isin(np.arange(len(table)), rows)
        issues += issues_where(marked, table.labels, f"{problem}, which needs days in a row", "Leave out typical_days")
    if issues:
        raise InputError(issues)
