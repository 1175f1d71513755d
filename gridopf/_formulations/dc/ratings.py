"""Branch ratings as variables. The impedances stay as they are, as in PyPSA."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._solvers.problem import Point


def rating_assets(grid: Grid) -> IntArray:
    """The open assets that are nothing but a rating in ED and DC."""
    rows = grid.assets.open_branches
    return rows[~grid.assets.moves_impedance(reactive=False)[rows]] if rows.size else rows


def edges_of(grid: Grid, topology: Topology, assets: IntArray) -> IntArray:
    """The edge of each of these assets in each period."""
    first = np.searchsorted(topology.branch, grid.assets.branch[assets])
    return first + topology.branch.size * np.arange(topology.periods)[:, None]


class RatingRows:
    """−limit · capacity ≤ flow ≤ limit · capacity, in each period."""

    def __init__(
        self, grid: Grid, topology: Topology, scaled: ScaledProgram, extension: Extension, flows: AffineExpression
    ) -> None:
        assets = rating_assets(grid)
        edge = edges_of(grid, topology, assets)
        share = np.minimum(*topology.flow_limits_mva())[edge] / grid.assets.rated[assets]
        limited = np.nonzero(np.isfinite(share))
        capacity = scaled.expression(scaled.devices.capacities.variables[assets]).shifted(extension.states)
        self._edge, limit = edge[limited], capacity[limited[1]] * share[limited]
        self._rows = (
            extension.require_between(flows[self._edge] - limit, -np.inf, 0.0),
            extension.require_between(flows[self._edge] + limit, 0.0, np.inf),
        )

    def with_duals(self, flow_dual: FloatArray, point: Point) -> FloatArray:
        """The multipliers of all flow limits, from those of the others."""
        flow_dual = flow_dual.copy()
        flow_dual[self._edge] = point.y[self._rows[0]] + point.y[self._rows[1]]
        return flow_dual
