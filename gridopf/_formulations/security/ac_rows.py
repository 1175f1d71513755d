"""Limits after outages as linearised rows of an AC problem, in place of copies of the network."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.ac.add_ons import AddOn
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.answer import Answer
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.ac_flows import OperatingPoint
from gridopf._formulations.security.ac_listing import LimitKeys
from gridopf._formulations.security.ac_slopes import Slopes
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, no_flags, no_rows, no_values
from gridopf._model.grid import Grid
from gridopf._solvers.optimality import price_level, stationarity_weights
from gridopf._solvers.problem import Point, Problem

PENALTY_KINDS = "flow", "voltage", "generator", "generator"
"""The field of `Penalties` for each kind of limit that a row can stand for."""

# A hard row may be broken at this price, since a linearisation far from the answer can be infeasible where the limit is
# not. It is in typical prices, far above ordinary congestion and below the cap of `CostScale`.
_ELASTIC_PRICE = 200.0
VOLTAGE_STIFFNESS = 10.0  # A pu of voltage counts as this many typical injections, as under soft limits.


@dataclass(frozen=True, kw_only=True, eq=False)
class RowKeys(LimitKeys):
    """The limit that each row stands for, and what the rounds remember of it."""

    idle: IntArray = field(default_factory=no_rows)
    """For how many rounds it has been slack."""
    stays: BoolArray = field(default_factory=no_flags)
    """It was dropped once and had to come back."""
    price: FloatArray = field(default_factory=no_values)
    """Its last multiplier, in the user's currency for each unit of excess."""


class RowsOutcome(NamedTuple):
    """What a solve found for its rows. Prices are in the user's currency."""

    excess: FloatArray
    allowed: FloatArray
    """The excess that was paid for."""
    price: FloatArray
    is_elastic: BoolArray
    """Which rows are hard limits, so that no excess is allowed in the end."""
    per_gradient: FloatArray
    """By state: what turns an error in the cost's gradient into one of `Residuals.stationarity`."""
    cost_level: float
    scaled: ScaledProgram
    point: Point
    """That of the problem without the rows, from which the next round can start."""


class AfterOutagesAnswer(NamedTuple):
    """`Answer.after_outages` in AC."""

    copies: tuple[OperatingPoint, ...] = ()
    rows: RowsOutcome | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Linearisation:
    """Rows that say excess + slopes · (w − origin) ≤ 0, and a quadratic cost for the curvature that they lack."""

    keys: RowKeys
    kind: IntArray
    group: IntArray
    """The rows of one group share a violation slack, so that a limit is penalised for its worst outage."""
    per_violation: FloatArray
    """The excess for each MW, Mvar, MVA or pu of violation."""
    origin: OperatingPoint
    excess: FloatArray
    slopes: Slopes
    curvature: sp.csr_array
    """R, for the cost |R (x − origin)|² / 2 in the user's currency. Once the rounds settle, it and its slope vanish."""
    earlier: RowsOutcome | None = None
    """The outcome to start from, if the rows have changed little since."""


