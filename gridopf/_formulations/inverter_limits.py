"""The limits on apparent power and power factor that bind or are violated."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.inverters import CIRCLE, FIXED_FACTOR, LEAST_FACTOR, InverterLimits
from gridopf._formulations.devices.model import Dispatch
from gridopf._formulations.limits import binds, rows_where
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.violations import Violations
from gridopf._model.arrays import FloatArray
from gridopf._model.limits import LimitRows

_TINY_MW = 1e-9  # Keeps a ratio finite where P is zero.


def inverters_binding(limits: InverterLimits, scaled: ScaledProgram, dispatch: Dispatch) -> list[LimitRows]:
    """Those that bind as rows or as bounds on Q. A power factor's shadow price is for a change of 1 in its `value`."""
    table, labels, u, duals = limits.table, limits.boxes.labels, dispatch.values, dispatch.bound_duals
    p_mw, q_mvar, factor = np.abs(u[limits.p]), u[limits.q], table.min_power_factor
    with np.errstate(divide="ignore", invalid="ignore"):
        # At a power factor of 1 the price is infinite, and Q counts as a set point.
        by_factor = np.where((factor > 0) & (factor < 1), p_mw / (factor**2 * np.sqrt(1 - factor**2)), 0.0)
    values = {CIRCLE: table.max_s_mva, LEAST_FACTOR: factor, FIXED_FACTOR: limits.q_per_p}
    mw_per_value = {CIRCLE: np.ones(p_mw.shape), LEAST_FACTOR: by_factor, FIXED_FACTOR: p_mw}
    prices = {limit: np.zeros(p_mw.shape) for limit in values}
    for limit, units, where, sums, upper in limits.rows:
        dual = np.abs(duals[sums]) if limit == FIXED_FACTOR else -duals[sums]
        binding = where & binds((upper - u[sums]) / scaled.base_mva, dual / scaled.price)
        prices[limit][:, units] += binding * dual * mw_per_value[limit][:, units]

    program = scaled.devices.program
    for side, bound, ours in zip((-1, 1), (program.lower, program.upper), limits.bounds_q, strict=True):
        dual, reach = -side * duals[limits.q], side * bound[limits.q]
        binding = ours & scaled.free[limits.q] & binds((reach - side * q_mvar) / scaled.base_mva, dual / scaled.price)
        at = binding & limits.by_circle
        prices[CIRCLE][at] += dual[at] * np.hypot(p_mw, reach)[at] / reach[at]
        prices[LEAST_FACTOR] += (binding & ~at) * dual * by_factor
    return [rows_where(labels, limit, price > 0, values[limit], price) for limit, price in prices.items()]


def with_circles(
    binding: LimitRows, scaled: ScaledProgram, y: FloatArray, margin: FloatArray, multiplier: FloatArray
) -> LimitRows:
    """`binding` with the circles that bind, from each one's margin and multiplier in solver units of power."""
    limits = scaled.devices.inverters
    assert limits is not None
    price = np.zeros(limits.circles.shape)
    dual, near = multiplier * scaled.price, scaled.at_multipliers(y * scaled.price)
    price[limits.circles] = binds(margin, dual / near.price) * dual
    own = rows_where(limits.boxes.labels, CIRCLE, price > 0, limits.table.max_s_mva, price)
    return LimitRows.join([binding, own])


def add_inverter_violations(broken: Violations, limits: InverterLimits, dispatch: Dispatch) -> None:
    """Add the limits that gave way."""
    table, labels = limits.table, limits.boxes.labels
    p_mw, q_mvar = dispatch.values[limits.p], dispatch.values[limits.q]
    s_mva = np.hypot(p_mw, q_mvar)
    excess = {
        CIRCLE: s_mva - table.max_s_mva,
        LEAST_FACTOR: 0 * s_mva,
        FIXED_FACTOR: np.abs(q_mvar - limits.q_per_p * p_mw),
    }
    for limit, units, where, sums, _ in limits.rows:
        if limit == LEAST_FACTOR:
            excess[limit][:, units] += where * np.maximum(dispatch.values[sums], 0.0)
    for limit, value, needed in (
        (CIRCLE, table.max_s_mva, s_mva),
        (LEAST_FACTOR, table.min_power_factor, np.abs(p_mw) / np.maximum(s_mva, _TINY_MW)),
        (FIXED_FACTOR, limits.q_per_p, q_mvar / np.where(np.abs(p_mw) > _TINY_MW, p_mw, _TINY_MW)),
    ):
        broken.add_excess(labels, limit, np.where(limits.gives_way, excess[limit], 0.0), s_mva, value, needed)
