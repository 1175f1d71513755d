"""The curves of local controllers: as set points or linear limits where that is exact, and else for the AC model."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.arrays import BoolArray, FloatArray, reduce_by
from gridopf._model.control_laws import P_ROOM, SHARP, ControlLaws
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import CapabilityLimits, Grid
from gridopf._model.operation import COS_OF_P, Q_OF_V
from gridopf._opf.failure import Failure
from gridopf._opf.merit import is_diagnosis
from gridopf._opf.task import Solve, Task

_ROUGH = 0.05  # Of a unit's rating. Corners that are rounded this widely do not slow the solver.
_OFF_CUSP = 1e-4  # Of a unit's rating: clear of the rounding in the exact solve, and too little to matter.


def follow_q_curves(grid: Grid, task: Task, inner: Solve) -> Answer:
    """The answer in which each unit is on its curve, or `Failure`."""
    if not (len(grid.q_curves) and task.method.reactive):
        return inner(grid, task)
    is_live = grid.gens.in_service[grid.q_curves.unit]
    grid = replace(grid, q_curves=grid.q_curves._map(lambda column: column[is_live]))
    grid = _on_curves(grid, task) if is_live.any() else grid
    curves = grid.q_curves
    if (curves.kind == COS_OF_P).any() and not is_diagnosis(task):
        # Where cos φ leaves 1, Q is infinitely steep in P. A rough solve says on which side of that each unit runs.
        with suppress(Failure):
            rough = inner(replace(grid, q_curves=replace(curves, rounding=np.full(len(curves), _ROUGH))), task)
            answer = inner(_between_cusps(grid, rough.solution.gens.p_mw), task)
            return replace(answer, iterations=answer.iterations + rough.iterations)
    return inner(grid, task)


def _between_cusps(grid: Grid, p_mw: FloatArray) -> Grid:
    """The grid whose units with a cos φ(P) keep to the smooth stretch of their curve that holds `p_mw`."""
    gens, curves = grid.gens, grid.q_curves
    goes_on = (np.diff(curves.unit) == 0) & (curves.kind[1:] == COS_OF_P)
    point = np.flatnonzero(goes_on & (curves.y[:-1] * curves.y[1:] <= 0) & (np.diff(curves.y) != 0))
    unit, rated_mva = curves.unit[point], curves.rated_mva[point]
    cusp_mw = rated_mva * (curves.x[point] - curves.y[point] * np.diff(curves.x)[point] / np.diff(curves.y)[point])
    is_above = p_mw[:, unit] > cusp_mw
    from_mw = np.where(is_above, cusp_mw + _OFF_CUSP * rated_mva, -np.inf)
    to_mw = np.where(is_above, np.inf, cusp_mw - _OFF_CUSP * rated_mva)
    lower = np.clip(reduce_by(np.maximum, from_mw, unit, len(gens), -np.inf), gens.p_min_mw, gens.p_max_mw)
    upper = np.clip(reduce_by(np.minimum, to_mw, unit, len(gens), np.inf), lower, gens.p_max_mw)
    return replace(grid, gens=replace(gens, p_min_mw=lower, p_max_mw=upper))


def _on_curves(grid: Grid, task: Task) -> Grid:
    """The grid with the limits that the curves give or lift, and with only those curves that are left to the model."""
    gens, curves, laws = grid.gens, grid.q_curves, ControlLaws(grid.q_curves)
    limits = np.array(np.broadcast_arrays(gens.p_min_mw, gens.p_max_mw, gens.q_min_mvar, gens.q_max_mvar))
    p_min, p_max = limits[:2][..., laws.unit] / laws.rated_mva
    is_fixed = (p_min == p_max).all(axis=0)
    # The controller feeds no negative power, and no more than it saturates at.
    offered = np.where(is_fixed, np.clip(p_max, 0.0, np.where(laws.lowers_p, np.inf, laws.most)), 1.0)
    p, q = (power.value for power in laws.powers(np.ones(offered.shape), offered, SHARP))

    is_set = np.where(laws.kind == COS_OF_P, is_fixed, laws.is_level & (is_fixed | (laws.kind == Q_OF_V)))
    is_linear, is_curved = ~is_set & laws.is_level, ~is_set & ~laws.is_level
    _refuse_unsupported(grid, task, laws, is_curved)
    saturates = is_curved & is_fixed & _may_saturate(grid, laws, offered)
    yields, held = saturates & laws.lowers_p, np.where(is_set, p, offered)
    limits[..., laws.unit] = laws.rated_mva * np.array(
        [
            np.where(yields, -P_ROOM, np.where(is_fixed, held, p_min)),
            np.where(is_fixed, held + P_ROOM * yields, p_max),
            np.where(is_set, q, -np.inf),
            np.where(is_set, q, np.inf),
        ]
    )
    # An upper and a lower edge that coincide hold a power factor.
    edges = CapabilityLimits(
        unit=laws.unit[is_linear].repeat(2),
        side=np.tile([1.0, -1.0], is_linear.sum()),
        q_at_zero_mvar=np.zeros(2 * is_linear.sum()),
        slope=q[0, is_linear].repeat(2),
    )
    curves = replace(curves, max_s_mva=np.where(saturates[laws.owner], curves.max_s_mva, np.inf))
    return replace(
        grid,
        gens=replace(gens, p_min_mw=limits[0], p_max_mw=limits[1], q_min_mvar=limits[2], q_max_mvar=limits[3]),
        capability=CapabilityLimits._concat([grid.capability, edges]),
        q_curves=curves._map(lambda column: column[is_curved[laws.owner]]),
    )


def _may_saturate(grid: Grid, laws: ControlLaws, offered: FloatArray) -> BoolArray:
    widest = reduce_by(np.maximum, np.abs(grid.q_curves.y), laws.owner, laws.unit.size)
    cos_phi = 1 - np.where(laws.kind == Q_OF_V, 0.0, widest)
    largest = np.where(laws.kind == Q_OF_V, np.hypot(offered, widest), offered / cos_phi)
    return np.asarray((largest > laws.most).any(axis=0))


def _refuse_unsupported(grid: Grid, task: Task, laws: ControlLaws, is_curved: BoolArray) -> None:
    labels, issues = grid.gens.labels[laws.unit], []
    for faulty, what in (
        (np.isin(laws.unit, grid.gen_commitment.element), "commitment"),
        (np.isin(laws.unit, grid.proportions.on("gen_p").element), "planning its own capacity"),
        (is_curved & (task.options.contingencies is not None), "contingencies"),
        (is_curved & task.method.relaxed, f'the method "{task.method.name}"'),
        (is_curved & (task.solver == "lbfgs"), 'solver="lbfgs"'),
    ):
        problem = f"the curve of its controller cannot be combined with {what}"
        issues += issues_where(faulty, labels, problem, "Leave that out, or take the controller out of service")
    if issues:
        raise InputError(issues)
