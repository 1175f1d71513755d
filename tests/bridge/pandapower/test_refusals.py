"""Bad or unsupported data are refused by name, and the net stays as it was."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridopf
from gridopf import InputError, InputWarning
from tests.bridge.pandapower import nets
from tests.bridge.pandapower.confirm import assert_unchanged, snapshot
from tests.bridge.pandapower.random_nets import random_net


@pytest.fixture(scope="module")
def sound():
    return random_net(0)


@pytest.fixture
def net(sound):
    return pp.pandapowerNet(sound)


def refusal(net, **options):
    before = snapshot(net)
    with pytest.raises(InputError) as caught:
        gridopf.runopp(net, **options)
    assert_unchanged(net, before)
    return caught.value


def put(net, table, index, column, value):
    net[table][column] = net[table][column].astype(object) if column in net[table] else None
    net[table].at[index, column] = value


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "problem"),
    [
        ("bus", 9, "vn_kv", np.nan, "vn_kv is missing"),
        ("bus", 2, "max_vm_pu", "1,05", "max_vm_pu is not a number"),
        ("load", 1, "bus", 999, "bus is not in the bus table"),
        ("load", 1, "in_service", "no", "in_service is neither True nor False"),
        ("load", 1, "in_service", None, "in_service is neither True nor False"),
        ("load", 1, "const_i_p_percent", 130.0, "shares add up to more than 100 %"),
        ("sgen", 1, "p_mw", np.inf, "p_mw is missing or not finite"),
        ("sgen", 1, "min_p_mw", 500.0, "min_p_mw exceeds max_p_mw"),
        ("gen", 2, "id_q_capability_characteristic", 8, "has no curve"),
        ("gen", 3, "vm_pu", 0.0, "vm_pu is not above zero"),
        ("motor", 0, "cos_phi", 1.2, "cos_phi is above 1"),
        ("shunt", 0, "step_dependency_table", True, "does not have exactly one row"),
        ("line", 2, "to_bus", -4, "to_bus is not in the bus table"),
        ("line", 2, "x_ohm_per_km", None, "x_ohm_per_km is missing"),
        ("line", 2, "from_bus", [1, 2], "from_bus is not in the bus table"),
        ("line", 2, "g_us_per_km", np.inf, "g_us_per_km is not finite"),
        ("line", 2, "parallel", -1, "parallel is not above zero"),
        ("line", 2, "max_i_ka", -1.0, "max_i_ka or df is negative"),
        ("line", 2, "max_loading_percent", -5.0, "max_loading_percent is negative"),
        ("trafo", 0, "df", 0.0, "df is not above zero"),
        ("trafo", 0, "vkr_percent", 50.0, "vkr_percent exceeds vk_percent"),
        ("trafo", 0, "vk_percent", 0.0, "vk_percent is zero"),
        ("trafo", 0, "tap_dependency_table", True, "has no row"),
        ("trafo", 2, "tap_step_percent", 1.0, "pandapower cannot model it"),
        ("trafo", 2, "tap_pos", np.nan, "no finite impedance, ratio and shift"),
        ("trafo3w", 0, "sn_mv_mva", 0.0, "sn_mv_mva is not above zero"),
        ("impedance", 0, "xtf_pu", "n/a", "xtf_pu is not a number"),
        ("dcline", 1, "loss_percent", 100.0, "loss_percent is 100 or more"),
        ("switch", 1, "et", "x", "et is not a kind of switch"),
        ("switch", 1, "element", 999, "element is not in the line table"),
        ("switch", 1, "bus", 0, "bus is not an end of its line"),
        ("switch", 2, "element", 0, "closed between buses of different vn_kv"),
        ("poly_cost", 0, "et", "ward", "et is not a table that can have costs"),
        ("poly_cost", 0, "cp1_eur_per_mw", np.nan, "cp1_eur_per_mw is missing"),
        ("pwl_cost", 0, "power_type", "s", "power_type is unknown"),
        ("pwl_cost", 0, "points", [[0, 1], [1, 2]], "points is not a list"),
        ("pwl_cost", 0, "points", [[0, 1, 5], [2, 3, 6]], "do not adjoin"),
        ("pwl_cost", 0, "points", [[1, 0, 5]], "ends below its start"),
    ],
)
def test_one_bad_cell_is_named(net, table, index, column, value, problem):
    put(net, table, index, column, value)
    first = refusal(net).issues[0]
    assert (first.table, first.ids) == (table, (index,))
    assert problem in first.problem


def test_all_faults_come_in_one_error(net):
    put(net, "line", 1, "length_km", "far")
    put(net, "line", 4, "length_km", "near")
    put(net, "ward", 0, "bus", 999)
    net.load.index = [0, 0, *net.load.index[2:]]
    net.sn_mva = 0
    named = {(issue.table, issue.ids) for issue in refusal(net).issues}
    assert named == {("line", (1, 4)), ("ward", (0,)), ("load", (0,)), ("net", ())}


def test_a_missing_column_names_every_row_that_needs_it(net):
    net.ward = net.ward.drop(columns="pz_mw")
    assert str(refusal(net)) == "ward 0: pz_mw is missing or not finite. Fill in a number."


def test_tcsc_and_vsc_devices_in_service():
    net = nets.feeder()
    pp.create_tcsc(net, 0, 1, 1.0, -10.0, 5.0, 140.0, index=6)
    pp.create_vsc(net, 1, pp.create_bus_dc(net, 30.0), 0.1, 5.0, 0.1, index=7)
    named = {(issue.table, issue.ids) for issue in refusal(net).issues}
    assert named == {("tcsc", (6,)), ("vsc", (7,))}


def test_no_slack():
    net = nets.feeder()
    net.ext_grid["in_service"] = False
    assert "there is no slack" in str(refusal(net))
    assert "there is no slack" in str(refusal(nets.empty()))


def test_set_points_that_contradict_each_other():
    net = nets.feeder()
    nets.unit(net, "gen", 0, 1.0, 1.0, vm_pu=1.02, controllable=False)
    pp.create_ext_grid(net, 0, va_degree=10.0)
    message = str(refusal(net))
    assert "gen 0: another element holds the same bus at another vm_pu" in message
    assert "ext_grid 1: another slack holds the same bus at another angle" in message


@pytest.mark.parametrize("second", ["poly", "pwl"])
def test_two_costs_for_one_power(second):
    net = nets.feeder()
    cost = 5.0 if second == "poly" else [[0.0, 1.0, 5.0]]
    getattr(pp, f"create_{second}_cost")(net, 0, "ext_grid", cost, check=False)
    assert str(refusal(net)).startswith("ext_grid 0: has more than one cost row")


def test_a_concave_stepped_cost():
    net = nets.feeder()
    nets.unit(net, "sgen", 1, None, 4.0, index=6)
    pp.create_pwl_cost(net, 6, "sgen", [[0.0, 2.0, 30.0], [2.0, 4.0, 10.0]])
    assert [(issue.table, issue.ids) for issue in refusal(net).issues] == [("sgen", (6,))]


def test_a_reactive_cost_on_a_dcline():
    net = nets.two_islands()
    pp.create_poly_cost(net, 0, "dcline", 0.0, cq1_eur_per_mvar=1.0)
    assert str(refusal(net)).startswith("dcline 0: a cost on the reactive power")


def test_line_temperatures_must_be_given():
    assert "line 0: temperature_degree_celsius is missing" in str(
        refusal(nets.feeder(), consider_line_temperature=True)
    )


def test_spline_impedances_without_a_spline(net):
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(tap_dependent_impedance=[True, False, False])
    assert str(refusal(net)).startswith("trafo 0: tap_dependent_impedance")


def test_taps_that_the_power_flow_misreads_are_warned_of(net):
    net.trafo["tap_pos"], net.trafo["tap_neutral"] = [1.0, 2.0, 1.0], 0.0
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = [True, True, False], 0
    net.trafo.loc[2, "tap_changer_type"] = "ideal"
    steps = {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.01, 1.02], "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps | {"vk_percent": 12.0, "vkr_percent": 0.3})
    with pytest.warns(InputWarning) as caught:
        gridopf.read(net)
    messages = "\n".join(str(warning.message) for warning in caught)
    assert "trafo 2: tap_changer_type is unknown" in messages
    assert "trafo 0, 1: share a characteristic" in messages


@pytest.mark.parametrize(
    "argument",
    [
        {"OPF_FLOW_LIM": 1},
        {"init": "warm"},
        {"trafo3w_losses": "core"},
        {"switch_rx_ratio": -1},
        {"PDIPM_MAX_IT": "many"},
        {"delta": None},
    ],
)
def test_bad_arguments(argument):
    assert next(iter(argument)) in str(refusal(nets.feeder(), **argument))


def test_something_that_is_not_a_net():
    with pytest.raises(InputError, match="Expected a pandapower net, not str"):
        gridopf.runopp("case9.m")
