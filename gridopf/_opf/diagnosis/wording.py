"""Limits and elements in the user's own labels and units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridopf._model.arrays import IntArray, Labels
from gridopf._model.expansion import CIRCUITS
from gridopf._model.grid import Grid
from gridopf._model.limits import LimitRows
from gridopf._model.timing import Periods

_SHOWN = 5  # Items of a list, to keep a message readable; the tables have them all.
_UNITS = {"mw": "MW", "mvar": "Mvar", "mwh": "MWh", "pu": "pu", "percent": "%", "degree": "°", "mva": "MVA"}
_QUANTITIES = {
    "loading_percent": "loading",
    "angle_degree": "across it",
    "ramp_mw": "of ramp",
    "e_mwh": "stored",
    "q_curve_mvar": "on its capability curve",
    "supply_mw": "of supply",
    "supply_mvar": "of supply",
    "total": "in all",
    "parallel": "circuits",
    "s_mva": "of apparent power",
    "power_factor": "as its power factor",
    "fixed_power_factor": "as its Q / P",
    **dict.fromkeys(("capacity_mw", "capacity_mwh", "capacity_mva"), "of capacity"),
}


def element(labels: Labels, row: int) -> str:
    """Such as: line 12 'North'."""
    name = labels.name[row]
    named = isinstance(name, str) and name.strip() and name != str(labels.id[row])
    return f"{labels.table[row]} {labels.id[row]}" + (f" {name!r}" if named else "")


def when(periods: Periods, period: int) -> str:
    """Such as " in period 18"; nothing if there is only one."""
    return "" if periods.shown is None else f" in period {periods.shown[period]}"


def listed(items: Sequence[str], total: int, separator: str = "; ") -> str:
    """The first of `total` items, and how many more there are."""
    return separator.join([*items[:_SHOWN], f"and {total - _SHOWN} more"] if total > _SHOWN else items[:_SHOWN])


def needs(rows: LimitRows, grid: Grid) -> str:
    """Such as: line 12 needs 131 % loading (limit 100 %) in period 18, or 4.54 MVA between bus 3 and bus 7.

    Each element is named once, at its worst. The largest changes come first.
    """
    worst = _worst_of_each(rows.labels, np.argsort(-_relative_change(rows), kind="stable"))
    texts = []
    for row in worst[:_SHOWN].tolist():
        limit = rows.limit[row]
        quantity = limit.removeprefix("min_").removeprefix("max_")
        needed, value = _distinct(rows.amount[row], rows.value[row])
        unit = _UNITS.get(quantity.rpartition("_")[2], "")
        kind = "set to" if quantity == limit else "limit"
        if limit.startswith("max_capacity") or limit == "max_parallel":
            is_it = grid.assets.labels.among(rows.labels[row : row + 1]) & (grid.assets.unit == (unit or CIRCUITS))
            kind = next(iter(grid.assets.upper_column[is_it]), kind)
        words = [element(rows.labels, row), "needs", needed, unit, _QUANTITIES.get(quantity), f"({kind} {value}", unit]
        change = " ".join(filter(None, words)).replace(" °", "°") + ")"
        texts.append(change + _after(rows, row) + when(grid.periods, rows.period[row]) + _along(rows, row, grid))
    return listed(texts, worst.size)


def shedding(rows: LimitRows, buses: Labels, periods: Periods) -> str:
    """Such as: shed 30 MW at bus 7. `buses` has the bus of each row's load, and each is named once, at its worst."""
    is_q = np.array([limit.endswith("mvar") for limit in rows.limit])
    place = pd.factorize(buses.index)[0]
    together = np.unique((place * len(periods) + rows.period) * 2 + is_q, return_inverse=True)[1]
    shed = np.bincount(together, np.abs(rows.value - rows.amount))[together]
    worst = _worst_of_each(buses, np.lexsort((-shed, is_q)))
    units = np.where(is_q, "Mvar", "MW")
    texts = [
        f"{_rounded(shed[row])} {units[row]} at {element(buses, row)}{when(periods, rows.period[row])}"
        for row in worst[:_SHOWN].tolist()
    ]
    return "shed " + listed(texts, worst.size, ", ")


def _relative_change(rows: LimitRows) -> np.ndarray:
    """The change as a share of the larger value. From or to zero that says nothing, so the size decides there."""
    change = np.abs(rows.amount - rows.value)
    share: np.ndarray = change / np.maximum(np.maximum(np.abs(rows.amount), np.abs(rows.value)), 1e-300)
    at_zero = (rows.amount == 0) | (rows.value == 0)
    share[at_zero] *= change[at_zero] / max(change[at_zero].max(initial=0.0), 1e-300)
    return share


def _worst_of_each(labels: Labels, worst_first: IntArray) -> IntArray:
    return worst_first[~labels[worst_first].index.duplicated()]


def _along(rows: LimitRows, row: int, grid: Grid) -> str:
    """A branch's end buses, and the power that its loading stands for."""
    branches = grid.branches
    found = np.flatnonzero(branches.labels.among(rows.labels[row : row + 1]) & branches.in_service)
    if found.size == 0:
        return ""
    ends = dict.fromkeys(np.column_stack([branches.from_node[found], branches.to_node[found]]).ravel().tolist())
    # A node inside an element, such as a star point or an open end, is no bus.
    is_bus = grid.nodes.labels[np.array(list(ends))].among(grid.buses.labels)
    names = [element(grid.nodes.labels, node) for node, wanted in zip(ends, is_bus, strict=True) if wanted]
    place = f" between {' and '.join(names)}" if len(names) > 1 else "".join(f" at {name}" for name in names)
    if rows.limit[row] != "max_loading_percent" or found.size > 1:
        return place
    rating_mva = min(branches.rating_from_mva[found[0]], branches.rating_to_mva[found[0]])
    return f", or {_rounded(rows.amount[row] / 100 * rating_mva)} MVA{place}"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _after(rows: LimitRows, row: int) -> str:
    return "" if rows.outage.table[row] is None else f" after the loss of {element(rows.outage, row)}"


def _distinct(first: float, second: float) -> tuple[str, str]:
    """Both numbers, with as few digits as show their difference to a few percent."""
    size = max(abs(first), abs(second), 1e-300) / max(abs(first - second), 1e-300)
    digits = int(np.clip(np.ceil(np.log10(size)) + 2, 3, 12))
    return f"{float(f'{first:.{digits}g}'):.12g}", f"{second:.{max(digits, 6)}g}"
