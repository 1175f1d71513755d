"""Lines, transformers and shunts, per unit of 1 MVA and each bus's nominal voltage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._bridge.input_tables import NOWHERE
from gridopf._bridge.pypsa.capacities import planned_circuits, read_capacity
from gridopf._bridge.pypsa.input_tables import ComponentTable, InputTables
from gridopf._bridge.pypsa.topology import BusTopology
from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray, Series
from gridopf._model.grid import Branches, PhaseShifters, Shunts

BASE_MVA = 1.0  # PyPSA's own per-unit base.

_FARAD_PER_NANOFARAD = 1e-9
_KW_PER_MW = 1000.0
_HALF_TURN_DEGREE = 180.0  # Stands in for no bound on a phase shift: any more would repeat an angle.


class Types:
    """The standard type of each element that has one."""

    def __init__(self, table: ComponentTable) -> None:
        self._table = table
        self._types = table.inputs[f"{table.name}Type"]
        names = table.words("type")
        self._rows = self._types.rows_of(names)
        self.typed: BoolArray = self._rows != NOWHERE
        self.untyped: BoolArray = names == ""
        remedy = f"Add it as a {self._types.name}, or give the impedance instead"
        table.refuse(~self.typed & ~self.untyped, "its type is unknown", remedy)

    def __getitem__(self, column: str) -> FloatArray:
        """A parameter of each element's type; 1 for an element without one."""
        values = self._types.finite(column, self._types.mark(self._rows[self.typed & self._table.active]))
        return np.append(values, 1.0)[self._rows]

    def override(self, column: str, from_type: FloatArray) -> FloatArray:
        """The type's value where there is a type, else the element's own."""
        return np.where(self.untyped, self._table.finite(column, self.untyped), from_type)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Circuit:
    z_pu: ComplexArray
    y_pu: ComplexArray
    """The shunt admittance of both ends together."""
    ratio: FloatArray
    shift_degree: Series
    linear_z_pu: ComplexArray
    """The impedance in PyPSA's linear model."""
    rating_mva: FloatArray


def read_branches(inputs: InputTables, topology: BusTopology) -> Branches:
    """Lines, then transformers."""
    lines, transformers = inputs["Line"], inputs["Transformer"]
    remedy = "Make its buses AC, or use a Link"
    transformers.note(inputs.ac_faults, topology.is_direct(transformers, "bus0"), "its buses are not AC", remedy)
    circuits = (lines, _line_circuit(lines, topology)), (transformers, _transformer_circuit(transformers))
    return Branches._concat([_branches(table, circuit, topology) for table, circuit in circuits])


def _branches(table: ComponentTable, circuit: _Circuit, topology: BusTopology) -> Branches:
    direct = topology.is_direct(table, "bus0")
    count = np.where((count := planned_circuits(table)) > 0, count, 1.0)
    z_pu = np.asarray(np.where(direct, circuit.z_pu.real, circuit.z_pu) / count, np.complex128)
    y_pu: ComplexArray = np.where(direct, circuit.y_pu.real / 2, circuit.y_pu / 2) * count
    s_max_pu = table.limit_series("s_max_pu")
    undefined = (np.isinf(circuit.rating_mva) & (s_max_pu == 0)) | ((circuit.rating_mva == 0) & np.isinf(s_max_pu))
    table.refuse(undefined, "of s_nom and s_max_pu, one is zero and the other infinite", "Make both finite")
    angle_max_rad = np.radians(table.numbers("v_ang_max", np.inf))
    if table.name == "Line":
        angle_max_rad = np.where(topology.carrier(table, "bus0") == "AC", angle_max_rad, np.inf)
    problem = "it has a v_ang_max, but its buses are not AC and have no angle"
    table.refuse(direct & np.isfinite(angle_max_rad), problem, "Remove the limit")
    return Branches(
        labels=table.labels,
        from_node=topology.node(table, "bus0"),
        to_node=topology.node(table, "bus1"),
        z_from_pu=z_pu,
        z_to_pu=z_pu,
        y_from_pu=y_pu,
        y_to_pu=y_pu,
        ratio=circuit.ratio,
        shift_rad=np.radians(circuit.shift_degree),
        dc_reactance_pu=np.where(direct, circuit.linear_z_pu.real, circuit.linear_z_pu.imag) / count,
        rating_from_mva=circuit.rating_mva,
        rating_to_mva=circuit.rating_mva,
        rates_current=np.zeros(len(table), np.bool_),
        max_loading_percent=100 * s_max_pu,
        angle_min_rad=-angle_max_rad,
        angle_max_rad=angle_max_rad,
    )


