"""Units that one solve needs and another lacks.

The solver takes its unit of power from the fixed injections, and fails on powers a thousand times as large. A lightly
loaded grid can host that much. Ballast, two fixed loads that cancel, then sets a larger unit and changes nothing else.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray, Labels
from gridopf._model.costs import Costs
from gridopf._model.grid import Grid, Units
from gridopf._model.solution import Powers, Solution


def with_ballast(grid: Grid, mean_mw: float) -> Grid:
    """The grid with a mean injection of about this much more."""
    units = len(grid.gens) + len(grid.loads) + len(grid.storage) + 2
    return with_fixed_feed(grid, np.zeros(2, np.int64), np.array([0.5, -0.5]) * mean_mw * units)


def with_fixed_feed(grid: Grid, node: IntArray, p_mw: FloatArray) -> Grid:
    """The grid with further rows of `loads` that feed this power."""
    zeros = np.zeros((1, node.size))
    feed = Units(
        labels=Labels.of("padding", len(grid.loads) + np.arange(node.size)),
        node=node,
        sign=np.ones(node.size),
        p_min_mw=zeros + p_mw,
        p_max_mw=zeros + p_mw,
        q_min_mvar=zeros,
        q_max_mvar=zeros,
        p_cost=Costs.zero(node.size),
        q_cost=Costs.zero(node.size),
    )
    return replace(grid, loads=Units._concat([grid.loads, feed]))


def fitted(solution: Solution, grid: Grid) -> Solution:
    """A solution with as many generators and loads as the grid has: the last are dropped, or idle ones added."""

    def fit(values: FloatArray, units: Units) -> FloatArray:
        return np.pad(values[:, : len(units)], ((0, 0), (0, max(len(units) - values.shape[1], 0))))

    gens, loads = (
        Powers(p_mw=fit(powers.p_mw, units), q_mvar=fit(powers.q_mvar, units))
        for powers, units in ((solution.gens, grid.gens), (solution.loads, grid.loads))
    )
    duals = solution.duals
    duals = replace(duals, gen_p=fit(duals.gen_p, grid.gens), gen_q=fit(duals.gen_q, grid.gens))
    return replace(solution, gens=gens, loads=loads, duals=duals)
