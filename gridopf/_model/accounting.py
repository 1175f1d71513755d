"""What a solution costs, element by element."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray, previous, spread
from gridopf._model.grid import Grid, Links, Units
from gridopf._model.solution import Powers, Solution
from gridopf._model.timing import Commitment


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
    """What all starts and stops cost."""
    total = 0.0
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
    return float(hourly @ grid.periods.cost_weight_h) + switching_cost(grid, solution)


def _running(units: Units, powers: Powers) -> FloatArray:
    """A method without reactive power has no cost for it."""
    return units.p_cost.evaluate(powers.p_mw) + np.nan_to_num(units.q_cost.evaluate(powers.q_mvar))


def _idle(table: Units | Links, commitment: Commitment, status: FloatArray) -> FloatArray:
    """The part of the constant term that is not paid."""
    constant: FloatArray = table.p_cost.polynomial[0]
    return constant * (1 - spread(status, commitment.element, len(table), 1.0))
