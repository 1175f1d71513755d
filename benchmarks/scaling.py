"""Time and memory of AC-OPF against the grid's size. Give it a path to save the picture."""

from __future__ import annotations

import sys
from functools import partial

import pandas as pd

import gridopf
from benchmarks.common import header, peak_megabytes, row, threads, timed
from tests import pglib

_CASES = (
    *("1354_pegase", "2000_goc", "2869_pegase", "4661_sdet", "6470_rte", "9241_pegase", "13659_pegase"),
    *("20758_epigrids", "30000_goc", "78484_epigrids"),
)
_BLUE, _ORANGE = "#0072b2", "#e69f00"


def measure() -> pd.DataFrame:
    header("Case", "Iterations", "Reading, s", "One thread, s", "Two threads, s", "Whole process, MB")
    gridopf.solve(pglib.path("14_ieee"))
    rows = []
    for name in _CASES:
        read_s, grid = timed(partial(gridopf.read, pglib.path(name)))
        one_s, result = timed(partial(gridopf.solve, grid), 3)
        with threads(2):
            two_s = timed(partial(gridopf.solve, grid), 3)[0]
            megabytes = round(peak_megabytes(_solve_file, name))
        row(name, result.iterations, read_s, one_s, two_s, megabytes)
        rows.append((len(result.bus), one_s, two_s, megabytes))
    return pd.DataFrame(rows, columns=["buses", "one_s", "two_s", "megabytes"])


def _solve_file(name: str) -> None:
    gridopf.solve(pglib.path(name))


def draw(table: pd.DataFrame, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    time, memory = figure.subplots(1, 2, sharex=True)
    time.loglog(table.buses, table.one_s, "o-", color=_BLUE, label="One thread")
    time.loglog(table.buses, table.two_s, "s--", color=_ORANGE, label="Two threads allowed")
    time.legend(frameon=False)
    time.yaxis.set_major_formatter("{x:g}")
    time.set(ylabel="Solve time (s)")
    memory.semilogx(table.buses, table.megabytes, "o-", color=_BLUE)
    memory.set(ylabel="Peak memory of the process (MB)", ylim=(0, None), xlim=(1e3, 1e5))
    for axes in (time, memory):
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set(xlabel="Buses")
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    measured = measure()
    for argument in sys.argv[1:]:
        draw(measured, argument)
