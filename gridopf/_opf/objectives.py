"""An objective as the costs of a grid, which every method and solver takes: weighted measures, and a tie-break."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.devices.functions import network_price
from gridopf._model.arrays import FloatArray
from gridopf._model.costs import TERMS, Costs
from gridopf._model.errors import InputError, issues_where, silenced
from gridopf._model.grid import Grid
from gridopf._model.objectives import as_weights
from gridopf._model.solution import total_cost
from gridopf._model.windows import is_committed
from gridopf._opf.measures import MEASURES, PRICED_TABLES, UNIT_TABLES, with_only_costs
from gridopf._opf.task import Task

_TIE_BREAK = 1e-5  # The weight of cost beside another measure. Less would be lost in the solvers' tolerance.
_COST_SPAN = 100.0  # The dearest unit's cost weighs at most this many times as much, so that it overrules no measure.

Objective = str | Mapping[str, float]


def with_objective(grid: Grid, objective: Objective) -> Grid:
    """The grid whose costs are the objective's measure, or the weighted sum of several, and nothing else.

    Raises:
        InputError: The grid lacks what a measure needs.
    """
    if objective == "cost":
        return grid
    weights = as_weights(objective)
    measured = {name: grid if name == "cost" else MEASURES[name](grid) for name in weights}
    if list(weights.values()) == [1.0]:
        return measured.popitem()[1]
    # Only the measures of redispatch change limits, so the sum starts from their grid.
    total = with_only_costs(measured.get("redispatch_cost") or measured.get("redispatch") or grid, {})
    for name, weight in weights.items():
        total = _plus_costs(total, measured[name], weight)
    return total


def priced_for(grid: Grid, task: Task) -> Grid:
    """The grid with the costs to minimise: the objective's, and a trace of its own to choose among equal optima."""
    if (objective := task.options.objective) == "cost":
        return grid
    weights = as_weights(objective)
    if "loading" in weights:
        problem = 'its capacity cannot be chosen together with objective="loading"'
        is_open = np.isin(np.arange(len(grid.assets)), grid.assets.open_branches)
        if issues := issues_where(is_open, grid.assets.labels, problem, "Plan first, and then pass expand=False"):
            raise InputError(issues)
    measured = with_objective(grid, objective)
    if "cost" in weights:
        return measured
    ours, theirs = _slopes(measured), _slopes(grid)
    # Without the trace a plan would build without end, so there it must not shrink beside a dear unit.
    usual = np.median(theirs) if len(grid.assets) else max(np.median(theirs), theirs.max() / _COST_SPAN)
    return _plus_costs(measured, _as_solvable(grid, task), float(_TIE_BREAK * np.median(ours) / usual))


def without_tie_break(grid: Grid, objective: Objective, answer: Answer) -> Answer:
    """The answer whose objective is the measure alone."""
    if objective == "cost":
        return answer
    with silenced():
        measure = total_cost(with_objective(grid, objective), answer.solution)
    bound = None if answer.lower_bound is None else answer.lower_bound + measure - answer.solution.objective
    bound = None if bound is None else min(bound, measure)
    return replace(answer, solution=replace(answer.solution, objective=measure), lower_bound=bound)


def _slopes(grid: Grid) -> FloatArray:
    """About what an MWh costs at each element that has a cost, of operation or of capacity. At least one value."""
    slopes = [np.abs(grid.assets.price) / grid.periods.cost_weight_h.sum(), np.array([network_price(grid)])]
    for name in PRICED_TABLES:
        table = getattr(grid, name)
        costs, reach_mw = table.p_cost, np.where(np.isfinite(table.p_max_mw), np.abs(table.p_max_mw), 0.0)
        linear, square = np.abs(costs.polynomial[1:3])
        slope = (linear + square * reach_mw).max(axis=0, initial=0.0)
        slope = slope + np.bincount(costs.kink_element, costs.kink_rise / 2, len(table))
        slopes.append((slope + np.bincount(costs.pivot_element, costs._pivot_slopes, len(table)))[table.in_service])
    slopes.append(np.abs(grid.reservoirs.discharge_cost.polynomial[1]).max(axis=0, initial=0.0))
    every = np.concatenate(slopes)
    return every[every > 0] if every.any() else np.ones(1)


def _as_solvable(grid: Grid, task: Task) -> Grid:
    """The grid without the terms of its costs that the chosen solver would refuse, as it takes the objective itself."""
    if task.solver in ("auto", "native", "ipopt", "lbfgs") and not task.through_linopy:
        return grid
    kept = np.arange(TERMS)[:, None, None] < (2 if task.through_linopy and is_committed(grid) else 3)
    tables = {name: getattr(grid, name) for name in PRICED_TABLES}
    changes: dict[str, Any] = {
        name: replace(table, p_cost=replace(table.p_cost, polynomial=table.p_cost.polynomial * kept))
        for name, table in tables.items()
    }
    return replace(grid, **changes)


def _plus_costs(grid: Grid, other: Grid, weight: float) -> Grid:
    """The grid with `weight` times the costs of a grid that has the same elements, on top of its own."""

    def summed(name: str, *columns: str) -> Any:
        ours, theirs = ([getattr(getattr(one, name), column) for column in columns] for one in (grid, other))
        values = [
            a._plus(b, weight) if isinstance(a, Costs) else a + weight * b for a, b in zip(ours, theirs, strict=True)
        ]
        return replace(getattr(grid, name), **dict(zip(columns, values, strict=True)))

    prices = grid.loading_price or 0.0, weight * (other.loading_price or 0.0)
    return replace(
        grid,
        deviations=grid.deviations.plus(other.deviations, weight),
        loading_price=sum(prices) or None,
        links=summed("links", "p_cost"),
        assets=summed("assets", "price"),
        reservoirs=summed("reservoirs", "discharge_cost", "level_cost_per_mwh_h", "spill_cost_per_mwh"),
        **{name: summed(name, "p_cost", "q_cost") for name in UNIT_TABLES},
        **{name: summed(name, "start_cost", "stop_cost") for name in ("gen_commitment", "link_commitment")},
    )
