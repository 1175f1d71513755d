"""The groups of nodes whose voltage products must form a semidefinite matrix.

If a graph is chordal, a matrix on its edges can be completed to a semidefinite one just when each clique's block is
semidefinite. Eliminating the nodes one by one, and joining the neighbours of each, makes it chordal.
"""

from __future__ import annotations

import heapq
from itertools import combinations
from typing import NamedTuple

from gridopf._model.arrays import ComplexArray, FloatArray, IntArray

_CAPS = (20, 16, 12, 8, 5)  # On a clique's size. The first that fits the allowance for work is taken.
# A block of k nodes takes about k⁶ operations an iteration. This allows about a second, and more on a large grid.
_WORK, _WORK_PER_NODE = 2e8, 3e4


class Tie(NamedTuple):
    """The voltage of one node is `gain` times that of another, give or take `spread`."""

    spread: float
    gain: complex


class ChordalGraph:
    """A graph with the `fill` edges that make it chordal, and its largest `cliques` of three nodes or more.

    A clique of more than `most` nodes is split into several, which weakens the relaxation and keeps it valid.
    """

    def __init__(
        self, nodes: int, first: IntArray, second: IntArray, spread: FloatArray, gain: ComplexArray, most: int
    ) -> None:
        self.ties: list[dict[int, Tie]] = [{} for _ in range(nodes)]
        self.fill: list[tuple[int, int]] = []
        self.cliques: list[list[int]] = []
        for a, b, *tie in zip(first.tolist(), second.tolist(), spread.tolist(), gain.tolist(), strict=True):
            self._join(a, b, Tie(*tie))
        self._eliminate(most)

    def tree(self, members: list[int]) -> list[tuple[int, int]]:
        """The shortest spanning tree of a clique, as pairs of node and parent. The root comes first, as its own."""
        root, *rest = members
        grown, nearest = [(root, root)], {node: (self.ties[node][root].spread, root) for node in rest}
        while nearest:
            node = min(nearest, key=nearest.__getitem__)
            grown.append((node, nearest.pop(node)[1]))
            nearest = {other: min(best, (self.ties[other][node].spread, node)) for other, best in nearest.items()}
        return grown

    def _join(self, a: int, b: int, tie: Tie) -> None:
        self.ties[a][b], self.ties[b][a] = tie, Tie(tie.spread, 1 / tie.gain)

    def _eliminate(self, most: int) -> None:
        """In the order of least fill, which gives smaller cliques than that of least degree."""
        left = [set(ties) for ties in self.ties]
        held_by: list[list[set[int]]] = [[] for _ in left]

        def rank(node: int) -> tuple[int, int, int]:
            near = left[node]
            return sum(len(near - left[other]) - 1 for other in near), len(near), node

        ranks = {node: rank(node) for node in range(len(left))}
        queue = sorted(ranks.values())
        while queue:
            entry = heapq.heappop(queue)
            if ranks.get(node := entry[-1]) != entry:
                continue
            del ranks[node]
            near = sorted(left[node], key=lambda other: (self.ties[node][other].spread, other))
            for other in near:
                left[other].remove(node)
            for start in range(0, len(near), most - 1):
                group = near[start : start + most - 1]
                clique = {node, *group}
                if len(group) < 2 or any(clique <= larger for larger in held_by[node]):
                    continue
                self.cliques.append([node, *group])
                self._complete(node, group)
                for other in group:
                    held_by[other].append(clique)
                    left[other] |= clique - {node, other}
            for other in near:
                ranks[other] = rank(other)
                heapq.heappush(queue, ranks[other])

    def _complete(self, node: int, group: list[int]) -> None:
        """Tie all of a node's neighbours to each other, by way of that node."""
        for a, b in combinations(group, 2):
            if b not in self.ties[a]:
                there, on = self.ties[a][node], self.ties[node][b]
                self._join(a, b, Tie(min(there.spread + on.spread, 1.0), there.gain * on.gain))
                self.fill.append((a, b))


def affordable_graph(
    nodes: int, first: IntArray, second: IntArray, spread: FloatArray, gain: ComplexArray
) -> ChordalGraph:
    """The graph with cliques as large as time allows."""
    for most in _CAPS:
        graph = ChordalGraph(nodes, first, second, spread, gain, most)
        if sum(len(clique) ** 6 for clique in graph.cliques) <= _WORK + _WORK_PER_NODE * nodes:
            break
    return graph
