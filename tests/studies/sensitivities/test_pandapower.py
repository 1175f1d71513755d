"""Sensitivities of pandapower nets, with what such nets have: switches, dead buses, DC lines and transformers."""

import numpy as np
import pytest

import gridopf
from gridopf._results.export import from_arrays
from tests.studies.sensitivities.differences import TOL, assert_matches

pp = pytest.importorskip("pandapower")
pn = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_a_net_with_every_kind_of_element(method):
    from tests.bridge.pandapower.random_nets import random_net

    net = random_net(0)
    slopes = gridopf.sensitivities(net, method)
    assert net.res_bus.empty
    is_dead = slopes.result.bus.lmp.isna().to_numpy()
    assert is_dead.any()
    np.testing.assert_array_equal(slopes.jacobian("bus.lmp", "demand_mw").isna(), is_dead[:, None] | is_dead)
    assert_matches(slopes, "demand_mw", ["bus.lmp", "gen.p_mw", "link.p_to_mw", "branch.p_from_mw"], step=1e-3)


def test_arrays_restore_the_voltages_of_nodes_that_are_no_buses():
    from tests.bridge.pandapower.random_nets import random_net

    result = gridopf.solve(random_net(0))
    grid, solution = result._grid, result._solution
    assert set(range(len(grid.nodes))) - set(grid.buses.node)
    start = from_arrays(grid, result.to_arrays(), reactive=True)
    np.testing.assert_allclose([start.vm_pu, start.va_rad], [solution.vm_pu, solution.va_rad], atol=1e-9)


@pytest.mark.parametrize("objective", ["voltage", "loading"])
def test_objectives_on_voltages_and_flows_match_central_differences(objective):
    slopes = gridopf.sensitivities(pn.case30(), objective=objective, tol=TOL)
    columns = ["gen.p_mw", "bus.vm_pu", "branch.p_from_mw"]
    assert_matches(slopes, "demand_mw", columns, step=1e-3, objective=objective)
