"""svc and ssc, against pandapower's power flow."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridopf
from gridopf._model.errors import InputError
from tests.bridge.pandapower.operated import adopted, assert_reached, cigre

pytestmark = pytest.mark.filterwarnings("ignore:.*loading limit")


@pytest.fixture
def net():
    return cigre()


@pytest.mark.parametrize("controllable", [True, False])
def test_the_tables_are_those_of_the_power_flow(net, controllable):
    pp.create_svc(net, 6, 30.0, -60.0, 0.97, 140.0, controllable=controllable, index=4)
    pp.create_svc(net, 5, 30.0, -60.0, 0.97, 140.0, in_service=False, index=2)
    pp.create_ssc(
        net, 14, 0.5, 5.0, 1.0, vm_internal_pu=1.01, va_internal_degree=-35.0, controllable=controllable, index=3
    )
    gridopf.runopp(net)
    flow = assert_reached(net, init="results")
    for table in ("res_svc", "res_ssc", "res_ext_grid"):
        pd.testing.assert_frame_equal(net[table].dropna(), flow[table].dropna(), atol=1e-3, obj=table)
    np.testing.assert_allclose(net.res_bus[["p_mw", "q_mvar"]], flow.res_bus[["p_mw", "q_mvar"]], atol=1e-3)
    assert net.res_svc.q_mvar[2] == 0
    gridopf.rundcopp(net, load_scale=[1.0, 0.5])
    assert net.res_periods["bus"]["p_mw"].sum(axis=1).abs().max() < 1e-6


def test_an_svc_that_cannot_hold_its_voltage_rests_at_an_end(net):
    pp.create_svc(net, 6, 100.0, -200.0, 0.97, 140.0, min_angle_degree=100.0, max_angle_degree=120.0)
    with pytest.warns(gridopf.ResultWarning, match="svc 0 is at an end of its range"):
        gridopf.runopp(net, load_scale=[1.0, 0.75, 0.1])
    angle, vm_pu = (net.res_periods["svc"][name][0] for name in ("thyristor_firing_angle_degree", "vm_pu"))
    assert (angle[0], vm_pu[1], angle[2]) == pytest.approx((120.0, 0.97, 100.0), abs=1e-4)
    assert vm_pu[0] < 0.97 < vm_pu[2]
    gridopf.select_period(net, 0)
    flow = adopted(net)
    flow.svc = flow.svc.assign(controllable=False, thyristor_firing_angle_degree=120.0)
    assert assert_reached(net, flow).res_svc.q_mvar[0] == pytest.approx(net.res_svc.q_mvar[0], abs=1e-4)


def test_the_dispatch_keeps_an_svc_within_its_range(net):
    pp.create_svc(net, 6, 100.0, -200.0, 0.97, 140.0, max_angle_degree=120.0)
    sgen = pp.create_sgen(net, 5, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=5.0, min_q_mvar=0.0, max_q_mvar=0.0)
    pp.create_poly_cost(net, sgen, "sgen", cp1_eur_per_mw=90.0)
    result = gridopf.solve(net)
    assert ["svc", 0, "max_q_mvar"] in result.binding[["table", "id", "limit"]].to_numpy().tolist()
    flow = assert_reached(net, init="results")  # From flat voltages, pandapower's iteration wanders at random.
    assert flow.res_svc.thyristor_firing_angle_degree[0] == pytest.approx(120.0, abs=0.01)


def test_faults_are_named(net):
    pp.create_svc(net, 0, 1.0, 0.0, 1.0, 140.0)
    with pytest.raises(InputError, match=r"svc 0: x_cvar_ohm is zero.*\nsvc 0: another element holds"):
        gridopf.solve(net)
    net.svc["in_service"] = False
    pp.create_ssc(net, 14, 0.5, 5.0)
    with pytest.raises(InputError, match="ssc 0: it cannot hold its bus's voltage after an outage"):
        gridopf.solve(net, contingencies="n-1")
