"""Many scenarios of a pandapower net in one reading, as if they were periods.

Only for the columns whose profile means the same as a value in the table.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gridopf._bridge.opening import open_source
from gridopf._model.errors import InputError
from gridopf._model.windows import is_committed
from gridopf._sweep.host_changes import PandapowerHost
from gridopf._sweep.patches import Patch, difference
from gridopf._sweep.scenarios import Key, Scenario

_AT_ONCE = 256
_SET_POINTS = {(table, column) for table in ("load", "sgen") for column in ("p_mw", "q_mvar", "scaling")}
_LIMITS = {(table, column) for table in ("gen", "sgen") for column in ("min_p_mw", "max_p_mw")}


def stacked_patches(host: PandapowerHost, scenarios: dict[int, Scenario]) -> Iterator[tuple[int, Patch]]:
    """The patches of those scenarios that can be read together. The others, faulty ones included, are left out."""
    from gridopf._bridge.pandapower.sheets import Book
    from gridopf._bridge.pandapower.units import is_controllable

    grid, book = host.grid, Book(host.network)
    if grid.periods.labels is not None or is_committed(grid) or len(book["q_capability_curve_table"]):
        return
    usable = _LIMITS | {key for key in _SET_POINTS if not is_controllable(book[key[0]]).any()}
    groups: dict[frozenset[Key], list[int]] = {}
    for position, scenario in scenarios.items():
        keys = frozenset((change.table, change.column) for change in scenario.changes)
        numeric = all(change.values.dtype.kind in "fiu" for change in scenario.changes)
        if keys and keys <= usable and numeric and not (scenario.outages or scenario.profiles):
            groups.setdefault(keys, []).append(position)
    for keys, positions in groups.items():
        for start in range(0, len(positions), _AT_ONCE):
            chunk = positions[start : start + _AT_ONCE]
            try:
                patches = _read_together(host, keys, [scenarios[position] for position in chunk])
            except (InputError, TypeError, ValueError):
                continue
            yield from zip(chunk, patches, strict=True)


def _read_together(host: PandapowerHost, keys: frozenset[Key], scenarios: Sequence[Scenario]) -> list[Patch]:
    net = host.network
    values, touched = {}, {key: np.zeros(len(net[key[0]]), np.bool_) for key in keys}
    for table, column in keys:
        present = net[table].reindex(columns=[column])[column].to_numpy(np.float64)
        values[table, column] = np.tile(present, (len(scenarios), 1))
    for row, scenario in enumerate(scenarios):
        for change in scenario.changes:
            key, rows = (change.table, change.column), change.rows_in(net[change.table].index)
            values[key][row, rows], touched[key][rows] = change.values, True
    profiles = {key: pd.DataFrame(values[key][:, on], columns=net[key[0]].index[on]) for key, on in touched.items()}
    stack = difference(open_source(net, profiles).grid, host.grid)
    stack = {path: value for path, value in stack.items() if not path.startswith(("periods.", "time_faults"))}
    if not all(isinstance(value, np.ndarray) and value.ndim > 1 for value in stack.values()):
        raise ValueError("More has changed than series.")
    return [
        {path: value[..., [row % value.shape[-2]], :] for path, value in stack.items()} for row in range(len(scenarios))
    ]
