"""The limits that are violated, in the user's labels and units."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.model import Dispatch, is_external
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.soft_limits import NOISE
from gridopf._model.arrays import OFF, FloatArray, Labels, at
from gridopf._model.expansion import QUANTITIES
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution

_SETTABLE = ("p_mw", "q_mvar", "vm_pu", "e_mwh", "supply_mw", "supply_mvar", "value")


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
