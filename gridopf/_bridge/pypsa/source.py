"""A PyPSA network as a source: read once, written back after the solve."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gridopf._bridge.opening import Source
from gridopf._bridge.pypsa.capacities import CIRCUITS_COLUMN, NOMINAL, planned_assets, record_plan, recorded_plan
from gridopf._bridge.pypsa.input_tables import COMPONENTS, InputTables, Profiles
from gridopf._bridge.pypsa.results import capacities, global_constraint_duals, result_series
from gridopf._bridge.pypsa.switching import STATE_COLUMN, as_switched, read_for_switching
from gridopf._bridge.pypsa.topology import BRANCHES, LINKS, UNITS
from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._model.errors import InputError, warn
from gridopf._model.solution import Solution

_WITH_RESULTS = ("Bus", "ShuntImpedance", *BRANCHES, *UNITS, *LINKS)
_UNDECLARED_RESULT = re.compile(
    r"mu_.+|[pq]\d+|loss|marginal_price_q|(phase_shift|tap_ratio|tap_position|b)_opt|.+_piecewise_opt"
)
"""Results that a component's table of attributes may not list."""


class PypsaSource(Source):
    """Reading changes nothing in the network; `write` and `clear` change only results, and only in `snapshots`."""

    def __init__(
        self,
        network: pypsa.Network,
        profiles: Profiles | None = None,
        snapshots: Any = None,
        expand: bool | None = None,
        switching: str | None = None,
    ) -> None:
        self._network = network
        self._inputs = InputTables(network, snapshots, profiles)
        self._reading = read_for_switching(self._inputs, expand, switching)
        super().__init__(self._reading.grid)
        warn(*self._inputs.warnings)

    def write(self, solution: Solution) -> None:
        """Fill the result series, `*_nom_opt`, the global constraints' `mu` and the objective."""
        if len(solution.periods) != len(self._inputs.snapshots):
            raise InputError(
                f"The answer has {len(solution.periods)} periods, which do not fit the network's "
                f"{len(self._inputs.snapshots)} snapshots. Set the snapshots to match, or pass write_back=False."
            )
        extendable = {name: self._inputs[name].flags(f"{nominal}_extendable") for name, nominal in NOMINAL.items()}
        plan = {name: names for name in NOMINAL if (names := planned_assets(self._inputs[name], extendable[name]))}
        switched, states = as_switched(self._reading, solution.closed)
        self._put_states(states)
        for name, results in result_series(switched, solution).items():
            if not len(self._inputs[name]):
                continue
            modelled = {attribute: values for attribute, values in results.items() if not np.isnan(values).all()}
            for attribute in self._filled_results(name) - modelled.keys():
                self._erase(name, attribute)
            for attribute, values in modelled.items():
                self._put(name, attribute, values)
        for name, capacity in capacities(self._reading).items():
            if len(table := self._inputs[name]):
                column = f"{NOMINAL[name]}_opt"
                self._component(name).static[column] = np.where(extendable[name], table.column(column), capacity)
        constant = 0.0
        if self._reading.expansion and solution.capacity is not None:
            plan, assets = self._put_plan(self._reading.expansion.rows, solution), self.grid.assets
            constant = float(assets.price @ assets.sunk)
        elif recorded_plan(self._network) is None:  # Another tool has planned since, with the network's own impedances.
            self._put_circuits({})
        self._set_totals(float(solution.objective), global_constraint_duals(self._reading, solution), constant)
        record_plan(self._network, plan)

    def _put_plan(self, rows: dict[str, IntArray], solution: Solution) -> dict[str, list[str]]:
        """Write the planned capacities, and return the names of their assets."""
        assets, planned, circuits = self.grid.assets, solution.capacity, {}
        assert planned is not None
        for name, own in rows.items():
            here, table, column = assets.labels.table == name, self._inputs[name], f"{NOMINAL[name]}_opt"
            capacity = table.column(column)
            capacity[own] = planned[here]
            self._component(name).static[column] = capacity
            if name in BRANCHES and not np.isnan(solution.vm_pu).all():
                circuits[name] = np.ones(len(table))
                circuits[name][own] = np.where(assets.adds_circuits, planned / assets.rated, planned > 0)[here]
        self._put_circuits(circuits)
        return {name: list(map(str, self._inputs[name].index[own])) for name, own in rows.items()}

    def _put_circuits(self, circuits: dict[str, FloatArray]) -> None:
        for name in BRANCHES:
            if name in circuits or CIRCUITS_COLUMN in self._inputs[name]:
                self._component(name).static[CIRCUITS_COLUMN] = circuits.get(name, 1.0)

    def _put_states(self, states: dict[str, BoolArray]) -> None:
        """Write the chosen states, or remove those of an earlier solve."""
        for name in BRANCHES:
            static = self._component(name).static
            if name in states and len(static):
                static[STATE_COLUMN] = states[name]
            elif STATE_COLUMN in static.columns:
                del static[STATE_COLUMN]

    def clear(self) -> None:
        """Leave NaN in every result series, and no objective. `*_nom_opt` stays, since it may hold a plan."""
        plan = recorded_plan(self._network)
        self._put_states({})
        for name in (name for name in _WITH_RESULTS if len(self._inputs[name])):
            for attribute in self._filled_results(name):
                self._blank(name, attribute)
        self._set_totals(None, np.full(len(self._inputs["GlobalConstraint"]), np.nan))
        record_plan(self._network, plan)

    def _component(self, name: str) -> Any:
        return self._network.c[COMPONENTS[name]]

    def _filled_results(self, name: str) -> set[str]:
        component = self._component(name)
        declared = component.defaults["status"]
        return {
            attribute
            for attribute, frame in component.dynamic.items()
            if len(frame.columns) and (declared.get(attribute) == "Output" or _UNDECLARED_RESULT.fullmatch(attribute))
        }

    def _put(self, name: str, attribute: str, values: FloatArray) -> None:
        """Write a result series. Other snapshots keep theirs; gaps are zero, as in PyPSA, or NaN for voltage."""
        snapshots, names, dynamic = self._inputs.snapshots, self._inputs[name].index, self._component(name).dynamic
        gap = np.nan if attribute == "v_mag_pu" else 0.0
        table = np.full((len(snapshots.everything), len(names)), gap)
        if len(snapshots) < len(table) and attribute in dynamic:
            table[:] = dynamic[attribute].reindex(index=snapshots.everything, columns=names, fill_value=gap)
        table[snapshots.rows] = values + 0.0  # No negative zeros.
        dynamic[attribute] = pd.DataFrame(table, index=snapshots.everything, columns=names.copy(), copy=False)

    def _blank(self, name: str, attribute: str) -> None:
        snapshots, dynamic = self._inputs.snapshots, self._component(name).dynamic
        frame = dynamic[attribute].reindex(snapshots.everything).astype(np.float64)
        frame.iloc[snapshots.rows] = np.nan
        dynamic[attribute] = frame

    def _erase(self, name: str, attribute: str) -> None:
        """Blank a series in the solved snapshots, and drop its columns if nothing is left."""
        self._blank(name, attribute)
        dynamic = self._component(name).dynamic
        if np.isnan(dynamic[attribute].to_numpy()).all():
            dynamic[attribute] = dynamic[attribute].iloc[:, :0]

    def _set_totals(self, objective: float | None, mu: FloatArray, constant: float = 0.0) -> None:
        if mu.size:
            self._component("GlobalConstraint").static["mu"] = mu
        # The public properties are read-only, and `is_solved` means that the first of these is set.
        self._network._objective = objective
        self._network._objective_constant = None if objective is None else constant
