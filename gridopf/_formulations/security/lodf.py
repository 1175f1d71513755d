"""Line outage distribution factors (LODF), and their like for generator outages, a few outages at a time.

A grid's state lists the flows of its live branches and then the generators' outputs. An outage takes one entry, its
pivot, to zero, and changes the state by that entry times a column of factors. A group has a pivot for each member.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._solvers.jit import kernel
from gridopf._solvers.program import sparse

_RIGID = 1e7  # A zero reactance or an anchor is this much stiffer than the rest. More would lose digits in the LU.


class Lodf:
    """LODFs and PTDFs from one factorisation of the susceptance matrix. An anchor is a rigid branch from the ground."""

    def __init__(self, grid: Grid, topology: Topology, reactance: FloatArray, criterion: SecurityCriterion) -> None:
        self._criterion, participation, gens = criterion, criterion.participation, grid.gens
        self.edges, nodes, count = topology.branch.size, len(grid.nodes), len(gens)
        outages = criterion.outages
        branches, units = outages.branches, outages.gens
        pivots = np.hstack([np.searchsorted(topology.branch, branches), self.edges + units])
        is_member = np.hstack([branches, units]) > OFF
        self._members = is_member.sum(axis=1)
        order = np.argsort(~is_member, axis=1, kind="stable")[:, : self._members.max(initial=1)]
        pivots, is_member = (np.take_along_axis(values, order, axis=1) for values in (pivots, is_member))
        self.pivot = pivots[:, 0].copy()
        self.pivots = np.where(is_member, pivots, pivots[:, :1])
        """Shape (outages, any). An outage with fewer members repeats its first, with factors of zero."""

        real = np.abs(reactance[np.isfinite(reactance) & (reactance != 0)])
        typical = float(np.median(real)) if real.size else 1.0
        susceptance = typical / np.where(reactance == 0, typical / _RIGID, reactance)
        self._susceptance = np.append(
            susceptance, participation.anchors * _RIGID * np.abs(susceptance).max(initial=1.0)
        )
        edge, anchor = np.arange(self.edges), np.flatnonzero(participation.anchors)
        ends = grid.branches.from_node[topology.branch], grid.branches.to_node[topology.branch]
        one = np.ones(self.edges)
        terms = [
            (edge, ends[0], one),
            (edge, ends[1], -one),
            (self.edges + anchor, gens.node[anchor], -np.ones(anchor.size)),
        ]
        self._incidence = sparse(terms, (self.edges + count, nodes))
        self._measure = sp.csr_array(sp.diags_array(self._susceptance) @ self._incidence)
        on = np.flatnonzero(gens.in_service)
        self._feeds = sparse([(gens.node[on], on, np.ones(on.size))], (nodes, count))

        # Nothing flows to the ground from an island that keeps its balance, so any admittance pins its angle.
        grounded = np.bincount(topology.reference[~participation.anchored], minlength=nodes).astype(float)
        matrix = sp.csc_array(self._incidence.T @ self._measure + sp.diags_array(grounded))
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        self._row_order, self._column_order = np.argsort(lu.perm_r), lu.perm_c
        self._triangles: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = [
            (part.indptr, part.indices, part.data) for part in (sp.tril(lu.L, -1, "csr"), sp.triu(lu.U, 1, "csr"))
        ]
        self._inverse_diagonal = 1 / lu.U.diagonal()

    def of(self, outage: IntArray) -> FloatArray:
        """The LODFs of some outages of single elements, as columns."""
        outages, participation = self._criterion.outages, self._criterion.participation
        pivot, column, lost = self.pivot[outage], np.arange(outage.size), outages.gen[outage]
        is_unit = (lost > OFF) & ~np.append(participation.anchors, False)[lost]
        factors = np.empty((self._measure.shape[0], outage.size))
        if not is_unit.all():
            factors = self._measure @ self._angles(self._incidence[pivot].T.toarray(order="C"))
            detour = 1 - factors[pivot, column]
            factors *= ~outages.is_stub[outage] / np.where(np.abs(detour) < 1e-14, np.inf, detour)
        if is_unit.any():
            unit = lost[is_unit]
            moved = participation.shares(unit) * (
                (participation.island == participation.island[unit, None]) & ~participation.anchors
            )
            moved[np.arange(unit.size), unit] = -1.0
            factors[:, is_unit] = self.of_moves(moved.T)
        factors[pivot, column] = -1.0
        return factors

    def by_member(self, outage: IntArray) -> FloatArray:
        """The LODFs of any outages, of shape (pivots, state, outages)."""
        factors = np.zeros((self.pivots.shape[1], self._measure.shape[0], outage.size))
        is_group = self._members[outage] > 1
        if not is_group.all():
            factors[0][:, ~is_group] = self.of(outage[~is_group])
        for column in np.flatnonzero(is_group).tolist():
            factors[: self._members[outage[column]], :, column] = self._of_group(int(outage[column])).T
        return factors

    def _of_group(self, outage: int) -> FloatArray:
        """The other units replace the lost ones first. Then the flows that result leave all lost branches at once."""
        outages, participation = self._criterion.outages, self._criterion.participation
        pivot = self.pivots[outage, : self._members[outage]]
        is_unit = (pivot >= self.edges) & ~np.append(participation.anchors, False)[np.maximum(pivot - self.edges, OFF)]
        is_cut, unit = ~is_unit, pivot[is_unit] - self.edges
        is_cut[pivot < self.edges] = ~outages.stubs[outage, : np.count_nonzero(pivot < self.edges)]
        factors = np.zeros((self._measure.shape[0], pivot.size))
        if unit.size:
            shares = participation.shares(outages.gens[[outage]]) * ~participation.anchors
            moved = shares * (participation.island == participation.island[unit, None])
            moved[np.arange(unit.size), unit] = -1.0
            factors[:, is_unit] = self.of_moves(moved.T)
        if (cut := pivot[is_cut]).size:
            transfer = self._measure @ self._angles(self._incidence[cut].T.toarray(order="C"))
            detours = transfer @ np.linalg.pinv(np.eye(cut.size) - transfer[cut], 1e-14)
            factors += detours @ factors[cut]
            factors[:, is_cut] = detours
        factors[pivot] = -np.eye(pivot.size)
        return factors

    def of_moves(self, moved: FloatArray) -> FloatArray:
        """The change of the intact grid's state for each column of changes in the generators' outputs."""
        change: FloatArray = self._measure @ self._angles(self._feeds @ moved)
        change[self.edges :] += moved
        return change

    def by_moves(self, weights: sp.csr_array) -> FloatArray:
        """PTDFs: how weighted sums of the state, one in each row, change with each generator's output."""
        angles = self._angles((weights @ self._measure).T.toarray(order="C"))
        change: FloatArray = (self._feeds.T @ angles).T + weights[:, self.edges :].toarray()
        return change

    def _angles(self, fed: FloatArray) -> FloatArray:
        values = fed[self._row_order]
        _substitute(*self._triangles[0], *self._triangles[1], self._inverse_diagonal, values)
        return values[self._column_order]


@kernel
def _substitute(
    lower_start: IntArray,
    lower_column: IntArray,
    lower: FloatArray,
    upper_start: IntArray,
    upper_column: IntArray,
    upper: FloatArray,
    inverse_diagonal: FloatArray,
    values: FloatArray,
) -> None:
    """Solve L U x = values for all columns at once, which is several times faster than SuperLU's one by one."""
    count, width = values.shape
    for i in range(count):
        row = values[i]
        for entry in range(lower_start[i], lower_start[i + 1]):
            known, weight = values[lower_column[entry]], lower[entry]
            for k in range(width):
                row[k] -= weight * known[k]
    for i in range(count - 1, -1, -1):
        row = values[i]
        for entry in range(upper_start[i], upper_start[i + 1]):
            known, weight = values[upper_column[entry]], upper[entry]
            for k in range(width):
                row[k] -= weight * known[k]
        scale = inverse_diagonal[i]
        for k in range(width):
            row[k] *= scale
