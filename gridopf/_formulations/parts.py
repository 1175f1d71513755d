"""The parts of the last model, kept so that the next one rebuilds only what a change has touched."""

from __future__ import annotations

import copy
from typing import Any, TypeAlias

from gridopf._formulations.devices.model import Devices
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._formulations.topology import Topology
from gridopf._model.grid import Grid

_MOST_KINDS = 16  # Enough for one solve. It bounds the memory where each call has other penalties.
_Store: TypeAlias = dict[object, tuple[list[Any], Any]]
"""By kind of part: what it was made from, and the part."""


class ModelParts:
    """A cache of model parts. One is reused if its inputs are the same objects, as a changed grid's other arrays are.

    That is safe as long as nobody writes into a grid's arrays: within one call, or if the user never sees the grid.
    """

    def __init__(self, kept: _Store | None = None) -> None:
        """`kept` is where to keep the parts, if they are to outlast this object."""
        self._graph = self._kept = {} if kept is None else kept
        self.least_power_mw = 0.0
        """The solver's unit of power is at least this, for answers far larger than the grid's own injections."""

    def for_other_thread(self) -> ModelParts:
        """Parts that share only the graph and the unit of power with these."""
        other = copy.copy(self)
        other._kept = {}
        return other

    def topology(self, grid: Grid) -> Topology:
        """The graph. It survives any change of values."""
        if (kept := _find(self._graph, "topology", _graph(grid))) is None:
            self._graph["topology"] = _graph(grid), (kept := Topology(grid))
        topology: Topology = kept.of_same_graph(grid)
        return topology

    def program(
        self, grid: Grid, *, reactive: bool, pooled: bool = False, in_mw: bool = False, soft: SoftLimits | None = None
    ) -> ScaledProgram:
        """The devices' program. It survives changes to the passive network, such as outages and tap positions."""
        passive = ("branches", "voltage_limits", "shunts") if reactive else ("branches", "voltage_limits")
        inputs = [*_graph(grid), self.least_power_mw, *(v for name, v in vars(grid).items() if name not in passive)]
        kind = reactive, pooled, in_mw, soft
        if (program := _find(self._kept, kind, inputs)) is None:
            devices = Devices(grid, self.topology(grid), reactive=reactive, pooled=pooled, soft=bool(soft))
            program = ScaledProgram(devices, in_mw=in_mw, soft=soft, least_power_mw=self.least_power_mw)
            if len(self._kept) >= _MOST_KINDS:
                self._kept.clear()
            self._kept[kind] = inputs, program
        return program


def _find(store: _Store, kind: object, inputs: list[Any]) -> Any | None:
    earlier, part = store.get(kind, (inputs, None))
    return part if all(map(_same, earlier, inputs)) else None


def _graph(grid: Grid) -> list[Any]:
    return [
        grid.nodes.va_fixed_rad,
        grid.branches.from_node,
        grid.branches.to_node,
        grid.direct_nodes,
        len(grid.periods),
    ]


def _same(old: object, new: object) -> bool:
    return old is new or (isinstance(old, int | float) and old == new)
