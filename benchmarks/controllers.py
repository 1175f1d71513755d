"""pandapower's controllers on a SimBench feeder: a day from `ConstControl`, Q(U), tap moves, and hosting capacity."""

from __future__ import annotations

import copy
import time
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import simbench
from pandapower.control import ConstControl
from pandapower.control.controller.DERController import DERController, QModels
from pandapower.timeseries import DFData

import gridopf

GRID, DAY = "1-MV-rural--2-sw", range(96 * 170, 96 * 171)
CURVE = {"vm_points_pu": (0.93, 0.97, 1.03, 1.07), "q_points_pu": (0.33, 0.0, 0.0, -0.33)}


def timed(net: Any, **keywords: Any) -> tuple[gridopf.Result, float]:
    """A day's optimum, and the seconds that it took."""
    began = time.perf_counter()
    return gridopf.solve(net, durations=0.25, **keywords), time.perf_counter() - began


def with_q_of_u(net: Any) -> Any:
    """A copy in which every sgen follows the curve."""
    net = copy.deepcopy(net)
    DERController(net, net.sgen.index, q_model=QModels.QModelQVCurve(CURVE))
    return net


def day(net: Any) -> None:
    """The same day from profiles and from controllers, then with curves, and with taps."""
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    series = {key: frame for key, frame in year.items() if key[0] in ("load", "sgen")}
    net = copy.deepcopy(net)
    net.sgen = net.sgen.assign(controllable=True, min_q_mvar=0.0, max_q_mvar=0.0)
    net.storage = net.storage.assign(controllable=True, max_p_mw=net.storage.sn_mva, cyclic=True)
    profiles = {key: frame.loc[DAY] for key, frame in series.items()}
    timed(net, profiles={key: frame.iloc[:2] for key, frame in profiles.items()})
    plain, plain_s = timed(net, profiles=profiles)

    controlled = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        ConstControl(controlled, table, column, frame.columns, profile_name=frame.columns, data_source=DFData(frame))
    for name, case in (("ConstControl", controlled), ("and Q(U)", with_q_of_u(controlled))):
        result, seconds = timed(case, controllers=True, time_steps=DAY)
        print(
            f"{name}: cost {result.objective / plain.objective:.9f} and time {seconds / plain_s:.2f} times those with "
            f"profiles, {result.iterations} iterations against {plain.iterations}"
        )
    for keywords in ({"tap_cost": 0.01}, {"max_tap_moves": 2}):
        result, seconds = timed(net, profiles=profiles, controls="taps", **keywords)
        positions = net.res_periods["trafo"]["tap_pos"].to_numpy()
        moves = np.abs(np.diff(positions, axis=0, prepend=net.trafo.tap_pos.to_numpy(float)[None])).sum(axis=0)
        print(
            f"{keywords}: moves {moves}, cost {result.objective - plain.objective:+.2f}, "
            f"time {seconds / plain_s:.1f} times that with fixed taps"
        )


def hosting(net: Any) -> None:
    """The capacity at the end of a feeder, and the power flow there."""
    net = copy.deepcopy(net)
    net.sgen["p_mw"] *= 0.5
    pp.runpp(net, numba=False)
    bus = net.res_bus.vm_pu.idxmax()
    free = copy.deepcopy(net)
    free.sgen = free.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore").assign(
        controllable=True, min_p_mw=net.sgen.p_mw, max_p_mw=net.sgen.p_mw, max_s_mva=net.sgen.sn_mva
    )
    for name, case in (("fixed Q", net), ("Q(U)", with_q_of_u(net)), ("free Q within the circle", free)):
        found = gridopf.hosting_capacity(case, bus, controllers=True)
        result, row = found.result(), found.table.loc[bus]
        if case is free:
            case.sgen["q_mvar"] = result.gen.q_mvar["sgen"]
        pp.create_sgen(case, bus, row.capacity_mw)
        pp.runpp(case, numba=False, run_control=len(case.controller) > 0, max_iter=100)
        error_pu = np.abs(case.res_bus.vm_pu.to_numpy() - result.bus.vm_pu.to_numpy()).max()
        print(
            f"Hosting at bus {bus}, {name}: {row.capacity_mw:.3f} MW, stopped by {row.limit}. "
            f"runpp: voltages within {error_pu:.0e} pu, at most {case.res_bus.vm_pu.max():.4f} pu "
            f"and {case.res_line.loading_percent.max():.1f} %"
        )


def main() -> None:
    """Print all figures."""
    warnings.simplefilter("ignore")
    net = simbench.get_simbench_net(GRID)
    net.trafo["tap_changer_type"] = "Ratio"
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50.0)
    hosting(net)
    day(net)


if __name__ == "__main__":
    main()
