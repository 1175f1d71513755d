"""Faults that any grid can have, whatever it was read from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import OFF, BoolArray, Labels, Series, reduce_by
from gridopf._model.costs import Costs
from gridopf._model.errors import InputError, InputIssue, issues_where
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows

_ROUNDING = 1e-9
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


def _bands(grid: Grid) -> Iterator[_Band]:
    for units in (grid.gens, grid.loads, grid.storage):
        yield _Band(units.labels, units.in_service, "p_mw", units.p_min_mw, units.p_max_mw, units.p_cost)
        yield _Band(units.labels, units.in_service, "q_mvar", units.q_min_mvar, units.q_max_mvar, units.q_cost)
    links, ports, voltage, branches = grid.links, grid.ports, grid.voltage_limits, grid.branches
    yield _Band(links.labels, links.in_service, "p_mw", links.p_min_mw, links.p_max_mw, links.p_cost)
    yield _Band(links.labels[ports.link], ports.node > OFF, "q_mvar", ports.q_min_mvar, ports.q_max_mvar)
    yield _Band(voltage.labels, voltage.node > OFF, "vm_pu", voltage.vm_min_pu, voltage.vm_max_pu)
    angles = np.degrees(branches.angle_min_rad)[None], np.degrees(branches.angle_max_rad)[None]
    yield _Band(branches.labels, branches.in_service, "angle_degree", *angles)


def check_grid(grid: Grid) -> None:
    """Raise one `InputError` for all the data that no problem can be built from."""
    if len(grid.nodes) == 0:
        raise InputError("The network has no bus that is in service and connected to a source.")
    issues = [issue for band in _bands(grid) if band.on.any() for issue in _band_issues(band)]
    issues += _network_issues(grid)
    if issues:
        raise InputError(issues)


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
    branches, shunts, ports, voltage = grid.branches, grid.shunts, grid.ports, grid.voltage_limits
    on, labels = branches.in_service, branches.labels
    not_finite = "a parameter is not a finite number", "Correct it, or take the element out of service"
    parameters = branches.z_from_pu + branches.z_to_pu + branches.y_from_pu + branches.y_to_pu + branches.ratio
    ratings = np.minimum(np.minimum(branches.rating_from_mva, branches.rating_to_mva), branches.max_loading_percent)
    port_labels = grid.links.labels[ports.link]
    return [
        *issues_where(on & ~np.isfinite(parameters + branches.shift_rad), labels, *not_finite),
        *issues_where(
            on & ((branches.z_from_pu == 0) | (branches.z_to_pu == 0)),
            labels,
            "the impedance is zero",
            "Give it an impedance, or merge its two buses",
        ),
        *issues_where(on & (branches.ratio <= 0), labels, "the turns ratio is not positive", "Correct the tap"),
        *issues_where(on & ~(ratings > 0), labels, "the flow limit is not a positive number", "Correct the rating"),
        *issues_where((shunts.node > OFF) & ~np.isfinite(shunts.p_mw + shunts.q_mvar), shunts.labels, *not_finite),
        *issues_where((ports.node > OFF) & ~np.isfinite(ports.gain + ports.offset_mw), port_labels, *not_finite),
        *issues_where(
            (voltage.node > OFF) & (voltage.vm_max_pu <= 0),
            voltage.labels,
            "the voltage or its upper limit is not positive",
            "Correct it",
        ),
    ]


def crossed_limits(grid: Grid) -> LimitRows:
    """The upper limits that lie under a lower one, each with the value that it needs."""
    found = []
    for band in _bands(grid):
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
