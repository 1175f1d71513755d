"""Limits on apparent power and power factor, against hand calculations and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import gridopf
from gridopf._model.inverters import Inverters
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")


def limited(p=(0.0, 200.0), s=np.inf, factor=0.0, ratio=np.nan, cost=(10, 0), other_q=(-200.0, 200.0)):
    """One bus in effect, with a load of 100 MW and 60 Mvar. The first unit has the limits; the other's Q costs 20."""
    buses = [cases.bus(1, 100, 60, slack=True), cases.bus(2)]
    costs = [cases.polynomial(*cost), cases.polynomial(50, 0), cases.polynomial(0, 0), cases.polynomial(20, 0)]
    grid = gridopf.read(cases.make(buses, [cases.gen(1, p), cases.gen(1, q=other_q)], [cases.branch(1, 2)], costs))
    return replace(grid, inverters=Inverters.of("gens", 0, np.array([s]), np.array([factor]), np.array([[ratio]])))


def first(result):
    return result.gen.iloc[0][["p_mw", "q_mvar"]].tolist()


def price(result, limit):
    return result.binding[result.binding.limit == limit].shadow_price.sum()


@pytest.mark.parametrize(("method", "solver"), [("ac", "native"), ("socp", "native"), ("socp", "clarabel")])
def test_the_optimum_is_on_the_circle_where_the_prices_point(method, solver):
    result, worth = gridopf.solve(limited(s=50), method, solver=solver), np.hypot(40, 20)
    assert first(result) == pytest.approx([50 * 40 / worth, 50 * 20 / worth], abs=1e-2)
    assert result.binding[["limit", "value"]].to_numpy().tolist() == [["max_s_mva", 50]]
    assert price(result, "max_s_mva") == pytest.approx(worth, rel=1e-4)
    assert result.exact is not False


@pytest.mark.parametrize("method", ["ed", "dc"])
def test_without_reactive_power_the_circle_bounds_p_either_way(method):
    result = gridopf.solve(limited(s=50, factor=0.9), method)
    assert (first(result)[0], price(result, "max_s_mva")) == pytest.approx((50, 40))
    result = gridopf.solve(limited((-200, 200), s=50, cost=(80, 0)), method)
    assert (first(result)[0], price(result, "max_s_mva")) == pytest.approx((-50, 30))


@pytest.mark.parametrize("method", ["ac", "socp"])
@pytest.mark.parametrize(
    ("limit", "name", "value", "p", "q_mvar"),
    [
        ("max_s_mva", "s", 50.0, (40, 40), 30.0),
        ("min_power_factor", "factor", 0.8, (40, 40), 30.0),
        ("min_power_factor", "factor", 0.8, (0, 40), 30.0),
        ("fixed_power_factor", "ratio", 0.5, (0, 40), 20.0),
    ],
)
def test_shadow_prices_are_finite_differences(method, limit, name, value, p, q_mvar):
    result, up, down = (
        gridopf.solve(limited(p, **{name: value + step}), method, tol=1e-8) for step in (0, 1e-3, -1e-3)
    )
    assert first(result) == pytest.approx([40, q_mvar], abs=1e-3)
    assert price(result, limit) == pytest.approx(abs(up.objective - down.objective) / 2e-3, rel=1e-3)
    assert "max_q_mvar" not in result.binding.limit.tolist()


def test_a_power_of_either_sign_keeps_its_least_power_factor():
    grid = limited((-40, 40), factor=0.8, cost=(80, 0))
    result = gridopf.solve(grid, certify=True)
    assert first(result) == pytest.approx([-40, 30], abs=1e-3)
    assert "either sign" in result.notes[-1]
    assert result.lower_bound < result.objective
    with pytest.raises(gridopf.InputError, match="gen 1: its P may have either sign"):
        gridopf.solve(grid, "socp")


@pytest.mark.parametrize(("method", "needed"), [("ac", 60), ("socp", 60), ("dc", 60)])
def test_a_circle_is_blamed_and_gives_way(method, needed):
    grid = limited((60, 60), s=50)
    grid = replace(grid, gens=replace(grid.gens, p_max_mw=np.array([[60.0, 40.0]]), q_cost=grid.gens.q_cost.zero(2)))
    result = gridopf.solve(grid, method, soft=True)
    assert result.violations[["limit", "needed"]].to_numpy().tolist() == [
        ["max_s_mva", pytest.approx(needed, abs=1e-2)]
    ]
    assert result.penalty > 0
    assert "of apparent power (limit 50 MVA)" in gridopf.diagnose(grid, method).message


def test_a_power_factor_is_blamed():
    grid = limited(factor=0.95, other_q=(0.0, 0.0))
    grid = replace(
        grid, inverters=Inverters.of("gens", 0, np.full(2, np.inf), np.array([0.95, 1]), np.full((1, 2), np.nan))
    )
    found = gridopf.diagnose(grid).violations.set_index("limit").needed
    assert found["min_power_factor"] == pytest.approx(100 / np.hypot(100, 60), abs=1e-3)


def test_circles_hold_over_time_and_survive_saving(tmp_path):
    result = gridopf.solve(limited(s=50), load_scale=[1.0, 0.2, 0.9])
    apparent = np.hypot(result.gen.p_mw, result.gen.q_mvar).xs(1, level="id")
    assert apparent.max() == pytest.approx(50, abs=1e-4)
    result.save(tmp_path / "saved.json")
    assert gridopf.load_result(tmp_path / "saved.json").binding.equals(result.binding)
