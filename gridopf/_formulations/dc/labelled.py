"""ED or DC as a linopy model whose variables carry the user's labels, in MW and the user's currency."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridopf._formulations.dc.model import DcModel
from gridopf._model.arrays import FloatArray, IntArray, Labels, plain_index
from gridopf._model.errors import InputError
from gridopf._model.expansion import QUANTITIES
from gridopf._model.grid import Grid
from gridopf._util.extras import require

_FIXED = -1  # Marks a variable or row that is not in the linopy model; linopy's own label for a missing term.


class LabelledModel:
    """`model` has a variable "<table>-<quantity>" over `period` and `name` for each table that can move.

    `column_label` and `row_label` give linopy's number for each variable and row of the flow form.
    """

    def __init__(self, grid: Grid, dc: DcModel, plan: FloatArray | None = None) -> None:
        """`plan` holds values for all of the form's variables, of which the statuses are then fixed."""
        self._linopy = require("linopy", "linopy", "A linopy model")
        self.model, self.form = self._linopy.Model(), dc.flow_form()
        program = self.form.program
        if program.cost[2].any():
            raise InputError('A linopy model cannot hold cubic costs. Use solver="auto" without extra_functionality.')
        self._periods = pd.Index([0] if grid.periods.labels is None else grid.periods.labels, name="period")
        self.column_label = np.full(program.lower.size, _FIXED)
        for labels, quantity, columns, values in _groups(grid, dc, self.form.starts):
            for table in dict.fromkeys(labels.table):
                here = labels.table == table
                self._add_variables(f"{table}-{quantity}", labels.id[here], columns[:, here], values[:, here], plan)
        self._add_capacities(grid, dc)
        if (rest := np.flatnonzero(self.column_label == _FIXED)).size:
            coords = [pd.RangeIndex(rest.size, name="auxiliary_number")]
            variable = self.model.add_variables(program.lower[rest], program.upper[rest], coords, "auxiliary")
            self.column_label[rest] = variable.labels.to_numpy()
        self.row_label = self._add_rows()
        self._add_objective(dc.scaled.price)

    def _add_variables(
        self, name: str, ids: Any, columns: IntArray, values: FloatArray, plan: FloatArray | None
    ) -> None:
        program, free, is_status = self.form.program, columns != _FIXED, name.endswith("-status")
        if not (free.any() or (name.endswith(("-p_mw", "-status")) and not name.lower().startswith("load"))):
            return
        bounds = (plan, plan) if is_status and plan is not None else (program.lower, program.upper)
        coords = [self._periods, plain_index(ids, "name")]
        lower, upper = (pd.DataFrame(np.where(free, bound[columns], values), coords[0], coords[1]) for bound in bounds)
        variable = self.model.add_variables(lower, upper, coords, name, integer=is_status and plan is None)
        self.column_label[columns[free]] = variable.labels.to_numpy()[free]

    def _add_capacities(self, grid: Grid, dc: DcModel) -> None:
        """Such as "Generator-capacity_mw", over `name` alone."""
        assets, free, program = grid.assets, dc.scaled.free, self.form.program
        variables = dc.scaled.devices.capacities.variables
        for table, unit in dict.fromkeys(zip(assets.labels.table, assets.unit, strict=True)):
            if (here := (assets.labels.table == table) & (assets.unit == unit) & free[variables]).any():
                columns, coords = (np.cumsum(free) - 1)[variables[here]], [plain_index(assets.labels.id[here], "name")]
                added = self.model.add_variables(
                    program.lower[columns], program.upper[columns], coords, f"{table}-{QUANTITIES[unit]}"
                )
                self.column_label[columns] = added.labels.to_numpy()

    def _add_rows(self) -> IntArray:
        """Linopy pads the rows of one constraint to the longest, so rows of similar length go together."""
        program = self.form.program
        matrix = program.matrix.tocsr()
        length, label = np.diff(matrix.indptr), np.full(program.rhs.size, _FIXED)
        size_class = np.where(length > 0, np.ceil(np.log2(np.maximum(length, 4))), 0).astype(int)
        for size in np.unique(size_class[length > 0]):
            rows, term = np.flatnonzero(size_class == size), np.arange(2**size)
            used = term < length[rows, None]
            entry = np.where(used, matrix.indptr[rows, None] + term, 0)
            dimension = f"row_{2**size}"
            left = self._sum(matrix.data[entry] * used, np.where(used, matrix.indices[entry], _FIXED), dimension)
            constraint = self.model.add_constraints(left, "=", program.rhs[rows], name=f"rows-{2**size}")
            label[rows] = constraint.labels.to_numpy()
        return label

    def _sum(self, factors: FloatArray, columns: IntArray, *dimensions: str) -> Any:
        from xarray import Dataset

        dims, labels = (*dimensions, "_term"), np.where(columns == _FIXED, _FIXED, self.column_label[columns])
        coords = {name: np.arange(size) for name, size in zip(dimensions, factors.shape, strict=False)}
        return self._linopy.LinearExpression(
            Dataset({"coeffs": (dims, factors), "vars": (dims, labels)}, coords), self.model
        )

    def _add_objective(self, price: float) -> None:
        linear, square, _ = self.form.program.cost * price
        objective = self._sum(linear, np.arange(linear.size))
        if (curved := np.flatnonzero(square)).size:
            each = self._sum(np.sqrt(square[curved])[:, None], curved[:, None], "curved")
            objective = (each * each).sum() + objective
        self.model.add_objective(objective)


def _groups(grid: Grid, dc: DcModel, starts: IntArray) -> Iterator[tuple[Labels, str, IntArray, FloatArray]]:
    """Labels, a quantity's name, its columns in the flow form, and its values where it is fixed."""
    scaled, periods = dc.scaled, len(grid.periods)
    column = np.where(scaled.free, np.cumsum(scaled.free) - 1, _FIXED)
    for group in scaled.devices.named:
        if len(group.variables) == periods and group.quantity in (
            "p_mw",
            "status",
            "e_mwh",
            "charge_mw",
            "discharge_mw",
        ):
            yield group.labels, group.quantity, column[group.variables], scaled.devices.program.lower[group.variables]
    if not dc.pooled:
        for labels, quantity, start in (
            (grid.nodes.labels, "va_rad", starts[0]),
            (grid.branches.labels[dc.topology.branch], "p_from_mw", starts[1]),
        ):
            columns = start + np.arange(periods * len(labels)).reshape(periods, -1)
            yield labels, quantity, columns, np.zeros(columns.shape)
