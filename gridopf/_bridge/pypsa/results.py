"""A solution as the series that `optimize()` and `pf()` write, in PyPSA's signs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridopf._bridge.input_tables import stacked_rows
from gridopf._bridge.pypsa.branches import Types, read_tap
from gridopf._bridge.pypsa.costs import Curves
from gridopf._bridge.pypsa.dispatch import Dispatch
from gridopf._bridge.pypsa.reading import ConvertedNetwork
from gridopf._bridge.pypsa.topology import BRANCHES, port_numbers
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, reduce_by, spread
from gridopf._model.capacities import as_planned
from gridopf._model.grid import Grid
from gridopf._model.positions import with_positions
from gridopf._model.solution import Solution

Results = dict[str, FloatArray]
"""A component's output attributes, each with shape (snapshots, elements)."""

_NO_FLOW_MW = 1e-6  # Below this, the sign of a flow is solver noise.


def result_series(reading: ConvertedNetwork, solution: Solution) -> dict[str, Results]:
    """The results of every component. A series that the method does not model is NaN throughout."""
    reading = replace(reading, grid=with_positions(as_planned(reading.grid, solution), solution.position))
    duals, gens, loads = solution.duals, solution.gens, solution.loads
    dispatch = _dispatch(reading.generators, gens.p_mw, duals.gen_p, duals.gen_ramp, solution.gen_status)
    return {
        "Bus": _buses(reading.grid, solution),
        "Generator": {**dispatch, "q": gens.q_mvar},
        "Load": {"p": loads.p_mw, "q": loads.q_mvar},
        "ShuntImpedance": _shunts(reading.grid, solution) | _shunt_positions(reading, solution),
        **dict(_branches(reading, solution)),
        **dict(_links(reading, solution)),
        **dict(_storage(reading, solution)),
    }


def capacities(reading: ConvertedNetwork) -> dict[str, FloatArray]:
    """The capacity that each asset was given."""
    ratings = (
        reading.grid.branches.rating_from_mva[rows] for rows in stacked_rows(reading.inputs[name] for name in BRANCHES)
    )
    return {
        **dict(zip(BRANCHES, ratings, strict=True)),
        **{part.table.name: part.capacity_mw for part in (reading.generators, *reading.links)},
        **{part.table.name: part.capacity for part in reading.storage},
    }


def global_constraint_duals(reading: ConvertedNetwork, solution: Solution) -> FloatArray:
    """The objective's derivative by each constant; zero for a constraint that has no part in operation."""
    mu = np.zeros(len(reading.inputs["GlobalConstraint"]))
    mu[reading.global_constraints] = solution.duals.budget[: reading.global_constraints.size]
    if reading.expansion and (rows := reading.expansion.global_constraints).size:
        mu[rows] = solution.duals.budget[-rows.size :]
    return mu


def _at_nodes(by_node: FloatArray, node: IntArray, dead: float = 0.0) -> FloatArray:
    return np.where(node > OFF, by_node[:, node], np.nan if np.isnan(by_node).all() else dead)


def _spread(values: FloatArray, columns: IntArray, count: int) -> FloatArray:
    return spread(values, columns, count, 0.0)


def _buses(grid: Grid, solution: Solution) -> Results:
    feeders = [
        (grid.gens.node, grid.gens.sign, solution.gens),
        (grid.loads.node, grid.loads.sign, solution.loads),
        (grid.storage.node, grid.storage.sign, solution.storage),
        (grid.ports.node, np.full(len(grid.ports), -1.0), solution.ports),
    ]
    at = np.concatenate([node for node, _, _ in feeders])
    p_mw = reduce_by(np.add, np.hstack([sign * fed.p_mw for _, sign, fed in feeders]), at, len(grid.nodes))
    q_mvar = reduce_by(np.add, np.hstack([sign * fed.q_mvar for _, sign, fed in feeders]), at, len(grid.nodes))
    node = grid.buses.node
    return {
        "p": _at_nodes(p_mw, node),
        "q": _at_nodes(np.where(np.isnan(solution.vm_pu), np.nan, q_mvar), node),
        "v_mag_pu": _at_nodes(solution.vm_pu, node, dead=np.nan),
        "v_ang": _at_nodes(solution.va_rad, node),
        "marginal_price": _at_nodes(solution.lmp, node),
        "marginal_price_q": _at_nodes(solution.lmp_q, node),
    }


