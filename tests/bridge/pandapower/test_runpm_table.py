"""The manual's table of calls in place of `runpm_*`: it is complete, and each call does its job."""

import copy
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.converter.pandamodels.to_pm import init_ne_line
from pandapower.timeseries import DFData

import gridopf

PAGE = (Path(__file__).parents[3] / "docs" / "pandapower.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| (`runpm.*?) \| `(.*?)` \|", PAGE, re.M)


@cache
def triangle():
    """The cheap ext_grid is held back by its direct line to the load. A fourth line is a candidate."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_lines_from_parameters(net, [0, 1, 0, 0], [1, 2, 2, 2], 20.0, 0.1, 0.4, 0.0, [0.6, 0.6, 0.15, 0.6])
    net.line["max_loading_percent"], net.line.loc[3, "in_service"] = 100.0, False
    pp.create_load(net, 2, 60.0, 10.0)
    limits = {"controllable": True, "min_q_mvar": -20.0, "max_q_mvar": 20.0}
    pp.create_sgen(net, 2, 5.0, min_p_mw=0.0, max_p_mw=50.0, **limits)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=10.0)
    pp.create_poly_cost(net, 0, "sgen", cp1_eur_per_mw=40.0)
    net.poly_cost.loc[1, ["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = 3.0, 2.0
    ConstControl(net, "load", "p_mw", 0, profile_name="p", data_source=DFData(pd.DataFrame({"p": [30.0, 60.0]})))
    init_ne_line(net, [3], [50.0])
    return net


@cache
def cheapest():
    net = copy.deepcopy(triangle())
    gridopf.runopp(net)
    return net


def result(net, table, column):
    return net.res_periods[table][column] if "res_periods" in net else net[f"res_{table}"][column]


JOBS = {
    "runpm_ac_opf": lambda net: net.res_line.loading_percent[2] == pytest.approx(100, abs=1e-3),
    "runpm_dc_opf": lambda net: net.res_line.p_from_mw[2] == pytest.approx(0.15 * 110 * 3**0.5),
    "runpm_pf": lambda net: net.converged and net.res_sgen.p_mw[0] == 5,
    "runpm_ploss": lambda net: net.res_line.pl_mw.sum() < 0.1 * cheapest().res_line.pl_mw.sum(),
    "runpm_loading": lambda net: net.res_line.loading_percent.max() < 25,
    "vstab": lambda net: np.abs(result(net, "bus", "vm_pu").to_numpy()[..., 2] - 1).max() < 0.01,
    "qflex": lambda net: np.abs(result(net, "ext_grid", "q_mvar").to_numpy()).max() < 0.1,
    "redispatch_cost": lambda net: net.res_cost == pytest.approx(3 * (cheapest().res_sgen.p_mw[0] - 5), rel=1e-2),
    "runpm_redispatch": lambda net: net.res_cost == pytest.approx(cheapest().res_sgen.p_mw[0] - 5, rel=1e-2),
    "runpm_storage_opf": lambda net: np.allclose(net.res_periods["storage"]["p_mw"][0], [4, -4], atol=1e-3),
    "runpm_tnep": lambda net: net.res_ne_line.built.tolist() == [1] and net.res_cost < cheapest().res_cost,
    "runpm_ots": lambda net: net.res_line.p_from_mw[2] == 0 and net.res_cost == pytest.approx(600),
}


def test_every_function_has_a_row():
    listed = {name for names, _ in ROWS for name in re.findall(r"runpm\w*", names)}
    assert {name for name in dir(pp) if name.startswith("runpm")} <= listed


@pytest.mark.parametrize(("names", "call"), ROWS, ids=[names for names, _ in ROWS])
def test_each_call_does_its_job(names, call):
    net = copy.deepcopy(triangle())
    if "tnep" not in names:
        del net["ne_line"]
    if "storage" in names:
        limits = {"min_p_mw": -4.0, "max_p_mw": 4.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
        pp.create_storage(net, 2, 0.0, 10.0, soc_percent=0.0, controllable=True, **limits)
    pp.set_user_pf_options(net, numba=False)
    exec(call, {"gridopf": gridopf, "pandapower": pp, "net": net})
    assert next(job for word, job in JOBS.items() if word in names)(net)
