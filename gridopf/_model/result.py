"""The answer as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, FloatArray, IntArray, multi_index, plain_index
from gridopf._model.grid import Grid, Units
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Powers, Solution
from gridopf._model.status import Status


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What a solve found. Tables keep the source's order and labels, and are built when first read."""

    status: Status
    method: str
    solver: str
    iterations: int
    solve_time: float
    """Seconds to build and solve the model, without reading or writing the network."""
    _grid: Grid
    _solution: Solution
    _binding: LimitRows = field(default_factory=LimitRows.join)

    @property
    def converged(self) -> bool:
        """Whether the tables hold an answer."""
        return self.status in (Status.OPTIMAL, Status.RELAXED)

    @property
    def objective(self) -> float:
        """The cost in the user's currency, summed over the weighted periods."""
        return self._solution.objective

    @property
    def losses_mw(self) -> float:
        """The power lost in branches, averaged over the weighted periods."""
        lost_mw = (self._solution.branch_from.p_mw + self._solution.branch_to.p_mw).sum(axis=1)
        return float(np.average(lost_mw, weights=self._grid.periods.cost_weight_h))

    @cached_property
    def bus(self) -> pd.DataFrame:
        """Voltages, and prices per MWh and Mvarh. A bus that is off or cut off has NaN."""
        solution, buses = self._solution, self._grid.buses
        by_node = {
            "vm_pu": solution.vm_pu,
            "va_degree": np.degrees(solution.va_rad),
            "lmp": solution.lmp,
            "lmp_q": solution.lmp_q,
        }
        index = plain_index(buses.labels.id, "bus")
        return self._frame(index, {name: _at(values, buses.node) for name, values in by_node.items()})

    @cached_property
    def gen(self) -> pd.DataFrame:
        """Each generator's output, and its cost per hour."""
        return self._unit_frame(self._grid.gens, self._solution.gens)

    @cached_property
    def load(self) -> pd.DataFrame:
        """Each load's consumption, and its cost per hour."""
        return self._unit_frame(self._grid.loads, self._solution.loads)

    @cached_property
    def storage(self) -> pd.DataFrame:
        """Each storage unit's power in its host's sign, and its cost per hour."""
        return self._unit_frame(self._grid.storage, self._solution.storage)

    @cached_property
    def branch(self) -> pd.DataFrame:
        """The power into each branch at both ends, and the loading of the more loaded end."""
        solution, branches = self._solution, self._grid.branches
        columns = {**_end_columns("from", solution.branch_from), **_end_columns("to", solution.branch_to)}
        return self._frame(branches.labels.index, {**columns, "loading_percent": self._loading_percent()})

    @cached_property
    def link(self) -> pd.DataFrame:
        """The power into each link at both ends, and its cost per hour."""
        solution, links, ports = self._solution, self._grid.links, self._grid.ports
        columns: dict[str, FloatArray] = {}
        for number, end in enumerate(("from", "to")):
            port = np.full(len(links), OFF)
            port[ports.link[ports.number == number]] = np.flatnonzero(ports.number == number)
            columns |= {name: _at(values, port) for name, values in _end_columns(end, solution.ports).items()}
        cost = np.where(links.in_service, links.p_cost.evaluate(solution.link_p_mw), 0.0)
        return self._frame(links.labels.index, {**columns, "cost": cost})

    @cached_property
    def binding(self) -> pd.DataFrame:
        """The limits that bind. `shadow_price` is what the objective falls by for each unit that a limit gives way."""
        return self._binding.frame("shadow_price", self._grid.periods)

    def __repr__(self) -> str:
        return (
            f"Result({self.status}, {self.method} by {self.solver}, objective={self.objective:.8g}, "
            f"{self.iterations} iterations, {self.solve_time:.3g} s)"
        )

    def _loading_percent(self) -> FloatArray:
        """NaN for a branch without a rating."""
        solution, branches = self._solution, self._grid.branches
        ends = (
            (solution.branch_from, branches.from_node, branches.rating_from_mva),
            (solution.branch_to, branches.to_node, branches.rating_to_mva),
        )
        shares = []
        for power, node, rating_mva in ends:
            vm_pu = np.where(branches.rates_current & branches.in_service, _at(solution.vm_pu, node), 1.0)
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.hypot(power.p_mw, power.q_mvar) / vm_pu / rating_mva
            shares.append(np.where(np.isfinite(rating_mva), share, np.nan))
        loading: FloatArray = 100 * np.fmax(*shares)
        return loading

    def _unit_frame(self, units: Units, powers: Powers) -> pd.DataFrame:
        cost = units.p_cost.evaluate(powers.p_mw) + units.q_cost.evaluate(powers.q_mvar)
        columns = {"p_mw": powers.p_mw, "q_mvar": powers.q_mvar, "cost": np.where(units.in_service, cost, 0.0)}
        return self._frame(units.labels.index, columns)

    def _frame(self, index: pd.Index, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
        periods = self._grid.periods.labels
        if periods is not None:
            inner = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
            codes = [np.arange(len(periods)).repeat(len(index)), *(np.tile(c, len(periods)) for c in inner.codes)]
            index = multi_index([periods, *inner.levels], codes, ["period", *inner.names])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


def _at(values: FloatArray, rows: IntArray) -> FloatArray:
    """The columns `rows` of a series, with NaN for `OFF`."""
    return np.column_stack([values, np.full(len(values), np.nan)])[:, rows]


def _end_columns(end: str, powers: Powers) -> dict[str, FloatArray]:
    return {f"p_{end}_mw": powers.p_mw, f"q_{end}_mvar": powers.q_mvar}
