"""A grid that was read for switching, and the ordinary grid that each state of its switches makes of it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._model.arrays import OFF, BoolArray, IntArray, Table, reduce_by
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import Grid, Nodes, VoltageLimits
from gridopf._model.islands import islands_of
from gridopf._model.switching import Switches

LINE_TABLES = ("line", "Line", "branch")
UNREAD = "this Grid was read without the data for switching"


def unread_fault(kind: str) -> tuple[str, InputIssue]:
    """The entry of `Grid.study_faults` for a grid whose reader left out something that this control needs."""
    return kind, InputIssue("controls", (), UNREAD, f'Pass controls="{kind}" to gridopf.read')


def branch_switches(grid: Grid, kind: str, chosen: BoolArray, closed: BoolArray | None = None) -> Switches:
    """Those of the `chosen` branches that are in service, as switches. By default they are closed now."""
    branches = grid.branches
    rows = np.flatnonzero(chosen & branches.in_service & ~np.isin(branches.from_node, grid.direct_nodes))
    return Switches(
        labels=branches.labels[rows],
        kind=np.full(rows.size, kind, dtype=object),
        from_node=branches.from_node[rows],
        to_node=branches.to_node[rows],
        is_ideal=np.zeros(rows.size, np.bool_),
        branch=rows,
        closed=np.ones(rows.size, np.bool_) if closed is None else closed[rows],
    )


def with_switches(grid: Grid, switches: Switches, kind: str) -> Grid:
    """The grid with its candidates. For reconfiguration, an island without a slack is fed from its first generator."""
    if not len(switches):
        raise InputError(
            f"The network has no {kind} that may be operated. One must be in service, and its controllable not False."
        )
    if switches.is_radial:
        island = _islands(replace(grid, switches=switches), np.ones(len(switches), np.bool_))
        angle_rad = grid.nodes.va_fixed_rad.copy()
        ranked = np.concatenate([np.flatnonzero(~np.isnan(angle_rad)), grid.gens.node, np.arange(island.size)])
        ranked = ranked[ranked > OFF]
        first = ranked[np.unique(island[ranked], return_index=True)[1]]
        angle_rad[first] = np.nan_to_num(angle_rad[first])
        grid = replace(grid, nodes=replace(grid.nodes, va_fixed_rad=angle_rad))
    return replace(grid, switches=switches)


def require_read_for(grid: Grid, kind: str | None) -> None:
    """Refuse a grid that was read for other switching than is asked for. Any ordinary grid will do for "lines"."""
    if grid.switches.is_radial and kind != "switches":
        raise InputError(
            'This Grid was read with controls="switches", and serves nothing else. Read the network again.'
        )
    if kind == "switches" and not grid.switches.is_radial:
        raise InputError([unread_fault(kind)[1]])


def switchable(grid: Grid, kind: str) -> Grid:
    """The grid with the candidates of this control."""
    require_read_for(grid, kind)
    if len(grid.switches):
        return grid
    if faults := [issue for study, issue in grid.study_faults if study == kind]:
        raise InputError(faults)
    return with_switches(grid, branch_switches(grid, kind, np.isin(grid.branches.labels.table, LINE_TABLES)), kind)


def branches_on(grid: Grid, closed: BoolArray) -> BoolArray:
    """The branches that are in service, and that no open switch takes out."""
    on, out = grid.branches.in_service, grid.switches.branch[~closed]
    on[out[out > OFF]] = False
    return on


def _islands(grid: Grid, closed: BoolArray) -> IntArray:
    branches, switches, on = grid.branches, grid.switches, branches_on(grid, closed)
    start = np.concatenate([branches.from_node[on], switches.from_node[closed]])
    return islands_of(len(grid.nodes), start, np.concatenate([branches.to_node[on], switches.to_node[closed]]))


def island_count(grid: Grid, closed: BoolArray) -> int:
    """How many islands a state has."""
    return int(_islands(grid, closed).max()) + 1


def nodes_in_state(grid: Grid, closed: BoolArray) -> IntArray:
    """Each node's number in the grid of `with_states`, or `OFF` if nothing supplies it. A last entry is for `OFF`."""
    switches, node = grid.switches, np.full(len(grid.nodes) + 1, OFF)
    if not switches.is_radial:
        node[:-1] = np.arange(len(grid.nodes))
        return node
    joins, island = closed & switches.is_ideal, _islands(grid, closed)
    fused = islands_of(len(grid.nodes), switches.from_node[joins], switches.to_node[joins])
    supplied = np.flatnonzero(np.isin(island, island[~np.isnan(grid.nodes.va_fixed_rad)]))
    node[supplied] = np.unique(fused[supplied], return_inverse=True)[1]
    return node


def with_states(grid: Grid, closed: BoolArray) -> Grid:
    """The ordinary grid in which the `closed` switches are closed, and the others open."""
    node, branches = nodes_in_state(grid, closed), grid.branches
    start, end = node[branches.from_node], node[branches.to_node]
    on = branches_on(grid, closed) & (start > OFF) & (end > OFF)
    changes = {} if np.array_equal(node[:-1], np.arange(len(grid.nodes))) else _renumbered(grid, node)
    changes["branches"] = replace(branches, from_node=np.where(on, start, OFF), to_node=np.where(on, end, OFF))
    changes["switches"] = Switches()
    grid = replace(grid, **changes)
    if len(shifters := grid.phase_shifters):
        grid = replace(grid, phase_shifters=shifters._map(lambda column: column[..., on[shifters.branch]]))
    if len(controls := grid.controls):
        # A control of a branch that is out keeps its row, but is of no kind that could be asked for.
        is_out = (controls.kind != "shunts") & np.isin(controls.element, np.flatnonzero(~on))
        grid = replace(grid, controls=replace(controls, kind=np.where(is_out, "", controls.kind)))
    return grid


def _renumbered(grid: Grid, node: IntArray) -> dict[str, Any]:
    """The fields of the grid that change with the nodes' numbers. Such a column's name ends in "node"."""
    changes: dict[str, Any] = {}
    for name, table in vars(grid).items():
        columns = [column for column in vars(table) if column.endswith("node")] if isinstance(table, Table) else []
        if columns and len(table):
            changes[name] = replace(table, **{column: node[getattr(table, column)] for column in columns})
    live = np.flatnonzero(node > OFF)
    first = live[np.unique(node[live], return_index=True)[1]]
    angle_rad = reduce_by(np.fmax, grid.nodes.va_fixed_rad, node[:-1], first.size, np.nan)
    limits, others = changes.get("voltage_limits", grid.voltage_limits), node[grid.baseline.non_electric_nodes]
    direct = node[grid.direct_nodes]
    return changes | {
        "nodes": Nodes(labels=grid.nodes.labels[first], va_fixed_rad=angle_rad),
        "voltage_limits": _without_overruled(limits, np.bincount(node[live]) > 1),
        "direct_nodes": direct[direct > OFF],
        "baseline": replace(grid.baseline, non_electric_nodes=others[others > OFF]),
    }


def _without_overruled(limits: VoltageLimits, is_fused: BoolArray) -> VoltageLimits:
    """A set point takes the place of the bands of all buses that switches join to its own."""
    is_set = (limits.vm_min_pu == limits.vm_max_pu).all(axis=0)
    overruled = ~is_set & np.isin(limits.node, limits.node[is_set]) & np.append(is_fused, False)[limits.node]
    return replace(limits, node=np.where(overruled, OFF, limits.node))
