"""What every summary says, as plain text: in the terminal, in a notebook and on the page."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF
from gridopf._model.grid import Grid
from gridopf._results.errors import Diagnosis
from gridopf._results.report.listings import Listing, remedies, result_listings
from gridopf._results.report.units import OBJECTIVE_UNITS, amount, price_unit
from gridopf._results.result import Result

_NO_ANSWER = {
    "not_converged": "The solver stopped without an answer. That does not show that there is none.",
    "unbounded": "There is no optimum: the objective falls without bound.",
}
_RELAXATION = {None: "", True: "exact: the global AC optimum", False: "a bound, not an operating point"}


@dataclass(frozen=True, kw_only=True)
class Facts:
    """A summary. `tone` is "good", "warning" or "bad"."""

    name: str
    verdict: str = ""
    tone: str = "good"
    setting: str = ""
    message: str = ""
    figures: tuple[tuple[str, str], ...] = ()
    listings: tuple[Listing, ...] = ()
    notes: tuple[str, ...] = ()


def result_facts(result: Result, rows: int) -> Facts:
    """The verdict, the main figures, and up to `rows` of the limits that matter most."""
    grid = result._grid
    run = f"{result.solver} solver, {result.iterations} iterations, {result.solve_time:.3g} s"
    setting = f"{result.method.upper()}, {_size(grid)}; {run}"
    if result._diagnosis is not None:
        return replace(diagnosis_facts(result._diagnosis, rows), name=grid.name, setting=setting, notes=result.notes)
    if not result.converged:
        verdict, message = result.status.replace("_", " "), _NO_ANSWER.get(result.status, "There is no answer.")
        return Facts(name=grid.name, verdict=verdict, tone="bad", setting=setting, message=message, notes=result.notes)
    return Facts(
        name=grid.name,
        verdict=str(result.status),
        tone="good" if result.violations.empty and result.exact is not False else "warning",
        setting=setting,
        figures=_given([*_objective_figures(result), *_state_figures(result)]),
        listings=result_listings(result, rows),
        notes=result.notes,
    )


def diagnosis_facts(diagnosis: Diagnosis, rows: int) -> Facts:
    """The verdict, and up to `rows` rows of each remedy."""
    grid = diagnosis._grid
    return Facts(
        name="Diagnosis" if grid is None else grid.name,
        verdict="feasible" if diagnosis.feasible else "infeasible" if diagnosis.proven else "no feasible point found",
        tone="good" if diagnosis.feasible else "bad",
        setting="" if grid is None else _size(grid),
        message=diagnosis.message,
        figures=_given([("Outages", _outages(diagnosis.contingencies))]),
        listings=remedies(diagnosis, rows),
        notes=diagnosis.notes,
    )


def _size(grid: Grid) -> str:
    return f"{len(grid.buses)} buses" + (f", {len(grid.periods)} periods" if len(grid.periods) > 1 else "")


def _given(figures: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple((name, text) for name, text in figures if text)


def _objective_figures(result: Result) -> list[tuple[str, str]]:
    def measured(value: float | None) -> str:
        return "" if value is None else f"{amount(value)} {OBJECTIVE_UNITS.get(result.objective_name, '')}".rstrip()

    name, is_plan = result.objective_name, len(result._grid.assets) > 0
    penalty = f"{result.penalty:,.6g}, for {len(result.violations)} limits that gave way"
    return [
        ("Objective", "" if name == "cost" else f"{name}: {measured(result.objective)}"),
        ("Cost", amount(result.cost)),
        ("Investment", amount(result.investment_cost) if is_plan else ""),
        ("Operation", amount(result.cost - result.investment_cost) if is_plan else ""),
        ("Penalty", penalty if result.penalty else ""),
        ("Lower bound", "" if result.gap is None else f"{result.lower_bound:,.8g} (gap {100 * result.gap:.2g} %)"),
        ("Relaxation", _RELAXATION[result.exact]),
        ("Security cost", measured(result.security_cost)),
        ("Outages", _outages(result.contingencies)),
        ("Rounding cost", measured(result.rounding_cost)),
    ]


def _state_figures(result: Result) -> list[tuple[str, str]]:
    grid, solution = result._grid, result._solution
    at_buses = grid.buses.node[grid.buses.node > OFF]
    return [
        ("Generation", _range(solution.gens.p_mw.sum(axis=1), ",.6g", "MW")),
        ("Load", _range(solution.loads.p_mw.sum(axis=1), ",.6g", "MW")),
        ("Losses", f"{result.losses_mw:,.6g} MW" + (" on average" if len(grid.periods) > 1 else "")),
        ("Voltage", _range(solution.vm_pu[:, at_buses], ".4f", "pu")),
        (
            "Price",
            _range(solution.lmp[:, at_buses], ",.2f" if result.objective_name == "cost" else ".4g", price_unit(result)),
        ),
        ("Loading", _range(solution.loading_percent(grid.branches), ".1f", "%")),
    ]


def _range(values: np.ndarray, style: str, unit: str) -> str:
    if np.isnan(values).all():
        return ""
    return " to ".join(dict.fromkeys(f"{end(values):z{style}}" for end in (np.nanmin, np.nanmax))) + f" {unit}"


def _outages(contingencies: pd.DataFrame | None) -> str:
    if contingencies is None or contingencies.empty:
        return ""
    counts = contingencies["status"].astype(str).value_counts()
    return f"{len(contingencies):,}: " + ", ".join(f"{count:,} {status}" for status, count in counts.items())
