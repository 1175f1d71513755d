"""AC-OPF beside Ipopt, POUNCE and pandapower, on one thread. An argument sets the number of rounds, which is 3."""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from operator import itemgetter
from statistics import geometric_mean
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import gridopf
from benchmarks.common import header, row, timed
from tests import pglib


def by_pounce(grid: gridopf.Grid) -> gridopf.Result:
    """POUNCE has cyipopt's interface, so in its place it gets the very problem and options that Ipopt gets."""
    pounce = import_module("pounce")

    def problem(*arguments: Any) -> SimpleNamespace:
        own = pounce.Problem(*arguments)

        def solve(start: Any) -> tuple[Any, dict[str, Any]]:
            point, info = own.solve(start)
            return point, {**info, "status_msg": info["status_msg"].encode()}

        return SimpleNamespace(add_option=own.add_option, solve=solve)

    with patch("gridopf._solvers.adapters.ipopt.require", return_value=SimpleNamespace(Problem=problem)):
        return gridopf.solve(grid, solver="ipopt")


def beside_general_solvers() -> None:
    solvers = {"gridopf": partial(gridopf.solve, solver="native"), "Ipopt": partial(gridopf.solve, solver="ipopt")}
    if find_spec("pounce"):
        solvers["POUNCE"] = by_pounce
    else:
        print("POUNCE is left out, as pounce-solver is not installed.")
    peers = list(solvers)[1:]
    header(
        "Case", *(cell for name in solvers for cell in (f"{name}, s", "Iterations")), *(f"{p} / gridopf" for p in peers)
    )
    for solve in solvers.values():
        solve(gridopf.read(pglib.path("14_ieee")))
    ratios = []
    for name in ("1354_pegase", "2000_goc", "2869_pegase", "9241_pegase"):
        grid = gridopf.read(pglib.path(name))
        # In turns, so that a slow spell of the machine hits all.
        rounds = [
            [timed(partial(solve, grid), 1 if solver in peers else 5) for solver, solve in solvers.items()]
            for _ in range(int(sys.argv[1]) if sys.argv[1:] else 3)
        ]
        medians = [sorted(runs, key=itemgetter(0))[len(runs) // 2] for runs in zip(*rounds, strict=True)]
        (own_s, own), *others = medians
        assert all(abs(own.objective / peer.objective - 1) < 1e-5 for _, peer in others)
        ratios.append([peer_s / own_s for peer_s, _ in others])
        row(name, *(cell for seconds, result in medians for cell in (seconds, result.iterations)), *ratios[-1])
    row("Geometric mean", *[""] * (2 * len(solvers)), *map(geometric_mean, zip(*ratios, strict=True)))


def beside_pandapower() -> None:
    import pandapower
    import pandapower.networks

    header("case118", "gridopf.runopp, s", "pandapower.runopp, s", "Ratio")
    for name, table, column in (
        ("Unchanged", "load", None),
        ("Other loads in each call", "load", "p_mw"),
        ("Other lines in each call", "line", "r_ohm_per_km"),
    ):
        own, peer = pandapower.networks.case118(), pandapower.networks.case118()

        def changed(run: Any, net: Any, table: str = table, column: str | None = column) -> None:
            if column:
                net[table][column] *= 0.999
            run(net)

        own_s = timed(partial(changed, gridopf.runopp, own), 9)[0]
        peer_s = timed(partial(changed, pandapower.runopp, peer), 9)[0]
        assert abs(own.res_cost / peer.res_cost - 1) < 1e-5
        row(name, own_s, peer_s, peer_s / own_s)


if __name__ == "__main__":
    beside_general_solvers()
    beside_pandapower()
