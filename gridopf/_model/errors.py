"""What a solve raises in place of an answer."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridopf._model.arrays import BoolArray, Labels

if TYPE_CHECKING:
    from gridopf._model.grid import Grid
    from gridopf._model.result import Result

_IDS_SHOWN = 20


@dataclass(frozen=True, slots=True)
class InputIssue:
    """One fault in the input, with every element of one table that has it."""

    table: str
    ids: tuple[Hashable, ...]
    problem: str
    remedy: str

    def __str__(self) -> str:
        shown = ", ".join(map(str, self.ids[:_IDS_SHOWN]))
        rest = f" and {len(self.ids) - _IDS_SHOWN} more" if len(self.ids) > _IDS_SHOWN else ""
        return f"{self.table} {shown}{rest}".rstrip() + f": {self.problem}. {self.remedy}."


def issues_where(faulty: BoolArray, labels: Labels, problem: str, remedy: str) -> list[InputIssue]:
    """One issue for each table with a faulty element. Leading axes of `faulty`, such as periods, are merged."""
    if not faulty.any():
        return []
    named = labels[np.flatnonzero(faulty.reshape(-1, len(labels)).any(axis=0))]
    return [
        InputIssue(table, tuple(dict.fromkeys(named.id[named.table == table])), problem, remedy)
        for table in dict.fromkeys(named.table)
    ]


class InputError(ValueError):
    """Bad or unsupported input. `issues` lists every offending element, also where the message shortens the list."""

    def __init__(self, faults: str | Iterable[InputIssue]) -> None:
        self.issues = () if isinstance(faults, str) else tuple(faults)
        super().__init__(faults if isinstance(faults, str) else "\n".join(map(str, self.issues)))


class InputWarning(UserWarning):
    """The input was usable, but is probably not what was meant, or something had to be assumed."""


def warn_of(doubts: Iterable[InputIssue], stacklevel: int = 1) -> None:
    """One `InputWarning` for each distinct doubt. `stacklevel` counts from the caller, as in `warnings.warn`."""
    for doubt in dict.fromkeys(doubts):
        warnings.warn(str(doubt), InputWarning, stacklevel=stacklevel + 1)


class ResultWarning(UserWarning):
    """There is an answer, with a caveat that `Result.notes` repeats."""


class NotSolved(RuntimeError):
    """There is no answer. `result` has the status, the iterations and the time, and NaN in its tables.

    Where periods are solved in turn, `finished` is the result of those before the failure, if there are any.
    """

    def __init__(self, message: str, result: Result, finished: Result | None = None) -> None:
        super().__init__(message)
        self.result, self.finished = result, finished

    def __reduce__(self) -> tuple[Any, ...]:
        # The default passes only the message, so the error could not leave a worker process.
        return type(self), (str(self), self.result, self.finished)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """Whether a case has an answer, and if not, what would give it one."""

    violations: pd.DataFrame
    """A small set of changes that makes the case feasible: `table`, `id`, `limit`, `value`, `needed`."""
    proven: bool
    """True if no feasible point exists; false if merely none was found."""
    shedding: pd.DataFrame
    """The same columns, for shedding load instead. Empty if that alone would not do."""
    message: str
    feasible: bool = False
    contingencies: pd.DataFrame | None = None
    """Under `contingencies`, the table that `Result.contingencies` describes."""
    _grid: Grid | None = field(default=None, kw_only=True)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline."""
        from gridopf._report.page import write_page

        write_page(self, path)

    def __repr__(self) -> str:
        return self.message

    def _repr_html_(self) -> str:
        from gridopf._report.notebook import diagnosis_html

        return diagnosis_html(self)


class Infeasible(NotSolved):
    """No feasible point exists, or none was found: see `diagnosis.proven`."""

    def __init__(self, message: str, result: Result, diagnosis: Diagnosis, finished: Result | None = None) -> None:
        super().__init__(message, result, finished)
        self.diagnosis = diagnosis

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result, self.diagnosis, self.finished)
