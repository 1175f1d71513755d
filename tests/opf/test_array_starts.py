"""`warm_start` from arrays in the form of `to_arrays()`."""

import numpy as np
import pytest

import gridopf
from tests import pglib


@pytest.fixture(scope="module")
def grid():
    return gridopf.read(pglib.path("118_ieee"))


@pytest.mark.parametrize("load_scale", [None, [0.9, 1.0]])
@pytest.mark.parametrize("method", ["dc", "ac"])
def test_arrays_are_as_good_a_start_as_their_result(grid, method, load_scale):
    keywords = {"load_scale": load_scale, "solver": "native"}
    cold = gridopf.solve(grid, method, **keywords)
    by_result, by_arrays = (gridopf.solve(grid, method, warm_start=s, **keywords) for s in (cold, cold.to_arrays()))
    assert by_arrays.iterations == by_result.iterations < cold.iterations
    assert by_arrays.objective == pytest.approx(cold.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "names"), [("ed", ["pg"]), ("dc", ["pg", "va"]), ("ac", ["pg"]), ("ac", ["pg", "qg", "vm", "va"])]
)
def test_some_rough_arrays_lead_to_the_same_optimum(grid, method, names):
    rng, primal = np.random.default_rng(0), gridopf.solve(grid).to_arrays()["primal"]
    start = {"primal": {name: primal[name] + rng.normal(0, 0.02, primal[name].shape) for name in names}}
    warm, cold = (gridopf.solve(grid, method, solver="native", warm_start=each) for each in (start, None))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("start", "said"),
    [
        ({"pg": [1.0]}, "the form of to_arrays"),
        ({"primal": [1.0]}, "the form of to_arrays"),
        ({"primal": {"p": [1.0]}}, "'p'. is unknown"),
        ({"primal": {"pg": [1.0]}}, "has 54 gens"),
        ({"primal": {"vm": "high"}}, "array of numbers"),
        ({"primal": {"vm": np.full(118, np.inf)}}, "infinite"),
    ],
)
def test_bad_arrays_are_refused(grid, start, said):
    with pytest.raises(gridopf.InputError, match=said):
        gridopf.solve(grid, warm_start=start)
