"""Keeps a program's costs in the range that a solver resolves, so that an optimum does not depend on what is idle.

A cost far above the others is capped. If its variable then rests at its cheap bound, the answer is optimal for the true
cost as well, since a higher cost only presses it harder onto that bound. If it moves, or if the answer's prices or cost
turn out far below the unit that was guessed, the program is solved again in other units.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gridopf._solvers.nlp.iterate import inner
from gridopf._solvers.optimality import LEAST_PRICE_LEVEL
from gridopf._solvers.problem import Point, Problem, SolverResult
from gridopf._solvers.program import LEAST_COST_PER_ROW, Program

_CAP = 1e3  # In units of price. Ordinary congestion stays below it, and a solver still resolves the other costs.
_DEAR_PRICE = 30.0  # What a capped cost becomes once its variable has moved: high, but clear of the cap.
_AT_REST = 0.1  # Of the tolerance. So small a power is set to zero without breaking a balance.
_ZERO_COST = 1e-5  # Of the floor under the cost. Anything less is what a solver leaves of an optimum of zero.


class CostScale:
    """`program` is the given one with its costs times `factor`, and capped where they exceed `uncapped` unscaled."""

    def __init__(self, given: Program, factor: float = 1.0, uncapped: float = 0.0) -> None:
        self._given, self._factor, self._uncapped = given, factor, uncapped
        slope = given.cost[0]
        dear = np.flatnonzero(np.abs(slope) > max(_CAP / factor, uncapped))
        if dear.size:  # A linking variable spreads its cost over the prices of all its rows.
            dear = np.setdiff1d(dear, given.linking, assume_unique=True)
        rest = np.where(slope[dear] > 0, given.lower[dear], given.upper[dear])
        self._capped, self._rest = dear[np.isfinite(rest)], rest[np.isfinite(rest)]
        self._is_plain = factor == 1 and self._capped.size == 0
        self.program = given
        if not self._is_plain:
            cost = given.cost * factor
            cost[0, self._capped] = np.sign(slope[self._capped]) * _CAP
            # At rest they cost nothing, or the gap would be measured against what they cost there.
            constant = given.constant * factor - inner(cost[0, self._capped], self._rest)
            self.program = replace(given, cost=cost, constant=constant, unit_price=given.unit_price * factor)

    def problem(self, given: Problem) -> Problem:
        """A problem with this program, and a guess that has the capped variables near their rest."""
        if self._is_plain:
            return given
        guess, at, duals = given.guess.copy(), given.states + self._capped, given.guessed_duals
        if not given.guess_is_feasible:
            guess[at] = np.clip(guess[at], self._rest - 1 / _CAP, self._rest + 1 / _CAP)
        duals = duals and (duals[0] * self._factor, duals[1] * self._factor)
        return replace(given, program=self.program, guess=guess, guessed_duals=duals)

    def at_rest(self, point: Point, tol: float) -> Point:
        """The point with idle capped variables exactly at their bounds. At its true cost, a remainder would count."""
        if self._capped.size == 0:
            return point
        w, at = point.w.copy(), self._capped - self._given.lower.size
        inside = (w[at] - self._rest) * np.sign(self._given.cost[0, self._capped])
        w[at] = np.where(inside <= _AT_REST * tol, self._rest, w[at])
        return replace(point, w=w)

    def without_caps(self) -> CostScale | None:
        """None if it has none."""
        return self._raised(np.ones(self._capped.size, bool))

    def revised(self, point: Point) -> CostScale | None:
        """The scale in which to solve again, or None if this one suits an optimum that is `at_rest`."""
        program, u = self.program, point.w[point.w.size - self._given.lower.size :]
        if raised := self._raised(u[self._capped] != self._rest):
            return raised
        price = max(math.sqrt(inner(point.y, point.y) / max(point.y.size, 1)), program.least_price)
        if price < LEAST_PRICE_LEVEL:
            return CostScale(self._given, self._factor / price, self._uncapped)
        objective = program.objective(u)
        share = min(abs(objective), abs(objective - program.constant)) / (LEAST_COST_PER_ROW * program.rhs.size or 1.0)
        # Tiny units that cost something beside large ones that are free. A smaller unit of price lowers the floor.
        if _ZERO_COST < share < 0.5 and (gain := min(10 / share, _DEAR_PRICE / price)) > 2:
            return CostScale(self._given, self._factor * gain, self._uncapped)
        return None

    def _raised(self, moved: np.ndarray) -> CostScale | None:
        if not moved.any():
            return None
        dearest = float(np.abs(self._given.cost[0, self._capped[moved]]).max())
        return CostScale(self._given, _DEAR_PRICE / dearest, dearest)

    def original(self, result: SolverResult) -> SolverResult:
        """A result with the multipliers and the bound of the given program."""
        if self._is_plain:
            return result
        given, point, factor = self._given, result.point, self._factor
        cut_off = given.cost[0, self._capped] - self.program.cost[0, self._capped] / factor
        bound_dual = point.bound_dual / factor
        bound_dual[self._capped - given.lower.size] += cut_off
        bound = (result.lower_bound - self.program.constant) / factor + given.constant + inner(cut_off, self._rest)
        point = replace(point, y=point.y / factor, z=point.z / factor, bound_dual=bound_dual)
        return replace(result, point=point, lower_bound=bound)
