"""Nested dissection, with METIS and without."""

import sys
from functools import partial

import numpy as np
import pytest

import gridopf
from gridopf._solvers.ldl import elimination
from gridopf._solvers.ldl.elimination import Tree
from gridopf._solvers.ldl.orderings import _by_superlu, minimum_degree, nested_dissection, with_border_last
from tests import cases, pglib


@pytest.fixture(params=["own", "metis"])
def cutter(request, monkeypatch):
    if request.param == "own":
        monkeypatch.setitem(sys.modules, "pymetis", None)
    else:
        pytest.importorskip("pymetis")


def lattice(*shape, cyclic=False):
    """The first axis is time."""
    at = np.arange(np.prod(shape)).reshape(shape)
    ends = [(np.delete(at, -1, axis), np.delete(at, 0, axis)) for axis in range(at.ndim)]
    ends += [(at[-1], at[0])] * cyclic
    return at.size, *(np.concatenate([pair[end].ravel() for pair in ends]) for end in (0, 1))


def work(ordering, count, first, second):
    return Tree(ordering(count, first, second), first, second).products


ODD_GRAPHS = {
    "empty": (0, np.empty(0, int), np.empty(0, int)),
    "no edges": (50, np.empty(0, int), np.empty(0, int)),
    "star": (500, np.zeros(499, int), np.arange(1, 500)),
    "clique": (60, *np.triu_indices(60)),
    "clique of hubs": (120, *np.triu_indices(120)),
    "two sides": (90, np.repeat(np.arange(10), 80), np.tile(np.arange(10, 90), 10)),
    "loops and islands": (900, *(np.random.default_rng(0).integers(0, 300, (2, 2000, 3)) + np.arange(0, 900, 300))),
}


@pytest.mark.parametrize("name", ODD_GRAPHS)
def test_any_graph_gets_an_order(cutter, name):
    count, first, second = ODD_GRAPHS[name]
    position = nested_dissection(count, first.ravel(), second.ravel())
    assert sorted(position) == list(range(count))
    assert (position == nested_dissection(count, first.ravel(), second.ravel())).all()


@pytest.mark.parametrize("name", ODD_GRAPHS)
def test_any_graph_gets_an_order_of_minimum_degree(name):
    count, first, second = ODD_GRAPHS[name]
    assert sorted(minimum_degree(count, first.ravel(), second.ravel())) == list(range(count))


@pytest.mark.parametrize("name", ["118_ieee", "2000_goc", "2869_pegase"])
def test_our_minimum_degree_is_about_as_good_as_scipys(name):
    grid = gridopf.read(pglib.path(name))
    on = grid.branches.in_service
    graph = len(grid.nodes), grid.branches.from_node[on], grid.branches.to_node[on]
    assert work(minimum_degree, *graph) < 1.15 * work(_by_superlu, *graph)


def test_a_cube_takes_far_less_work_than_by_minimum_degree(cutter):
    cube = lattice(16, 16, 16)
    assert work(nested_dissection, *cube) < 0.65 * work(_by_superlu, *cube)


def test_our_own_cuts_are_as_good_as_those_of_metis(monkeypatch):
    pytest.importorskip("pymetis")
    graphs = lattice(16, 12, 12), lattice(200, 6, 6, cyclic=True)
    theirs = [work(nested_dissection, *graph) for graph in graphs]
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert max(work(nested_dissection, *graph) / other for graph, other in zip(graphs, theirs, strict=True)) < 1.15


def test_work_grows_evenly_with_cyclic_time_and_a_capacity_goes_last(cutter):
    def with_capacity(periods):
        count, first, second = lattice(periods, 5, 5, cyclic=True)
        return count + 1, np.append(first, np.arange(0, count, 25)), np.append(second, np.full(periods, count))

    short, long = with_capacity(150), with_capacity(600)
    ordering = partial(with_border_last, nested_dissection)
    assert ordering(*long)[-1] == long[0] - 1
    assert work(ordering, *long) < 4.6 * work(ordering, *short)


def test_tied_periods_have_the_optimum_that_minimum_degree_gives(cutter, monkeypatch):
    count, first, second = lattice(6, 6)
    mesh = cases.make(
        [cases.bus(number + 1, 8, slack=number == 0) for number in range(count)],
        [cases.gen(number + 1, (0, 20)) for number in range(count)],
        [cases.branch(start + 1, end + 1, 0.01) for start, end in zip(first, second, strict=True)],
        [cases.polynomial(10 + number % 7, 0) for number in range(count)],
    )
    options = {"load_scale": 1 + 0.2 * np.sin(np.arange(8) / 2.5), "ramp_limit": 0.05}
    expected = gridopf.solve(mesh, **options).objective
    monkeypatch.setattr(elimination, "minimum_degree", nested_dissection)
    assert gridopf.solve(mesh, **options).objective == pytest.approx(expected, rel=1e-7)