def _shunts(grid: Grid, solution: Solution) -> Results:
    """As after `pf()`, p is what a shunt consumes and q what it feeds in."""
    vm_squared = _at_nodes(solution.vm_pu, grid.shunts.node) ** 2
    return {"p": grid.shunts.p_mw * vm_squared, "q": -grid.shunts.q_mvar * vm_squared}


def _branches(reading: ConvertedNetwork, solution: Solution) -> Iterator[tuple[str, Results]]:
    grid, duals, at_from, at_to = reading.grid, solution.duals, solution.branch_from, solution.branch_to
    # PyPSA's two limits are for the two directions of flow, whichever end is at its rating.
    forwards = np.where(np.abs(at_from.p_mw) > _NO_FLOW_MW, at_from.p_mw > 0, duals.flow_from < duals.flow_to)
    dual = duals.flow_from + duals.flow_to
    series = {
        "p0": at_from.p_mw,
        "q0": at_from.q_mvar,
        "p1": at_to.p_mw,
        "q1": at_to.q_mvar,
        "mu_upper": dual * forwards,
        "mu_lower": -dual * ~forwards,
    }
    loss_mw = at_from.p_mw + at_to.p_mw
    if not np.isnan(at_from.q_mvar).all() or (np.abs(loss_mw) > _NO_FLOW_MW).any():
        series["loss"] = loss_mw
    shift_rad = np.broadcast_to(grid.branches.shift_rad, dual.shape).copy()
    free = grid.phase_shifters.branch
    shift_rad[:, free] = np.where(np.isnan(solution.shift_rad), shift_rad[:, free], solution.shift_rad)
    lines, transformers = stacked_rows(reading.inputs[name] for name in BRANCHES)
    yield "Line", {name: values[:, lines] for name, values in series.items()}
    series["phase_shift_opt"] = np.degrees(shift_rad)
    yield "Transformer", {name: values[:, transformers] for name, values in series.items()} | _taps(reading, solution)


def _chosen(grid: Grid, solution: Solution, kind: str, count: int) -> FloatArray:
    """The positions of one kind of control by row of its table in the grid, NaN where none was chosen."""
    here = grid.controls.kind == kind
    return spread(solution.position[:, here], grid.controls.element[here], count, np.nan)


def _taps(reading: ConvertedNetwork, solution: Solution) -> Results:
    """The tap results. If any tap is optimised, every transformer gets both series, as PyPSA's have no gaps."""
    trafos, branches = reading.inputs["Transformer"], reading.grid.branches
    rows = slice(len(branches) - len(trafos), None)
    position = _chosen(reading.grid, solution, "taps", len(branches))[:, rows]
    if np.isnan(position).all():
        return {}
    types = Types(trafos)
    ratio = np.broadcast_to(branches.ratio[..., rows], position.shape)
    return {
        "tap_ratio_opt": np.where(read_tap(trafos, types)[1], 1 / ratio, ratio),
        "tap_position_opt": np.where(
            types.typed & ~np.isnan(position), position, trafos.numbers_or_nan("tap_position")
        ),
    }


def _shunt_positions(reading: ConvertedNetwork, solution: Solution) -> Results:
    shunts = reading.inputs["ShuntImpedance"]
    b_siemens = _chosen(reading.grid, solution, "shunts", len(shunts))
    if np.isnan(b_siemens).all():
        return {}
    return {"b_opt": np.where(np.isnan(b_siemens), shunts.column("b"), b_siemens)}


