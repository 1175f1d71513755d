"""Static var compensators hold their voltage if any dispatch allows that, and else rest at an end of their range."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.arrays import FloatArray, spread
from gridopf._model.grid import Grid, Shunts
from gridopf._model.status import Status
from gridopf._opf.failure import Failure
from gridopf._opf.task import Solve, Task

_ROUNDS = 4  # One compensator that lets go may drive its neighbours to their ends, but seldom further ones.
_AT_END_SHARE = 1e-4  # Of its range. An interior point ends near a binding limit, never exactly on it.
_FREE_BAND_PU = 0.0, 2.0  # As for a bus without limits.


def saturate_compensators(grid: Grid, task: Task, inner: Solve) -> Answer:
    """The answer with all set points held, or if that breaks limits a better one without, or `Failure`."""
    if not (len(grid.compensators) and task.method.reactive):
        return inner(grid, task)
    try:
        best = inner(grid, task)
    except Failure as failure:
        if failure.status != Status.INFEASIBLE or (found := _at_their_ends(grid, task, inner, None)) is None:
            raise replace(failure, changes=None) from None
        return found
    return _at_their_ends(grid, task, inner, best) or best


def _at_their_ends(grid: Grid, task: Task, inner: Solve, best: Answer | None) -> Answer | None:
    """Let go of the compensators that the least changes drive to an end. `best` is the answer so far, if any."""
    unit, probe, changed = grid.compensators.unit, best, grid
    lower, upper = grid.gens.q_min_mvar[:, unit], grid.gens.q_max_mvar[:, unit]
    near, side = _AT_END_SHARE * (upper - lower), np.zeros((len(grid.periods), unit.size))
    for _ in range(_ROUNDS):
        try:
            probe = probe or inner(changed, task.feasibility_problem("limits"))
        except Failure:
            break
        if not len(probe.violations):
            break
        q_mvar = probe.solution.gens.q_mvar[:, unit]
        reached = np.where(q_mvar >= upper - near, 1.0, np.where(q_mvar <= lower + near, -1.0, 0.0))
        reached *= (side == 0) & grid.gens.in_service[unit] & (probe.penalty > 0)[:, None]
        if not reached.any():
            break
        side, probe = side + reached, None
        changed, fed_mvar = _saturated(grid, side)
        with suppress(Failure):
            probe = inner(changed, replace(task, start=None))
            if best is None or probe.penalised < best.penalised or not len(probe.violations):
                best = _with_their_power(grid, probe, fed_mvar, side)
    return best


def _saturated(grid: Grid, side: FloatArray) -> tuple[Grid, FloatArray]:
    """The grid with shunts for the compensators at the `side` +1, which feeds most, or −1. Also their Q at 1 pu."""
    gens, limits, unit, row = grid.gens, grid.voltage_limits, grid.compensators.unit, grid.compensators.set_point
    end_mvar = np.where(side > 0, gens.q_max_mvar[:, unit], gens.q_min_mvar[:, unit])
    fed_mvar = np.abs(side) * end_mvar / limits.vm_max_pu[:, row] ** 2
    shunts = Shunts(labels=gens.labels[unit], node=gens.node[unit], p_mw=0 * side, q_mvar=-fed_mvar)
    rests, lets_go = spread(side, unit, len(gens), 0.0) != 0, spread(side, row, len(limits), 0.0)
    changed = replace(
        grid,
        shunts=Shunts._concat([grid.shunts, shunts]),
        gens=replace(
            gens, q_min_mvar=np.where(rests, 0.0, gens.q_min_mvar), q_max_mvar=np.where(rests, 0.0, gens.q_max_mvar)
        ),
        # It stays at that end only while the voltage is on the side of the set point that drove it there.
        voltage_limits=replace(
            limits,
            vm_min_pu=np.where(lets_go > 0, _FREE_BAND_PU[0], limits.vm_min_pu),
            vm_max_pu=np.where(lets_go < 0, _FREE_BAND_PU[1], limits.vm_max_pu),
        ),
    )
    return changed, fed_mvar


def _with_their_power(grid: Grid, answer: Answer, fed_mvar: FloatArray, side: FloatArray) -> Answer:
    solution, unit = answer.solution, grid.compensators.unit
    fed_mvar = spread(fed_mvar * solution.vm_pu[:, grid.gens.node[unit]] ** 2, unit, len(grid.gens), 0.0)
    labels = grid.gens.labels[unit[side.any(axis=0)]]
    notes = [
        f"{table} {id_} is at an end of its range, and does not hold its voltage."
        for table, id_ in zip(labels.table, labels.id, strict=True)
    ]
    gens = replace(solution.gens, q_mvar=solution.gens.q_mvar + fed_mvar)
    return replace(answer, solution=replace(solution, gens=gens), notes=(*answer.notes, *notes))
