"""The semidefinite blocks, as linear functions of the relaxation's variables.

Neighbouring voltages are nearly equal, so the matrix of a clique's products V conj(V) is nearly singular, and the flows
are in its last digits. Each block is therefore written for one voltage and the scaled differences along a tree. That
matrix is semidefinite just when the first one is.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.modelling.complex_terms import Terms, variable
from gridopf._formulations.sdp.cliques import ChordalGraph
from gridopf._model.arrays import ComplexArray, IntArray
from gridopf._solvers.program import sparse

_CANCELLED = 1e-14  # Of the sizes of its terms. A sum below this is zero but for rounding.


def fill_products(graph: ChordalGraph, first_variable: int) -> tuple[IntArray, IntArray, Terms]:
    """The ends of the fill edges, and their products in two new variables each, which are near 1 in size.

    These are the squared distance between the two voltages, and the part of their product that is out of phase.
    """
    a, b = np.array(graph.fill, np.int64).reshape(-1, 2).T
    ties = [graph.ties[start][end] for start, end in graph.fill]
    spread, gain = np.array([tie.spread for tie in ties]), np.array([tie.gain for tie in ties], complex)
    distance = first_variable + 2 * np.arange(a.size)
    in_phase = (variable(a) * np.abs(gain) ** -2.0 + variable(b) - variable(distance) * spread**2) * 0.5
    return a, b, (in_phase + variable(distance + 1) * (1j * spread)) * gain


def clique_blocks(
    graph: ChordalGraph, first: IntArray, second: IntArray, products: sp.csr_array
) -> tuple[sp.csr_array, list[tuple[int, int]]]:
    """The rows of all blocks, and their runs of (order, count). `products` has V_first conj(V_second) for each edge."""
    nodes, width = len(graph.ties), products.shape[1]
    node = np.arange(nodes)
    every = sp.vstack([sp.eye_array(nodes, width), products, products.conj()], format="csr")
    keys = np.concatenate([node, first, second]) * nodes + np.concatenate([node, second, first])
    by_key = np.argsort(keys)
    every, keys = every[by_key], keys[by_key]
    parts, runs = [sp.csr_array((0, width))], []
    for size in sorted(set(map(len, graph.cliques))):
        ends, factors = _differences(graph, [clique for clique in graph.cliques if len(clique) == size])
        row, column = np.divmod(np.arange(size * size), size)
        pair = ends[:, row, :, None] * nodes + ends[:, column, None, :]
        weight = factors[:, row, :, None] * factors[:, column, None, :].conj() * (1 - 1j)  # Re + Im
        count = len(ends) * row.size
        entries = np.arange(count).repeat(4), np.searchsorted(keys, pair.ravel()), weight.ravel()
        mixing = sparse([entries], (count, keys.size))
        rows = (mixing @ every).real
        parts.append(sp.csr_array(rows.multiply(abs(rows) > _CANCELLED * (abs(mixing) @ abs(every)))))
        runs.append((size, len(ends)))
    return sp.vstack(parts, format="csr"), runs


def _differences(graph: ChordalGraph, cliques: list[list[int]]) -> tuple[IntArray, ComplexArray]:
    """For each member of each clique, two nodes and the factors on their voltages."""
    trees = [graph.tree(clique) for clique in cliques]
    factors = np.zeros((len(trees), len(trees[0]), 2), complex)
    factors[:, 0, 0] = 1.0
    ties = np.array([[graph.ties[node][parent] for node, parent in tree[1:]] for tree in trees], complex)
    factors[:, 1:, 0] = 1 / ties[..., 0].real
    factors[:, 1:, 1] = -ties[..., 1] * factors[:, 1:, 0]
    return np.array(trees), factors
