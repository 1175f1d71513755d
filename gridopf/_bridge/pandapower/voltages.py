"""Voltage bands, and the set points that take their place."""

from __future__ import annotations

import numpy as np

from gridopf._bridge.pandapower.sheets import Book, Sheet
from gridopf._bridge.pandapower.topology import Topology
from gridopf._bridge.pandapower.units import is_controllable
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray
from gridopf._model.grid import VoltageLimits

_WIDEST_BAND_PU = (0.0, 2.0)
_SAME_VOLTAGE_PU = 1e-8


def read_voltage_limits(book: Book, topology: Topology) -> VoltageLimits:
    """One row for each set point, and for each band at a node that has no set point."""
    bands = _bands(book, topology)
    # The last entry of these arrays takes what is written for `OFF`.
    pinned_pu, lowest_pu, highest_pu = np.full((3, len(topology.nodes) + 1), np.nan)
    for _, node, lower, upper in bands:
        np.fmax.at(lowest_pu, node, lower)
        np.fmin.at(highest_pu, node, upper)

    parts = []
    for sheet, node in _pinning_elements(book, topology):
        pins = node > OFF
        if not pins.any():
            continue
        vm_pu = sheet.positive("vm_pu", pins)
        pins &= ~sheet.faulty
        unclaimed = np.flatnonzero(pins & np.isnan(pinned_pu[node]))
        first = unclaimed[np.unique(node[unclaimed], return_index=True)[1]]
        pinned_pu[node[first]] = vm_pu[first]
        sheet.refuse(
            pins & (np.abs(vm_pu - pinned_pu[node]) > _SAME_VOLTAGE_PU),
            "another element holds the same bus at another vm_pu",
            "Make the set points agree, or make one of the elements controllable",
        )
        sheet.warn(
            pins & ((vm_pu < lowest_pu[node] - _SAME_VOLTAGE_PU) | (vm_pu > highest_pu[node] + _SAME_VOLTAGE_PU)),
            "vm_pu is held although it lies outside the voltage limits of the bus",
            "Correct either, or make the element controllable",
        )
        parts.append(_rows(sheet, sheet.mark(first), node, vm_pu, vm_pu))

    for sheet, node, lower, upper in bands:
        parts.append(_rows(sheet, (node > OFF) & np.isnan(pinned_pu[node]), node, lower, upper))
    return VoltageLimits._concat(parts)


def _bands(book: Book, topology: Topology) -> list[tuple[Sheet, IntArray, FloatArray, FloatArray]]:
    floor_pu, ceiling_pu = _WIDEST_BAND_PU
    bus, gen, trafo3w = book["bus"], book["gen"], book["trafo3w"]
    lower, upper = bus.numbers("min_vm_pu", floor_pu), bus.numbers("max_vm_pu", ceiling_pu)
    bands = [(bus, topology.buses.node, lower, upper)]
    if len(trafo3w):
        hv_bus = topology.bus_of(trafo3w, "hv_bus")
        star_node = topology.node[topology.inner_point["trafo3w"]]
        bands.append((trafo3w, star_node, np.append(lower, floor_pu)[hv_bus], np.append(upper, ceiling_pu)[hv_bus]))
    if "min_vm_pu" in gen or "max_vm_pu" in gen:
        lower, upper = gen.numbers("min_vm_pu", floor_pu), gen.numbers("max_vm_pu", ceiling_pu)
        limited = (lower > floor_pu) | (upper < ceiling_pu)
        bands.append((gen, np.where(limited, topology.node_of(gen), OFF), lower, upper))
    return bands


def _pinning_elements(book: Book, topology: Topology) -> list[tuple[Sheet, IntArray]]:
    """Each table that can hold a voltage, with the node that each row holds, or `OFF`."""
    found = [(s, np.where(is_controllable(s), OFF, topology.node_of(s))) for s in book.filled(("ext_grid", "gen"))]
    return found + [(sheet, topology.node[topology.inner_point["xward"]]) for sheet in book.filled(("xward",))]


def _rows(sheet: Sheet, kept: BoolArray, node: IntArray, lower: FloatArray, upper: FloatArray) -> VoltageLimits:
    return VoltageLimits(
        labels=sheet.labels[kept], node=node[kept], vm_min_pu=lower[np.newaxis, kept], vm_max_pu=upper[np.newaxis, kept]
    )
