"""The units in which solvers work, chosen from the data so that a typical power and a typical price are near 1."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.devices.model import Devices, Dispatch
from gridopf._formulations.first_guess import ROUNDING, FirstGuess
from gridopf._formulations.modelling.extension import AffineExpression
from gridopf._formulations.soft_limits import SoftLimits, violation_slacks
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.solution import Solution

_PRICE_SPAN = 100.0  # The test for a binding limit works for prices within this factor of the unit.


class ScaledProgram:
    """The devices' program without its fixed variables and empty rows, in solver units, with a first guess at u.

    Under `soft`, the violation slacks follow the devices' own variables.
    """

    def __init__(
        self, devices: Devices, *, in_mw: bool = False, soft: SoftLimits | None = None, least_power_mw: float = 0.0
    ) -> None:
        """Integer variables cannot be scaled, so a program that has them stays `in_mw`."""
        self.devices, self.soft, self._violation_slacks = devices, soft, None
        full, balance_rows = devices.program, devices.balance_rows
        if soft:  # Of two crossed limits, the lower gives way.
            full = replace(full, lower=np.minimum(full.lower, full.upper))
            full = full.without_cost() if soft.only else full
        self._full = full
        # The P that each variable feeds into the grid, all nodes together.
        is_p_row = np.zeros(full.rhs.size)
        is_p_row[:balance_rows:2] = 1.0
        feed = full.transposed @ is_p_row
        guess = FirstGuess(full, feed, devices, least_power_mw)
        if (reserves := guess.reserves()).any():
            guess = FirstGuess(full, feed, devices, least_power_mw, reserves)
        self.typical_mw, self.price, self.free = guess.typical_mw, guess.price, guess.free
        if devices.capacities.variables.size:
            devices.capacities.guess(full, guess.u, self.typical_mw)
            self.price += 0.0 if soft and soft.only else devices.capacities.typical_price()
        of_network = devices.functions.typical_price if devices.functions and not (soft and soft.only) else 0.0
        self.price += of_network
        u = guess.u[self.free]
        self.base_mva = 1.0 if in_mw else self.typical_mw
        reduced = full.restricted(self.free)
        if soft:
            hours = np.maximum(devices.weight_h, 1e-9)
            slope = np.abs(guess.slope) / np.maximum(devices.hours(of_capacity=hours.sum()), 1e-9)
            dearest = float(slope[self.free].max(initial=of_network / hours.mean()))
            self.soft = soft.resolved(self.typical_mw, dearest or 1.0)
            self.price = self.soft.price(self.price / float(hours.mean())) * float(hours.mean())
            violation_slack = self._violation_slacks = violation_slacks(devices, full, self.soft)
            reduced = reduced.with_columns(
                sp.csc_array(full.matrix @ violation_slack.adds), violation_slack.most, violation_slack.price
            )
            u = np.concatenate([u, 0.1 * np.minimum(violation_slack.most, self.typical_mw)])

        self.rows = np.abs(reduced.rhs) > ROUNDING * self.typical_mw
        self.rows[reduced.matrix.indices] = self.rows[:balance_rows] = True
        if devices.functions:
            self.rows[devices.functions.network.row] = True
        self.cost_unit = self.base_mva * self.price
        self.program = reduced.with_rows(self.rows).scaled(self.base_mva, self.price)
        self.guess = u / self.base_mva

    def at_prices_of(self, dispatch: Dispatch) -> ScaledProgram:
        """For telling which limits bind: with a unit of price nearer to an answer's own, if that is far off."""
        return self.at_multipliers(dispatch.row_duals)

    def at_multipliers(self, row_duals: FloatArray) -> ScaledProgram:
        """The same, from the rows' multipliers in the user's units."""
        own = max(float(np.sqrt(np.mean(row_duals**2))), self.program.least_price * self.price)
        near = copy.copy(self)
        near.price = float(np.clip(self.price, own / _PRICE_SPAN, own * _PRICE_SPAN))
        near.cost_unit = self.base_mva * near.price
        return near

    def dispatch(self, u: FloatArray, y: FloatArray, bound_dual: FloatArray | None = None) -> Dispatch:
        """A solver's variables and multipliers, which may go on with the network's, in the user's units.

        The bounds' multipliers follow from y, unless the solver had further rows and so gives its own.
        """
        full, own = self._full, int(self.free.sum())
        values, row_duals = full.lower.copy(), np.zeros(full.rhs.size)
        values[self.free] = np.clip(u[:own] * self.base_mva, full.lower[self.free], full.upper[self.free])
        row_duals[self.rows] = y[: self.program.rhs.size] * self.price
        bound_duals = full.gradient(values) - full.transposed @ row_duals
        if bound_dual is not None:
            bound_duals[self.free] = bound_dual[:own] * self.price
        if self.soft and self._violation_slacks:
            violation_mw = np.clip(u[own : self.guess.size] * self.base_mva, 0.0, self._violation_slacks.most)
            violation_mw[violation_mw <= self.soft.noise * self.typical_mw] = 0.0
            values += self._violation_slacks.adds @ violation_mw
        if self.devices.capacities.variables.size:
            self.devices.capacities.tidy(values, bound_duals, self.typical_mw)
        return Dispatch(values, row_duals, bound_duals)

    def plan(self, u: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The statuses of the committed generators and links."""
        values = np.round(self.dispatch(u, np.zeros(self.program.rhs.size)).values) + 0.0
        return values[self.devices.gen_status], values[self.devices.link_status]

    def expression(self, variables: IntArray) -> AffineExpression:
        """Some of the devices' variables, with their violation slacks, as functions of u."""
        if not self._violation_slacks:
            variables = variables.ravel()
            moves, column = self.free[variables], np.cumsum(self.free) - 1
            entries = np.ones(moves.sum()), column[variables[moves]], np.append(0, np.cumsum(moves))
            constant = np.where(moves, 0.0, self._full.lower[variables]) / self.base_mva
            return AffineExpression(sp.csr_array(entries, (variables.size, self.guess.size)), constant)
        free = np.flatnonzero(self.free)
        matrix = AffineExpression.of(np.arange(free.size)).summed(free, self.free.size).matrix[:, : free.size]
        matrix = sp.hstack([matrix, self._violation_slacks.adds], format="csr")
        return AffineExpression(matrix, np.where(self.free, 0.0, self._full.lower) / self.base_mva)[variables]

    def row_numbers(self, rows: IntArray) -> IntArray:
        """Where some rows of the devices' program are in this one."""
        return np.asarray(np.cumsum(self.rows)[rows] - 1)

    def penalty(self, kind: str, period: IntArray) -> FloatArray:
        """The penalty per solver unit of violation in each of some periods; infinite while limits are hard."""
        if self.soft is None:
            return np.full(period.shape, np.inf)
        return self.soft.varied(self.soft.of(kind) * np.maximum(self.devices.weight_h[period], 1e-9) / self.price)

    def network_penalty(self, kind: str, unit: FloatArray | float, elements: int) -> FloatArray:
        """The penalty in solver units for each element of each period, where a margin of 1 stands for `unit`."""
        assert self.soft is not None
        hours = self.devices.weight_h.repeat(elements // self.devices.periods)
        return self.soft.varied(self.soft.of(kind) * unit * hours / self.cost_unit)

    def start_from(self, solution: Solution) -> tuple[FloatArray, FloatArray]:
        """u and y at an earlier solution."""
        values, row_duals = self.devices.dispatch(solution)
        u = values[self.free] / self.base_mva
        return np.where(np.isnan(u), self.guess, u), row_duals[self.rows] / self.price
