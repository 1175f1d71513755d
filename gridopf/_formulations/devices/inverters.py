"""Limits on apparent power and power factor. All are linear but the circle, which is left to AC and SOCP."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridopf._formulations.modelling.builder import ProgramBuilder
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, spread
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid

CIRCLE, LEAST_FACTOR, FIXED_FACTOR = "max_s_mva", "min_power_factor", "fixed_power_factor"
_ROUNDING = 1 + 1e-12  # A set point that was computed from a limit may lie this far beyond it.
# In radii. Near Q = 0 a circle's tangent lets Q run far out. A bound that never binds prevents that, and saves steps.
_FENCE = 1.02


class Boxes:
    """The units of `Grid.inverters`, with their own limits by period. Those of a unit that is off are zero."""

    def __init__(self, grid: Grid) -> None:
        table, units = grid.inverters, {"gens": grid.gens, "loads": grid.loads}
        units["storage"] = grid._storage_within_reservoirs()

        def column(name: str) -> np.ndarray:
            return table.pick(lambda key: getattr(units[key], name))

        def label(name: str) -> np.ndarray:
            return table.pick(lambda key: getattr(units[key].labels, name))

        self.labels = Labels(table=label("table"), id=label("id"), name=label("name"))
        self.node, self.sign = column("node"), column("sign")
        self.on = np.broadcast_to(self.node > OFF, (len(grid.periods), len(table)))
        self.p_min, self.p_max, self.q_min, self.q_max = (
            np.where(self.on, column(name), 0.0) for name in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
        )
        if len(shares := grid.proportions.on("gen_p")):  # Whatever is built, a share of zero keeps P on one side.
            lower, upper = (
                spread(side, shares.element, len(grid.gens), np.nan)[:, table.unit * (table.table == "gens")]
                for side in (shares.lower, shares.upper)
            )
            self.p_min = np.where((table.table == "gens") & (lower >= 0), np.maximum(self.p_min, 0.0), self.p_min)
            self.p_max = np.where((table.table == "gens") & (upper <= 0), np.minimum(self.p_max, 0.0), self.p_max)
        self.direction = np.where(self.p_min >= 0, 1.0, np.where(self.p_max <= 0, -1.0, table.direction))
        """The sign of P; 0 where it is open."""
        self.undecided: BoolArray = (self.direction == 0) & (table.min_power_factor > 0) & (table.min_power_factor < 1)
        """Where the least power factor allows two cones that meet at zero, which is not convex."""


class Rows(NamedTuple):
    """Linear limits of some of the units: the variables that hold their sums, and the upper bound on those."""

    limit: str
    units: IntArray
    where: BoolArray
    sums: IntArray
    upper: FloatArray


class InverterLimits:
    """Adds the limits to a program. Arrays have the shape (periods, rows of `Grid.inverters`).

    Where P is fixed and limits are hard, they are plain bounds on Q, which cost the solver nothing.
    """

    def __init__(
        self,
        builder: ProgramBuilder,
        grid: Grid,
        variables: Mapping[str, IntArray],
        *,
        reactive: bool,
        soft: bool,
    ) -> None:
        self._builder, self.table, self.boxes = builder, (table := grid.inverters), (box := Boxes(grid))
        self.p, self.q = table.pick(lambda key: variables[f"{key}_p"]), table.pick(lambda key: variables[f"{key}_q"])
        self.gives_way: BoolArray = table.table != "loads"
        """A load is shed instead."""
        self.rows: list[Rows] = []
        nowhere = np.zeros(box.on.shape, bool)
        self.circles, self.bounds_q, self.by_circle = nowhere, (nowhere, nowhere), nowhere
        """Where the circle is still to be added; where Q's lower and upper bound are ours; and if so, by which."""
        self.q_per_p = np.full(box.on.shape, np.nan)
        self._loose, rated = self.gives_way & soft, box.on & (table.max_s_mva > 0) & np.isfinite(table.max_s_mva)
        self._stop_unrated(reactive)
        if not reactive:
            for side, end in ((1.0, box.p_max), (-1.0, box.p_min)):
                needed = rated & (self._loose | (side * end > table.max_s_mva * _ROUNDING))
                self._add_rows(CIRCLE, needed, side, 0.0, table.max_s_mva)
            return
        settled = self._bound_q()
        corner = np.hypot(np.maximum(-box.p_min, box.p_max), np.maximum(-box.q_min, box.q_max))
        self.circles = rated & ~settled & (self._loose | (corner > table.max_s_mva * _ROUNDING))
        fenced = self.circles & ~self._loose & (box.q_min < table.max_s_mva) & (box.q_max > -table.max_s_mva)
        fence = np.broadcast_to(_FENCE * table.max_s_mva, fenced.shape)[fenced]
        builder.tighten(self.q[fenced], -fence, fence)
        self._add_least_factor(box.on & ~settled & ~box.undecided & (table.min_power_factor > 0))
        self._add_fixed_factor()

    def _stop_unrated(self, reactive: bool) -> None:
        """A circle without a radius is a point."""
        box = self.boxes
        if not (point := box.on & (self.table.max_s_mva == 0)).any():
            return
        runs = (box.p_min > 0) | (box.p_max < 0) | (reactive & ((box.q_min > 0) | (box.q_max < 0)))
        if issues := issues_where(point & runs, box.labels, "max_s_mva is 0, but its power cannot be", "Correct it"):
            raise InputError(issues)
        for variables in (self.p, self.q):
            self._builder.tighten(variables[point], 0.0, 0.0)

    def _bound_q(self) -> BoolArray:
        """Returns where the bounds say all that the circle and the least power factor do."""
        box, table = self.boxes, self.table
        size = np.where(box.p_min == box.p_max, np.abs(box.p_min), np.nan)
        with np.errstate(invalid="ignore"):
            in_circle = np.sqrt((table.max_s_mva * _ROUNDING) ** 2 - size**2)
            in_cone = np.where(table.min_power_factor > 0, table.max_q_per_p * size * _ROUNDING, np.inf)
        reach = np.minimum(in_circle, in_cone)
        settled: BoolArray = box.on & ~self._loose & (box.q_min <= reach) & (box.q_max >= -reach)
        self._builder.tighten(self.q[settled], -reach[settled], reach[settled])
        self.bounds_q = settled & (box.q_min < -reach), settled & (box.q_max > reach)
        self.by_circle = in_circle <= in_cone
        return settled

    def _add_least_factor(self, where: BoolArray) -> None:
        box, slope = self.boxes, np.where(self.table.min_power_factor > 0, self.table.max_q_per_p, 0.0)
        # Two rows that leave only Q = 0 would leave the solver no interior.
        unity = where & (slope == 0) & ~self._loose & (box.q_min <= 0) & (box.q_max >= 0)
        self._builder.tighten(self.q[unity], 0.0, 0.0)
        for side, end in ((1.0, box.q_max), (-1.0, box.q_min)):
            needed = where & ~unity & (self._loose | (side * end > 0) | ((box.p_min < 0) & (box.p_max > 0)))
            self._add_rows(LEAST_FACTOR, needed, -slope * box.direction, side, 0.0)

    def _add_fixed_factor(self) -> None:
        box, ratio = self.boxes, self.table.q_per_p
        wanted, held = box.on & ~np.isnan(ratio), box.p_min == box.p_max
        is_set = held & (box.q_min == box.q_max)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio, q_mvar = np.where(is_set, box.q_min / box.p_min, ratio), ratio * box.p_min
        pinned = wanted & held & ~is_set & ~self._loose & (box.q_min <= q_mvar) & (q_mvar <= box.q_max)
        pinned &= ~(self.bounds_q[0] | self.bounds_q[1])
        self._builder.tighten(self.q[pinned], q_mvar[pinned], q_mvar[pinned])
        needed = wanted & ~pinned & np.isfinite(ratio) & (self._loose | ~is_set)
        self.q_per_p = np.where(needed, ratio, np.nan)
        self._add_rows(FIXED_FACTOR, needed, -ratio, 1.0, 0.0)

    def _add_rows(
        self, limit: str, where: BoolArray, on_p: FloatArray | float, on_q: float, upper: FloatArray | float
    ) -> None:
        if (units := np.flatnonzero(where.any(axis=0))).size == 0:
            return
        builder, most = self._builder, np.broadcast_to(upper, where.shape)[:, units]
        rows, sums = builder.add_range(most if limit == FIXED_FACTOR else -np.inf, most, where=where[:, units])
        for variables, factor in ((self.p, on_p), (self.q, on_q)):
            builder.add_terms(rows, variables[:, units], np.where(where, factor, 0.0)[:, units])
        soft = self.gives_way[units]
        builder.name(self.boxes.labels[units[soft]], sums[:, soft], limit, "generator", reported=False)
        self.rows.append(Rows(limit, units, where[:, units], sums, most))
