"""A first guess at the voltages.

Across a stiff branch, a small error in angle or magnitude is a huge flow, from which the solver may never recover. So
both are chosen to cancel phase shifts and taps in least squares, weighted by admittance.
"""

from __future__ import annotations

import numpy as np

from gridopf._formulations.ac.network import ANGLE_MAX, ANGLE_MIN, AcNetwork
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._solvers.ldl.laplacian import Laplacian
from gridopf._solvers.problem import node_stiffness

_HOLD = 1e3  # Pins a node to its bound: this many times the stiffness of its branches, so that they hardly move it.


def first_voltages(
    network: AcNetwork, island: IntArray, ratio: FloatArray, shift_rad: FloatArray, fed_pu: FloatArray
) -> FloatArray:
    """The angles of a linear power flow with the injections `fed_pu`, and magnitudes inside their bands."""
    (angle_min, vm_min), (angle_max, vm_max) = network.lower.reshape(-1, 2).T, network.upper.reshape(-1, 2).T
    inset = 0.1 * np.minimum(vm_max - vm_min, 0.2)
    lower = np.column_stack([angle_min, np.log(vm_min + inset + 1e-300)])
    upper = np.column_stack([angle_max, np.log(vm_max - inset)])
    middle = np.where((vm_min > 0.5) & (vm_max < 1.5), (vm_min + vm_max) / 2, np.clip(1.0, vm_min, vm_max))

    stiffness = node_stiffness(network)
    # Magnitudes are drawn gently to the middle of their bands.
    pull = np.column_stack([np.zeros(island.size), np.ones(island.size)])
    load = pull * np.log(middle)[:, None]
    for column, step in enumerate((shift_rad, np.log(ratio))):
        force = network.stiffness * step
        at_from, at_to = (np.bincount(end, force, island.size) for end in (network.first, network.second))
        load[:, column] += at_from - at_to

    # Nodes that come out beyond their band are held at its edge, and their neighbours follow in the next round.
    laplacian = Laplacian(network.pattern, network.stiffness)
    held, x = lower >= upper, np.clip(0.0, lower, upper)
    for _ in range(2):
        anchor = _HOLD * (1 + stiffness[:, None]) * held
        laplacian.factor(pull + anchor)
        free = laplacian.solve(load + anchor * x)
        x = np.clip(free, lower, upper)
        if np.array_equal(held, held | (x != free)):
            break
        held |= x != free

    # Spread each island's surplus in proportion to the injections. A weak feeder could not take an equal share.
    size = np.abs(fed_pu)
    fed_pu = fed_pu - size * (np.bincount(island, fed_pu) / (np.bincount(island, size) + 1e-300))[island]
    loaded = laplacian.solve(np.column_stack([fed_pu, fed_pu]))[:, 0]
    angle = np.clip(x[:, 0] + _bearable_share(network, loaded) * loaded, angle_min, angle_max)
    return np.column_stack([angle, np.clip(np.exp(x[:, 1]), vm_min, vm_max)]).ravel()


def _bearable_share(network: AcNetwork, angle: FloatArray) -> float:
    """The factor on a power flow's angles that keeps them near their limits, which the first dispatch ignores."""
    difference = angle[network.first] - angle[network.second]
    limit = np.abs(np.where(difference > 0, network.limits[:, ANGLE_MAX], network.limits[:, ANGLE_MIN]))
    strain = np.abs(difference) / np.clip(limit, 1e-3, 1.0)
    return max(0.3, 1 / float(strain.max(initial=1.0)))
