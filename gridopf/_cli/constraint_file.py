"""The JSON file of the flag `--constraints`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from gridopf._model.constraint import Constraint
from gridopf._model.errors import InputError

_FORM = '[{"name": "corridor", "terms": [["line", 3, "p_from_mw", 1]], "upper": 40}]'


def read_constraints(path: str) -> list[Constraint]:
    """A list of objects with the arguments of `Constraint`, where each term is [table, id, column, factor]."""
    try:
        entries = json.loads(Path(path).expanduser().read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"--constraints {path!r} cannot be read as JSON: {error}.") from None
    try:
        return [Constraint(**{**entry, "terms": _terms(entry["terms"])}) for entry in entries]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"--constraints {path!r} is not of the form {_FORM}.") from None


def _terms(rows: Any) -> dict[Any, Any]:
    terms = {(table, id_, column): factor for table, id_, column, factor in rows}
    if len(terms) < len(rows):
        raise InputError("--constraints has a term twice in one constraint. Add up its factors.")
    return terms
