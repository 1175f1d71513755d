"""Soft limits: the penalty for each kind of violation, and the violation slacks of the devices' limits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.devices.model import Devices, is_external
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, no_rows, no_values
from gridopf._model.expansion import QUANTITIES
from gridopf._model.penalties import Penalties
from gridopf._solvers.program import Program, sparse

NOISE = 1e-6  # In typical injections, pu or radians. A smaller violation is within the default `tol`, so is none.

# Of the dearest marginal cost: high, so that no violation pays, and rising in the order in which limits should yield.
_DEFAULT_MULTIPLES = {
    "flow": 100,
    "voltage": 100,
    "angle": 100,
    "ramp": 200,
    "energy": 500,
    "load": 1000,
    "generator": 2000,
}
_STIFFNESS = 10.0  # A pu of voltage, or a radian, counts as this many typical injections, to compare with MW.
_LAST_RESORT = 100.0  # A shed MW counts as this many MW of other violations, so that limits are changed first.
_TIE_BREAK = 1e-3  # The relative scatter of equal penalties: above the solver's tolerance, below any real difference.
_EXTERNAL_SHARE = 0.5  # An external grid's limits are mere settings, so its MW counts less than that of a real unit.
_SPARED = 10.0  # What a unit's MW counts while the units are spared: more than a few branches in a row.

WIDEST_BAND_PU = 0.4, 1.6  # Hard bounds outside the soft band, which keep the voltages away from zero.
CREDIBLE_BAND_PU = 0.81, 1.19  # No grid is run beyond 0.8 to 1.2 pu. The rest is room for a diagnosis's margin.


@dataclass(frozen=True, kw_only=True)
class SoftLimits:
    """The penalties of one solve. With `only`, it is a feasibility problem: no cost, and each MW violated counts 1.

    `only="load"` allows load shedding alone, and `only="budgets"` nothing but an excess over budgets. `only="limits"`
    allows any violation, with shedding as a last resort.
    """

    penalties: Penalties
    only: str | None = None
    vm_band_pu: tuple[float, float] = WIDEST_BAND_PU
    """How far a voltage limit may give way."""
    keeps_signs: bool = True
    """Whether a power or a level that may not cross zero stays on its side."""
    spares_units: bool = False
    """Whether to change the limits of branches and buses rather than those of units."""
    noise: float = NOISE

    def resolved(self, typical_mw: float, dearest: float) -> SoftLimits:
        """The same with every penalty filled in."""
        if self.only is None:
            values = {kind: multiple * dearest for kind, multiple in _DEFAULT_MULTIPLES.items()}
        elif self.only == "load":
            values = dict.fromkeys(_DEFAULT_MULTIPLES, math.inf) | {"load": 1.0}
        elif self.only == "budgets":
            values = dict.fromkeys(_DEFAULT_MULTIPLES, math.inf) | {"energy": 1.0}
        else:
            values = dict.fromkeys(_DEFAULT_MULTIPLES, 1.0) | {"load": _LAST_RESORT}
            values["generator"] *= _SPARED if self.spares_units else 1 + 3 * _TIE_BREAK  # In a tie, blame the line.
        values["voltage"] *= _STIFFNESS * typical_mw
        values["angle"] *= math.radians(_STIFFNESS * typical_mw)
        given = {kind: float(value) for kind, value in vars(self.penalties).items() if value is not None}
        return replace(self, penalties=Penalties(**values | given))

    def of(self, kind: str) -> float:
        """A resolved penalty."""
        return float(getattr(self.penalties, kind))

    def price(self, typical_price: float) -> float:
        """The unit for multipliers: between the ordinary prices and the penalties."""
        finite = [value for value in map(self.of, ("flow", "load", "generator")) if math.isfinite(value)]
        # A penalty far above the others is one that should not be paid, and so says nothing about the prices.
        usual = max(20 * min(finite, default=0.0), _DEFAULT_MULTIPLES["generator"] * typical_price)
        return 1.0 if self.only else math.sqrt(typical_price * min(max(finite, default=typical_price), usual))

    def varied(self, penalty: FloatArray) -> FloatArray:
        """Equal penalties would spread a change over all that could take it; slightly unequal ones pick a few."""
        if self.only is None:
            return penalty
        return penalty * (1 + _TIE_BREAK * np.random.default_rng(penalty.size).random(penalty.shape))


@dataclass(frozen=True, kw_only=True, eq=False)
class ViolationSlacks:
    """Slacks from zero to `most`. Each enters the rows like the variable that it adds to, by `adds` @ slacks."""

    adds: sp.csr_array
    most: FloatArray
    price: FloatArray


def violation_slacks(devices: Devices, program: Program, soft: SoftLimits) -> ViolationSlacks:
    """Slacks for both sides of the named bounds, and for the loads, whose P and Q are shed together."""
    # A diagnosis should blame a largest capacity before any limit of one period. Under `soft` it counts in all.
    hours = devices.hours(of_capacity=_EXTERNAL_SHARE * devices.weight_h.min() if soft.only else devices.weight_h.sum())
    in_rows = np.diff(program.matrix.indptr) > 0
    in_rows[devices.capacities.variables] = True  # A branch's enters the network.
    targets, signs, penalties, rooms = [no_rows()], [no_values()], [no_values()], [no_values()]
    for group in devices.named:
        if group.kind in ("", "load") or math.isinf(soft.of(group.kind)):
            continue
        if soft.only == "budgets" and group.quantity != "total":
            continue
        external = np.broadcast_to(is_external(group.labels), group.variables.shape)
        for sign, bound in ((1.0, program.upper), (-1.0, program.lower)):
            room = _room(program, group.variables, group.quantity, sign, external, soft.keeps_signs)
            gives = np.isfinite(bound[group.variables]) & in_rows[group.variables] & (room > 0)
            targets.append(target := group.variables[gives])
            rooms.append(room[gives])
            signs.append(np.full(target.size, sign))
            each = np.where(external[gives] & bool(soft.only), _EXTERNAL_SHARE, soft.of(group.kind))
            penalties.append(each * np.where(group.quantity == "total", 1.0, hours[target]))
    target, side, penalty = np.concatenate(targets), np.concatenate(signs), np.concatenate(penalties)

    p, q = devices.loads.p.ravel(), devices.loads.q.ravel()
    least = np.clip(0.0, program.lower, program.upper)
    size = np.where(least[p] != 0, np.abs(least[p]), np.abs(least[q]))
    shed = np.flatnonzero((size > 0) & math.isfinite(soft.of("load")))
    entries = [(target, np.arange(target.size), side)]
    entries += [(v[shed], target.size + np.arange(shed.size), -least[v[shed]] / size[shed]) for v in (p, q)]
    adds = sparse(entries, (program.lower.size, target.size + shed.size))

    # Beyond its limit a unit still pays about the marginal cost that it has there.
    penalty = soft.varied(np.concatenate([penalty, soft.of("load") * hours[p[shed]]]))
    at_upper = program.gradient(np.where(np.isfinite(program.upper), program.upper, least))
    at_lower = program.gradient(np.where(np.isfinite(program.lower), program.lower, least))
    cost = np.concatenate(
        [np.where(side > 0, at_upper[target], -at_lower[target]), -at_lower[p[shed]] * np.sign(least[p[shed]])]
    )
    most = np.concatenate([*rooms, size[shed]])
    return ViolationSlacks(adds=adds, most=most, price=np.maximum(penalty + cost, 0.5 * penalty))


def _room(
    program: Program, variables: IntArray, quantity: str, sign: float, external: BoolArray, keeps_signs: bool
) -> FloatArray:
    """How far the upper (`sign` 1) or lower (−1) limits can give way, and still mean something physical."""
    lower, upper = program.lower[variables], program.upper[variables]
    to_zero = -sign * (upper if sign > 0 else lower)
    # A generator does not become a load, a link keeps its direction, and no storage is emptier than empty.
    one_sided = (to_zero >= 0) & (keeps_signs and (quantity == "p_mw" or (quantity == "e_mwh" and sign < 0)))
    if quantity in QUANTITIES.values():  # One that is settled has become plain limits.
        return np.where(lower == upper, 0.0, np.inf if sign > 0 else to_zero)
    # A fixed output may be curtailed. To have it give more, or a condenser make MW, would be poor advice.
    fixed = (lower == upper) & (quantity == "p_mw")
    return np.where((one_sided | fixed) & ~external, np.maximum(to_zero, 0.0), np.inf)
