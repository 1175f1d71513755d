"""A sweep beside a loop of cold solves. Each sweep's time includes starting its workers."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gridopf
from benchmarks.common import header, row, timed
from tests import pglib

SCENARIOS = 200


def _saving(sweep: Callable[..., gridopf.Sweep]) -> gridopf.Sweep:
    with tempfile.TemporaryDirectory() as folder:
        return sweep(out=folder)


def _compare(name: str, grid: gridopf.Grid, loop: list[dict[str, Any]], **scenarios: Any) -> None:
    loop_s, cold = timed(lambda: [gridopf.solve(grid, **keywords) for keywords in loop], 3)
    sweep = partial(gridopf.sweep, grid, progress=False, **scenarios)
    sweep_s, swept = timed(sweep, 3)
    difference = np.abs(swept.summary.objective.to_numpy() / [result.objective for result in cold] - 1).max()
    assert difference < 1e-6
    iterations = np.mean([result.iterations for result in cold]), swept.summary.iterations.mean()
    others_s = timed(partial(sweep, workers=1), 1)[0], timed(partial(_saving, sweep), 1)[0]
    row(name, loop_s, sweep_s, loop_s / sweep_s, *iterations, difference, *others_s)


def beside_a_loop() -> None:
    header(
        *(f"{SCENARIOS} scenarios of 1354_pegase", "Loop, s", "Sweep, s", "Ratio", "Iterations, cold", "Warm"),
        *("Largest difference in cost", "One core, s", "With out=, s"),
    )
    grid, rng = gridopf.read(pglib.path("1354_pegase")), np.random.default_rng(0)
    load = gridopf.solve(grid).load.loc["load"]

    factors = rng.uniform(0.8, 1.1, SCENARIOS)
    _compare("Load factors from 0.8 to 1.1", grid, [{"load_scale": f} for f in factors], load_scale=factors)

    noise = rng.uniform(0.85, 1.0, (SCENARIOS, 1)) * rng.uniform(0.95, 1.05, (SCENARIOS, len(load)))
    frames = {("load", column): pd.DataFrame(noise, columns=load.index) * load[column] for column in ("p_mw", "q_mvar")}
    loop = [{"profiles": {key: frame.iloc[[i]] for key, frame in frames.items()}} for i in range(SCENARIOS)]
    _compare("From 0.85 to 1, and ±5 % on each load", grid, loop, scenarios=frames)


if __name__ == "__main__":
    beside_a_loop()
