"""Helpers for all sources: which generators count as curtailable, and the buses' coordinates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.grid import Grid, Units
from gridopf._model.operation import Places, Roles


def judged_by_cost(roles: Roles, gens: Units) -> Roles:
    """Mark generators as curtailable if they have no marginal cost and the source does not classify them."""
    costs = gens.p_cost
    free = np.asarray(~costs.polynomial[1:].any(axis=(0, 1)))
    free[costs.kink_element] = False
    supplies = (gens.sign > 0) & (gens.p_max_mw > 0).any(axis=0) & np.isfinite(gens.p_max_mw).all(axis=0)
    return replace(roles, curtailable=np.where(roles.curtailable_if_free, free & supplies, roles.curtailable))


def with_gens(grid: Grid, gens: Units) -> Grid:
    """The grid with other costs or limits for the same generators."""
    return replace(grid, gens=gens, roles=judged_by_cost(grid.roles, gens) if len(grid.roles) else grid.roles)


def places_at(x: FloatArray, y: FloatArray) -> Places:
    """The buses' coordinates, NaN unless both are finite. Empty if all are at the origin, a host's default."""
    known = np.isfinite(x) & np.isfinite(y)
    if not (known & ((x != 0) | (y != 0))).any():
        return Places()
    # So are many at the origin if all others are far from it, such as hydrogen buses that were given no place.
    at_origin, others = (x == 0) & (y == 0), (x + 1j * y)[known & ((x != 0) | (y != 0))]
    if at_origin.sum() > 1 and np.abs(others).min() > np.abs(others - others[0]).max():
        known &= ~at_origin
    return Places(x=np.where(known, x, np.nan), y=np.where(known, y, np.nan))
