"""Other things to minimise than cost. Each is a set of costs, so every method and solver takes it as it is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.arrays import OFF, BoolArray, reduce_by, spread
from gridopf._model.costs import Costs
from gridopf._model.errors import InputError, InputIssue, issues_where, silenced, warn
from gridopf._model.grid import Grid, Links, Units
from gridopf._model.operation import SetPoints
from gridopf._model.solution import total_cost
from gridopf._model.timing import Commitment

_UNITS = ("gens", "loads", "storage")
PRICED_TABLES = (*_UNITS, "links")

_TIE_BREAK = 1e-5  # The weight of cost beside another measure. Less would be lost in the solvers' tolerance.

_Table = TypeVar("_Table", Units, Links)


def with_objective(grid: Grid, name: str) -> Grid:
    """The grid whose costs are the objective's measure, in MW or tonnes an hour.

    Raises:
        InputError: The grid lacks what the measure needs.
    """
    if name == "cost":
        return grid
    measured = _MEASURES[name](grid)
    if not len(grid.assets):
        return measured
    # Capacity that costs nothing would be built without end.
    weight = _TIE_BREAK * _typical_slope(measured) / _typical_slope(grid)
    return plus_costs(measured, grid, weight)


def without_tie_break(grid: Grid, name: str, answer: Answer) -> Answer:
    """The answer whose objective is the measure alone."""
    if name == "cost":
        return answer
    with silenced():
        objective = total_cost(_MEASURES[name](grid), answer.solution)
    bound = None if answer.lower_bound is None else answer.lower_bound + objective - answer.solution.objective
    return replace(answer, solution=replace(answer.solution, objective=objective), lower_bound=bound)


def _typical_slope(grid: Grid) -> float:
    """The median cost of an MWh, of operation or of capacity."""
    tables = [getattr(grid, name).p_cost for name in PRICED_TABLES]
    slopes = [np.abs(costs.polynomial[1]).max(axis=0, initial=0.0) for costs in tables]
    every = np.concatenate([*slopes, np.abs(grid.assets.price) / grid.periods.cost_weight_h.sum()])
    return float(np.median(every[every > 0])) if every.any() else 1.0


def plus_costs(grid: Grid, other: Grid, weight: float) -> Grid:
    """The grid with `weight` times the costs of a grid that has the same elements, on top of its own."""

    def summed(name: str, *columns: str) -> Any:
        ours, theirs = ([getattr(getattr(one, name), column) for column in columns] for one in (grid, other))
        values = [
            a._plus(b, weight) if isinstance(a, Costs) else a + weight * b for a, b in zip(ours, theirs, strict=True)
        ]
        return replace(getattr(grid, name), **dict(zip(columns, values, strict=True)))

    return replace(
        grid,
        links=summed("links", "p_cost"),
        assets=summed("assets", "price"),
        reservoirs=summed("reservoirs", "discharge_cost", "level_cost_per_mwh_h", "spill_cost_per_mwh"),
        **{name: summed(name, "p_cost", "q_cost") for name in _UNITS},
        **{name: summed(name, "start_cost", "stop_cost") for name in ("gen_commitment", "link_commitment")},
    )


def _losses(grid: Grid) -> Grid:
    """What enters the electric nodes less what leaves them. A link to another carrier is a unit like any other."""
    electric = np.ones(len(grid.nodes) + 1, np.bool_)
    electric[grid.baseline.non_electric_nodes] = electric[OFF] = False
    units: dict[str, Units] = {name: getattr(grid, name) for name in _UNITS}
    costs = {name: Costs.linear(table.sign * electric[table.node]) for name, table in units.items()}

    links, ports = grid.links, grid.ports
    transmits = np.bincount(ports.link, electric[ports.node] & (ports.number < 2), len(links)) == 2
    converts = electric[ports.node] & ~transmits[ports.link]
    late = np.isin(np.arange(len(links)), ports.link[grid.delays.port[converts[grid.delays.port]]])
    problem = "it converts another carrier with a delay, so losses cannot be told from what is under way"
    _refuse(issues_where(late, links.labels, problem, "Remove the delay at its electric bus"))
    gain = reduce_by(np.add, np.where(converts, ports.gain, 0.0), ports.link, len(links))
    return with_only_costs(grid, costs | {"links": Costs.linear(gain)})


def _emissions(grid: Grid) -> Grid:
    gens = grid.gens
    factor = grid.roles.emission_t_per_mwh if len(grid.roles) else np.full((1, len(gens)), np.nan)
    column = "co2_t_per_mwh in pandapower, a carrier with co2_emissions in PyPSA, gen_co2_t_per_mwh in a case"
    if not (gens.in_service & (np.abs(factor) > 0)).any():
        problem = "no generator in service has an emission factor other than zero"
        _refuse([InputIssue("network", (), problem, f"Give {column}")])
    missing = gens.in_service & np.isnan(factor).any(axis=0)
    problem = "its output can move, but it has no emission factor"
    _refuse(issues_where(missing & _can_move(gens), gens.labels, problem, f"Give one, or 0 for none: {column}"))
    problem = "its output is fixed and has no emission factor, so the total leaves it out"
    warn(*issues_where(missing & (gens.p_max_mw != 0), gens.labels, problem, "Give one, or 0 for none"))
    return with_only_costs(grid, {"gens": Costs.linear(np.nan_to_num(factor))})


def _curtailment(grid: Grid) -> Grid:
    gens = grid.gens
    counts = gens.in_service & grid.roles.curtailable if len(grid.roles) else np.zeros(len(gens), np.bool_)
    if not (counts & _can_move(gens)).any():
        remedy = (
            "It takes a controllable sgen in pandapower; in PyPSA a generator with a p_max_pu series or no marginal "
            "cost, and no p_set; in a case wind or solar in genfuel, or without that field a unit with no marginal cost"
        )
        _refuse([InputIssue("network", (), "no unit can be curtailed", remedy)])
    available_mw = np.where(counts, _released(gens, grid.baseline.gens).p_max_mw, 0.0)
    problem = "it has no upper limit, so what is available is unknown"
    _refuse(issues_where(np.isinf(available_mw), gens.labels, problem, "Give it a limit or a profile"))
    # A constant term is paid only while a committed unit is on, but one that is off is curtailed in full.
    committed = counts & np.isin(np.arange(len(gens)), grid.gen_commitment.element)
    plain = Costs.linear(np.where(counts & ~committed, -1.0, 0.0), available_mw * ~committed)
    costs = replace(plain, pivot_element=np.flatnonzero(committed), pivot_at=available_mw[:, committed])
    return with_only_costs(grid, {"gens": costs})


def _redispatch(grid: Grid) -> Grid:
    tables, costs, unmeasured, measured = {}, {}, [], False
    for name in PRICED_TABLES:
        points = getattr(grid.baseline, name)
        table = tables[name] = _released(getattr(grid, name), points)
        costs[name] = replace(Costs.zero(len(table)), pivot_element=points.element, pivot_at=points.p_mw)
        free = table.in_service & _can_move(table)
        measured |= free[points.element].any()
        if name == "gens" and len(grid.roles):
            free &= ~grid.roles.is_slack
        lacking = free & np.isnan(spread(points.p_mw, points.element, len(table), np.nan))
        problem = "it has no set point, so it moves without counting as redispatch"
        unmeasured += issues_where(lacking, table.labels, problem, "Give it one")
    if not measured:
        remedy = (
            "It takes p_mw on a controllable element in pandapower; p_set or the results of an earlier run in PyPSA; "
            "PG in a case"
        )
        _refuse([InputIssue("network", (), "nothing that can move has a set point to be redispatched from", remedy)])
    warn(*unmeasured)
    return with_only_costs(replace(grid, **tables), costs)


_MEASURES: dict[str, Callable[[Grid], Grid]] = {
    "losses": _losses,
    "emissions": _emissions,
    "curtailment": _curtailment,
    "redispatch": _redispatch,
}


def with_only_costs(grid: Grid, p_costs: Mapping[str, Costs]) -> Grid:
    """The grid with these costs of active power, by table, and no other cost."""
    changes: dict[str, Any] = {}
    for name in PRICED_TABLES:
        table = getattr(grid, name)
        free = Costs.zero(len(table))
        changes[name] = replace(table, p_cost=p_costs.get(name, free), **{"q_cost": free} if name in _UNITS else {})
    tank, nothing = grid.reservoirs, np.zeros((1, len(grid.reservoirs)))
    return replace(
        grid,
        gen_commitment=_free_to_switch(grid.gen_commitment),
        link_commitment=_free_to_switch(grid.link_commitment),
        reservoirs=replace(
            tank, discharge_cost=Costs.zero(len(tank)), level_cost_per_mwh_h=nothing, spill_cost_per_mwh=nothing
        ),
        assets=replace(grid.assets, price=0 * grid.assets.price),
        cost_assumptions=(),
        **changes,
    )


def _free_to_switch(commitment: Commitment) -> Commitment:
    nothing = np.zeros((1, len(commitment)))
    return replace(commitment, start_cost=nothing, stop_cost=nothing)


def _released(table: _Table, points: SetPoints) -> _Table:
    """The table with no element held at its set point. A limit that has been changed since it was read stays."""
    p_mw, lower, upper = (
        spread(series, points.element, len(table), np.nan)
        for series in (points.p_mw, points.free_min_mw, points.free_max_mw)
    )
    if np.isnan(lower).all():
        return table
    return replace(
        table,
        p_min_mw=np.where((table.p_min_mw == p_mw) & ~np.isnan(lower), lower, table.p_min_mw),
        p_max_mw=np.where((table.p_max_mw == p_mw) & ~np.isnan(upper), upper, table.p_max_mw),
    )


def _can_move(table: Units | Links) -> BoolArray:
    return np.asarray((table.p_min_mw < table.p_max_mw).any(axis=0))


def _refuse(issues: list[InputIssue]) -> None:
    if issues:
        raise InputError(issues)
