"""Turns whatever a user passes as a network into a `Source`: a grid, and the way to write results back."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, ParamSpec, cast

from gridopf._bridge import matpower
from gridopf._bridge.other_formats import conversion_advice
from gridopf._bridge.timing import with_profiles
from gridopf._model.errors import InputError, collecting
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution
from gridopf._model.states import require_read_for
from gridopf._results.errors import NotSolved
from gridopf._util.extras import require
from gridopf._util.text import printable

SUFFIXES = {"matpower": (".m", ".mat"), "pandapower": (".json",), "pypsa": (".nc", "")}
"""The suffixes of each family of files. The empty one stands for a folder."""
_BUNDLED = "pandapower:"
_P = ParamSpec("_P")


class Source:
    """A grid, and how to write results back. These methods do nothing for a file; each host overrides them."""

    def __init__(self, grid: Grid, memory: dict[str, Any] | None = None) -> None:
        """`memory` lasts while a host's network keeps its topology, for what a solve can leave to the next."""
        self.grid, self.memory = grid, memory

    def write(self, solution: Solution) -> None:
        """Put the answer onto the host's result tables."""

    def clear(self) -> None:
        """Mark the host as unsolved, so that an older answer is not taken for a new one."""

    def in_host_terms(self, error: NotSolved) -> NotSolved:
        """The same error, in a form that the host's own `except` clauses catch too."""
        return error


class NetworkFile:
    """A network given by its path or bundled name. It keeps what it loaded, so that the solved network can be saved."""

    content: Any
    """The host's network, or the fields of a MATPOWER case."""
    source: Source

    def __init__(self, name: str, **reading: Any) -> None:
        """`reading` has keywords of `open_source`, which hold unless it is given others."""
        self.name, self.reading = name, reading
        self.path = None if name.startswith(_BUNDLED) else Path(os.path.expanduser(name))

    def __str__(self) -> str:
        return self.name

    @property
    def family(self) -> str:
        """Whose format it has: "matpower", "pandapower" or "pypsa"."""
        if self.path is None:
            return "pandapower"
        suffix = "" if os.path.isdir(self.path) else self.path.suffix.lower() or None
        for family, suffixes in SUFFIXES.items():
            if suffix in suffixes:
                return family
        shown = printable(str(self.path)).replace("\n", "?")  # A line of its own could pass for code to run.
        raise InputError(
            f"{shown}: unknown kind of file. gridopf reads MATPOWER's .m and .mat, pandapower's "
            f".json, PyPSA's .nc and CSV folders, and pandapower's own networks by name, such as {_BUNDLED}case118."
            + conversion_advice(self.path)
        )

    def load(self, profiles: Any, switching: str | None = None) -> object:
        """Read the file. Returns a host's network, or for MATPOWER a `Source` with the profiles applied."""
        if self.path is None:
            self.content = host_bridge("pandapower").load_bundled(self.name.removeprefix(_BUNDLED))
        elif self.family == "matpower":
            self.content = matpower.read_case(self.path)
            return Source(matpower.from_dict(self.content, self.path.stem, profiles, switching))
        else:
            bridge = host_bridge(self.family)
            self.content = (bridge.load_path if self.family == "pypsa" else bridge.load_json)(self.path)
        return self.content


def _keeping_warnings(opener: Callable[_P, Source]) -> Callable[_P, Source]:
    """Have the grid carry the input warnings that reading it gave."""

    @wraps(opener)
    def opened(*args: _P.args, **kwargs: _P.kwargs) -> Source:
        with collecting():
            source = opener(*args, **kwargs)
            source.grid = source.grid._with_collected_warnings()
        return source

    return opened


@_keeping_warnings
def open_source(
    network: object,
    profiles: Any = None,
    snapshots: Any = None,
    voltage_depend_loads: bool | None = None,
    expand: bool | None = None,
    controllers: bool | None = None,
    time_steps: Any = None,
    switching: str | None = None,
    *,
    shared: bool = False,
) -> Source:
    """The source for a host's network, a grid, a MATPOWER-style dict or a path.

    A `shared` grid may have arrays in common with later ones, so it must never reach the user.
    """
    if isinstance(network, str | os.PathLike):
        network = NetworkFile(os.fspath(network)).load(profiles, switching)
    if isinstance(network, NetworkFile):
        given: dict[str, Any] = {"voltage_depend_loads": voltage_depend_loads, "expand": expand}
        given |= {"controllers": controllers, "time_steps": time_steps, "switching": switching}
        reading = network.reading | {name: value for name, value in given.items() if value is not None}
        network.source = open_source(network.load(profiles, reading.get("switching")), profiles, snapshots, **reading)
        return network.source
    if (controllers or time_steps is not None) and host_of(network) != "pandapower":
        raise InputError("controllers and time_steps are for a pandapower net. For a Grid, pass them to gridopf.read.")
    if host_of(network) == "pypsa":
        return cast(Source, host_bridge("pypsa").PypsaSource(network, profiles, snapshots, expand, switching))
    if snapshots is not None:
        raise InputError("snapshots is for PyPSA networks. Cut the profiles to the periods that you want instead.")
    if isinstance(network, Source):
        return network
    if host_of(network) == "pandapower":
        bridge = host_bridge("pandapower")
        given = {} if voltage_depend_loads is None else {"voltage_depend_loads": voltage_depend_loads}
        given |= {"controllers": controllers, "time_steps": time_steps, "switching": switching}
        options = bridge.ReadingOptions.of(network, **given)
        return cast(Source, bridge.PandapowerSource(network, options, profiles, expand, shared=shared))
    if isinstance(network, Mapping):
        return Source(matpower.from_dict(network, profiles=profiles, switching=switching))
    if isinstance(network, Grid):
        require_read_for(network, switching)
        if voltage_depend_loads and network.unread_zip_shares:
            raise InputError(network.unread_zip_shares)
        if voltage_depend_loads is not None and not voltage_depend_loads and len(network.zip_shares):
            raise InputError("voltage_depend_loads=False cannot take effect on this Grid. Pass it to gridopf.read.")
        if expand is not None and not expand and network.assets.is_open.any():
            raise InputError("expand=False cannot take effect on this Grid. Pass it to gridopf.read.")
        return Source(network if profiles is None else with_profiles(network, profiles))
    raise InputError(
        f"Cannot read a network from a {type(network).__name__}. "
        "Pass a pandapower net, a PyPSA network, a Grid, a MATPOWER-style dict or the path of a file."
    )


def host_bridge(host: str) -> ModuleType:
    """The bridge to a host, which is imported only now."""
    require(host, host, "This network")
    return import_module(f"gridopf._bridge.{host}")


def host_of(network: object) -> str | None:
    """The name of the host whose network this is, if any."""
    # Whoever holds a host's network has imported that host already.
    kinds = {"pandapower": "pandapowerNet", "pypsa": "Network"}
    return next(
        (host for host, kind in kinds.items() if isinstance(network, getattr(sys.modules.get(host), kind, ()))), None
    )
