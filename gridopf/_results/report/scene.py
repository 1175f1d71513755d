"""What a map shows, whichever library draws it: the places, the colouring and the marked limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridopf._model.arrays import OFF, ComplexArray, FloatArray, IntArray
from gridopf._model.errors import InputError
from gridopf._model.grid import Grid
from gridopf._results.errors import Diagnosis
from gridopf._results.report.chart import BLUE, GREEN, INK, ORANGE, PURPLE, VERMILION
from gridopf._results.report.elements import Elements, period_rows
from gridopf._results.report.layout import adjacency, completed_places, computed_places
from gridopf._results.report.listings import by_weight
from gridopf._results.report.plan_charts import is_built
from gridopf._results.report.units import price_unit
from gridopf._results.result import Result

ALWAYS = -1
"""The period of a mark that holds in all."""
_NAMED_BUSES, _OUTLIERS_FROM = 40, 200  # More ids would crowd the map; from 200 prices on, 1 % is several.
_TRANSFORMERS = ("trafo", "trafo3w", "trafo3w_hv", "trafo3w_mv", "trafo3w_lv", "Transformer")
_SHORT, _POINT = 0.015, 1e-5  # Of the map's extent: about a symbol's width, and no length but for rounding.
_OVER_PERIODS = {"price": "mean", "voltage": "furthest from 1 pu", "loading": "highest", "capacity": "least"}


class Scene:
    """Where each node lies. `branches` and `links` are pairs of nodes, and `buses` the nodes that a bus is on."""

    def __init__(self, grid: Grid) -> None:
        self.branch_rows = np.flatnonzero(grid.branches.in_service)
        self.branches = np.stack([grid.branches.from_node, grid.branches.to_node])[:, self.branch_rows]
        ports, source = grid.ports, np.full(len(grid.links), OFF)
        source[ports.link[ports.number == 0]] = ports.node[ports.number == 0]
        self.links = np.stack([source[ports.link], ports.node])[:, (ports.number > 0) & (ports.node > OFF)]
        self.buses = np.unique(grid.buses.node[grid.buses.node > OFF])
        self.named_buses = self.buses if self.buses.size <= _NAMED_BUSES else self.buses[:0]
        graph = adjacency(len(grid.nodes), *np.concatenate([self.branches, self.links], axis=1))
        given = _host_places(grid)
        known = given[np.isfinite(given)]
        # PyPSA puts every bus at the origin unless told otherwise.
        self.is_hosts = 2 * known.size >= self.buses.size and np.unique(known).size > 1
        self.places = completed_places(graph, given) if self.is_hosts else computed_places(graph)
        self.aspect = _aspect(known) if self.is_hosts else 1.0
        self.extent = float(max(np.ptp(self.places.real), np.ptp(self.places.imag))) if self.places.size else 0.0
        length = np.abs(self.places[self.branches[0]] - self.places[self.branches[1]])
        is_transformer = np.isin(grid.branches.labels.table[self.branch_rows], _TRANSFORMERS)
        self.stations = np.flatnonzero(length <= np.where(is_transformer, _SHORT, _POINT) * self.extent)
        """The columns of `branches` that are too short to see, as a transformer's are. Each is drawn as a symbol."""
        self.station_label = "Transformer" if is_transformer[self.stations].all() else "Transformer or short branch"


def _host_places(grid: Grid) -> ComplexArray:
    places = np.full(len(grid.nodes), np.nan, complex)
    if len(grid.places):
        x, y, node = grid.places.x, grid.places.y, grid.buses.node
        given = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & (node > OFF))
        nodes, first = np.unique(node[given], return_index=True)
        places[nodes] = x[given[first]] + 1j * y[given[first]]
    return places


def _aspect(places: ComplexArray) -> float:
    """The aspect ratio: corrected for latitude if the places look like degrees on a map, and else 1."""
    latitude = np.abs(places.imag)
    is_map = np.abs(places.real).max() <= 180 and latitude.min() > 15 and latitude.max() < 85
    return float(1 / np.cos(np.radians(latitude.mean()))) if is_map else 1.0


