"""Loads and saves pandapower's JSON files, and loads its example networks.

`pandapower.from_json` imports the modules that a file names and opens paths that it finds in place of tables. So the
file never reaches it: tables and plain values are decoded here, controllers and characteristics become inert
records of their attributes, and every other object is left out.
"""

from __future__ import annotations

import difflib
import inspect
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower import convert_format, create_empty_network

from gridopf._bridge.pandapower.objects import FROM_FILE, Record
from gridopf._bridge.pandapower.source import PERIOD_RESULTS
from gridopf._bridge.text import read_text
from gridopf._model.errors import InputError, warn

_SAFE_DTYPE = re.compile(r"bool|boolean|string|u?int(8|16|32|64)|U?Int(8|16|32|64)|[fF]loat(32|64)")
_NUMPY_NUMBER = re.compile(r"u?int(c|p|8|16|32|64)?|u?longlong|float(16|32|64)")
_CONTAINERS = ("array", "tuple", "set", "frozenset")
_OBJECT_COLUMNS = frozenset({"object", "controller", "q_min_characteristic", "q_max_characteristic"})
"""These mark a table of controllers, characteristics or other objects."""
_RECORDED_TABLES = ("controller", "characteristic")
_FLAGS = ("converged", "OPF_converged")


def load_json(path: str | os.PathLike[str]) -> Any:
    """The net in a file written by `pandapower.to_json`, without any of its Python objects."""
    text = read_text(Path(path))
    try:
        document = json.loads(text.content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}).") from error
    if text.code_page_assumed:
        warn(f"{path} is not Unicode, so it was read as Windows-1252. If its names look wrong, save it as UTF-8.")
    try:
        return _net(document)
    except Exception as error:
        # pandas and pandapower's format conversion have no one exception for data of the wrong shape.
        detail = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: is not a usable pandapower network ({detail}).") from error


def _net(document: Any) -> Any:
    if class_of(document) == "pandapowerNet":
        document = parsed(document["_object"])
    if isinstance(document, dict) and {"bus", "dtypes", "parameters"} <= document.keys():
        raise ValueError("it is from before pandapower 1.6; open it with pandapower.from_json and save it with to_json")
    if not (isinstance(document, dict) and class_of(document.get("bus")) == "DataFrame"):
        raise ValueError("it has no bus table; write it with pandapower.to_json")
    net = create_empty_network()
    if "format_version" not in document and "version" in document:
        net["format_version"] = _plain(document["version"])
    for key, value in document.items():
        if key.startswith("_"):
            continue
        if class_of(value) == "DataFrame":
            table = _table(key, value)
            if key in _RECORDED_TABLES and len(table):
                net.setdefault(FROM_FILE, {})[key] = _with_records(table, value)
            # A table of elements may have a column of the user's by such a name.
            if _OBJECT_COLUMNS.isdisjoint(table.columns) or f"_empty_res_{key}" in net:
                net[key] = table
            elif key not in net:  # Else the empty table of today's format stays, which needs no converting.
                net[key] = table.iloc[:0]
        elif key == PERIOD_RESULTS:
            net[key] = {table: _period_frames(frames) for table, frames in value.items()}
        elif isinstance(net.get(key), pd.DataFrame):
            raise ValueError(f"{key} is not a table")
        elif (plain := _plain(value)) is not None:
            net[key] = plain
    convert_format(net)
    return net


def class_of(value: Any) -> str | None:
    """The name of the class that an entry stands for; None for a plain value."""
    return str(value["_class"]) if isinstance(value, dict) and "_module" in value and "_class" in value else None


def parsed(value: Any) -> Any:
    """An entry's content, which may be JSON within JSON."""
    return json.loads(value) if isinstance(value, str) else value


def _table(name: str, entry: dict[str, Any]) -> pd.DataFrame:
    table = _cells(name, entry)
    dtypes = entry["dtype"] if isinstance(entry.get("dtype"), dict) else {}
    return pd.DataFrame({column: _column(table[column], dtypes.get(column)) for column in table}, index=table.index)


def _with_records(table: pd.DataFrame, entry: dict[str, Any]) -> pd.DataFrame:
    """The table with a record for each of its objects. Old files call their column `controller`."""
    cells = _cells("of objects", entry)
    column = cells.get("object", cells.get("controller"))
    return table if column is None else table.assign(object=[_recorded(cell) for cell in column])


