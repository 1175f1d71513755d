"""The results of a sweep: each scenario's outcome, in a form that is small to send and keep, and the `Sweep`."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridopf._model.grid import Grid
from gridopf._results.errors import Diagnosis
from gridopf._results.result import Result
from gridopf._studies.sweep.patches import difference, patched
from gridopf._studies.sweep.planning import Job

if TYPE_CHECKING:
    from gridopf._results.report.studies import StudyView

FIGURES = ("status", "objective", "iterations", "solve_time", "message")
ERROR, CRASHED = "error", "crashed"
"""The statuses of scenarios without a verdict, which are not saved and so are tried again on resuming."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BareResult(Result):
    """A result with patches in the place of its grids."""

    _grid: None = None  # type: ignore[assignment]
    patch: dict[str, Any] = field(default_factory=dict)
    diagnosis_patch: dict[str, Any] | None = None

    @classmethod
    def of(cls, result: Result, base: Grid) -> BareResult:
        """The result with its grids stored as differences from `base`."""
        values: dict[str, Any] = _values(result) | {"_grid": None, "patch": _patch(result._grid, base)}
        if (diagnosis := result._diagnosis) is not None and diagnosis._grid is not None:
            values |= {"_diagnosis": replace(diagnosis, _grid=None), "diagnosis_patch": _patch(diagnosis._grid, base)}
        return cls(**values)

    def whole(self, base: Grid) -> Result:
        """The result as `solve` gave it."""
        values: dict[str, Any] = _values(self) | {"_grid": patched(base, self.patch)}
        if self._diagnosis is not None and self.diagnosis_patch is not None:
            values["_diagnosis"] = replace(self._diagnosis, _grid=patched(base, self.diagnosis_patch))
        return Result(**values)

    def __repr__(self) -> str:
        return f"BareResult({self.status})"


def _values(result: Result) -> dict[str, Any]:
    return {each.name: getattr(result, each.name) for each in fields(Result)}


def _patch(grid: Grid, base: Grid) -> dict[str, Any]:
    """A grid's differences from the base, without its input errors and warnings, which were reported already."""
    return {path: value for path, value in difference(grid, base).items() if not isinstance(value, tuple)}


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row of the summary, and the result unless there is none or it is on disk."""

    position: int
    status: str
    message: str
    objective: float = np.nan
    iterations: int = 0
    solve_time: float = np.nan
    result: BareResult | None = None

    @classmethod
    def of(cls, job: Job, base: Grid, result: Result, failure: str = "") -> Outcome:
        """The outcome of a solve that came to a verdict."""
        if job.note:
            result = replace(result, notes=(job.note, *result.notes))
        message, bare = " ".join((*result._caveats, failure)).strip(), BareResult.of(result, base)
        return cls(
            job.position, str(result.status), message, result.objective, result.iterations, result.solve_time, bare
        )


def summary_of(outcomes: Sequence[Outcome], jobs: Sequence[Job]) -> pd.DataFrame:
    """One row for each outcome. `jobs` are all of the sweep's."""
    frame = pd.DataFrame({name: [getattr(outcome, name) for outcome in outcomes] for name in FIGURES})
    own = [jobs[outcome.position] for outcome in outcomes]
    factors = [1.0 if job.load_scale is None else job.load_scale for job in own]
    frame.insert(4, "load_scale", [float(factor) if isinstance(factor, Real) else np.nan for factor in factors])
    frame.insert(5, "cut_off_mw", [job.cut_off_mw for job in own])
    return frame


class Sweep(Mapping[Hashable, Result]):
    """The `Result` of each scenario by its name, in the given order. One without an answer has NaN in its tables."""

    summary: pd.DataFrame
    """One row for each scenario."""
    notes: tuple[str, ...]
    """The input warnings, then the warnings about scenarios."""

    def __init__(self, summary: pd.DataFrame, result_at: Callable[[int], Result], notes: tuple[str, ...] = ()) -> None:
        self.summary, self._result_at, self.notes = summary, result_at, notes
        self._positions = {name: position for position, name in enumerate(summary.index)}
        self._names = summary.index

    def __getitem__(self, name: Hashable) -> Result:
        # pandas also finds a time by its text.
        position = self._positions[name] if name in self._positions else self._names.get_loc(name)
        if not isinstance(position, int | np.integer):
            raise KeyError(name)
        return self._result_at(int(position))

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def diagnosis(self, name: Hashable) -> Diagnosis | None:
        """Why a scenario is infeasible; None for any other."""
        return self[name]._diagnosis

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline."""
        from gridopf._results.report.page import write_study_page

        write_study_page(self._scenario_view(), path)

    def _scenario_view(self) -> StudyView:
        from gridopf._results.report.scenario_view import scenario_view

        results = map(self._result_at, range(len(self.summary)))
        return scenario_view(self.summary, results, self._result_at(0), self.notes)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.summary["status"].value_counts().items())
        return f"Sweep({len(self)} scenarios: {counts})"

    def __str__(self) -> str:
        return f"{self!r}\n{self.summary}"

    def _repr_html_(self) -> str:
        return self.summary.to_html(max_rows=20)
