"""Where an optimum has no derivative, by element and period."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridopf._formulations.modelling.builder import P, Q
from gridopf._formulations.slopes.networks import NetworkSlopes
from gridopf._formulations.slopes.unknowns import Unknowns
from gridopf._model.arrays import OFF, IntArray, Labels

ABOUT_TO_BIND, ABOUT_TO_RELEASE, NOT_UNIQUE = "about to bind", "about to release", "not unique"


class Finding(NamedTuple):
    """Some elements, each in one period, whose limit or quantity of this name has the same problem."""

    labels: Labels
    period: IntArray
    name: str
    problem: str


def findings(at: Unknowns, network: NetworkSlopes) -> list[Finding]:
    """The limits that are on the edge, then the values that are not unique."""
    return [found for found in (*_on_edge(at, network), *_not_unique(at)) if found.period.size]


def _variables(at: Unknowns) -> Iterator[tuple[Labels, str, IntArray]]:
    """The unknowns that have a name, by period and element."""
    devices, grid = at.scaled.devices, at.grid
    for group in devices.named:
        yield group.labels, group.quantity, at.of_variable[group.variables]
    if len(grid.reservoirs):
        yield grid.storage.labels[grid.reservoirs.unit], "spill_mw", at.of_variable[devices.reservoirs.spill]
    if devices._reactive:
        yield grid.nodes.labels, "vm_pu", at.state(1, np.arange(len(grid.nodes)))


def _not_unique(at: Unknowns) -> Iterator[Finding]:
    nodes, every = at.grid.nodes.labels, np.arange(len(at.grid.nodes))
    prices = [(nodes, "lmp", at.balance(P, every))]
    if at.scaled.devices._reactive:
        prices.append((nodes, "lmp_q", at.balance(Q, every)))
    for labels, name, unknown in (*prices, *_variables(at)):
        period, element = np.nonzero((unknown > OFF) & at.optimum.is_flat(unknown))
        yield Finding(labels[element], period, name, NOT_UNIQUE)


def _on_edge(at: Unknowns, network: NetworkSlopes) -> Iterator[Finding]:
    optimum, devices, live = at.optimum, at.scaled.devices, at.topology.branch
    if not (left := optimum.on_edge.copy()).any():
        return
    limits, variables = optimum.matrix.margin.size, optimum.side.size

    def take(labels: Labels, element: IntArray, period: IntArray, name: str, number: IntArray) -> Iterator[Finding]:
        for problem, binds in ((ABOUT_TO_BIND, False), (ABOUT_TO_RELEASE, True)):
            found = left[number] & (optimum.binds[number] == binds)
            yield Finding(labels[element[found]], period[found], name, problem)
        left[number] = False

    number, edge, is_rating = network.edge_limits(at)
    for name, kind in (("max_loading_percent", is_rating), ("angle_degree", ~is_rating)):
        own = np.flatnonzero(left[number] & kind)
        period, row = np.divmod(edge[own], max(live.size, 1))
        yield from take(at.grid.branches.labels, live[row], period, name, number[own])

    for labels, quantity, unknown in _variables(at):
        period, element = np.nonzero(unknown > OFF)
        for side, first in (("min", limits), ("max", limits + variables)):
            yield from take(labels, element, period, f"{side}_{quantity}", first + unknown[period, element])

    for parts in devices._curves._parts:  # The bounds of a cost curve's segments are its kinks.
        for group in devices.named:
            period, column = np.nonzero(np.isin(parts.power, group.variables) & (at.of_variable[parts.variables] > OFF))
            element = np.searchsorted(group.variables[0], parts.power[0, column])
            for first in (limits, limits + variables):
                own = first + at.of_variable[parts.variables[period, column]]
                yield from take(group.labels, element, period, "cost_kink", own)

    rest = np.flatnonzero(left)
    yield from take(Labels.of("network", [at.grid.name]), 0 * rest, 0 * rest, "other_limit", rest)
