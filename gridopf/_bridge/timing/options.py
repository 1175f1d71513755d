"""`load_scale`, `durations`, `typical_days` and `ramp_limit`, which mean the same for every source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.timing.periods import (
    check_size,
    is_numbered,
    jump_warnings,
    label_issues,
    mismatch_issues,
    period_labels,
    with_durations,
    with_periods,
)
from gridopf._bridge.timing.typical_days import with_typical_days
from gridopf._model.arrays import FloatArray, Series
from gridopf._model.capacities import with_proportions
from gridopf._model.errors import InputError, InputIssue, warn
from gridopf._model.grid import Grid
from gridopf._model.timing import Ramps


def with_time_options(
    grid: Grid, *, load_scale: Any = None, durations: Any = None, typical_days: Any = None, ramp_limit: Any = None
) -> Grid:
    """The grid with the keywords of `solve` applied. Raises one `InputError` for all that do not fit."""
    issues: list[InputIssue] = []
    scale = _numbers("load_scale", load_scale, issues, zero_allowed=True)
    hours = _numbers("durations", durations, issues, zero_allowed=False)
    share = _numbers("ramp_limit", ramp_limit, issues, zero_allowed=True)
    days = _numbers("typical_days", typical_days, issues, zero_allowed=False)
    if share is not None and share.ndim:
        issues.append(InputIssue("ramp_limit", (), "is a sequence", "Give one number"))
    indices = {
        name: period_labels(given.index if isinstance(given, pd.Series) else pd.RangeIndex(values.size))
        for name, given, values in (("load_scale", load_scale, scale), ("durations", durations, hours))
        if values is not None and values.ndim
    }
    labels = grid.periods.labels
    if labels is None:
        labels = min(indices.values(), key=is_numbered, default=None)
    if labels is not None:
        check_size(len(grid.buses), len(labels))
        for name, index in indices.items():
            issues += label_issues(index, name) or mismatch_issues(index, labels, name)
    elif hours is not None and not issues:
        remedy = "Give a sequence with the hours of each period, or make periods with profiles or load_scale"
        issues.append(InputIssue("durations", (), "there are no periods for it to apply to", remedy))
    if issues:
        raise InputError(issues)

    if labels is not None and grid.periods.labels is None:
        grid = with_periods(grid, labels)
    if hours is not None:
        grid = with_durations(grid, hours * np.ones(len(grid.periods)))
    elif days is None:
        warn(*jump_warnings(grid.periods))
    if days is not None:
        grid = with_typical_days(grid, np.atleast_1d(days), has_durations=hours is not None)
    if scale is not None:
        grid = _with_scaled_loads(grid, scale.reshape(-1, 1))
    return grid if share is None else _with_default_ramps(grid, float(share))


def _numbers(name: str, given: Any, issues: list[InputIssue], *, zero_allowed: bool) -> FloatArray | None:
    """One number or a row of them; None if the argument is absent or faulty."""
    if given is None:
        return None
    cells = given.tolist() if isinstance(given, np.ndarray | pd.Series | pd.Index) else given
    items = cells if isinstance(cells, Sequence) and not isinstance(cells, str | bytes) else [cells]
    if not items or not all(isinstance(item, Real) and not isinstance(item, bool) for item in items):
        issues.append(InputIssue(name, (), "is not a number or a flat, non-empty sequence of them", "Correct it"))
        return None
    values = np.array(cells, np.float64)
    faulty = ~np.isfinite(values) | (values < 0 if zero_allowed else values <= 0)
    if faulty.any():
        where = f" at position {', '.join(map(str, np.flatnonzero(faulty)[:10]))}" if values.ndim else ""
        least = "of zero or more" if zero_allowed else "above zero"
        issues.append(InputIssue(name, (), f"is not a finite number {least}{where}", "Correct it"))
        return None
    return values


def _with_scaled_loads(grid: Grid, factor: Series) -> Grid:
    def scaled(limit: Series) -> Series:
        return np.where(np.isinf(limit), 1.0, factor) * limit

    loads, shunts = grid.loads, grid.shunts
    # The constant-impedance part of a ward is a shunt with the ward's label.
    if (of_loads := shunts.labels.among(loads.labels)).any():
        shunt_factor = np.where(of_loads, factor, 1.0)
        shunts = replace(shunts, p_mw=shunts.p_mw * shunt_factor, q_mvar=shunts.q_mvar * shunt_factor)
    loads = replace(
        loads,
        p_min_mw=scaled(loads.p_min_mw),
        p_max_mw=scaled(loads.p_max_mw),
        q_min_mvar=scaled(loads.q_min_mvar),
        q_max_mvar=scaled(loads.q_max_mvar),
    )
    periods = replace(grid.periods, load_scale=grid.periods.load_scale * factor[:, 0])
    set_points = replace(grid.baseline.loads, p_mw=grid.baseline.loads.p_mw * factor)
    return replace(grid, loads=loads, shunts=shunts, periods=periods, baseline=replace(grid.baseline, loads=set_points))


def _with_default_ramps(grid: Grid, share: float) -> Grid:
    """The grid with a ramp limit of `share` of the largest abs(Pmax) for each generator that has none."""
    gens, ramps = grid.gens, grid.gen_ramps
    size_mw = np.abs(gens.p_max_mw).max(axis=0)
    planned = grid.proportions.on("gen_p")
    size_mw[planned.element] = np.where(
        (planned.lower < planned.upper).any(axis=0), np.abs(planned.upper).max(axis=0), np.inf
    )
    wanted = gens.in_service & np.isfinite(size_mw) & (gens.p_min_mw < gens.p_max_mw).any(axis=0)
    wanted[ramps.element[grid.proportions.on("gen_ramp").element]] = False
    # A row without limits may still hold an initial output or a start-up ramp, so it is filled in, not replaced.
    missing = np.setdiff1d(np.flatnonzero(wanted), ramps.element)
    unlimited = np.full((1, missing.size), np.inf)
    blank = Ramps(
        element=missing,
        up_mw=unlimited,
        down_mw=unlimited,
        start_up_mw=unlimited,
        shut_down_mw=unlimited,
        per_hour=np.ones(missing.size, np.bool_),
        p_before_mw=np.full(missing.size, np.nan),
    )
    ramps = Ramps._concat([ramps, blank])
    filled = wanted[ramps.element] & np.isinf(np.minimum(ramps.up_mw, ramps.down_mw)).all(axis=0)
    limit_mw = share * np.where(wanted, size_mw, 0.0)[ramps.element]
    ramps = replace(
        ramps,
        up_mw=np.where(filled, limit_mw, ramps.up_mw),
        down_mw=np.where(filled, limit_mw, ramps.down_mw),
        per_hour=ramps.per_hour | filled,
    )
    _, ramp, row = np.intersect1d(ramps.element, planned.element, return_indices=True)
    ramp, asset = ramp[filled[ramp]], planned.asset[row[filled[ramp]]]
    return with_proportions(replace(grid, gen_ramps=ramps), "gen_ramp", ramp, asset, np.ones(ramp.size))