def _recorded(value: Any) -> Any:
    """As `_plain`, but with tables, and with a `Record` for any other object. What is damaged becomes None."""
    if (kind := class_of(value)) is None or value["_module"] in ("numpy", "builtins"):
        return _plain(value)
    try:
        if kind == "DataFrame":
            return _cells("of a data source", value).infer_objects()
        content = parsed(value.get("_object"))
        if kind == "Series":
            return content["data"]
        if not isinstance(content, dict):
            return _plain(content)  # An index.
        attributes = {name: _recorded(item) for name, item in content.items() if name != "net"}
    except (KeyError, TypeError, ValueError):
        return None
    return Record(str(value["_module"]), kind, attributes)


def _cells(name: str, entry: dict[str, Any]) -> pd.DataFrame:
    """A table whose cells are still as the file has them."""
    try:
        content = parsed(entry["_object"])
        if entry.get("orient") == "split":
            table = pd.DataFrame(content["data"], index=content["index"], columns=content["columns"], dtype=object)
        else:
            table = pd.DataFrame(dict(content), dtype=object)
            if all(str(label).lstrip("-").isdigit() for label in table.index):
                table.index = table.index.astype("int64")
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"the table {name} is damaged: {error}") from error
    if not len(table):
        table.index = table.index.astype("int64")
    if not table.columns.is_unique:
        raise ValueError(f"the table {name} has two columns of the same name")
    return table


def _period_frames(entries: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The frames of `res_periods`, converted in bulk since they hold only numbers."""
    contents = {column: parsed(entry["_object"]) for column, entry in entries.items()}
    return {
        column: pd.DataFrame(content["data"], pd.Index(content["index"], name="period"), content["columns"], float)
        for column, content in contents.items()
    }


def _column(cells: pd.Series[Any], dtype: Any) -> Any:
    """The column in its declared type, unless that would change a value: the net's own checks then name the cell."""
    values = pd.Series([_plain(cell) for cell in cells], dtype=object)
    if dtype is None:
        return values.infer_objects().array
    if _SAFE_DTYPE.fullmatch(str(dtype)):
        try:
            typed = values.astype(dtype)
        except (TypeError, ValueError, OverflowError):
            return values.array
        known = values.notna()
        if typed.notna().equals(known) and typed[known].astype(object).eq(values[known]).all():
            return typed.array
    return values.array


def _plain(value: Any) -> Any:
    """A decoded value with numbers and lists in place of their wrappers, and None in place of any other object."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    kind = class_of(value)
    if kind is None:
        return {key: _plain(item) for key, item in value.items()}
    content = value.get("_object")
    if value["_module"] not in ("numpy", "builtins"):
        return None
    if kind in ("bool", "bool_"):
        return content in (True, "true", "True")
    if _NUMPY_NUMBER.fullmatch(kind) and content is not None:
        return float(content) if kind.startswith("float") else int(content)
    return _plain(content) if kind in _CONTAINERS else None


def save_net(net: Any, origin: Path | None, path: Path) -> None:
    """Write a solved net as JSON. Inputs are copied as text from the file `origin`, so its controllers survive."""
    document = json.loads(pandapower.to_json(net))
    if origin is not None:
        original, solved = json.loads(read_text(origin).content), document["_object"]
        original = parsed(original["_object"]) if class_of(original) == "pandapowerNet" else original
        inputs = {key: value for key, value in original.items() if not _is_result(key)}
        if original.get("format_version") == solved["format_version"]:
            document["_object"] = solved | inputs
        elif lost := [key for key, value in inputs.items() if _has_rows(value) and not _has_rows(solved.get(key))]:
            warn(
                f"The solved network lacks the rows of {', '.join(lost)}, since {origin} is from another version of "
                "pandapower. To keep them, open and save that file with this version first."
            )
    path.write_text(json.dumps(document, indent=2), encoding="utf-8")


def _is_result(key: str) -> bool:
    return key.startswith("res_") or key in _FLAGS


def _has_rows(entry: Any) -> bool:
    if class_of(entry) != "DataFrame":
        return False
    content = parsed(entry["_object"])
    return bool(content["index"]) if entry.get("orient") == "split" else any(content.values())


def load_bundled(name: str) -> Any:
    """The net that `pandapower.networks.<name>()` makes."""
    makers = network_makers()
    if name in makers:
        return makers[name]()
    by_lower_case = {known.lower(): known for known in makers}
    near = [by_lower_case[match] for match in difflib.get_close_matches(name.lower(), by_lower_case, n=4)]
    hint = f"Did you mean {', '.join(near)}?" if near else f"These exist: {', '.join(sorted(makers))}."
    raise InputError(f"pandapower has no network called {name!r}. {hint}")


def network_makers() -> dict[str, Callable[[], Any]]:
    """The functions of `pandapower.networks` that need no argument. Its helpers all need one, or are imported."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.") and name[0] != "_" and _needs_no_argument(function)
    }


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
