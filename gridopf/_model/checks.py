"""Faults that any grid can have, whatever it was read from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import OFF, BoolArray, Labels, Series, reduce_by
from gridopf._model.costs import Costs
from gridopf._model.errors import InputError, InputIssue, issues_where
from gridopf._model.expansion import QUANTITIES
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows

_ROUNDING = 1e-9  # Limits may cross, and a curvature be negative, by this much through rounding alone.
_NOT_FINITE = "a parameter is not a finite number", "Correct it, or take the element out of service"
_SLOPE_ROUNDING = 1e-4  # Tables of cost points have few digits, which can bend a straight curve this much.


@dataclass(frozen=True, eq=False)
class _Band:
    """A lower and an upper limit on one quantity of a table."""

    labels: Labels
    on: BoolArray
    quantity: str
    lower: Series
    upper: Series
    costs: Costs | None = None


def _bands(grid: Grid, reactive: bool) -> Iterator[_Band]:
    for units in filter(len, (grid.gens, grid.loads, grid.storage)):
        yield _Band(units.labels, units.in_service, "p_mw", units.p_min_mw, units.p_max_mw, units.p_cost)
        if reactive:
            yield _Band(units.labels, units.in_service, "q_mvar", units.q_min_mvar, units.q_max_mvar, units.q_cost)
    links, ports, voltage, branches = grid.links, grid.ports, grid.voltage_limits, grid.branches
    if len(links):
        yield _Band(links.labels, links.in_service, "p_mw", links.p_min_mw, links.p_max_mw, links.p_cost)
        if reactive:
            yield _Band(links.labels[ports.link], ports.node > OFF, "q_mvar", ports.q_min_mvar, ports.q_max_mvar)
    if reactive:
        yield _Band(voltage.labels, voltage.node > OFF, "vm_pu", voltage.vm_min_pu, voltage.vm_max_pu)
    angles = np.degrees(branches.angle_min_rad)[None], np.degrees(branches.angle_max_rad)[None]
    yield _Band(branches.labels, branches.in_service, "angle_degree", *angles)
    yield from _bands_over_time(grid)
    for unit in dict.fromkeys((assets := grid.assets).unit):
        yield _Band(assets.labels, assets.unit == unit, QUANTITIES[unit], assets.lower[None], assets.upper[None])


def _bands_over_time(grid: Grid) -> Iterator[_Band]:
    for table, ramps in ((grid.gens, grid.gen_ramps), (grid.links, grid.link_ramps)):
        if len(ramps):
            on = table.in_service[ramps.element]
            yield _Band(table.labels[ramps.element], on, "ramp_mw", -ramps.down_mw, ramps.up_mw)
    if len(tank := grid.reservoirs):
        labels, on = grid.storage.labels[tank.unit], grid.storage.in_service[tank.unit]
        yield _Band(labels, on, "e_mwh", *tank.level_band_mwh(len(grid.periods)))
        yield _Band(labels, on, "charge_mw", tank.charge_min_mw, tank.charge_max_mw)
        yield _Band(labels, on, "discharge_mw", tank.discharge_min_mw, tank.discharge_max_mw, tank.discharge_cost)
        net = grid._storage_within_reservoirs()
        yield _Band(labels, on, "p_mw", net.p_min_mw[:, tank.unit], net.p_max_mw[:, tank.unit])
    if len(budgets := grid.budgets):
        yield _Band(budgets.labels, np.ones(len(budgets), bool), "total", budgets.lower[None], budgets.upper[None])


def check_grid(grid: Grid, *, reactive: bool) -> None:
    """Raise one `InputError` for all the data that no problem can be built from, with or without Q and voltages."""
    if len(grid.nodes) == 0:
        raise InputError("The network has no bus that is in service and connected to a source.")
    issues = [*grid.time_faults, *(grid.ac_faults if reactive else ())]
    issues += [issue for band in _bands(grid, reactive) if band.on.any() for issue in _band_issues(band)]
    issues += _network_issues(grid) + (_ac_issues(grid) if reactive else []) + _time_issues(grid)
    if issues:
        raise InputError(dict.fromkeys(issues))


def _band_issues(band: _Band) -> list[InputIssue]:
    usable = (band.lower < np.inf) & (band.upper > -np.inf)
    problem = f"{band.quantity} or one of its limits is not a usable number"
    issues = issues_where(band.on & ~usable, band.labels, problem, "Give a finite value")
    if band.costs is None or not (band.costs.polynomial.any() or band.costs.kink_rise.size):
        return issues
    costs = band.costs
    finite = np.asarray(np.isfinite(costs.polynomial).all(axis=(0, 1)))
    finite[costs.kink_element[~np.isfinite(costs.kink_at + costs.kink_rise)]] = False
    issues += issues_where(band.on & ~finite, band.labels, "a cost term is not a finite number", "Correct the cost")
    if not (costs.kink_rise.size or costs.polynomial[3].any() or (costs.polynomial[2] < 0).any()):
        return issues
    problem = f"the cost of {band.quantity} is concave between its limits, so an optimum could not be trusted"
    remedy = "Make the marginal cost rise with the power, in the element's own sign"
    return issues + issues_where(band.on & finite & _concave(band, costs), band.labels, problem, remedy)


def _concave(band: _Band, costs: Costs) -> BoolArray:
    with np.errstate(invalid="ignore"):
        costs = costs._within(band.lower, band.upper)
        _, linear, square, cubic = costs.polynomial
        least_curvature = square + np.where(cubic == 0, 0.0, 3 * cubic * np.where(cubic > 0, band.lower, band.upper))
        concave: BoolArray = ((least_curvature < -_ROUNDING * np.abs(square)) & (band.lower < band.upper)).any(axis=0)
        element = costs.kink_element
        slope_size = np.abs(linear).max(axis=0) + np.bincount(element, np.abs(costs.kink_rise), len(costs))
        concave[element[costs.kink_rise < -_SLOPE_ROUNDING * slope_size[element]]] = True
    return concave


def _network_issues(grid: Grid) -> list[InputIssue]:
    branches, shunts, ports = grid.branches, grid.shunts, grid.ports
    on, labels = branches.in_service, branches.labels
    parameters = branches.z_from_pu + branches.z_to_pu + branches.y_from_pu + branches.y_to_pu + branches.ratio
    port_labels = grid.links.labels[ports.link]
    return [
        *issues_where(
            on & ~np.isfinite(parameters + branches.dc_reactance_pu + branches.shift_rad), labels, *_NOT_FINITE
        ),
        *issues_where(on & (branches.ratio <= 0), labels, "the turns ratio is not positive", "Correct the tap"),
        *issues_where(on & ~(_least_rating(grid) >= 0), labels, "the flow limit is negative or NaN", "Correct it"),
        *issues_where((shunts.node > OFF) & ~np.isfinite(shunts.p_mw + shunts.q_mvar), shunts.labels, *_NOT_FINITE),
        *issues_where((ports.node > OFF) & ~np.isfinite(ports.gain + ports.offset_mw), port_labels, *_NOT_FINITE),
    ]


def _least_rating(grid: Grid) -> Series:
    branches = grid.branches
    return np.minimum(np.minimum(branches.rating_from_mva, branches.rating_to_mva), branches.max_loading_percent)


def _ac_issues(grid: Grid) -> list[InputIssue]:
    branches, voltage = grid.branches, grid.voltage_limits
    on, labels = branches.in_service, branches.labels
    shorted = (branches.z_from_pu == 0) | (branches.z_to_pu == 0)
    dead = (voltage.node > OFF) & (voltage.vm_max_pu <= 0)
    return [
        *issues_where(on & shorted, labels, "the impedance is zero", "Give it an impedance, or merge its two buses"),
        *issues_where(
            on & (_least_rating(grid) == 0), labels, "the flow limit is zero", "Rate it, or take it out of service"
        ),
        *issues_where(dead, voltage.labels, "the voltage or its upper limit is not positive", "Correct it"),
    ]


def _time_issues(grid: Grid) -> list[InputIssue]:
    issues = []
    if len(tank := grid.reservoirs):
        labels, on = grid.storage.labels[tank.unit], grid.storage.in_service[tank.unit]
        efficient = (tank.charge_efficiency >= 0) & (tank.discharge_efficiency > 0) & (tank.retention_per_h >= 0)
        total = tank.retention_per_h + tank.charge_efficiency + tank.discharge_efficiency + tank.inflow_mw
        total = (
            total + tank.level_cost_per_mwh_h + tank.spill_cost_per_mwh + np.where(tank.cyclic, 0, tank.e_before_mwh)
        )
        issues += issues_where(on & ~np.isfinite(total), labels, *_NOT_FINITE)
        issues += issues_where(
            on & np.isfinite(total) & ~efficient, labels, "an efficiency is out of range", "Correct it"
        )
    for table, plan in ((grid.gens, grid.gen_commitment), (grid.links, grid.link_commitment)):
        if len(plan):
            finite = np.isfinite(plan.p_min_mw + plan.p_max_mw + plan.start_cost + plan.stop_cost)
            problem = "a committed element needs finite power limits and start and stop costs"
            issues += issues_where(
                table.in_service[plan.element] & ~finite, table.labels[plan.element], problem, "Give them"
            )
    return issues


def crossed_limits(grid: Grid, *, reactive: bool) -> LimitRows:
    """The upper limits that lie under a lower one, each with the value that it needs."""
    found = []
    for band in _bands(grid, reactive):
        lower = band.lower
        if band.quantity == "vm_pu":  # All the bands on one node must overlap.
            node = grid.voltage_limits.node
            lower = reduce_by(np.maximum, lower, node, len(grid.nodes))[:, node]
        crossed = band.on & (lower > band.upper + _ROUNDING)
        if crossed.any():
            at = np.nonzero(crossed)
            needed, value = (np.broadcast_to(side, crossed.shape)[at] for side in (lower, band.upper))
            found.append(LimitRows.of(band.labels[at[1]], f"max_{band.quantity}", at[0], value, needed))
    return LimitRows.join(found)
