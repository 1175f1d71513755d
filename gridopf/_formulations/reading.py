"""What a model makes of a solver's point."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from gridopf._formulations.devices.model import Dispatch
from gridopf._formulations.limits import binding_limits
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.violations import Violations
from gridopf._model.arrays import FloatArray, no_values
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution


@dataclass(frozen=True, eq=False)
class Reading:
    """The solution, the limits that bind, and those that gave way with each period's penalty."""

    solution: Solution
    binding: LimitRows
    violations: LimitRows
    penalty: FloatArray
    redispatch: LimitRows = field(default_factory=LimitRows.join)
    after_outages: Any = ()
    """What the next screening needs to know of each outage that the problem guarded against."""


def read_limits(
    grid: Grid, solution: Solution, scaled: ScaledProgram, dispatch: Dispatch, *, network: bool = True
) -> Reading:
    """A solution with its limits. Economic dispatch has none of the `network`'s."""
    binding = binding_limits(grid, solution, scaled, dispatch)
    if scaled.soft is None:
        return Reading(solution, binding, LimitRows.join(), no_values())
    broken = Violations(grid, scaled)
    if network:
        broken.add_network(solution)
    broken.add_devices(dispatch)
    return Reading(solution, binding, broken.rows, broken.penalty)
