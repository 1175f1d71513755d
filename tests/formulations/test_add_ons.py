"""The derivatives of circles and meters against central differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import gridopf
from gridopf._formulations.ac.model import AcModel
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.inverters import Inverters
from gridopf._model.methods import AC
from gridopf._model.penalties import Penalties
from gridopf._opf.constraints import with_constraints
from gridopf._opf.objectives import with_objective
from gridopf._solvers.adapters.sparse_model import SparseModel
from tests import cases
from tests.formulations.test_derivatives import jacobian


@pytest.mark.parametrize("soft", [None, SoftLimits(penalties=Penalties())])
def test_all_add_ons_together_have_the_right_derivatives(soft):
    rng, grid = np.random.default_rng(3), gridopf.read(cases.random_case(3, 4))
    branches, count = grid.branches, len(grid.branches)
    rating = rng.uniform(40, 80, count)
    branches = replace(
        branches, rating_from_mva=rating, rating_to_mva=rating + 5, rates_current=np.arange(count) % 2 == 0
    )
    # The first guess lies inside some circles and outside others.
    circles = Inverters.of("gens", 0, np.array([5.0, 90.0, 10.0]), np.zeros(3), np.full((1, 3), np.nan))
    grid = replace(grid, branches=branches, inverters=circles)
    columns = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"
    terms = {("branch", id_, column): rng.normal() for id_, column in zip(branches.labels.id, columns, strict=False)}
    grid = with_constraints(grid, [gridopf.Constraint("mixed", terms | {("bus", 2, "vm_pu"): 30.0}, upper=5)], AC)
    problem = AcModel(with_objective(grid, {"cost": 1, "loading": 5, "voltage": 1e4}), soft).cold_problem()
    w = problem.guess + rng.uniform(-2e-3, 2e-3, problem.guess.size) * (problem.lower < problem.upper)

    model = SparseModel(problem)
    prices = rng.normal(size=model.constraints(w).size)

    def slopes(at):
        return sp.coo_array((model.jacobian(at), model.jacobianstructure()), (prices.size, w.size)).toarray()

    np.testing.assert_allclose(slopes(w), jacobian(lambda at: model.constraints(at).copy(), w), atol=1e-5)
    half = sp.coo_array((model.hessian(w, prices, 0.0), model.hessianstructure()), (w.size, w.size)).toarray()
    expected = jacobian(lambda at: prices @ slopes(at), w, 1e-7)
    np.testing.assert_allclose(half + half.T - np.diag(np.diag(half)), expected, atol=1e-3, rtol=1e-5)
