"""What gridopf does not model, and faulty data, are refused by name."""

import numpy as np
import pandas as pd
import pytest

import gridopf
from gridopf import InputError, InputWarning
from gridopf._bridge.pypsa import PypsaSource
from tests.bridge.pypsa.networks import changed, example, needs_reference, over_time, state, two_towns

ENDS = {"bus0": "west", "bus1": "east"}
TRANSFORMER = {**ENDS, "x": 0.1, "s_nom": 50.0}
UNIT = {"bus": "east", "p_nom": 10.0}
FAULTS = [
    ("Generator", {**UNIT, "p_nom_extendable": True}, "expand=True"),
    ("Store", {"bus": "east", "e_nom_extendable": True}, "e_nom_extendable False"),
    ("Line", {**ENDS, "x": 1.0, "s_nom_extendable": True}, "extendable"),
    ("Generator", {**UNIT, "bus": "nowhere"}, "bus is not a bus"),
    ("Generator", {**UNIT, "p_nom": -1.0}, "p_nom is not a number from zero up"),
    ("Generator", {**UNIT, "maintainable": True}, "maintenance"),
    ("Generator", {**UNIT, "committable": True, "p_nom": np.inf}, "infinite"),
    ("Generator", {**UNIT, "committable": True, "p_nom_mod": 3.0}, "multiple of p_nom_mod"),
    ("Generator", {**UNIT, "committable": True, "min_up_time": -1}, "min_up_time"),
    ("Generator", {**UNIT, "q_max_pu": "lots"}, "q_max_pu is not a number"),
    ("Link", {**ENDS, "bus2": "nowhere"}, "bus2 is not a bus"),
    ("Link", {**ENDS, "delay": -1}, "delay"),
    ("Line", {**ENDS, "type": "wet string"}, "type is unknown"),
    ("Line", {**ENDS, "bus1": "direct", "x": 1.0}, "joins an AC bus"),
    ("Transformer", {**TRANSFORMER, "s_nom": 0.0}, "s_nom is not above zero"),
    ("Transformer", {**TRANSFORMER, "tap_ratio": 0.0}, "tap ratio"),
    ("Transformer", {**TRANSFORMER, "model": "gamma"}, "model"),
    ("StorageUnit", {**UNIT, "efficiency_dispatch": 0.0}, "efficiency_dispatch"),
    ("StorageUnit", {**UNIT, "standing_loss": 2.0}, "standing_loss"),
    ("GlobalConstraint", {"type": "home made"}, "type"),
    ("GlobalConstraint", {"sense": "<"}, "sense"),
    ("GlobalConstraint", {"carrier_attribute": "soot"}, "no column 'soot'"),
    ("GlobalConstraint", {"investment_period": 2030}, "investment period"),
]


def with_faults(**changes):
    n = two_towns([100.0, 30.0])
    n.add("Bus", "direct", carrier="DC")
    for number, (component, attributes, _) in enumerate(FAULTS):
        if not (changes and component == "GlobalConstraint"):
            n.add(component, f"fault {number}", **attributes, **changes)
    return n


def issues_of(n, **arguments):
    with pytest.raises(InputError) as caught:
        PypsaSource(n, expand=False, **arguments)
    return caught.value.issues


def test_one_error_names_every_fault():
    n = with_faults()
    before = state(n)
    issues = issues_of(n)
    for number, (component, _, words) in enumerate(FAULTS):
        named = [str(issue) for issue in issues if issue.table == component and f"fault {number}" in issue.ids]
        assert len(named) == 1, (number, named)
        assert words in named[0]
    assert all(name.startswith("fault") for issue in issues for name in issue.ids)
    assert changed(before, state(n)) == set()


@pytest.mark.parametrize("method", ["dc", "ac"])
def test_faults_of_inactive_elements_do_not_matter(method):
    assert gridopf.solve(with_faults(active=False), method=method).objective == pytest.approx(2900, rel=1e-3)


def test_gaps_in_series_and_weightings():
    n = two_towns([100.0, np.nan])
    n.generators_t.p_max_pu["cheap"] = over_time(n, [np.nan, 1.0])
    n.generators_t["p_nom"] = over_time(n, [1.0, 2.0]).to_frame("dear")
    n.snapshot_weightings.loc[1, "objective"] = 0.0
    assert {(issue.table, issue.ids, issue.problem) for issue in issues_of(n)} == {
        ("Load", ("town",), "p_set is missing or not finite"),
        ("Generator", ("cheap",), "p_max_pu is missing"),
        ("Generator", ("dear",), "p_nom cannot be a series"),
        ("snapshot", (1,), "the weighting 'objective' is not a number above zero"),
    }


def test_scenarios():
    n = two_towns()
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    assert [(issue.table, issue.ids) for issue in issues_of(n)] == [("scenario", ("wet", "dry"))]
    assert gridopf.solve(n.get_scenario("dry"), method="dc").objective == pytest.approx(2600)


def test_the_stochastic_example():
    with pytest.raises(InputError, match="scenarios are not supported"):
        gridopf.solve(example("stochastic-network"), method="dc")


def test_investment_periods():
    n = two_towns()
    n.set_investment_periods([2030, 2040])
    assert [(issue.table, issue.ids) for issue in issues_of(n)] == [("investment period", (2030, 2040))]


