"""The limits that bind or are violated, in the user's labels and units."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.model import Dispatch, is_external
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.soft_limits import NOISE
from gridopf._model.arrays import OFF, BoolArray, FloatArray, Labels, at
from gridopf._model.expansion import QUANTITIES
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.linear_terms import CONSTRAINT
from gridopf._model.solution import Solution

_NEAR = 1e-3  # In solver units. A larger multiplier always binds; a smaller one only if the margin is below this too.
_LEAST_MULTIPLIER = 1e-6  # A smaller multiplier is within the default `tol` of zero.
_SIDES = (-1, "min"), (1, "max")
_SETTABLE = ("p_mw", "q_mvar", "vm_pu", "e_mwh", "supply_mw", "supply_mvar", "value")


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


class Violations:
    """Collects violated limits as `rows`, and each period's `penalty`. A fixed value has no "min_" or "max_" prefix."""

    def __init__(self, grid: Grid, scaled: ScaledProgram) -> None:
        self._grid, self._scaled, self._weight_h = grid, scaled, grid.periods.cost_weight_h[:, None]
        self._noise = scaled.soft.noise if scaled.soft else NOISE
        self._parts: list[LimitRows] = []
        self.penalty = np.zeros(len(grid.periods))

    @property
    def rows(self) -> LimitRows:
        """The violations found so far."""
        return LimitRows.join(self._parts)

    def add_devices(self, dispatch: Dispatch) -> None:
        """Add the violations of the devices' named limits."""
        devices = self._scaled.devices
        for group in devices.named:
            if group.kind and group.reported:
                band = devices.program.lower[group.variables], devices.program.upper[group.variables]
                value = dispatch.values[group.variables]
                self.add_powers(group.labels, group.quantity, group.kind, value, *band, group.unit)

    def add_powers(
        self,
        labels: Labels,
        quantity: str,
        kind: str,
        value: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        unit: FloatArray | float = 1.0,
    ) -> None:
        """Add the violations of some limits on powers or energies. A shed load pays for its P alone."""
        hours = self._weight_h.sum(keepdims=True) if quantity in QUANTITIES.values() else self._weight_h
        weight = (1.0 if quantity == "total" else hours) * (kind != "load" or quantity == "p_mw")
        noise = self._noise * self._scaled.typical_mw * unit
        self._band(labels, quantity, kind, value * unit, lower * unit, upper * unit, noise, weight / unit)

    def add_excess(
        self,
        labels: Labels,
        limit: str,
        excess_mw: FloatArray,
        size_mw: FloatArray,
        value: FloatArray,
        needed: FloatArray,
    ) -> None:
        """Add the violations of a limit on units of this size, which is in other terms than its excess."""
        broken = excess_mw > self._noise * np.maximum(self._scaled.typical_mw, size_mw)
        period, element = where = np.nonzero(broken)
        if period.size and (soft := self._scaled.soft):
            limits = np.broadcast_to(value, broken.shape)[where]
            self._parts.append(LimitRows.of(labels[element], limit, period, limits, needed[where]))
            if np.isfinite(soft.of("generator")):
                np.add.at(self.penalty, period, soft.of("generator") * excess_mw[where] * self._weight_h[period, 0])

    def add_network(self, solution: Solution) -> None:
        """Add the violations of flow, angle and voltage limits."""
        grid, typical_mw = self._grid, self._scaled.typical_mw
        branches, voltage, weight_h = grid.branches, grid.voltage_limits, self._weight_h
        with np.errstate(invalid="ignore", divide="ignore"):
            mva_per_percent = np.minimum(branches.rating_from_mva, branches.rating_to_mva) / 100
            loading, limit = solution.loading_percent(branches), branches.max_loading_percent
            unrated = mva_per_percent == 0
            noise = self._noise * np.maximum(typical_mw / mva_per_percent, 100)
            self._band(
                branches.labels, "loading_percent", "flow", loading, -np.inf, limit, noise, weight_h * mva_per_percent
            )
        # A share of a zero rating means nothing.
        flow_mw = np.where(unrated, np.abs(solution.branch_from.p_mw), np.nan)
        self._band(branches.labels, "flow_mw", "flow", flow_mw, -np.inf, 0.0, self._noise * typical_mw, weight_h)
        angle = np.where(branches.in_service, np.degrees(solution.angle_difference_rad), np.nan)
        lower, upper = np.degrees(branches.angle_min_rad), np.degrees(branches.angle_max_rad)
        self._band(branches.labels, "angle_degree", "angle", angle, lower, upper, np.degrees(self._noise), weight_h)
        vm_pu = np.where(voltage.node > OFF, at(solution.vm_pu, voltage.node), np.nan)
        self._band(
            voltage.labels, "vm_pu", "voltage", vm_pu, voltage.vm_min_pu, voltage.vm_max_pu, self._noise, weight_h
        )

    def _band(
        self,
        labels: Labels,
        quantity: str,
        kind: str,
        value: FloatArray,
        lower: FloatArray | float,
        upper: FloatArray | float,
        noise: FloatArray | float,
        weight: FloatArray | float,
    ) -> None:
        if (soft := self._scaled.soft) is None:
            return
        fixed = np.broadcast_to(np.equal(lower, upper) & (quantity in _SETTABLE), value.shape)
        if kind == "generator":  # An external grid takes up the balance, so it needs a range and not another set point.
            fixed = fixed & ~is_external(labels)
        for side, name, bound in ((-1, "min_", lower), (1, "max_", upper)):
            excess = side * (value - bound)
            period, element = where = np.nonzero(excess > noise)
            if period.size:
                rows = LimitRows.of(
                    labels[element], name + quantity, period, np.broadcast_to(bound, value.shape)[where], value[where]
                )
                rows.limit[fixed[where]] = quantity
                self._parts.append(rows)
                if np.isfinite(soft.of(kind)):
                    np.add.at(self.penalty, period, soft.of(kind) * (excess * weight)[where])
