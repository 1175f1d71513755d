"""A solution under the names that OPF data sets use, and a start from such arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._model.arrays import OFF, FloatArray, at, reduce_by
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._model.solution import Powers, Solution

_BOUNDED = {"vm": "buses", "pg": "gens", "qg": "gens"} | dict.fromkeys(("pf", "qf", "pt", "qt"), "branches")
_TABLE_OF = {
    "primal": _BOUNDED | {"va": "buses"},
    "dual": {f"{name}_{side}": table for name, table in _BOUNDED.items() for side in ("lb", "ub")}
    | dict.fromkeys(("kcl_p", "kcl_q"), "buses")
    | dict.fromkeys(("va_diff", "sm_fr", "sm_to", "ohm_pf", "ohm_qf", "ohm_pt", "ohm_qt"), "branches"),
}


def to_arrays(grid: Grid, solution: Solution) -> dict[str, dict[str, FloatArray]]:
    """Primal and dual arrays per unit of the grid's base; see the manual's page on prices for the signs."""
    base_mva, node, branches, duals = grid.base_mva, grid.buses.node, grid.branches, solution.duals
    weight = solution.periods.cost_weight_h[:, None] * base_mva
    prices = {"p": solution.lmp * weight, "q": solution.lmp_q * weight}
    primal = {"vm": at(solution.vm_pu, node), "va": at(solution.va_rad, node)}
    primal |= {"pg": solution.gens.p_mw / base_mva, "qg": solution.gens.q_mvar / base_mva}
    # A node's bound belongs to the first of its buses, so that sums over buses count it once.
    first_bus = np.isin(np.arange(node.size), np.unique(node, return_index=True)[1])
    slack = np.isin(node, np.flatnonzero(~np.isnan(grid.nodes.va_fixed_rad))) & first_bus
    dual = {"slack_bus": at(duals.va, node)[:, slack], "va_diff": duals.angle}
    dual |= {f"kcl_{power}": at(price, node) for power, price in prices.items()}
    bounds = {"vm": at(duals.vm, node) * first_bus, "pg": duals.gen_p * base_mva, "qg": duals.gen_q * base_mva}

    has_q = not np.isnan(solution.lmp_q).all()
    for side, name, powers, end_node, by_limit in (
        ("f", "sm_fr", solution.branch_from, branches.from_node, duals.flow_from),
        ("t", "sm_to", solution.branch_to, branches.to_node, duals.flow_to),
    ):
        flows = {"p": powers.p_mw / base_mva, "q": powers.q_mvar / base_mva}
        rating_mva = branches.rating_from_mva if side == "f" else branches.rating_to_mva
        with np.errstate(divide="ignore", invalid="ignore"):
            limit = rating_mva * branches.max_loading_percent / 100 / base_mva
            vm = np.where(branches.rates_current, at(solution.vm_pu, end_node), 1.0)
            by_square = np.where(by_limit == 0, 0.0, by_limit * base_mva / (2 * limit * vm**2))
        dual[name] = by_square if has_q else by_limit * np.nan
        for power, flow in flows.items():
            primal[f"{power}{side}"] = flow
            # Without Q a flow's limit is a bound; with Q the disc implies the bounds, which then never bind.
            bound = 0 * flow if has_q else by_limit * base_mva * np.sign(flow)
            pushed = 2 * flow * by_square if has_q else bound
            dual[f"ohm_{power}{side}"] = pushed - np.where(branches.in_service, at(prices[power], end_node), 0.0)
            bounds[f"{power}{side}"] = bound
    for name, values in bounds.items():
        dual[f"{name}_lb"], dual[f"{name}_ub"] = np.maximum(values, 0.0), np.minimum(values, 0.0)
    period = slice(None) if len(solution.periods) > 1 else 0
    return {
        kind: {name: np.array(values[period]) for name, values in arrays.items()}
        for kind, arrays in (("primal", primal), ("dual", dual))
    }


def from_arrays(grid: Grid, arrays: Mapping[str, Any], *, reactive: bool) -> Solution:
    """A start from some or all of the arrays of `to_arrays`. It need not be feasible.

    Raises:
        InputError: An array has an unknown name or the wrong size.
    """
    given, unknown, base_mva, branches = _checked(grid, arrays), Solution.unknown(grid), grid.base_mva, grid.branches
    nothing = np.zeros(unknown.angle_difference_rad.shape)

    def by_node(name: str) -> FloatArray:
        if name not in given:
            return unknown.lmp
        return np.asarray(reduce_by(np.fmax, given[name], grid.buses.node, len(grid.nodes), np.nan))

    def by_branch(name: str) -> FloatArray:
        return np.nan_to_num(given.get(name, nothing))

    vm_pu, va_rad = by_node("vm"), by_node("va")
    if reactive and "vm" in given and "va" in given:
        flows = [given.get(f"p{end}", np.nan) + 1j * given.get(f"q{end}", np.nan) + nothing for end in "ft"]
        vm_pu, va_rad = _with_inner_voltages(grid, vm_pu, va_rad, flows)
    vm_pu, va_rad = _with_inner_nodes(grid, vm_pu), _with_inner_nodes(grid, va_rad)
    gens = Powers(
        p_mw=given.get("pg", unknown.gens.p_mw) * base_mva, q_mvar=given.get("qg", unknown.gens.q_mvar) * base_mva
    )
    hours = grid.periods.cost_weight_h[:, None]
    per_mwh = np.divide(1.0, hours * base_mva, out=np.zeros(hours.shape), where=hours > 0)
    lmp, lmp_q = (_with_inner_nodes(grid, by_node(f"kcl_{power}")) * per_mwh for power in "pq")
    by_limit = []
    for side, name, node, rating_mva in (
        ("f", "sm_fr", branches.from_node, branches.rating_from_mva),
        ("t", "sm_to", branches.to_node, branches.rating_to_mva),
    ):
        with np.errstate(invalid="ignore"):
            limit = np.nan_to_num(rating_mva * branches.max_loading_percent / 100 / base_mva, posinf=0.0)
        vm = np.where(branches.rates_current, np.nan_to_num(at(vm_pu, node), nan=1.0), 1.0)
        as_bound = np.abs(by_branch(f"p{side}_lb")) + np.abs(by_branch(f"p{side}_ub"))
        by_limit.append((np.minimum(by_branch(name), 0.0) * 2 * limit * vm**2 - as_bound) / base_mva)
    duals = replace(
        unknown.duals, va=np.zeros(lmp.shape), flow_from=by_limit[0], flow_to=by_limit[1], angle=by_branch("va_diff")
    )
    return replace(
        unknown,
        vm_pu=vm_pu if reactive else unknown.vm_pu,
        va_rad=va_rad,
        lmp=np.where(np.isnan(lmp), _typical_price(grid, gens.p_mw), lmp),
        lmp_q=np.nan_to_num(lmp_q),
        gens=gens,
        branch_from=Powers(p_mw=by_branch("pf") * base_mva, q_mvar=by_branch("qf") * base_mva),
        duals=duals,
    )


def _checked(grid: Grid, arrays: Mapping[str, Any]) -> dict[str, FloatArray]:
    """The primal and dual arrays together, each with a row for every period."""
    is_nested = all(kind in _TABLE_OF and isinstance(part, Mapping) for kind, part in arrays.items())
    if not (is_nested and arrays.get("primal")):
        raise InputError('warm_start must have the form of to_arrays(): {"primal": {"pg": ...}}, and perhaps "dual".')
    given, periods = {}, len(grid.periods)
    for kind, part in arrays.items():
        for name in sorted(part.keys() - {"slack_bus"}, key=str):
            where = f"warm_start[{kind!r}][{name!r}]"
            if name not in _TABLE_OF[kind]:
                raise InputError(f"{where} is unknown. Choose from {', '.join(_TABLE_OF[kind])}.")
            try:
                values = np.array(part[name], float)
            except (TypeError, ValueError):
                raise InputError(f"{where} must be an array of numbers.") from None
            count = len(getattr(grid, table := _TABLE_OF[kind][name]))
            if values.shape not in ((count,), (1, count), (periods, count), (periods * count,)):
                wanted = f"{count} {table}" + (f" in {periods} periods" if periods > 1 else "")
                raise InputError(f"{where} has the shape {values.shape}, and the network has {wanted}.")
            if np.isinf(values).any():
                raise InputError(f"{where} has an infinite value. Use NaN for one that is not known.")
            given[name] = values.reshape(-1 if count else 1, count) * np.ones((periods, 1))
    return given


def _with_inner_voltages(
    grid: Grid, vm_pu: FloatArray, va_rad: FloatArray, flows: list[np.ndarray]
) -> tuple[FloatArray, FloatArray]:
    """A node that is no bus gets its voltage from a neighbour's and the flow there, or else that at no load."""
    branches, vm_pu, va_rad = grid.branches, vm_pu.copy(), va_rad.copy()
    ends = branches.from_node, branches.to_node
    tap = np.broadcast_to(branches.ratio * np.exp(1j * branches.shift_rad), flows[0].shape)
    for end in (0, 1, 0, 1):  # A winding behind an open switch is two branches from a bus.
        near, far = ends[end], ends[1 - end]
        period, row = np.nonzero((near > OFF) & (vm_pu[:, near] > 0) & np.isnan(vm_pu[:, far]))
        z_pu, y_pu = (branches.z_to_pu, branches.y_to_pu) if end else (branches.z_from_pu, branches.y_from_pu)
        turn = tap[period, row] if end else 1 / tap[period, row]
        square = (vm_pu[period, near[row]] * (1.0 if end else np.abs(turn))) ** 2
        factor = turn * (1 - np.nan_to_num(z_pu[row] * (flows[end][period, row].conj() / square - y_pu[row])))
        vm_pu[period, far[row]] = vm_pu[period, near[row]] * np.abs(factor)
        va_rad[period, far[row]] = va_rad[period, near[row]] + np.angle(factor)
    return vm_pu, va_rad


