"""Puts one value in the place of a series, unless that would override a profile."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Series

FOLLOWS_A_PROFILE = "follows a profile, which one value would override", "Empty the cell, or change the profile"


def is_profiled(series: Series, without_profiles: Series) -> BoolArray:
    """The elements whose value changes over time, or was changed by a profile."""
    changed = (series != series[0]) | (series != without_profiles[0])
    return np.asarray((changed & ~np.isnan(series)).any(axis=0))


def with_values(series: Series, elements: IntArray, values: FloatArray | float) -> Series:
    """A copy in which these elements have these values in every period."""
    changed = series.copy()
    changed[..., elements] = values
    return changed
