"""A grid with new units, and costs that reward their power."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray, Labels
from gridopf._model.costs import Costs
from gridopf._model.grid import CapabilityLimits, Grid, Units
from gridopf._model.operation import Roles
from gridopf._model.solution import Powers, Solution
from gridopf._model.timing import Ramps
from gridopf._opf.measures import PRICED_TABLES, with_only_costs
from gridopf._opf.objectives import with_objective

Band = tuple[float | FloatArray, float | FloatArray]

TABLE = "hosting"


def with_new_units(grid: Grid, bus: IntArray, sign: float, q_per_p: float, band_mw: Band, *, steady: bool) -> Grid:
    """One more row of `gens` at each of these rows of `buses`. A `steady` unit has the same power in all periods."""
    count, node = bus.size, grid.buses.node[bus]
    rows, zeros, no = len(grid.gens) + np.arange(count), np.zeros((1, count)), np.zeros(count, bool)
    has_q = (q_per_p != 0) & ~np.isin(node, grid.direct_nodes)
    q_max_mvar = np.where(has_q, np.inf, zeros)
    new = Units(
        labels=Labels.of(TABLE, grid.buses.labels.id[bus]),
        node=node,
        sign=np.full(count, sign),
        p_min_mw=zeros + band_mw[0],
        p_max_mw=zeros + band_mw[1],
        q_min_mvar=-q_max_mvar,
        q_max_mvar=q_max_mvar,
        p_cost=Costs.zero(count),
        q_cost=Costs.zero(count),
    )
    # An upper and a lower edge that coincide hold the power factor.
    unit = rows[has_q].repeat(2)
    edges = CapabilityLimits(
        unit=unit,
        side=np.resize([1.0, -1.0], unit.size),
        q_at_zero_mvar=np.zeros(unit.size),
        slope=np.full(unit.size, q_per_p),
    )
    if len(grid.roles):
        roles = Roles(is_slack=no, holds_voltage=no, participation=zeros[0], curtailable=no, emission_t_per_mwh=zeros)
        grid = replace(grid, roles=Roles._concat([grid.roles, roles]))
    if steady:
        no_change = Ramps(
            element=rows,
            up_mw=zeros,
            down_mw=zeros,
            start_up_mw=zeros + np.inf,
            shut_down_mw=zeros + np.inf,
            per_hour=no,
            p_before_mw=np.full(count, np.nan),
        )
        grid = replace(grid, gen_ramps=Ramps._concat([grid.gen_ramps, no_change]))
    capability = CapabilityLimits._concat([grid.capability, edges])
    return replace(grid, gens=Units._concat([grid.gens, new]), capability=capability)


def with_reward(grid: Grid, new: int, loss_price: float) -> Grid:
    """Costs whose total is the mean over time of `loss_price` · losses − the power of the last `new` generators."""
    lost = with_objective(grid, "losses") if loss_price else with_only_costs(grid, {})
    slopes = {name: loss_price * getattr(lost, name).p_cost.polynomial[1] for name in PRICED_TABLES}
    slopes["gens"][:, len(grid.gens) - new :] -= 1.0
    hours = grid.periods.cost_weight_h.sum()
    return with_only_costs(grid, {name: Costs.linear(slope / hours) for name, slope in slopes.items()})


class NonDispatchableUnits:
    """Rewrites the generators after the first `own`, whose costs are linear, so that they keep their power in outages.

    Participation factors and redispatch are proportional to abs(Pmax), so each gets a Pmax of 0. New load becomes
    negative generation. In a `secure` solve, new generation becomes a fixed feed-in less what goes unused.
    """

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
        return fitted(replace(turned, gens=replace(turned.gens, p_mw=turned.gens.p_mw - self._offset_mw)), self.grid)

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
