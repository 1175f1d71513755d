"""Runs the command `compile`: small studies that between them call every kernel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._api import read, solve
from gridopf._cli.process import emit
from gridopf._model.arrays import OFF, Labels
from gridopf._model.capacities import with_proportions
from gridopf._model.errors import silenced
from gridopf._model.expansion import Assets
from gridopf._model.grid import Grid
from gridopf._model.inverters import Inverters
from gridopf._solvers.compiler import cache_folder
from gridopf._solvers.ldl.orderings import nested_dissection
from gridopf._studies.contingency_analysis import contingency_analysis
from gridopf._studies.sensitivities import sensitivities

_BUSES, _MESH = 6, 30  # The sides of a ring, and of a mesh that is large enough to be dissected.


def compile_all() -> None:
    """Fill the cache, and say where it is."""
    ring = read(_ring())
    with silenced():
        for method in ("dc", "socp", "ac"):
            solve(ring, method, solver="native")
        for method in ("dc", "ac"):
            solve(ring, method, contingencies="n-1")
            solve(_extendable(ring), method, solver="native", load_scale=np.linspace(0.5, 1.0, 24).tolist())
        solve(_ring(prices=(-10, -50)))  # Paid for its losses, so that the Hessian needs correcting.
        contingency_analysis(_ring())
        sensitivities(ring).jacobian("bus.lmp", "demand_mw")
        solve(replace(ring, inverters=_circle()))
    vertex = np.arange(_MESH**2).reshape(_MESH, _MESH)
    nested_dissection(vertex.size, np.append(vertex[1:], vertex[:, 1:]), np.append(vertex[:-1], vertex[:, :-1]))
    folder = cache_folder()
    emit(f"Compiled, and cached in {folder.parent}." if folder else "Compiled, but there is no folder to cache it in.")


def _ring(prices: tuple[float, float] = (10, 50)) -> dict[str, object]:
    """A cheap and a dear generator, between which a line binds after an outage."""
    number = range(1, _BUSES + 1)
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array([[k, {1: 3, 4: 2}.get(k, 1), 20, 5, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9] for k in number]),
        "gen": np.array([[k, 60, 0, 100, -100, 1, 100, 1, 200, 0] for k in (1, 4)], float),
        "branch": np.array([[k, k % _BUSES + 1, 0.01, 0.05, 0, 70, 0, 0, 0, 0, 1, -360, 360] for k in number]),
        "gencost": np.array([[2, 0, 0, 3, 0.01, price, 0] for price in prices]),
    }


def _circle() -> Inverters:
    """A limit on the first generator's apparent power."""
    return Inverters(
        table=np.array(["gens"], object),
        unit=np.zeros(1, np.int64),
        max_s_mva=np.array([100.0]),
        min_power_factor=np.zeros(1),
        q_per_p=np.full((1, 1), np.nan),
        direction=np.zeros((1, 1)),
    )


def _extendable(grid: Grid) -> Grid:
    """With its first generator and its first line to be planned."""
    one, first = np.ones(2), np.zeros(1, np.int64)
    words = np.array(["MW", "MVA"], object)
    assets = Assets(
        labels=Labels._concat([grid.gens.labels[first], grid.branches.labels[first]]),
        unit=words,
        carrier=words,
        upper_column=words,
        existing=70 * one,
        lower=70 * one,
        upper=300 * one,
        module=0 * one,
        price=one,
        sunk=0 * one,
        branch=np.array([OFF, 0]),
        rated=70 * one,
        adds_circuits=np.array([False, True]),
    )
    return with_proportions(replace(grid, assets=assets), "gen_p", first, first, 200 * one[:1])