class LinearisedLimits(AddOn):
    """The rows of a linearisation. It must be the last add-on of its problem."""

    def __init__(self, intact: PerUnitNetwork, scaled: ScaledProgram, rows: Linearisation) -> None:
        super().__init__(intact, scaled)
        self._rows = rows

    def extend(self, extension: Extension, first_state: int) -> None:
        rows, scaled, origin = self._rows, self.scaled, self._rows.origin
        self._old_variables, gens = extension.guess.size, scaled.devices.gens
        outputs = self.devices(np.stack([gens.p, gens.q]).ravel(), extension) * scaled.base_mva
        moved = (outputs - np.stack([origin.p_mw, origin.q_mvar])).mixed(rows.slopes.by_output_mw)
        self._excess = moved + AffineExpression(rows.slopes.by_state, rows.excess - rows.slopes.by_state @ origin.x)

        _, first, self._group = np.unique(rows.group, return_index=True, return_inverse=True)
        is_voltage = rows.kind == PENALTY_KINDS.index("voltage")
        # Slacks are in the solver's unit of power, or in as much voltage.
        unit = np.where(is_voltage, 1 / VOLTAGE_STIFFNESS, scaled.base_mva)
        penalties = np.array([scaled.penalty(kind, rows.keys.period) for kind in PENALTY_KINDS])
        price = penalties[rows.kind, np.arange(unit.size)] * unit / scaled.base_mva
        self._is_elastic, self._per_slack = np.isinf(price), rows.per_violation * unit
        self._slack = extension.add_variables(
            0.0, np.inf, 0.0, np.where(self._is_elastic, _ELASTIC_PRICE, price)[first]
        )
        self._allowed = AffineExpression.of(self._slack[self._group]) * self._per_slack
        self._room = extension.add_variables(0.0, np.inf, np.zeros(unit.size))
        self._limits = extension.require_zero(self._allowed - self._excess - AffineExpression.of(self._room))

        root = rows.curvature / np.sqrt(scaled.cost_unit)
        self._bent = extension.add_variables(-np.inf, np.inf, np.zeros(root.shape[0]))
        extension.require_zero(AffineExpression(root, -(root @ origin.x)) - AffineExpression.of(self._bent))

    def finished(self, problem: Problem) -> Problem:
        """The problem that was just extended, with the curvature's cost, and from the earlier point if it fits."""
        cost, earlier = problem.program.cost.copy(), self._rows.earlier
        cost[1, self._bent - problem.states] = 0.5
        self._problem = problem = replace(problem, program=replace(problem.program, cost=cost))
        guess, self._old_rows = problem.guess.copy(), problem.program.rhs.size - self._limits.size - self._bent.size
        is_warm = False
        if earlier is not None and earlier.scaled is self.scaled and not problem.guess_is_feasible:
            sizes = earlier.point.w.size, earlier.point.y.size, earlier.point.z.size
            is_warm = sizes == (self._old_variables, self._old_rows, problem.network.limit_edge.size)
        if earlier is None or not is_warm:
            guess[self._room] = np.maximum((self._allowed - self._excess).at(guess), guess[self._room])
            return replace(problem, guess=guess)
        guess[: self._old_variables], guess[self._slack] = earlier.point.w, 0.0
        was_paid = (self._rows.keys.price > 0) & ~self._is_elastic
        np.maximum.at(guess, self._slack[self._group], was_paid * self._rows.excess / self._per_slack)
        guess[self._room] = np.maximum((self._allowed - self._excess).at(guess), 0.0)
        y = np.concatenate([earlier.point.y, self._rows.keys.price / self.scaled.cost_unit, np.zeros(self._bent.size)])
        return replace(problem, guess=guess, guessed_duals=(y, earlier.point.z))

    def read(self, answer: Answer, point: Point, z: FloatArray) -> Answer:
        problem, cost_unit, old = self._problem, self.scaled.cost_unit, self._old_variables
        weights = stationarity_weights(problem)[: self._rows.origin.x.size]
        outcome = RowsOutcome(
            excess=self._excess.at(point.w),
            allowed=self._allowed.at(point.w),
            price=np.maximum(point.y[self._limits], 0.0) * cost_unit,
            is_elastic=self._is_elastic,
            per_gradient=weights / (cost_unit * price_level(point.y, problem.program)),
            cost_level=cost_unit * problem.program.cost_level(problem.objective(point.w)),
            scaled=self.scaled,
            point=replace(point, w=point.w[:old], y=point.y[: self._old_rows]),
        )
        return replace(answer, after_outages=AfterOutagesAnswer(*answer.after_outages)._replace(rows=outcome))


class LinearisedAcModel(AcModel):
    """The AC model, with the rows of a linearisation if there is one."""

    def __init__(self, grid: Grid, soft: SoftLimits | None, rows: Linearisation | None, parts: ModelParts) -> None:
        super().__init__(grid, soft, parts)
        self._linearised = rows and LinearisedLimits(self._intact, self.scaled, rows)
        self._add_ons += [self._linearised] if self._linearised else []

    def problem_at(self, x: FloatArray, u: FloatArray) -> Problem:
        """The problem, starting from the last round's optimum where the rows allow it, and else from this point."""
        problem = super().problem_at(x, u)
        return self._linearised.finished(problem) if self._linearised else problem
