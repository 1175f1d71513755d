"""`net.controller`: time series become profiles, tap controllers voltage bands, and inverter controllers curves."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridopf._bridge.input_tables import NOWHERE, number_or_nan
from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables, ReadingOptions
from gridopf._bridge.pandapower.objects import Record, UnusableError, listed, object_table
from gridopf._bridge.pandapower.q_curves import InverterControl, inverter_control, with_q_curves
from gridopf._bridge.pandapower.time_series import TimeSeries
from gridopf._bridge.pandapower.topology import WINDINGS, NetTopology
from gridopf._model.arrays import OFF, FloatArray, IntArray, Labels
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import Grid, VoltageLimits

_UNREAD = "The net's controllers are not used. Pass controllers=True to read them, or False to drop this note."
_TAP_TABLES = {"trafo": "trafo", "2W": "trafo", "trafo3w": "trafo3w", "3W": "trafo3w"}
_INSIDE_BAND_PU = 1e-5  # A discrete controller steps at the very edge of its band, so the optimum keeps this clear.
_AROUND_SET_POINT_PU = 3e-5  # With none, the solve at a given position would have more equations than unknowns.


class _Regulator(NamedTuple):
    """A tap controller's transformers, and the band for each."""

    id: Hashable
    table: ElementTable
    rows: IntArray
    side: str
    lower_pu: FloatArray
    upper_pu: FloatArray
    stepless: bool


