"""A network with further nodes, edges and limits after those of another."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.ldl.pattern import Pattern, pattern_of
from gridopf._solvers.problem import Blocks, Network


class GrownNetwork:
    """The part of a `Network` that is the inner one's. A subclass fills in the rest, from `first_state` on."""

    def __init__(
        self, inner: Network, reach: FloatArray, ends: tuple[IntArray, IntArray], stiffness: float, limited: IntArray
    ) -> None:
        """The new states lie within ±`reach`, and the new edges that are `limited` have one limit each."""
        self._inner, self.first_state = inner, inner.lower.size
        self._edges, self._limits = inner.first.size, inner.limit_edge.size
        self.lower, self.upper = np.append(inner.lower, -reach), np.append(inner.upper, reach)
        self.first, self.second = np.append(inner.first, ends[0]), np.append(inner.second, ends[1])
        self.stiffness = np.append(inner.stiffness, np.full(ends[0].size, stiffness))
        self.limit_edge = np.append(inner.limit_edge, self._edges + limited)
        self.angle_limits = np.full((self.first.size, 2), -1)
        self.angle_limits[: len(inner.angle_limits)] = inner.angle_limits

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(self.lower.size // 2, self.first, self.second)

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        states, limits = self.first_state, self._limits
        self._inner.evaluate(x[:states], balance[:states], margin[:limits], slope[:limits])

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        states, limits = self.first_state, self._limits
        own = Blocks(blocks.nodes[: states // 2], blocks.edges[: self._edges])
        self._inner.linearise(x[:states], y[:states], z[:limits], weight[:limits], own, gradient[:states])
