"""A SimBench feeder over time in AC: step by step in pandapower's loop, and a day, a week and a year in one call."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import pandapower as pp
import simbench
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import gridopf
from benchmarks.common import header, peak_megabytes, row, threads, timed

GRID, DAY = "1-MV-rural--0-sw", 96


def feeder(periods: int) -> tuple[Any, dict[tuple[str, str], Any]]:
    """The net with a price for imports and sgens that can be curtailed, and its first quarter hours."""
    net = simbench.get_simbench_net(GRID)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    series = {key: year[key] for key in (("load", "p_mw"), ("load", "q_mvar"))}
    series["sgen", "max_p_mw"] = year["sgen", "p_mw"].clip(lower=0.0)
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw, min_q_mvar=0.0, max_q_mvar=0.0)
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    return net, {key: frame.iloc[:periods] for key, frame in series.items()}


def step_by_step() -> None:
    """Beside pandapower's power flow, as its own OPF does not converge on this net."""
    net, series = feeder(DAY)
    for (table, column), frame in series.items():
        ConstControl(net, table, column, frame.columns, profile_name=frame.columns, data_source=DFData(frame))
    OutputWriter(net, range(DAY))
    loop = partial(run_timeseries, net, range(DAY), verbose=False)
    peer_s = timed(partial(loop, run=pp.runpp, recycle=False), 3)[0]
    header(f"A day of {GRID}", "Seconds", "Times as fast as the loop of power flows")
    row("run_timeseries with pandapower.runpp", peer_s, 1.0)
    for name, call in (
        ("run_timeseries with gridopf.runopp", partial(loop, run=gridopf.runopp)),
        ("gridopf.runopp with controllers=True", partial(gridopf.runopp, net, controllers=True, time_steps=range(DAY))),
    ):
        row(name, seconds := timed(call)[0], peer_s / seconds)


def _solve(net: Any, series: dict[tuple[str, str], Any]) -> gridopf.Result:
    return gridopf.solve(net, profiles=series, durations=0.25, progress=False)


def _load_and_solve(periods: int) -> None:
    warnings.simplefilter("ignore")
    _solve(*feeder(periods))


def in_one_call() -> None:
    header(GRID, "Periods", "One thread, s", "Two threads, s", "Whole process, MB")
    for name, periods in (("A week", 7 * DAY), ("A year", 366 * DAY)):
        case, seconds = feeder(periods), []
        for count in (1, 2):
            with threads(count):
                seconds.append(timed(partial(_solve, *case), 9 if periods < 1000 else 1)[0])
        row(name, periods, *seconds, round(peak_megabytes(_load_and_solve, periods)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    step_by_step()
    in_one_call()
