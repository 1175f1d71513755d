"""Batteries, cables and curtailment for a SimBench grid of 2034, over four typical days of quarter hours."""

from __future__ import annotations

import copy
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

import gridopf
from benchmarks.common import header, row, timed

DAYS = [91, 92, 91, 91]
_STEPS = 96


def planning_case(code: str) -> tuple[Any, dict[tuple[str, str], pd.DataFrame]]:
    """The net with candidates and yearly costs, and each season's day with the most generation."""
    net = simbench.get_simbench_net(code)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    daily = year["sgen", "p_mw"].sum(axis=1).to_numpy()[: 364 * _STEPS].reshape(4, 91, _STEPS).max(axis=2)
    steps = ((daily.argmax(axis=1) + 91 * np.arange(4))[:, None] * _STEPS + np.arange(_STEPS)).ravel()
    times = pd.Timestamp("2034-01-01") + pd.to_timedelta(15 * steps, "min")
    profiles = {key: year[key].iloc[steps].set_axis(times) for key in year if key[0] != "gen" and year[key].size}

    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", 60.0)
    net.sgen[["controllable", "min_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0, 0.0
    net.line["capital_cost_eur_per_circuit"], net.line["max_parallel"] = 9000 * net.line.length_km, 3
    net.trafo["capital_cost_eur_per_circuit"], net.trafo["max_parallel"] = 80_000.0, 2
    net.storage["controllable"] = False
    for bus in net.sgen.groupby("bus").p_mw.sum().nlargest(5).index:
        battery = pp.create_storage(net, bus, 0.0, 0.0, controllable=True, min_q_mvar=-0.3, max_q_mvar=0.3)
        columns = ["capital_cost_eur_per_mw", "capital_cost_eur_per_mwh", "efficiency_percent"]
        net.storage.loc[battery, columns] = 8000.0, 12_000.0, 95.0
    return net, profiles


def power_flow_errors(net: Any) -> tuple[float, float, float]:
    """Over all periods of `runpp` on the reinforced net: the voltage's error, its excess, and the highest loading."""
    flow, results, worst = copy.deepcopy(net), net.res_periods, np.zeros(3)
    gridopf.apply_plan(flow)
    for period in range(len(results["bus"]["vm_pu"])):
        for table in ("load", "sgen", "storage"):
            for column in ("p_mw", "q_mvar"):
                flow[table][column] = results[table][column].iloc[period]
        pp.runpp(flow, init="results" if period else "auto")
        vm_pu, loading = (
            flow.res_bus.vm_pu,
            max(flow.res_line.loading_percent.max(), flow.res_trafo.loading_percent.max()),
        )
        excess = np.maximum(vm_pu - flow.bus.max_vm_pu, flow.bus.min_vm_pu - vm_pu).max()
        worst = np.maximum(worst, [(vm_pu - results["bus"]["vm_pu"].iloc[period]).abs().max(), excess, loading])
    return worst[0], worst[1], worst[2]


def main(code: str = "1-MV-rural--2-sw") -> None:
    warnings.simplefilter("ignore")
    net, profiles = planning_case(code)
    seconds, plan = timed(partial(gridopf.solve, net, profiles=profiles, typical_days=DAYS), 1)
    added = (plan.capacity.planned - plan.capacity.existing).groupby(plan.capacity.unit).sum()
    header("Grid", "Seconds", "Circuits", "Battery, MW", "Gap to fractions, %", "Error, pu", "Excess, pu", "Loading, %")
    gap = 100 * plan.rounding_cost / abs(plan.objective)
    row(code, seconds, added["circuits"], added["MW"], gap, *power_flow_errors(net))


if __name__ == "__main__":
    main(*sys.argv[1:])
