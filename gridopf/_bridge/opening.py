"""Recognises whatever a user passes as a network."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from gridopf._bridge import matpower
from gridopf._bridge.source import Source
from gridopf._bridge.timing import with_profiles
from gridopf._model.errors import InputError
from gridopf._model.extras import require
from gridopf._model.grid import Grid

_BUNDLED = "pandapower:"


def open_source(network: object, profiles: Any = None, snapshots: Any = None) -> Source:
    """The source for a host's network, a grid, a MATPOWER-style dict or a path."""
    if isinstance(network, str | os.PathLike):
        network = _load(os.fspath(network), profiles)
    if _is_of_host(network, "pypsa", "Network"):
        return cast(Source, host_bridge("pypsa").PypsaSource(network, profiles=profiles, snapshots=snapshots))
    if snapshots is not None:
        raise InputError("snapshots is for PyPSA networks. Cut the profiles to the periods that you want instead.")
    if isinstance(network, Source):
        return network
    if _is_of_host(network, "pandapower", "pandapowerNet"):
        return cast(Source, host_bridge("pandapower").PandapowerSource(network, profiles=profiles))
    if isinstance(network, Mapping):
        return Source(matpower.from_dict(network, profiles=profiles))
    if isinstance(network, Grid):
        return Source(network if profiles is None else with_profiles(network, profiles))
    raise InputError(
        f"Cannot read a network from a {type(network).__name__}. "
        "Pass a pandapower net, a PyPSA network, a Grid, a MATPOWER-style dict or the path of a file."
    )


def host_bridge(host: str) -> ModuleType:
    """The bridge to a host, which is imported only now."""
    require(host, host, "This network")
    return import_module(f"gridopf._bridge.{host}")


def _is_of_host(network: object, host: str, kind: str) -> bool:
    # Whoever holds a host's network has imported that host already.
    return isinstance(network, getattr(sys.modules.get(host), kind, ()))


def _load(name: str, profiles: Any) -> object:
    if name.startswith(_BUNDLED):
        return host_bridge("pandapower").load_bundled(name.removeprefix(_BUNDLED))
    path = Path(os.path.expanduser(name))
    suffix = path.suffix.lower()
    if suffix == ".nc" or os.path.isdir(path):
        return host_bridge("pypsa").load_path(path)
    if suffix in (".m", ".mat"):
        return Source(matpower.read_file(path, profiles))
    if suffix == ".json":
        return host_bridge("pandapower").load_json(path)
    raise InputError(
        f"{path}: unknown kind of file. gridopf reads MATPOWER's .m and .mat, pandapower's .json, PyPSA's .nc and CSV "
        f"folders, and pandapower's own networks by name, such as {_BUNDLED}case118."
    )
