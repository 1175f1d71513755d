"""What a folder's sweep was made from, so that it is resumed only by the same one.

Each field of the grid has a digest of its own. Only the fields that both releases know are compared, and only the
options that differ from their defaults, so a release that adds either still resumes the folders of earlier ones.
"""

from __future__ import annotations

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridopf._api import solve
from gridopf._sweep.patches import leaves
from gridopf._sweep.planning import Job
from gridopf._sweep.solving import Work

_NO_BEARING_ON_THE_ANSWER = ("verbose", "warm_start")


def fingerprint(work: Work, names: pd.Index, jobs: Sequence[Job]) -> dict[str, Any]:
    """As plain data."""
    network = {path: _digest(value) for path, value in leaves(work.base) if _counts(path, value)}
    changed: dict[str, list[tuple[int, str]]] = {}
    for job in jobs:
        for path in job.patch.keys() & network.keys():
            changed.setdefault(path, []).append((job.position, _digest(job.patch[path])))
    scenarios = {path: _digest(changed.get(path, [])) for path in network}
    scenarios |= {"names": _digest(names), "load_scale": _digest([job.load_scale for job in jobs])}
    defaults = {name: _plain(parameter.default) for name, parameter in inspect.signature(solve).parameters.items()}
    given = {name: _plain(value) for name, value in work.options.items() if name not in _NO_BEARING_ON_THE_ANSWER}
    options = {name: _digest(value) for name, value in given.items() if value != defaults[name]}
    return {"network": network, "scenarios": scenarios, "options": options}


def mismatch(saved: Mapping[str, Any], present: Mapping[str, Any]) -> str | None:
    """What differs, in words."""
    for part, words in (("network", "another network"), ("scenarios", "other scenarios"), ("options", "other options")):
        old, new = saved[part], present[part]
        compared = old.keys() | new.keys() if part == "options" else old.keys() & new.keys()
        if different := sorted(name for name in compared if old.get(name) != new.get(name)):
            return f"{words} (differing in {', '.join(different[:4])}{' and more' * (len(different) > 4)})"
    return None


def _counts(path: str, value: Any) -> bool:
    """Names, coordinates and the wording of doubts do not."""
    return not (path.rpartition(".")[2] == "name" or path.startswith("places.") or isinstance(value, tuple))


def _digest(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        numbers = np.asarray(value, "<c16" if value.dtype.kind == "c" else "<f8")
        # Zero and NaN each have several forms.
        data = str(value.shape).encode() + np.where(np.isnan(numbers), np.nan, numbers + 0.0).tobytes()
    else:
        data = json.dumps(_plain(value), sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:24]


def _plain(value: Any) -> Any:
    match value:
        case None | bool() | str():
            return value
        case Real():
            return float(value)
        case pd.Series():
            return [_plain(value.index), _plain(value.tolist())]
        case np.generic() | np.ndarray() | pd.Index():
            return _plain(value.tolist())
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case Set():
            return sorted(map(_plain, value), key=str)
        case Sequence():
            return list(map(_plain, value))
        case _ if callable(value):
            with suppress(OSError, TypeError):
                return inspect.getsource(value)
            return getattr(value, "__qualname__", type(value).__qualname__)
    return str(value)
