"""Limits on the change of power from one period to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridopf._formulations.modelling.builder import ProgramBuilder
from gridopf._model.arrays import FloatArray, IntArray, Labels, Series, previous
from gridopf._model.expansion import Proportions
from gridopf._model.grid import Links, Units
from gridopf._model.timing import Commitment, Periods, Ramps


def add_ramps(
    builder: ProgramBuilder,
    ramps: Ramps,
    periods: Periods,
    table: Units | Links,
    p: IntArray,
    committed: IntArray,
    shares: Proportions,
    *,
    soft: bool,
) -> IntArray:
    """Limit the changes of elements that are always on. Returns the variables that hold them.

    The `shares` of a capacity, for each step, are left to the caller to add.
    """
    element, before_mw = ramps.element, np.nan_to_num(ramps.p_before_mw)
    up_mw, down_mw = ramps.per_step_mw(periods)
    lower, upper = (np.broadcast_to(limit[:, element], up_mw.shape) for limit in (table.p_min_mw, table.p_max_mw))
    # Each row couples two periods, so those that the power limits imply are left out, unless the limits are soft.
    needed = (upper - previous(lower, before_mw) > up_mw) | (previous(upper, before_mw) - lower > down_mw)
    needed |= soft & (np.isfinite(up_mw) | np.isfinite(down_mw))
    needed[:, shares.element] |= np.isfinite(shares.lower) | np.isfinite(shares.upper)
    needed &= table.in_service[element] & ~np.isin(element, committed)
    rows, change = builder.add_range(np.where(needed, -down_mw, 0.0), np.where(needed, up_mw, 0.0))
    _add_change(builder, rows, p[:, element], before_mw, needed.astype(float))
    return builder.name(table.labels[element], change, "ramp_mw", "ramp")


def shares_per_step(shares: Proportions, ramps: Ramps, periods: Periods) -> Proportions:
    """Proportions on ramps, for each period's own length."""
    if not len(shares):
        return shares
    own = ramps._map(lambda column: column[..., shares.element])
    up, down = replace(own, up_mw=shares.upper, down_mw=-shares.lower).per_step_mw(periods)
    return replace(shares, lower=-down, upper=up)


def _add_change(builder: ProgramBuilder, rows: IntArray, p: IntArray, before: FloatArray, factor: FloatArray) -> None:
    builder.add_terms(rows, p, factor)
    builder.add_terms(rows[1:], p[:-1], -factor[1:])
    builder.add_constants(rows[:1], -factor[:1] * before)


@dataclass(frozen=True, eq=False)
class Allowance:
    """How far committed elements may move one way: by_previous · s[t−1] + by_present · s[t] + constant, in MW."""

    by_previous: Series
    by_present: Series
    constant: Series
    applies: np.ndarray


def committed_ramps(
    ramps: Ramps, periods: Periods, commitment: Commitment
) -> tuple[IntArray, IntArray, Allowance, Allowance]:
    """The rows of `ramps` and of `commitment` that share an element, and those elements' allowances up and down."""
    _, ramp, unit = np.intersect1d(ramps.element, commitment.element, return_indices=True)
    modules = commitment.modules[unit]
    extremes = np.abs(commitment.p_min_mw).max(axis=0) + np.abs(commitment.p_max_mw).max(axis=0)
    any_move_mw = extremes[unit] * modules + np.abs(np.nan_to_num(ramps.p_before_mw[ramp]))
    known = np.ones((len(periods), ramp.size), bool)
    known[0] = ~np.isnan(ramps.p_before_mw[ramp])

    def terms(running_mw: FloatArray, switching_mw: FloatArray) -> tuple[Series, Series, Series, np.ndarray]:
        """The factors on the status at the off side and at the on side of a switch, the constant, and `applies`."""
        applies = known & (np.isfinite(running_mw) | np.isfinite(switching_mw))
        limited = np.isfinite(switching_mw) & known
        switching_mw = np.where(limited, switching_mw, 0.0)
        running_mw = np.where(np.isfinite(running_mw), running_mw, any_move_mw + switching_mw)
        free_mw = np.where(limited, 0.0, any_move_mw)
        return running_mw - switching_mw - free_mw, switching_mw, free_mw * modules, applies

    up_mw, down_mw = (limit[:, ramp] for limit in ramps.per_step_mw(periods))
    stopped, running, constant, applies = terms(down_mw, ramps.shut_down_mw[:, ramp])
    up = Allowance(*terms(up_mw, ramps.start_up_mw[:, ramp]))
    return ramp, unit, up, Allowance(running, stopped, constant, applies)


def add_committed_ramps(
    builder: ProgramBuilder,
    ramps: Ramps,
    periods: Periods,
    commitment: Commitment,
    labels: Labels,
    p: IntArray,
    status: IntArray,
) -> None:
    """Limit the changes of elements that may start and stop."""
    ramp, unit, up, down = committed_ramps(ramps, periods, commitment)
    for direction, allowance in ((1.0, up), (-1.0, down)):
        on = allowance.applies
        rows, move = builder.add_range(np.where(on, -np.inf, 0.0), on * allowance.constant)
        builder.name(labels[ramps.element[ramp]], move, "committed_ramp_mw", "ramp")
        _add_change(builder, rows, p[:, ramps.element[ramp]], np.nan_to_num(ramps.p_before_mw[ramp]), direction * on)
        builder.add_terms(rows, status[:, unit], -allowance.by_present * on)
        builder.add_terms(rows[1:], status[:-1, unit], -(allowance.by_previous * on)[1:])
        builder.add_constants(rows[:1], -(allowance.by_previous * on)[:1] * commitment.status_before[unit])
