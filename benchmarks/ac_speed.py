"""AC-OPF beside Ipopt and pandapower, on one thread."""

from __future__ import annotations

from functools import partial
from operator import itemgetter
from statistics import geometric_mean

import gridopf
from benchmarks.common import header, row, timed
from tests import pglib


def beside_ipopt() -> None:
    header("Case", "gridopf, s", "Iterations", "Ipopt, s", "Iterations", "Ratio")
    for solver in ("native", "ipopt"):
        gridopf.solve(pglib.path("14_ieee"), solver=solver)
    ratios = []
    for name in ("1354_pegase", "2000_goc", "2869_pegase", "9241_pegase"):
        grid = gridopf.read(pglib.path(name))
        # In turns, so that a slow spell of the machine hits both.
        rounds = [
            (
                timed(partial(gridopf.solve, grid, solver="native")),
                timed(partial(gridopf.solve, grid, solver="ipopt"), 1),
            )
            for _ in range(3)
        ]
        (own_s, own), (peer_s, peer) = (sorted(runs, key=itemgetter(0))[1] for runs in zip(*rounds, strict=True))
        assert abs(own.objective / peer.objective - 1) < 1e-5
        ratios.append(peer_s / own_s)
        row(name, own_s, own.iterations, peer_s, peer.iterations, ratios[-1])
    row("Geometric mean", "", "", "", "", geometric_mean(ratios))


def beside_pandapower() -> None:
    import pandapower
    import pandapower.networks

    header("Network", "gridopf.runopp, s", "pandapower.runopp, s", "Ratio")
    own, peer = pandapower.networks.case118(), pandapower.networks.case118()
    own_s, peer_s = timed(partial(gridopf.runopp, own), 9)[0], timed(partial(pandapower.runopp, peer), 9)[0]
    assert abs(own.res_cost / peer.res_cost - 1) < 1e-5
    row("case118", own_s, peer_s, peer_s / own_s)


if __name__ == "__main__":
    beside_ipopt()
    beside_pandapower()
