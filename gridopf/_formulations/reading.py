"""What a model makes of a solver's point."""

from __future__ import annotations

from dataclasses import dataclass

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


def read_limits(
    grid: Grid, solution: Solution, scaled: ScaledProgram, dispatch: Dispatch, *, network: bool = True
) -> Reading:
    """A solution with its limits. Economic dispatch has none of the `network`'s."""
    binding, soft = binding_limits(grid, solution, scaled, dispatch), scaled.soft
    if soft is None:
        return Reading(solution, binding, LimitRows.join(), no_values())
    broken = Violations(grid, solution, scaled, dispatch, soft, network=network)
    return Reading(solution, binding, broken.rows, broken.penalty)
