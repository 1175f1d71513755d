"""The continuous relaxation of controls in AC-OPF: taps and shunts move freely between two of their steps.

Each control becomes an ideal transformer from its terminal to a node of its own, with a variable gain in voltage and
a variable phase shift. Behind it lies the branch at its middle step, or a shunt. All that this adds is linear: the
transformer passes on P and Q, and its ranges bound v − gain · v_terminal and θ − θ_terminal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.answer import Answer
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray, IntArray, reduce_by
from gridopf._model.grid import Branches, Grid, Nodes, Shunts
from gridopf._model.positions import allowed_steps, nearest_rows, parallel_groups, step_range, with_positions
from gridopf._solvers.nlp.restoration import with_soft_limits
from gridopf._solvers.problem import Point, Problem


class ContinuousControlAcModel(AcModel):
    """The AC model with some rows of `Grid.controls` as continuous variables."""

    def __init__(self, grid: Grid, soft: SoftLimits | None, control: IntArray, parts: ModelParts) -> None:
        self._steps, controls = grid.steps, grid.controls
        first, last = step_range(grid)
        middle, position = (first + last) // 2, np.full((1, len(controls)), np.nan)
        position[0, control] = grid.steps.position[middle[control]]
        grid = with_positions(grid, position)
        self._control, self._is_shunt = control, controls.kind[control] == "shunts"
        self._inner = len(grid.nodes) + np.arange(control.size)
        self._terminal = np.empty(control.size, np.int64)
        self._gain, self._turn = np.ones(len(grid.steps)), np.zeros(len(grid.steps))
        nodes = Nodes(labels=controls.labels[control], va_fixed_rad=np.full(control.size, np.nan))
        rewired = replace(
            grid,
            nodes=Nodes._concat([grid.nodes, nodes]),
            branches=self._rewired_branches(grid, middle),
            shunts=self._rewired_shunts(grid, first, last),
        )
        leader = parallel_groups(grid, control)
        # A twin at the same terminal takes its leader's inner voltage, which keeps their gains equal.
        self._leader = np.where(self._terminal[leader] == self._terminal, leader, np.arange(control.size))
        super().__init__(rewired, soft, parts)
        self._plain = AcModel(grid, None, parts)

    def problem_between(self, low: IntArray, high: IntArray) -> Problem:
        """The problem in which each control stays between two rows of the steps, of shape (periods, controls)."""
        periods, states = self._topology.periods, self._intact.hard.lower.size
        self._allowed = allowed_steps(self._steps.control, self._control, low, high)
        (gain_min, gain_max), (turn_min, turn_max) = self._extremes(self._gain), self._extremes(self._turn)
        terminal, inner = (
            2 * (states // 2 // periods * np.arange(periods)[:, None] + node) for node in (self._terminal, self._inner)
        )
        plain = self._plain.voltages_for(self._plain.scaled.guess).reshape(periods, -1, 2)
        x = np.concatenate([plain, plain[:, self._terminal]], axis=1).ravel()
        x[inner[:, self._is_shunt]] = 0.0
        x[inner[:, self._is_shunt] + 1] *= ((gain_min + gain_max) / 2)[:, self._is_shunt]
        extension = self._extension = Extension(self.scaled.program, x, self.scaled.guess)
        for power in range(2):
            passed = AffineExpression.of(extension.add_variables(-np.inf, np.inf, np.zeros(inner.shape)))
            extension.feed(inner + power, passed)
            extension.feed(terminal + power, passed * -1.0)

        self._voltages = AffineExpression.of(inner + 1), AffineExpression.of(terminal + 1)
        self._turned = (AffineExpression.of(inner) - AffineExpression.of(terminal)) * np.broadcast_to(
            ~self._is_shunt, inner.shape
        )
        leads = np.broadcast_to(self._leader == np.arange(self._leader.size), inner.shape)
        (inside, outside), has_room = self._voltages, gain_max - gain_min > 1e-9
        lowest = (inside - outside * gain_min)[np.flatnonzero(leads)]
        extension.require_between(lowest, 0.0, np.where(has_room, np.inf, 0.0)[leads])
        extension.require_between((inside - outside * gain_max)[np.flatnonzero(has_room & leads)], -np.inf, 0.0)
        turns = np.flatnonzero(leads & ~self._is_shunt)
        extension.require_between(self._turned[turns], turn_min.ravel()[turns], turn_max.ravel()[turns])
        for state in range(0 if leads.all() else 2):
            own, leading = inner[~leads] + state, inner[:, self._leader][~leads] + state
            extension.require_zero(AffineExpression.of(own) - AffineExpression.of(leading))
        problem = with_soft_limits(extension.problem(self._intact.network), self._intact.violation_prices())
        return self._with_add_ons(problem)

    def _answer(self, point: Point) -> Answer:
        """The answer for the rewired grid, without the ideal transformers' variables."""
        return super()._answer(self._extension.original(point))

    def rows_at(self, point: Point) -> FloatArray:
        """Each control's position at a point, as a fractional row of `Grid.steps`."""
        found = np.zeros((self._topology.periods, self._steps.control.max() + 1), complex)
        inside, outside = (voltage.at(point.w) for voltage in self._voltages)
        found[:, self._control] = (inside / outside + 1j * self._turned.at(point.w)).reshape(len(found), -1)
        return nearest_rows(self._gain + 1j * self._turn, self._steps.control, self._allowed, found)[:, self._control]

    def _extremes(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        group, count = self._steps.control, int(self._steps.control.max()) + 1
        least = reduce_by(np.minimum, np.where(self._allowed, values, np.inf), group, count, np.inf)
        most = reduce_by(np.maximum, np.where(self._allowed, values, -np.inf), group, count, -np.inf)
        return least[:, self._control], most[:, self._control]

    def _rewired_branches(self, grid: Grid, middle: IntArray) -> Branches:
        """Move each controlled branch behind its ideal transformer. An open circuit keeps its row and angle limits."""
        branches, steps, here = grid.branches, grid.steps, ~self._is_shunt
        element, at_to_end = grid.controls.element[self._control[here]], grid.controls.at_to_end[self._control[here]]
        self._terminal[here] = np.where(at_to_end, branches.to_node[element], branches.from_node[element])
        row = np.flatnonzero(np.isin(steps.control, self._control[here]))
        side, centre = np.where(grid.controls.at_to_end[steps.control[row]], 1.0, -1.0), middle[steps.control[row]]
        self._gain[row] = (steps.ratio[row] / steps.ratio[centre]) ** side
        self._turn[row] = (steps.shift_rad[row] - steps.shift_rad[centre]) * side

        moved, no_limit = branches._map(lambda column: column[..., element]), np.full(element.size, np.inf)
        moved = replace(
            moved,
            from_node=np.where(at_to_end, moved.from_node, self._inner[here]),
            to_node=np.where(at_to_end, self._inner[here], moved.to_node),
            angle_min_rad=-no_limit,
            angle_max_rad=no_limit,
        )
        return Branches._concat([branches._opened(np.isin(np.arange(len(branches)), element)), moved])

    def _rewired_shunts(self, grid: Grid, first: IntArray, last: IntArray) -> Shunts:
        """Each shunt as a fixed part, plus twice its range behind a gain² of ½ to 1. A gain near 0 traps the solver."""
        shunts, steps, control = grid.shunts, grid.steps, self._control[self._is_shunt]
        element, power = grid.controls.element[control], steps.p_mw + 1j * steps.q_mvar
        self._terminal[self._is_shunt] = shunts.node[element]
        span, row = power[last] - power[first], np.flatnonzero(np.isin(steps.control, control))
        share = (
            (power[row] - power[first][steps.control[row]]) / np.where(span == 0, 1.0, span)[steps.control[row]]
        ).real
        self._gain[row] = np.sqrt(np.maximum(1 + share, 0.1) / 2)

        in_front = shunts.p_mw + 1j * shunts.q_mvar
        in_front[:, element] = (power[first] - span)[control]
        behind = 2 * span[control][None]
        return Shunts._concat(
            [
                replace(shunts, p_mw=in_front.real, q_mvar=in_front.imag),
                Shunts(
                    labels=grid.controls.labels[control],
                    node=self._inner[self._is_shunt],
                    p_mw=behind.real,
                    q_mvar=behind.imag,
                ),
            ]
        )
