"""Chooses the lines of a meshed grid to open: ranked from the prices, and each confirmed by an optimisation."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Labels
from gridopf._model.states import island_count
from gridopf._opf.switching.opening_estimates import opening_estimates
from gridopf._opf.switching.trials import Trial, Trials

_TRIES = 14  # The solves for one opening, if one of them gains.
_PATIENCE = 3  # If none does, up to this many times as many.


class LineOpening:
    """Opens one line after another, each time the best of the few that are tried."""

    notes: tuple[str, ...] = ()
    supplies_all = True

    def __init__(self, trials: Trials) -> None:
        self._trials, self.first = trials, trials.present
        self._islands = island_count(trials.grid, trials.present)
        self._order: list[int] = []
        self._measured = np.full(self.first.size, np.nan)
        self._estimated = np.full(self.first.size, np.nan)

    def run(self) -> None:
        """Leave the best state that is found in the trials."""
        trials = self._trials
        trials.offer(self.first)
        if trials.best is None:
            return
        if (criterion := trials.best[0].task.criterion) is not None:
            # An outage that splits the grid is not secured against, so a state with a new one would only seem cheaper.
            splits = criterion.outages.labels[criterion.outages.splits]
            trials.allows = lambda trial: bool(_splitting(trial).among(splits).all())
        while trials.actions(trials.best[0].closed) < trials.most_actions and not trials.is_spent:
            if not self._open_one():
                break

    def steps(self, final: BoolArray) -> list[BoolArray]:
        """The states on the way to `final`, in the order in which its lines were opened."""
        order = [line for line in dict.fromkeys(self._order) if not final[line]]
        return [~np.isin(np.arange(final.size), order[: count + 1]) for count in range(len(order))]

    def _open_one(self) -> bool:
        trials = self._trials
        assert trials.best is not None
        before, answer = trials.best
        estimate = opening_estimates(before.grid, answer.solution, trials.grid.switches.branch)
        first_solve, chosen = trials.solves, None
        for line in self._ranked(estimate).tolist():
            tried = trials.solves - first_solve
            if trials.is_spent or tried >= _TRIES * (_PATIENCE if chosen is None else 1):
                break
            closed = before.closed.copy()
            closed[line] = False
            if not trials.is_new(closed) or island_count(trials.grid, closed) > self._islands:
                continue
            lead = trials.best[1].penalised - answer.penalised
            excess = trials.offer(closed)
            self._measured[line], self._estimated[line] = excess + lead, estimate[line]
            chosen = line if excess < 0 else chosen
        self._order += [] if chosen is None else [chosen]
        return chosen is not None

    def _ranked(self, estimate: FloatArray) -> IntArray:
        """The lines worth a try. What an earlier try showed corrects a line's estimate."""
        with np.errstate(invalid="ignore"):
            corrected = self._measured + estimate - self._estimated
        score = np.where(np.isnan(self._measured), estimate, corrected)
        order = np.argsort(score, kind="stable")
        return order[np.isfinite(estimate[order])]


def _splitting(trial: Trial) -> Labels:
    assert trial.task.criterion is not None
    outages = trial.task.criterion.outages
    return outages.labels[outages.splits]
