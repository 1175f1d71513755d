"""The live branches and nodes of a grid, copied for each period."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from gridopf._model.arrays import FloatArray, IntArray, reduce_by
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows


class Topology:
    """A graph whose nodes and edges run period by period."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.periods, nodes = len(grid.periods), len(grid.nodes)
        self.branch = np.flatnonzero(grid.branches.in_service)
        ends = grid.branches.from_node[self.branch], grid.branches.to_node[self.branch]
        offset = nodes * np.arange(self.periods)[:, None]
        self.first, self.second = ((end + offset).ravel() for end in ends)
        graph = sp.coo_array((np.ones(self.branch.size), ends), shape=(nodes, nodes))
        self.islands, self.island = csgraph.connected_components(graph, directed=False)

    def on_edges(self, by_branch: np.ndarray) -> np.ndarray:
        """A value for each edge, from a column or a series of the branch table."""
        return np.broadcast_to(by_branch[..., self.branch], (self.periods, self.branch.size)).ravel()

    def on_nodes(self, by_node: ArrayLike) -> np.ndarray:
        """A value for each node of each period."""
        return np.broadcast_to(by_node, (self.periods, self.island.size)).ravel()

    def by_branch(self, on_edges: FloatArray) -> FloatArray:
        """A series over all branches, zero for those that are off."""
        values = np.zeros((self.periods, len(self._grid.branches)))
        values[:, self.branch] = on_edges.reshape(self.periods, self.branch.size)
        return values

    def limit_rows(self, limit: str, value: FloatArray, figure: FloatArray) -> LimitRows:
        """One row for each edge whose `figure` is positive."""
        edge = np.flatnonzero(figure > 0)
        period, live = np.divmod(edge, self.branch.size)
        return LimitRows.of(self._grid.branches.labels[self.branch[live]], limit, period, value[edge], figure[edge])

    def island_of_copies(self) -> IntArray:
        """Each node's island, numbered apart for each period."""
        return (self.island + self.islands * np.arange(self.periods)[:, None]).ravel()

    def fixed_angles_rad(self) -> FloatArray:
        """The slacks' angles, and 0 at the first node of an island without one; NaN elsewhere."""
        angles = self._grid.nodes.va_fixed_rad.copy()
        anchored = np.bincount(self.island, ~np.isnan(angles), self.islands) > 0
        angles[np.unique(self.island, return_index=True)[1][~anchored]] = 0.0
        return self.on_nodes(angles)

    def shunt_mva(self) -> np.ndarray:
        """The complex power that each node's shunts consume at 1 pu."""
        shunts = self._grid.shunts
        return self.on_nodes(reduce_by(np.add, shunts.p_mw + 1j * shunts.q_mvar, shunts.node, self.island.size))

    def voltage_band_pu(self) -> tuple[FloatArray, FloatArray]:
        """The intersection of each node's voltage limits."""
        limits = self._grid.voltage_limits
        lower = reduce_by(np.maximum, limits.vm_min_pu, limits.node, self.island.size)
        upper = reduce_by(np.minimum, limits.vm_max_pu, limits.node, self.island.size, np.inf)
        return self.on_nodes(lower), self.on_nodes(upper)
