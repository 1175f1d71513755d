"""Capacities that come in whole modules or circuits: a mixed-integer program in ED and DC, and else a search."""

from __future__ import annotations

import heapq
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.dc.model import DcModel
from gridopf._formulations.modelling.extension import AffineExpression
from gridopf._formulations.violations import Violations
from gridopf._model.arrays import FloatArray
from gridopf._model.capacities import with_capacities
from gridopf._model.expansion import QUANTITIES
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.status import Status
from gridopf._opf.failure import Failure
from gridopf._opf.merit import bound_for, is_diagnosis, premium_by_period
from gridopf._opf.planning import planning_model, solve_plan
from gridopf._opf.task import Solve, Task

_ON_CAPACITY = [f"{side}_{quantity}" for side in ("min", "max") for quantity in QUANTITIES.values()]
_WHOLE = 1e-4  # Of a module. An interior point ends this near a whole number.
_NO_RATING = 1e-3  # Of a typical power. A branch whose impedance is fixed shrinks to a little less, and not to zero.
_ROUNDED_UP_FROM = (_WHOLE, 0.5, 0.2)  # Parts of a module. The first plan is the likeliest to be feasible.
# The solves of a search. It ends by itself on a small grid; on a large one each solve takes seconds.
_SEARCHED_NODES, _FEWEST_SOLVES, _MOST_SOLVES = 150_000, 4, 400


def choose_whole_units(grid: Grid, task: Task, inner: Solve) -> Answer:
    """The optimum with whole units. Its prices are those with their numbers fixed."""
    assets = grid.assets
    if not assets.is_open.any():
        return inner(grid, task)
    if not (modular := assets.is_open & (assets.module > 0)).any():
        return _without_unbuilt_branches(grid, task, inner)
    size = np.where(modular, assets.module, 1.0)
    lower = np.where(modular, np.ceil(assets.lower / size - 1e-9) * size, assets.lower)
    upper = np.where(modular, np.floor(assets.upper / size + 1e-9) * size, assets.upper)
    if (lower > upper).any() and not task.soft_limits:
        raise Failure(
            Status.INFEASIBLE, "no whole number of modules fits a capacity's limits", task.solver, 0, proven=True
        )
    if task.method.reactive and is_diagnosis(task):
        return inner(grid, task)  # A diagnosis needs no rounding.
    grid = replace(grid, assets=replace(assets, lower=lower, upper=np.maximum(upper, lower)))
    return _Search(grid, task, inner).best() if task.method.reactive else _by_integers(grid, task, inner)


def _without_unbuilt_branches(grid: Grid, task: Task, inner: Solve) -> Answer:
    """In AC, a branch that shrinks to nothing still ties its two voltages together. So solve again without it."""
    answer = inner(grid, task)
    assets, rows, capacity = grid.assets, grid.assets.open_branches, answer.solution.capacity
    if capacity is None or not (task.method.nonconvex and rows.size):
        return answer
    typical_mw = task.parts.program(grid, reactive=True, soft=task.soft_limits).typical_mw
    is_unbuilt = (assets.lower == 0) & (capacity <= np.where(assets.adds_circuits, 0.0, _NO_RATING * typical_mw))
    if not is_unbuilt[rows].any():
        return answer
    settled = np.where(is_unbuilt & (assets.branch >= 0), 0.0, np.nan)
    with suppress(Failure):
        # The first bound takes a branch whose impedance is fixed to be in service.
        keeps_bound = assets.adds_circuits[settled == 0].all()
        again = inner(with_capacities(grid, settled, reactive=True), _without_bound(task) if keeps_bound else task)
        if again.penalised <= answer.penalised + 10 * task.settings.tol * abs(answer.penalised):
            bound = bound_for(again, answer.lower_bound) if keeps_bound else again.lower_bound
            return replace(again, iterations=again.iterations + answer.iterations, lower_bound=bound)
    return answer


def _by_integers(grid: Grid, task: Task, inner: Solve) -> Answer:
    assets, model = grid.assets, planning_model(grid, task)
    scaled, form, rows = model.scaled, model.flow_form(), np.flatnonzero(grid.assets.module > 0)
    extension, size = form.extension(), assets.module[rows]
    count = extension.add_variables(0.0, np.inf, np.zeros(rows.size))
    capacity = scaled.expression(scaled.devices.capacities.variables[rows])
    extension.require_zero(AffineExpression.of(count) * size - capacity)
    result = solve_plan(model, extension.program(), np.concatenate([count, model.binaries]), task)
    if result.status != Status.OPTIMAL:
        reason = f"no plan of whole units was found: {result.reason}"
        raise Failure(result.status, reason, "highs", result.iterations, proven=task.lossless, provable=task.lossless)
    chosen = np.full(len(assets), np.nan)
    chosen[rows] = np.round(result.point.w[count]) * size
    answer = _with_excess(grid, task, inner(with_capacities(grid, chosen, reactive=False), task), result.point.w, model)
    if not task.lossless:
        return replace(answer, notes=(*answer.notes, "The whole units are those of the plan without losses."))
    return answer if task.soft_limits else answer.bounded_by(result.lower_bound, scaled, task.settings.tol)


def _with_excess(grid: Grid, task: Task, answer: Answer, u: FloatArray, model: DcModel) -> Answer:
    """Add the violations of the whole units' own limits, which the solve with their numbers fixed cannot see."""
    if not task.soft_limits:
        return answer
    broken = Violations(grid, model.scaled)
    broken.add_devices(model.scaled.dispatch(u, np.zeros(model.scaled.program.rhs.size)))
    rows = broken.rows
    rows = rows[np.isin(rows.limit, _ON_CAPACITY) & rows.labels.among(grid.assets.labels[grid.assets.module > 0])]
    assert model.scaled.soft
    penalty, weight_h = answer.penalty.copy(), grid.periods.cost_weight_h.sum()
    penalty[0] += (np.abs(rows.amount - rows.value) * model.scaled.soft.of("generator") * weight_h).sum()
    return replace(answer, violations=LimitRows.join([answer.violations, rows]), penalty=penalty)


