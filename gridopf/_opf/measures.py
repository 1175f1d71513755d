"""What can be minimised in place of cost. Each measure is a function that makes it the only cost of a grid."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gridopf._formulations.devices.functions import typical_rating_mva
from gridopf._formulations.devices.model import is_external
from gridopf._model.arrays import OFF, BoolArray, IntArray, reduce_by, spread
from gridopf._model.costs import Costs
from gridopf._model.errors import InputError, InputIssue, issues_where, warn
from gridopf._model.grid import Grid, Links, Units
from gridopf._model.linear_terms import REDISPATCH_COLUMNS, Deviations, LinearTerms, Targets
from gridopf._model.operation import SetPoints
from gridopf._model.timing import Commitment

UNIT_TABLES = ("gens", "loads", "storage")
PRICED_TABLES = (*UNIT_TABLES, "links")
_PRICE_COLUMNS = " and ".join(REDISPATCH_COLUMNS)

_Table = TypeVar("_Table", Units, Links)


def _losses(grid: Grid) -> Grid:
    """What enters the electric nodes less what leaves them. A link to another carrier is a unit like any other."""
    electric = np.ones(len(grid.nodes) + 1, np.bool_)
    electric[grid.baseline.non_electric_nodes] = electric[OFF] = False
    units: dict[str, Units] = {name: getattr(grid, name) for name in UNIT_TABLES}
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


def _redispatch_cost(grid: Grid) -> Grid:
    """As in pandapower, an element without prices stays at its set point. A slack without them moves for free."""
    tables, costs, issues, measured = {}, {}, [], False
    for name in PRICED_TABLES:
        points = getattr(grid.baseline, name)
        table = _released(getattr(grid, name), points)
        up, down = (grid.targets.spread(f"redispatch_{way}", name, len(table))[0] for way in ("up", "down"))
        set_mw, free = spread(points.p_mw, points.element, len(table), np.nan), table.in_service & _can_move(table)
        priced, known = free & ~np.isnan(up + down), ~np.isnan(set_mw)
        problem = "it has redispatch prices, but no set point to move from"
        _refuse(issues_where(priced & ~known, table.labels, problem, "Give it one, or remove the prices"))
        unpriced = free & ~priced & ~(grid.roles.is_slack if name == "gens" and len(grid.roles) else np.False_)
        for where, outcome in ((known, "stays at its set point"), (~known, "moves for free, having no set point")):
            problem = f"it has no redispatch prices, so it {outcome}"
            issues += issues_where(unpriced & where, table.labels, problem, f"Give it {_PRICE_COLUMNS}")
        held_mw = np.where(unpriced, np.clip(set_mw, table.p_min_mw, table.p_max_mw), np.nan)
        tables[name] = replace(
            table, p_min_mw=np.fmax(table.p_min_mw, held_mw), p_max_mw=np.fmin(table.p_max_mw, held_mw)
        )
        # up · max(d, 0) + down · max(−d, 0) is a pivot and a straight line.
        tilt, rows = np.where(priced, (up - down) / 2, 0.0), np.flatnonzero(priced & (up + down > 0))
        line = Costs.linear(tilt, -tilt * np.nan_to_num(set_mw))
        costs[name] = replace(line, pivot_element=rows, pivot_at=set_mw[:, rows], pivot_slope=(up + down)[rows] / 2)
        measured |= priced.any()
    if not measured:
        remedy = f"Give {_PRICE_COLUMNS}: in poly_cost for pandapower, and in the component's own table for PyPSA"
        _refuse([InputIssue("network", (), "nothing that can move has redispatch prices", remedy)])
    warn(*issues)
    return with_only_costs(replace(grid, **tables), costs)


def _voltage(grid: Grid) -> Grid:
    """Without any set point, each live node's is 1 pu. Buses that a switch joins then count once."""
    targets, node = grid.targets[grid.targets.kind == "voltage"], grid.buses.node
    if not len(targets):
        first = np.isin(np.arange(node.size), np.unique(node, return_index=True)[1])
        targets = Targets.of("voltage", "vm", np.where(first & ~np.isin(node, grid.direct_nodes), 1.0, np.nan)[None])
    return _distance_from(grid, targets[node[targets.element] > OFF], "no bus with a voltage set point is in service")


def _reactive_exchange(grid: Grid) -> Grid:
    """That of the branch ends that have a set point, or else of the external grids, or else of the slacks."""
    targets, gens = grid.targets[grid.targets.kind == "reactive_exchange"], grid.gens
    if (of_branches := targets.quantity != "gens_q").any():
        targets = targets[of_branches]
        return _distance_from(
            grid, targets[grid.branches.in_service[targets.element]], "no branch with a set point for Q is in service"
        )
    outer = is_external(gens.labels) & gens.in_service
    if not outer.any() and len(grid.roles):
        outer = grid.roles.is_slack & gens.in_service
    q_mvar = np.where(outer, np.nan_to_num(targets.spread("reactive_exchange", "gens_q", len(gens))), np.nan)
    problem = "no external grid or slack is in service to exchange reactive power with"
    targets = Targets.of("reactive_exchange", "gens_q", q_mvar)
    return _distance_from(grid, targets, problem, np.unique(gens.node[targets.element], return_inverse=True)[1])


def _distance_from(grid: Grid, targets: Targets, if_none: str, group: IntArray | None = None) -> Grid:
    """The squared distance of each quantity from its target, or of their sum in each `group`."""
    if not len(targets):
        _refuse([InputIssue("network", (), if_none, "Choose another objective")])
    group = np.arange(len(targets)) if group is None else group
    given, count = 1.0 - np.isnan(targets.value), int(group.max()) + 1
    terms = LinearTerms(function=group, quantity=targets.quantity, element=targets.element, factor=given)
    target = reduce_by(np.add, np.nan_to_num(targets.value), group, count)
    return replace(with_only_costs(grid, {}), deviations=Deviations(weight=np.ones(count), target=target, terms=terms))


def _loading(grid: Grid) -> Grid:
    if np.isnan(typical_rating_mva(grid)):
        _refuse([InputIssue("network", (), "no branch in service has a rating, and so a loading", "Give ratings")])
    return replace(with_only_costs(grid, {}), loading_price=1.0)


MEASURES: dict[str, Callable[[Grid], Grid]] = {
    "losses": _losses,
    "emissions": _emissions,
    "curtailment": _curtailment,
    "redispatch": _redispatch,
    "redispatch_cost": _redispatch_cost,
    "voltage": _voltage,
    "reactive_exchange": _reactive_exchange,
    "loading": _loading,
}


def with_only_costs(grid: Grid, p_costs: Mapping[str, Costs]) -> Grid:
    """The grid with these costs of active power, by table, and no other cost."""
    changes: dict[str, Any] = {}
    for name in PRICED_TABLES:
        table = getattr(grid, name)
        free = Costs.zero(len(table))
        changes[name] = replace(
            table, p_cost=p_costs.get(name, free), **{"q_cost": free} if name in UNIT_TABLES else {}
        )
    tank, nothing = grid.reservoirs, np.zeros((1, len(grid.reservoirs)))
    return replace(
        grid,
        gen_commitment=_free_to_switch(grid.gen_commitment),
        link_commitment=_free_to_switch(grid.link_commitment),
        reservoirs=replace(
            tank, discharge_cost=Costs.zero(len(tank)), level_cost_per_mwh_h=nothing, spill_cost_per_mwh=nothing
        ),
        assets=replace(grid.assets, price=0 * grid.assets.price),
        deviations=Deviations(),
        loading_price=None,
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
