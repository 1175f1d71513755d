"""Other things to minimise than cost."""

from __future__ import annotations

from gridopf._model.grid import Grid

OBJECTIVES = ("cost",)


def with_objective(grid: Grid, name: str) -> Grid:
    """The grid whose costs are the objective's measure."""
    return grid