class _Search:
    """Relax, round, and then branch on the number that is furthest from whole, the cheapest branch first."""

    def __init__(self, grid: Grid, task: Task, inner: Solve) -> None:
        self._grid, self._task, self._inner = grid, _without_bound(task), inner
        self._modular = grid.assets.module > 0
        self._size = np.where(self._modular, grid.assets.module, 1.0)
        self._root = inner(self._between(grid.assets.lower, grid.assets.upper), task)
        self._left = int(
            np.clip(_SEARCHED_NODES // (len(grid.nodes) * len(grid.periods)), _FEWEST_SOLVES, _MOST_SOLVES)
        )
        self._iterations, self._tried = self._root.iterations, set[bytes]()
        self._best: Answer | None = None

    def best(self) -> Answer:
        """The cheapest plan that was found, or `Failure`."""
        assets, root = self._grid.assets, self._root
        for share in _ROUNDED_UP_FROM:
            self._try_rounded(root, share, assets.lower, assets.upper)
        queue = [(root.penalised, 0, assets.lower, assets.upper, root)]
        while queue and self._is_promising(queue[0][0]) and self._may_go_on():
            _, _, lower, upper, relaxed = heapq.heappop(queue)
            for low, high in self._halves(relaxed, lower, upper):
                if (found := self._solved(low, high)) is not None and self._is_promising(found.penalised):
                    if np.abs(self._count(found) - self._count(found).round()).max() <= _WHOLE:
                        self._try_rounded(found, 0.5, low, high)
                    heapq.heappush(queue, (found.penalised, self._left, low, high, found))
        if (best := self._best) is None:
            status = Status.NOT_CONVERGED
            raise Failure(
                status, "no plan of whole units was found near the relaxed one", root.solver, self._iterations
            )
        premium, notes = premium_by_period(best, root, len(self._grid.periods)), best.notes
        is_unfinished = bool(queue) and self._is_promising(queue[0][0])
        if is_unfinished:
            share = 100 * premium.sum() / max(abs(best.penalised), 1e-300)
            notes += (f"The whole units are a good choice, not proven the best. Fractions would save {share:.2g} %.",)
        return replace(
            best,
            solution=replace(best.solution, rounding_cost=premium),
            iterations=self._iterations,
            lower_bound=bound_for(best, root.lower_bound),
            notes=notes,
            exact=best.exact and not is_unfinished,
        )

    def _may_go_on(self) -> bool:
        return self._left > (1 if self._best else -_FEWEST_SOLVES * 4) and self._task.settings.seconds_left > 0

    def _is_promising(self, cost: float) -> bool:
        best, gap = math.inf if self._best is None else self._best.penalised, self._task.settings.mip_gap
        return best == math.inf or cost < best - (gap or 10 * self._task.settings.tol) * abs(best)

    def _count(self, answer: Answer) -> FloatArray:
        assert answer.solution.capacity is not None
        return np.where(self._modular, answer.solution.capacity / self._size, 0.0)

    def _halves(self, relaxed: Answer, lower: FloatArray, upper: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        if not (can_split := self._modular & (lower < upper)).any():
            return []
        count, assets = np.clip(self._count(relaxed), lower / self._size, upper / self._size), self._grid.assets
        # Where all are whole, a branch that may stay unbuilt is to blame: its flow limit does not hold yet.
        doubt = np.abs(count - count.round()) + _WHOLE * ((lower == 0) & (assets.branch >= 0) & (count > 0.5))
        row = int(np.argmax(np.where(can_split, doubt * (1 + np.abs(assets.price) * self._size), -1.0)))
        below, above = upper.copy(), lower.copy()
        below[row] = max(math.ceil(count[row] - _WHOLE) - 1, round(lower[row] / self._size[row])) * self._size[row]
        above[row] = below[row] + self._size[row]
        return [(above, upper), (lower, below)]

    def _try_rounded(self, relaxed: Answer, share: float, lower: FloatArray, upper: FloatArray) -> None:
        whole = np.clip(np.ceil(self._count(relaxed) - share) * self._size, lower, upper) + 0.0
        self._solved(np.where(self._modular, whole, lower), np.where(self._modular, whole, upper))

    def _solved(self, lower: FloatArray, upper: FloatArray) -> Answer | None:
        """The optimum within limits; None if there is none. A whole plan gives None too, and is kept if best."""
        if (key := np.append(lower, upper).tobytes()) in self._tried or self._task.settings.seconds_left <= 0:
            return None
        self._tried.add(key)
        self._left -= 1
        try:
            answer = self._inner(
                self._between(lower, upper), replace(self._task, retries=self._best is None and len(self._tried) == 1)
            )
        except Failure as failure:
            self._iterations += failure.iterations
            return None
        self._iterations += answer.iterations
        if (lower < upper)[self._modular].any():
            return answer
        if self._best is None or answer.penalised < self._best.penalised:
            self._best = answer
        return None

    def _between(self, lower: FloatArray, upper: FloatArray) -> Grid:
        grid = replace(self._grid, assets=replace(self._grid.assets, lower=lower, upper=upper))
        return with_capacities(grid, np.where(self._modular & (lower == upper), lower, np.nan), reactive=True)


def _without_bound(task: Task) -> Task:
    return replace(task, options=replace(task.options, certify=False), start=None)
