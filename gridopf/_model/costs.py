"""Separable costs: a cubic polynomial plus kinks and pivots, for each element."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridopf._model.arrays import FloatArray, IntArray, Series, Table, no_rows, no_series, no_values, reduce_by

TERMS = 4  # Constant, linear, quadratic and cubic.


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs(Table):
    """Cost per hour of each element's power p, in MW or Mvar and in the element's own sign.

        cost(p) = Σₖ polynomial[k] · pᵏ + Σ kink_rise · max(0, p − kink_at) + pivot_slope · |p − pivot_at|

    A piecewise-linear curve is its first segment's line plus one kink at each further segment, so both kinds mix
    freely, and a curve continues beyond its ends.
    """

    polynomial: FloatArray
    """Shape (4, periods or 1, elements), constant term first."""
    kink_element: IntArray = field(default_factory=no_rows)
    kink_at: FloatArray = field(default_factory=no_values)
    kink_rise: FloatArray = field(default_factory=no_values)
    pivot_element: IntArray = field(default_factory=no_rows)
    pivot_at: Series = field(default_factory=no_series)
    """Unlike a kink, a pivot may move from period to period. NaN leaves the term out."""
    pivot_slope: FloatArray = field(default_factory=no_values)
    """Empty if all are 1."""

    @classmethod
    def zero(cls, count: int) -> Costs:
        """No cost for `count` elements."""
        return cls(polynomial=np.zeros((TERMS, 1, count)))

    @classmethod
    def linear(cls, slope: FloatArray, constant: FloatArray | float = 0.0) -> Costs:
        """Straight lines. Either argument may be a series."""
        return cls(polynomial=np.stack(np.broadcast_arrays(constant, np.atleast_2d(slope), 0.0, 0.0)))

    @property
    def _pivot_slopes(self) -> FloatArray:
        return self.pivot_slope if self.pivot_slope.size else np.ones(self.pivot_element.size)

    def plus_segments(self, element: IntArray, start: FloatArray, slope: FloatArray, start_cost: FloatArray) -> Costs:
        """These costs plus piecewise-linear curves, given as one entry for each segment.

        `start_cost` is read only at each element's lowest segment.
        """
        order = np.lexsort((start, element))
        element, start, slope, start_cost = element[order], start[order], slope[order], start_cost[order]
        first = np.diff(element, prepend=-1) != 0
        polynomial = self.polynomial.copy()
        polynomial[0][:, element[first]] += (start_cost - slope * start)[first]
        polynomial[1][:, element[first]] += slope[first]
        rise = np.diff(slope, prepend=0.0)
        kink = ~first & (rise != 0)
        return replace(
            self,
            polynomial=polynomial,
            kink_element=np.concatenate([self.kink_element, element[kink]]),
            kink_at=np.concatenate([self.kink_at, start[kink]]),
            kink_rise=np.concatenate([self.kink_rise, rise[kink]]),
        )

    def evaluate(self, power: ArrayLike) -> FloatArray:
        """Each element's cost per hour at `power`, which has shape (elements,) or (periods, elements)."""
        p, (c0, c1, c2, c3) = self._align(power)
        beyond = np.maximum(p[..., self.kink_element] - self.kink_at, 0.0)
        return self._add_kinks(c0 + p * (c1 + p * (c2 + p * c3)), beyond) + self._of_pivots(p, np.abs)

    def marginal_cost(self, power: ArrayLike) -> FloatArray:
        """The cost of each element's next MWh or Mvarh at `power`: at a kink, the slope to its right."""
        p, (_, c1, c2, c3) = self._align(power)
        passed = (p[..., self.kink_element] >= self.kink_at).astype(float)
        return self._add_kinks(c1 + p * (2 * c2 + 3 * c3 * p), passed) + self._of_pivots(
            p, lambda gap: np.copysign(1, gap)
        )

    def _align(self, power: ArrayLike) -> tuple[FloatArray, FloatArray]:
        terms = self.polynomial[:, 0] if self.polynomial.shape[1] == 1 else self.polynomial
        p = np.asarray(power, dtype=float)
        return np.broadcast_to(p, np.broadcast_shapes(p.shape, terms.shape[1:])), terms

    def _add_kinks(self, total: FloatArray, amount: FloatArray) -> FloatArray:
        added: FloatArray = reduce_by(np.add, self.kink_rise * amount, self.kink_element, len(self))
        return total + added

    def _of_pivots(self, p: FloatArray, term: Callable[[FloatArray], FloatArray]) -> FloatArray | float:
        if self.pivot_element.size == 0:
            return 0.0
        at = self.pivot_at[0] if len(self.pivot_at) == 1 else self.pivot_at
        terms = np.where(np.isnan(at), 0.0, self._pivot_slopes * term(p[..., self.pivot_element] - at))
        return reduce_by(np.add, terms, self.pivot_element, len(self))

    def _plus(self, other: Costs, weight: float) -> Costs:
        """These costs plus a multiple of others."""
        periods = max(len(self.pivot_at), len(other.pivot_at))
        return replace(
            self,
            polynomial=self.polynomial + weight * other.polynomial,
            kink_element=np.append(self.kink_element, other.kink_element),
            kink_at=np.append(self.kink_at, other.kink_at),
            kink_rise=np.append(self.kink_rise, weight * other.kink_rise),
            pivot_element=np.append(self.pivot_element, other.pivot_element),
            pivot_at=np.hstack([each.pivot_at * np.ones((periods, 1)) for each in (self, other)]),
            pivot_slope=np.append(self._pivot_slopes, weight * other._pivot_slopes),
        )

    def _within(self, lower: Series, upper: Series) -> Costs:
        """The same costs between these limits, with no kink outside them."""
        element = self.kink_element
        if element.size == 0:
            return self
        passed = self.kink_at <= lower.min(axis=0)[element]
        inside = ~passed & (self.kink_at < upper.max(axis=0)[element])
        polynomial = self.polynomial.copy()
        polynomial[0] -= np.bincount(element[passed], (self.kink_rise * self.kink_at)[passed], len(self))
        polynomial[1] += np.bincount(element[passed], self.kink_rise[passed], len(self))
        at, rise = self.kink_at[inside], self.kink_rise[inside]
        return replace(self, polynomial=polynomial, kink_element=element[inside], kink_at=at, kink_rise=rise)

    @classmethod
    def _concat(cls, parts: Sequence[Self]) -> Self:
        joined = super()._concat(parts)
        offsets = np.cumsum([0, *map(len, parts[:-1])])
        joined.kink_element[:] += np.repeat(offsets, [part.kink_element.size for part in parts])
        joined.pivot_element[:] += np.repeat(offsets, [part.pivot_element.size for part in parts])
        if joined.pivot_slope.size:
            return replace(joined, pivot_slope=np.concatenate([part._pivot_slopes for part in parts]))
        return joined


def no_costs() -> Costs:
    """The costs of an empty table."""
    return Costs.zero(0)
