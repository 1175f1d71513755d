"""The power flow Jacobian on the block factorisation, and the energy and loss parts of prices that follow from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.topology import Topology
from gridopf._model.arrays import BoolArray, FloatArray
from gridopf._model.later import Later, now
from gridopf._model.solution import Solution
from gridopf._solvers.ldl.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.problem import Blocks, Network

_HOLD = 1e30  # A diagonal entry so large that its state cannot move, or its balance has no effect.


class Jacobian:
    """J, the balances' derivative by x, as the symmetric [[0, Jᵀ], [J, 0]]. Both masks have shape (nodes, 2)."""

    def __init__(self, network: Network, held_states: BoolArray, ignored_balances: BoolArray) -> None:
        self._network, self._ldl = network, BlockLdl(network.pattern)
        self._matrix = aligned_blocks(len(held_states) + network.first.size)
        self._shift = _HOLD * np.hstack([held_states, -1.0 * ignored_balances])

    def factor(self, x: FloatArray) -> bool:
        """Linearise at x. False if J is singular there."""
        nodes, none = len(self._shift), np.zeros(self._network.limit_edge.size)
        blocks = Blocks(self._matrix[:nodes], self._matrix[nodes:])
        self._network.linearise(x, np.zeros(x.size), none, none, blocks, np.empty(x.size))
        return self._ldl.factor(self._matrix, self._shift) >= 0

    def step(self, mismatch: FloatArray) -> FloatArray:
        """The change of x that undoes a mismatch."""
        return self._solve(-mismatch)[:, :2].ravel()

    def prices(self, given: FloatArray) -> FloatArray:
        """The μ with Jᵀμ = 0 in the states that can move, from its `given` values on the ignored balances."""
        return self._solve(given * self._shift[:, 2:])[:, 2:]

    def _solve(self, on_balances: FloatArray) -> FloatArray:
        values = np.zeros((len(self._shift), 4))
        values[:, 2:] = on_balances
        self._ldl.solve(values.reshape(-1), values.reshape(-1))
        return values


def with_price_parts(
    solution: Solution, topology: Topology, delivery: FloatArray | float | Later[FloatArray] = 1.0
) -> Solution:
    """Add the price components: energy is the price at the island's reference, and loss that of the marginal losses."""
    energy = solution.lmp[:, topology.reference[topology.island]]
    loss = Later(lambda: energy * (topology.by_node(topology.on_nodes(0.0) + now(delivery)) - 1))
    return replace(solution, lmp_energy=energy, lmp_loss=loss)


def delivery_factors(network: Network, x: FloatArray, topology: Topology, regulated: BoolArray | None) -> FloatArray:
    """The power that the reference must add for one more unit of demand at each node, by the linearised power flow.

    The reference and the `regulated` nodes hold their voltage; None says that the network has no voltages.
    The factors μ solve Jᵀμ = 0 in the variables that can move, with μ = 1 for the reference's P and 0 for the
    Q of a node that holds its voltage.
    """
    reference = topology.is_reference()
    held = reference | (True if regulated is None else regulated)
    # A direct-current grid has no angles: its P balance moves the voltages, and only its reference holds one.
    direct = topology.on_nodes(topology.direct) & (regulated is not None)
    held_angle, held_voltage = reference | direct, np.where(direct, reference, held)
    jacobian = Jacobian(
        network, np.column_stack([held_angle, held_voltage]), np.column_stack([reference, held | direct])
    )
    if not jacobian.factor(x):
        return np.full(reference.size, np.nan)
    return jacobian.prices(np.array([1.0, 0.0]))[:, 0]
