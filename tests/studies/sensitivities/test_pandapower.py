"""Sensitivities of pandapower nets, with what such nets have: switches, dead buses, DC lines and transformers."""

import numpy as np
import pytest

import gridopf
from tests.studies.sensitivities.differences import assert_matches

pp = pytest.importorskip("pandapower")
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
