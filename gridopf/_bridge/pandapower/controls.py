"""Tap changers and switched shunts, with the element's values at every position."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._bridge.controls import NOTHING, Adjustable, Positions, checked_range, joined
from gridopf._bridge.pandapower.controllers import Controllers
from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables
from gridopf._bridge.pandapower.internals import Circuit
from gridopf._bridge.pandapower.shunts import shunt_powers_at
from gridopf._bridge.pandapower.topology import WINDINGS, NetTopology
from gridopf._bridge.pandapower.transformers import Transformers
from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._model.grid import Grid

_KEEP_IT = "or set its controllable to False"
_FINE_STEP = 1 / 16  # A continuous tap's ratio is interpolated between positions this near, to about 1e-7.


def read_controls(
    inputs: InputTables,
    topology: NetTopology,
    grid: Grid,
    transformers: list[Transformers],
    branch_rows: dict[str, slice],
    controllers: Controllers,
) -> Adjustable:
    """The controls of `trafo`, `trafo3w` and `shunt`, in that order."""
    parts = [_TapReader(inputs, trafos, grid, branch_rows).read(controllers) for trafos in transformers]
    if len(inputs["shunt"]):
        with inputs.study("shunts"):
            parts.append(_shunts(inputs, topology, grid))
    return joined(parts)


def _whole_positions(table: ElementTable, asked: BoolArray, names: tuple[str, str], *ends: FloatArray) -> Positions:
    lower, upper = ends
    one = np.ones(len(table))
    usable = checked_range(table.refuse, asked, names, lower, upper, one)
    broken = usable & ((lower != np.round(lower)) | (upper != np.round(upper)))
    table.refuse(broken, f"the range from {names[0]} to {names[1]} does not end at whole numbers", "Correct it")
    return Positions.between(usable & ~broken, lower, upper, one)


def _shunts(inputs: InputTables, topology: NetTopology, grid: Grid) -> Adjustable:
    shunts = inputs["shunt"]
    count, last = len(shunts), shunts.numbers("max_step", 0.0)
    asked = (grid.shunts.node[:count] >= 0) & (last != 0) & shunts.flags("controllable", True)
    profiled = asked & (shunts.profiled("step") | shunts.profiled("p_mw") | shunts.profiled("q_mvar"))
    shunts.refuse(profiled, "it follows a profile, so its step cannot be chosen", f"Drop the profile, {_KEEP_IT}")
    at = _whole_positions(shunts, asked & ~profiled, ("0", "max_step"), np.zeros(count), last)
    if not at.rows.size:
        return NOTHING
    p_mw, q_mvar = shunt_powers_at(inputs, topology, at.row, at.position)
    unknown = at.any(np.isnan(p_mw + q_mvar))
    problem = "net.shunt_characteristic_table does not have exactly one complete row for each step up to max_step"
    shunts.refuse(shunts.mark(at.rows[unknown]), problem, f"Correct the table, {_KEEP_IT}")
    found = at.listed("shunts", shunts.labels, np.arange(count), shunts.numbers("step"), p_mw=p_mw, q_mvar=q_mvar)
    usable = ~unknown & at.moves(p_mw + 1j * q_mvar)
    return found if usable.all() else found.only(usable)


class _TapReader:
    """Reads the first tap changer of each transformer in one table."""

    def __init__(self, inputs: InputTables, trafos: Transformers, grid: Grid, branch_rows: dict[str, slice]) -> None:
        self._inputs, self._trafos, self._table, self._branches = inputs, trafos, trafos.table, grid.branches
        spans = ["trafo"] if trafos.table.name == "trafo" else [f"trafo3w_{side}" for side in WINDINGS]
        self._first_branch = np.array([branch_rows[name].start for name in spans])

    def read(self, controllers: Controllers) -> Adjustable:
        table, columns = self._table, self._trafos.columns
        with self._inputs.study("taps", "phase_shifters"):
            lower, upper = table.numbers("tap_min"), table.numbers("tap_max")
            asked = self._trafos.live & ~(np.isnan(lower) & np.isnan(upper)) & (lower != upper)
            if not asked.any():
                return NOTHING
            regulated, stepless = controllers.regulated(table)
            asked &= table.flags("controllable", True) | regulated
        # A fault stops only the study of the kind of control that the tap changer appears to be.
        shifts = (columns["tap_changer_type"] == "Ideal") | (np.nan_to_num(columns["tap_step_degree"]) % 180 != 0)
        parts = []
        for kind, chosen in (("taps", asked & ~shifts), ("phase_shifters", asked & shifts)):
            if chosen.any():
                with self._inputs.study(kind):
                    at = _whole_positions(table, chosen, ("tap_min", "tap_max"), lower, upper)
                    if stepless[at.rows].any():
                        step = np.where(stepless & ~columns["tap_dependency_table"], _FINE_STEP, 1.0)
                        at = replace(
                            Positions.between(table.mark(at.rows), lower, upper, step), stepless=stepless[at.rows]
                        )
                    parts.append(self._listed(at))
        return joined(parts)

    def _listed(self, at: Positions) -> Adjustable:
        if not at.rows.size:
            return NOTHING
        table, columns = self._table, self._trafos.columns
        circuits = self._trafos.at_positions(at.row, at.position)
        winding, at_to_end = self._sides()
        element = self._first_branch[winding] + np.arange(len(table))
        own = Circuit._make(values[winding[at.row], np.arange(at.row.size)] for values in circuits)
        shifts = at.moves(np.radians(own.shift_degree) + 2 * np.pi)
        found = at.listed(
            np.where(table.mark(at.rows[shifts]), "phase_shifters", "taps"),
            table.labels,
            element,
            np.where(np.isnan(columns["tap_pos"]), columns["tap_neutral"], columns["tap_pos"]),
            at_to_end,
            ratio=own.ratio,
            shift_rad=np.radians(own.shift_degree),
            dc_reactance_pu=own.z_pu.imag * own.ratio,
            z_from_pu=own.z_pu,
            z_to_pu=own.z_pu,
            y_from_pu=own.y_from_pu,
            y_to_pu=own.y_to_pu,
        )
        usable = self._usable(at, circuits, winding, shifts | at.moves(own.ratio))
        return found.only(usable & self._branches.in_service[element[at.rows]])

    def _sides(self) -> tuple[IntArray, BoolArray]:
        """Which of a transformer's branches has the changer, and whether at its to end."""
        side = self._trafos.columns["tap_side"]
        if self._first_branch.size == 1:
            return np.zeros(side.size, np.int64), side == "lv"
        return (side == "mv") + 2 * (side == "lv"), (side != "hv") ^ self._trafos.columns["tap_at_star_point"]

    def _usable(self, at: Positions, circuits: Circuit, winding: IntArray, acts: BoolArray) -> BoolArray:
        broken = at.any(np.asarray((~np.isfinite(np.array(circuits)) | (circuits.ratio <= 0)).any(axis=(0, 1))))
        elsewhere = [at.moves(z_pu) & (winding[at.rows] != number) for number, z_pu in enumerate(circuits.z_pu)]
        faults = (
            (
                broken,
                "some position from tap_min to tap_max gives no finite impedance, ratio and shift",
                "Check its tap columns and its rows in net.trafo_characteristic_table",
            ),
            (
                ~broken & ~acts,
                "it has a tap range, but tap_pos has no effect in pandapower's power flow",
                "Set tap_changer_type (such as 'Ratio'), tap_side, tap_neutral, tap_step_percent and tap_step_degree",
            ),
            (
                ~broken & acts & np.any(elsewhere, axis=0),
                "its characteristic changes the impedance of more than one winding, which cannot be optimised",
                "Give it the same short-circuit voltages at all positions",
            ),
        )
        for faulty, problem, remedy in faults:
            self._table.refuse(self._table.mark(at.rows[faulty]), problem, f"{remedy}, {_KEEP_IT}")
        return np.asarray(~np.any([faulty for faulty, _, _ in faults], axis=0))