def test_an_extendable_asset_that_was_added_after_the_solve_has_no_plan():
    n = two_towns()
    gridopf.solve(n, method="dc")
    n.add("StorageUnit", "first", bus="east", p_nom_extendable=True)
    with pytest.warns(InputWarning, match="StorageUnit first: .* may not be planned"):
        gridopf.read(n)
    n.add("Generator", "new", bus="east", p_nom_extendable=True)
    assert [(issue.table, issue.ids) for issue in issues_of(n)] == [("Generator", ("new",))]


def test_a_constraint_that_nothing_counts_towards_is_reported():
    n = two_towns()
    n.add("GlobalConstraint", "typo", type="operational_limit", carrier_attribute="gaz", sense=">=", constant=50.0)
    with pytest.warns(InputWarning, match="GlobalConstraint typo"):
        assert gridopf.solve(n, method="dc").objective == pytest.approx(2600)


def test_a_set_point_outside_the_limits_is_infeasible():
    n = two_towns()
    n.generators.loc["dear", ["p_set", "p_max_pu"]] = [90.0, 0.25]
    with pytest.raises(gridopf.Infeasible, match="Generator dear"):
        gridopf.solve(n, method="dc")


@needs_reference
def test_piecewise_curves_that_are_not_modelled():
    n = two_towns()
    n.add("Link", "part load", **ENDS, p_nom=10.0, efficiency={0.0: 0.0, 0.5: 0.4, 1.0: 0.5})
    steps = {0.0: 0.0, 0.5: 10.0, 1.0: 20.0}
    n.add("Generator", "modular", **UNIT, committable=True, p_nom_mod=5.0, marginal_cost=steps)
    assert {(issue.table, issue.ids) for issue in issues_of(n)} == {
        ("Link", ("part load",)),
        ("Generator", ("modular",)),
    }


@needs_reference
@pytest.mark.parametrize("component", ["Generator", "StorageUnit"])
def test_a_falling_marginal_cost(component):
    n = two_towns()
    n.add(component, "concave", **UNIT, marginal_cost={0.0: 0.0, 0.5: 20.0, 1.0: 10.0})
    with pytest.raises(InputError, match=f"{component} concave: .*concave"):
        gridopf.solve(n, method="dc")


def test_what_only_ac_refuses():
    n = two_towns()
    n.add("ShuntImpedance", "turned", bus="east", b=1e-4, sign=1.0)
    assert gridopf.solve(n, method="dc").objective == pytest.approx(60 * 10 + 40 * 50)
    with pytest.raises(InputError) as caught:
        gridopf.solve(n, method="ac")
    assert [issue.ids for issue in caught.value.issues] == [("turned",)]


@pytest.mark.parametrize("keywords", [{"method": "socp"}, {"certify": True}, {"solver": "lbfgs"}])
def test_what_cannot_model_a_free_shift_refuses_it(keywords):
    n = two_towns()
    n.add("Transformer", "shifter", **TRANSFORMER, phase_shift_min=-9.0, phase_shift_max=9.0)
    with pytest.raises(InputError, match="Transformer shifter: its phase shift is free"):
        gridopf.solve(n, **keywords)


@pytest.mark.parametrize(
    ("key", "frame", "words"),
    [
        (("Lode", "p_set"), pd.DataFrame({"town": [1.0, 2.0]}), "names no component"),
        (("Load", "p_mw"), pd.DataFrame({"town": [1.0, 2.0]}), "Choose from p_set, q_set"),
        (("Generator", "p_nom"), pd.DataFrame({"dear": [1.0, 2.0]}), "cannot have a profile"),
        (("Load", "p_set"), pd.DataFrame({"city": [1.0, 2.0]}), "Load city"),
        (("Load", "p_set"), pd.DataFrame({"town": [1.0]}), "do not match the snapshots"),
        (("Load", "p_set"), pd.DataFrame({"town": [1.0, "two"]}), "not a number"),
        (("Load", "p_set"), [1.0, 2.0], "not a DataFrame"),
    ],
)
def test_faulty_profiles(key, frame, words):
    (issue,) = issues_of(two_towns([100.0, 30.0]), profiles={key: frame})
    assert words in str(issue)


@pytest.mark.parametrize(("snapshots", "words"), [([5], "snapshot 5"), ([1, 0], "order"), ([], "no snapshot")])
def test_faulty_snapshots(snapshots, words):
    with pytest.raises(InputError, match=words):
        PypsaSource(two_towns([100.0, 30.0]), snapshots=snapshots)


def test_a_concave_cost_is_named_together_with_the_other_faults():
    n = two_towns()
    n.generators.loc["cheap", "marginal_cost_quadratic"] = -1.0
    n.generators.loc["dear", "p_nom_extendable"] = True
    assert {issue.ids for issue in issues_of(n)} == {("cheap",), ("dear",)}


def test_a_small_file_that_declares_huge_arrays(tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("snapshots", 2**32)
        file.createVariable("snapshots", "f8", ["snapshots"], zlib=True, chunksizes=[1024])
    with pytest.raises(gridopf.InputError, match="larger than the limit"):
        gridopf.read(tmp_path / "huge.nc")
