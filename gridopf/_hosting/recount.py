"""The new units as the solver sees them.

After an outage, generators respond and are redispatched in proportion to abs(Pmax). A new unit is to keep its power, so
it is given a Pmax of 0: new load is negative generation, and new generation is a fixed feed-in less what goes unused.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._hosting.padding import fitted, with_fixed_feed
from gridopf._model.costs import Costs
from gridopf._model.grid import Grid
from gridopf._model.solution import Powers, Solution


class Recount:
    """Of all but the first `own` generators. Costs are linear. Generation needs it only in a `secure` solve."""

    def __init__(self, grid: Grid, own: int, *, secure: bool) -> None:
        gens, edges, is_new = grid.gens, grid.capability, np.arange(len(grid.gens)) >= own
        turn = self._turn = np.where(is_new, gens.sign, 1.0)
        offset_mw = self._offset_mw = np.where(is_new & (turn > 0) & secure, gens.p_max_mw[0], 0.0)
        slope = gens.p_cost.polynomial[1]
        gens = replace(
            gens,
            sign=turn * gens.sign,
            p_min_mw=np.where(turn < 0, -gens.p_max_mw, gens.p_min_mw) - offset_mw,
            p_max_mw=np.where(turn < 0, -gens.p_min_mw, gens.p_max_mw) - offset_mw,
            p_cost=Costs.linear(turn * slope, slope * offset_mw),
        )
        edges = replace(edges, q_at_zero_mvar=edges.q_at_zero_mvar + edges.slope * offset_mw[edges.unit])
        fed = offset_mw > 0
        self._given = grid
        self.grid = with_fixed_feed(replace(grid, gens=gens, capability=edges), gens.node[fed], offset_mw[fed])

    def forth(self, solution: Solution) -> Solution:
        """A solution, with or without the new units, as the start for `grid`."""
        turned = self._turned(fitted(solution, self._given))
        return replace(turned, gens=replace(turned.gens, p_mw=turned.gens.p_mw - self._offset_mw))

    def back(self, solution: Solution) -> Solution:
        """A solution of `grid`, in the terms of the grid that was given."""
        turned = self._turned(fitted(solution, self._given))
        return replace(turned, gens=replace(turned.gens, p_mw=turned.gens.p_mw + self._offset_mw))

    def _turned(self, solution: Solution) -> Solution:
        gens, duals, turn = solution.gens, solution.duals, self._turn
        return replace(
            solution,
            gens=Powers(p_mw=turn * gens.p_mw, q_mvar=turn * gens.q_mvar + 0.0),
            duals=replace(duals, gen_p=turn * duals.gen_p, gen_q=turn * duals.gen_q),
        )
