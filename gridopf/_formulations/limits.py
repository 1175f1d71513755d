"""Which limits bind, in the user's terms: the element that asks for each, its value, and what relief would save."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._formulations.scaling import ScaledProgram
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels
from gridopf._model.grid import VoltageLimits
from gridopf._model.limits import LimitRows

_LARGEST_MARGIN = 1e-3
_LEAST_MULTIPLIER = 1e-6


def binds(margin: FloatArray, multiplier: FloatArray) -> BoolArray:
    """An interior point ends with margin · multiplier near zero; a limit binds where the margin is the small one."""
    return (multiplier > np.maximum(margin, _LEAST_MULTIPLIER)) & (margin < _LARGEST_MARGIN)


@dataclass(frozen=True, eq=False)
class NamedBounds:
    """Variables whose bounds are the user's limits `min_<quantity>` and `max_<quantity>`."""

    labels: Labels
    variables: IntArray
    quantity: str


def binding_bounds(
    groups: list[NamedBounds], scaled: ScaledProgram, u: FloatArray, dual: FloatArray
) -> list[LimitRows]:
    """The binding bounds at a solver's u. Fixed variables are set points, not limits."""
    value, shadow_price = scaled.values(u), scaled.bound_duals(dual)
    found = []
    for side, name, bound in ((-1, "min", scaled.full.lower), (1, "max", scaled.full.upper)):
        binding = binds(side * (bound - value) / scaled.base_mva, -side * shadow_price / scaled.price)
        for group in groups:
            period, element = np.nonzero(binding[group.variables])
            if period.size:
                variable = group.variables[period, element]
                figures = bound[variable], np.abs(shadow_price[variable])
                found.append(LimitRows.of(group.labels[element], f"{name}_{group.quantity}", period, *figures))
    return found


def binding_voltages(limits: VoltageLimits, vm_pu: FloatArray, dual: FloatArray, cost_unit: float) -> list[LimitRows]:
    """The binding voltage limits, from each node's bound multiplier. Of equal limits on a node, the first is named."""
    on = np.flatnonzero(limits.node > OFF)
    node = limits.node[on]
    found = []
    for side, name, bound in ((-1, "min_vm_pu", limits.vm_min_pu), (1, "max_vm_pu", limits.vm_max_pu)):
        value = np.broadcast_to(bound[:, on], (len(vm_pu), on.size))
        period, row = np.nonzero(binds(side * (value - vm_pu[:, node]), -side * dual[:, node]))
        tightest_first = np.argsort(side * value[period, row], kind="stable")
        named = np.unique((period * vm_pu.shape[1] + node[row])[tightest_first], return_index=True)[1]
        period, row = period[tightest_first[named]], row[tightest_first[named]]
        shadow_price = np.abs(dual[period, node[row]]) * cost_unit
        found.append(LimitRows.of(limits.labels[on[row]], name, period, value[period, row], shadow_price))
    return found
