"""Voltage, reactive exchange, loading, mixes and the choice among equal optima."""

import numpy as np
import pytest

import gridopf
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")


def congested():
    return cases.two_buses(gens=[cases.gen(1), cases.gen(2, (0, 40))], rating=200)


@pytest.mark.parametrize(("method", "solver"), [("dc", "highs"), ("dc", "native"), ("ac", "native")])
def test_the_highest_loading_is_that_of_all_periods_and_the_others_are_cheapest(method, solver):
    result = gridopf.solve(congested(), method, solver=solver, objective="loading", load_scale=[1.0, 0.7, 0.3])
    assert result.objective == pytest.approx(30, abs=0.01)
    assert result.objective == pytest.approx(result.branch.loading_percent.max())
    assert result.gen.p_mw.xs(1, level="id").tolist() == pytest.approx([60, 60, 30], abs=0.1)


@pytest.mark.parametrize("method", ["dc", "ac"])
@pytest.mark.parametrize(("weight", "cheap_mw"), [(70, 100), (90, 60)])
def test_a_weight_is_a_price(method, weight, cheap_mw):
    """An MW less on the line is half a percent, and costs 40."""
    result = gridopf.solve(congested(), method, objective={"cost": 1, "loading": weight})
    assert result.gen.p_mw.iloc[0] == pytest.approx(cheap_mw, abs=0.01)
    assert result.objective == pytest.approx(result.cost + weight * result.branch.loading_percent.max())
    assert result.objective_name == "weighted sum"


def test_voltages_reach_their_set_points_at_the_least_cost():
    result = gridopf.solve(cases.two_buses(), objective="voltage")
    assert result.bus.vm_pu.tolist() == pytest.approx([1, 1], abs=1e-5)
    assert result.cost == pytest.approx(1000, rel=1e-3)


@pytest.mark.parametrize("objective", ["voltage", "loading", "reactive_exchange"])
def test_prices_are_finite_differences_and_no_other_optimum_is_better(objective):
    case = cases.random_case(4, 6)
    case["gen"][1:, 3:5], case["gen"][0, 3:5], case["gen"][:6, 8], case["branch"][:, 11:] = (
        (1, -1),
        (99, -99),
        40,
        (-360, 360),
    )
    case["branch"][:, 5], case["bus"][:, 11:] = 150, (1.1, 0.9)
    result, up, down = (
        gridopf.solve(cases.changed(case, "bus", 3, 3, by), objective=objective, tol=1e-8) for by in (0, 0.05, -0.05)
    )
    assert result.bus.lmp_q[4] == pytest.approx((up.objective - down.objective) / 0.1, rel=0.01)

    def measure(found):
        return {
            "voltage": ((found.bus.vm_pu - 1) ** 2).sum(),
            "loading": found.branch.loading_percent.max(),
            "reactive_exchange": found.gen.q_mvar[case["gen"][:, 0] == 1].sum() ** 2,
        }[objective]

    assert result.objective == pytest.approx(measure(result))
    assert result.objective < min(measure(gridopf.solve(case, objective=other)) for other in ("cost", "losses"))


@pytest.mark.parametrize("method", ["dc", "ac", "socp"])
def test_of_equal_emissions_the_cheapest_is_taken(method):
    case = cases.two_buses() | {"gen_co2_t_per_mwh": np.array([0.5, 0.5])}
    result = gridopf.solve(case, method, objective="emissions")
    assert result.objective == pytest.approx(50, rel=1e-6)
    assert result.cost == pytest.approx(1000, rel=1e-2)
    mixed = gridopf.solve(case, method, objective="cost=2,emissions=10")
    assert mixed.objective == pytest.approx(2500, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "objective", "words"),
    [
        ("dc", "voltage", "is for the method 'ac'"),
        ("ed", {"cost": 1, "loading": 1}, "objective='loading' is for the method"),
        ("ac", {"cost": -1}, "zero or more"),
        ("ac", {}, "no weight above zero"),
        ("ac", {"lossses": 1}, "is unknown"),
        ("ac", "loading", "no branch in service has a rating"),
        ("ac", "redispatch_cost", "nothing that can move has redispatch prices"),
    ],
)
def test_refusals(method, objective, words):
    with pytest.raises(gridopf.InputError, match=words):
        gridopf.solve(cases.two_buses(), method, objective=objective)
