"""Moves limits into proportions of a capacity, and back once that capacity is known."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._model.arrays import OFF, FloatArray, IntArray, Series, spread
from gridopf._model.expansion import PROPORTIONAL, Proportions
from gridopf._model.grid import Branches, Grid
from gridopf._model.solution import Solution


def with_proportions(grid: Grid, quantity: str, element: IntArray, asset: IntArray, size: FloatArray) -> Grid:
    """The grid in which some limits, which its table gives for a capacity of `size`, grow with an asset."""
    if element.size == 0:
        return grid
    name, low, high = PROPORTIONAL[quantity]
    table, sign = getattr(grid, name), _lower_sign(quantity)
    lower, upper = getattr(table, low), getattr(table, high)
    shares = Proportions.of(quantity, element, asset, sign * lower[..., element] / size, upper[..., element] / size)
    lower, upper = lower.copy(), upper.copy()
    lower[..., element], upper[..., element] = -sign * np.inf, np.inf
    if low == high:
        upper[element] = 0.0 if quantity == "level_before" else np.nan
        shares = shares[np.abs(shares.upper[0]) >= 0]
    elif name == "reservoirs" and quantity != "level":
        lower[..., element] = 0.0  # Its lower limit tells whether a storage is forced to run.
    changes: dict[str, Any] = {name: replace(table, **{low: lower, high: upper})}
    return replace(grid, proportions=Proportions._concat([grid.proportions, shares]), **changes)


def with_capacities(grid: Grid, capacity: FloatArray, *, reactive: bool) -> Grid:
    """The grid whose tables have the limits and impedances of these capacities. NaN leaves an asset open."""
    assets, is_set = grid.assets, ~np.isnan(capacity)
    if not is_set.any():
        return grid
    settled, tables = grid.proportions[is_set[grid.proportions.asset]], dict[str, Any]()
    for quantity in dict.fromkeys(settled.quantity):
        name, low, high = PROPORTIONAL[quantity]
        table, rows, sign = tables.get(name, getattr(grid, name)), settled.on(quantity), _lower_sign(quantity)
        lower, upper = rows.at(capacity)
        if low == high:
            column = getattr(table, high).copy()
            column[rows.element] = upper[0]
            tables[name] = replace(table, **{high: column})
            continue
        lower = sign * np.maximum(sign * getattr(table, low), spread(lower, rows.element, len(table), -np.inf))
        upper = np.minimum(getattr(table, high), spread(upper, rows.element, len(table), np.inf))
        tables[name] = replace(table, **{low: _plain(lower), high: _plain(upper)})
    assets = replace(
        assets,
        lower=np.where(is_set, capacity, assets.lower),
        upper=np.where(is_set, capacity, assets.upper),
        branch=np.where(is_set, OFF, assets.branch),
    )
    return replace(
        grid,
        assets=assets,
        proportions=grid.proportions[~is_set[grid.proportions.asset]],
        branches=sized_branches(grid, capacity, reactive=reactive),
        **tables,
    )


def sized_branches(grid: Grid, capacity: FloatArray, *, reactive: bool) -> Branches:
    """The branches at these capacities, or as they are for NaN. One that carries nothing in the model is off."""
    assets, branches = grid.assets, grid.branches
    row = np.flatnonzero((assets.branch > OFF) & ~np.isnan(capacity))
    if row.size == 0:
        return branches
    at, factor, moves = assets.branch[row], capacity[row] / assets.rated[row], assets.moves_impedance(reactive=reactive)
    rating, circuits, is_off = np.ones(len(branches)), np.ones(len(branches)), np.zeros(len(branches), bool)
    # In PyPSA's linear model, a line without capacity still holds its two angles equal.
    is_off[at] = (factor == 0) & (moves[row] | reactive)
    rating[at] = np.where(is_off[at], 1.0, factor)
    circuits[at] = np.where(moves[row], rating[at], 1.0)
    return replace(
        branches,
        from_node=np.where(is_off, OFF, branches.from_node) if is_off.any() else branches.from_node,
        to_node=np.where(is_off, OFF, branches.to_node) if is_off.any() else branches.to_node,
        z_from_pu=branches.z_from_pu / circuits,
        z_to_pu=branches.z_to_pu / circuits,
        y_from_pu=branches.y_from_pu * circuits,
        y_to_pu=branches.y_to_pu * circuits,
        dc_reactance_pu=branches.dc_reactance_pu / circuits,
        rating_from_mva=branches.rating_from_mva * rating,
        rating_to_mva=branches.rating_to_mva * rating,
    )


def without_flow_limits(branches: Branches, rows: IntArray) -> Branches:
    """For a model that limits these branches' flows by other means."""
    limit = branches.max_loading_percent.copy()
    limit[:, rows] = np.inf
    return replace(branches, max_loading_percent=limit)


def as_planned(grid: Grid, solution: Solution) -> Grid:
    """The grid with a solution's capacities."""
    if solution.capacity is None:
        return grid
    return with_capacities(grid, solution.capacity, reactive=not np.isnan(solution.vm_pu).all())


def _lower_sign(quantity: str) -> float:
    return -1.0 if quantity.endswith("ramp") else 1.0


def _plain(limit: Series) -> Series:
    return limit[:1] if (limit == limit[0]).all() else limit
