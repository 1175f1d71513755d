"""An answer as plain arrays, in the grid's order and the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import FloatArray, Table
from gridopf._model.grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Powers:
    """Shape (periods, elements); zero for elements that are off."""

    p_mw: FloatArray
    q_mvar: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """Every array has shape (periods, rows of the grid's table). What the method does not model is NaN."""

    objective: float
    vm_pu: FloatArray
    va_rad: FloatArray
    lmp: FloatArray
    lmp_q: FloatArray
    """By node; prices are per MWh and per Mvarh of extra demand."""
    branch_from: Powers
    branch_to: Powers
    """Into the branch at each end."""
    gens: Powers
    loads: Powers
    storage: Powers
    """In each unit's own sign."""
    link_p_mw: FloatArray
    ports: Powers
    """Into the link at each port, as for a branch."""

    @classmethod
    def unknown(cls, grid: Grid) -> Solution:
        """NaN throughout, for a solve that found no answer."""

        def blank(table: Table) -> FloatArray:
            return np.broadcast_to(np.nan, (len(grid.periods), len(table)))

        def powers(table: Table) -> Powers:
            return Powers(p_mw=blank(table), q_mvar=blank(table))

        return cls(
            objective=np.nan,
            vm_pu=blank(grid.nodes),
            va_rad=blank(grid.nodes),
            lmp=blank(grid.nodes),
            lmp_q=blank(grid.nodes),
            branch_from=powers(grid.branches),
            branch_to=powers(grid.branches),
            gens=powers(grid.gens),
            loads=powers(grid.loads),
            storage=powers(grid.storage),
            link_p_mw=blank(grid.links),
            ports=powers(grid.ports),
        )
