"""Prices and shadow prices against finite differences of the cost."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridopf
from tests import cases

seeds = st.integers(0, 10**6)

# The table and column that hold each limit, and the direction in which it gives way.
COLUMNS = {
    "max_p_mw": ("gen", 8, 1),
    "min_p_mw": ("gen", 9, -1),
    "max_q_mvar": ("gen", 3, 1),
    "min_q_mvar": ("gen", 4, -1),
    "max_vm_pu": ("bus", 11, 1),
    "min_vm_pu": ("bus", 12, -1),
    "max_loading_percent": ("branch", 5, 1),
    "max_angle_degree": ("branch", 12, 1),
    "min_angle_degree": ("branch", 11, -1),
}


def slope(case, table, row, column, step):
    costs = [gridopf.solve(cases.changed(case, table, row, column, by), tol=1e-9).objective for by in (step, -step)]
    return (costs[0] - costs[1]) / (2 * step)


@given(seeds, st.integers(0, 2))
def test_prices_are_the_cost_of_a_little_more_load(seed, row):
    case = cases.random_case(seed)
    prices = gridopf.solve(case).bus.iloc[row]
    assert prices.lmp == pytest.approx(slope(case, "bus", row, 2, 0.01), rel=1e-3)
    assert prices.lmp_q == pytest.approx(slope(case, "bus", row, 3, 0.01), rel=1e-3, abs=5e-3)


def check_shadow_prices(case):
    binding = gridopf.solve(case, tol=1e-8).binding
    for limit in binding.itertuples():
        table, column, relief = COLUMNS[limit.limit]
        stored = case[table][limit.id - 1, column]
        per_unit = stored / 100 if limit.limit == "max_loading_percent" else 1.0
        step = 1e-5 if table == "bus" else 1e-3
        assert (limit.table, limit.value * per_unit) == (table, pytest.approx(stored))
        saving = -relief * per_unit * slope(case, table, limit.id - 1, column, step)
        assert limit.shadow_price == pytest.approx(saving, rel=2e-3, abs=2e-6 / step), limit
    return set(binding.limit)


@settings(max_examples=10)
@given(seeds)
def test_shadow_prices_are_the_saving_from_a_little_relief(seed):
    assert check_shadow_prices(cases.random_case(seed))


def test_every_kind_of_limit_is_priced():
    assert set().union(*(check_shadow_prices(cases.random_case(seed, 9)) for seed in range(12))) == set(COLUMNS)


def test_limits_that_do_not_bind_are_not_listed():
    binding = gridopf.solve(cases.two_buses(rating=500, angle=30)).binding
    assert binding.to_numpy().tolist() == [["gen", 2, "min_p_mw", 0, pytest.approx(40)]]
    assert binding.columns.tolist() == ["table", "id", "limit", "value", "shadow_price"]
