"""Lines, transformers and the other series elements as branches, rated so that loading is what pandapower reports."""

from __future__ import annotations

import math

import numpy as np

from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables, ReadingOptions, as_complex
from gridopf._bridge.pandapower.internals import Circuit
from gridopf._bridge.pandapower.topology import WINDINGS, NetTopology, Span
from gridopf._bridge.pandapower.transformers import Transformers, three_winding, two_winding
from gridopf._model.arrays import OFF, BoolArray, ComplexArray, FloatArray, Labels, Series
from gridopf._model.grid import Branches

_SQRT3 = math.sqrt(3)
_UNLIMITED_MVA = 1e10  # A limit from here up means none, as in MATPOWER.
_REFERENCE_CELSIUS = 20.0  # The temperature at which pandapower's resistances are given.
_DEFAULT_ALPHA_PER_KELVIN = 4e-3  # pandapower's default temperature coefficient.


def read_branches(
    inputs: InputTables, topology: NetTopology, base_mva: float, options: ReadingOptions
) -> tuple[Branches, list[Transformers]]:
    """All branches, in the order of `topology.spans`, and the tables of transformers among them."""
    reader = _Reader(inputs, topology, base_mva, options)
    return reader.all(), reader.transformers


def line_resistance_ohm_per_km(table: ElementTable, live: BoolArray, options: ReadingOptions) -> FloatArray:
    """Each line's resistance, at its own temperature if that is asked for."""
    resistance = table.required("r_ohm_per_km", live)
    if not options.consider_line_temperature:
        return resistance
    alpha = table.optional("alpha", live) if "alpha" in table else _DEFAULT_ALPHA_PER_KELVIN
    return resistance * (1 + alpha * (table.required("temperature_degree_celsius", live) - _REFERENCE_CELSIUS))


def line_rating_ka(table: ElementTable) -> FloatArray:
    """The current that is 100 % loading."""
    return table.numbers("max_i_ka") * table.numbers("df", 1.0) * table.numbers("parallel")


def _max_loading_percent(table: ElementTable, live: BoolArray, rated: BoolArray | bool = True) -> Series:
    percent = table.series("max_loading_percent", 0.0, live & rated)
    table.refuse(live & (percent < 0), "max_loading_percent is negative", "Correct it, or use NaN for no limit")
    return np.where(percent > 0, percent, np.inf)


