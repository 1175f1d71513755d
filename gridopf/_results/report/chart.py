"""A chart as data, and the colours, so that the plots and the report page show the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.errors import InputError
from gridopf._model.timing import Periods
from gridopf._results.result import Result

# Okabe and Ito's colours, and ramps of lightness, stay apart under the common kinds of colour blindness.
BLUE, SKY, GREEN, YELLOW = "#0072b2", "#56b4e9", "#009e73", "#f0e442"
ORANGE, VERMILION, PURPLE = "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#222222", "#8a9099", "#c9ced6"

SERIES = (GREEN, SKY, YELLOW, BLUE, ORANGE, "#7f74c9", VERMILION, "#8c6d31")
RAMPS = {
    "price": ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#f4e11e"),
    "voltage": ("#40004b", "#9970ab", "#dcdcdc", "#35978f", "#003c30"),
    "capacity": ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#f4e11e"),
    "marginal emissions": ("#00204d", "#414d6b", "#7c7b78", "#bcaf6f", "#ffea46"),
    "loading": ("#d5dbe3", "#9ebcda", "#6a8fc7", "#5b45a0", "#20063b"),
}


@dataclass(frozen=True, eq=False)
class Layer:
    """One series. An area lies between `base` and `y`; `text` names each point. NaN breaks a line."""

    kind: Literal["line", "dashed", "dotted", "area", "dots", "ticks"]
    label: str
    color: str
    x: np.ndarray
    y: FloatArray
    base: FloatArray | None = None
    text: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Chart:
    """Layers on one pair of axes."""

    title: str
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    x_ticks: tuple[FloatArray, Sequence[str]] | None = None
    y_range: tuple[float, float] | None = None
    log: bool = False


def steps(edges: np.ndarray, *heights: FloatArray) -> tuple[np.ndarray, ...]:
    """The corners of stairs: x, and y for each set of heights."""
    return edges.repeat(2)[1:-1], *(height.repeat(2) for height in heights)


def stacked(edges: np.ndarray, floor: FloatArray, parts: Sequence[tuple[str, str, FloatArray]]) -> list[Layer]:
    """Areas for (label, colour, heights): the positive heights piled on the floor, the negative hung below it."""
    layers = []
    noise = 1e-6 * max((np.abs(heights).max() for _, _, heights in parts), default=0.0) + 1e-6 * np.abs(floor).max()
    for side in (np.maximum, np.minimum):
        level = floor
        for label, color, heights in parts:
            if np.abs(part := side(heights, 0.0)).max() > noise:
                x, top, base = steps(edges, level + part, level)
                layers.append(Layer("area", label, color, x, top, base))
                level = level + part
    return layers


def of_period(periods: Periods, row: int | None, otherwise: str = "") -> str:
    """The end of a title: the period's label, or `otherwise` for all periods."""
    if periods.shown is None:
        return ""
    return f", {otherwise}" if row is None else f", period {periods.shown[row]}"


def require_answer(result: object) -> Result:
    """The result, if there is something to draw."""
    if not isinstance(result, Result):
        raise InputError(f"This plot takes a Result of gridopf.solve, not {type(result).__name__}.")
    if not result.converged:
        raise InputError(f"This result has no answer to plot: its status is {result.status}.")
    return result
