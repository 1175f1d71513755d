"""Switching on pandapower nets, confirmed by pandapower's own power flow and graph."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.topology import create_nxgraph, unsupplied_buses

import gridopf
from tests.bridge.pandapower.confirm import assert_unchanged, confirm, snapshot

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning", "ignore::gridopf.InputWarning")
LOSSES = {"controls": ["switches"], "objective": "losses"}


def as_switched(net):
    net = copy.deepcopy(net)
    for table, column in (("switch", "closed"), ("line", "in_service"), ("trafo", "in_service")):
        if column in net[f"res_{table}"]:
            net[table][column] = net[f"res_{table}"].pop(column)
    return net


def assert_radial(net):
    graph = create_nxgraph(net)
    graph.add_edges_from(("source", bus) for bus in net.ext_grid.bus)
    assert nx.is_forest(graph)
    assert not unsupplied_buses(net) & set(net.load.bus)


def ring():
    """A cable ring from two busbars, with a switch of every kind, and an empty bus that is cut off."""
    net = pp.create_empty_network()
    high, buses = pp.create_bus(net, 110.0), pp.create_buses(net, 8, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, high)
    for bar in buses[:2]:
        pp.create_switch(net, bar, pp.create_transformer(net, high, bar, "25 MVA 110/20 kV"), "t")
    pp.create_switch(net, 1, 2, "b", closed=False)
    for start, end in ((1, 3), (3, 4), (4, 5), (6, 7), (7, 2), (4, 8)):
        line = pp.create_line(net, start, end, 3.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
        pp.create_switch(net, start, line, "l", closed=(start, end) not in ((7, 2), (4, 8)))
        pp.create_switch(net, end, line, "l", closed=end != 8)
    pp.create_switch(net, 5, 6, "b", z_ohm=0.01)
    pp.create_loads(net, buses[2:7], [0.5, 1.0, 0.8, 1.2, 0.9], 0.2)
    return net


def test_the_power_flow_confirms_oberrhein():
    net = pandapower.networks.mv_oberrhein()
    present, before = gridopf.solve(net, objective="losses"), snapshot(net)
    result = gridopf.solve(net, max_switching=6, **LOSSES)
    assert_unchanged(net, before)
    assert result.objective < 0.99 * present.objective
    assert result.switching.saving.sum() == pytest.approx(present.objective - result.objective, rel=1e-4)
    assert (net.res_switch.closed != net.switch.closed).sum() == len(result.switching) == 6
    assert_radial(switched := as_switched(net))
    confirm(switched)


@pytest.mark.parametrize("options", [{}, {"neglect_open_switch_branches": True}])
def test_every_kind_of_switch_is_operated(options):
    net = ring()
    gridopf.runopp(net, **LOSSES, **options)
    assert_radial(switched := as_switched(net))
    assert np.isnan(net.res_bus.vm_pu[8]), "Nothing is gained by supplying the empty bus."
    assert net.res_switch.closed[11]
    confirm(switched, **options)
    gridopf.runopp(switched, objective="losses", **options)
    assert switched.res_cost == pytest.approx(net.res_cost, rel=1e-5)
    gridopf.runopp(net)
    assert "closed" not in net.res_switch


def test_supply_is_restored_with_one_state_for_all_periods():
    net = ring()
    net.line.loc[1, "in_service"] = False
    spare = pp.create_line(net, 1, 4, 0.1, "NA2XS2Y 1x95 RM/25 12/20 kV")  # Shorter, but it takes two actions.
    pp.create_switches(net, [1, 4], [spare] * 2, "l", closed=False)
    net.switch["controllable"] = net.switch.et == "l"
    result = gridopf.solve(net, load_scale=[0.5, 1.0], max_switching=1, **LOSSES)
    assert result.switching.action.to_dict() == {("switch", 11): "close"}
    assert result.load.p_mw.sum() == pytest.approx(1.5 * net.load.p_mw.sum())
    assert not any("cut off" in note for note in result.notes)
    assert net.res_periods["switch"]["closed"][11].tolist() == [1, 1]


def test_branches_stand_in_where_there_are_no_switches():
    net = pandapower.networks.case33bw()
    net.line["controllable"] = net.line.index != 34
    gridopf.solve(net, max_switching=2, **LOSSES)
    assert (net.res_line.in_service != net.line.in_service).sum() == 2
    assert not net.res_line.in_service[34]
    assert_radial(switched := as_switched(net))
    confirm(switched)


def test_an_opened_line_is_out_of_service_in_the_results():
    net = pandapower.networks.case5()
    present = gridopf.solve(net).objective
    assert gridopf.solve(net, controls="lines", max_switching=1).objective < 0.95 * present
    confirm(as_switched(net))
    net.line["controllable"] = net.res_line.in_service
    opened = [("line", net.res_line.in_service.idxmin())]
    assert gridopf.solve(net, controls="lines", max_switching=1).switching.index.tolist() != opened
    with pytest.raises(gridopf.InputError, match=r"to gridopf\.read"):
        gridopf.solve(gridopf.read(net), controls="lines")
