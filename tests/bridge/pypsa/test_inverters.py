"""Inverter limits, constraints and the newer objectives on PyPSA networks."""

import numpy as np
import pytest

import gridopf
from tests.bridge.pypsa.networks import two_towns

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning", "ignore::gridopf.InputWarning")


def test_limits_and_constraints_hold_in_the_power_flow():
    n = two_towns([100.0, 70.0], r=1.0)
    n.loads["q_set"] = 15.0
    n.generators["max_s_mva"], n.generators["min_power_factor"] = [50.0, np.nan], [np.nan, 0.99]
    tie = gridopf.Constraint("tie", {("Line", "tie", "p0"): 1}, upper=[np.inf, 30])
    result = gridopf.solve(n, constraints=[tie])
    gridopf.set_power_flow_set_points(n)
    n.pf()
    p, q = n.generators_t.p, n.generators_t.q
    assert np.hypot(p.cheap, q.cheap).iloc[0] == pytest.approx(50, abs=1e-3)
    assert (p.dear / np.hypot(p.dear, q.dear)).min() > 0.99 - 1e-5
    assert n.lines_t.p0.tie.iloc[1] == pytest.approx(30, abs=1e-3)
    assert {"max_s_mva", "max_value"} <= set(result.binding.limit)


def test_voltage_set_points_and_redispatch_prices_are_read():
    n = two_towns([100.0], r=1.0)
    n.buses["v_mag_pu_set"] = [1.03, 1.02]
    assert gridopf.solve(n, objective="voltage").bus.vm_pu.tolist() == pytest.approx([1.03, 1.02], abs=1e-4)
    n.generators["p_set"], n.lines["s_nom"] = [100.0, 0.0], 60.0
    n.generators["redispatch_up_eur_per_mw"], n.generators["redispatch_down_eur_per_mw"] = [20.0, 55.0], [-8.0, 0.0]
    assert gridopf.solve(n, "dc", objective="redispatch_cost").objective == pytest.approx(40 * (55 - 8))


def test_a_plan_keeps_a_power_factor_and_a_constraint():
    n = two_towns([100.0, 70.0], r=1.0)
    n.loads["q_set"] = 15.0
    n.generators.loc["dear", ["p_nom_extendable", "capital_cost"]] = True, 5.0
    n.generators["min_power_factor"] = [np.nan, 0.999]
    result = gridopf.solve(n, constraints=[gridopf.Constraint("tie", {("Line", "tie", "p1"): -1}, upper=30)])
    assert result.capacity.planned.item() == pytest.approx(70, abs=1e-3)
    assert (n.generators_t.q.dear / n.generators_t.p.dear).abs().max() < np.tan(np.arccos(0.999)) + 1e-5