def base_ohm(table: ComponentTable, topology: BusTopology, column: str) -> FloatArray:
    """The impedance that is 1 pu at each element's bus."""
    buses, rows = table.inputs["Bus"], topology.bus_rows(table, column)
    v_nom_kv = buses.positive("v_nom", buses.mark(rows[table.active & (rows != NOWHERE)]))
    return np.append(v_nom_kv**2 / BASE_MVA, 1.0)[rows]


def _line_circuit(lines: ComponentTable, topology: BusTopology) -> _Circuit:
    types = Types(lines)
    length_km, parallel = lines.finite("length", types.typed), lines.positive("num_parallel", types.typed)
    r_ohm, x_ohm = (types.override(part, types[f"{part}_per_length"] * length_km / parallel) for part in "rx")
    capacitance_farad = types["c_per_length"] * _FARAD_PER_NANOFARAD * length_km * parallel
    b_siemens = types.override("b", 2 * np.pi * types["f_nom"] * capacitance_farad)
    bus_ohm = base_ohm(lines, topology, "bus0")
    z_pu = _complex(r_ohm / bus_ohm, x_ohm / bus_ohm)
    return _Circuit(
        z_pu=z_pu,
        y_pu=_complex(lines.finite("g") * bus_ohm, b_siemens * bus_ohm),
        ratio=np.ones(len(lines)),
        shift_degree=np.zeros((1, len(lines))),
        linear_z_pu=z_pu,
        rating_mva=read_capacity(lines, line_rating_mva(lines, topology) if lines.inputs.planning else None),
    )


def line_rating_mva(lines: ComponentTable, topology: BusTopology) -> FloatArray:
    """`s_nom`. For an extendable line without one, the rating of its type's circuits, if it has a type."""
    s_nom_mva, types = lines.numbers("s_nom"), Types(lines)
    if not (unrated := types.typed & lines.flags("s_nom_extendable") & (s_nom_mva == 0)).any():
        return s_nom_mva
    v_nom_kv = np.sqrt(base_ohm(lines, topology, "bus0") * BASE_MVA)
    return np.where(unrated, np.sqrt(3) * types["i_nom"] * v_nom_kv * lines.numbers("num_parallel"), s_nom_mva)


def _transformer_circuit(table: ComponentTable) -> _Circuit:
    types = Types(table)
    parallel = table.positive("num_parallel", types.typed)
    s_nom_mva = types.override("s_nom", types["s_nom"])
    table.refuse(s_nom_mva <= 0, "s_nom is not above zero, though the impedance is per unit of it", "Correct it")
    own_base_mva = np.where(s_nom_mva > 0, s_nom_mva, 1.0)

    type_r, type_z = types["vscr"] / 100, types["vsc"] / 100
    table.refuse(type_z < type_r, "the vsc of its type is less than the vscr", "Correct the type")
    type_g = types["pfe"] / _KW_PER_MW / own_base_mva
    type_x, type_b = _other_leg(type_z, type_r), -_other_leg(types["i0"] / 100, type_g)
    z = _complex(types.override("r", type_r / parallel), types.override("x", type_x / parallel))
    y = _complex(types.override("g", type_g * parallel), types.override("b", type_b * parallel))
    z_pu, y_pu = z * BASE_MVA / own_base_mva, y * own_base_mva / BASE_MVA

    (tap, at_bus1), model = read_tap(table, types), table.words("model")
    table.refuse((model != "t") & (model != "pi"), "model is neither 't' nor 'pi'", "Set one of them")

    # Turning a T into a π, and moving a tap across to bus0, each scale z up and y down by one factor.
    scale = np.where(model == "t", 1 + z_pu * y_pu / 4, 1.0) * np.where(at_bus1, tap**2, 1.0)
    return _Circuit(
        z_pu=z_pu * scale,
        y_pu=y_pu / scale,
        ratio=np.where(at_bus1, 1 / tap, tap),
        shift_degree=table.series("phase_shift", static=static_shift_degree(table)),
        linear_z_pu=z_pu * tap,
        rating_mva=read_capacity(table, own_base_mva),
    )


