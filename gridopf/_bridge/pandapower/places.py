"""The buses' coordinates, which pandapower keeps as one GeoJSON text for each."""

from __future__ import annotations

import json
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.pandapower.sheets import Sheet
from gridopf._bridge.roles import places_at
from gridopf._model.arrays import FloatArray
from gridopf._model.operation import Places

_NOT_A_POINT = (TypeError, ValueError, LookupError, OverflowError, RecursionError)


def read_places(bus: Sheet) -> Places:
    """A cell that holds no point leaves its bus without a place."""
    cells = bus.cells("geo")
    given = ~pd.isna(cells)
    if not given.any():
        return Places()
    points = np.full((len(bus), 2), np.nan)
    try:
        points[given] = _points(json.loads(f"[{','.join(cells[given].tolist())}]"), int(given.sum()))
    except _NOT_A_POINT:
        points[given] = [_point(cell) for cell in cells[given]]
    return places_at(*points.T)


def _points(geometries: list[Any], count: int) -> FloatArray:
    points = np.array(list(map(itemgetter("coordinates"), geometries)), np.float64)
    if points.shape not in ((count, 2), (count, 3)):
        raise ValueError("not one point for each bus")
    return points[:, :2]


def _point(cell: Any) -> FloatArray:
    try:
        return _points([json.loads(cell) if isinstance(cell, str) else cell], 1).ravel()
    except _NOT_A_POINT:
        return np.full(2, np.nan)