@dataclass(frozen=True, eq=False)
class Colouring:
    """A quantity by period, and by node or (for loading) by branch."""

    name: str
    unit: str
    values: FloatArray
    weight_h: FloatArray

    @property
    def over_periods(self) -> str:
        """Describes how `at(None)` sums up the periods."""
        return f"{_OVER_PERIODS[self.name]} over {len(self.values):,} periods"

    def at(self, row: int | None) -> FloatArray:
        """The values of one period. For None, the mean price or the most extreme voltage or loading."""
        if row is not None:
            return np.asarray(self.values[row])
        if self.name == "price":
            return np.asarray(np.average(self.values, axis=0, weights=self.weight_h))
        worst = np.nan_to_num(np.abs(self.values - (self.name == "voltage"))).argmax(axis=0)
        return np.take_along_axis(self.values, worst[None], axis=0).ravel()

    def scale(self, values: FloatArray) -> tuple[float, float]:
        """The ends of the colour scale, set so that neither a few extreme prices nor noise dominate it."""
        known = values[np.isfinite(values)]
        if self.name == "loading":
            return 0.0, float(known.max(initial=100.0))
        if self.name == "voltage":
            reach = float(np.abs(known - 1).max(initial=0.01))
            return 1 - reach, 1 + reach
        tails = [1.0, 99.0] if known.size >= _OUTLIERS_FROM else [0.0, 100.0]
        if self.name == "capacity" and known.size > _NAMED_BUSES:
            tails = [0.0, 90.0]  # Next to a substation it is many times that along a feeder.
        low, high = np.percentile(known, tails) if known.size else (0.0, 0.0)
        spare = max(0.01 * max(abs(low), abs(high), 0.01) - (high - low), 0.0) / 2
        return float(low - spare), float(high + spare)


def colourings(result: Result) -> dict[str, Colouring]:
    """The colourings that the result has data for."""
    solution, weight_h = result._solution, result._grid.periods.cost_weight_h
    quantities = (
        ("price", price_unit(result), solution.lmp),
        ("voltage", "pu", solution.vm_pu),
        ("loading", "%", solution.loading_percent(result._grid.branches)),
    )
    return {name: Colouring(name, unit, of, weight_h) for name, unit, of in quantities if np.isfinite(of).any()}


def colouring(result: Result, name: str) -> Colouring:
    """The colouring of this name, or an `InputError` that says why there is none."""
    found = colourings(result).get(name)
    if found is None:
        remedy = {"voltage": 'Solve with method="ac" or "socp".', "loading": "That takes flows and rated branches."}
        raise InputError(f"This {result.method.upper()} result has no {name}. {remedy.get(name, '')}".rstrip())
    return found


@dataclass(frozen=True, eq=False)
class Marks:
    """Limits of one kind, the most important first. `shape` is "branch", "up", "down", "square" or "ring"."""

    label: str
    shape: str
    color: str
    element: IntArray
    """Rows of `Elements`."""
    period: IntArray

    @property
    def is_named(self) -> bool:
        """Whether the map names the main ones. Those in ink are voltages that merely bind, or a second remedy."""
        return self.color != INK

    def at(self, row: int | None) -> IntArray:
        """The elements marked in one period, or in any."""
        return np.asarray(pd.unique(self.element if row is None else self.element[np.isin(self.period, (row, ALWAYS))]))


