"""Central differences of whole solves, for any grid."""

from dataclasses import replace

import numpy as np

import gridopf
from gridopf._model.arrays import Labels
from gridopf._model.costs import Costs
from gridopf._model.grid import Units

TOL = 1e-9


def moved(grid, wrt, by):
    """The grid with a parameter moved by an array of (periods, elements). A rating moves in all periods alike."""
    gens, branches = grid.gens, grid.branches
    if wrt == "rating":
        factor = 1 + by[0] / np.minimum(branches.rating_from_mva, branches.rating_to_mva)
        ratings = {name: getattr(branches, name) * factor for name in ("rating_from_mva", "rating_to_mva")}
        return replace(grid, branches=replace(branches, **ratings))
    if wrt == "max_p_mw":
        return replace(grid, gens=replace(gens, p_max_mw=gens.p_max_mw + by))
    if wrt == "marginal_cost":
        return replace(grid, gens=replace(gens, p_cost=gens.p_cost._plus(Costs.linear(by), 1.0)))
    p, q = (by, 0 * by) if wrt == "demand_mw" else (0 * by, by)
    count = by.shape[1]
    extra = Units(
        labels=Labels.of("extra", range(count)),
        node=grid.buses.node,
        sign=-np.ones(count),
        p_min_mw=p,
        p_max_mw=p,
        q_min_mvar=q,
        q_max_mvar=q,
        p_cost=Costs.zero(count),
        q_cost=Costs.zero(count),
    )
    return replace(grid, loads=Units._concat([grid.loads, extra]))


def assert_matches(slopes, wrt, quantities, seed=0, step=1e-2, **keywords):
    """Each Jacobian along one random direction, within 1e-4 of the largest derivative of its kind."""
    grid, method = slopes.result._grid, slopes.result.method
    columns = slopes.jacobian(quantities[0], wrt, rows=[]).columns
    direction = np.random.default_rng(seed).uniform(-1, 1, (len(grid.periods), len(columns) // len(grid.periods)))
    if wrt == "rating":
        direction[:] = direction[0]
    if wrt == "max_p_mw":
        direction *= grid.gens.p_min_mw < grid.gens.p_max_mw
    up, down = (gridopf.solve(moved(grid, wrt, by * direction), method, tol=TOL, **keywords) for by in (step, -step))
    for of in quantities:
        table, column = of.split(".")
        jacobian = slopes.jacobian(of, wrt).dropna(axis=1, how="all")
        expected = ((getattr(up, table)[column] - getattr(down, table)[column]) / (2 * step))[jacobian.index]
        found = jacobian.to_numpy() @ direction.ravel()[columns.isin(jacobian.columns)]
        allowed = 1e-4 * max(expected.abs().max(), 0.1)
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed, err_msg=f"{of} by {wrt}")
