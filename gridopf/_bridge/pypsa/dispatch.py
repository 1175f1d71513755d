"""What generators, links and processes share: limits, costs, ramps and commitment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gridopf._bridge.pypsa.capacities import read_capacity
from gridopf._bridge.pypsa.costs import Curves, read_costs, read_curves
from gridopf._bridge.pypsa.input_tables import USE_PYPSAS_MODEL, ComponentTable
from gridopf._bridge.pypsa.limits import pin, share_of
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Series
from gridopf._model.costs import Costs
from gridopf._model.timing import Commitment, Ramps

_WHOLE_MODULES = 1e-6  # Allows for rounding in a capacity that a solver planned.

_Intertemporal = TypeVar("_Intertemporal", Ramps, Commitment)


@dataclass(frozen=True, kw_only=True, eq=False)
class Dispatch:
    """The generators, the links or the processes, as read. `ramps` and `commitment` refer to rows of `table`."""

    table: ComponentTable
    capacity_mw: FloatArray
    p_min_mw: Series
    p_max_mw: Series
    has_p_set: BoolArray
    free_mw: tuple[Series, Series]
    """The limits without `p_set`."""
    curves: Curves
    costs: Costs
    ramps: Ramps
    commitment: Commitment


def read_dispatch(table: ComponentTable) -> Dispatch:
    """Read the generators, the links or the processes."""
    remedy = "Make maintainable False, and put the outage into p_max_pu"
    table.refuse(table.flags("maintainable"), "maintenance scheduling is not supported", remedy)
    capacity_mw = read_capacity(table)
    committed = table.flags("committable") & table.active
    if table.inputs.planning:
        table.refuse(
            committed & table.flags("p_nom_extendable"), "it is both committable and extendable", USE_PYPSAS_MODEL
        )
        committed &= ~table.flags("p_nom_extendable")
    modules, module_mw = _modules(table, capacity_mw, committed)
    # These limits are for each module that is on.
    lower, upper = (share_of(table.limit_series(name), module_mw) for name in ("p_min_pu", "p_max_pu"))
    unbounded = committed & (np.isinf(lower) | np.isinf(upper))
    table.refuse(unbounded, "it is committable, but a limit of its power is infinite", "Give finite limits")
    commitment = _commitment(table, committed, modules, lower, upper)

    curves = read_curves(table, capacity_mw)
    problem = "a committable element with a piecewise marginal_cost must be one module, and its curve start at 0"
    table.refuse(committed & curves.given & ((modules > 1) | (curves.first_mw != 0)), problem, "Split or simplify it")
    if committed.any():
        lower = np.where(committed, np.minimum(share_of(lower, modules.astype(float)), 0.0), lower)
        upper = np.where(committed, np.maximum(share_of(upper, modules.astype(float)), 0.0), upper)
    p_set_mw = table.optional_series("p_set")
    free_mw = curves.confine(lower, upper)
    p_min_mw, p_max_mw = pin(*free_mw, p_set_mw)
    # PyPSA's ramps are shares of one module only where the number of modules is planned.
    ramp_base_mw = np.where(table.flags("p_nom_extendable"), module_mw, capacity_mw)
    return Dispatch(
        table=table,
        capacity_mw=capacity_mw,
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        has_p_set=~np.isnan(p_set_mw),
        free_mw=free_mw,
        curves=curves,
        costs=read_costs(table, curves, np.where(committed, table.series("stand_by_cost", committed), 0.0)),
        ramps=_ramps(table, ramp_base_mw, commitment),
        commitment=commitment,
    )


def join_intertemporal(parts: Sequence[_Intertemporal], sizes: Sequence[int]) -> _Intertemporal:
    """The ramps or the commitment of several components whose elements follow each other in one table."""
    firsts = np.cumsum([0, *sizes[:-1]])
    moved = [replace(part, element=part.element + first) for part, first in zip(parts, firsts, strict=True)]
    return type(parts[0])._concat(moved)


def _modules(table: ComponentTable, capacity_mw: FloatArray, committed: BoolArray) -> tuple[IntArray, FloatArray]:
    """The number and size of the parts that are switched on and off; one, unless the element is modular."""
    size_mw = table.numbers("p_nom_mod", 0.0)
    modular = committed & (size_mw > 0) & np.isfinite(capacity_mw)
    count = np.divide(capacity_mw, size_mw, out=np.ones(len(table)), where=modular)
    problem = "p_nom is not a multiple of p_nom_mod"
    table.refuse(np.abs(count - count.round()) > _WHOLE_MODULES, problem, "Make it a whole number of modules")
    return count.round().astype(np.int64), np.where(modular, size_mw, capacity_mw)


def _commitment(
    table: ComponentTable, committed: BoolArray, modules: IntArray, lower: Series, upper: Series
) -> Commitment:
    element = np.flatnonzero(committed)
    min_up, min_down, up_before, down_before = (
        table.count(name, committed)[element]
        for name in ("min_up_time", "min_down_time", "up_time_before", "down_time_before")
    )
    # A history longer than the longest minimum up or down time makes no difference.
    long_enough = int(max(min_up.max(initial=1), min_down.max(initial=1)))
    was_on = (down_before == 0) & (up_before > 0)
    status = was_on.astype(np.int64)
    served = np.where(was_on, up_before, np.where(down_before > 0, down_before, long_enough))
    earlier = table.earlier_results("status", long_enough)[:, element].round()
    if len(earlier):
        known = ~np.isnan(earlier[0])
        run = np.logical_and.accumulate((earlier > 0) == (earlier[0] > 0), axis=0).sum(axis=0)
        unbroken = (run == len(earlier)) & ((earlier[0] > 0) == was_on)
        served = np.where(known, run + np.where(unbroken, served, 0), served)
        status = np.where(known, earlier[0], status).astype(np.int64)
    return Commitment(
        element=element,
        modules=modules[element],
        p_min_mw=lower[:, element],
        p_max_mw=upper[:, element],
        start_cost=table.series("start_up_cost", committed)[:, element],
        stop_cost=table.series("shut_down_cost", committed)[:, element],
        min_up_periods=min_up,
        min_down_periods=min_down,
        status_before=np.minimum(status, modules[element]),
        periods_before=served,
    )


def _ramps(table: ComponentTable, base_mw: FloatArray, commitment: Commitment) -> Ramps:
    up_mw, start_up_mw = _ramp_pair(table, "ramp_limit_up", "ramp_limit_start_up", base_mw)
    down_mw, shut_down_mw = _ramp_pair(table, "ramp_limit_down", "ramp_limit_shut_down", base_mw)
    limited = np.isfinite(np.minimum(np.minimum(up_mw, start_up_mw), np.minimum(down_mw, shut_down_mw))).any(axis=0)
    element = np.flatnonzero(limited & table.active)
    p_before_mw = table.numbers("p_init")
    table.refuse(limited & np.isinf(p_before_mw), "p_init is not finite", "Give a number, or NaN for none")
    p_before_mw[commitment.element[commitment.status_before == 0]] = 0.0
    for earlier_mw in table.earlier_results("p", 1):
        p_before_mw = np.where(np.isnan(earlier_mw), p_before_mw, earlier_mw)
    return Ramps(
        element=element,
        up_mw=up_mw[:, element],
        down_mw=down_mw[:, element],
        start_up_mw=start_up_mw[:, element],
        shut_down_mw=shut_down_mw[:, element],
        per_hour=np.zeros(element.size, np.bool_),
        p_before_mw=p_before_mw[element],
    )


def _ramp_pair(table: ComponentTable, running: str, switching: str, base_mw: FloatArray) -> tuple[Series, Series]:
    """The two limits in one direction. If only one is given, the other is the whole capacity."""
    on_switching = table.optional_series(switching)
    if (whole := on_switching == 1).any() and table.inputs.network.c[table.name].defaults["default"].get(
        switching
    ) == 1:
        on_switching = np.where(whole, np.nan, on_switching)  # PyPSA 1.0 has 1 for no limit, where later ones have NaN.
    shares = np.stack(np.broadcast_arrays(table.optional_series(running), on_switching))
    free = np.isnan(shares).all(axis=0) | np.isposinf(shares)
    limits_mw = np.where(free, np.inf, share_of(np.where(np.isnan(shares), 1.0, shares), base_mw))
    return limits_mw[0], limits_mw[1]
