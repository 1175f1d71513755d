"""From a `Solution` to the columns of pandapower's result tables."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from gridopf._bridge.pandapower.branches import line_rating_ka, line_resistance_ohm_per_km
from gridopf._bridge.pandapower.facts import facts_results
from gridopf._bridge.pandapower.input_tables import ElementTable
from gridopf._bridge.pandapower.reading import ConvertedNet
from gridopf._bridge.pandapower.topology import WINDINGS
from gridopf._bridge.pandapower.units import GEN_TABLES, is_controllable
from gridopf._bridge.pandapower.zip_loads import own_shares
from gridopf._model.arrays import OFF, FloatArray, IntArray, reduce_by, spread, with_off
from gridopf._model.capacities import as_planned
from gridopf._model.expansion import CIRCUITS
from gridopf._model.positions import with_positions
from gridopf._model.solution import Powers, Solution

Results: TypeAlias = dict[str, FloatArray]
"""By column, with the shape (periods, rows of the table)."""

_POSITION_COLUMNS = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}

_SQRT3 = math.sqrt(3)
_FEEDING_TABLES = frozenset(GEN_TABLES) - {"xward"}
"""Tables whose results count infeed as positive. An xward reports what it draws at its bus, not its inner source."""


def result_tables(reading: ConvertedNet, solution: Solution) -> dict[str, Results]:
    """The results by element table. Tables without rows are left out."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return _Tables(reading, solution).all()


class _End(NamedTuple):
    """The state at one end of some branches."""

    p_mw: FloatArray
    q_mvar: FloatArray
    i_ka: FloatArray
    vm_pu: FloatArray
    va_degree: FloatArray


def _branch_columns(ends: dict[str, _End]) -> Results:
    columns = {
        "pl_mw": np.sum([end.p_mw for end in ends.values()], axis=0),
        "ql_mvar": np.sum([end.q_mvar for end in ends.values()], axis=0),
    }
    for side, end in ends.items():
        names = (f"p_{side}_mw", f"q_{side}_mvar", f"i_{side}_ka", f"vm_{side}_pu", f"va_{side}_degree")
        columns.update(zip(names, end, strict=True))
    return columns


