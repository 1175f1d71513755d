"""What a diagnosis costs beside the solve of the feasible case."""

from __future__ import annotations

from functools import partial

import numpy as np

import gridopf
from benchmarks.common import header, row, timed
from tests import cases, pglib


def main() -> None:
    case = pglib.tables("2869_pegase")
    feasible_s, result = timed(partial(gridopf.solve, gridopf.read(case)))
    feeder = np.argmax(
        result.branch.p_from_mw.abs().to_numpy() * np.isin(case["branch"][:, :2], _bare_ends(case)).any(axis=1)
    )
    variants = {
        "Loads up by 40 %": cases.changed(case, "bus", ..., slice(2, 4), 0.4 * case["bus"][:, 2:4]),
        "Ratings down by 30 %": cases.changed(case, "branch", ..., 5, -0.3 * case["branch"][:, 5]),
        "One feeder's rating down by 90 %": cases.changed(case, "branch", feeder, 5, -0.9 * case["branch"][feeder, 5]),
    }
    header("2869_pegase in AC", "Seconds", "Times the feasible solve", "Changes")
    row("As published", feasible_s, 1.0, 0)
    for name, variant in variants.items():
        seconds, diagnosis = timed(partial(gridopf.diagnose, gridopf.read(variant)), 3)
        assert len(diagnosis.violations)
        row(name, seconds, seconds / feasible_s, len(diagnosis.violations))


def _bare_ends(case: dict[str, np.ndarray]) -> np.ndarray:
    """The buses that have one branch and no generator."""
    buses, branches = np.unique(case["branch"][:, :2], return_counts=True)
    return np.setdiff1d(buses[branches == 1], case["gen"][:, 0])


if __name__ == "__main__":
    main()
