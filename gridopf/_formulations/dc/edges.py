"""The branches as the linear methods see them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray, IntArray, Table
from gridopf._model.grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Edges(Table):
    """Per unit of the solver's base: reactance · flow = angle difference − shift."""

    first: IntArray
    second: IntArray
    reactance: FloatArray
    """May be zero or infinite."""
    resistance: FloatArray
    """The loss is this times the flow squared."""
    shift_min: FloatArray
    shift_max: FloatArray
    flow_limit: FloatArray
    angle_min: FloatArray
    angle_max: FloatArray

    def with_angle_limits_apart(self) -> Edges:
        """These edges without angle limits, then open circuits with nothing else. The two can then give way apart."""
        none = np.full(len(self), np.inf)
        only_angles = replace(
            self, reactance=none, shift_min=0 * self.shift_min, shift_max=0 * self.shift_max, flow_limit=none
        )
        return Edges._concat([replace(self, angle_min=-none, angle_max=none), only_angles])

    def angle_band_as_flow(self) -> tuple[FloatArray, FloatArray, np.ndarray]:
        """The flows that the angle limits allow, and where those limits can be put so."""
        convertible = np.isfinite(self.reactance) & (self.reactance != 0) & (self.shift_min == self.shift_max)
        reactance = np.where(convertible, self.reactance, 1.0)
        ends = (np.stack([self.angle_min, self.angle_max]) - self.shift_min) / reactance
        return (
            np.where(convertible, ends.min(axis=0), -np.inf),
            np.where(convertible, ends.max(axis=0), np.inf),
            convertible,
        )


def dc_edges(grid: Grid, topology: Topology, base_mva: float, susceptance: str, *, limited: bool) -> Edges:
    """The edges under one of the two conventions, with their limits or, for economic dispatch, without."""
    branches, shifters, on_edges = grid.branches, grid.phase_shifters, topology.on_edges
    z_pu, (shift_min, shift_max) = on_edges(branches.z_from_pu), branches.shift_rad * np.ones((2, topology.periods, 1))
    if limited:
        shift_min[:, shifters.branch], shift_max[:, shifters.branch] = shifters.shift_min_rad, shifters.shift_max_rad
    reactance = on_edges(branches.dc_reactance_pu)
    if susceptance == "admittance":
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = np.where(z_pu == 0, 0.0, np.abs(z_pu) ** 2 / z_pu.imag)
        reactance = np.where(topology.on_nodes(topology.direct)[topology.first], reactance, inverse)
        shift_min[:] = shift_max[:] = 0.0
    none = np.full(z_pu.size, np.inf)
    return Edges(
        first=topology.first,
        second=topology.second,
        reactance=reactance * (base_mva / grid.base_mva),
        resistance=z_pu.real * (base_mva / grid.base_mva),
        shift_min=on_edges(shift_min),
        shift_max=on_edges(shift_max),
        flow_limit=np.minimum(*topology.flow_limits_mva()) / base_mva if limited else none,
        angle_min=on_edges(branches.angle_min_rad) if limited else -none,
        angle_max=on_edges(branches.angle_max_rad) if limited else none,
    )
