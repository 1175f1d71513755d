"""A SimBench MV week in AC, with a circle on every sgen against a box on P and Q."""

from __future__ import annotations

import copy
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

import gridopf
from benchmarks.common import header, row, timed

_GRIDS = {"1-MV-rural--0-sw": "none", "1-MV-semiurb--0-sw": "none", "1-MV-rural--1-sw": "yes"}
_FIRST, _PERIODS = 96 * 182, 96 * 7  # A week in July, in quarter hours.
_BOX_Q_PER_MW = 0.48  # A power factor of 0.9 at full output.


def week(code: str, periods: int = _PERIODS) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    """A net whose sgens may be turned down and whose storage is free, and its profiles."""
    net = simbench.get_simbench_net(code)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    keys = ("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")
    profiles = {key: year[key].iloc[_FIRST : _FIRST + periods] for key in keys}
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw)
    size_mw = net.storage.p_mw.abs()
    net.storage = net.storage.assign(
        controllable=True, min_p_mw=-size_mw, max_p_mw=size_mw, min_q_mvar=0.0, max_q_mvar=0.0, soc_percent=50.0
    )
    net.storage = net.storage.drop(columns=["efficiency_percent", "self-discharge_percent_per_day"], errors="ignore")
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    return net, profiles


def with_limits(net: Any, *, circles: bool) -> Any:
    """A copy whose sgens have a circle of their largest P, or a range of Q."""
    net, size_mw = copy.deepcopy(net), net.sgen.max_p_mw
    reach_mvar = np.nan if circles else _BOX_Q_PER_MW * size_mw
    net.sgen = net.sgen.assign(min_q_mvar=-reach_mvar, max_q_mvar=reach_mvar, max_s_mva=size_mw if circles else np.nan)
    return net


def main() -> None:
    warnings.simplefilter("ignore")
    header("Grid", "Storage", "Boxes (s)", "Circles (s)", "Ratio", "Iterations", "Circles that bind", "Most S / limit")
    for code, storage in _GRIDS.items():
        net, profiles = week(code)
        solve = partial(gridopf.solve, profiles=profiles, durations=0.25, progress=False)
        boxes_s, boxes = timed(partial(solve, with_limits(net, circles=False)), 3)
        circles_s, circles = timed(partial(solve, rated := with_limits(net, circles=True)), 3)
        found = rated.res_periods["sgen"]
        share = (np.hypot(found["p_mw"], found["q_mvar"]) / rated.sgen.max_s_mva).max(axis=None)
        iterations, binding = (
            f"{boxes.iterations} and {circles.iterations}",
            (circles.binding.limit == "max_s_mva").sum(),
        )
        row(code, storage, boxes_s, circles_s, circles_s / boxes_s, iterations, binding, f"{share:.7f}")


if __name__ == "__main__":
    main()
