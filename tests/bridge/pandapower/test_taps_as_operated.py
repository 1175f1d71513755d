"""Transformers in parallel, the cost and count of moves, and impedances from splines."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import Characteristic, SplineCharacteristic

import gridopf
from gridopf._model.errors import InputError
from tests.bridge.pandapower.operated import assert_reached, cigre

SCALE = [0.3, 1.0, 0.4]


@pytest.fixture
def net():
    return cigre()


@pytest.fixture
def twins(net):
    net.bus["max_vm_pu"] = 1.05
    pp.create_switch(net, 1, 12, "b")
    return net


def test_transformers_in_parallel_move_together(twins):
    gridopf.runopp(twins, controls="taps", load_scale=SCALE)
    positions = twins.res_periods["trafo"]["tap_pos"]
    assert positions[0].tolist() == positions[1].tolist()
    assert positions[0].nunique() > 1
    gridopf.runopp(twins, controls="taps")
    assert_reached(twins)


def test_moves_are_those_of_trying_every_schedule(twins):
    cost = {}
    for position, (period, scale) in product(range(-3, 1), enumerate(SCALE)):
        twins.trafo["tap_pos"], twins.load["scaling"] = float(position), scale
        pp.runpp(twins, numba=False)
        fits = twins.res_bus.vm_pu.between(0.9, 1.05).all()
        cost[period, position] = 50 * twins.res_ext_grid.p_mw[0] if fits else np.inf
    twins.trafo["tap_pos"], twins.load["scaling"] = 0.0, 1.0

    def least(step_cost, most):
        totals = [
            sum(cost[at] for at in enumerate(path)) + 2 * step_cost * moves
            for path in product(range(-3, 1), repeat=len(SCALE))
            if (moves := np.abs(np.diff(path, prepend=0)).sum()) <= (np.inf if most is None else most)
        ]
        return min(totals)

    found = set()
    for step_cost, most in ((0.01, None), (0.2, None), (0.0, 3), (0.01, 0)):
        result = gridopf.solve(twins, controls="taps", load_scale=SCALE, tap_cost=step_cost, max_tap_moves=most)
        assert result.objective == pytest.approx(least(step_cost, most), abs=1e-3)
        found.add(tuple(twins.res_periods["trafo"]["tap_pos"][0]))
    assert len(found) == 3


def test_a_limit_on_moves_can_make_a_case_infeasible(net):
    net.bus.loc[1:, "min_vm_pu"] = 0.96
    assert not gridopf.diagnose(net, controls="taps", max_tap_moves=0).feasible
    gridopf.runopp(net, controls="taps", max_tap_moves=3)
    assert net.res_trafo.tap_pos.abs().max() == 3
    with pytest.raises(InputError, match="need something to move"):
        gridopf.solve(net, tap_cost=1.0)
    with pytest.raises(InputError, match="Leave out horizon"):
        gridopf.solve(net, controls="taps", tap_cost=1.0, load_scale=SCALE, horizon=2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_impedances_from_splines(net, tmp_path):
    SplineCharacteristic(net, [-6, 0, 6], [10.0, 12.0, 15.0])
    SplineCharacteristic(net, [-6, 0, 6], [0.3, 0.16, 0.2], interpolator_kind="Pchip")
    Characteristic(net, [-2, 2], [9.0, 14.0])
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_dependent_impedance=True,
        vk_percent_characteristic=pd.array([0, 2], "Int64"),
        vkr_percent_characteristic=pd.array([1, None], "Int64"),
        tap_pos=[-2.0, 1.0],
    )
    result = gridopf.solve(net)
    assert_reached(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert gridopf.solve(tmp_path / "net.json").objective == pytest.approx(result.objective, rel=1e-9)
    gridopf.runopp(net, controls="taps")
    assert assert_reached(net).res_ext_grid.p_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)
    net.trafo.loc[0, "vk_percent_characteristic"] = 7
    with pytest.raises(InputError, match="trafo 0: vk_percent_characteristic cannot be used"):
        gridopf.read(net)
