"""MATPOWER cases as grids: `.m` files, `.mat` files and dicts."""

from gridopf._bridge.matpower.convert import from_dict
from gridopf._bridge.matpower.files import read_case

__all__ = ["from_dict", "read_case"]
