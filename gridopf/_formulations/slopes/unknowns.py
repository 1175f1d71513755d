"""Where a grid's variables and prices are among the KKT system's unknowns.

Every matrix here has a row for each period and element, period by period, and a column for each unknown.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, IntArray
from gridopf._model.grid import Grid
from gridopf._solvers.derivatives.optimum import Optimum


@dataclass(frozen=True, eq=False)
class Unknowns:
    """An optimum, with the parts of the model that it belongs to."""

    grid: Grid
    topology: Topology
    scaled: ScaledProgram
    optimum: Optimum

    def picked(self, unknown: IntArray, factor: ArrayLike = 1.0) -> sp.csr_array:
        """A row for each entry of `unknown`, with its factor there. That of `OFF` is empty."""
        used = (unknown > OFF).ravel()
        values = np.broadcast_to(np.asarray(factor, float), unknown.shape).ravel()[used]
        entries = values, unknown.ravel()[used], np.append(0, np.cumsum(used))
        return sp.csr_array(entries, shape=(unknown.size, self.optimum.matrix.size))

    @cached_property
    def of_variable(self) -> IntArray:
        """The unknown of each of the devices' variables; `OFF` for a fixed one."""
        free = self.scaled.free
        return np.where(free, self.optimum.matrix.problem.states + np.cumsum(free) - 1, OFF)

    def powers(self, variables: IntArray, factor: ArrayLike = 1.0) -> sp.csr_array:
        """Some of the devices' variables in the user's units, times a factor."""
        return self.picked(self.of_variable[variables], self.scaled.base_mva * np.asarray(factor))

    def balance(self, power: int, node: IntArray) -> IntArray:
        """The unknowns of the P or Q prices of some nodes, in each period."""
        devices = self.scaled.devices
        first = np.arange(0, devices.balance_rows, devices.balance_rows // devices.periods)[:, None]
        return np.where(node > OFF, self.optimum.matrix.first_row + first + 2 * devices.pool_of_node[node] + power, OFF)

    def state(self, slot: int, node: IntArray) -> IntArray:
        """The unknowns of the angles (0) or voltages (1) of some nodes, in each period."""
        first = len(self.grid.nodes) * np.arange(self.topology.periods)[:, None]
        return np.where(node > OFF, 2 * (first + node) + slot, OFF)

    def by_branch(self, edge: IntArray, rows: sp.csr_array) -> sp.csr_array:
        """Rows that each belong to an edge, summed for each period and branch."""
        live, count = self.topology.branch, len(self.grid.branches)
        period, row = np.divmod(edge, max(live.size, 1))
        entries = np.ones(edge.size), (period * count + live[row], np.arange(edge.size))
        return sp.csr_array(sp.csr_array(entries, shape=(self.topology.periods * count, edge.size)) @ rows)


def times(factor: ArrayLike, rows: sp.csr_array) -> sp.csr_array:
    """Each row times its factor."""
    return sp.csr_array(
        (rows.data * np.ravel(factor).repeat(np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape
    )


def added(first: sp.csr_array, *others: sp.csr_array) -> sp.csr_array:
    """The sum of some matrices."""
    for other in others:
        first = sp.csr_array(first + other)
    return first
