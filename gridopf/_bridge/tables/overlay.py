"""Reads a network with its tables, and reports the faults of all of them together."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from gridopf._bridge.input_tables import with_grid_faults
from gridopf._bridge.opening import open_source
from gridopf._bridge.spreadsheets.numbers import DECIMAL_MARKS
from gridopf._bridge.spreadsheets.sheet import Findings
from gridopf._bridge.spreadsheets.times import DATE_ORDERS
from gridopf._bridge.tables.columns import Columns, Layout, read_columns
from gridopf._bridge.tables.costs import COST, PIECEWISE, with_costs
from gridopf._bridge.tables.limits import BRANCH_LIMITS, LIMITS, with_branch_limits, with_limits
from gridopf._bridge.tables.profiles import ProfileTable, read_profile_table
from gridopf._model.errors import InputError, InputIssue, warn
from gridopf._model.grid import Grid


@dataclass(frozen=True, kw_only=True)
class TableFiles:
    """The paths of the tables, and how to read what is ambiguous in them."""

    cost: str | None = None
    limits: str | None = None
    branch_limits: str | None = None
    piecewise: str | None = None
    profiles: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--decimal", self.decimal, DECIMAL_MARKS),
            ("--date-order", self.date_order, DATE_ORDERS),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} {value!r} is unknown. Use one of {', '.join(choices)}.")


def read_with_tables(network: object, files: TableFiles) -> Grid:
    """The grid of anything that `solve` takes, with the tables laid over it. The network itself does not change."""
    findings = Findings()
    cost = _columns(files.cost, COST, files, findings)
    limits = _columns(files.limits, LIMITS, files, findings)
    branch_limits = _columns(files.branch_limits, BRANCH_LIMITS, files, findings)
    piecewise = _columns(files.piecewise, PIECEWISE, files, findings)
    profiles = None
    if files.profiles is not None:
        with _collected(findings, files.profiles):
            profiles = read_profile_table(files.profiles, files.decimal, files.date_order, findings)
    try:
        grid, plain = _grids(network, profiles, findings)
    except InputError as error:
        if not findings.faults:
            raise
        raise InputError(dict.fromkeys([*_issues_of(error, str(network)), *findings.faults])) from error
    if len(grid.assets) and any(table is not None for table in (cost, limits, branch_limits, piecewise)):
        raise InputError(
            "Tables of costs or limits cannot be laid over a network that is to be planned. Edit it instead."
        )
    # Values near the largest float overflow, which the grid's own checks then name.
    with np.errstate(all="ignore"):
        grid = grid if limits is None else with_limits(grid, limits, plain)
        grid = grid if branch_limits is None else with_branch_limits(grid, branch_limits, plain)
        grid = with_costs(grid, cost, piecewise, plain)
    if findings.faults:
        raise InputError(with_grid_faults(findings.faults, grid))
    warn(*findings.warnings)
    return grid


def _columns(name: str | None, layout: Layout, files: TableFiles, findings: Findings) -> Columns | None:
    if name is not None:
        with _collected(findings, name):
            return read_columns(name, layout, files.decimal, findings)
    return None


def _grids(network: object, profiles: ProfileTable | None, findings: Findings) -> tuple[Grid, Grid]:
    """The grid with the profiles, if they fit, and the grid without them."""
    if profiles is None:
        return (plain := open_source(network).grid), plain
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The second reading repeats them.
            plain = open_source(network).grid
    except InputError:
        # The profiles may supply just the values that the network lacks.
        return (grid := open_source(network, profiles.frames(None)).grid), grid
    if profiles.labels is None and plain.periods.labels is not None:
        return plain, plain
    try:
        return open_source(network, profiles.frames(plain)).grid, plain
    except InputError as error:
        place = profiles.sheet.place.rpartition(" ")[0]
        findings.faults.extend(replace(i, table=f"{place}: {i.table}") for i in _issues_of(error, "profiles"))
        return plain, plain


@contextmanager
def _collected(findings: Findings, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        findings.faults.extend(_issues_of(error, name))


def _issues_of(error: InputError, name: str) -> tuple[InputIssue, ...]:
    """An error's issues, or one made from its message."""
    problem, _, remedy = str(error).removeprefix(f"{name}: ").removesuffix(".").partition(". ")
    return error.issues or (InputIssue(name, (), problem, remedy or "Check the file"),)
