"""The Python objects in a net's tables, such as controllers, as inert records. None of their methods is ever called."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridopf._model.arrays import FloatArray

FROM_FILE = "_object_tables"
"""Where a net that we loaded has its tables of `Record`s. pandapower saves no key with a leading underscore."""


@dataclass(frozen=True)
class Record:
    """An object's class and attributes."""

    module: str
    name: str
    attributes: Mapping[str, Any]

    @classmethod
    def of(cls, value: Any) -> Record:
        """The record of any value."""
        if isinstance(value, Record):
            return value
        return cls(type(value).__module__, type(value).__name__, getattr(value, "__dict__", {}))

    @property
    def kind(self) -> str:
        """The name of a class of pandapower's own. Any other may behave as it likes, and has none."""
        return self.name if self.module.partition(".")[0] == "pandapower" else ""

    def get(self, *names: str, default: Any = None) -> Any:
        """The first of these attributes that is set. Several names serve for those that pandapower has renamed."""
        return next((value for name in names if (value := self.attributes.get(name)) is not None), default)

    def numbers(self, name: str, count: int | None = None, default: float | None = None) -> FloatArray:
        """An attribute as a row of numbers: any number of them, or `count`, for which a single one will do."""
        if (value := self.get(name, default=default)) is None:
            raise UnusableError(f"its {name} is missing")
        try:
            values = np.array(value, np.float64).ravel()
            return values if count is None else np.broadcast_to(values, count)
        except (TypeError, ValueError, OverflowError):
            raise UnusableError(f"its {name} does not hold the numbers that it should") from None


class UnusableError(Exception):
    """What is wrong with an object, and what to do about it. The reader adds which object it is."""

    def __init__(self, problem: str, remedy: str = "Correct it, or take it out of service") -> None:
        super().__init__(problem)
        self.problem, self.remedy = problem, remedy


def object_table(net: Mapping[str, Any], name: str) -> pd.DataFrame | None:
    """A table with a column `object`, if it has rows."""
    for table in (net.get(name), net.get(FROM_FILE, {}).get(name)):
        if isinstance(table, pd.DataFrame) and len(table.index) and "object" in table:
            return table
    return None


def listed(value: Any) -> list[Hashable]:
    """One label or several, as a list."""
    labels = list(value) if pd.api.types.is_list_like(value) else [np.asarray(value).item()]
    if not all(isinstance(label, Hashable) for label in labels):
        raise UnusableError("it names its elements or profiles by something other than labels")
    return labels
