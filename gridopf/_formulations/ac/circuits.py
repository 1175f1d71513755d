"""The AC network with branch capacities as states, each the x₀ of a further node that all periods share.

A branch of n circuits has n times the admittance and the rating. So its flows are n · S₁(x), where S₁ is that of one
circuit, and its limit is the same function of x for any n.

A branch whose impedance is fixed has the row |S|² / (n L²) − n ≤ 0 for each end. It depends on three nodes, which a
limit cannot, so the two rows are the balances of one more node in each period.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gridopf._formulations.ac.network import AcNetwork
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.ldl.pattern import Pattern, pattern_of
from gridopf._solvers.problem import Blocks, Network

LEAST_CIRCUITS = 1e-9  # With none at all, a limit would be 0 / 0.
_LEAST_RATING = 1e-4  # Added to |S| / L in quadrature, which keeps n away from the pole of its rating rows.


class PlannedAcNetwork:
    """`inner`, which is `hard` or a soft form of it, then the capacities' nodes, then those of the rating rows."""

    def __init__(self, inner: Network, hard: AcNetwork, edge: IntArray, rating: FloatArray, scales: np.ndarray) -> None:
        """`edge` has the shape (periods, capacities), and `rating` those edges' two limits at n = 1."""
        self._inner, self._hard, self._nodes = inner, hard, (nodes := inner.lower.size // 2)
        count, owner = edge.shape[1], np.broadcast_to(np.arange(edge.shape[1]), edge.shape)
        self.capacity_states = 2 * (nodes + np.arange(count))
        self._edge, self._owner = edge[:, scales].ravel(), owner[:, scales].ravel()
        self._circuits = hard.circuits_of(self._edge)

        is_rated = ~scales & np.isfinite(rating).all(axis=-1)
        self.rated_edge, self._rated_owner = edge[is_rated], owner[is_rated]
        self.rating_rows = 2 * (nodes + count) + np.arange(2 * self.rated_edge.size).reshape(-1, 2)
        self._rated = hard.part(self.rated_edge, rating[is_rated]) if self.rated_edge.size else None

        added = np.zeros(2 * (count + self.rated_edge.size))
        self.lower, self.upper = np.append(inner.lower, added), np.append(inner.upper, added)
        self.upper[self.capacity_states] = np.inf
        capacity, rated, rows = nodes + self._owner, nodes + self._rated_owner, self.rating_rows[:, 0] // 2
        ends = [end[self._edge] for end in (hard.first, hard.second)]
        rated_ends = [end[self.rated_edge] for end in (hard.first, hard.second)]
        self.first = np.concatenate([inner.first, *ends, *rated_ends, rows, rows, rows])
        self.second = np.concatenate([inner.second, capacity, capacity, rated, rated, *rated_ends, rated])
        self.stiffness = np.append(inner.stiffness, np.zeros(self.first.size - inner.first.size))
        self.limit_edge, self.angle_limits = inner.limit_edge, np.full((self.first.size, 2), -1)
        self.angle_limits[: len(inner.angle_limits)] = inner.angle_limits

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(self.lower.size // 2, self.first, self.second)

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        n = self._set(x)
        self._inner.evaluate(x, balance, margin, slope)
        balance[2 * self._nodes : self.lower.size] = 0.0
        if self._rated:
            size = n[self._rated_owner, None]
            balance[self.rating_rows] = self._loading_squared(x)[0] / size - size

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        n, nodes, own = self._set(x), self._nodes, self._inner.first.size
        self._inner.linearise(x, y, z, weight, Blocks(blocks.nodes[:nodes], blocks.edges[:own]), gradient)
        blocks.nodes[nodes:] = blocks.edges[own:] = gradient[2 * nodes : self.lower.size] = 0.0
        by_edge = self._circuits.linearise(y, blocks.edges[own:])
        gradient[self.capacity_states] = np.bincount(self._owner, by_edge, n.size)
        if self._rated:
            self._linearise_ratings(x, y, n, Blocks(blocks.nodes, blocks.edges[own + 2 * self._edge.size :]), gradient)
            self._add_curvature(x, y, n, blocks)

    def _set(self, x: FloatArray) -> FloatArray:
        n = np.maximum(x[self.capacity_states], LEAST_CIRCUITS)
        self._circuits.set(n[self._owner])
        return n

    def _loading_squared(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """|S|² / L² at both ends of the rated edges, and its slope in each edge's four variables."""
        assert self._rated
        margin, slope = np.empty(self.rating_rows.size), np.empty((self.rating_rows.size, 4))
        self._rated.evaluate(x, np.empty(2 * self._nodes), margin, slope)
        return 1 - 2 * margin.reshape(-1, 2) + _LEAST_RATING**2, -2 * slope.reshape(-1, 2, 4)

    def _linearise_ratings(self, x: FloatArray, y: FloatArray, n: FloatArray, blocks: Blocks, out: FloatArray) -> None:
        """All that involves a rating row or a capacity."""
        assert self._rated
        (square, slope), price, size = self._loading_squared(x), y[self.rating_rows], n[self._rated_owner, None]
        by_size, priced = -square / size**2 - 1, np.einsum("er,erv->ev", price / size, slope)
        edges = blocks.edges.reshape(5, -1, 4, 4)
        for end, node in enumerate((self._rated.first, self._rated.second)):
            own = slice(2 * end, 2 * end + 2)
            edges[end, :, 0, :2] = -priced[:, own] / size
            edges[2 + end, :, :2, 2:] = (slope[:, :, own] / size[:, None]).transpose(0, 2, 1)
            np.add.at(out, 2 * node[:, None] + np.arange(2), priced[:, own])
        edges[4, :, 0, 2:] = by_size
        out[self.capacity_states] += np.bincount(self._rated_owner, (price * by_size).sum(axis=1), n.size)
        curvature = (2 * price * square / size**3).sum(axis=1)
        blocks.nodes[self.capacity_states // 2, 0, 0] += np.bincount(self._rated_owner, curvature, n.size)

    def _add_curvature(self, x: FloatArray, y: FloatArray, n: FloatArray, blocks: Blocks) -> None:
        """The rating rows' Hessian in the voltages, which is that of a limit with the multiplier 2 y / n."""
        assert self._rated
        z, own, none = 2 * y[self.rating_rows] / n[self._rated_owner, None], Blocks.of(self._rated), np.zeros(x.size)
        self._rated.linearise(x, none, z.ravel(), np.zeros(z.size), own, np.empty(x.size))
        blocks.nodes[: self._nodes, :2, :2] += own.nodes[:, :2, :2]
        blocks.edges[self.rated_edge, :2, :2] += own.edges[:, :2, :2]
