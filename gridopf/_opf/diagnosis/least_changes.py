"""Why a grid has no answer: the plain causes, then the least changes that give it one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gridopf._formulations.answer import Answer
from gridopf._formulations.devices.model import is_external
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._formulations.soft_limits import NOISE
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import BoolArray, IntArray
from gridopf._model.checks import crossed_limits
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.methods import is_semidefinite
from gridopf._model.outages import Outages, outage_frame
from gridopf._model.status import Status
from gridopf._model.windows import is_committed
from gridopf._opf.diagnosis.causes import plain_causes
from gridopf._opf.diagnosis.search import changes_to_limits, load_to_shed
from gridopf._opf.diagnosis.wording import element, listed, needs, shedding, when
from gridopf._opf.failure import Failure
from gridopf._opf.methods.relaxation import lower_bound
from gridopf._opf.stages.rolling_horizon import in_span_terms
from gridopf._opf.task import Solve, Task
from gridopf._results.errors import Diagnosis

_PROOF_NODES = 500  # Beyond this the relaxation takes longer than all the rest, and is tried only under `certify`.
_SEMIDEFINITE_NODES = 120  # The same for the semidefinite relaxation, which takes about ten times as long.
_TRIAL_NODES = 60_000  # The nodes of all solves that look for unsurvivable outages. It caps their time.
_LEAST_SPARE, _MOST_SPARE = 1e-4, 0.03  # The margin on suggested limits. With none, the mended case has no interior.
_VM_OFF_PU = 0.2  # No grid is run further than this from its nominal voltage.


def diagnose_failure(grid: Grid, task: Task, failure: Failure, whole: Grid, solve: Solve) -> Diagnosis | None:
    """The diagnosis of the periods `grid` of `whole`; None if they turn out to have a feasible point."""
    crossed = _crossed(grid, task)
    causes = crossed + plain_causes(grid, Topology(grid).island, lossless=task.lossless, reactive=task.method.reactive)
    proven = failure.proven or (failure.provable and (bool(causes) or _relaxation_fails(grid, task)))
    task = replace(task, active=failure.active)
    nearest = changes_to_limits(grid, task, failure.changes, solve, proven=proven)
    if nearest is not None and len(nearest.violations) == 0 and not proven:
        return None
    limits = _with_spare(grid, nearest.violations) if nearest else LimitRows.join()
    if failure.span is not None:
        limits = in_span_terms(limits, failure.span, grid, is_need=True)
    worth_trying = not crossed and not (len(limits) and _is_shedding(grid, limits).all())
    loads = _with_spare(grid, load_to_shed(grid, task, solve)) if worth_trying else LimitRows.join()
    contingencies, fatal = _blamed_outages(grid, task, limits, nearest, solve)
    causes += fatal

    remedies = [describe_changes(grid, rows) for rows in (limits, loads) if len(rows)]
    verdict = "The case is infeasible" if proven else "No feasible point found"
    parts = [listed(causes, len(causes)), "; otherwise ".join(remedies) or _hard_rules(grid, task, failure)]
    violations, alternative = (
        replace(rows, period=rows.period + failure.first_period).frame(
            "needed", whole.periods, outages=contingencies is not None
        )
        for rows in (limits, loads)
    )
    message = f"{verdict}{failure.where}: " + ". To mend it: ".join(filter(None, parts)) + "."
    return Diagnosis(
        violations=violations,
        proven=proven,
        shedding=alternative,
        message=message,
        contingencies=contingencies,
        _grid=whole,
    )


def _hard_rules(grid: Grid, task: Task, failure: Failure) -> str:
    """Where to look if no change of a limit was found to help: at what never gives way."""
    tank = grid.reservoirs
    forced = grid.storage.labels[tank.unit[((tank.charge_min_mw > 0) | (tank.discharge_min_mw > 0)).any(axis=0)]]
    suspects = {
        "the constraints that extra_functionality adds": task.options.extra_functionality is not None,
        "the minimum up and down times": is_committed(grid),
        "exclusive_storage": task.options.exclusive_storage,
        **{f"the set charge or discharge of {element(forced, row)}": True for row in range(len(forced))},
        "time_limit, which ran out": task.settings.seconds_left <= 0,
    }
    found = [name for name, applies in suspects.items() if applies] or [
        "the impedances and set points, by a power flow"
    ]
    return f"check {listed(found, len(found), ', ')}, as no change of a limit was found to help ({failure.reason})"


def _blamed_outages(
    grid: Grid, task: Task, limits: LimitRows, nearest: Answer | None, solve: Solve
) -> tuple[pd.DataFrame | None, list[str]]:
    """The table of outages at the least changes, and those in words that no dispatch survives."""
    if task.criterion is None:
        return None, []
    screening = nearest.solution.screening if nearest else None
    outages = with_unsurvivable(grid, task, task.criterion.outages.blamed(limits, screening), _TRIAL_NODES, solve)
    lost = [element(outages.labels, row) for row in np.flatnonzero(outages.unsurvivable).tolist()]
    fatal = [f"no dispatch survives the loss of {listed(lost, len(lost), ', ')}"] if lost else []
    return outage_frame(outages, screening, LimitRows.join(), limits), fatal


def _crossed(grid: Grid, task: Task) -> list[str]:
    rows = crossed_limits(grid, reactive=task.method.reactive)
    first = np.flatnonzero(~rows.labels.index.duplicated()) if len(rows) else rows.period
    return [
        f"{element(rows.labels, row)} has {rows.limit[row]} {rows.value[row]:g}{when(grid.periods, rows.period[row])}, "
        f"under a lower limit or set point of {rows.amount[row]:g}"
        for row in first[:100].tolist()
    ]


def _relaxation_fails(grid: Grid, task: Task) -> bool:
    if (
        not task.method.nonconvex
        or task.chosen_controls(grid).size
        or len(grid.q_curves) + len(grid.compensators)  # Their stages change the limits that the relaxation would see.
        or not (task.options.certify or len(grid.nodes) * len(grid.periods) <= _PROOF_NODES)
    ):
        return False
    try:
        lower_bound(grid, task)
    except InputError:  # The relaxation cannot model this grid, and so proves nothing.
        return False
    except Failure as failure:
        return failure.status == Status.INFEASIBLE
    if not is_semidefinite(task.options.certify) and len(grid.nodes) * len(grid.periods) > _SEMIDEFINITE_NODES:
        return False
    from gridopf._opf.methods.semidefinite import is_infeasible

    return is_infeasible(grid, task)


def _with_spare(grid: Grid, rows: LimitRows) -> LimitRows:
    """Add a margin to the needed values. It grows with their number, as many tight limits are hard to solve for."""
    spare = np.minimum(_LEAST_SPARE * np.bincount(rows.period)[rows.period] ** 2, _MOST_SPARE)
    # A set point that moves further gives no more room; it may take some away.
    spare[[not limit.startswith(("min_", "max_")) for limit in rows.limit]] = _LEAST_SPARE
    curtailed = (rows.limit == "p_mw") & rows.labels.among(grid.gens.labels)
    if curtailed.any() and (rows.limit == "vm_pu").any():
        # The voltage was raised as far as any bus allows, to curtail less. Stop short of that, and curtail more.
        spare[rows.limit == "vm_pu"], spare[curtailed] = -10 * _LEAST_SPARE, 30 * _LEAST_SPARE
    change = rows.amount - rows.value
    needed = rows.amount + np.sign(change) * spare * (np.abs(change) + 0.1 * np.abs(rows.amount))
    # The margin takes no power or level across zero, and no voltage out of the credible band.
    signed = np.array([limit.endswith(("p_mw", "e_mwh", "total")) for limit in rows.limit], bool)
    signed &= ~is_external(rows.labels)
    crosses = (needed * rows.value < 0) & (rows.amount * rows.value > -NOISE * rows.value**2)
    needed[crosses & (signed | _is_shedding(grid, rows))] = 0.0
    credible = np.array([limit.endswith("vm_pu") for limit in rows.limit], bool) & (
        np.abs(rows.amount - 1) < _VM_OFF_PU
    )
    needed[credible] = np.clip(needed[credible], 1 - _VM_OFF_PU, 1 + _VM_OFF_PU)
    return replace(rows, amount=needed)


def _load_rows(grid: Grid, rows: LimitRows) -> np.ndarray:
    return (
        grid.loads.labels.index.get_indexer(rows.labels.index)
        if len(rows) and len(grid.loads)
        else np.full(len(rows), -1)
    )


def _is_shedding(grid: Grid, rows: LimitRows) -> BoolArray:
    return _load_rows(grid, rows) >= 0


def describe_changes(grid: Grid, rows: LimitRows) -> str:
    """Changes in words. A shed load's Q goes with its P, and is named only if it has no P."""
    load = _load_rows(grid, rows)
    is_q = np.array([limit.endswith("q_mvar") for limit in rows.limit])
    key = load * len(grid.periods) + rows.period
    named = (load >= 0) & ~(is_q & np.isin(key, key[~is_q]))
    texts = [needs(rows[load < 0], grid)] if (load < 0).any() else []
    if named.any():
        texts.append(shedding(rows[named], grid.nodes.labels[grid.loads.node[load[named]]], grid.periods))
    return "; and ".join(texts)


def with_unsurvivable(grid: Grid, task: Task, suspects: IntArray, nodes: int, solve: Solve) -> Outages:
    """The outages with `unsurvivable` set, by solving for each suspect alone, within a total of `nodes` nodes."""
    assert task.criterion is not None
    outages, lost = task.criterion.outages, task.criterion.outages.unsurvivable.copy()

    def is_infeasible(alone: SecurityCriterion | None) -> bool:
        trial = replace(task.feasibility_problem("limits"), criterion=alone, active=None)
        try:
            return len(solve(grid, trial).violations) > 0
        except Failure:
            return False

    suspects = suspects[: nodes // (len(grid.nodes) * len(grid.periods) * (5 if task.method.reactive else 1))]
    if suspects.size and not is_infeasible(None):
        lost[suspects] = [is_infeasible(replace(task.criterion, outages=outages[row[None]])) for row in suspects]
    return replace(outages, unsurvivable=lost)
