"""The semidefinite certificate on PGLib: its gaps beside the SOCP's, and its time beside the AC solve's."""

from __future__ import annotations

import statistics
import sys
from functools import partial

import gridopf
from benchmarks.common import header, peak_megabytes, row, timed
from tests import pglib


def gaps() -> None:
    """All cases up to 1,400 buses. A bound above the AC objective would be withheld, and so count as missing."""
    found: dict[str, list[float]] = {"socp": [], "sdp": []}
    seconds, missing = dict.fromkeys(found, 0.0), dict.fromkeys(found, 0)
    header("Gap of 1 % or more", "SOCP, %", "SDP, %")
    for name in pglib.names(1400):
        grid = gridopf.read(pglib.path(name))
        for relaxation, percent in found.items():
            result = gridopf.solve(grid, certify=relaxation)
            percent.append(100.0 if result.gap is None else 100 * result.gap)
            seconds[relaxation] += result.solve_time
            missing[relaxation] += result.gap is None
        if found["sdp"][-1] >= 1:
            row(name, found["socp"][-1], found["sdp"][-1])
    header("certify", "Cases", "Median gap, %", "Mean, %", "Under 1 %", "Under 0.001 %", "No valid bound", "Solving, s")
    for relaxation, percent in found.items():
        under = (sum(gap < limit for gap in percent) for limit in (1, 1e-3))
        middle = statistics.median(percent), statistics.fmean(percent)
        row(relaxation, len(percent), *middle, *under, missing[relaxation], seconds[relaxation])


def _certified(name: str) -> gridopf.Result:
    return gridopf.solve(pglib.path(name), certify="sdp")


def speed() -> None:
    header("Case", "SOCP gap, %", "SDP gap, %", "AC, s", 'With certify="sdp", s', "Ratio", "Whole process, MB")
    for name in ("1354_pegase", "2869_pegase"):
        solve = partial(gridopf.solve, gridopf.read(pglib.path(name)))
        weaker, ac_s = solve(certify=True), timed(solve)[0]
        certified_s, result = timed(partial(solve, certify="sdp"), 1)
        percent = (float("nan") if each.gap is None else 100 * each.gap for each in (weaker, result))
        row(name, *percent, ac_s, certified_s, certified_s / ac_s, round(peak_megabytes(_certified, name)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("gaps", "speed"):
        {"gaps": gaps, "speed": speed}[part]()
