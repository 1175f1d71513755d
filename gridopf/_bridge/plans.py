"""What both hosts say of a network whose extendable assets are operated, and not planned."""

from __future__ import annotations

from dataclasses import replace

from gridopf._model.errors import InputIssue
from gridopf._model.grid import Grid

_OPERATED = "The extendable assets keep the capacities that the network holds. Pass expand=True to plan them anew."
_UNREAD = InputIssue("expand", (), "this Grid was read with its capacities fixed", "Pass expand=True to gridopf.read")


def as_operated(grid: Grid, expand: bool | None) -> Grid:
    """The grid with a note, unless the user asked for this, and with the error for a later `expand=True`."""
    notes = (*grid.reading_notes, _OPERATED) if expand is None else grid.reading_notes
    return replace(grid, reading_notes=notes, study_faults=(*grid.study_faults, ("expand", _UNREAD)))
