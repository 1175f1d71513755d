"""A network's lines and transformers as candidates for switching."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._bridge.input_tables import NOWHERE
from gridopf._bridge.pypsa.input_tables import InputTables
from gridopf._bridge.pypsa.reading import ConvertedNetwork, read_network
from gridopf._bridge.pypsa.topology import BRANCHES
from gridopf._model.arrays import OFF, BoolArray
from gridopf._model.states import branch_switches, switchable, unread_fault, with_states, with_switches

STATE_COLUMN = "active_opt"


def read_for_switching(inputs: InputTables, expand: bool | None, kind: str | None) -> ConvertedNetwork:
    """Read a network, with the candidates of this kind of switching if there is one."""
    tables = [inputs[name] for name in BRANCHES]
    if kind is None:
        if any("controllable" in table for table in tables):
            with inputs.study("lines"):
                if not tables[0].flags("controllable", True).all() or tables[1].flags("controllable").any():
                    inputs.study_faults.append(unread_fault("lines"))
        return read_network(inputs, expand)
    chosen = [table.flags("controllable", kind == "switches" or table.name == "Line") for table in tables]
    closed = np.concatenate([table.active for table in tables])
    if kind == "switches":
        for table, rows in zip(tables, chosen, strict=True):
            # Only AC branches are candidates, and one that is off for having no circuits stays so.
            is_ac = np.append(inputs["Bus"].words("carrier") == "AC", False)
            bus0, bus1 = (inputs["Bus"].rows_of(table.words(column)) for column in ("bus0", "bus1"))
            spare = rows & ~table.flags("active", True) & is_ac[bus0] & (bus1 != NOWHERE)
            table.active = table.active | spare
    reading = read_network(inputs, expand)
    grid = reading.grid
    if kind == "switches":  # Each substation has a slack, though all are one island while every branch is closed.
        angle_rad, node = grid.nodes.va_fixed_rad.copy(), grid.gens.node
        angle_rad[node[(inputs["Generator"].words("control") == "Slack") & (node > OFF)]] = 0.0
        grid = replace(grid, nodes=replace(grid.nodes, va_fixed_rad=angle_rad))
    return replace(reading, grid=with_switches(grid, branch_switches(grid, kind, np.concatenate(chosen), closed), kind))


def as_switched(reading: ConvertedNetwork, closed: BoolArray | None) -> tuple[ConvertedNetwork, dict[str, BoolArray]]:
    """The reading as if the network had the chosen states, and those states for all lines and all transformers."""
    if closed is None:
        return reading, {}
    grid = reading.grid if len(reading.grid.switches) else switchable(reading.grid, "lines")
    active = np.concatenate([reading.inputs[name].flags("active", True) for name in BRANCHES])
    active[grid.switches.branch] = closed
    states = dict(zip(BRANCHES, np.split(active, [len(reading.inputs["Line"])]), strict=True))
    return replace(reading, grid=with_states(grid, closed)), states
