"""Where the flows in users' constraints, and the loadings of an objective, lie in a network."""

from __future__ import annotations

import numpy as np

from gridopf._formulations.devices.functions import NetworkTerms
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid

_OPEN_PU = 1e50  # No real impedance comes near this, and that of an open circuit is above it.


def edges_in(grid: Grid, topology: Topology, flows: NetworkTerms) -> IntArray:
    """The edge of each term. Where a model has opened a branch and added it again under its label, the latter."""
    branches, row = grid.branches, np.arange(len(grid.branches))
    if (opened := np.abs(branches.z_from_pu) > _OPEN_PU).any():
        labels = list(zip(branches.labels.table, branches.labels.id, strict=True))
        last = dict(zip(labels, row.tolist(), strict=True))
        row[opened] = [last[labels[each]] for each in np.flatnonzero(opened)]
    return np.searchsorted(topology.branch, row[flows.element]) + topology.branch.size * flows.period


def rated_ends(grid: Grid, topology: Topology) -> tuple[IntArray, IntArray, FloatArray]:
    """The edge, the end (0 for from) and the rating in MVA of each end that has a loading."""
    branches = grid.branches
    rating_mva = np.column_stack([topology.on_edges(end) for end in (branches.rating_from_mva, branches.rating_to_mva)])
    edge, end = np.nonzero((rating_mva > 0) & np.isfinite(rating_mva))
    return edge, end, rating_mva[edge, end]


def add_dc_terms(
    grid: Grid, topology: Topology, scaled: ScaledProgram, extension: Extension, flows: AffineExpression
) -> None:
    """Feed the DC flows into the devices' rows, and keep them under any highest loading."""
    functions = scaled.devices.functions
    assert functions is not None
    terms = functions.network
    factor = np.where(terms.quantity == "p_to", -terms.factor, terms.factor)
    extension.feed(scaled.row_numbers(terms.row), flows[edges_in(grid, topology, terms)] * factor)
    if functions.peak.size and not (scaled.soft and scaled.soft.only):
        rating_mva = topology.on_edges(np.minimum(grid.branches.rating_from_mva, grid.branches.rating_to_mva))
        edge = np.flatnonzero((rating_mva > 0) & np.isfinite(rating_mva))
        peak = scaled.expression(functions.peak).shifted(extension.states)
        limit = peak[np.zeros(edge.size, np.int64)] * (rating_mva[edge] / functions.peak_mva)
        extension.require_between(flows[edge] - limit, -np.inf, 0.0)
        extension.require_between(flows[edge] + limit, 0.0, np.inf)