def read_tap(table: ComponentTable, types: Types) -> tuple[FloatArray, BoolArray]:
    """Each transformer's tap ratio, and whether the tap is at bus1."""
    steps = table.finite("tap_position", types.typed) - types["tap_neutral"]
    tap = types.override("tap_ratio", 1 + steps * types["tap_step"] / 100)
    table.refuse(tap <= 0, "the tap ratio is not above zero", "Correct it")
    side = types.override("tap_side", types["tap_side"])
    table.refuse((side != 0) & (side != 1), "tap_side is neither 0 nor 1", "Set one of them")
    return np.where(tap > 0, tap, 1.0), side == 1


def static_shift_degree(transformers: ComponentTable) -> FloatArray:
    """Each transformer's phase shift where it has no series, which is the only one that `pf()` knows."""
    types = Types(transformers)
    return np.where(types.typed, types["phase_shift"], transformers.column("phase_shift"))


def _complex(real: FloatArray, imaginary: FloatArray) -> ComplexArray:
    return np.asarray(real + 1j * imaginary, np.complex128)


def _other_leg(hypotenuse: FloatArray, leg: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(hypotenuse**2 - leg**2, 0.0))


def shift_range_degree(trafos: ComponentTable) -> tuple[FloatArray, FloatArray]:
    """The finite ends of each transformer's range of phase shift."""
    lower, upper = trafos.numbers("phase_shift_min", 0.0), trafos.numbers("phase_shift_max", 0.0)
    trafos.refuse(lower > upper, "phase_shift_min exceeds phase_shift_max", "Correct them")
    if np.isinf(lower).any() or np.isinf(upper).any():
        no_range = (lower == upper) & np.isinf(lower)
        trafos.refuse(no_range, "phase_shift_min and phase_shift_max are the same infinity", "Correct them")
        lower = np.where(np.isinf(lower), np.minimum(upper, 0.0) - _HALF_TURN_DEGREE, lower)
        upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + _HALF_TURN_DEGREE, upper)
    return lower, upper


def read_phase_shifters(inputs: InputTables, branches: Branches) -> PhaseShifters:
    """The transformers whose shift has a range."""
    trafos, first = inputs["Transformer"], len(inputs["Line"])
    lower, upper = shift_range_degree(trafos)
    free = (lower < upper) & branches.in_service[first:]
    return PhaseShifters(
        branch=first + np.flatnonzero(free),
        shift_min_rad=np.radians(lower[free]),
        shift_max_rad=np.radians(upper[free]),
    )


def read_shunts(inputs: InputTables, topology: BusTopology) -> Shunts:
    """Shunt impedances, of which a bus that is not AC sees only the conductance."""
    shunts = inputs["ShuntImpedance"]
    problem = "sign is not −1, and PyPSA's own calculations disagree on what that means"
    shunts.note(inputs.ac_faults, shunts.numbers("sign", -1.0) != -1, problem, "Put the sign into g and b")
    bus_ohm = base_ohm(shunts, topology, "bus")
    return Shunts(
        labels=shunts.labels,
        node=topology.node(shunts),
        p_mw=(shunts.finite("g") * bus_ohm * BASE_MVA)[np.newaxis],
        q_mvar=np.where(topology.is_direct(shunts), 0.0, -shunts.finite("b") * bus_ohm * BASE_MVA)[np.newaxis],
    )
