"""Recognises whatever a user passes as a network."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

from gridopf._bridge import matpower
from gridopf._bridge.source import Source
from gridopf._model.errors import InputError
from gridopf._model.extras import require
from gridopf._model.grid import Grid

_BUNDLED = "pandapower:"


def open_source(network: object) -> Source:
    """The source for a host's network, a grid, a MATPOWER-style dict or a path."""
    if isinstance(network, Source):
        return network
    if isinstance(network, Grid):
        return Source(network)
    # Whoever holds a host's network has imported that host already.
    if "pandapower" in sys.modules and isinstance(network, sys.modules["pandapower"].pandapowerNet):
        source: Source = _pandapower().PandapowerSource(network)
        return source
    if isinstance(network, Mapping):
        return Source(matpower.from_dict(network))
    if isinstance(network, str | os.PathLike):
        return _open_path(os.fspath(network))
    raise InputError(
        f"Cannot read a network from a {type(network).__name__}. "
        "Pass a pandapower net, a Grid, a MATPOWER-style dict or the path of a file."
    )


def _open_path(name: str) -> Source:
    if name.startswith(_BUNDLED):
        return open_source(_pandapower().load_bundled(name.removeprefix(_BUNDLED)))
    path = Path(name).expanduser()
    suffix = path.suffix.lower()
    if suffix in (".m", ".mat"):
        return Source(matpower.read_file(path))
    if suffix == ".json":
        return open_source(_pandapower().load_json(path))
    raise InputError(
        f"{path}: unknown kind of file. gridopf reads MATPOWER's .m and .mat, pandapower's .json, "
        f"and pandapower's own networks by name, such as {_BUNDLED}case118."
    )


def _pandapower() -> ModuleType:
    require("pandapower", "pandapower", "Reading this network")
    from gridopf._bridge import pandapower

    return pandapower
