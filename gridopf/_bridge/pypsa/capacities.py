"""Each asset's capacity: its own, or that of a plan which may since have gone stale."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pypsa

from gridopf._bridge.pypsa.input_tables import SOLVER_NOISE, ComponentTable, InputTables
from gridopf._model.arrays import BoolArray, FloatArray

NOMINAL = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}

CIRCUITS_COLUMN = "parallel_opt"
_RECORD = "gridopf"  # The key in `n.meta`, which copies and files keep.
_SAME_OBJECTIVE = 1e-14  # A CSV file may lose a float's last digit.
_BOUND_TOLERANCE = 1e-4  # Relative. Plans often come from a barrier method with loose tolerances.


def read_capacity(table: ComponentTable, fixed: FloatArray | None = None) -> FloatArray:
    """Each element's `*_nom`, or its `*_nom_opt` if it is extendable. `fixed` stands in for the former.

    While planning, a branch has the rating that goes with its impedance, and any other asset 1.
    """
    nominal = NOMINAL[table.name]
    capacity = table.numbers(nominal) if fixed is None else fixed
    extendable = table.flags(f"{nominal}_extendable")
    table.refuse(~extendable & ~(capacity >= 0), f"{nominal} is not a number from zero up", "Correct it")
    if table.inputs.planning:
        capacity = np.where(
            extendable, np.where((capacity > 0) & (capacity < np.inf) & (nominal == "s_nom"), capacity, 1.0), capacity
        )
    elif (extendable & table.active).any():
        planned = table.numbers(f"{nominal}_opt")
        problem = f"{nominal}_opt is not a number from zero up"
        table.refuse(extendable & ~(planned >= -SOLVER_NOISE), problem, "Correct it")
        capacity = np.where(extendable, planned, capacity)
        _check_plan(table, extendable, planned)
    return np.where(capacity > 0, capacity, 0.0)


def _check_plan(table: ComponentTable, extendable: BoolArray, planned: FloatArray) -> None:
    nominal, warnings = NOMINAL[table.name], table.inputs.warnings
    remedy = f"Plan it with expand=True, or set {nominal} and make {nominal}_extendable False"
    if not was_solved(table.inputs):
        table.refuse(extendable, "it is extendable, and the network holds no plan to operate", remedy)
        return
    results = table.dynamic["p0" if "bus0" in table else "p"].columns
    added = extendable & (planned == 0) & ~table.index.isin(results)
    # Files leave out a table that is all zero, so an empty one proves nothing.
    if len(results):
        table.refuse(added, "it is extendable, and was added after the network was solved", remedy)
    else:
        problem = f"it is extendable and has no results, so its {nominal}_opt of 0 may not be planned"
        table.note(warnings, added & ~_is_planned(table, otherwise=False), problem, remedy)
    problem = f"it was made extendable after the last plan or solve, so its {nominal}_opt is used but was never planned"
    table.note(warnings, extendable & ~added & ~_is_planned(table, otherwise=True), problem, remedy)

    slack = _BOUND_TOLERANCE * np.maximum(np.minimum(planned, np.finfo(float).max), 1.0)
    lowest, highest, wanted = (table.numbers_or_nan(f"{nominal}_{bound}") for bound in ("min", "max", "set"))
    for stale, where in (
        (planned < lowest - slack, f"below {nominal}_min"),
        (planned - slack > highest, f"above {nominal}_max"),
        ((planned < wanted - slack) | (planned - slack > wanted), f"not {nominal}_set"),
    ):
        table.note(warnings, extendable & stale, f"the plan is stale: {nominal}_opt is used, but is {where}", remedy)


def has_extendable(inputs: InputTables) -> bool:
    """Whether any active asset is extendable."""
    tables = [(inputs[name], f"{nominal}_extendable") for name, nominal in NOMINAL.items() if len(inputs[name])]
    return any((table.flags(column) & table.active).any() for table, column in tables)


def was_solved(inputs: InputTables) -> bool:
    """Whether the network was ever solved. A failed solve takes away the objective, but no column or capacity."""
    if inputs.network.is_solved:
        return True
    had_prices = len(inputs["Bus"].dynamic["marginal_price"].columns) > 0
    return had_prices and any((inputs[name].numbers(f"{nominal}_opt") > 0).any() for name, nominal in NOMINAL.items())


def _is_planned(table: ComponentTable, *, otherwise: bool) -> BoolArray:
    """The elements whose `*_nom_opt` gridopf's last solve took over from a plan; `otherwise` if it has no record."""
    planned = recorded_plan(table.inputs.network)
    return np.full(len(table), otherwise) if planned is None else table.index.isin(planned.get(table.name, ()))


def recorded_plan(network: pypsa.Network) -> dict[str, list[str]] | None:
    """The planned assets by component at gridopf's last solve, or None if the network was solved otherwise since."""
    match network.meta.get(_RECORD), network._objective:
        case {"objective": None, "planned": dict(planned)}, None:
            return planned
        case {"objective": float(then), "planned": dict(planned)}, now if now is not None:
            return planned if math.isclose(then, now, rel_tol=_SAME_OBJECTIVE) else None
    return None


def planned_circuits(table: ComponentTable) -> FloatArray:
    """How many times its admittance each branch has in our own AC plan, if that is the network's last solve."""
    if CIRCUITS_COLUMN not in table or table.inputs.planning or recorded_plan(table.inputs.network) is None:
        return np.ones(len(table))
    circuits = table.numbers_or_nan(CIRCUITS_COLUMN)
    return np.where(table.flags("s_nom_extendable") & (circuits >= 0) & (circuits < np.inf), circuits, 1.0)


def leave_out_unbuilt(inputs: InputTables) -> None:
    """Switch off the branches that our own AC plan did not build."""
    for table in (inputs["Line"], inputs["Transformer"]):
        table.active = table.active & (planned_circuits(table) > 0)


def planned_assets(table: ComponentTable, extendable: BoolArray) -> list[str]:
    """The names of the extendable elements that have a plan."""
    if not extendable.any():
        return []
    return list(map(str, table.index[extendable & _is_planned(table, otherwise=was_solved(table.inputs))]))


def record_plan(network: pypsa.Network, planned: dict[str, list[str]] | None) -> None:
    """Note which `*_nom_opt` hold a plan, since the others look just like them. Set the objective first."""
    meta: dict[str, Any] = {key: value for key, value in network.meta.items() if key != _RECORD}
    if planned is not None:
        meta[_RECORD] = {"objective": network._objective, "planned": planned}
    network.meta = meta
