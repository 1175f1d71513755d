"""The bound that an AC optimum's own multipliers prove. Where the relaxation is exact, it is often the cost itself."""

from __future__ import annotations

import math

import numpy as np

from gridopf._formulations.ac.network import ANGLE_MAX, ANGLE_MIN, AcNetwork
from gridopf._formulations.sdp.lagrangian import VoltageForm, least_of_devices, prices_within_costs
from gridopf._model.arrays import FloatArray
from gridopf._solvers.problem import Point, Problem


def bound_at_optimum(problem: Problem, point: Point, periods: int, loss: float) -> float:
    """The Lagrangian's least value, less `loss` or more. −inf for a network with more than branches and shunts."""
    network, program, states = problem.network, problem.program, problem.states
    if type(network) is not AcNetwork or problem.coupling is not None or problem.soft_limit.size:
        return -math.inf
    x, u = np.split(point.w, [states])
    y, vm = prices_within_costs(program, u, point.y), x[1::2]
    form, constant = _network_form(network, x, y, np.maximum(point.z, 0.0))
    demand = float(np.abs(program.rhs[:states]).sum()) / periods
    devices = float(y @ program.rhs) + least_of_devices(program, u, -(program.transposed @ y), demand)
    band = np.maximum(network.lower[1::2], 0.0) ** 2, network.upper[1::2] ** 2
    return devices + constant + form.least(vm**2, band, point.bound_dual[1:states:2] / (2 * vm), loss)


def _network_form(network: AcNetwork, x: FloatArray, y: FloatArray, z: FloatArray) -> tuple[VoltageForm, float]:
    """y · balance − z · margin as a form and a constant, with each limit replaced by one that it implies."""
    ends, vm, limits = (network.first, network.second), x[1::2], network.limits
    price, by_limit = y[: x.size : 2] + 1j * y[1 : x.size : 2], np.zeros(limits.shape)
    by_limit[network.limit_edge, network.limit_kind] = z
    own, mutual, constant = (price.conj() * network.shunt).real, np.zeros(len(limits), complex), 0.0
    for end, power in enumerate(network.flows(x)):
        node, near, far = ends[end], network.admittance[:, 3 * end], network.admittance[:, 1 + end]
        # A limit on current is a form itself. One on apparent power lies within its tangent.
        on_current = by_limit[:, end] * network.on_current * vm[node] ** 2 / 2
        on_power = by_limit[:, end] * ~network.on_current / 2
        inverse = np.where(by_limit[:, end] > 0, limits[:, end], np.inf) ** -2.0
        constant -= float(on_current.sum() + on_power @ (1 + inverse * np.abs(power) ** 2))
        worth, weight = price[node] + 2 * on_power * inverse * power, on_current * inverse
        own += np.bincount(node, (worth * near).real + weight * np.abs(near) ** 2, vm.size)
        own += np.bincount(ends[1 - end], weight * np.abs(far) ** 2, vm.size)
        across = (worth * far).conj() + 2 * weight * near * far.conj()
        mutual += across.conj() if end else across
    sector = np.flatnonzero(limits[:, ANGLE_MAX] - limits[:, ANGLE_MIN] <= np.pi)
    for kind, side in ((ANGLE_MIN, 1j), (ANGLE_MAX, -1j)):
        size = by_limit[sector, kind] / (vm[ends[0]] * vm[ends[1]])[sector]
        mutual[sector] += side * size * np.exp(-1j * limits[sector, kind])
    return VoltageForm(own=own, first=ends[0], second=ends[1], mutual=mutual), constant
