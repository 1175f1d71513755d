"""MATPOWER cases as grids: `.m` files, `.mat` files and dicts."""

from __future__ import annotations

from pathlib import Path

from gridopf._bridge.matpower.convert import from_dict
from gridopf._bridge.matpower.files import read_case
from gridopf._model.grid import Grid

__all__ = ["from_dict", "read_case", "read_file"]


def read_file(path: Path, profiles: object = None) -> Grid:
    """The grid in a `.m` or `.mat` case file."""
    return from_dict(read_case(path), name=path.stem, profiles=profiles)