def marks(shown: Result | Diagnosis, grid: Grid, elements: Elements) -> list[Marks]:
    """The violated limits and the binding network limits. Binding generator limits are too common to mark."""

    def sorted_out(table: pd.DataFrame, color: str, labels: dict[str, str]) -> list[Marks]:
        table = by_weight(table)
        rows, period = elements.rows(table["table"], table["id"]), period_rows(grid.periods, table)
        start, end, limit = elements.start[rows], elements.end[rows], table["limit"].to_numpy(object)
        is_voltage = np.isin(limit, ("min_vm_pu", "max_vm_pu", "vm_pu"))
        is_upper = limit == "max_vm_pu"
        if "needed" in table:
            is_upper = (table["needed"] > table["value"]).to_numpy()
        is_load = np.isin(table["table"].to_numpy(object), pd.unique(grid.loads.labels.table))
        is_transfer = (start != end) & ~np.isin(
            limit, [f"{m}_q_{e}_mvar" for m in ("min", "max") for e in ("from", "to")]
        )
        shape = np.select(
            [is_voltage & is_upper, is_voltage, is_transfer, is_load], ["up", "down", "branch", "ring"], "square"
        )
        chosen = {name: (shape == name) & (start > OFF) & (end > OFF) for name in labels}
        return [
            Marks(labels[name], name, color, rows[kept], period[kept]) for name, kept in chosen.items() if kept.any()
        ]

    broken = {
        "branch": "Overloaded",
        "up": "Needs a higher voltage limit",
        "down": "Needs a lower voltage limit",
        "square": "Unit past a limit",
    }
    if isinstance(shown, Diagnosis):
        changes = sorted_out(shown.violations, VERMILION, {**broken, "ring": "Load to shed"})
        return changes + sorted_out(shown.shedding, INK, {"ring": "Or load to shed"})
    changes = sorted_out(shown.violations, VERMILION, {**broken, "ring": "Load shed"})
    binding = _not_among(shown.binding, shown.violations)
    later = binding["outage_table"].notna().to_numpy() if "outage_table" in binding else np.zeros(len(binding), bool)
    flows = sorted_out(binding[~later], ORANGE if changes else VERMILION, {"branch": "Flow limit binds"})
    flows += sorted_out(binding[later], PURPLE, {"branch": "Flow limit binds after an outage"})
    voltages = {"up": "Upper voltage limit binds", "down": "Lower voltage limit binds"}
    # A line is built to fit its flow, so its limit binds too. The later mark is the one that shows.
    return changes + _switched(grid, elements) + flows + _built(shown, elements) + sorted_out(binding, INK, voltages)


def _built(result: Result, elements: Elements) -> list[Marks]:
    """The assets that a plan makes larger, the dearest first. They are marked in every period."""
    if not len(assets := result._grid.assets):
        return []
    grows = np.flatnonzero(is_built(result))
    labels = assets.labels[grows[np.argsort(-result.capacity["cost"].to_numpy()[grows], kind="stable")]]
    rows = elements.rows(labels.table, labels.id)
    rows = rows[elements.start[rows] > OFF]
    is_branch = elements.start[rows] != elements.end[rows]
    kinds = ("Branch or link built", "branch", rows[is_branch]), ("Unit built", "ring", rows[~is_branch])
    return [Marks(label, shape, GREEN, own, np.full(own.size, ALWAYS)) for label, shape, own in kinds if own.size]


def _switched(grid: Grid, elements: Elements) -> list[Marks]:
    """The switches and branches that change state, in the order of the actions."""
    if not len(actions := grid.actions):
        return []
    rows = elements.rows(actions.labels.table, actions.labels.id)
    is_branch = actions.from_node != actions.to_node
    kinds = (
        ("Branch opened", "branch", BLUE, is_branch & ~actions.closes),
        ("Branch closed", "branch", GREEN, is_branch & actions.closes),
        ("Switch opened", "ring", BLUE, ~is_branch & ~actions.closes),
        ("Switch closed", "square", GREEN, ~is_branch & actions.closes),
    )
    return [
        Marks(label, shape, color, rows[own], np.full(own.sum(), ALWAYS))
        for label, shape, color, own in kinds
        if own.any()
    ]


def _not_among(binding: pd.DataFrame, violations: pd.DataFrame) -> pd.DataFrame:
    """The binding limits that are not also violated, since one mark would hide the other."""
    if violations.empty:
        return binding
    keys = [name for name in ("period", "table", "id", "limit") if name in binding]
    same = pd.concat([violations[keys], binding[keys]]).groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    return binding[~np.isin(same[len(violations) :], same[: len(violations)])]
