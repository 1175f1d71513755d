"""The circuits of two- and three-winding transformers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables, ReadingOptions, step_rows
from gridopf._bridge.pandapower.internals import REJECTIONS, Circuit, Columns, TransformerModel
from gridopf._bridge.pandapower.splines import Splines
from gridopf._bridge.pandapower.topology import WINDINGS, NetTopology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray

_TAP_NUMBERS = ("pos", "neutral", "step_percent", "step_degree")
_TAP_CHANGERS = ("", "Ratio", "Symmetrical", "Ideal", "Tabular")
_CHARACTERISTICS = "trafo_characteristic_table"


@dataclass(frozen=True, eq=False)
class Transformers:
    """The checked columns of `trafo` or `trafo3w`, and the function that converts them to circuits."""

    inputs: InputTables
    table: ElementTable
    live: BoolArray
    columns: Columns
    characteristics: pd.DataFrame | None
    branches_each: int
    convert: Callable[[Columns, IntArray, pd.DataFrame | None], Circuit]
    """From some rows' columns, those rows, and the characteristics that they refer to."""

    def as_they_are(self) -> Circuit:
        """The circuit of each row at its present tap position. A row that is not live gets a placeholder."""
        table, shape = self.table, (self.branches_each, len(self.table))
        whole = Circuit(
            np.full(shape, 1j), np.zeros(shape, complex), np.zeros(shape, complex), np.ones(shape), np.zeros(shape)
        )
        _fill(
            whole,
            np.flatnonzero(self.live & ~table.faulty),
            lambda rows: self.convert(_take(self.columns, rows), rows, self.characteristics),
            lambda rows, error: table.refuse(
                table.mark(rows), f"pandapower cannot model it ({error})", "Correct its data"
            ),
        )
        table.refuse(
            ~np.isfinite(np.array(whole)), "its data give no finite impedance, ratio and shift", "Check its tap columns"
        )
        return whole

    def at_positions(self, row: IntArray, position: FloatArray) -> Circuit:
        """The circuit of each `row` with its first tap changer at `position`; NaN where there is none."""
        columns = _take(self.columns, row) | {"tap_pos": position}
        characteristics, known = None, np.ones(row.size, np.bool_)
        tabled = self.columns["tap_dependency_table"][row]
        if self.characteristics is not None and tabled.any():
            table = self.inputs[_CHARACTERISTICS]
            found = step_rows(table, columns["id_characteristic_table"], position)
            values = {name: np.append(table.numbers(name), np.nan)[found] for name in self.characteristics.columns}
            known = ~tabled | np.isfinite(list(values.values())).all(axis=0)
            # pandapower reads only one position of a characteristic at a time, so each gets an id of its own.
            values["id_characteristic"] = columns["id_characteristic_table"] = np.arange(float(row.size))
            characteristics = pd.DataFrame(values)[tabled & known]
        shape = (self.branches_each, row.size)
        whole = Circuit(*(np.full(shape, np.nan, kind) for kind in (complex, complex, complex, float, float)))
        _fill(whole, np.flatnonzero(known), lambda some: self.convert(_take(columns, some), row[some], characteristics))
        return whole


