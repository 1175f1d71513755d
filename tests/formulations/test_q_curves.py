"""The derivatives of the control laws in the AC problem, against central differences."""

from dataclasses import replace

import numpy as np

import gridopf
from gridopf._formulations.ac.model import AcModel
from gridopf._model.operation import COS_OF_P, COS_OF_V, Q_OF_V, QCurves
from gridopf._solvers.problem import Blocks
from tests import cases


def test_derivatives_match_central_differences():
    grid = gridopf.read(cases.two_buses(gens=[cases.gen(1), *[cases.gen(2)] * 4], costs=[cases.polynomial(1, 0)] * 5))
    curves = QCurves(
        unit=np.repeat([1, 2, 3, 4], 3),
        kind=np.repeat([Q_OF_V, COS_OF_V, COS_OF_P, Q_OF_V], 3),
        rated_mva=np.repeat([50.0, 60.0, 70.0, 200.0], 3),
        max_s_mva=np.repeat([np.inf, np.inf, np.inf, 190.0], 3),
        q_first=np.full(12, True),
        x=np.tile([0.9, 1.0, 1.1], 4),
        y=np.tile([0.3, 0.1, -0.4], 4),
        rounding=np.full(12, 0.05),  # So wide that the point lies on the rounded corners.
    )
    network, random = AcModel(replace(grid, q_curves=curves)).cold_problem().network, np.random.default_rng(0)
    size, limits = network.lower.size, network.limit_edge.size
    x, y = random.uniform(0.96, 1.04, size), random.normal(size=size)

    def balance(x):
        values = np.empty(size)
        network.evaluate(x, values, np.empty(limits), np.empty((limits, 4)))
        return values

    def linearised(x):
        blocks, gradient = Blocks.of(network), np.empty(size)
        network.linearise(x, y, np.zeros(limits), np.zeros(limits), blocks, gradient)
        return blocks, gradient

    blocks, gradient = linearised(x)
    whole = np.zeros((size // 2, 4, size // 2, 4))
    for node, block in enumerate(blocks.nodes):
        whole[node, :, node] = block
    for first, second, block in zip(network.first, network.second, blocks.edges, strict=True):
        whole[second, :, first] += block
        whole[first, :, second] += block.T
    steps = 1e-6 * np.eye(size)
    jacobian = np.array([balance(x + step) - balance(x - step) for step in steps]) / 2e-6
    hessian = np.array([linearised(x + step)[1] - linearised(x - step)[1] for step in steps]) / 2e-6
    np.testing.assert_allclose(gradient, jacobian @ y, atol=1e-6)
    np.testing.assert_allclose(whole[:, :2, :, 2:].reshape(size, size), jacobian, atol=1e-6)
    np.testing.assert_allclose(whole[:, :2, :, :2].reshape(size, size), hessian, atol=1e-5)