def _with_inner_nodes(grid: Grid, values: FloatArray) -> FloatArray:
    """A node that is no bus, such as a transformer's star point, has no entry. It takes a neighbour's value."""
    branches, values = grid.branches, values.copy()
    here = np.concatenate([branches.to_node, branches.from_node])
    there = np.concatenate([branches.from_node, branches.to_node])
    for _ in range(2):  # A winding behind an open switch is two branches from a bus.
        period, end = np.nonzero((here > OFF) & np.isnan(values[:, here]) & ~np.isnan(values[:, there]))
        values[period, here[end]] = values[period, there[end]]
    return values


def _typical_price(grid: Grid, p_mw: FloatArray) -> FloatArray:
    """For each period, the marginal cost of the units, weighted by how far each is from its nearer limit."""
    gens = grid.gens
    p_mw = np.clip(np.nan_to_num(p_mw), gens.p_min_mw, gens.p_max_mw)
    room_mw = np.minimum(np.minimum(p_mw - gens.p_min_mw, gens.p_max_mw - p_mw), np.abs(p_mw)) * gens.in_service
    priced = (room_mw * gens.sign * gens.p_cost.marginal_cost(p_mw)).sum(axis=1, keepdims=True)
    return np.asarray(priced / np.maximum(room_mw.sum(axis=1, keepdims=True), np.finfo(float).tiny))
