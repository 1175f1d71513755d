"""Converts many scenarios at once, as if they were periods. Only for columns whose profile acts like a plain value."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from gridopf._bridge.opening import open_source
from gridopf._bridge.scenarios.forms import Change, Key, Scenario
from gridopf._bridge.scenarios.grid_changes import ids_of
from gridopf._bridge.scenarios.host_changes import Host, PandapowerHost
from gridopf._bridge.timing import with_profiles
from gridopf._model.grid import Grid
from gridopf._model.windows import is_committed
from gridopf._studies.sweep.patches import Patch, difference

_AT_ONCE = 256  # Scenarios in one conversion. More share its fixed cost, and take more memory.
_SET_POINTS = {(table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar", "scaling")}
_LIMITS = {(table, column) for table in ("gen", "sgen") for column in ("min_p_mw", "max_p_mw")}


class _Stacker(Protocol):
    def group(self, changes: Sequence[Change]) -> Hashable | None:
        """The same for scenarios that can be read together; None for one that cannot."""

    def read(self, scenarios: Sequence[Scenario]) -> Grid:
        """The grid with a period for each scenario of one group."""


def stacked_patches(base: Grid, host: Host | None, scenarios: dict[int, Scenario]) -> Iterator[tuple[int, Patch]]:
    """The patches of those scenarios that can be read together. The others, faulty ones included, are left out."""
    # A PyPSA network always has periods.
    if base.periods.labels is not None or is_committed(base) or base.time_faults:
        return
    stacker: _Stacker = _NetStacker(host) if isinstance(host, PandapowerHost) else _GridStacker(base)
    groups: dict[Hashable, list[int]] = {}
    for position, scenario in scenarios.items():
        numeric = all(change.values.dtype.kind in "fiu" for change in scenario.changes)
        if scenario.changes and numeric and not (scenario.outages or scenario.profiles):
            groups.setdefault(stacker.group(scenario.changes), []).append(position)
    groups.pop(None, None)
    for positions in groups.values():
        for chunk in (positions[start : start + _AT_ONCE] for start in range(0, len(positions), _AT_ONCE)):
            try:
                stack = difference(stacker.read([scenarios[position] for position in chunk]), base)
            except (TypeError, ValueError):
                continue
            stack = {path: new for path, new in stack.items() if not path.startswith("periods.")}
            # Further warnings would speak of profiles. If one of the network's own changed, each needs its reading.
            if set(base.reading_notes) <= set(stack.get("reading_notes", ())):
                stack.pop("reading_notes", None)
            if all(isinstance(new, np.ndarray) and new.ndim > 1 for new in stack.values()):
                for row, position in enumerate(chunk):
                    yield position, {path: new[..., [row % new.shape[-2]], :] for path, new in stack.items()}


class _GridStacker:
    """Scenarios that change the same elements."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def group(self, changes: Sequence[Change]) -> Hashable | None:
        if len({(change.table, change.column) for change in changes}) < len(changes):
            return None
        return tuple((c.table, c.column, None if c.ids is None else tuple(c.ids.tolist())) for c in changes)

    def read(self, scenarios: Sequence[Scenario]) -> Grid:
        profiles = {}
        for alike in zip(*(scenario.changes for scenario in scenarios), strict=True):
            ids = ids_of(self._grid, alike[0])
            values = np.stack([np.broadcast_to(change.values, len(ids)) for change in alike])
            profiles[alike[0].table, alike[0].column] = pd.DataFrame(values, columns=ids)
        return with_profiles(self._grid, profiles)


class _NetStacker:
    """Scenarios that change the same columns of a pandapower net."""

    def __init__(self, host: PandapowerHost) -> None:
        from gridopf._bridge.pandapower.input_tables import InputTables
        from gridopf._bridge.pandapower.units import is_controllable

        self._net, inputs = host.network, InputTables(host.network)
        self._reading = host.reading
        # A profile of p_mw limits a controllable element, and a capability curve ties Q to the limits of P.
        usable = _LIMITS | {key for key in _SET_POINTS if not is_controllable(inputs[key[0]]).any()}
        self._usable = set() if len(inputs["q_capability_curve_table"]) or host.reading.get("controllers") else usable

    def group(self, changes: Sequence[Change]) -> Hashable | None:
        keys = frozenset((change.table, change.column) for change in changes)
        return keys if keys <= self._usable else None

    def read(self, scenarios: Sequence[Scenario]) -> Grid:
        net = self._net
        values: dict[Key, np.ndarray] = {}
        touched: dict[Key, np.ndarray] = {}
        for row, scenario in enumerate(scenarios):
            for change in scenario.changes:
                table, key = net[change.table], (change.table, change.column)
                if key not in values:
                    present = table.reindex(columns=[change.column]).to_numpy(np.float64).T
                    values[key], touched[key] = present.repeat(len(scenarios), 0), np.zeros(len(table), np.bool_)
                rows = change.rows_in(table.index)
                values[key][row, rows], touched[key][rows] = change.values, True
        profiles = {key: pd.DataFrame(values[key][:, on], columns=net[key[0]].index[on]) for key, on in touched.items()}
        return open_source(net, profiles, **self._reading).grid