class Controllers:
    """Reads the controllers that are in service, if `options` ask for them. `profiles` are theirs and the user's."""

    def __init__(self, inputs: InputTables, options: ReadingOptions, profiles: object) -> None:
        self._inputs, self.profiles = inputs, profiles
        self._regulators: list[_Regulator] = []
        self._inverters: list[InverterControl] = []
        self._is_unread = has_unread_controllers(inputs.net, options)
        if options.controllers:
            self._read(_in_running_order(inputs.net), options.time_steps)
        elif options.time_steps is not None:
            raise InputError("time_steps needs controllers=True. Otherwise, cut the profiles to the periods.")

    def _read(self, active: list[tuple[Hashable, Record]], time_steps: Any) -> None:
        series, others = TimeSeries(time_steps, self.profiles), dict[str, list[Hashable]]()
        for id_, record in active:
            try:
                if record.kind == "ConstControl":
                    series.add_const_control(record)
                elif record.kind in ("DiscreteTapControl", "ContinuousTapControl"):
                    self._regulators.append(self._regulator(id_, record))
                elif record.kind == "DERController":
                    table, rows = self._elements(record, {"sgen": "sgen"})
                    self._inverters.append(inverter_control(record, table, rows))
                    series.add_inverter_profiles(record)
                else:
                    others.setdefault(record.name, []).append(id_)
            except UnusableError as error:
                self._inputs.faults.append(InputIssue("controller", (id_,), error.problem, error.remedy))
        remedy = "Take it out of service, or state what it does as limits or profiles"
        self._inputs.warnings += [
            InputIssue("controller", tuple(ids), f"a {name} is not modelled, and has no effect", remedy)
            for name, ids in others.items()
        ]
        self.profiles = series.profiles(self._inputs.faults)

    def _elements(self, record: Record, tables: Mapping[str, str]) -> tuple[ElementTable, IntArray]:
        name = str(record.get("element", "trafotable", "trafotype"))
        if name not in tables:
            raise UnusableError(f"a {record.name} of the table {name} is not supported", "Take it out of service")
        table, ids = self._inputs[tables[name]], listed(record.get("element_index", "tid", "transformer_index"))
        rows = table.rows_of(pd.Index(ids, tupleize_cols=False).to_numpy())
        if (rows == NOWHERE).any():
            raise UnusableError(f"its element_index is not in the {table.name} table")
        return table, rows

    def _regulator(self, id_: Hashable, record: Record) -> _Regulator:
        table, rows = self._elements(record, _TAP_TABLES)
        side, stepless = str(record.get("side")), record.kind == "ContinuousTapControl"
        if side not in WINDINGS or f"{side}_bus" not in table:
            raise UnusableError(f"its side is none of a {table.name}")
        if stepless:
            middle = record.numbers("vm_set_pu", rows.size)
            lower, upper = middle - _AROUND_SET_POINT_PU, middle + _AROUND_SET_POINT_PU
        else:
            lower = record.numbers("vm_lower_pu", rows.size) + _INSIDE_BAND_PU
            upper = record.numbers("vm_upper_pu", rows.size) - _INSIDE_BAND_PU
        if not ((lower <= upper) & (upper > 0)).all():
            raise UnusableError("its voltage band is empty")
        return _Regulator(id_, table, rows, side, lower, upper, stepless)

    def regulated(self, table: ElementTable) -> tuple[np.ndarray, np.ndarray]:
        """Which transformers of a table have a tap controller, and which of them a continuous one."""
        has_one, stepless = np.zeros((2, len(table)), np.bool_)
        for regulator in self._regulators:
            if regulator.table is table:
                has_one[regulator.rows], stepless[regulator.rows] = True, regulator.stepless
        return has_one, stepless

    def prepare_units(self) -> None:
        """Have the units read with what their controllers change in their columns."""
        for inverter in self._inverters:
            inverter.prepare(self._inputs["sgen"])

    def applied(self, grid: Grid, topology: NetTopology, gen_rows: Mapping[str, slice]) -> Grid:
        """The grid with the bands and curves, or with the note that there are controllers."""
        if self._is_unread:
            return replace(grid, reading_notes=(*grid.reading_notes, _UNREAD))
        if self._inverters:
            grid = with_q_curves(grid, self._inverters, self._inputs["sgen"], gen_rows.get("sgen", slice(0, 0)))
            grid = replace(grid, ac_faults=tuple(dict.fromkeys((*grid.ac_faults, *self._inputs.ac_faults))))
        for regulator in self._regulators:
            grid = self._with_band(grid, regulator, topology)
        return grid

    def _with_band(self, grid: Grid, regulator: _Regulator, topology: NetTopology) -> Grid:
        table, rows, ext_grid = regulator.table, regulator.rows, self._inputs["ext_grid"]
        bus = topology.bus_of(table, f"{regulator.side}_bus")[rows]
        span = topology.spans[table.name if table.name == "trafo" else f"trafo3w_{regulator.side}"]
        ends = topology.node[span.from_point[rows]], topology.node[span.to_point[rows]]
        # As in pandapower, it rests at the bus of an ext_grid. Behind an open switch it has no hold on its bus.
        acts = topology.is_live(span)[rows] & (topology.node[bus] > OFF) & (topology.node[bus] == ends).any(axis=0)
        acts &= ~np.isin(bus, topology.bus_of(ext_grid)[ext_grid.in_service])
        labels = table.labels[rows[acts]]
        faults = [
            issue
            for study, issue in grid.study_faults
            if study in ("taps", "phase_shifters") and issue.table == table.name and set(issue.ids) & set(labels.id)
        ]
        if not faults and not labels.among(grid.controls.labels).all():
            problem = "its transformer has no range of tap positions"
            faults = [InputIssue("controller", (regulator.id,), problem, "Give it tap_min and tap_max")]
        band = VoltageLimits(
            labels=Labels.of("controller", [regulator.id] * len(labels)),
            node=topology.node[bus[acts]],
            vm_min_pu=regulator.lower_pu[None, acts],
            vm_max_pu=regulator.upper_pu[None, acts],
        )
        return replace(
            grid,
            voltage_limits=VoltageLimits._concat([grid.voltage_limits, band]),
            regulated_taps=Labels._concat([grid.regulated_taps, labels]),
            ac_faults=tuple(dict.fromkeys((*grid.ac_faults, *faults))),
        )


def has_unread_controllers(net: Mapping[str, Any], options: ReadingOptions) -> bool:
    """Whether a controller is in service, and the user has not said what to do with it."""
    if options.controllers is not None or (table := object_table(net, "controller")) is None:
        return False
    return "in_service" not in table or any(number_or_nan(cell) != 0 for cell in table["in_service"].tolist())


def _in_running_order(net: Mapping[str, Any]) -> list[tuple[Hashable, Record]]:
    """The controllers in service. Of two that write the same cell, the later one has the last word."""
    if (table := object_table(net, "controller")) is None:
        return []
    level, order, in_service = (
        table[name].tolist() if name in table else [1] * len(table) for name in ("level", "order", "in_service")
    )
    last = [max(map(number_or_nan, np.ravel(cell)), default=0.0) for cell in level]
    rows = np.lexsort(([number_or_nan(cell) for cell in order], last)).tolist()
    ids, objects = table.index.tolist(), table["object"].tolist()
    return [(ids[row], Record.of(objects[row])) for row in rows if number_or_nan(in_service[row]) != 0]
