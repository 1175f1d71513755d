"""Arrays that carry their first and second derivatives by two variables through a formula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Jet:
    """`slope` has one more leading axis than `value`, and `curvature` two."""

    value: FloatArray
    slope: FloatArray
    curvature: FloatArray

    @classmethod
    def of(cls, value: FloatArray, variable: int | None = None) -> Jet:
        """The first or the second variable, or a constant."""
        slope = np.zeros((2, *value.shape))
        if variable is not None:
            slope[variable] = 1.0
        return cls(value, slope, np.zeros((2, *slope.shape)))

    def __add__(self, other: Jet | FloatArray | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.slope, self.curvature)
        return Jet(self.value + other.value, self.slope + other.slope, self.curvature + other.curvature)

    def __sub__(self, other: Jet | FloatArray | float) -> Jet:
        return self + other * -1.0

    def __mul__(self, other: Jet | FloatArray | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.slope * other, self.curvature * other)
        mixed = self.slope[:, None] * other.slope
        return Jet(
            self.value * other.value,
            self.slope * other.value + other.slope * self.value,
            self.curvature * other.value + other.curvature * self.value + mixed + mixed.swapaxes(0, 1),
        )

    def __pow__(self, power: float) -> Jet:
        """Of a positive value."""
        lower = self.value ** (power - 2)
        return self.through(lower * self.value**2, power * lower * self.value, power * (power - 1) * lower)

    def through(self, value: FloatArray, first: FloatArray, second: FloatArray) -> Jet:
        """A function of this one, from that function's value and derivatives here."""
        return Jet(value, first * self.slope, first * self.curvature + second * self.slope[:, None] * self.slope)

    def where(self, chosen: BoolArray, other: Jet) -> Jet:
        """This one where `chosen`, and else the other."""
        pairs = (self.value, other.value), (self.slope, other.slope), (self.curvature, other.curvature)
        return Jet(*(np.where(chosen, *pair) for pair in pairs))

    def at_most(self, limit: Jet, width: float) -> Jet:
        """The lesser of the two, with a rounded corner."""
        excess = self - limit
        return self - excess.through(*ramp(excess.value, width))


def ramp(z: FloatArray, width: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """max(z, 0) and two continuous derivatives. It is exact beyond ± `width`, and 3/16 of that too high at zero."""
    u = np.clip(z / width, -1.0, 1.0)
    square = u * u
    value = width * (3 + 8 * u + square * (6 - square)) / 16 + np.maximum(z - width, 0.0)
    return value, (2 + u * (3 - square)) / 4, 0.75 * (1 - square) / width
