"""MATLAB's arithmetic and indexing. Numbers and truth values are 2-D arrays; a cell array holds objects."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridopf._bridge.matpower.matlab.limits import MAX_VALUES, Budget, ScriptError
from gridopf._model.arrays import FloatArray, IntArray

Matrix: TypeAlias = NDArray[Any]
Value: TypeAlias = Matrix | str | dict[str, "Value"]

_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def matrix(value: Value) -> Matrix:
    """The value, if it has rows and columns."""
    if not isinstance(value, np.ndarray):
        raise ScriptError("a matrix is needed here, not text or a struct")
    return value


def numbers(value: Value) -> FloatArray:
    """The value as floats, if it is numeric."""
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise ScriptError("numbers are needed here, not text, a cell array or a struct")
    return value.astype(float, copy=False)


def scalar(value: Value) -> float:
    """The value, if it is one finite number."""
    array = numbers(value)
    if array.size != 1 or not math.isfinite(array.item()):
        raise ScriptError("one finite number is needed here")
    return float(array.item())


def combine(operator: str, left: FloatArray, right: FloatArray, budget: Budget) -> Matrix:
    """Apply a binary operator. Matrix algebra is refused, never taken for its elementwise twin."""
    elementwise = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if not elementwise.get(operator, True):
        raise ScriptError(f"{operator} as matrix algebra is not supported. For each element in turn, write .{operator}")
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise ScriptError(f"the sizes {_size(left.shape)} and {_size(right.shape)} do not fit")
    budget.spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
    result = _OPERATORS[operator](left, right)
    return real(result, left + right) if operator in ("^", ".^") else result


def real(result: Matrix, argument: FloatArray) -> Matrix:
    """The result of a function, unless numpy gave NaN where MATLAB would give a complex number."""
    if (np.isnan(result) & ~np.isnan(argument)).any():
        raise ScriptError("the result is not a real number")
    return result


def steps(first: float, step: float, last: float, budget: Budget) -> FloatArray:
    """The row `first:step:last`."""
    intervals = (last - first) / step if step else -1.0
    count = math.floor(min(max(intervals, -1.0), MAX_VALUES) + 1e-10) + 1
    budget.spend(count)
    return (first + step * np.arange(count, dtype=float))[None]


def side_by_side(parts: Sequence[Matrix], budget: Budget) -> Matrix:
    """One row of a matrix in brackets. Empty parts drop out."""
    parts = [part for part in parts if part.size]
    if len(parts) < 2:
        return parts[0] if parts else np.empty((0, 0))
    if len({len(part) for part in parts}) > 1:
        raise ScriptError("parts that stand side by side differ in their number of rows")
    budget.spend(sum(part.size for part in parts))
    return np.concatenate(parts, axis=1)


def select(source: Matrix, indices: Sequence[Matrix | None], budget: Budget) -> Matrix:
    """`source(indices)`, where None is a lone colon."""
    if len(indices) == 2:
        rows, columns = (_positions(index, size, budget) for index, size in zip(indices, source.shape, strict=True))
        budget.spend(rows.size * columns.size)
        return source[np.ix_(rows, columns)]
    (index,) = indices
    picked = source.T.flat[_positions(index, source.size, budget)]
    if index is None:
        return picked[:, None]
    if source.size != 1 and 1 in source.shape and 1 in index.shape:
        return picked[None] if len(source) == 1 else picked[:, None]
    if index.dtype == bool:
        return picked[None] if len(index) == 1 else picked[:, None]
    return picked.reshape(index.shape, order="F")


def store(target: Matrix, indices: Sequence[Matrix | None], value: Matrix, budget: Budget) -> Matrix:
    """`target(indices) = value`, in place unless the target has to grow."""
    if (target.dtype == object) != (value.dtype == object):
        raise ScriptError("cell arrays and numbers cannot be mixed")
    if target.dtype == bool and value.dtype != bool:
        target = target.astype(float)
    if len(indices) == 1:
        positions = _positions(indices[0], target.size, budget)
        if value.size not in (1, positions.size):
            raise ScriptError(f"{value.size} values do not fit {positions.size} places")
        target.T.flat[positions] = value.ravel(order="F")
        return target
    rows, columns = (
        _positions(index, size, budget, may_grow=target.dtype != object)
        for index, size in zip(indices, target.shape, strict=True)
    )
    shape = (rows.size, columns.size)
    if value.size != 1:
        if [size for size in value.shape if size != 1] != [size for size in shape if size != 1]:
            raise ScriptError(f"the sizes {_size(shape)} and {_size(value.shape)} do not fit")
        value = value.reshape(shape)
    height, width = max(len(target), int(rows.max(initial=-1)) + 1), int(columns.max(initial=-1)) + 1
    grown = (height, max(target.shape[1], width))
    budget.spend(math.prod(shape) + (math.prod(grown) if grown != target.shape else 0))
    if grown != target.shape:
        target = np.pad(target, [(0, new - old) for new, old in zip(grown, target.shape, strict=True)])
    target[np.ix_(rows, columns)] = value
    return target


def delete(target: Matrix, indices: Sequence[Matrix | None], budget: Budget) -> Matrix:
    """`target(indices) = []`."""
    if len(indices) == 1 and 1 in target.shape:
        axis, index = int(len(target) == 1), indices[0]
    elif len(indices) == 2 and any(index is None for index in indices):
        axis = int(indices[1] is not None)
        index = indices[axis]
    else:
        raise ScriptError("only whole rows or columns can be deleted")
    budget.spend(target.size + sum(target.shape))
    return np.delete(target, _positions(index, target.shape[axis], budget), axis=axis)


def _positions(index: Matrix | None, size: int, budget: Budget, *, may_grow: bool = False) -> IntArray:
    """An index as positions that count from 0."""
    budget.spend(size if index is None else index.size)
    if index is None:
        return np.arange(size)
    flat = index.ravel(order="F")
    ordinals = np.flatnonzero(flat) + 1.0 if index.dtype == bool else numbers(flat)
    highest = MAX_VALUES if may_grow else size
    faulty = (ordinals < 1) | (ordinals > highest) | (ordinals != np.floor(ordinals))
    if faulty.any():
        raise ScriptError(f"the index {ordinals[faulty][0]:g} is not a whole number from 1 to {highest}")
    return ordinals.astype(np.int64) - 1


def _size(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))
