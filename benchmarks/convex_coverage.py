"""DC and SOCP on PGLib against the published DC objective and SOC gap."""

from __future__ import annotations

import math
import sys

import gridopf
from benchmarks.common import header, row
from tests import pglib


def dc() -> None:
    published, matched, seconds = pglib.published(), {True: 0, False: 0}, 0.0
    header("DC exception", "Status", "Objective", "Published")
    for name in published.index:
        try:
            result = gridopf.solve(pglib.path(name), "dc", susceptance="admittance")
        except gridopf.NotSolved as failure:
            result = failure.result
        expected, seconds = published.dc[name], seconds + result.solve_time
        if result.status == "infeasible" if math.isnan(expected) else abs(result.objective / expected - 1) <= 1e-4:
            matched[math.isnan(expected)] += 1
        else:
            row(name, result.status, f"{result.objective:.6g}", f"{expected:.6g}")
    header("Objectives matched", "Infeasible as published", "Solving, s")
    row(f"{matched[False]} of {published.dc.count()}", f"{matched[True]} of {published.dc.isna().sum()}", seconds)


def socp() -> None:
    names, excess, seconds, by_native = pglib.names(3200), [], 0.0, 0
    header("SOCP exception", "Gap, %", "Published")
    for name in names:
        grid, expected = gridopf.read(pglib.path(name)), pglib.published().soc_gap[name]
        try:
            relaxed = gridopf.solve(grid, "socp")
        except gridopf.NotSolved as failure:
            row(name, failure, expected)
            continue
        gap = 100 * (1 - relaxed.objective / gridopf.solve(grid).objective)
        seconds += relaxed.solve_time
        by_native += relaxed.solver == "native"
        if 0 <= gap <= expected + 0.05:
            excess.append(gap - expected)
        else:
            row(name, gap, expected)
    header("Within 0.05 points or tighter", "Largest excess, points", "By the native solver", "Solving, s")
    row(f"{len(excess)} of {len(names)}", max(excess), by_native, seconds)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("dc", "socp"):
        {"dc": dc, "socp": socp}[part]()
