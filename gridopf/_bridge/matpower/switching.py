"""A case's branches as candidates for switching."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._bridge.matpower.case import Case, real_array
from gridopf._bridge.matpower.fields import is_empty
from gridopf._model.arrays import OFF, BoolArray
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import Grid
from gridopf._model.operation import StudyFaults
from gridopf._model.states import branch_switches, unread_fault, with_switches

_FIELD = "branch_controllable"


def switching_faults(fields: Mapping[str, Any], kind: str | None) -> StudyFaults:
    """A grid opens any of its lines unless it was read for that, which would pass over the user's choice."""
    return [] if kind is not None or is_empty(fields.get(_FIELD)) else [unread_fault("lines")]


def with_spare_branches(fields: Mapping[str, Any], case: Case) -> Case:
    """The case in which every branch that may be closed is in service."""
    closed = case.branch["BR_STATUS"] != 0
    ends = np.stack([case.bus_rows(case.branch[column]) for column in ("F_BUS", "T_BUS")])
    spare = _controllable(fields, case) & ~closed & (np.append(case.bus_node, OFF)[ends] > OFF).all(axis=0)
    return replace(case, branch=case.branch.with_column("BR_STATUS", np.where(closed | spare, 1.0, 0.0)))


def with_candidates(grid: Grid, fields: Mapping[str, Any], case: Case, kind: str) -> Grid:
    """The grid with its candidates. `case` is as the user gave it."""
    closed = case.branch["BR_STATUS"] != 0
    return with_switches(grid, branch_switches(grid, kind, _controllable(fields, case), closed), kind)


def _controllable(fields: Mapping[str, Any], case: Case) -> BoolArray:
    if is_empty(fields.get(_FIELD)):
        return np.ones(len(case.branch), np.bool_)
    flags = real_array(fields[_FIELD])
    if flags is None or flags.size != len(case.branch) or not np.isin(flags, (0, 1)).all():
        raise InputError([InputIssue(_FIELD, (), "is not a 0 or a 1 for each row of branch", "Correct it")])
    return np.asarray(flags.ravel() == 1)
