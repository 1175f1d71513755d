"""Many periods: beside PyPSA, and time and memory against their number.

Give it the path of PyPSA's example `scigrid-de.nc` for the comparison with `optimize()`.
"""

from __future__ import annotations

import sys
from functools import partial

import numpy as np

import gridopf
from benchmarks.common import header, peak_megabytes, row, threads, timed
from tests import pglib


def beside_pypsa(path: str) -> None:
    import pypsa

    pypsa.options.general.allow_network_requests = False
    peer, own = pypsa.Network(path), pypsa.Network(path)
    peer_s, _ = timed(partial(peer.optimize, solver_options={"threads": 1}, log_to_console=False, progress=False), 1)
    header(f"scigrid-de, PyPSA {pypsa.__version__}", "Seconds", "optimize() over this")
    row("optimize()", peer_s, 1.0)
    for method in ("dc", "ac"):
        own_s, result = timed(partial(gridopf.solve, own, method), 3)
        assert method == "ac" or abs(result.objective / peer.objective - 1) < 1e-6
        row(f"gridopf, {method}", own_s, peer_s / own_s)


def _solve_days(name: str, days: int, ramp_limit: float) -> gridopf.Result:
    load = 0.9 + 0.1 * np.sin(np.arange(24 * days) * 2 * np.pi / 24)
    return gridopf.solve(pglib.path(name), load_scale=load, ramp_limit=ramp_limit)


def growth() -> None:
    header(
        "AC with ramps, two threads", "Periods", "Iterations", "Seconds", "Whole process, MB", "Beyond one period, MB"
    )
    for name, days, ramp_limit in (
        ("118_ieee", 1, 0.05),
        ("118_ieee", 10, 0.05),
        ("118_ieee", 100, 0.05),
        ("1354_pegase", 1, 0.1),
    ):
        seconds, result = timed(partial(_solve_days, name, days, ramp_limit), 5 if days < 100 else 1)
        whole, idle = (
            peak_megabytes(_solve_days, name, days, ramp_limit),
            peak_megabytes(gridopf.solve, pglib.path(name)),
        )
        row(name, 24 * days, result.iterations, seconds, round(whole), round(whole - idle))


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        beside_pypsa(argument)
    with threads(2):
        growth()
