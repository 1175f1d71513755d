"""A net's candidates for switching, and the chosen states as results."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from gridopf._bridge.pandapower.reading import ConvertedNet
from gridopf._bridge.pandapower.topology import SWITCHABLE_BRANCHES
from gridopf._model.arrays import OFF, BoolArray
from gridopf._model.errors import InputError
from gridopf._model.states import branch_switches, nodes_in_state, switchable, with_states, with_switches
from gridopf._model.switching import Switches

STATE_COLUMNS = {"switch": "closed", "line": "in_service", "trafo": "in_service"}
"""The input column that holds each table's state. Its result has the same name."""


def with_candidates(reading: ConvertedNet) -> ConvertedNet:
    """The reading, with the candidates of the switching that its options ask for."""
    if (kind := reading.options.switching) is None:
        return reading
    grid, inputs, topology = reading.grid, reading.inputs, reading.topology
    chosen, closed = np.zeros(len(grid.branches), np.bool_), np.ones(len(grid.branches), np.bool_)
    if kind == "lines":
        for table in inputs.filled(SWITCHABLE_BRANCHES):
            chosen[reading.branch_rows[table.name]] = table.flags("controllable", table.name == "line")
        if inputs.faults:
            raise InputError(inputs.faults)
    states = topology.was_in_service | {"switch": topology.switches.closed[topology.switches.has_impedance]}
    for name, rows in topology.operated_rows.items():
        if name in reading.branch_rows:
            chosen[reading.branch_rows[name]], closed[reading.branch_rows[name]] = rows, states[name]
    switches = Switches._concat([_ideal_switches(reading), branch_switches(grid, kind, chosen, closed)])
    return replace(reading, grid=with_switches(grid, switches, kind))


def _ideal_switches(reading: ConvertedNet) -> Switches:
    topology, switches = reading.topology, reading.topology.switches
    rows = np.flatnonzero(topology.operated & ~switches.has_impedance)
    start, end = topology.node[switches.bus[rows]], topology.node[topology.far_point[rows]]
    live = (start > OFF) & (end > OFF)
    rows, start, end = rows[live], start[live], end[live]
    branch = np.full(rows.size, OFF)
    if reading.options.neglect_open_switch_branches:
        # The node behind a branch's switch is an end of that branch alone.
        branches, of_node = reading.grid.branches, np.full(len(reading.grid.nodes) + 1, OFF)
        of_node[branches.from_node] = of_node[branches.to_node] = np.arange(len(branches))
        branch = np.where(switches.kind["bus"][rows], OFF, of_node[end])
    return Switches(
        labels=reading.inputs["switch"].labels[rows],
        kind=np.full(rows.size, "switches", dtype=object),
        from_node=start,
        to_node=end,
        is_ideal=np.ones(rows.size, np.bool_),
        branch=branch,
        closed=switches.closed[rows],
    )


def as_switched(reading: ConvertedNet, closed: BoolArray | None) -> tuple[ConvertedNet, dict[str, BoolArray]]:
    """The reading as if the net had the chosen states, and the whole column of states of each table with candidates."""
    if closed is None:
        return reading, {}
    grid = switchable(reading.grid, reading.options.switching or "lines")
    labels, topology, states = grid.switches.labels, copy.copy(reading.topology), {}
    for table in reading.inputs.filled(STATE_COLUMNS):
        if (here := labels.table == table.name).any():
            states[table.name] = table.flags(STATE_COLUMNS[table.name])
            states[table.name][table.rows_of(labels.id[here])] = closed[here]
    topology.node = nodes_in_state(grid, closed)[topology.node]
    if reading.options.neglect_open_switch_branches:  # Such a branch has no loose end: it reports its bus's voltage.
        rows = topology.operated & ~topology.switches.kind["bus"]
        topology.node[topology.far_point[rows]] = topology.node[topology.switches.bus[rows]]
    if "switch" in states:
        topology.switches = replace(topology.switches, closed=states["switch"])
        if span := topology.spans.get("switch"):
            on = span.in_service & states["switch"][topology.switches.has_impedance]
            topology.spans = topology.spans | {"switch": replace(span, in_service=on)}
    return replace(reading, grid=with_states(grid, closed), topology=topology), states
