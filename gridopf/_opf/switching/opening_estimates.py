"""What opening each line of a meshed grid would save, from one optimum's prices and the linear outage factors."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridopf._formulations.topology import Topology
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.solution import Solution

_RANKED = 500  # The most lines whose outage factors are computed for one opening. It bounds time and memory.
_PERIODS = 24  # The estimates come from this many periods, those whose prices spread most.
_OVERLOAD = 0.1  # A MW of a new overload costs about this share of the spread of the prices.
_BINDS = 1e-3  # Of the highest price of a limit. A branch with less counts as not at its limit yet.
_BRIDGE = 1e-6  # A line that carries all but this share of a transfer between its ends is the only way.
_LEAST_REACTANCE = 1e-6  # Of the median. A branch without any would make the linear model singular.


def opening_estimates(grid: Grid, solution: Solution, branch: IntArray) -> FloatArray:
    """About how the objective changes if each of these branches opens; infinite for one that cannot, or is open.

    Opening a line is like injecting at its ends just what it then carries. The prices value that to first order, and
    the linear outage factors add the losses and the overloads that it causes elsewhere.
    """
    branches, topology = grid.branches, Topology(grid)
    hours = grid.periods.cost_weight_h
    periods = np.argsort(-hours * np.ptp(solution.lmp, axis=1), kind="stable")[:_PERIODS]
    hours, live = hours[periods], topology.branch
    price = (solution.lmp + 1j * np.nan_to_num(solution.lmp_q))[periods]
    start, end = branches.from_node[live], branches.to_node[live]
    at_from, at_to = (
        (side.p_mw + 1j * np.nan_to_num(side.q_mvar))[periods][:, live]
        for side in (solution.branch_from, solution.branch_to)
    )
    flow = (at_from - at_to) / 2
    rent = ((price[:, end] - price[:, start]).conj() * flow).real
    own = ((price[:, end] + price[:, start]).conj() * (at_from + at_to)).real / 2
    limit_price = -np.nan_to_num(solution.duals.flow_from + solution.duals.flow_to)[periods][:, live] / hours[:, None]

    rows = np.flatnonzero(np.isin(live, branch))
    rows = rows[np.argsort((hours @ (rent - limit_price * np.abs(flow)))[rows], kind="stable")[:_RANKED]]
    shares = _transfer_shares(grid, topology, rows)
    kept = shares[rows, np.arange(rows.size)]
    meshed = np.abs(1 - kept) > _BRIDGE
    rows, kept = rows[meshed], kept[meshed]
    factors = shares[:, meshed] / (1 - kept)
    factors[rows, np.arange(rows.size)] = 0.0

    has_losses = not np.isnan(solution.vm_pu).all()
    per_square = np.abs(price.real).mean(axis=1)[:, None] * branches.z_from_pu.real[live] * has_losses / grid.base_mva
    size = np.abs(flow)
    marginal = (limit_price * size + 2 * per_square * size**2)[:, rows]
    change = (
        (rent[:, rows] - marginal * kept) / (1 - kept) - own[:, rows] + (per_square @ factors**2) * size[:, rows] ** 2
    )
    limit_mva = np.minimum(*topology.flow_limits_mva()).reshape(-1, live.size)[periods]
    for period in range(periods.size):
        after = np.abs(flow[period, :, None] + factors * flow[period, rows])
        is_slack = limit_price[period] <= _BINDS * limit_price[period].max()
        new = np.maximum(after - limit_mva[period, :, None], 0.0)[is_slack]
        change[period] += _OVERLOAD * np.ptp(price[period].real) * new.sum(axis=0)
    estimate = np.full(len(branches), np.inf)
    estimate[live[rows]] = hours @ change
    return estimate[branch]


def _transfer_shares(grid: Grid, topology: Topology, rows: IntArray) -> FloatArray:
    """The share that each live branch carries of a transfer between the ends of each of those in `rows`."""
    branches, live = grid.branches, topology.branch
    reactance = np.abs(branches.z_from_pu[live])
    susceptance = 1 / np.maximum(reactance, _LEAST_REACTANCE * (np.median(reactance) or 1.0))
    ends = np.concatenate([branches.from_node[live], branches.to_node[live]])
    entries = np.repeat([1.0, -1.0], live.size), (ends, np.tile(np.arange(live.size), 2))
    free = np.setdiff1d(np.arange(len(grid.nodes)), topology.reference)
    incidence = sp.csr_array(entries, shape=(len(grid.nodes), live.size))[free]
    weighted = sp.diags_array(susceptance) @ incidence.T
    return np.asarray(weighted @ splu((incidence @ weighted).tocsc()).solve(incidence[:, rows].toarray()))
