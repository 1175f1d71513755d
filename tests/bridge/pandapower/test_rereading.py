"""A net that is solved again gives what a first reading of it would, whatever was edited in between."""

import copy
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, is_dataclass

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl

import gridopf
from gridopf._bridge.pandapower import rereading
from gridopf._bridge.pandapower.input_tables import ReadingOptions
from gridopf._bridge.pandapower.reading import read_net
from tests.bridge.pandapower.random_nets import random_net

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.InputWarning", "ignore::gridopf.ResultWarning")


def _plain(value):
    if isinstance(value, np.ndarray):
        return value.shape, value.tolist() if value.dtype == object else value.tobytes()
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return value


def _outcome(read, net):
    try:
        reading = read(net, ReadingOptions.of(net))
    except gridopf.InputError as error:
        return str(error)
    return _plain(reading.grid), reading.inputs.warnings


def _again(net, options):
    return rereading.read_again(net, options, False)[0]


def _is_seen(net, edit):
    """Whether an edit between two readings changes the grid. Either way, the second must equal a first one."""
    before = _outcome(_again, net)
    edit(net)
    after = _outcome(_again, net)
    assert after == _outcome(read_net, net)
    return after != before


def _other(cell):
    if isinstance(cell, bool | np.bool_):
        return not cell
    if isinstance(cell, int | np.integer):
        return cell + 1
    if isinstance(cell, float):
        return 0.5 if np.isnan(cell) or cell == 0 else 0.9 * cell
    return "other"


@pytest.fixture
def net():
    return random_net(3)


@pytest.fixture
def full_readings(monkeypatch):
    calls = []
    monkeypatch.setattr(rereading, "_last", None)
    monkeypatch.setattr(rereading, "read_net", lambda *given: calls.append(1) or read_net(*given))
    return calls


def test_an_edit_of_any_column_is_seen(net):
    tables = [name for name, table in net.items() if isinstance(table, pd.DataFrame) and len(table)]
    rng, seen = np.random.default_rng(0), 0
    for name in (name for name in tables if not name.startswith(("res_", "_"))):
        for column in net[name]:
            cells = net[name][column].values
            if isinstance(cells, np.ndarray):
                row = rng.integers(cells.size)
                cell = cells[row]
                # Straight into the array, which leaves no other trace.
                seen += _is_seen(net, lambda _, cells=cells, row=row, cell=cell: cells.__setitem__(row, _other(cell)))
                cells[row] = cell
    assert seen > 100


def _raise_slope(net):
    net.pwl_cost.points.iloc[0][-1][2] += 1.0


def _renumber_in_place(net):
    net.line.index = pd.Index(net.line.index.to_numpy() + 0)
    _outcome(_again, net)
    net.line.index.values[:2] = net.line.index.values[1::-1].copy()


EDITS = {
    "a new row": lambda net: pp.create_load(net, net.load.bus.iloc[0], 0.1),
    "a dropped row": lambda net: net.load.drop(net.load.index[0], inplace=True),
    "another order of rows": lambda net: net.update(gen=net.gen.iloc[::-1], load=net.load.iloc[::-1]),
    "an emptied table": lambda net: net.update(sgen=net.sgen.iloc[:0]),
    "a first row": lambda net: pp.create_svc(net, net.load.bus.iloc[0], 1, -10, 1.0, 145),
    "no table": lambda net: net.update(shunt="none"),
    "a new column": lambda net: net.sgen.insert(0, "max_s_mva", 5.0),
    "a dropped column": lambda net: net.line.drop(columns="max_loading_percent", inplace=True),
    "swapped columns": lambda net: net.load.rename(columns={"p_mw": "q_mvar", "q_mvar": "p_mw"}, inplace=True),
    "an index, in place": _renumber_in_place,
    "a list inside a cell": _raise_slope,
    "a load that is missing": lambda net: net.load.__setitem__("p_mw", np.nan),
    "a reactive load that is missing": lambda net: net.load.__setitem__("q_mvar", np.nan),
    "a load as text": lambda net: net.load.__setitem__("p_mw", "0.2"),
    "crossed limits": lambda net: net.sgen.__setitem__("min_p_mw", 1e3),
    "the name": lambda net: net.update(name="other"),
    "the base power": lambda net: net.update(sn_mva=7.0),
    "the frequency": lambda net: net.update(f_hz=16.7),
    "an emission cap": lambda net: net.update(max_co2_t=5.0),
    "a stored option": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "a controller": lambda net: ConstControl(net, "load", "p_mw", net.load.index[:1]),
    "a candidate": lambda net: net.gen.insert(0, "capital_cost_eur_per_mw", 10.0),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_any_other_kind_is_seen(net, edit):
    assert _is_seen(net, EDITS[edit])


def test_only_a_change_of_the_network_needs_a_full_reading(full_readings):
    net = pn.case9()
    gridopf.runopp(net)
    net.load.p_mw *= 0.9
    net.gen.max_p_mw *= 0.9
    net.poly_cost.cp1_eur_per_mw += 1.0
    gridopf.runopp(net)
    gridopf.solve(copy.deepcopy(net))
    assert len(full_readings) == 1
    net.line.loc[1, "in_service"] = False
    gridopf.runopp(net)
    assert len(full_readings) == 2


@pytest.mark.parametrize("method", ["ac", "dc"])
def test_an_answer_does_not_depend_on_earlier_solves(net, method, monkeypatch):
    for factor in (1.0, 0.97, 0.97, 1.0):
        net.load.p_mw *= factor
        result = gridopf.solve(net, method)
    twin = copy.deepcopy(net)
    monkeypatch.setattr(rereading, "_last", None)
    first = gridopf.solve(twin, method)
    pd.testing.assert_frame_equal(result.bus, first.bus, check_exact=True)
    for name in (name for name in net if name.startswith("res_") and name != "res_cost"):
        pd.testing.assert_frame_equal(net[name], twin[name], check_exact=True)


def test_results_keep_their_values_when_the_net_changes_before_they_are_read():
    net = pn.case30()
    at_once = gridopf.solve(net)
    expected = at_once.bus.copy(), at_once.binding.copy()
    at_once.gen.index.names = ["a", "b"]
    late = gridopf.solve(net)
    net.load.p_mw.values[:] *= 0.5
    net.line.max_loading_percent.values[:] = 500.0
    gridopf.solve(net)
    for result in (pickle.loads(pickle.dumps(late)), late):
        pd.testing.assert_frame_equal(result.bus, expected[0], check_exact=True)
        pd.testing.assert_frame_equal(result.binding, expected[1], check_exact=True)
    assert len(late.binding)
    assert late.gen.index.names == ["table", "id"]


def test_a_grid_that_the_user_holds_is_not_shared():
    net = pn.case9()
    cost = gridopf.solve(net).objective
    gridopf.read(net).loads.p_min_mw[:] = 0.0
    assert gridopf.solve(net).objective == cost


def test_the_net_is_not_kept_alive():
    net = pn.case9()
    gridopf.runopp(net)
    table = weakref.ref(net.line)
    del net
    gc.collect()
    assert table() is None


def test_threads_get_the_answers_of_their_own_nets():
    nets = [pn.case9()]
    nets += [copy.deepcopy(nets[0]) for _ in range(7)]
    for number, net in enumerate(nets):
        net.load.p_mw *= 1 - 0.05 * number
    expected = [gridopf.solve(gridopf.read(net)).objective for net in nets]
    with ThreadPoolExecutor(4) as pool:
        assert [result.objective for result in pool.map(gridopf.solve, nets)] == expected
