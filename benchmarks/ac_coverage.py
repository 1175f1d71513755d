"""Every PGLib case against its published AC objective, with an independent audit of the result tables."""

from __future__ import annotations

import sys

import gridopf
from benchmarks.common import header, row
from tests import pglib
from tests.audit import ac_errors


def main(most_buses: int) -> None:
    names = pglib.names(most_buses)
    matched, seconds, worst_gap, worst_error = 0, 0.0, 0.0, 0.0
    header("Exception", "Status", "Objective error", "Largest audit error")
    for name in names:
        try:
            result = gridopf.solve(pglib.path(name), solver="native")
        except gridopf.NotSolved as failure:
            row(name, failure.result.status, "", "")
            continue
        gap = abs(result.objective / pglib.published().ac[name] - 1)
        error = max(ac_errors(pglib.tables(name), result).values())
        seconds, worst_gap, worst_error = seconds + result.solve_time, max(worst_gap, gap), max(worst_error, error)
        if gap <= 1e-4 and error < 1e-5:
            matched += 1
        else:
            row(name, result.status, gap, error)
    header("Matched", "Solving, s", "Largest objective error", "Largest audit error")
    row(f"{matched} of {len(names)}", seconds, worst_gap, worst_error)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10**6)
