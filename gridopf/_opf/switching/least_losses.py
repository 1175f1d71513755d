"""Searches the trees of a feeder for low losses, with each node's current held constant.

Closing a tie and opening an edge of its loop adds the loop current that cancels that edge's. The change in losses
follows in closed form for all such exchanges at once, so thousands of trees cost less than a few optimisations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._opf.switching.feeders import Feeders, Loops

_KICKS_PER_TIE = 40  # Finds the best known trees of the published feeders, whatever the seed.
_MOST_ENTRIES = 3e7  # Of the loop matrix, times the kicks. It bounds the time on large grids to a few seconds.
_MOST_KICK = 4  # Exchanges in one kick. Fewer fall back into the same optimum, and more lose what was good in it.
_WORSE = 0.003  # The search goes on from an optimum whose losses are this share above the best.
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


def exchanges(loops: Loops, resistance: FloatArray, is_switch: BoolArray, present: BoolArray) -> Exchanges:
    """All exchanges of a tree. The last three arguments are by column of the loop matrix."""
    matrix, flows = loops.matrix, loops.flows
    row, edge = np.divmod(np.flatnonzero((matrix != 0) & is_switch), is_switch.size)
    other = edge != loops.ties[row]
    row, edge = row[other], edge[other]
    sign, drop, moved = -matrix[row, edge], matrix @ (resistance[:, None] * flows), flows[edge]
    return Exchanges(
        row,
        edge,
        sign,
        2 * sign * np.einsum("ij,ij->i", drop[row], moved),
        (np.abs(matrix) @ resistance)[row] * np.einsum("ij,ij->i", moved, moved),
        2 * (present[edge].astype(np.int64) - present[loops.ties[row]]),
    )


def exchanged(loops: Loops, row: int, edge: int) -> Loops:
    """The loops after the tie of this row has closed, and the edge has opened."""
    loop, ties = loops.matrix[row] * loops.matrix[row, edge], loops.ties.copy()
    matrix = loops.matrix - loops.matrix[:, edge, None] * loop
    matrix[row], ties[row] = loop, edge
    return Loops(ties, matrix, loops.flows - loop[:, None] * loops.flows[edge])


def low_loss_trees(feeders: Feeders, loops: Loops, most_actions: float, count: int) -> list[BoolArray]:
    """Up to `count` local optima, the best first, by descents from random kicks. They keep to `most_actions`."""
    edges = np.flatnonzero(loops.matrix.any(axis=0))  # The others have the same flow in every tree.
    resistance, is_switch, present = feeders.resistance_pu[edges], feeders.is_switch[edges], feeders.present[edges]
    current = Loops(np.searchsorted(edges, loops.ties), loops.matrix[:, edges], loops.flows[edges])
    absent = int(np.count_nonzero(~feeders.present))

    def moves(at: Loops) -> tuple[Exchanges, BoolArray]:
        found, opened = exchanges(at, resistance, is_switch, present), np.count_nonzero(present[at.ties])
        return found, found.more_actions <= most_actions - (2 * opened + absent - at.ties.size)

    def losses(at: Loops) -> float:
        return float(resistance @ np.einsum("ij,ij->i", at.flows, at.flows))

    def descended(at: Loops, barred: int) -> Loops:
        """The edge `barred` stays open until nothing else gains, as closing it would only undo the kick."""
        while True:
            found, allowed = moves(at)
            change = np.where(allowed & (at.ties[found.row] != barred), found.first_order + found.second_order, 0.0)
            if change.min(initial=0.0) < -least_gain:
                at = exchanged(at, found.row[change.argmin()], found.edge[change.argmin()])
            elif barred < 0:
                return at
            else:
                barred = -1

    least_gain, random = _NO_GAIN * losses(current), np.random.default_rng(0)
    current = descended(current, -1)
    optima = {frozenset(current.ties.tolist()): (least := losses(current))}
    for _ in range(int(min(_KICKS_PER_TIE * current.ties.size, _MOST_ENTRIES // max(current.matrix.size, 1)))):
        at, barred = current, -1
        for _ in range(random.integers(1, _MOST_KICK + 1)):
            found, allowed = moves(at)
            if barred >= 0:  # Loops that share no edge are independent, so a kick stays among neighbours.
                allowed &= (at.matrix @ at.matrix[at.ties == barred][0] != 0)[found.row]
            if not allowed.any():
                break
            chosen = random.choice(np.flatnonzero(allowed))
            at, barred = exchanged(at, found.row[chosen], found.edge[chosen]), int(found.edge[chosen])
        at = descended(at, barred)
        optima[frozenset(at.ties.tolist())] = value = losses(at)
        if value <= (least := min(least, value)) * (1 + _WORSE):
            current = at
    trees = np.ones((min(count, len(optima)), feeders.start.size), np.bool_)
    for tree, ties in zip(trees, sorted(optima, key=optima.__getitem__), strict=False):
        tree[edges[list(ties)]] = False
    return list(trees)
