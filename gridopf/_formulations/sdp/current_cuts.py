"""The limits on current that follow from those on apparent power.

|I|² = |S|² / w is at most limit² / w, and within its band 1 / w lies under its chord. At either edge of the band this
is the limit itself. It keeps a relaxation from burning power in a congested branch.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.modelling.complex_terms import Terms, variable
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.socp.flows import BranchFlows
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import BoolArray, FloatArray
from gridopf._model.solution import Duals


class CurrentCuts:
    """matrix @ (w, P, Q, L) + offset ≥ 0, with a row for each rated end whose node has a band."""

    def __init__(
        self,
        topology: Topology,
        flows: BranchFlows,
        limits: list[FloatArray],
        on_current: BoolArray,
        band: tuple[FloatArray, FloatArray],
    ) -> None:
        self._topology, self._shape = topology, (2, on_current.size)
        limit, node = np.stack(limits), np.stack([topology.first, topology.second])
        low, high = band[0][node] ** 2, band[1][node] ** 2
        cut = self._cut = np.isfinite(limit) & (limit > 0) & ~on_current & (low > 0) & np.isfinite(high)
        self._limit, self._node, self._low, self._high = limit[cut], node[cut], low[cut], high[cut]
        rows = []
        for end in range(2):
            edge = np.flatnonzero(cut[end])
            loading = flows.current_squared(end)[edge] * limit[end, edge] ** -2.0
            rows.append([-loading - variable(node[end, edge]) * (1 / (low[end, edge] * high[end, edge]))])
        self.matrix, self.offset = Terms.weave(rows, flows.variables), 1 / self._low + 1 / self._high

    def added_to(self, duals: Duals, values: FloatArray, z: FloatArray, scaled: ScaledProgram) -> Duals:
        """The limits' multipliers with what each limit is worth through these rows."""
        topology, w, low, high = self._topology, values[self._node], self._low, self._high
        by_flow = np.zeros(self._shape)
        by_flow[self._cut] = -2 * z * (low + high - w) / (low * high * self._limit) * scaled.price
        by_vm = 2 * z * ((high - w) / np.sqrt(low) - (w - low) / np.sqrt(high)) / (low * high)
        # A cut gains from both edges of a band, but only one that binds has a price.
        by_vm *= np.minimum(w - low, high - w) < 1e-6
        return replace(
            duals,
            flow_from=duals.flow_from + topology.by_branch(by_flow[0]),
            flow_to=duals.flow_to + topology.by_branch(by_flow[1]),
            vm=duals.vm
            + topology.by_node(np.bincount(self._node, by_vm, duals.vm.size).astype(float) * scaled.cost_unit),
        )
