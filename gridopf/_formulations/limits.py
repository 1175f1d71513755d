"""The limits that bind, in the user's labels and units."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.model import Dispatch
from gridopf._formulations.scaling import ScaledProgram
from gridopf._model.arrays import OFF, BoolArray, FloatArray, Labels, at
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.linear_terms import CONSTRAINT
from gridopf._model.solution import Solution

_NEAR = 1e-3  # In solver units. A larger multiplier always binds; a smaller one only if the margin is below this too.
_LEAST_MULTIPLIER = 1e-6  # A smaller multiplier is within the default `tol` of zero.
_SIDES = (-1, "min"), (1, "max")


def binding_limits(grid: Grid, solution: Solution, scaled: ScaledProgram, dispatch: Dispatch) -> LimitRows:
    """All limits that bind."""
    return LimitRows.join(network_binding(grid, solution, scaled) + _devices(scaled, dispatch))


def network_binding(grid: Grid, solution: Solution, scaled: ScaledProgram) -> list[LimitRows]:
    """The limits on flows, angles and voltages that bind."""
    return _branches(grid, solution, scaled) + _voltages(grid, solution, scaled.cost_unit)


def band_binding(
    labels: Labels,
    quantity: str,
    value: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    dual: FloatArray,
    scaled: ScaledProgram,
    unit: FloatArray | float = 1.0,
) -> list[LimitRows]:
    """The limits on some powers that bind. Each MW is `unit` in the user's terms."""
    found = []
    for (side, name), bound in zip(_SIDES, (lower, upper), strict=True):
        binding = np.isfinite(bound) & binds(side * (bound - value) / scaled.base_mva, -side * dual / scaled.price)
        found.append(rows_where(labels, f"{name}_{quantity}", binding, bound * unit, dual / unit))
    return found


def binds(margin: FloatArray, multiplier: FloatArray) -> BoolArray:
    """An interior point ends with margin · multiplier near zero; a limit binds where the margin is the small one."""
    return (multiplier > _NEAR) | ((multiplier > np.maximum(margin, _LEAST_MULTIPLIER)) & (margin < _NEAR))


def rows_where(
    labels: Labels, limit: str, binding: BoolArray, value: FloatArray, shadow_price: FloatArray
) -> LimitRows:
    """The rows for a mask over periods and elements."""
    if not binding.any():
        return LimitRows.join()
    period, element = np.nonzero(binding)
    values, prices = (
        np.broadcast_to(amount, binding.shape)[period, element] for amount in (value, np.abs(shadow_price))
    )
    return LimitRows.of(labels[element], limit, period, values, prices)


def _devices(scaled: ScaledProgram, dispatch: Dispatch) -> list[LimitRows]:
    """The devices' limits that bind. Fixed variables are set points, not limits."""
    program, free = scaled.devices.program, scaled.free
    lower, upper = program.lower, program.upper
    if scaled.devices.capacities.variables.size:
        lower, upper = scaled.devices.capacities.bounds_at(program, dispatch.values)
        free = free & (lower < upper)
    lower, upper = np.where(free, lower, -np.inf), np.where(free, upper, np.inf)
    found = []
    if inverters := scaled.devices.inverters:
        lower[inverters.q[inverters.bounds_q[0]]], upper[inverters.q[inverters.bounds_q[1]]] = -np.inf, np.inf
    for group in scaled.devices.named:
        at = group.variables
        if CONSTRAINT in group.labels.table[:1]:  # The user's own is of interest even if its limits are equal.
            dual = dispatch.bound_duals[at]
            held = ~free[at] & binds(0 * dual, np.abs(dual) / scaled.price)
            found.append(
                rows_where(group.labels, group.quantity, held, program.lower[at] * group.unit, dual / group.unit)
            )
        if group.reported and scaled.free[at].any():
            found += band_binding(
                group.labels,
                group.quantity,
                dispatch.values[at],
                lower[at],
                upper[at],
                dispatch.bound_duals[at],
                scaled,
                group.unit,
            )
    return found


def _branches(grid: Grid, solution: Solution, scaled: ScaledProgram) -> list[LimitRows]:
    branches, duals, limit = grid.branches, solution.duals, grid.branches.max_loading_percent
    found = []
    with np.errstate(invalid="ignore", divide="ignore"):
        ends = (duals.flow_from, branches.rating_from_mva), (duals.flow_to, branches.rating_to_mva)
        saving = sum(np.where(dual < 0, -dual * rating_mva / 100, 0.0) for dual, rating_mva in ends) + 0 * duals.angle
        margin = 1 - solution.loading_percent(branches) / limit
        binding = binds(margin, saving * limit / scaled.cost_unit)
    found.append(rows_where(branches.labels, "max_loading_percent", binding, limit, saving))

    angle = solution.angle_difference_rad
    for (side, name), bound in zip(_SIDES, (branches.angle_min_rad, branches.angle_max_rad), strict=True):
        binding = np.isfinite(bound) & binds(side * (bound - angle), -side * duals.angle / scaled.cost_unit)
        found.append(
            rows_where(branches.labels, f"{name}_angle_degree", binding, np.degrees(bound), np.radians(duals.angle))
        )
    return found


def _voltages(grid: Grid, solution: Solution, cost_unit: float) -> list[LimitRows]:
    """The voltage limits that bind. Of those on one node, the tightest is named, and of equal ones the first."""
    limits = grid.voltage_limits
    vm_pu, dual = at(solution.vm_pu, limits.node), at(solution.duals.vm, limits.node)
    found = []
    for (side, name), bound in zip(_SIDES, (limits.vm_min_pu, limits.vm_max_pu), strict=True):
        value = np.broadcast_to(bound, vm_pu.shape)
        period, row = np.nonzero((limits.node > OFF) & binds(side * (value - vm_pu), -side * dual / cost_unit))
        tightest_first = np.argsort(side * value[period, row], kind="stable")
        first = np.unique((period * len(grid.nodes) + limits.node[row])[tightest_first], return_index=True)[1]
        binding = np.zeros(vm_pu.shape, bool)
        binding[period[tightest_first[first]], row[tightest_first[first]]] = True
        found.append(rows_where(limits.labels, f"{name}_vm_pu", binding, value, dual))
    return found
