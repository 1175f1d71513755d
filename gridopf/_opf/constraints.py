"""Finds the elements of users' constraints in a grid, and refuses the terms that the method lacks."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._model.arrays import Labels, Series, objects
from gridopf._model.constraint import Constraint, as_constraints
from gridopf._model.errors import InputError, InputIssue, warn
from gridopf._model.grid import Grid
from gridopf._model.linear_terms import CONSTRAINT, FLOWS, REACTIVE, Constraints, LinearTerms
from gridopf._model.methods import Method

_COLUMNS = {
    **{name: {"p_mw": f"{name}_p", "q_mvar": f"{name}_q"} for name in ("loads", "gens")},
    "storage": {"p_mw": "storage_p", "q_mvar": "storage_q", "e_mwh": "level"},
    "branches": {"p_from_mw": "p_from", "q_from_mvar": "q_from", "p_to_mw": "p_to", "q_to_mvar": "q_to"},
    "links": {"p_from_mw": "link_p"},
    "buses": {"vm_pu": "vm"},
}
"""For each table of `Grid`, the quantity behind each column of its table in `Result`."""
_HOST_COLUMNS = {
    "p_hv_mw": "p_from_mw",
    "q_hv_mvar": "q_from_mvar",
    "p_lv_mw": "p_to_mw",
    "q_lv_mvar": "q_to_mvar",
    "p": "p_mw",
    "q": "q_mvar",
    "e": "e_mwh",
    "state_of_charge": "e_mwh",
    "v_mag_pu": "vm_pu",
    "p0": "p_from_mw",
    "q0": "q_from_mvar",
    "p1": "p_to_mw",
    "q1": "q_to_mvar",
}


def with_constraints(grid: Grid, given: Any, method: Method) -> Grid:
    """The grid with the keyword `constraints`. Raises one `InputError` for all that do not fit."""
    if given is None or not (constraints := as_constraints(given)):
        return grid
    reader = _Reader(grid, method)
    # A single instant lasts an hour, so its sum is its value.
    over_time = grid.periods.labels is not None
    each, summed = (
        reader.table([c for c in constraints if (c.summed and over_time) == flag]) for flag in (False, True)
    )
    if reader.faults:
        raise InputError(dict.fromkeys(reader.faults))
    warn(*reader.warnings)
    return replace(grid, constraints=each, summed_constraints=summed)


class _Reader:
    def __init__(self, grid: Grid, method: Method) -> None:
        self._grid, self._method = grid, method
        self.faults: list[InputIssue] = []
        self.warnings: list[InputIssue] = []
        self._places: dict[tuple[str, Hashable], tuple[str, int]] = {}
        for name in reversed(_COLUMNS):  # An xward is both a load and a generator, and counts as the first.
            labels = getattr(grid, name).labels
            self._places |= {key: (name, row) for row, key in enumerate(zip(labels.table, labels.id, strict=True))}
        assets = grid.assets[grid.assets.is_open]
        self._growing = set(assets.branch[assets.moves_impedance(reactive=method.reactive)].tolist())

    def table(self, constraints: list[Constraint]) -> Constraints:
        """The table of some constraints, or an empty one after a fault."""
        found, factors, lower, upper = [], [], [], []
        for number, constraint in enumerate(constraints):
            self._name = constraint.name
            lower.append(self._series("lower", -np.inf if constraint.lower is None else constraint.lower))
            upper.append(self._series("upper", np.inf if constraint.upper is None else constraint.upper))
            if (lower[-1] > upper[-1]).any():
                self._refuse("lower is above upper", "Correct them")
            for key, factor in constraint.terms.items():
                found.append((number, *self._term(*key)))
                factors.append(self._series(f"the factor of {key}", factor))
        if self.faults or not constraints:
            return Constraints()
        function, quantity, element = zip(*found, strict=True)
        terms = LinearTerms(
            function=np.array(function), quantity=objects(quantity), element=np.array(element), factor=_joined(factors)
        )
        labels = Labels.of(CONSTRAINT, [constraint.name for constraint in constraints])
        return Constraints(labels=labels, lower=_joined(lower), upper=_joined(upper), terms=terms)

    def _series(self, what: str, given: Any) -> Series:
        values, periods = np.array(given, float).reshape(-1, 1), len(self._grid.periods)
        if isinstance(given, tuple) and len(values) != periods:
            self._refuse(f"{what} has {len(values)} values for {periods} periods", "Give one number, or one for each")
            return values[:1]
        return values

    def _term(self, table: str, id_: Hashable, column: str) -> tuple[str, int]:
        grid, method, element = self._grid, self._method, f"{table} {id_!r}"
        if (table, id_) not in self._places:
            tables = dict.fromkeys(name for name, _ in self._places)
            remedy = "Correct its id" if table in tables else f"Its tables are {', '.join(tables)}"
            return self._refuse(f"the network has no {element}", remedy)
        name, row = self._places[table, id_]
        if (quantity := _COLUMNS[name].get(_HOST_COLUMNS.get(column, column))) is None:
            return self._refuse(f"{element} has no column {column!r} to limit", f"Use {', '.join(_COLUMNS[name])}")
        if (quantity in REACTIVE and not method.reactive) or (quantity in FLOWS and not method.flows):
            able = "AC" if quantity in REACTIVE else "DC or AC"
            return self._refuse(f"the method {method.name!r} has no {column} of {element}", f"Solve in {able}")
        if quantity in FLOWS and row in self._growing:
            problem = f"the flow of {element} cannot be limited while its circuits are chosen"
            return self._refuse(problem, "Leave the term out, or pass expand=False")
        if not (grid.buses.node[row] >= 0 if name == "buses" else getattr(grid, name).in_service[row]):
            problem = f"{element} is off or cut off, so its {column} counts as zero"
            self.warnings.append(InputIssue(CONSTRAINT, (self._name,), problem, "Leave the term out if that is wrong"))
        if quantity != "level":
            return quantity, row
        if (reservoir := np.flatnonzero(grid.reservoirs.unit == row)).size == 0:
            return self._refuse(f"{element} has no stored energy here", "That takes periods, and limits on its energy")
        return quantity, int(reservoir[0])

    def _refuse(self, problem: str, remedy: str) -> tuple[str, int]:
        self.faults.append(InputIssue(CONSTRAINT, (self._name,), problem, remedy))
        return "", 0


def _joined(columns: list[Series]) -> Series:
    periods = max(map(len, columns))
    return np.hstack([np.broadcast_to(column, (periods, 1)) for column in columns])
