"""What is connected to what: switches, inner points, islands and slacks.

A *point* is a bus, a place inside an element (a star point, an xward's source) or the loose end of a branch. Points
joined by closed switches form one node, and only nodes that a slack supplies are kept. For reconfiguration, a switch
that may be operated joins nothing, but counts as a way of supply.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from gridopf._bridge.input_tables import NOWHERE
from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables, ReadingOptions
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels
from gridopf._model.errors import InputIssue
from gridopf._model.grid import Buses, Nodes
from gridopf._model.islands import islands_of
from gridopf._model.states import unread_fault

WINDINGS = ("hv", "mv", "lv")

SWITCHABLE_BRANCHES = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}

_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Span:
    """The end points of the branches from one table, or from one winding of `trafo3w`."""

    labels: Labels
    from_point: IntArray
    to_point: IntArray
    in_service: BoolArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Switches:
    """The switch table, with positions in place of ids."""

    kind: dict[str, BoolArray]
    """The rows that act on each table."""
    bus: IntArray
    element: IntArray
    closed: BoolArray
    has_impedance: BoolArray
    """Bus-bus switches that are branches."""


class NetTopology:
    """The nodes of a net, and where each element is attached. Arrays by point end with an entry for `NOWHERE`."""

    def __init__(self, inputs: InputTables, options: ReadingOptions, *, has_candidates: bool = False) -> None:
        """`has_candidates` takes the lines of `ne_line` as built."""
        self._inputs, self._neglects_open = inputs, options.neglect_open_switch_branches
        self._has_candidates = has_candidates
        self._bus_rows: dict[tuple[str, str], IntArray] = {}
        bus = inputs["bus"]
        self._labels = [bus.labels]
        self._in_service = np.append(bus.in_service, False)
        self.kv = np.append(bus.positive("vn_kv", bus.in_service), 1.0)
        self.switches = self._read_switches()
        self.inner_point: dict[str, IntArray] = {}
        self.operated = np.zeros(len(self.switches.bus), np.bool_)
        """The switches whose state is to be chosen."""
        self.far_point = self.switches.element.copy()
        """The point on the other side of each of those."""
        self.was_in_service: dict[str, BoolArray] = {}
        """The column as the net has it, for the tables whose branches stand in for switches."""
        self.operated_rows: dict[str, BoolArray] = {}
        """By span, the branches that are candidates themselves."""
        if options.switching == "switches":
            self._choose_operated()
        elif options.switching is None and any("controllable" in inputs[name] for name in SWITCHABLE_BRANCHES):
            self._note_unread_column()
        self.spans = self._lay_spans()

        group = self._fuse()
        from_point, to_point = self._conducting_ends()
        island = islands_of(self.kv.size, group[from_point], group[to_point])[group]
        if options.switching == "switches":
            # Slacks that only switches join will be apart, so each keeps its angle.
            apart = islands_of(self.kv.size, *group[self._conducting_ends(self.operated_rows)])[group]
            sides = island[self.switches.bus[self.operated]], island[self.far_point[self.operated]]
            angle_rad, island = self._slack_angles(group, apart, options), islands_of(self.kv.size, *sides)[island]
        else:
            angle_rad = self._slack_angles(group, island, options)
        kept_island = np.zeros(self.kv.size, np.bool_)
        kept_island[island[~np.isnan(angle_rad)]] = True
        if not options.check_connectivity:
            ends = np.concatenate([from_point, to_point])
            kept_island[island[ends[ends < len(bus)]]] = True

        kept = np.flatnonzero(kept_island[island] & self._in_service)
        _, first_point, node = np.unique(group[kept], return_index=True, return_inverse=True)
        self.node = np.full(self.kv.size, OFF)
        self.node[kept] = node
        va_fixed_rad = np.full(first_point.size, np.nan)
        np.fmax.at(va_fixed_rad, node, angle_rad[kept])
        self.nodes = Nodes(labels=Labels._concat(self._labels)[kept[first_point]], va_fixed_rad=va_fixed_rad)
        self.buses = Buses(labels=bus.labels, node=self.node[: len(bus)])

    def reading_from(self, inputs: InputTables) -> NetTopology:
        """The same topology, for the tables of a net that has it too."""
        other = copy.copy(self)
        other._inputs, other._bus_rows = inputs, dict(self._bus_rows)
        return other

    def bus_of(self, table: ElementTable, column: str = "bus") -> IntArray:
        """The point of each element's bus."""
        key = (table.name, column)
        if key not in self._bus_rows:
            rows = self._inputs["bus"].rows_of(table.cells(column))
            table.refuse((rows == NOWHERE) & table.in_service, f"{column} is not in the bus table", "Correct it")
            self._bus_rows[key] = rows
        return self._bus_rows[key]

    def node_of(self, table: ElementTable, column: str = "bus") -> IntArray:
        """Each element's node, or `OFF` if it is switched off or cut off."""
        return np.where(table.in_service, self.node[self.bus_of(table, column)], OFF)

    def is_live(self, span: Span) -> BoolArray:
        """Which branches are in service between two supplied points."""
        return span.in_service & (self.node[span.from_point] > OFF) & (self.node[span.to_point] > OFF)

    def _read_switches(self) -> Switches:
        switches = self._inputs["switch"]
        letters, ids = switches.words("et"), switches.cells("element")
        kind = {table: letters == letter for letter, table in _SWITCHED_TABLES.items()}
        known = np.any(list(kind.values()), axis=0)
        switches.refuse(~known, "et is not a kind of switch", f"Use one of {', '.join(_SWITCHED_TABLES)}")
        element = np.full(len(switches), NOWHERE)
        for table, rows in kind.items():
            element[rows] = self._inputs[table].rows_of(ids[rows])
            switches.refuse(rows & (element == NOWHERE), f"element is not in the {table} table", "Correct or drop it")
        bus = self._inputs["bus"].rows_of(switches.cells("bus"))
        switches.refuse(bus == NOWHERE, "bus is not in the bus table", "Correct or drop it")
        usable = (bus != NOWHERE) & (element != NOWHERE)
        kind = {table: rows & usable for table, rows in kind.items()}
        has_impedance = kind["bus"] & (switches.numbers("z_ohm", 0.0) > 0)
        return Switches(
            kind=kind, bus=bus, element=element, closed=switches.flags("closed"), has_impedance=has_impedance
        )

    def _note_unread_column(self) -> None:
        """A grid opens any of its lines unless it was read for that, which would pass over the user's choice."""
        lines, trafos = self._inputs["line"], self._inputs["trafo"]
        with self._inputs.study("lines"):
            if not lines.flags("controllable", True).all() or trafos.flags("controllable", False).any():
                self._inputs.study_faults.append(unread_fault("lines"))

    def _choose_operated(self) -> None:
        """Mark the candidates for reconfiguration. Branches among them are read as if they were in service."""
        switches, table = self.switches, self._inputs["switch"]
        if not len(table):
            for name, columns in SWITCHABLE_BRANCHES.items():
                if len(elements := self._inputs[name]):
                    ends = [self._inputs["bus"].rows_of(elements.cells(column)) for column in columns]
                    rows = elements.flags("controllable", True) & self._in_service[ends].all(axis=0)
                    self.operated_rows[name], self.was_in_service[name] = rows, elements.in_service
                    elements.in_service = elements.in_service | rows
            return
        free = table.flags("controllable", True) & self._in_service[switches.bus]
        for name, rows in switches.kind.items():
            elements, element = self._inputs[name], switches.element[rows]
            if name == "bus":
                usable = np.isclose(self.kv[switches.bus[rows]], self.kv[element]) | switches.has_impedance[rows]
            else:
                usable = (elements.flags("controllable", True) & (elements.numbers("parallel") != 0))[element]
            self.operated[rows] = free[rows] & usable & elements.in_service[element]
        self.operated_rows["switch"] = self.operated[switches.has_impedance]

    def _behind_operated(self, table: ElementTable, point: IntArray) -> IntArray:
        """The switches to be operated at one end of a table's branches: at most one for each, and the open one if any.

        The others there keep their state. If one of those is open, it cuts the end off whatever is chosen.
        """
        switches = self.switches
        rows = np.flatnonzero(switches.kind[table.name])
        rows = rows[point[switches.element[rows]] == switches.bus[rows]]
        ranked = rows[self.operated[rows]]
        ranked = ranked[np.argsort(switches.closed[ranked], kind="stable")]
        chosen: IntArray = ranked[np.unique(switches.element[ranked], return_index=True)[1]]
        others = np.setdiff1d(rows, chosen)
        chosen = chosen[~np.isin(switches.element[chosen], switches.element[others[~switches.closed[others]]])]
        self.operated[np.setdiff1d(rows, chosen)] = False
        return chosen

    def _add_points(self, labels: Labels, kv: FloatArray, in_service: BoolArray) -> IntArray:
        first = self.kv.size - 1
        self._labels.append(labels)
        self.kv = np.concatenate([self.kv[:-1], kv, self.kv[-1:]])
        self._in_service = np.concatenate([self._in_service[:-1], in_service, self._in_service[-1:]])
        return np.arange(first, self.kv.size - 1)

    def _add_inner_points(self, table: ElementTable, beside: IntArray) -> IntArray:
        self.inner_point[table.name] = self._add_points(table.labels, self.kv[beside], table.in_service)
        return self.inner_point[table.name]

    def _terminals(self, table: ElementTable, labels: dict[str, Labels]) -> list[tuple[IntArray, BoolArray]]:
        """The points of the bus columns in `labels`, and the rows that are in service as far as each can tell.

        Behind an open switch, a branch goes on to a loose end, unless such branches are to be neglected.
        """
        switches = self.switches
        opened = np.flatnonzero(switches.kind[table.name] & ~switches.closed)
        element = switches.element[opened]
        misplaced = table.in_service[element]
        in_service = table.in_service & (table.numbers("parallel") != 0)  # No circuits make an open branch.
        terminals = []
        for column, named in labels.items():
            point = self.bus_of(table, column).copy()
            here = point[element] == switches.bus[opened]
            misplaced &= ~here
            operated = self._behind_operated(table, point) if self.operated.any() else opened[:0]
            behind = table.mark(switches.element[operated])
            loose = table.mark(element[here]) & ~behind
            on = in_service
            if self._neglects_open:
                on, loose = on & ~loose, np.zeros_like(loose)
            loose |= behind
            if table.name == "line":
                # The power flow keeps a line charged up to a bus that is out of service, but not a transformer.
                loose |= ~self._in_service[point] & on
            if loose.any():
                point[loose] = self._add_points(named[loose], self.kv[point[loose]], on[loose])
                self.far_point[operated] = point[switches.element[operated]]
            terminals.append((point, on))
        switch = self._inputs["switch"]
        switch.refuse(switch.mark(opened[misplaced]), f"bus is not an end of its {table.name}", "Correct it")
        return terminals

    def _lay_spans(self) -> dict[str, Span]:
        spans = {}

        def add(labels: Labels, start: IntArray, end: IntArray, in_service: BoolArray) -> None:
            spans[labels.table[0]] = Span(labels=labels, from_point=start, to_point=end, in_service=in_service)

        for table, columns in SWITCHABLE_BRANCHES.items():
            if len(elements := self._inputs[table]):
                (start, on), (end, also_on) = self._terminals(elements, dict.fromkeys(columns, elements.labels))
                add(elements.labels, start, end, on & also_on)
        if self._has_candidates and len(elements := self._inputs["ne_line"]):
            ends = self.bus_of(elements, "from_bus"), self.bus_of(elements, "to_bus")
            add(elements.labels, *ends, elements.in_service)
        if len(elements := self._inputs["trafo3w"]):
            star = self._add_inner_points(elements, self.bus_of(elements, "hv_bus"))
            labels = {
                f"{side}_bus": Labels.of(f"trafo3w_{side}", elements.index, elements.labels.name) for side in WINDINGS
            }
            (hv, hv_on), (mv, mv_on), (lv, lv_on) = self._terminals(elements, labels)
            add(labels["hv_bus"], hv, star, hv_on)
            add(labels["mv_bus"], star, mv, mv_on)
            add(labels["lv_bus"], star, lv, lv_on)
        if len(elements := self._inputs["impedance"]):
            add(
                elements.labels, self.bus_of(elements, "from_bus"), self.bus_of(elements, "to_bus"), elements.in_service
            )
        if len(elements := self._inputs["xward"]):
            add(
                elements.labels,
                self.bus_of(elements),
                self._add_inner_points(elements, self.bus_of(elements)),
                elements.in_service,
            )
        if (rows := self.switches.has_impedance).any():
            start, end = self.switches.bus[rows], self.switches.element[rows]
            closed = (self.switches.closed | self.operated)[rows] & self._in_service[start] & self._in_service[end]
            add(self._inputs["switch"].labels[rows], start, end, closed)
        return spans

    def _fuse(self) -> IntArray:
        """A number for each point, shared by those that closed switches join."""
        switches = self.switches
        rows = np.flatnonzero(switches.kind["bus"] & switches.closed & ~switches.has_impedance & ~self.operated)
        rows = rows[self._in_service[switches.bus[rows]] & self._in_service[switches.element[rows]]]
        start, end = switches.bus[rows], switches.element[rows]
        table = self._inputs["switch"]
        table.refuse(
            table.mark(rows[np.abs(self.kv[start] - self.kv[end]) > 1e-6 * self.kv[start]]),
            "is closed between buses of different vn_kv",
            "Give both buses the same vn_kv, or put a transformer between them",
        )
        return islands_of(self.kv.size, start, end)

    def _conducting_ends(self, without: dict[str, BoolArray] | None = None) -> IntArray:
        """The from points and the to points of all branches that can carry current, but for some rows by table."""
        on = {name: span.in_service for name, span in self.spans.items()}
        on |= {name: on[name] & ~rows for name, rows in (without or {}).items() if name in on}
        ends = [np.stack([span.from_point, span.to_point])[:, on[name]] for name, span in self.spans.items()]
        joined = np.concatenate([np.empty((2, 0), np.int64), *ends], axis=1)
        return joined[:, self._in_service[joined].all(axis=0)]

    def _slack_angles(self, group: IntArray, island: IntArray, options: ReadingOptions) -> FloatArray:
        """The fixed angle of each point, or NaN."""
        ext_grid, gen = self._inputs["ext_grid"], self._inputs["gen"]
        point = np.concatenate([self.bus_of(ext_grid), self.bus_of(gen)])
        declared = np.concatenate([ext_grid.in_service, gen.in_service & gen.flags("slack", False)])
        is_slack = declared & self._in_service[point]
        if not (is_slack.any() or (declared & (point == NOWHERE)).any()):
            remedy = "Put an ext_grid, or a gen with slack=True, in service at a bus that is in service"
            self._inputs.faults.append(InputIssue("net", (), "there is no slack", remedy))
        degree = np.zeros(point.size)
        if options.calculate_voltage_angles:
            degree[: len(ext_grid)] = ext_grid.required("va_degree", is_slack[: len(ext_grid)])

        slacks = np.flatnonzero(is_slack)
        slacks = slacks[np.argsort(point[slacks], kind="stable")]
        area = (island if options.check_connectivity else group)[point[slacks]]
        _, first, area_number = np.unique(area, return_index=True, return_inverse=True)
        leader = slacks[first][area_number]
        freed, at_odds = np.zeros((2, point.size), np.bool_)
        freed[slacks] = group[point[slacks]] != group[point[leader]]
        at_odds[slacks] = ~freed[slacks] & (np.abs(degree[slacks] - degree[leader]) > 1e-6)
        for table, rows in ((ext_grid, slice(len(ext_grid))), (gen, slice(len(ext_grid), None))):
            table.refuse(at_odds[rows], "another slack holds the same bus at another angle", "Make the angles agree")
            table.warn(
                freed[rows],
                "an earlier slack sets the angle of this island, so the angle here is free",
                "To hold the angle of every slack, pass check_connectivity=False to runopp",
            )
        angle_rad = np.full(self.kv.size, np.nan)
        angle_rad[point[slacks[first]]] = np.radians(degree[slacks[first]])
        return angle_rad
