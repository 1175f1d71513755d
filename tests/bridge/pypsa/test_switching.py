"""Switching on PyPSA networks, confirmed by PyPSA's own power flow."""

import pytest
from numpy.testing import assert_allclose

import gridopf
from tests.bridge.pypsa.networks import empty

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")


def triangle():
    """The load at c is fed the long way, as the direct line is not active."""
    n = empty(1)
    n.add("Bus", ["a", "b", "c"], v_nom=20.0, v_mag_pu_min=0.9, v_mag_pu_max=1.05)
    n.add("Generator", "cheap", bus="a", p_nom=20.0, marginal_cost=10.0, control="Slack")
    n.add("Load", ["town", "works"], bus=["b", "c"], p_set=[1.0, 4.0])
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "c", "c"]}
    n.add("Line", ["ab", "bc", "ac"], r=1.0, x=1.0, s_nom=10.0, active=[True, True, False], **ends)
    return n


def test_the_power_flow_confirms_a_reconfiguration():
    n = triangle()
    gridopf.solve(n, controls="switches")
    assert n.lines.active.tolist() == [True, True, False]
    assert n.lines.active_opt.tolist() == [True, False, True]
    vm_pu = n.buses_t.v_mag_pu.copy()
    gridopf.set_power_flow_set_points(n)
    n.pf()
    assert_allclose(n.buses_t.v_mag_pu[vm_pu.columns], vm_pu, atol=1e-6)


def test_a_weak_line_is_opened_unless_it_is_kept_out():
    n = triangle()
    n.lines["active"], n.lines["s_nom"] = True, [10.0, 10.0, 1.0]
    n.add("Generator", "dear", bus="c", p_nom=20.0, marginal_cost=50.0)
    assert gridopf.solve(n, "dc", controls="lines").objective == pytest.approx(50.0)
    assert n.lines.active_opt.tolist() == [True, True, False]
    n.lines["controllable"] = [True, True, False]
    assert gridopf.solve(n, "dc", controls="lines").objective > 100.0
    gridopf.solve(n, "dc")
    assert "active_opt" not in n.lines
    n.generators["p_nom_extendable"] = True
    with pytest.raises(gridopf.InputError, match="cannot be combined with planning"):
        gridopf.solve(n, "dc", controls="lines", expand=True)