class _Tables:
    def __init__(self, reading: ConvertedNet, solution: Solution) -> None:
        self.reading, self.solution = reading, solution
        self.inputs, self.topology = reading.inputs, reading.topology
        self.grid = with_positions(as_planned(reading.grid, solution), solution.position)
        self.periods = len(solution.periods)
        # An answer without voltages is reported as pandapower reports DC: at 1 pu, with no reactive flow.
        self.active_only = bool(np.isnan(solution.vm_pu).all())
        self.vm_pu = with_off(np.ones_like(solution.vm_pu) if self.active_only else solution.vm_pu, np.nan)
        self.va_degree = with_off(np.degrees(solution.va_rad), np.nan)

    def all(self) -> dict[str, Results]:
        tables = self.elements()
        tables["bus"] = self.buses(tables)
        builders = {
            "line": self.lines,
            "trafo": self.trafos,
            "trafo3w": self.trafo3ws,
            "impedance": self.impedances,
            "dcline": self.dclines,
        }
        tables |= {table.name: builders[table.name]() for table in self.inputs.filled(builders)}
        if len(self.inputs["switch"]):
            tables["switch"] = self.switches(tables)
        if not np.isnan(self.solution.position).all():
            self.add_positions(tables)
        return tables

    def growth(self, table: ElementTable, unit: str) -> FloatArray:
        """Each element's planned capacity, over the one that its columns describe."""
        assets, factor = self.reading.assets, np.ones(len(table))
        planned = self.reading.operated_plan if self.solution.capacity is None else self.solution.capacity
        if planned is not None:
            here = (assets.labels.table == table.name) & (assets.unit == unit)
            factor[table.rows_of(assets.labels.id[here])] = (planned / assets.rated)[here]
        return factor

    def add_positions(self, tables: dict[str, Results]) -> None:
        """Add the chosen positions. Other rows get their present one, so the column can be copied to the input."""
        labels, position = self.grid.controls.labels, self.solution.position
        for name, column in _POSITION_COLUMNS.items():
            here = (labels.table == name) & ~np.isnan(position).all(axis=0)
            if here.any():
                table = self.inputs[name]
                present = table.over_time(column, table.numbers(column), False)
                chosen = spread(position[:, here], table.rows_of(labels.id[here]), len(table), np.nan)
                tables[name][column] = np.where(np.isnan(chosen), present, chosen)

    def powers(self, powers: Powers, rows: slice) -> Results:
        p_mw = powers.p_mw[:, rows]
        return {"p_mw": p_mw, "q_mvar": np.full(p_mw.shape, np.nan) if self.active_only else powers.q_mvar[:, rows]}

    def voltages_or_zero(self, node: IntArray) -> tuple[FloatArray, FloatArray]:
        return np.where(node > OFF, self.vm_pu[:, node], 0.0), np.where(node > OFF, self.va_degree[:, node], 0.0)

    def ends(self, name: str) -> tuple[_End, _End]:
        span, rows = self.topology.spans[name], self.reading.branch_rows[name]

        def end(point: IntArray, flow: Powers) -> _End:
            p_mw = flow.p_mw[:, rows]
            q_mvar = np.where(np.isnan(p_mw), np.nan, 0.0) if self.active_only else flow.q_mvar[:, rows]
            node = self.topology.node[point]
            vm_pu = self.vm_pu[:, node]
            i_ka = np.hypot(p_mw, q_mvar) / (_SQRT3 * vm_pu * self.topology.kv[point])
            return _End(p_mw, q_mvar, i_ka, vm_pu, self.va_degree[:, node])

        return end(span.from_point, self.solution.branch_from), end(span.to_point, self.solution.branch_to)

    def elements(self) -> dict[str, Results]:
        """The results of every table whose elements sit at one bus."""
        reading, solution = self.reading, self.solution
        tables = {
            name: self.powers(solution.gens, rows) for name, rows in reading.gen_rows.items() if name in _FEEDING_TABLES
        }
        tables |= {name: self.powers(solution.loads, rows) for name, rows in reading.load_rows.items()}
        if "load" in tables and self.reading.options.voltage_depend_loads and not self.active_only:
            self.follow_voltages(tables["load"])
        if len(self.grid.storage):
            tables["storage"] = self.powers(solution.storage, slice(None))
        if "gen" in tables:
            vm_pu, va_degree = self.voltages_or_zero(self.grid.gens.node[reading.gen_rows["gen"]])
            tables["gen"] |= {"vm_pu": vm_pu, "va_degree": va_degree}
        for name in reading.shunt_rows:
            if name != "trafo3w":
                self.add_admittances(name, tables.setdefault(name, {}))
        if "xward" in tables:
            outer, inner = self.ends("xward")
            tables["xward"] |= {
                # The inner source feeds no active power, so where flows are unknown its branch carries none.
                "p_mw": tables["xward"]["p_mw"] + np.nan_to_num(outer.p_mw),
                "q_mvar": tables["xward"]["q_mvar"] + outer.q_mvar,
                "vm_internal_pu": inner.vm_pu,
                "va_internal_degree": inner.va_degree,
            }
        for table in self.inputs.filled(("svc", "ssc")):
            tables[table.name] = facts_results(self.grid, solution, table, self.topology)
        if solution.periods.labels is not None:
            self.add_states(tables)
        return tables

    def follow_voltages(self, table: Results) -> None:
        """Turn the fixed loads' powers at 1 pu into those at their voltages. A controllable one keeps its set point."""
        loads = self.inputs["load"]
        if not len(self.grid.constant_power_gens) or (shares := own_shares(self.inputs, self.topology)) is None:
            return
        vm_pu, _ = self.voltages_or_zero(self.topology.node_of(loads))
        shares = shares * ~is_controllable(loads)
        for column, impedance, current in zip(("p_mw", "q_mvar"), shares[:2], shares[2:], strict=True):
            table[column] = table[column] * (1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1))

    def add_admittances(self, name: str, table: Results) -> None:
        shunts, rows = self.grid.shunts, self.reading.shunt_rows[name]
        factor = self.voltages_or_zero(shunts.node[rows])[0] ** 2
        if name in self.reading.load_rows:
            factor *= self.solution.periods.load_scale[:, np.newaxis]
        vm_pu, _ = self.voltages_or_zero(self.topology.node[self.topology.bus_of(self.inputs[name])])
        known = np.nan if self.active_only else 1.0
        table["p_mw"] = table.get("p_mw", 0.0) + factor * shunts.p_mw[:, rows]
        table["q_mvar"] = table.get("q_mvar", 0.0) + factor * shunts.q_mvar[:, rows] * known
        table["vm_pu"] = vm_pu * known

    def add_states(self, tables: dict[str, Results]) -> None:
        """Add the results that exist only over time: stored energy, and which committable units are on."""
        reservoirs, commitment = self.grid.reservoirs, self.grid.gen_commitment
        if len(reservoirs):
            e_mwh = spread(self.solution.stored.e_mwh, reservoirs.unit, len(self.grid.storage), np.nan)
            size_mwh = self.inputs["storage"].numbers("max_e_mwh") * self.growth(self.inputs["storage"], "MWh")
            tables["storage"] |= {"e_mwh": e_mwh, "soc_percent": np.where(size_mwh > 0, 100 * e_mwh / size_mwh, np.nan)}
        if len(commitment):
            on = spread(self.solution.gen_status, commitment.element, len(self.grid.gens), np.nan)
            for name, rows in self.reading.gen_rows.items():
                if not np.isnan(on[:, rows]).all():
                    tables[name]["on"] = on[:, rows]

    def buses(self, elements: dict[str, Results]) -> Results:
        buses, node, solution = self.inputs["bus"], self.grid.buses.node, self.solution
        columns = {"vm_pu": self.vm_pu[:, node], "va_degree": self.va_degree[:, node]}
        for column in ("p_mw", "q_mvar"):
            demand = np.zeros((self.periods, len(buses)))
            for name, table in elements.items():
                sign = -1.0 if name in _FEEDING_TABLES else 1.0
                demand += sign * reduce_by(np.add, table[column], self.topology.bus_of(self.inputs[name]), len(buses))
            columns[column] = demand
        if self.active_only:
            columns["q_mvar"][:] = np.nan
        lmp_q = np.zeros_like(solution.lmp) if self.active_only else solution.lmp_q
        columns |= {"lam_p": with_off(solution.lmp, 0.0)[:, node], "lam_q": with_off(lmp_q, 0.0)[:, node]}
        return {name: np.where(buses.in_service, values, np.nan) for name, values in columns.items()}

    def lines(self) -> Results:
        lines, options = self.inputs["line"], self.reading.options
        start, end = self.ends("line")
        columns = _branch_columns({"from": start, "to": end})
        i_ka, rating_ka = (
            np.maximum(start.i_ka, end.i_ka),
            line_rating_ka(lines) * (growth := self.growth(lines, CIRCUITS)),
        )
        unrated = np.where(lines.numbers("parallel") * growth == 0, 0.0, np.inf)
        columns |= {"i_ka": i_ka, "loading_percent": np.where(rating_ka == 0, unrated, 100 * i_ka / rating_ka)}
        if options.consider_line_temperature:
            known = np.isfinite(lines.numbers("r_ohm_per_km") + lines.numbers("temperature_degree_celsius"))
            resistance = np.where(known, line_resistance_ohm_per_km(lines, known, options), np.nan)
            columns["r_ohm_per_km"] = np.broadcast_to(resistance, i_ka.shape)
        return columns

    def winding_mva(self, trafos: ElementTable, side: str, end: _End) -> FloatArray:
        """What a winding's loading is measured by: its apparent power, or its current at its rated voltage."""
        if self.reading.options.trafo_loading == "power":
            return np.hypot(end.p_mw, end.q_mvar)
        return _SQRT3 * end.i_ka * trafos.numbers(f"vn_{side}_kv")

    def trafos(self) -> Results:
        trafos = self.inputs["trafo"]
        ends = dict(zip(("hv", "lv"), self.ends("trafo"), strict=True))
        parallel = trafos.numbers("parallel") * self.growth(trafos, CIRCUITS)
        rating_mva = np.where(parallel == 0, np.inf, trafos.numbers("sn_mva") * trafos.numbers("df") * parallel)
        loading = [self.winding_mva(trafos, side, end) / rating_mva for side, end in ends.items()]
        return _branch_columns(ends) | {"loading_percent": 100 * np.max(loading, axis=0)}

    def trafo3ws(self) -> Results:
        trafos = self.inputs["trafo3w"]
        hv, star = self.ends("trafo3w_hv")
        ends = dict(zip(WINDINGS, (hv, self.ends("trafo3w_mv")[1], self.ends("trafo3w_lv")[1]), strict=True))
        loading = [self.winding_mva(trafos, side, end) / trafos.numbers(f"sn_{side}_mva") for side, end in ends.items()]
        return _branch_columns(ends) | {
            "loading_percent": 100 * np.max(loading, axis=0),
            "vm_internal_pu": star.vm_pu,
            "va_internal_degree": star.va_degree,
        }

    def impedances(self) -> Results:
        return _branch_columns(dict(zip(("from", "to"), self.ends("impedance"), strict=True)))

    def dclines(self) -> Results:
        count = len(self.grid.links)
        columns = {}
        for side, rows in (("from", slice(count)), ("to", slice(count, None))):
            columns[f"p_{side}_mw"], columns[f"q_{side}_mvar"] = self.powers(self.solution.ports, rows).values()
            columns[f"vm_{side}_pu"], columns[f"va_{side}_degree"] = self.voltages_or_zero(self.grid.ports.node[rows])
        return columns | {"pl_mw": columns["p_from_mw"] + columns["p_to_mw"]}

    def switches(self, tables: dict[str, Results]) -> Results:
        """Switch results. The flow is known only where a switch has an impedance or leads into a line or a trafo."""
        table, switches = self.inputs["switch"], self.topology.switches
        names = ("i_ka", "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
        columns = {name: np.full((self.periods, len(table)), np.nan) for name in names}
        i_ka = columns["i_ka"]
        if "switch" in self.topology.spans:
            start, end = self.ends("switch")
            closed = self.topology.spans["switch"].in_service
            flows = _branch_columns({"from": start, "to": end}) | {"i_ka": np.maximum(start.i_ka, end.i_ka)}
            for name, values in columns.items():
                values[:, switches.has_impedance] = np.where(closed, flows[name], np.nan)
        if (rows := switches.kind["line"]).any():
            i_ka[:, rows] = tables["line"]["i_ka"][:, switches.element[rows]]
        if (positions := np.flatnonzero(switches.kind["trafo"])).size:
            for side in ("hv", "lv"):
                bus = self.topology.bus_of(self.inputs["trafo"], f"{side}_bus")
                here = positions[bus[switches.element[positions]] == switches.bus[positions]]
                i_ka[:, here] = tables["trafo"][f"i_{side}_ka"][:, switches.element[here]]
        i_ka[:, ~switches.closed] = 0.0
        return columns | {"loading_percent": 100 * i_ka / table.numbers("in_ka")}
