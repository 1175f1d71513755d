"""The only functions that a script can call."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gridopf._bridge.matpower.matlab.limits import MAX_VALUES, Budget, ScriptError
from gridopf._bridge.matpower.matlab.matrices import Matrix, Value, matrix, numbers, real, scalar

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
}


def call(name: str, arguments: Sequence[Value], budget: Budget) -> Value:
    """The value of a function or a constant."""
    budget.spend(sum(value.size for value in arguments if isinstance(value, np.ndarray) and name != "size"))
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        case _, [value] if name in _ELEMENTWISE:
            return real(_ELEMENTWISE[name](numbers(value)), numbers(value))
        case "struct", []:
            return {}
        case "find", [value]:
            found = np.flatnonzero(numbers(value).T) + 1.0
            return found[None] if len(matrix(value)) == 1 else found[:, None]
        case "size", [value]:
            return np.array([matrix(value).shape], dtype=float)
        case "size", [value, axis] if scalar(axis) in (1, 2):
            return np.array([[matrix(value).shape[int(scalar(axis)) - 1]]], dtype=float)
        case "zeros" | "ones", [height, width]:
            rows, columns = _extent(height), _extent(width)
            budget.spend(rows * columns)
            return np.full((rows, columns), float(name == "ones"))
    raise ScriptError(
        f"{name} is neither a variable nor a supported call. Correct it, or load the case in MATPOWER and use savecase"
    )


def _extent(value: Value) -> int:
    extent = scalar(value)
    if not (extent.is_integer() and 0 <= extent <= MAX_VALUES):
        raise ScriptError(f"the size {extent:g} is not a whole number from 0 to {MAX_VALUES:,}")
    return int(extent)
