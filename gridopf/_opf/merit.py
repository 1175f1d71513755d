"""How a stage that solves several times compares its answers."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._model.arrays import FloatArray
from gridopf._opf.task import Task


def is_diagnosis(task: Task) -> bool:
    """Whether the task seeks the least changes that make a case feasible, whatever the cost."""
    return task.soft_limits is not None and task.soft_limits.only is not None


def merit(answer: Answer, task: Task) -> float:
    """What the task minimises."""
    return float(answer.penalty.sum()) if is_diagnosis(task) else answer.penalised


def premium_by_period(answer: Answer, relaxed: Answer, periods: int) -> FloatArray:
    """What an answer costs more than one with fewer restrictions, in equal parts of shape (periods, 1)."""
    return np.full((periods, 1), max(answer.penalised - relaxed.penalised, 0.0) / periods)


def bound_for(answer: Answer, bound: float | None) -> float | None:
    """A lower bound from another solve, which the solvers' tolerance must not put above this answer's objective."""
    return None if bound is None else min(bound, answer.solution.objective)
