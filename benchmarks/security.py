"""DC N-1: beside PyPSA, and on a large grid against one solve without outages.

Give it the path of PyPSA's example `scigrid-de.nc` for the comparison with `optimize_security_constrained()`.
"""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

import gridopf
from benchmarks.common import header, peak_megabytes, row, timed
from tests import pglib

_MOST_LOADED = (
    *(17, 29, 58, 124, 183, 214, 218, 254, 316, 350, 371, 389, 390, 436, 448),
    *(510, 511, 514, 586, 587, 595, 596, 608, 682, 683, 707, 714, 792, 809, 818),
)
_LARGE = "2869_pegase"


def _by_gridopf(network: Any, lines: list[str]) -> gridopf.Result:
    outages = [("Line", name) for name in lines]
    return gridopf.solve(network, "dc", snapshots=network.snapshots[:1], contingencies=outages)


def _by_pypsa(network: Any, lines: list[str]) -> float:
    status = network.optimize.optimize_security_constrained(
        network.snapshots[:1], lines, solver_options={"threads": 1}, log_to_console=False, progress=False
    )
    return float(network.objective) if status == ("ok", "optimal") else float("nan")


def beside_pypsa(path: str) -> None:
    """PyPSA's objective means nothing if an outage splits the grid, so the last row leaves those out."""
    import pypsa

    pypsa.options.general.allow_network_requests = False
    own, loaded = pypsa.Network(path), list(map(str, _MOST_LOADED))
    guarded = [name for _, name in _by_gridopf(own, loaded).contingencies.query("status != 'splits'").index]
    title = f"scigrid-de, first snapshot, PyPSA {pypsa.__version__}"
    header(title, "PyPSA's objective", "gridopf's objective", "PyPSA, s", "gridopf, s", "Times as fast")
    for name, lines in (
        ("The first 15 lines", list(own.lines.index[:15])),
        ("The 30 most loaded", loaded),
        (f"The {len(guarded)} of these that do not split the grid", guarded),
    ):
        peer_s, objective = timed(partial(_by_pypsa, pypsa.Network(path), lines), 1)
        own_s, result = timed(partial(_by_gridopf, own, lines))
        assert lines is loaded or abs(result.objective / objective - 1) < 1e-6
        row(name, f"{objective:.4f}", f"{result.objective:.4f}", peer_s, own_s, peer_s / own_s)


def _every_branch(network: Any) -> gridopf.Result:
    return gridopf.solve(network, "dc", contingencies="n-1", soft=True)


def large_grid() -> None:
    grid = gridopf.read(pglib.path(_LARGE))
    plain_s, _ = timed(partial(gridopf.solve, grid, "dc"))
    secure_s, result = timed(partial(_every_branch, grid), 3)
    megabytes = round(peak_megabytes(_every_branch, pglib.path(_LARGE)))
    header("Soft DC N-1", "Outages", "Seconds", "One DC solve, s", "Times as long", "Whole process, MB")
    row(_LARGE, len(result.contingencies), secure_s, plain_s, secure_s / plain_s, megabytes)


def main() -> None:
    for path in sys.argv[1:]:
        beside_pypsa(path)
    large_grid()


if __name__ == "__main__":
    main()
