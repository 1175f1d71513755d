"""What a folder's sweep was made from, so that it is resumed only by the same one.

Each field of the grid has a digest of its own. Empty fields, and options at their defaults, are left out. So a release
that adds either does not change the fingerprint of a sweep that has no use for them.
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

from gridopf._model.objectives import as_weights
from gridopf._opf.options import DEFAULTS, KEYWORDS
from gridopf._studies.sweep.patches import leaves
from gridopf._studies.sweep.planning import Job
from gridopf._studies.sweep.solving import Work


class Fingerprint:
    """Digests of a sweep's network, scenarios and options. `saved` is the plain data that a folder keeps."""

    def __init__(self, work: Work, names: pd.Index, jobs: Sequence[Job]) -> None:
        fields = {path: value for path, value in leaves(work.base) if _counts(path, value)}
        if as_weights(work.options.objective).keys().isdisjoint(("voltage", "reactive_exchange", "redispatch_cost")):
            fields = {path: value for path, value in fields.items() if not path.startswith("targets.")}
        changed: dict[str, list[tuple[int, str]]] = {}
        for job in jobs:
            for path in job.patch.keys() & fields.keys():
                changed.setdefault(path, []).append((job.position, _digest(job.patch[path])))
        scenarios = {path: _digest(changes) for path, changes in changed.items()}
        scenarios |= {"names": _digest(names), "load_scale": _digest([job.load_scale for job in jobs])}
        given = {name: _plain(value) for name, value in vars(work.options).items() if KEYWORDS[name].step != "running"}
        empty = {path for path, value in fields.items() if value is None or getattr(value, "size", None) == 0}
        self.saved = {
            "network": {path: _digest(value) for path, value in fields.items() if path not in empty},
            "scenarios": scenarios,
            "options": {name: _digest(value) for name, value in given.items() if value != _plain(DEFAULTS[name])},
        }
        # Some folders list these too.
        self._left_out = {
            "network": {path: _digest(fields[path]) for path in empty},
            "scenarios": dict.fromkeys(fields.keys() - changed.keys(), _digest([])),
            "options": {},
        }

    def mismatch(self, saved: Mapping[str, Any]) -> str | None:
        """What differs from a folder's fingerprint, in words."""
        for part, words in (
            ("network", "another network"),
            ("scenarios", "other scenarios"),
            ("options", "other options"),
        ):
            if different := sorted(
                dict((saved[part].items() - self._left_out[part].items()) ^ self.saved[part].items())
            ):
                return f"{words} (differing in {', '.join(different[:4])}{' and more' if len(different) > 4 else ''})"
        return None


def _counts(path: str, value: Any) -> bool:
    """Whether a field is part of the fingerprint. Names, coordinates and input warnings are not."""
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