def _bound_duals(dual: FloatArray, is_set: BoolArray, set_point: str) -> Results:
    """One dual, shared out among the lower limit, the upper limit and the set point."""
    results = {"mu_lower": np.maximum(dual, 0.0) * ~is_set, "mu_upper": np.minimum(dual, 0.0) * ~is_set}
    return {**results, f"mu_{set_point}": dual * is_set} if is_set.any() else results


def _average_curve_cost(curves: Curves, p_mw: FloatArray) -> Results:
    if not curves.given.any():
        return {}
    average = np.divide(curves.costs.evaluate(p_mw), p_mw, out=np.zeros(p_mw.shape), where=p_mw != 0)
    return {"marginal_cost_piecewise_opt": average}


def _dispatch(part: Dispatch, p_mw: FloatArray, dual: FloatArray, ramp_dual: FloatArray, status: FloatArray) -> Results:
    results = {"p": p_mw, **_bound_duals(dual, part.has_p_set, "p_set"), **_average_curve_cost(part.curves, p_mw)}
    if len(part.ramps):
        ramp_dual = _spread(ramp_dual, part.ramps.element, len(part.table))
        results.update(mu_ramp_limit_up=np.minimum(ramp_dual, 0.0), mu_ramp_limit_down=np.maximum(ramp_dual, 0.0))
    if len(part.commitment):
        change = np.diff(status, axis=0, prepend=part.commitment.status_before[np.newaxis])
        plan = {"status": status, "start_up": np.maximum(change, 0.0), "shut_down": np.maximum(-change, 0.0)}
        results.update({name: _spread(flags, part.commitment.element, len(part.table)) for name, flags in plan.items()})
    return results


def _links(reading: ConvertedNetwork, solution: Solution) -> Iterator[tuple[str, Results]]:
    parts, ports, duals = reading.links, reading.grid.ports, solution.duals
    spans = (
        stacked_rows(p.table for p in parts),
        stacked_rows(p.ramps for p in parts),
        stacked_rows(p.commitment for p in parts),
    )
    reactive = ((ports.q_min_mvar != 0) | (ports.q_max_mvar != 0)).any(axis=0)
    for part, rows, ramps, committed in zip(parts, *spans, strict=True):
        p_mw, status = solution.link_p_mw[:, rows], solution.link_status[:, committed]
        results = _dispatch(part, p_mw, duals.link_p[:, rows], duals.link_ramp[:, ramps], status)
        for number in port_numbers(part.table):
            here = (ports.number == number) & (ports.link >= rows.start) & (ports.link < rows.stop)
            element = ports.link[here] - rows.start
            results[f"p{number}"] = _spread(solution.ports.p_mw[:, here], element, len(part.table))
            if reactive[here].any() and not np.isnan(solution.vm_pu).all():
                results[f"q{number}"] = _spread(solution.ports.q_mvar[:, here], element, len(part.table))
        yield part.table.name, results


def _storage(reading: ConvertedNetwork, solution: Solution) -> Iterator[tuple[str, Results]]:
    stored, duals = solution.stored, solution.duals
    for part, rows in zip(reading.storage, stacked_rows(part.table for part in reading.storage), strict=True):
        level = "e" if part.table.name == "Store" else "state_of_charge"
        results = {
            "p": solution.storage.p_mw[:, rows],
            "q": solution.storage.q_mvar[:, rows],
            level: stored.e_mwh[:, rows],
            "mu_energy_balance": duals.energy_value[:, rows],
            **_bound_duals(duals.level[:, rows], part.has_level_set, f"{level}_set"),
        }
        if part.has_p_set.any():
            results["mu_p_set"] = duals.storage_p[:, rows] * part.has_p_set
        if part.table.name == "StorageUnit":
            powers = {"p_dispatch": stored.discharge_mw, "p_store": stored.charge_mw, "spill": stored.spill_mw}
            results.update({name: values[:, rows] for name, values in powers.items()})
        priced_mw = results.get("p_dispatch", results["p"])
        yield part.table.name, {**results, **_average_curve_cost(part.curves, priced_mw)}
