"""The model's dataclasses as plain data, and back, without pickle.

The structure holds a list of records, one for each dataclass instance, so that a shared grid is stored once. It names
no class: each record becomes the class that its field declares.
"""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from gridopf._model.errors import InputError
from gridopf._model.later import Later
from gridopf._results.files.columns import dump_array, dump_frame, dump_index, load_node
from gridopf._results.files.labels import dump_label, load_label

VERSION = 1
"""Raise it when a field changes its meaning. A new field with a default needs nothing."""

RENAMED = {("LimitRows", "figure"): "amount", ("Solution", "spread_rad"): "angle_difference_rad"}
"""The present name of each field that files know by another, under its class's present name and its old one."""

DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
"""What reading data of the wrong form can raise."""

_T = TypeVar("_T")
_MAX_UNPACKED_BYTES = 16 * 2**30  # Generous for real results; stops a decompression bomb.


def flatten(obj: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A dataclass instance as a structure for strict JSON, and arrays for `np.savez` that hold no objects."""
    records: list[dict[str, Any]] = []
    places: dict[int, int] = {}
    store: dict[str, np.ndarray] = {}

    def dump(value: Any) -> Any:
        match value:
            case Later():
                return dump(value())
            case _ if is_dataclass(value):
                if id(value) not in places:
                    places[id(value)] = len(records)
                    record: dict[str, Any] = {}
                    records.append(record)
                    record |= {field.name: dump(getattr(value, field.name)) for field in fields(value) if field.init}
                return {"record": places[id(value)]}
            case Enum():
                return value.value
            case np.ndarray():
                return dump_array(value, store)
            case pd.Index():
                return dump_index(value, store)
            case pd.DataFrame():
                return dump_frame(value, store)
            case pd.Series():
                return {"series": {"frame": dump_frame(value.to_frame(0), store), "name": dump_label(value.name)}}
            case tuple() | list():
                return {"tuple" if isinstance(value, tuple) else "list": list(map(dump, value))}
            case Mapping():
                return {"dict": [[dump_label(key), dump(item)] for key, item in value.items()]}
        return dump_label(value)

    root = dump(obj)
    return {"version": VERSION, "root": root, "records": records}, store


def restore(cls: type[_T], structure: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> _T:
    """The inverse of `flatten`. A field that the data lacks takes its default, and one that `cls` lacks is left out."""
    made: dict[int, Any] = {}

    def record(place: int, kind: Any) -> Any:
        if place not in made:
            hints = _hints(kind)
            saved = {RENAMED.get((kind.__name__, old), old): node for old, node in structure["records"][place].items()}
            made[place] = kind(**{name: load(node, hints[name]) for name, node in saved.items() if name in hints})
        return made[place]

    def load(node: Any, hint: Any) -> Any:
        value: Any
        match node:
            case {"record": int(place)}:
                (kind,) = filter(is_dataclass, _options(hint))
                value = record(place, kind)
            case {"tuple": list(items)} | {"list": list(items)}:
                value = [load(item, _item_hint(hint, place)) for place, item in enumerate(items)]
                value = tuple(value) if "tuple" in node else value
            case {"dict": list(pairs)}:
                value = {load_label(key): load(item, _item_hint(hint, 1)) for key, item in pairs}
            case {"series": {"frame": frame, "name": name}}:
                value = load_node(frame, arrays)[0].rename(None)
                value.name = load_label(name)
            case _:
                value = load_node(node, arrays)
        return _as_declared(value, hint)

    try:
        require_known(structure["version"], VERSION)
        restored: _T = load(structure["root"], cls)
    except InputError:
        raise
    except DAMAGE as error:
        raise damaged(error) from error
    return restored


def damaged(error: Exception) -> InputError:
    """What to raise in place of one of `DAMAGE`."""
    return InputError(f"The saved data is damaged ({type(error).__name__}: {error}).")


def require_known(version: object, newest: int) -> None:
    """Refuse a format that a later release wrote."""
    if type(version) is not int or version < 1:
        raise InputError(f"The saved data is damaged (its format version is {version!r}).")
    if version > newest:
        raise InputError(f"It has format version {version}, and this gridopf reads up to {newest}. Upgrade gridopf.")


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind) if field.init}


def _options(hint: Any) -> Iterator[Any]:
    """The sides of a union, with aliases resolved."""
    hint = getattr(hint, "__value__", hint) if get_origin(hint) is None else hint
    if get_origin(hint) in (Union, UnionType):
        for side in get_args(hint):
            yield from _options(side)
    else:
        yield hint


def _item_hint(hint: Any, place: int) -> Any:
    items = next((get_args(side) for side in _options(hint) if get_args(side)), (Any,))
    return items[place] if len(items) > 1 and items[1] is not Ellipsis else items[0]


def _as_declared(value: Any, hint: Any) -> Any:
    for side in _options(hint):
        kind = get_origin(side) or side
        kind = get_origin(getattr(kind, "__value__", None)) or kind
        if kind is Any or not isinstance(kind, type) or isinstance(value, int | float if kind is float else kind):
            return value
        if issubclass(kind, Enum) and value is not None:
            return kind(value)
    raise TypeError(f"a {type(value).__name__} where {hint} belongs")


def pack(obj: Any) -> bytes:
    """A dataclass instance as a line of JSON and then its arrays, compressed, which also adds a checksum."""
    structure, arrays = flatten(obj)
    layout = [[key, values.dtype.str, values.shape] for key, values in arrays.items()]
    head = json.dumps({"structure": structure, "arrays": layout}, allow_nan=False, separators=(",", ":"))
    return zlib.compress(b"".join([head.encode(), b"\n", *(values.tobytes() for values in arrays.values())]), 3)


def unpack(cls: type[_T], packed: bytes) -> _T:
    """The inverse of `pack`."""
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(packed, _MAX_UNPACKED_BYTES)
        if not stream.eof:
            raise ValueError("it is cut short")
        offset = data.index(b"\n") + 1
        head, arrays = json.loads(data[:offset]), {}
        for key, dtype, shape in head["arrays"]:
            values = np.frombuffer(data, np.dtype(dtype), math.prod(shape), offset)
            arrays[key] = values.reshape(shape).copy()
            offset += values.nbytes
        structure = head["structure"]
    except (*DAMAGE, zlib.error) as error:
        raise damaged(error) from error
    return restore(cls, structure, arrays)
