"""Sums the units' power by carrier, and gives each carrier a colour."""

from __future__ import annotations

import re
from collections.abc import Sequence, Sized
from contextlib import suppress
from importlib import import_module

import numpy as np
import pandas as pd

from gridopf._model.arrays import FloatArray, ObjectArray, objects
from gridopf._model.operation import Places
from gridopf._results.report.chart import BLUE, GREEN, ORANGE, PURPLE, SERIES, SKY, YELLOW

_MOST_BANDS = 13  # More would outgrow the legend, and could not be told apart.
_PALETTE = (*SERIES, "#332288", "#88ccaa", "#882255", "#999933", "#ffaabb", "#555555", "#bbcc33", "#aa4499", "#ddcc77")
# By a word in the carrier's name. The first carrier to match gets the colour that readers expect.
_USUAL = {
    "solar|^pv": YELLOW,
    "onwind|onshore|^wind$|^wp$|^wt$": SKY,
    "wind": BLUE,
    "gas|cgt|^ng$": ORANGE,
    "lignite|brown": "#8c6d31",
    "coal": "#555555",
    "bio": GREEN,
    "hydro$|river|^ror$": "#88ccaa",
    "^storage$|battery|phs|pumped": PURPLE,
}


def carriers_of(units: Sized, given: ObjectArray) -> ObjectArray:
    """Each unit's carrier, or "". A study may have added units after those that the host describes."""
    names = [str(name).strip() for name in given[: len(units)]]
    return objects(names + [""] * (len(units) - len(names)))


def by_carrier(names: ObjectArray, fed_mw: FloatArray) -> list[tuple[str, FloatArray]]:
    """The power of each name, the steadiest first. Of too many, the smallest are summed."""
    codes, found = pd.factorize(names)
    bands = [(str(name), fed_mw[:, codes == code].sum(axis=1)) for code, name in enumerate(found)]
    bands.sort(key=lambda band: -np.abs(band[1]).sum())
    rest = []
    if len(bands) > _MOST_BANDS:
        bands, small = bands[: _MOST_BANDS - 1], bands[_MOST_BANDS - 1 :]
        rest = [(f"{len(small)} other carriers", np.sum([p_mw for _, p_mw in small], axis=0))]
    # A band that swings bends all those above it.
    return sorted(bands, key=lambda band: round(band[1].std() / (np.abs(band[1]).mean() or 1.0), 3)) + rest


def carrier_colors(names: Sequence[str], places: Places) -> dict[str, str]:
    """The host's colour where it has a valid one, and else one that is still free."""
    given = {str(name).strip(): color for name, color in zip(places.carrier, places.color, strict=False)}
    colors = {name: color for name in names if (color := _as_hex(given.get(name)))}
    for words, color in _USUAL.items():
        for name in names:
            if name not in colors and color not in colors.values() and re.search(words, name, re.IGNORECASE):
                colors[name] = color
    free = [color for color in _PALETTE if color not in colors.values()] or list(_PALETTE)
    rest = [name for name in dict.fromkeys(names) if name not in colors]
    return colors | {name: free[number % len(free)] for number, name in enumerate(rest)}


def _as_hex(color: object) -> str | None:
    """A user's colour as #rrggbb, so that no other text reaches a page. PyPSA takes whatever matplotlib does."""
    if not isinstance(color, str) or color.strip().lower() in ("", "none"):
        return None
    if re.fullmatch("#[0-9a-fA-F]{6}", color):
        return color.lower()
    with suppress(ImportError, ValueError):
        return str(import_module("matplotlib.colors").to_hex(color.strip()))
    return None
