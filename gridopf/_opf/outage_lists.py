"""The forms of the keyword `contingencies`: a set's name, single elements, and named groups."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from gridopf._model.arrays import OFF, IntArray, Labels
from gridopf._model.errors import InputError, InputIssue, issues_where
from gridopf._model.grid import Grid
from gridopf._model.outages import Outages

GROUP = "group"
"""The table in the label of a named group."""

_SETS = {"n-1": (True, False), "generators": (False, True), "all": (True, True)}
_WHOLE, _WINDINGS = "trafo3w", ("trafo3w_hv", "trafo3w_mv", "trafo3w_lv")


def chosen_outages(grid: Grid, contingencies: Any) -> tuple[Labels, IntArray]:
    """Each outage's label, and its rows of the branches followed by the generators, filled up with `OFF`."""
    elements = _Elements(grid)
    if isinstance(contingencies, str | Mapping) or not isinstance(contingencies, Iterable):
        items = [contingencies]
    else:
        items = list(contingencies)
    groups: dict[Hashable, Any] = {}
    rows, pairs = [np.empty(0, np.int64)], []
    for item in items:
        if _is_pair(item):
            pairs.append(item)
        elif isinstance(item, Mapping):
            if twice := [name for name in item if name in groups]:
                raise InputError(f"Two groups of contingencies have the name {twice[0]!r}.")
            groups.update(item)
        elif isinstance(item, str) and item in _SETS:
            rows.append(elements.of_set(item))
        else:
            raise InputError(
                f"contingencies={contingencies!r} is unknown. Use {', '.join(map(repr, _SETS))}, "
                "a list of (table, id), or a dict from names to such lists."
            )
    chosen = np.concatenate([*rows, elements.find(pairs)])
    chosen = chosen[np.sort(np.unique(chosen, return_index=True)[1])]
    together = [elements.group(name, given) for name, given in groups.items()]
    members = np.full((chosen.size + len(groups), max([len(_WINDINGS), *map(len, together)])), OFF)
    members[: chosen.size, : len(_WINDINGS)] = elements.members[chosen]
    for row, own in enumerate(together, chosen.size):
        members[row, : own.size] = own
    return Labels._concat([elements.labels[chosen], Labels.of(GROUP, groups)]), members


def as_listed(grid: Grid, outages: Outages) -> list[Any]:
    """A value of `contingencies` that names exactly these outages, also in a grid that has more generators."""
    listed: list[Any] = list(zip(outages.labels.table, outages.labels.id, strict=True))
    for row in np.flatnonzero(outages.labels.table == GROUP).tolist():
        branch, gen = outages.branches[row], outages.gens[row]
        own = Labels._concat([grid.branches.labels[branch[branch > OFF]], grid.gens.labels[gen[gen > OFF]]])
        listed[row] = {outages.labels.id[row]: list(zip(own.table, own.id, strict=True))}
    return listed


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2


class _Elements:
    """All that can fail: the branches, the generators, and then each three-winding transformer as a whole."""

    def __init__(self, grid: Grid) -> None:
        branches, gens = grid.branches, grid.gens
        live = np.append(np.concatenate([branches.in_service, gens.in_service]), False)
        # The windings come table by table, each in the transformers' order.
        windings = np.column_stack([np.flatnonzero(branches.labels.table == table) for table in _WINDINGS])
        first = branches.labels[windings[:, 0]]
        self.labels = Labels._concat([branches.labels, gens.labels, Labels.of(_WHOLE, first.id, first.name)])
        single = np.full((live.size - 1, len(_WINDINGS)), OFF)
        single[:, 0] = np.arange(len(single))
        members = np.vstack([single, windings])
        self.members = np.where(live[members], members, OFF)
        self._live = np.asarray((self.members > OFF).any(axis=1))
        self._is_gen = np.repeat([False, True, False], [len(branches), len(gens), len(windings)])
        self._is_winding = np.isin(np.arange(self._live.size), windings)
        self._rows: dict[tuple[Any, ...], int] = {}

    def of_set(self, name: str) -> IntArray:
        """The rows of one of `_SETS`."""
        branches, gens = _SETS[name]
        chosen = np.flatnonzero(self._live & ~self._is_winding & np.where(self._is_gen, gens, branches))
        return chosen[np.argsort(self._is_gen[chosen], kind="stable")]

    def find(self, pairs: list[Any], *, together: bool = False) -> IntArray:
        """The rows of some (table, id). Raises `InputError` for one that is unknown or out of service.

        Of those that fail `together`, it is enough that one is in service.
        """
        labels = self.labels
        if pairs and not self._rows:
            self._rows = {pair: row for row, pair in enumerate(zip(labels.table, labels.id, strict=True))}
        try:
            rows = {tuple(pair): self._rows.get(tuple(pair), OFF) for pair in pairs}
        except TypeError:
            raise InputError("Each contingency is one (table, id), such as ('line', 3).") from None
        if unknown := [pair for pair, row in rows.items() if row == OFF]:
            fault = "no such branch or generator", f"Name an element of {', '.join(dict.fromkeys(labels.table))}"
            by_table = {table: tuple(name for of, name in unknown if of == table) for table in dict(unknown)}
            raise InputError(InputIssue(str(table), names, *fault) for table, names in by_table.items())
        chosen, problem = np.array(list(rows.values()), np.int64), "it is out of service already"
        is_off = ~self._live[chosen] & ~(together & self._live[chosen].any())
        if issues := issues_where(is_off, labels[chosen], problem, "Leave it out of contingencies"):
            raise InputError(issues)
        return chosen

    def group(self, name: Hashable, given: Any) -> IntArray:
        """The members of a named group."""
        pairs = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else []
        if not pairs or not all(map(_is_pair, pairs)):
            raise InputError(f"The group {name!r} must be a list of (table, id), such as [('line', 3), ('line', 4)].")
        members = self.members[self.find(pairs, together=True)]
        return np.unique(members[members > OFF])
