"""What the generators do in the power flow, what they emit, and the branches' ratings after an outage."""

from __future__ import annotations

import numpy as np

from gridopf._bridge.books import NOWHERE
from gridopf._bridge.pypsa.sheets import Book, Sheet
from gridopf._bridge.pypsa.topology import BRANCHES, STORAGE, Topology
from gridopf._bridge.roles import judged_by_cost, places_at
from gridopf._model.arrays import BoolArray, FloatArray, ObjectArray, Series
from gridopf._model.grid import Branches, Units
from gridopf._model.operation import EmergencyRatings, Places, Roles
from gridopf._model.timing import Reservoirs

_EMERGENCY = "s_max_pu_nminus1"


def read_roles(book: Book, topology: Topology, gens: Units, reservoirs: Reservoirs) -> Roles:
    """As in `pf()`, an island has one slack, and a further generator marked "Slack" is taken as "PV"."""
    sheet = book["Generator"]
    is_slack, control = sheet.mark(topology.slack_generators), sheet.words("control")
    follows_weather = sheet.has_series("p_max_pu") & (gens.sign > 0)
    with book.study("emissions"):
        emission = _emissions(sheet)
        _refuse_emitting_storage(book, topology, reservoirs)
    roles = Roles(
        is_slack=is_slack,
        holds_voltage=is_slack | (control == "PV") | (control == "Slack"),
        participation=np.zeros(len(sheet)),
        curtailable=follows_weather,
        curtailable_if_free=~follows_weather,
        emission_t_per_mwh=emission,
    )
    return judged_by_cost(roles, gens)


def _carrier_emissions(book: Book, names: ObjectArray, counts: BoolArray) -> FloatArray:
    """Tonnes for each MWh of these carriers; NaN for one that the network does not list."""
    carriers = book["Carrier"]
    rows, factor = carriers.rows_of(names), carriers.column("co2_emissions")
    in_use = carriers.mark(rows[counts & (rows != NOWHERE)])
    carriers.refuse(in_use & np.isinf(factor), "co2_emissions is not finite", "Fill in a number")
    return np.append(np.where(np.isinf(factor), np.nan, factor), np.nan)[rows]


def _emissions(gens: Sheet) -> Series:
    factor = _carrier_emissions(gens.book, gens.words("carrier"), gens.active)
    burns = np.abs(factor) > 0
    if not burns.any():
        return factor[np.newaxis]
    efficiency = gens.series("efficiency", burns)
    gens.refuse(burns & (efficiency <= 0), "efficiency is not above zero", "Correct it")
    return factor / np.where(efficiency > 0, efficiency, 1.0)


def _refuse_emitting_storage(book: Book, topology: Topology, reservoirs: Reservoirs) -> None:
    for name, cyclic in zip(STORAGE, np.split(reservoirs.cyclic, [len(book[STORAGE[0]])]), strict=True):
        if len(sheet := book[name]):
            carrier = topology.carrier(sheet) if name == "Store" else sheet.words("carrier")
            emits = ~cyclic & (np.abs(_carrier_emissions(book, carrier, sheet.active & ~cyclic)) > 0)
            problem = "its carrier has co2_emissions, and only those of generators can be minimised"
            sheet.refuse(emits, problem, "Supply the fuel by a Generator, or cap emissions with a GlobalConstraint")


def read_emergency_ratings(book: Book, branches: Branches) -> EmergencyRatings:
    """An optional column of lines and transformers, which takes the place of `s_max_pu` after an outage."""
    if not any(_EMERGENCY in book[name] for name in BRANCHES):
        return EmergencyRatings()
    shares = []
    with book.study("contingencies"):
        for sheet in (book[name] for name in BRANCHES):
            shares.append(sheet.numbers(_EMERGENCY))
            sheet.refuse(shares[-1] <= 0, f"{_EMERGENCY} is not above zero", "Correct it, or use NaN for none")
    share = np.concatenate(shares)
    given = np.flatnonzero(branches.in_service & (share > 0))
    return EmergencyRatings(branch=given, max_loading_percent=100 * share[given])


def read_places(book: Book) -> Places:
    """A cell that is not a number leaves its bus without a place."""
    buses = book["Bus"]
    return places_at(buses.numbers_or_nan("x"), buses.numbers_or_nan("y"))
