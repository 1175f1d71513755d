"""The answer as users see it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, FloatArray, at, multi_index, plain_index, spread
from gridopf._model.grid import Grid, Links, Units
from gridopf._model.later import Later, now
from gridopf._model.limits import LimitRows
from gridopf._model.methods import METHODS, Method
from gridopf._model.outages import Outages, outage_frame
from gridopf._model.solution import Powers, Solution, hourly_costs, investment, total_cost
from gridopf._model.status import Status
from gridopf._model.timing import Commitment
from gridopf._results.errors import Diagnosis
from gridopf._results.export import to_arrays


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What a solve found. Tables keep the source's order and labels, and have NaN for what the method leaves out."""

    status: Status
    method: str
    solver: str
    iterations: int
    solve_time: float
    """Seconds to build and solve the model, without reading or writing the network."""
    lower_bound: float | None = None
    """A cost that no answer can beat: after `certify`, from a relaxation, or from commitment in ED and DC."""
    exact: bool | None = None
    """SOCP and SDP only. True for the global AC optimum; False for a bound that is not an operating point."""
    cone_slack_mva: float | None = None
    """SOCP and SDP only: the most apparent power that a branch takes beyond what its flow explains."""
    notes: tuple[str, ...] = ()
    """What else a reader of this answer should know: the input warnings, then the answer's own caveats."""
    penalty: float = 0.0
    """What the violations cost at their penalties. It is no part of `objective`."""
    objective_name: str = "cost"
    """What `objective` and the prices measure: the keyword `objective` of `solve`."""
    _grid: Grid
    _solution: Solution
    _binding: LimitRows | Later[LimitRows] = field(default_factory=LimitRows.join)
    _violations: LimitRows = field(default_factory=LimitRows.join)
    _outages: Outages | None = None
    _redispatch: LimitRows = field(default_factory=LimitRows.join)
    _history: FloatArray = field(default_factory=lambda: np.empty((0, 3)))
    _diagnosis: Diagnosis | None = None
    _input_notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether the tables hold an answer."""
        return self.status in (Status.OPTIMAL, Status.RELAXED)

    @property
    def objective(self) -> float:
        """What was minimised, summed over the weighted periods. By default it is the cost, in the user's currency."""
        return self._solution.objective

    @property
    def cost(self) -> float:
        """The cost in the user's currency, whatever was minimised."""
        return self.objective if self.objective_name == "cost" else total_cost(self._grid, self._solution)

    @property
    def investment_cost(self) -> float:
        """The part of `cost` that is for capacities; the rest is for operation."""
        return investment(self._grid, self._solution) if self.converged else np.nan

    @property
    def gap(self) -> float | None:
        """The largest share of the objective that a better answer could save."""
        if self.lower_bound is None:
            return None
        excess = self.objective - self.lower_bound
        return excess / abs(self.objective) if self.objective else (np.inf if excess else 0.0)

    @property
    def security_cost(self) -> float | None:
        """Under `contingencies`, how much lower the objective and any penalty would be without them."""
        return None if self._solution.security_cost is None else float(self._solution.security_cost.sum())

    @property
    def rounding_cost(self) -> float | None:
        """How much lower the objective and any penalty would be if controls, or an AC plan's units, had no steps."""
        return None if self._solution.rounding_cost is None else float(self._solution.rounding_cost.sum())

    @property
    def losses_mw(self) -> float:
        """The power lost in branches, averaged over the weighted periods."""
        lost_mw = np.nansum(self._solution.branch_from.p_mw + self._solution.branch_to.p_mw, axis=1)
        return float(np.average(lost_mw, weights=self._grid.periods.cost_weight_h)) if self.converged else np.nan

    @cached_property
    def bus(self) -> pd.DataFrame:
        """Voltages, and prices per MWh and Mvarh. A bus that is off or cut off has NaN."""
        solution, buses = self._solution, self._grid.buses
        by_node = {
            "vm_pu": solution.vm_pu,
            "va_degree": np.degrees(solution.va_rad),
            "lmp": solution.lmp,
            "lmp_q": solution.lmp_q,
            "lmp_energy": solution.lmp_energy,
            "lmp_loss": now(solution.lmp_loss),
            "lmp_congestion": self._congestion,
        }
        index = plain_index(buses.labels.id, "bus")
        return self._frame(index, {name: at(values, buses.node) for name, values in by_node.items()})

    @cached_property
    def gen(self) -> pd.DataFrame:
        """Each generator's output and its cost per hour, and under commitment whether it is on."""
        on = _status_column(self._grid.gens, self._grid.gen_commitment, self._solution.gen_status)
        return self._unit_frame("gens", self._solution.gens, on)

    @cached_property
    def load(self) -> pd.DataFrame:
        """Each load's consumption, its cost per hour, and what was shed of it."""
        loads, p_mw = self._grid.loads, self._solution.loads.p_mw
        shed_mw = np.where(loads.in_service, np.clip(p_mw, loads.p_min_mw, loads.p_max_mw) - p_mw, 0.0)
        return self._unit_frame("loads", self._solution.loads, {"shed_mw": shed_mw})

    @cached_property
    def storage(self) -> pd.DataFrame:
        """Each storage unit's power in its host's sign, its cost per hour, and its energy at the period's end."""
        unit, count = self._grid.reservoirs.unit, len(self._grid.storage)
        energy = {name: spread(values, unit, count, np.nan) for name, values in vars(self._solution.stored).items()}
        return self._unit_frame("storage", self._solution.storage, energy)

    @cached_property
    def branch(self) -> pd.DataFrame:
        """The power into each branch at both ends, the loading of the more loaded end, and the hourly rent."""
        solution, branches = self._solution, self._grid.branches
        ends = (solution.branch_from, branches.from_node), (solution.branch_to, branches.to_node)
        paid = sum(np.where(branches.in_service, at(self._congestion, node), 0.0) * power.p_mw for power, node in ends)
        columns = {**_end_columns("from", solution.branch_from), **_end_columns("to", solution.branch_to)}
        columns |= {"loading_percent": solution.loading_percent(branches), "congestion_rent": 0.0 - np.asarray(paid)}
        return self._frame(branches.labels.index, columns)

    @cached_property
    def link(self) -> pd.DataFrame:
        """The power into each link at its ends, and its cost per hour."""
        solution, links, ports = self._solution, self._grid.links, self._grid.ports
        columns: dict[str, FloatArray] = {}
        for number in range(ports.number.max(initial=1) + 1):
            port = np.full(len(links), OFF)
            port[ports.link[ports.number == number]] = np.flatnonzero(ports.number == number)
            end = ("from", "to")[number] if number < 2 else str(number)
            columns |= {name: at(values, port) for name, values in _end_columns(end, solution.ports).items()}
        on = _status_column(links, self._grid.link_commitment, solution.link_status)
        return self._frame(links.labels.index, {**columns, "cost": self._costs["links"], **on})

    @cached_property
    def capacity(self) -> pd.DataFrame:
        """Each capacity that was chosen, and its cost. A storage may have two rows: for MW and for MWh."""
        assets, planned = self._grid.assets, self._solution.capacity
        planned = np.full(len(assets), np.nan) if planned is None else planned
        columns = {"existing": assets.existing, "planned": planned, "unit": assets.unit, "cost": assets.cost(planned)}
        return pd.DataFrame(columns, index=assets.labels.index)

    @cached_property
    def binding(self) -> pd.DataFrame:
        """The limits that bind. `shadow_price` is what the objective falls by for each unit that a limit gives way."""
        return now(self._binding).frame("shadow_price", self._grid.periods, outages=self._outages is not None)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """The limits that gave way under `soft`, with the values that they needed."""
        return self._violations.frame("needed", self._grid.periods, outages=self._outages is not None)

    @cached_property
    def contingencies(self) -> pd.DataFrame:
        """Each outage's `status` over all periods, and the highest loading of any branch after it."""
        return outage_frame(
            self._outages or Outages.none(), self._solution.screening, now(self._binding), self._violations
        )

    @cached_property
    def redispatch(self) -> pd.DataFrame:
        """Under corrective security, the set points that change after the outages that need it."""
        frame = self._redispatch.frame("after", self._grid.periods, outages=True)
        return frame.rename(columns={"limit": "quantity", "value": "before"})

    @cached_property
    def controls(self) -> pd.DataFrame:
        """The position that was chosen for each tap changer, phase shifter and shunt, beside the network's own."""
        controls, free = self._grid.controls, self._grid.phase_shifters.branch
        # DC has a free shift as a plain variable, and not as a position.
        shift_degree = spread(np.degrees(self._solution.shift_rad), free, len(self._grid.branches), np.nan)
        shift_degree = at(shift_degree, np.where(controls.kind == "phase_shifters", controls.element, OFF))
        position = np.where(np.isnan(self._solution.position), shift_degree, self._solution.position)
        chosen = np.flatnonzero(~np.isnan(position).all(axis=0))
        columns = {"kind": controls.kind, "present_position": controls.present_position, "position": position}
        by_period = {name: np.broadcast_to(column, position.shape)[:, chosen] for name, column in columns.items()}
        return self._frame(controls.labels[chosen].index, by_period)

    @cached_property
    def switching(self) -> pd.DataFrame:
        """The switches and lines that change state, in order. The actions of one `step` share its `saving` equally."""
        actions = self._grid.actions
        action = np.where(actions.closes, "close", "open").astype(object)
        columns = {"step": actions.step, "action": action, "saving": actions.saving}
        return pd.DataFrame(columns, index=actions.labels.index)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The residuals at each iteration of the native solver's last run. Empty for any other solver."""
        return pd.DataFrame(self._history, columns=["infeasibility", "stationarity", "gap"]).rename_axis("iteration")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that works offline."""
        from gridopf._results.report.page import write_page

        write_page(self, path)

    def save(self, path: str | os.PathLike[str], *, tables: str = "csv") -> None:
        """Write a .json file that `gridopf.load_result` opens, an .xlsx or .html file, or a folder of tables.

        A folder's `tables` are "csv" or "parquet".
        """
        from gridopf._results.files import save_result

        save_result(self, path, tables=tables)

    def to_arrays(self) -> dict[str, dict[str, FloatArray]]:
        """Per-unit `"primal"` and `"dual"` arrays, under the names that OPF data sets use."""
        return to_arrays(self._grid, self._solution)

    def __repr__(self) -> str:
        kind = {None: "", True: ", the global AC optimum", False: ", a bound and not an operating point"}[self.exact]
        return (
            f"Result({self.status}{kind}, {self.method} by {self.solver}, objective={self.objective:.8g}, "
            f"{self.iterations} iterations, {self.solve_time:.3g} s)"
        )

    def __str__(self) -> str:
        from gridopf._results.report.summaries import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from gridopf._results.report.summaries import result_html

        return result_html(self)

    @property
    def _caveats(self) -> tuple[str, ...]:
        """The notes that are no input warnings."""
        return tuple(note for note in self.notes if note not in self._input_notes)

    @property
    def _method(self) -> Method:
        return METHODS[self.method]

    @cached_property
    def _congestion(self) -> FloatArray:
        return self._solution.lmp - self._solution.lmp_energy - now(self._solution.lmp_loss)

    @cached_property
    def _costs(self) -> dict[str, FloatArray]:
        return hourly_costs(self._grid, self._solution)

    def _unit_frame(self, table: str, powers: Powers, more: Mapping[str, FloatArray]) -> pd.DataFrame:
        columns = {"p_mw": powers.p_mw, "q_mvar": powers.q_mvar, "cost": self._costs[table], **more}
        return self._frame(getattr(self._grid, table).labels.index, columns)

    def _frame(self, index: pd.Index, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
        periods = self._grid.periods.shown
        if periods is not None:
            inner = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
            codes = [np.arange(len(periods)).repeat(len(index)), *(np.tile(c, len(periods)) for c in inner.codes)]
            index = multi_index([periods, *inner.levels], codes, ["period", *inner.names])
        # Results of one network share its index, whose names a user may change.
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index.copy())


def _status_column(table: Units | Links, commitment: Commitment, status: FloatArray) -> dict[str, FloatArray]:
    """1 for an element that is always on, and for a plant of modules how many are."""
    return {"on": spread(status, commitment.element, len(table), 1.0) * table.in_service} if len(commitment) else {}


def _end_columns(end: str, powers: Powers) -> dict[str, FloatArray]:
    return {f"p_{end}_mw": powers.p_mw, f"q_{end}_mvar": powers.q_mvar}
