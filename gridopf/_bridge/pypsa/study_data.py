"""The data that only some studies need: generator roles, emissions, emergency ratings, set points, coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridopf._bridge.input_tables import NOWHERE
from gridopf._bridge.pypsa.dispatch import Dispatch
from gridopf._bridge.pypsa.input_tables import ComponentTable, InputTables
from gridopf._bridge.pypsa.storage import Storage
from gridopf._bridge.pypsa.topology import BRANCHES, STORAGE, BusTopology
from gridopf._bridge.roles import judged_by_cost, places_at
from gridopf._model.arrays import OFF, BoolArray, FloatArray, ObjectArray, Series, objects
from gridopf._model.grid import Branches, Units
from gridopf._model.operation import Baseline, EmergencyRatings, Places, Roles, SetPoints
from gridopf._model.timing import Reservoirs

_EMERGENCY = "s_max_pu_nminus1"


def read_roles(inputs: InputTables, topology: BusTopology, gens: Units, reservoirs: Reservoirs) -> Roles:
    """Each generator's role and emissions. As in `pf()`, an island has one slack, and further ones count as "PV"."""
    generators = inputs["Generator"]
    is_slack, control = generators.mark(topology.slack_generators), generators.words("control")
    follows_weather = generators.has_series("p_max_pu") & (gens.sign > 0)
    with inputs.study("emissions"):
        emission = _emissions(generators)
        _refuse_emitting_storage(inputs, topology, reservoirs)
    roles = Roles(
        is_slack=is_slack,
        holds_voltage=is_slack | (control == "PV") | (control == "Slack"),
        participation=np.zeros(len(generators)),
        curtailable=follows_weather,
        curtailable_if_free=~follows_weather,
        emission_t_per_mwh=emission,
    )
    return judged_by_cost(roles, gens)


def _carrier_emissions(inputs: InputTables, names: ObjectArray, counts: BoolArray) -> FloatArray:
    """Tonnes for each MWh of these carriers; NaN for one that the network does not list."""
    carriers = inputs["Carrier"]
    rows, factor = carriers.rows_of(names), carriers.column("co2_emissions")
    in_use = carriers.mark(rows[counts & (rows != NOWHERE)])
    carriers.refuse(in_use & np.isinf(factor), "co2_emissions is not finite", "Fill in a number")
    return np.append(np.where(np.isinf(factor), np.nan, factor), np.nan)[rows]


def _emissions(gens: ComponentTable) -> Series:
    factor = _carrier_emissions(gens.inputs, gens.words("carrier"), gens.active)
    burns = np.abs(factor) > 0
    if not burns.any():
        return factor[np.newaxis]
    efficiency = gens.series("efficiency", burns)
    gens.refuse(burns & (efficiency <= 0), "efficiency is not above zero", "Correct it")
    return factor / np.where(efficiency > 0, efficiency, 1.0)


def _refuse_emitting_storage(inputs: InputTables, topology: BusTopology, reservoirs: Reservoirs) -> None:
    for name, cyclic in zip(STORAGE, np.split(reservoirs.cyclic, [len(inputs[STORAGE[0]])]), strict=True):
        if len(table := inputs[name]):
            carrier = topology.carrier(table) if name == "Store" else table.words("carrier")
            emits = ~cyclic & (np.abs(_carrier_emissions(inputs, carrier, table.active & ~cyclic)) > 0)
            problem = "its carrier has co2_emissions, and only those of generators can be minimised"
            table.refuse(emits, problem, "Supply the fuel by a Generator, or cap emissions with a GlobalConstraint")


def read_emergency_ratings(inputs: InputTables, branches: Branches) -> EmergencyRatings:
    """Post-contingency ratings, from an optional column that replaces `s_max_pu`."""
    if not any(_EMERGENCY in inputs[name] for name in BRANCHES):
        return EmergencyRatings()
    shares = []
    with inputs.study("contingencies"):
        for table in (inputs[name] for name in BRANCHES):
            shares.append(table.numbers(_EMERGENCY))
            table.refuse(shares[-1] <= 0, f"{_EMERGENCY} is not above zero", "Correct it, or use NaN for none")
    share = np.concatenate(shares)
    given = np.flatnonzero(branches.in_service & (share > 0))
    return EmergencyRatings(branch=given, max_loading_percent=100 * share[given])


def assumed_voltage_rows(inputs: InputTables, topology: BusTopology, column: str) -> tuple[int, ...]:
    """The buses that lack this voltage limit in some period. PyPSA's own defaults are 0 and infinity."""
    given = inputs["Bus"].optional_series(column)
    return tuple(np.flatnonzero(topology.has_voltage & ~((given > 0) & (given < np.inf)).all(axis=0)).tolist())


def read_places(inputs: InputTables) -> Places:
    """The buses' coordinates, and the carriers with their colours. A coordinate that is not a number gives NaN."""
    buses, carriers = inputs["Bus"], inputs["Carrier"]
    return replace(
        places_at(buses.numbers_or_nan("x"), buses.numbers_or_nan("y")),
        gen_carrier=_texts(inputs["Generator"].words("carrier")),
        storage_carrier=_texts(np.concatenate([inputs[name].words("carrier") for name in STORAGE])),
        carrier=_texts(carriers.labels.id),
        color=_texts(carriers.words("color")),
    )


def _texts(cells: ObjectArray) -> ObjectArray:
    return objects(map(str, cells.tolist()))


def read_baseline(
    inputs: InputTables,
    topology: BusTopology,
    generators: Dispatch,
    links: Sequence[Dispatch],
    storage: Sequence[Storage],
) -> Baseline:
    """The set points for redispatch: each element's `p_set`, or else its power in the results of an earlier run."""
    node = topology.buses.node
    electric = topology.has_voltage | (inputs["Bus"].words("carrier") == "DC")
    with inputs.study("redispatch", "redispatch_cost"):
        # A failed solve leaves NaN.
        was_run = any(np.isfinite(inputs[name].optional_series("p")).any() for name in ("Generator", *STORAGE))
        return Baseline(
            gens=_set_points([generators], was_run),
            storage=_set_points(storage, was_run),
            links=_set_points(links, was_run),
            non_electric_nodes=node[~electric & (node > OFF)],
        )


def _set_points(parts: Sequence[Dispatch | Storage], was_run: bool) -> SetPoints:
    found, first = [], 0
    for part in parts:
        table = part.table
        if len(table) and (was_run or part.has_p_set.any()):
            p_mw = table.optional_series("p_set")
            if was_run:
                p_mw = np.where(part.has_p_set, p_mw, _earlier_mw(table))
            table.refuse(np.isinf(p_mw), "its p_set or earlier power is not finite", "Correct it")
            lower, upper = (np.where(part.has_p_set, end, np.nan) for end in part.free_mw)
            found.append(SetPoints.of(np.where(table.active & np.isfinite(p_mw), p_mw, np.nan), first, (lower, upper)))
        first += len(table)
    return SetPoints._concat(found) if found else SetPoints()


def _earlier_mw(table: ComponentTable) -> Series:
    """The power in an earlier run. Zero without a series: files omit all-zero ones, and new elements had none."""
    attribute = "p0" if table.name == "Link" else "p"
    return np.where(table.has_series(attribute), table.optional_series(attribute), 0.0)
