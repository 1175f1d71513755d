"""Marginal emissions beside the solve alone and beside differences, and what a predicted start would save a sweep."""

from __future__ import annotations

import statistics
import warnings
from typing import Any

import numpy as np
import pandas as pd

import gridopf
from benchmarks.common import header, row, timed
from tests import pglib
from tests.studies.sensitivities.differences import moved

_PREDICTED = {
    "primal": {"pg": "gen.p_mw", "qg": "gen.q_mvar", "vm": "bus.vm_pu", "va": "bus.va_degree"},
    "dual": {"kcl_p": "bus.lmp", "kcl_q": "bus.lmp_q"},
}


def _emitting(name: str) -> gridopf.Grid:
    """PGLib has no emission factors, so these are drawn."""
    case = pglib.tables(name)
    return gridopf.read({**case, "gen_co2_t_per_mwh": np.random.default_rng(0).uniform(0, 1, len(case["gen"]))})


def _error(grid: gridopf.Grid, method: str, found: pd.Series, bus: int) -> float:
    """Of one bus's marginal emissions, against central differences."""
    by = 0.05 * (np.arange(len(found)) == bus)[None]
    up, down = (gridopf.solve(moved(grid, "demand_mw", sign * by), method, tol=1e-8).gen.p_mw for sign in (1, -1))
    return float(abs((up - down) @ grid.roles.emission_t_per_mwh[0] / (2 * by.sum()) - found.iloc[bus]))


def beside_the_solve() -> None:
    header("Case", "Method", "Solve, s", "With marginal emissions, s", "Ratio", "NaN", "Error at 3 buses, t/MWh")
    for name in ("1354_pegase", "2869_pegase", "9241_pegase"):
        for method in ("dc", "ac"):
            _compare(name, _emitting(name), method)


def _compare(name: str, grid: gridopf.Grid, method: str) -> None:
    found = gridopf.sensitivities(grid, method).marginal_emissions
    pairs = [
        (
            timed(lambda: gridopf.solve(grid, method), 1)[0],
            timed(lambda: gridopf.sensitivities(grid, method).marginal_emissions, 1)[0],
        )
        for _ in range(7)
    ]
    alone_s, both_s = map(statistics.median, zip(*pairs, strict=True))
    error = max(_error(grid, method, found, bus) for bus in np.random.default_rng(1).choice(len(found), 3))
    row(name, method, alone_s, both_s, both_s / alone_s, int(found.isna().sum()), error)


def predicted_starts() -> None:
    header(
        *("Case", "Change of each load", "Iterations from the last answer", "From its prediction"),
        "Cost of the factor, in iterations",
    )
    for name in ("118_ieee", "300_ieee"):
        _predict(name, _emitting(name))


def _predict(name: str, grid: gridopf.Grid) -> None:
    slopes, rng = gridopf.sensitivities(grid), np.random.default_rng(0)
    both_s, _ = timed(lambda: gridopf.sensitivities(grid))
    alone_s, last = timed(lambda: gridopf.solve(grid))
    first_s, first = timed(lambda: gridopf.solve(grid, warm_start=last))
    iteration_s = (alone_s - first_s) / (last.iterations - first.iterations)
    base, demand_mw = grid.base_mva, np.bincount(grid.loads.node, grid.loads.p_max_mw[0], len(grid.buses))
    unit = {"pg": 1 / base, "qg": 1 / base, "vm": 1.0, "va": np.radians(1.0), "kcl_p": base, "kcl_q": base}
    jacobians = {
        (kind, array): unit[array] * slopes.jacobian(of, "demand_mw").fillna(0.0).to_numpy()
        for kind, names in _PREDICTED.items()
        for array, of in names.items()
    }
    for share in (0.01, 0.05):
        iterations = []
        for _ in range(5):
            by = -share * demand_mw * rng.uniform(0, 1, demand_mw.size)
            start: Any = last.to_arrays()
            for (kind, array), jacobian in jacobians.items():
                start[kind][array] += jacobian @ by
            changed = moved(grid, "demand_mw", by[None])
            iterations.append([gridopf.solve(changed, warm_start=s).iterations for s in (last.to_arrays(), start)])
        row(name, f"Up to {share:.0%}", *np.mean(iterations, axis=0), (both_s - alone_s) / iteration_s)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=gridopf.ResultWarning):
        beside_the_solve()
        predicted_starts()
