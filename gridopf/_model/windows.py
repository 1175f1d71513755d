"""Cuts grids and solutions to a window of periods, and joins solutions again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from gridopf._model.arrays import Table
from gridopf._model.expansion import PROPORTIONAL
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.linear_terms import Constraints
from gridopf._model.solution import Solution
from gridopf._model.timing import Budgets, Commitment, Delays, Periods, Ramps, Reservoirs

_NO_INTERTEMPORAL: dict[str, Any] = {
    "gen_ramps": Ramps(),
    "link_ramps": Ramps(),
    "gen_commitment": Commitment(),
    "link_commitment": Commitment(),
    "reservoirs": Reservoirs(),
    "budgets": Budgets(),
    "delays": Delays(),
    "summed_constraints": Constraints(),
}


def without_intertemporal(grid: Grid) -> Grid:
    """The grid without its intertemporal constraints."""
    if not is_intertemporal(grid):
        return grid
    stays = np.array(
        [PROPORTIONAL[quantity][0] not in _NO_INTERTEMPORAL for quantity in grid.proportions.quantity], bool
    )
    return replace(grid, proportions=grid.proportions[stays], **_NO_INTERTEMPORAL)


def is_intertemporal(grid: Grid) -> bool:
    """Whether any period depends on another."""
    return any(len(getattr(grid, name)) for name in _NO_INTERTEMPORAL)


def is_committed(grid: Grid) -> bool:
    """Whether anything is to be switched on and off."""
    return len(grid.gen_commitment) + len(grid.link_commitment) > 0


def periods_in(periods: Periods, span: slice) -> Periods:
    """Some of the periods."""
    values = {field.name: getattr(periods, field.name) for field in fields(periods)}
    return Periods(**{name: None if value is None else value[span] for name, value in values.items()})  # type: ignore[arg-type]


def grid_in(grid: Grid, span: slice) -> Grid:
    """The grid's series cut to some periods. What holds before the first and after the last stays as it is."""

    def cut(column: np.ndarray) -> np.ndarray:
        return column[..., span, :] if column.ndim > 1 and column.shape[-2] > 1 else column

    tables: dict[str, Any] = {name: table._map(cut) for name, table in vars(grid).items() if isinstance(table, Table)}
    return replace(grid, periods=periods_in(grid.periods, span), **tables)


def solution_in(solution: Solution, span: slice) -> Solution:
    """A solution's series cut to some periods. Its objective is then unknown."""
    cut = _combine([solution], lambda arrays: arrays[0][span])
    return replace(cut, periods=periods_in(solution.periods, span), objective=np.nan)  # type: ignore[no-any-return]


def join_solutions(parts: Sequence[Solution], periods: Periods) -> Solution:
    """Consecutive solutions as one, with an unknown objective. What has no periods is the last part's."""
    return replace(_combine(parts, np.concatenate), periods=periods, objective=np.nan)  # type: ignore[no-any-return]


def with_window(whole: Solution | None, part: Solution, start: int, periods: Periods) -> Solution:
    """Write a solution into `whole`, or into a new one over the `periods`. So a long series is in memory only once."""

    def put(arrays: list[np.ndarray]) -> np.ndarray:
        series = np.empty((len(periods), arrays[-1].shape[1]), arrays[-1].dtype) if whole is None else arrays[0]
        series[start : start + len(arrays[-1])] = arrays[-1]
        return series

    return replace(_combine([whole or part, part], put), periods=periods)  # type: ignore[no-any-return]


def _combine(parts: Sequence[Any], operation: Any) -> Any:
    last = parts[-1]
    if isinstance(last, np.ndarray) and last.ndim == 2:
        return operation(parts)
    if is_dataclass(last) and not isinstance(last, Periods | type):
        columns = {field.name: [now(getattr(part, field.name)) for part in parts] for field in fields(last)}
        return replace(last, **{name: _combine(column, operation) for name, column in columns.items()})
    return last
