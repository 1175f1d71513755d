"""CIGRE's medium-voltage grid for the tests of controllers, and pandapower's own verdict on an optimum."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn


@cache
def _cigre():
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    net.trafo = net.trafo.assign(
        tap_side="hv", tap_neutral=0.0, tap_min=-6.0, tap_max=6.0, tap_pos=0.0, tap_step_percent=1.5
    ).assign(tap_changer_type="Ratio")
    net.sgen["sn_mva"] = 1.1 * net.sgen.p_mw
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50.0)
    return net


def cigre():
    """With tap changers and a price. Its sgen 8 is the wind turbine at bus 7."""
    return copy.deepcopy(_cigre())


def adopted(net):
    """A copy with the optimal taps and Q, and the optimal P of the controllable sgens.

    Controllers would find that Q from any start, but slowly. They still move away from a wrong one.
    """
    flow = copy.deepcopy(net)
    flow.sgen["q_mvar"] = net.res_sgen.q_mvar / net.sgen.scaling
    if "tap_pos" in net.res_trafo:
        flow.trafo["tap_pos"] = net.res_trafo.tap_pos
    if "controllable" in net.sgen:
        free = net.sgen.controllable.eq(True)
        flow.sgen.loc[free, "p_mw"] = net.res_sgen.p_mw[free]
    return flow


def assert_reached(net, flow=None, **options):
    """pandapower's power flow, with its controllers running, ends at the optimum and within the voltage limits."""
    flow = adopted(net) if flow is None else flow
    pp.runpp(flow, numba=False, **{"run_control": len(flow.controller) > 0} | options)
    np.testing.assert_allclose(flow.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-4, rtol=0)
    assert flow.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-4, net.bus.max_vm_pu + 1e-4).all()
    return flow
