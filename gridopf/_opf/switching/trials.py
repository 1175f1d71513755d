"""Solves states of the switches, each once, and keeps the best."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import BoolArray
from gridopf._model.errors import InputError, silenced
from gridopf._model.grid import Grid
from gridopf._model.penalties import Penalties
from gridopf._model.solution import Solution
from gridopf._model.states import with_states
from gridopf._opf.failure import Failure
from gridopf._opf.giving_way import solve_credibly
from gridopf._opf.objectives import without_tie_break
from gridopf._opf.task import Solve, Task

Pose = Callable[[Grid, Task], tuple[Grid, Grid, Task]]
"""Checks a grid and a task. Returns the grid, the grid with the objective's costs, and the task with its outages."""

_WORK = 1e7  # Nodes times iterations of one search: about half a minute. Counted, so that answers repeat.
_NODES_PER_ITERATION = 300  # An iteration's fixed cost takes as long as this many nodes.
_SECURITY_WORK = 5  # An iteration with contingencies, and the screening, take about this many times as long.
_LEAST_SOLVES = 30  # Even the largest grid gets enough for a few actions.
_NOISE = 2.0  # In `tol`, relative. Two optima can differ by this much through the solver alone.
_LEAST_SCALE = 0.1  # Of the energy generated: what the noise is relative to where the objective is near zero.


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """A state and its problem."""

    closed: BoolArray
    grid: Grid
    priced: Grid
    task: Task


class Trials:
    """The best state so far. Any feasible state beats those that break limits, which compare by their penalties."""

    def __init__(self, grid: Grid, task: Task, pose: Pose, solve: Solve, *, warm: bool) -> None:
        """`warm` says that all states have the same nodes, so that each can start from the best."""
        self.grid, self.present, self.deadline = grid, grid.switches.closed, task.settings.deadline
        self.most_actions = math.inf if task.options.max_switching is None else task.options.max_switching
        self.best: tuple[Trial, Answer] | None = None
        self.is_feasible = False
        self.solves = self.iterations = 0
        self.action_cost = 0.0
        """An action must save more than this, or it is left undone."""
        self.allows: Callable[[Trial], bool] = lambda _: True
        self._task, self._pose, self._solve, self._warm = task, pose, solve, warm
        self._offered: set[bytes] = set()
        self._objectives: dict[bytes, float] = {}

    @property
    def is_spent(self) -> bool:
        """Whether the search has used up its work or its time."""
        size = len(self.grid.nodes) * len(self.grid.periods) + _NODES_PER_ITERATION
        work = self.iterations * size * (1 if self._task.options.contingencies is None else _SECURITY_WORK)
        return (work > _WORK and self.solves >= _LEAST_SOLVES) or bool(self._task.settings.exhausted(0))

    def actions(self, closed: BoolArray) -> int:
        """How many switches differ from their present state."""
        return int(np.count_nonzero(closed != self.present))

    def posed(self, closed: BoolArray) -> Trial:
        """The problem of a state. A listed outage of a line that is now open no longer applies."""
        task, listed = self._task, self._task.options.contingencies
        if isinstance(listed, list | tuple | set | frozenset) and not closed.all():
            labels = self.grid.switches.labels[~closed]
            opened = list(zip(labels.table, labels.id, strict=True))
            kept = [one for one in listed if not (isinstance(one, list | tuple) and tuple(one) in opened)]
            task = replace(task, options=replace(task.options, contingencies=kept))
        grid, priced, task = self._pose(with_states(self.grid, closed), task)
        return Trial(closed=closed, grid=grid, priced=priced, task=task)

    def is_new(self, closed: BoolArray) -> bool:
        """Whether a state is yet to be tried, and within `max_switching`."""
        return closed.tobytes() not in self._offered and self.actions(closed) <= self.most_actions

    def offer(self, closed: BoolArray) -> float:
        """Solve a state, and keep it if it is the best. Returns by how much it is worse: infinite without an answer."""
        if not self.is_new(closed):
            return math.inf
        self._offered.add(closed.tobytes())
        if (trial := self._allowed(closed)) is None:
            return math.inf
        answer = self._hard(trial, retries=self.best is None) if self.is_feasible or self.best is None else None
        is_feasible = answer is not None
        if not (is_feasible or self.is_feasible):
            answer = self._soft(trial)
            if answer is not None and not len(answer.violations) and (hard := self._hard(trial, retries=True)):
                answer, is_feasible = hard, True
        if answer is None:
            return math.inf
        excess = -math.inf
        if self.best is not None and is_feasible == self.is_feasible:
            more_actions = self.actions(closed) - self.actions(self.best[0].closed)
            excess = answer.penalised - self.best[1].penalised + self.action_cost * more_actions
            if not more_actions and -self.action_cost <= excess < 0:
                excess = 0.0
        if excess < 0:
            self.best, self.is_feasible = (trial, answer), is_feasible
            energy_mwh = np.abs(answer.solution.gens.p_mw).sum(axis=1) @ trial.grid.periods.cost_weight_h
            self.action_cost = _NOISE * self._task.settings.tol * max(abs(answer.penalised), _LEAST_SCALE * energy_mwh)
        return excess

    def objective(self, closed: BoolArray) -> float:
        """The optimum of a state under hard limits; NaN if none is found."""
        if closed.tobytes() not in self._objectives and (trial := self._allowed(closed)):
            self._hard(trial, retries=False)
        return self._objectives.get(closed.tobytes(), math.nan)

    def _allowed(self, closed: BoolArray) -> Trial | None:
        """None for a state that cannot be posed, such as one that opens every line of a group of outages."""
        with silenced(), suppress(InputError):
            if self.allows(trial := self.posed(closed)):
                return trial
        return None

    def _hard(self, trial: Trial, *, retries: bool) -> Answer | None:
        start: str | Solution | None = trial.task.start
        if self._warm and self.best is not None and self.is_feasible:
            start = self.best[1].solution
        answer = self._run(trial, replace(trial.task, penalties=None, retries=retries, start=start), self._solve)
        self._objectives[trial.closed.tobytes()] = math.nan if answer is None else answer.solution.objective
        return answer

    def _soft(self, trial: Trial) -> Answer | None:
        soft = SoftLimits(penalties=trial.task.penalties or Penalties())
        task = replace(trial.task, penalties=None, soft_limits=soft, start=None)
        return self._run(trial, task, lambda grid, task: solve_credibly(grid, task, self._solve))

    def _run(self, trial: Trial, task: Task, solve: Solve) -> Answer | None:
        self.solves += 1
        try:
            answer = solve(trial.priced, replace(task, options=replace(task.options, progress=False)))
        except Failure as failure:
            self.iterations += failure.iterations
            return None
        self.iterations += answer.iterations
        # The trace of cost that decides among equal optima is no saving, and no reason to switch.
        return without_tie_break(trial.grid, task.options.objective, answer)
