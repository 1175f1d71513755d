"""What a network's own power flow would start from: the set points that an optimisation is free to ignore."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.matpower.case import to_case
from gridopf._bridge.opening import host_bridge, host_of
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels
from gridopf._model.errors import InputError, InputIssue, issues_where
from gridopf._model.grid import Grid, Units
from gridopf._model.solution import Powers

_Lookup = Callable[[Labels, str], FloatArray]
"""A quantity of some elements, as a series with NaN for those that have none."""

_SCALED = ("gen", "sgen", "load", "storage")


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerFlowSetPoints:
    """Arrays have shape (periods, rows of the grid's table)."""

    gens: Powers
    loads: Powers
    storage: Powers
    link_p_mw: FloatArray
    vm_pu: FloatArray
    """By node; NaN where nothing sets it."""
    held_by_link: BoolArray
    """By node: whether a DC line's terminal holds its voltage."""


def read_set_points(network: Any, grid: Grid, snapshots: Any = None) -> PowerFlowSetPoints:
    """Those of a host's network or a MATPOWER case, from which `grid` was read. Raises `InputError`."""
    host, periods, ports = host_of(network), len(grid.periods), grid.ports
    if host is None and not isinstance(network, Mapping):
        raise InputError("A Grid has no set points. Pass the network that it was read from, or a result.")
    if host == "pypsa":
        given = _in_pypsa(network, snapshots)
    else:
        given = _in_pandapower(network) if host else _in_matpower(network)
    issues: list[InputIssue] = []

    def checked(labels: Labels, live: BoolArray, quantity: str, values: FloatArray) -> FloatArray:
        faulty = live & ~(np.isfinite(values) & ((values > 0) | (quantity != "vm_pu"))).all(axis=0)
        issues.extend(issues_where(faulty, labels, f"its set point of {quantity} is missing or invalid", "Fill it in"))
        return np.broadcast_to(np.where(live, values, 0.0), (periods, len(labels)))

    def powers(units: Units, holds: BoolArray | bool = False, is_slack: BoolArray | bool = False) -> Powers:
        found = []
        for quantity, lower, upper, is_result in (
            ("p_mw", units.p_min_mw, units.p_max_mw, is_slack),
            ("q_mvar", units.q_min_mvar, units.q_max_mvar, holds),
        ):
            own, otherwise = (
                given(units.labels, quantity),
                np.where(lower == upper, lower, np.where(is_result, 0, np.nan)),
            )
            found.append(checked(units.labels, units.in_service, quantity, np.where(np.isnan(own), otherwise, own)))
        return Powers(p_mw=found[0], q_mvar=found[1])

    vm_pu, limits, gens = np.full((periods, len(grid.nodes) + 1), np.nan), grid.voltage_limits, grid.gens
    terminal = np.where(
        ports.number == 0, *(given(grid.links.labels[ports.link], f"vm_{end}_pu") for end in ("from", "to"))
    )
    held_by_link = (ports.node > OFF) & (terminal > 0).all(axis=0)
    _put_first(vm_pu, ports.node[held_by_link], terminal[:, held_by_link])
    holds, own = grid.roles.holds_voltage & gens.in_service, given(gens.labels, "vm_pu")
    if (holds & np.isnan(own).any(axis=0)).any():  # An equivalent's or a compensator's is among the voltage limits.
        row = np.full(len(gens) + 1, OFF)
        row[gens.labels.index.get_indexer(limits.labels.index)] = np.arange(len(limits))
        pinned = np.where(limits.vm_min_pu == limits.vm_max_pu, limits.vm_min_pu, np.nan)
        own = np.where(np.isnan(own), np.pad(pinned, ((0, 0), (0, 1)), constant_values=np.nan)[:, row[:-1]], own)
    _put_first(vm_pu, gens.node[holds], checked(gens.labels, holds, "vm_pu", own)[:, holds])

    link_p_mw, baseline = np.zeros((periods, len(grid.links))), grid.baseline.links
    link_p_mw[:, baseline.element] = np.nan_to_num(baseline.p_mw)
    own = given(grid.links.labels, "p_mw")
    found = PowerFlowSetPoints(
        gens=powers(gens, holds, grid.roles.is_slack),
        loads=powers(grid.loads),
        storage=powers(grid.storage),
        link_p_mw=checked(grid.links.labels, grid.links.in_service, "p_mw", np.where(np.isnan(own), link_p_mw, own)),
        vm_pu=vm_pu[:, :-1],
        held_by_link=np.isin(np.arange(len(grid.nodes)), ports.node[held_by_link]),
    )
    if issues:
        raise InputError(issues)
    return found


def _put_first(by_node: FloatArray, node: IntArray, values: FloatArray) -> None:
    """Of several values for one node, the first counts."""
    node, first = np.unique(node, return_index=True)
    by_node[:, node] = values[:, first]


def _by_table(column: Callable[[str, str], tuple[pd.Index, FloatArray] | None], periods: int = 1) -> _Lookup:
    """A lookup from one that gives a whole table's ids and values, or None."""

    def lookup(labels: Labels, quantity: str) -> FloatArray:
        values = np.full((periods, len(labels)), np.nan)
        for table in pd.unique(labels.table):
            if (found := column(table, quantity)) is not None:
                rows = labels.table == table
                values[:, rows] = np.atleast_2d(found[1])[:, found[0].get_indexer(pd.Index(labels.id[rows].tolist()))]
        return values

    return lookup


def _in_pandapower(net: Any) -> _Lookup:
    def column(table: str, quantity: str) -> tuple[pd.Index, FloatArray] | None:
        def numbers(name: str) -> FloatArray:
            return np.asarray(pd.to_numeric(net[table][name], errors="coerce").to_numpy(float, na_value=np.nan))

        is_power = not quantity.startswith("vm_")
        if table not in (_SCALED if is_power else ("ext_grid", "gen", "dcline")) or quantity not in net[table]:
            return None
        return net[table].index, numbers(quantity) * (numbers("scaling") if is_power and "scaling" in net[table] else 1)

    return _by_table(column)


def _in_matpower(case: Mapping[str, Any]) -> _Lookup:
    tables = to_case(case, [])
    columns = {
        "gen": (tables.gen, {"p_mw": "PG", "q_mvar": "QG", "vm_pu": "VG"}),
        "dcline": (tables.dcline, {"p_mw": "PF", "vm_from_pu": "VF", "vm_to_pu": "VT"}),
    }

    def column(table: str, quantity: str) -> tuple[pd.Index, FloatArray] | None:
        if table not in columns or quantity not in columns[table][1]:
            return None
        own, names = columns[table]
        return pd.Index(own.labels.id.tolist()), own[names[quantity]]

    return _by_table(column)


def _in_pypsa(network: Any, snapshots: Any) -> _Lookup:
    host_bridge("pypsa")
    from gridopf._bridge.pypsa.input_tables import InputTables

    inputs = InputTables(network, snapshots)

    def column(name: str, quantity: str) -> tuple[pd.Index, FloatArray] | None:
        table, buses = inputs[name], inputs["Bus"]
        if quantity == "vm_pu":
            return table.index, buses.optional_series("v_mag_pu_set")[:, buses.rows_of(table.words("bus"))]
        if quantity not in ("p_mw", "q_mvar"):
            return None
        return table.index, np.nan_to_num(table.optional_series(f"{quantity[0]}_set"), posinf=np.inf, neginf=-np.inf)

    return _by_table(column, len(inputs.snapshots))
