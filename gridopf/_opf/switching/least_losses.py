"""Searches the trees of a feeder for low losses, with each node's current held constant.

Closing a tie and opening an edge of its loop adds the loop current that cancels that edge's. The change in losses
follows in closed form for all such exchanges at once, so thousands of trees cost less than a few optimisations.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._opf.switching.feeders import Feeders, Loops

_KICKS_PER_TIE = 8  # About six times what the best known trees of the published feeders take, over several seeds.
_MOST_ENTRIES = 1e7  # Of the loop matrix, times the kicks. It bounds the time on large grids to a few seconds.
_MOST_KICK = 4  # Exchanges in one kick. Fewer fall back into the same optimum, and more lose what was good in it.
_WORSE = 0.003  # The search goes on from an optimum whose losses are this share above the best.
_BARRED = 1e-9  # The weight of a barred exchange's gain: so small that it comes last.
_NO_GAIN = 1e-9  # Of the losses. A smaller gain is rounding.


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Pairs of a tie to close and an edge to open, with the loop current's direction along the tie."""

    row: IntArray
    edge: IntArray
    sign: FloatArray
    first_order: FloatArray
    second_order: FloatArray
    """The two parts of the change in losses."""
    more_actions: IntArray


def _loss_changes(loops: Loops, resistance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both parts for every tie and edge. For an edge that is not in the tie's loop, their sum is never negative."""
    matrix, flows = loops.matrix, loops.flows
    first_order = matrix * ((-2 * resistance * matrix) @ flows @ flows.T)
    return first_order, (np.abs(matrix) @ resistance)[:, None] * (flows * flows).sum(axis=1)


def exchanges(feeders: Feeders, loops: Loops) -> Exchanges:
    """All exchanges of a tree."""
    possible = (loops.matrix != 0) & feeders.is_switch
    possible[:, loops.ties] = False
    (row, edge), (first_order, second_order) = np.nonzero(possible), _loss_changes(loops, feeders.resistance_pu)
    more_actions = 2 * (feeders.present[edge].astype(np.int64) - feeders.present[loops.ties[row]])
    return Exchanges(row, edge, -loops.matrix[possible], first_order[possible], second_order[possible], more_actions)


def _exchanged(loops: Loops, row: int, edge: int) -> Loops:
    """The loops after the tie of this row has closed, and the edge has opened."""
    loop, ties = loops.matrix[row] * loops.matrix[row, edge], loops.ties.copy()
    matrix = loops.matrix - loops.matrix[:, edge, None] * loop
    matrix[row], ties[row] = loop, edge
    return Loops(ties, matrix, loops.flows - loop[:, None] * loops.flows[edge])


class LossSearch:
    """Descents from random kicks, among the trees that are at most `most_actions` from the present state."""

    def __init__(self, feeders: Feeders, loops: Loops, most_actions: float, seed: int, deadline: float) -> None:
        self._deadline = deadline
        self._size = feeders.start.size
        self._edges = edges = np.flatnonzero(loops.matrix.any(axis=0))  # The others have the same flow in every tree.
        self._resistance, self._is_switch = feeders.resistance_pu[edges], feeders.is_switch[edges]
        self._present = feeders.present[edges]
        self._first = Loops(np.searchsorted(edges, loops.ties), loops.matrix[:, edges], loops.flows[edges])
        # Each presently closed switch that opens is one action, and calls for one more that closes.
        self._most_opened = (most_actions - np.count_nonzero(~feeders.present) + loops.ties.size) / 2
        self._least_gain, self._random = _NO_GAIN * self._losses(self._first), np.random.default_rng(seed)

    def best_trees(self, count: int, effort: float = 1.0) -> list[BoolArray]:
        """Up to `count` local optima, the best first."""
        current = self._descended(self._first, [])
        optima = {frozenset(current.ties.tolist()): (least := self._losses(current))}
        kicks = effort * min(_KICKS_PER_TIE * current.ties.size, _MOST_ENTRIES / max(current.matrix.size, 1))
        for _ in range(int(kicks)):
            if time.monotonic() >= self._deadline:
                break
            found = self._descended(*self._kicked(current))
            optima[frozenset(found.ties.tolist())] = losses = self._losses(found)
            if losses <= (least := min(least, losses)) * (1 + _WORSE):
                current = found
        trees = np.ones((min(count, len(optima)), self._size), np.bool_)
        for tree, ties in zip(trees, sorted(optima, key=optima.__getitem__), strict=False):
            tree[self._edges[list(ties)]] = False
        return list(trees)

    def _losses(self, at: Loops) -> float:
        return float(self._resistance @ (at.flows * at.flows).sum(axis=1))

    def _allowed(self, at: Loops) -> BoolArray:
        """The pairs of a tie and an edge that may be exchanged if they share a loop. It broadcasts."""
        was_closed = self._present[at.ties]
        if np.count_nonzero(was_closed) + 1 <= self._most_opened:
            return self._is_switch
        return self._is_switch & (was_closed[:, None] | ~self._present)

    def _kicked(self, at: Loops) -> tuple[Loops, list[int]]:
        """The tree after some random exchanges, and the rows of their loops."""
        rows: list[int] = []
        for _ in range(self._random.integers(1, _MOST_KICK + 1)):
            possible = (at.matrix != 0) & self._allowed(at)
            possible[:, at.ties] = possible[rows] = False
            if rows:  # Loops that share no edge are independent, so a kick stays among neighbours.
                possible[at.matrix @ at.matrix[rows[-1]] == 0] = False
            if not (pairs := np.flatnonzero(possible)).size:
                break
            row, edge = divmod(int(pairs[self._random.integers(pairs.size)]), self._edges.size)
            at, rows = _exchanged(at, row, edge), [*rows, row]
        return at, rows

    def _descended(self, at: Loops, barred: list[int]) -> Loops:
        """The ties of the rows `barred` stay open until nothing else gains, as closing them would undo the kick."""
        while at.ties.size and time.monotonic() < self._deadline:
            change = np.add(*_loss_changes(at, self._resistance)) * self._allowed(at)
            best = change.min(axis=1)
            best[barred] *= _BARRED
            if best[row := int(best.argmin())] >= -self._least_gain * (_BARRED if row in barred else 1.0):
                break
            barred = [] if row in barred else barred
            at = _exchanged(at, row, int(change[row].argmin()))
        return at