def two_winding(inputs: InputTables, topology: NetTopology, base_mva: float, options: ReadingOptions) -> Transformers:
    """Read the table `trafo`."""
    trafos = inputs["trafo"]
    live = topology.is_live(topology.spans["trafo"])
    columns: Columns = {name: topology.bus_of(trafos, name) for name in ("hv_bus", "lv_bus")}
    columns |= {name: trafos.positive(name, live) for name in ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel")}
    columns |= {name: trafos.required(name, live) for name in ("pfe_kw", "i0_percent", "shift_degree")}
    columns |= {
        name: trafos.numbers(name, 0.5) for name in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv")
    }
    short_circuit = _short_circuit_voltages(trafos, live, "")
    columns |= short_circuit | _taps(trafos, live, "tap", ("hv", "lv"))
    if "tap2_pos" in trafos:
        columns |= _taps(trafos, live, "tap2", ("hv", "lv"))
    characteristics = _characteristics(inputs, trafos, live, columns, short_circuit)
    splines = Splines(inputs, trafos, live, short_circuit)

    def convert(some: Columns, rows: IntArray, characteristics: pd.DataFrame | None) -> Circuit:
        some = splines.applied(some, rows)
        return TransformerModel(topology.kv, base_mva, characteristics, options).two_winding(some)

    return Transformers(inputs, trafos, live, columns, characteristics, 1, convert)


def three_winding(inputs: InputTables, topology: NetTopology, base_mva: float, options: ReadingOptions) -> Transformers:
    """Read the table `trafo3w`, which has a circuit for each winding."""
    trafos = inputs["trafo3w"]
    star = topology.inner_point["trafo3w"]
    live = topology.node[star] > OFF
    columns: Columns = {"in_service": live, "tap_at_star_point": trafos.flags("tap_at_star_point", False)}
    columns |= {n: trafos.required(n, live) for n in ("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree")}
    short_circuit: Columns = {}
    for side in WINDINGS:
        columns[f"{side}_bus"] = topology.bus_of(trafos, f"{side}_bus")
        columns |= {name: trafos.positive(name, live) for name in (f"sn_{side}_mva", f"vn_{side}_kv")}
        short_circuit |= _short_circuit_voltages(trafos, live, f"_{side}")
    if "loss_side" in trafos:
        columns["loss_side"] = trafos.words("loss_side")
    columns |= short_circuit | _taps(trafos, live, "tap", WINDINGS)
    characteristics = _characteristics(inputs, trafos, live, columns, short_circuit)
    splines = Splines(inputs, trafos, live, short_circuit)

    def convert(some: Columns, rows: IntArray, characteristics: pd.DataFrame | None) -> Circuit:
        some = splines.applied(some, rows)
        return TransformerModel(topology.kv, base_mva, characteristics, options).three_winding(some, star[rows])

    return Transformers(inputs, trafos, live, columns, characteristics, 3, convert)


def _take(columns: Columns, rows: IntArray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _short_circuit_voltages(table: ElementTable, live: BoolArray, side: str) -> Columns:
    total, real = f"vk{side}_percent", f"vkr{side}_percent"
    columns = {name: table.required(name, live) for name in (total, real)}
    sound = live & ~table.faulty
    table.refuse(sound & (columns[total] == 0), f"{total} is zero", "Give the short-circuit voltage")
    too_real = sound & (columns[total] != 0) & (np.abs(columns[real]) > np.abs(columns[total]))
    table.refuse(too_real, f"{real} exceeds {total}", "Correct them")
    return columns


def _taps(table: ElementTable, live: BoolArray, prefix: str, sides: tuple[str, ...]) -> Columns:
    columns: Columns = {f"{prefix}_{name}": table.numbers(f"{prefix}_{name}") for name in _TAP_NUMBERS}
    kind = columns[f"{prefix}_changer_type"] = table.words(f"{prefix}_changer_type")
    side = columns[f"{prefix}_side"] = table.words(f"{prefix}_side")
    off_neutral = live & (np.abs(columns[f"{prefix}_pos"] - columns[f"{prefix}_neutral"]) > 0)
    if not off_neutral.any():
        return columns
    if f"{prefix}_phase_shifter" in table and f"{prefix}_changer_type" not in table:
        table.refuse(off_neutral, "the tap changer is in pandapower 2's format", f"Set {prefix}_changer_type")
    for name, words, known in (("changer_type", kind, _TAP_CHANGERS), ("side", side, ("", *sides))):
        table.warn(
            off_neutral & ~np.isin(words, known),
            f"{prefix}_{name} is unknown, so {prefix}_pos has no effect",
            f"Use one of {', '.join(known[1:])}",
        )
    return columns


def _characteristics(
    inputs: InputTables, elements: ElementTable, live: BoolArray, columns: Columns, short_circuit: Columns
) -> pd.DataFrame | None:
    """The rows of the characteristic table that are in use. Adds the columns that refer to them to `columns`."""
    tabled = columns["tap_dependency_table"] = live & elements.flags("tap_dependency_table", False)
    if not tabled.any():
        return None
    ids = columns["id_characteristic_table"] = elements.numbers("id_characteristic_table")
    table = inputs[_CHARACTERISTICS]
    keys = {name: table.numbers(name) for name in ("id_characteristic", "step")}
    wanted, offered = ids + 1j * columns["tap_pos"], keys["id_characteristic"] + 1j * keys["step"]
    elements.refuse(
        tabled & ~np.isin(wanted, offered),
        f"net.{_CHARACTERISTICS} has no row for its id_characteristic_table and tap_pos",
        "Add the row, or set tap_dependency_table to False",
    )
    positions = np.unique(wanted[tabled & ~elements.faulty])
    elements.warn(
        tabled & np.isin(ids, positions.real[1:][np.diff(positions.real) == 0]),
        "share a characteristic at different tap positions, and pandapower reads one position for all of them",
        "Give each its own id_characteristic_table",
    )
    used = np.isin(offered, wanted[tabled])
    values = {name: table.required(name, used) for name in ("voltage_ratio", "angle_deg", *short_circuit)}
    return pd.DataFrame(keys | values)[used]


def _fill(
    whole: Circuit,
    rows: IntArray,
    convert: Callable[[IntArray], Circuit],
    reject: Callable[[IntArray, Exception], None] | None = None,
) -> None:
    """Convert these rows of `whole`, but for those that pandapower rejects."""
    if not rows.size:
        return
    try:
        with np.errstate(all="ignore"):
            part = convert(rows)
    except REJECTIONS as error:
        if rows.size > 1:
            # pandapower does not say which row it rejects.
            for half in np.array_split(rows, 2):
                _fill(whole, half, convert, reject)
        elif reject:
            reject(rows, error)
    else:
        for target, values in zip(whole, part, strict=True):
            target[:, rows] = values
