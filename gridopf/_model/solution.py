"""A solution as plain arrays, in the grid's order and the user's units, and what it costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, Table, at, previous, spread
from gridopf._model.grid import Branches, Grid, Links, Units
from gridopf._model.later import Later
from gridopf._model.linear_terms import network_cost
from gridopf._model.outages import Screening
from gridopf._model.timing import Commitment, Periods


@dataclass(frozen=True, kw_only=True, eq=False)
class Powers:
    """Shape (periods, elements); zero for elements that are off."""

    p_mw: FloatArray
    q_mvar: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Stored:
    """Shape (periods, reservoirs)."""

    e_mwh: FloatArray
    charge_mw: FloatArray
    discharge_mw: FloatArray
    spill_mw: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Duals:
    """The objective's derivative by each limit, not divided by any period's weight.

    It is positive where a lower limit binds and negative where an upper one does. For a fixed value it is the
    derivative by that value. Shapes are (periods, rows of the grid's table).
    """

    gen_p: FloatArray
    gen_q: FloatArray
    storage_p: FloatArray
    link_p: FloatArray
    vm: FloatArray
    va: FloatArray
    """By node, per pu and per radian."""
    flow_from: FloatArray
    flow_to: FloatArray
    """Per MVA of each end's flow limit, so never positive. A DC flow's is at the end where it enters."""
    angle: FloatArray
    """Per radian of a branch's angle limits."""
    gen_ramp: FloatArray
    link_ramp: FloatArray
    """By row of the ramp tables: negative for the limit upwards, positive for the one downwards."""
    level: FloatArray
    energy_value: FloatArray
    """By reservoir: for the limits on its level, and what one more MWh in it would save."""
    budget: FloatArray
    """Shape (budgets,)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """Arrays have shape (periods, rows of the grid's table). What the method does not model is NaN.

    DC has no voltage magnitudes and no reactive power. ED has no angles or flows either, unless it counts losses. SOCP
    has no angles unless it is exact.
    """

    periods: Periods
    objective: float
    vm_pu: FloatArray
    va_rad: FloatArray
    lmp: FloatArray
    lmp_q: FloatArray
    lmp_energy: FloatArray
    lmp_loss: FloatArray | Later[FloatArray]
    """By node; prices are per MWh and per Mvarh of extra demand."""
    branch_from: Powers
    branch_to: Powers
    """Into the branch at each end."""
    angle_difference_rad: FloatArray
    """The from end's angle minus the to end's."""
    shift_rad: FloatArray
    """By row of `Grid.phase_shifters`."""
    position: FloatArray
    """By row of `Grid.controls`; NaN for a control that was not optimised."""
    gens: Powers
    loads: Powers
    storage: Powers
    """In each unit's own sign."""
    link_p_mw: FloatArray
    ports: Powers
    """Into the link at each port, as for a branch."""
    stored: Stored
    """NaN for a single instant."""
    gen_status: FloatArray
    link_status: FloatArray
    """By row of the commitment tables; 1 for a single instant."""
    duals: Duals
    screening: Screening | None = None
    security_cost: FloatArray | None = None
    rounding_cost: FloatArray | None = None
    """Shape (periods, 1). Periods that were solved together share them equally."""
    capacity: FloatArray | None = None
    """Shape (assets,), if the grid has any."""
    closed: BoolArray | None = None
    """After switching, the states of `Grid.switches` as read. The other arrays are for the grid in that state."""
    tap_cost: FloatArray | None = None
    """Shape (periods, 1): what the moves of the controls cost, under the keyword of that name."""

    def loading_percent(self, branches: Branches) -> FloatArray:
        """The loading of each branch's more loaded end; NaN without a rating. DC counts P alone, at 1 pu."""
        shares = []
        for power, node, rating_mva in (
            (self.branch_from, branches.from_node, branches.rating_from_mva),
            (self.branch_to, branches.to_node, branches.rating_to_mva),
        ):
            vm_pu = np.where(branches.rates_current, np.nan_to_num(at(self.vm_pu, node), nan=1.0), 1.0)
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.hypot(power.p_mw, np.nan_to_num(power.q_mvar)) / vm_pu / rating_mva
            shares.append(np.where(np.isfinite(rating_mva), share, np.nan))
        loading: FloatArray = 100 * np.fmax(*shares)
        return loading

    @classmethod
    def unknown(cls, grid: Grid) -> Solution:
        """NaN throughout: for a solve that found no answer, or to be filled in as far as a method goes."""

        def blank(table: Table) -> FloatArray:
            return _all_nan(len(grid.periods), len(table))

        def powers(table: Table) -> Powers:
            return Powers(p_mw=blank(table), q_mvar=blank(table))

        nodes, branches, gens, reservoirs = map(blank, (grid.nodes, grid.branches, grid.gens, grid.reservoirs))
        return cls(
            periods=grid.periods,
            objective=np.nan,
            vm_pu=nodes,
            va_rad=nodes,
            lmp=nodes,
            lmp_q=nodes,
            lmp_energy=nodes,
            lmp_loss=nodes,
            branch_from=powers(grid.branches),
            branch_to=powers(grid.branches),
            angle_difference_rad=branches,
            shift_rad=blank(grid.phase_shifters),
            position=blank(grid.controls),
            gens=powers(grid.gens),
            loads=powers(grid.loads),
            storage=powers(grid.storage),
            link_p_mw=blank(grid.links),
            ports=powers(grid.ports),
            stored=Stored(e_mwh=reservoirs, charge_mw=reservoirs, discharge_mw=reservoirs, spill_mw=reservoirs),
            gen_status=blank(grid.gen_commitment),
            link_status=blank(grid.link_commitment),
            duals=Duals(
                gen_p=gens,
                gen_q=gens,
                storage_p=blank(grid.storage),
                link_p=blank(grid.links),
                vm=nodes,
                va=nodes,
                flow_from=branches,
                flow_to=branches,
                angle=branches,
                gen_ramp=blank(grid.gen_ramps),
                link_ramp=blank(grid.link_ramps),
                level=reservoirs,
                energy_value=reservoirs,
                budget=np.full(len(grid.budgets), np.nan),
            ),
        )


@lru_cache
def _all_nan(periods: int, elements: int) -> FloatArray:
    """Read-only, so that all solutions can share it."""
    return np.broadcast_to(np.nan, (periods, elements))


def hourly_costs(grid: Grid, solution: Solution) -> dict[str, FloatArray]:
    """The cost per hour of each row of `gens`, `loads`, `storage` and `links`, starts and stops aside."""
    tank, stored = grid.reservoirs, solution.stored
    of_energy = (
        tank.discharge_cost.evaluate(stored.discharge_mw)
        + tank.level_cost_per_mwh_h * stored.e_mwh
        + tank.spill_cost_per_mwh * stored.spill_mw
    )
    costs = {
        "gens": _running(grid.gens, solution.gens) - _idle(grid.gens, grid.gen_commitment, solution.gen_status),
        "loads": _running(grid.loads, solution.loads),
        "storage": _running(grid.storage, solution.storage) + spread(of_energy, tank.unit, len(grid.storage), 0.0),
        "links": grid.links.p_cost.evaluate(solution.link_p_mw)
        - _idle(grid.links, grid.link_commitment, solution.link_status),
    }
    return {name: np.where(getattr(grid, name).in_service, cost, 0.0) for name, cost in costs.items()}


def switching_cost(grid: Grid, solution: Solution) -> float:
    """What all starts, stops and tap moves cost."""
    total = 0.0 if solution.tap_cost is None else float(solution.tap_cost.sum())
    for table, commitment, status in (
        (grid.gens, grid.gen_commitment, solution.gen_status),
        (grid.links, grid.link_commitment, solution.link_status),
    ):
        change = status - previous(status, commitment.status_before)
        events = np.maximum(change, 0) * commitment.start_cost + np.maximum(-change, 0) * commitment.stop_cost
        total += float(events[:, table.in_service[commitment.element]].sum())
    return total


def total_cost(grid: Grid, solution: Solution) -> float:
    """The objective."""
    hourly = np.sum([cost.sum(axis=1) for cost in hourly_costs(grid, solution).values()], axis=0)
    once = switching_cost(grid, solution) + investment(grid, solution) + network_cost(grid, solution)
    return float(hourly @ grid.periods.cost_weight_h) + once


def investment(grid: Grid, solution: Solution) -> float:
    """What the capacities cost."""
    return 0.0 if solution.capacity is None else float(grid.assets.cost(solution.capacity).sum())


def _running(units: Units, powers: Powers) -> FloatArray:
    """The hourly cost of P and Q. A method without reactive power has no cost for Q."""
    return units.p_cost.evaluate(powers.p_mw) + np.nan_to_num(units.q_cost.evaluate(powers.q_mvar))


def _idle(table: Units | Links, commitment: Commitment, status: FloatArray) -> FloatArray:
    """The part of the constant term that is not paid."""
    constant: FloatArray = table.p_cost.polynomial[0]
    return constant * (1 - spread(status, commitment.element, len(table), 1.0))