class _Reader:
    def __init__(self, inputs: InputTables, topology: NetTopology, base_mva: float, options: ReadingOptions) -> None:
        self.inputs = inputs
        self.topology = topology
        self.kv = topology.kv
        self.base_mva = base_mva
        self.options = options
        self.limits_winding_current = options.limit_current and options.trafo_loading == "current"
        self.transformers: list[Transformers] = []

    def all(self) -> Branches:
        readers = {
            "line": self.lines,
            "ne_line": self.lines,
            "trafo": self.trafos,
            "trafo3w_hv": self.windings,
            "impedance": self.impedances,
            "xward": self.xwards,
            "switch": self.switches,
        }
        parts = [readers[name](span) for name, span in self.topology.spans.items() if name in readers]
        if parts:
            return Branches._concat(parts)
        rows = np.empty(0, np.int64)
        nothing = Span(labels=Labels.of("", ()), from_point=rows, to_point=rows, in_service=rows > 0)
        return self.branches(nothing, np.empty(0, complex))

    def lines(self, span: Span) -> Branches:
        lines, live = self.inputs[span.labels.table[0]], self.topology.is_live(span)
        length_km, parallel = lines.required("length_km", live), lines.positive("parallel", live)
        r_ohm_per_km = line_resistance_ohm_per_km(lines, live, self.options)
        x_ohm_per_km = lines.required("x_ohm_per_km", live)
        rating_ka = line_rating_ka(lines)
        lines.refuse(live & (rating_ka < 0) & ~lines.faulty, "max_i_ka or df is negative", "Correct it")
        b_us_per_km = 2e-3 * math.pi * self.inputs.positive("f_hz") * lines.required("c_nf_per_km", live)
        y_us_per_km = as_complex(lines.optional("g_us_per_km", live), b_us_per_km)
        base_ohm = self.base_ohm(span)
        half_y_pu = 0.5e-6 * y_us_per_km * length_km * parallel * base_ohm
        return self.branches(
            span,
            as_complex(r_ohm_per_km, x_ohm_per_km) * length_km / parallel / base_ohm,
            y_pu=(half_y_pu, half_y_pu),
            rating_mva=self.current_rating_mva(span, rating_ka),
            max_loading_percent=_max_loading_percent(lines, live, rating_ka > 0),
        )

    def trafos(self, span: Span) -> Branches:
        trafos, live = self.inputs["trafo"], self.topology.is_live(span)
        self.transformers.append(two_winding(self.inputs, self.topology, self.base_mva, self.options))
        circuit = self.transformers[-1].as_they_are()
        rating_mva = trafos.numbers("sn_mva") * trafos.positive("df", live) * trafos.numbers("parallel")
        hv = rating_mva * self.winding_factor(trafos, "hv", live)
        lv = rating_mva * self.winding_factor(trafos, "lv", live)
        return self.transformer(span, circuit, 0, (hv, lv), _max_loading_percent(trafos, live))

    def windings(self, hv_span: Span) -> Branches:
        trafos = self.inputs["trafo3w"]
        live = self.topology.node[hv_span.to_point] > OFF
        self.transformers.append(three_winding(self.inputs, self.topology, self.base_mva, self.options))
        circuit = self.transformers[-1].as_they_are()
        limit, unrated = _max_loading_percent(trafos, live), np.full(len(trafos), np.inf)
        parts = []
        for number, side in enumerate(WINDINGS):
            terminal = trafos.numbers(f"sn_{side}_mva") * self.winding_factor(trafos, side, live)
            rating = (terminal, unrated) if side == "hv" else (unrated, terminal)
            parts.append(self.transformer(self.topology.spans[f"trafo3w_{side}"], circuit, number, rating, limit))
        return Branches._concat(parts)

    def impedances(self, span: Span) -> Branches:
        table, live = self.inputs["impedance"], self.topology.is_live(span)
        sn_mva = table.positive("sn_mva", live)
        rebase = self.base_mva / sn_mva
        z_from, z_to = (
            as_complex(table.required(f"r{way}_pu", live), table.required(f"x{way}_pu", live)) for way in ("ft", "tf")
        )
        y_from, y_to = (
            as_complex(table.optional(f"g{end}_pu", live), table.optional(f"b{end}_pu", live)) for end in "ft"
        )
        return self.branches(
            span,
            z_from * rebase,
            z_to_pu=z_to * rebase,
            y_pu=(y_from / rebase, y_to / rebase),
            rating_mva=(sn_mva, sn_mva),
            max_loading_percent=np.full((1, len(table)), 100.0),
        )

    def xwards(self, span: Span) -> Branches:
        xwards, live = self.inputs["xward"], self.topology.is_live(span)
        z_ohm = as_complex(xwards.required("r_ohm", live), xwards.required("x_ohm", live))
        return self.branches(span, z_ohm / self.base_ohm(span))

    def switches(self, span: Span) -> Branches:
        switches, rows = self.inputs["switch"], self.topology.switches.has_impedance
        ratio = self.options.switch_rx_ratio
        x_pu = switches.required("z_ohm", rows)[rows] / math.hypot(ratio, 1.0) / self.base_ohm(span)
        z_pu = as_complex(ratio * x_pu, x_pu)
        return self.branches(span, z_pu, rating_mva=self.current_rating_mva(span, switches.numbers("in_ka")[rows]))

    def base_ohm(self, span: Span) -> FloatArray:
        bus_kv: FloatArray = self.kv[span.from_point]
        return bus_kv**2 / self.base_mva

    def current_rating_mva(self, span: Span, rating_ka: FloatArray) -> tuple[FloatArray, FloatArray]:
        return _SQRT3 * rating_ka * self.kv[span.from_point], _SQRT3 * rating_ka * self.kv[span.to_point]

    def winding_factor(self, table: ElementTable, side: str, live: BoolArray) -> FloatArray:
        """Bus voltage over the winding's rated voltage, which turns its rated power into a limit on current."""
        if not self.limits_winding_current:
            return np.ones(len(table))
        bus_kv: FloatArray = self.kv[self.topology.bus_of(table, f"{side}_bus")]
        return bus_kv / table.positive(f"vn_{side}_kv", live)

    def transformer(
        self, span: Span, circuit: Circuit, number: int, rating_mva: tuple[FloatArray, FloatArray], limit: Series
    ) -> Branches:
        return self.branches(
            span,
            circuit.z_pu[number],
            y_pu=(circuit.y_from_pu[number], circuit.y_to_pu[number]),
            tap=(circuit.ratio[number], np.radians(circuit.shift_degree[number])),
            rating_mva=rating_mva,
            max_loading_percent=limit,
            rates_current=self.limits_winding_current,
        )

    def branches(
        self,
        span: Span,
        z_pu: ComplexArray,
        *,
        z_to_pu: ComplexArray | None = None,
        y_pu: tuple[ComplexArray, ComplexArray] | None = None,
        tap: tuple[FloatArray, FloatArray] | None = None,
        rating_mva: tuple[FloatArray, FloatArray] | None = None,
        max_loading_percent: Series | None = None,
        rates_current: bool = True,
    ) -> Branches:
        """Build `Branches`, with defaults for what is not given. `tap` is the ratio and the shift in radians."""
        count = z_pu.size
        live, infinite = self.topology.is_live(span), np.full(count, np.inf)
        y_from_pu, y_to_pu = y_pu or (np.zeros(count, complex), np.zeros(count, complex))
        ratio, shift_rad = tap or (np.ones(count), np.zeros(count))
        rating_from, rating_to = (np.where(end > 0, end, np.inf) for end in rating_mva or (infinite, infinite))
        limit = infinite[np.newaxis] if max_loading_percent is None else max_loading_percent
        return Branches(
            labels=span.labels,
            from_node=np.where(live, self.topology.node[span.from_point], OFF),
            to_node=np.where(live, self.topology.node[span.to_point], OFF),
            z_from_pu=z_pu,
            z_to_pu=z_pu if z_to_pu is None else z_to_pu,
            y_from_pu=y_from_pu,
            y_to_pu=y_to_pu,
            ratio=ratio,
            shift_rad=shift_rad[np.newaxis],
            dc_reactance_pu=z_pu.imag * ratio,
            rating_from_mva=rating_from,
            rating_to_mva=rating_to,
            rates_current=np.full(count, rates_current and self.options.limit_current),
            max_loading_percent=np.where(
                limit / 100 * np.minimum(rating_from, rating_to) < _UNLIMITED_MVA, limit, np.inf
            ),
            angle_min_rad=-infinite,
            angle_max_rad=infinite,
        )
