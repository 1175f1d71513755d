"""Power flows of many cases that each differ from one network in a few edges or injections.

The Jacobian is factored once. A case changes it by a low rank, so only the columns on a few paths of the elimination
tree are factored again, and the iteration runs on that factor. Where it converges slowly, Newton's method takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray
from gridopf._solvers.flow.block_lu import LANES, LuPattern
from gridopf._solvers.flow.kernels import Cases, Edges, Injections, Room, solve_adjoints, solve_cases
from gridopf._solvers.ldl.block_ldl import aligned_blocks
from gridopf._solvers.ldl.threads import Team, allowed_threads

_NODES_PER_THREAD = 10_000  # Of all its cases together. With fewer, waking a thread takes as long as its work.
_NUMBERS_AT_ONCE = 2_000_000  # In the results of one call: 16 MB, and enough work to hide the call's own time.


class Flows(NamedTuple):
    """A row of `state` has the loading at both ends of each edge, and then five values by node, one kind after another.

    These are the voltage's magnitude, the P and the Q that the node lacks, and the voltage's real and imaginary part.
    """

    state: FloatArray
    solved: BoolArray
    nodes: int

    @property
    def loading(self) -> FloatArray:
        """Shape (cases, edges, 2)."""
        return self.state[:, : -5 * self.nodes].reshape(len(self.state), (self.state.shape[1] - 5 * self.nodes) // 2, 2)

    @property
    def vm_pu(self) -> FloatArray:
        """The voltages' magnitudes."""
        return self._by_node(0)

    @property
    def lacking_p(self) -> FloatArray:
        """What each node must feed on top of its set points."""
        return self._by_node(1)

    @property
    def lacking_q(self) -> FloatArray:
        """As `lacking_p`."""
        return self._by_node(2)

    @property
    def voltage(self) -> ComplexArray:
        """The complex voltages."""
        return np.asarray(self._by_node(3) + 1j * self._by_node(4))

    def _by_node(self, kind: int) -> FloatArray:
        start = self.state.shape[1] - (5 - kind) * self.nodes
        return self.state[:, start : start + self.nodes]


class ManyFlows:
    """Solves cases of one network, on all allowed threads."""

    def __init__(self, pattern: LuPattern, edges: Edges) -> None:
        self.pattern, self.edges, self._nodes = pattern, edges, pattern.position.size
        self._width, self._threads = 2 * len(pattern.ends) + 5 * self._nodes, allowed_threads()
        self._rooms: list[Room] = []
        self._state = np.empty((0, self._width))
        self.cases_at_once = max(_NUMBERS_AT_ONCE // (self._width * LANES), 8 * self._threads) * LANES

    def solve(self, nodes: Injections, cases: Cases, tol: float) -> Flows:
        """Each case's power flow, to `tol` in the norm of its mismatches. The next call overwrites the results."""
        if len(self._state) < (count := cases.period.size):  # New memory takes longer to touch than to fill.
            self._state = np.empty((count, self._width))
        flows = Flows(self._state[:count], np.empty(count, bool), self._nodes)
        self._share_out(solve_cases, nodes, cases, tol, flows.state, flows.solved)
        return flows

    def adjoints(self, nodes: Injections, cases: Cases, voltage: ComplexArray, values: FloatArray) -> None:
        """Overwrite `values`, of shape (cases, any, nodes, 2), with J⁻ᵀ values at each case's `voltage`.

        Where a node holds its angle or its voltage, the result is the given value divided by `kernels.HOLD`.
        """
        self._share_out(solve_adjoints, nodes, cases, voltage, values)

    def _share_out(self, work: Callable[..., None], nodes: Injections, cases: Cases, *more: object) -> None:
        count, members = cases.period.size, cases.edge.shape[1]
        threads = max(min(self._threads, count * self._nodes // _NODES_PER_THREAD, count // LANES), 1)
        self._rooms = [room for room in self._rooms if len(room.changed) >= LANES * members]
        self._rooms += [self._new_room(members) for _ in range(threads - len(self._rooms))]
        bounds = np.minimum(-(-count // (LANES * threads)) * LANES * np.arange(threads + 1), count).tolist()

        def task(member: int) -> None:
            room = self._rooms[member]
            room.variant[:] = -1
            work(self.pattern, self.edges, nodes, cases, room, bounds[member], bounds[member + 1], *more)

        Team(threads).run(task)

    def _new_room(self, members: int) -> Room:
        pattern, count = self.pattern, self._nodes

        def vectors(rows: int, each: int) -> FloatArray:
            return aligned_blocks(rows * each // 4 + 1).ravel()[: rows * each * LANES].reshape(rows, each, LANES)

        return Room(
            blocks=aligned_blocks(count + 2 * pattern.entry_row.size),
            start=vectors(count, 4),
            voltage=vectors(count, 4),
            taken=vectors(count, 8),
            lacking=vectors(count, 2),
            step=vectors(count, 2),
            island=self.edges.island[np.argsort(pattern.position)],
            island_sum=vectors(int(self.edges.island.max()) + 1, 1),
            slot=np.full(len(pattern.ends), -1),
            changed=vectors(LANES * members, 8),
            stale=np.ones(count, bool),
            entry_of=np.empty(count, np.int64),
            case=np.empty(LANES, np.int64),
            variant=np.empty(LANES, np.int64),
            error=np.empty((3, LANES)),
        )
