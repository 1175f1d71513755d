"""The form in which a study hands the plots and pages what to show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import pandas as pd

from gridopf._model.grid import Grid
from gridopf._results.report.chart import Chart
from gridopf._results.report.facts import Facts
from gridopf._results.report.scene import Colouring, Marks

MOST_TICKS = 30  # More labels would overlap. Up to here, bars also stand apart.


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyView:
    """A study's summary, charts and tables, and a map if it has a `colouring`."""

    facts: Facts
    grid: Grid
    charts: Sequence[Chart]
    tables: Mapping[str, pd.DataFrame]
    colouring: Colouring | None = None
    marks: Sequence[Marks] = ()


@runtime_checkable
class CapacityStudy(Protocol):
    """A `HostingCapacity`, which the plots cannot import."""

    def _capacity_view(self) -> StudyView: ...


@runtime_checkable
class ScenarioStudy(Protocol):
    """A `Sweep`, likewise."""

    def _scenario_view(self) -> StudyView: ...
