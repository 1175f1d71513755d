"""What `runopp` does to the net, and what it raises."""

import inspect
import pickle
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridopf
from gridopf import _dropin
from gridopf._bridge.pandapower import internals, rereading
from tests.bridge.pandapower import nets
from tests.bridge.pandapower.confirm import assert_unchanged, confirm, snapshot
from tests.bridge.pandapower.random_nets import ELEMENT_TABLES, random_net


@pytest.fixture(scope="module")
def unsolved():
    return random_net(4)


@pytest.fixture
def net(unsolved):
    return pp.pandapowerNet(unsolved)


def test_the_signature_is_that_of_pandapower():
    def described(function):
        return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]

    assert described(gridopf.runopp) == described(pp.runopp)


def test_success_sets_the_flags_as_pandapower_does(net):
    pp.runpp(net, numba=False)
    assert gridopf.runopp(net) is None
    assert (net.OPF_converged, net.converged) == (True, False)
    assert isinstance(net.res_cost, np.float64)


def test_reading_and_solving_without_write_back_change_nothing(net):
    pp.runpp(net, numba=False)
    before = snapshot(net)
    gridopf.read(net)
    assert gridopf.solve(net, write_back=False).converged
    assert_unchanged(net, before, results_too=True)


def test_an_interrupt_while_reading_changes_nothing(net, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(internals, "_trafo_df_from_trafo3w", interrupt)
    monkeypatch.setattr(rereading, "_last", None)
    before = snapshot(net)
    with pytest.raises(KeyboardInterrupt):
        gridopf.runopp(net)
    assert_unchanged(net, before, results_too=True)


def test_a_grid_does_not_follow_later_changes_to_its_net(net):
    grid = gridopf.read(net)
    cost = gridopf.solve(grid).objective
    for table in ELEMENT_TABLES:
        for column in net[table].select_dtypes(["float", "bool"]):
            net[table][column].to_numpy()[:] = 0
    assert gridopf.solve(grid).objective == pytest.approx(cost)


@pytest.mark.parametrize("kind", [gridopf.NotSolved, gridopf.Infeasible])
def test_a_failure_is_caught_by_both_names_and_leaves_no_numbers(net, kind):
    gridopf.runopp(net)
    if kind is gridopf.Infeasible:
        net.bus.loc[2, ["min_vm_pu", "max_vm_pu"]] = [1.05, 0.95]
    before = snapshot(net)
    with pytest.raises(pp.OPFNotConverged) as caught:
        gridopf.runopp(net, PDIPM_MAX_IT=2)
    assert_unchanged(net, before)
    assert (net.OPF_converged, net.converged, "res_cost" in net) == (False, False, False)
    for table in ELEMENT_TABLES:
        assert net[f"res_{table}"].index.equals(net[table].index)
        assert net[f"res_{table}"].isna().all(axis=None)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, kind)
        assert isinstance(error, pp.OPFNotConverged)
        assert hasattr(error, "diagnosis") == (kind is gridopf.Infeasible)
        assert str(error) == str(caught.value)
        assert not error.result.converged


def test_results_of_removed_elements_go_away():
    net = nets.feeder(20.0, load_mw=1.0)
    pp.create_sgen(net, 1, 0.5)
    gridopf.runopp(net)
    net.sgen = net.sgen.iloc[:0]
    gridopf.runopp(net)
    assert net.res_sgen.empty
    assert list(net.res_sgen.columns) == ["p_mw", "q_mvar"]


def test_pandapower_carries_on_from_the_results(net):
    # runpp starts a line's end at a bus out of service from 0°, so it could not restart from its own results either.
    net.bus["in_service"] = True
    gridopf.runopp(net)
    confirm(net, init="results")
    restored = pp.from_json_string(pp.to_json(net))
    assert restored.res_cost == pytest.approx(net.res_cost)
    pd.testing.assert_frame_equal(restored.res_bus, net.res_bus)


@pytest.mark.parametrize(
    ("given", "passed"),
    [
        ({"init": "pf", "numba": False, "delta": 1e-16, "SCPDIPM_RED_IT": 30}, {}),
        ({"PDIPM_MAX_IT": 40, "PDIPM_COSTTOL": 1e-3}, {"max_iter": 40}),
        ({"PDIPM_GRADTOL": 1e-8, "OPF_VIOLATION": 1e-9, "PDIPM_FEASTOL": 0}, {"tol": 1e-9}),
        ({"PDIPM_MAX_IT": 40, "max_iter": 9, "time_limit": 2.0}, {"max_iter": 9, "time_limit": 2.0}),
    ],
)
@pytest.mark.filterwarnings("error::gridopf.InputWarning")
def test_solver_options_are_translated(given, passed, monkeypatch):
    calls = []
    monkeypatch.setattr(_dropin, "solve", lambda *_, **keywords: calls.append(keywords))
    gridopf.runopp(nets.feeder(), **given)
    assert calls == [{"verbose": False} | passed]


@pytest.mark.parametrize("argument", [{"max_itre": 5}, {"delta": 0.01}])
def test_an_argument_without_effect_is_pointed_out_at_the_call(argument):
    with pytest.warns(gridopf.InputWarning, match=next(iter(argument))) as caught:
        gridopf.runopp(nets.feeder(load_mw=1.0), **argument)
    assert caught[0].filename == __file__


def test_a_missing_pandapower_comes_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(gridopf.InputError, match=r"runopp needs pandapower.*pip install"):
        gridopf.runopp({})
