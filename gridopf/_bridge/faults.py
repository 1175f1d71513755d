"""Completes a reader's list of faults with those that only the finished grid shows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridopf._model.checks import check_grid
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import Grid

_NEVER_AN_ECHO = ("concave", "impedance is zero")


@np.errstate(all="ignore")
def with_grid_faults(issues: Iterable[InputIssue], grid: Grid, *, reactive: bool = True) -> list[InputIssue]:
    """`issues`, then the grid's faults, with AC's if `reactive`. A bad cell is not named again as a parameter."""
    found = list(dict.fromkeys(issues))
    named = {(issue.table, id_) for issue in found for id_ in issue.ids}
    try:
        check_grid(grid if grid.periods.labels is not None else replace(grid, time_faults=()), reactive=reactive)
    except InputError as error:
        for issue in error.issues:
            distinct = issue in grid.ac_faults or any(words in issue.problem for words in _NEVER_AN_ECHO)
            ids = tuple(id_ for id_ in issue.ids if distinct or (issue.table, id_) not in named)
            if ids or not issue.ids:
                found.append(replace(issue, ids=ids))
    return list(dict.fromkeys(found))
