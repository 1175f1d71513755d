"""Safeguards of an interior-point run: a filter on its steps, and tests for when to give up."""

from __future__ import annotations

import math
from collections import deque
from statistics import fmean

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.nlp.iterate import Primal
from gridopf._solvers.optimality import Residuals

_LOSS_PER_GAP = 100.0  # The infeasibility that a step may add per unit of gap, so ever less near the optimum.
_HUGE_POWER = 1e7  # In solver units, where a typical cost is near 1. A cost below minus this is taken as unbounded.
_JAM_ITERATIONS = 15  # Steps are averaged over this many, so that a few short ones do not end a run.
_IDLE_ITERATIONS = 60  # Without a 10 % fall in the residuals. Fewer would end slow runs that do converge.
_NEARLY_FEASIBLE, _COST_PROGRESS = 0.1, 0.01  # Below that infeasibility, that relative fall in cost is progress.


class StepFilter:
    """Accepts a step that improves feasibility or the barrier objective."""

    def __init__(self, start: Primal) -> None:
        self._negligible = 1e-7 * start.mismatch.size
        self._ceiling = max(2 * start.total_infeasibility, 0.1 * start.mismatch.size)

    def accepts(self, origin: Primal, trial: Primal, barrier: float, gap: float) -> bool:
        """Whether to take the trial point. The smaller the gap, the less feasibility may be traded for cost."""
        ceiling = min(self._ceiling, _LOSS_PER_GAP * gap + 10 * origin.total_infeasibility)
        if trial.total_infeasibility <= max(origin.total_infeasibility, self._negligible):
            return True
        if not trial.total_infeasibility <= ceiling:
            return False
        return trial.objective() - origin.objective() < barrier * _log_ratio(trial.slack, origin.slack)


class ProgressWatch:
    """Tells when going on is pointless, as it soon is on an infeasible case."""

    def __init__(self, tol: float, patient: bool) -> None:
        """A run that is not `patient` gives up at the first signs, because a more robust one will follow."""
        self._tol = tol
        self._huge_price, self._jam_step = (1e12, 1e-5) if patient else (1e4, 0.02)
        self._lengths: deque[float] = deque(maxlen=_JAM_ITERATIONS)
        self._least_error, self._idle, self._marked_cost = math.inf, 0, math.inf

    def record_cost(self, cost: float, infeasibility: float) -> None:
        """Count a falling cost as progress. Along a curved valley it falls for long while the residuals do not."""
        if infeasibility < _NEARLY_FEASIBLE and cost + _COST_PROGRESS * abs(cost) < self._marked_cost:
            self._marked_cost, self._idle = cost, 0

    def record_step(self, length: float) -> None:
        """Note a primal step's length."""
        self._lengths.append(length)

    def trouble(self, residuals: Residuals, price_level: float) -> str:
        """Why to stop at this iterate, or nothing."""
        error = residuals.infeasibility + residuals.stationarity + residuals.gap
        self._idle = 0 if error < 0.9 * self._least_error else self._idle + 1
        self._least_error = error if self._idle == 0 else self._least_error
        infeasible = residuals.infeasibility > self._tol
        if not math.isfinite(error + price_level):
            return "the iterates stopped being finite"
        if infeasible and price_level > self._huge_price:
            return "the prices grew without bound"
        if infeasible and len(self._lengths) == _JAM_ITERATIONS and fmean(self._lengths) < self._jam_step:
            return "the steps jammed against the limits"
        return "the residuals stopped falling" if self._idle > _IDLE_ITERATIONS else ""


def runs_away(primal: Primal, objective: float) -> bool:
    """Whether the cost falls without bound along all but feasible points."""
    return objective < -_HUGE_POWER and primal.infeasibility < 1e-6 * np.abs(primal.w).max()


@kernel
def _log_ratio(new: FloatArray, old: FloatArray) -> float:
    """Σ log(new / old), with one logarithm for 16 ratios, since it is slow."""
    total = 0.0
    for start in range(0, new.size, 16):
        product = 1.0
        for k in range(start, min(start + 16, new.size)):
            product *= new[np.uint64(k)] / old[np.uint64(k)]
        total += math.log(product)
    return total
