"""Stored energy, and budgets over all periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._formulations.devices.capacities import Capacities, only_where
from gridopf._formulations.devices.costs import CostCurves
from gridopf._formulations.modelling.builder import ProgramBuilder
from gridopf._model.arrays import BoolArray, FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.solution import Stored
from gridopf._model.timing import Reservoirs


def _is_plain(reservoirs: Reservoirs) -> BoolArray:
    """The reservoirs modelled by net power alone. Separate charge and discharge could grow together at no cost."""
    lossless = (reservoirs.charge_efficiency == 1) & (reservoirs.discharge_efficiency == 1)
    unforced = (reservoirs.charge_min_mw == 0) & (reservoirs.discharge_min_mw == 0)
    plain: BoolArray = (lossless & unforced & ~reservoirs.discharge_cost.polynomial.any(axis=0)).all(axis=0)
    plain[reservoirs.discharge_cost.kink_element] = False
    return plain


@dataclass(frozen=True, kw_only=True, eq=False)
class StorageVariables:
    """The numbers of the reservoirs' variables and of their energy balances."""

    level: IntArray
    charge: IntArray
    discharge: IntArray
    spill: IntArray
    balance: IntArray

    def stored(self, u: FloatArray, reservoirs: Reservoirs, p_mw: FloatArray) -> Stored:
        """The solution, given each storage unit's own power."""
        plain, out_mw = _is_plain(reservoirs), reservoirs.discharge_sign * p_mw[:, reservoirs.unit]
        return Stored(
            e_mwh=u[self.level],
            charge_mw=np.where(plain, np.maximum(-out_mw, 0.0), u[self.charge]),
            discharge_mw=np.where(plain, np.maximum(out_mw, 0.0), u[self.discharge]),
            spill_mw=u[self.spill],
        )


def add_reservoirs(builder: ProgramBuilder, curves: CostCurves, grid: Grid, p: IntArray) -> StorageVariables:
    """Add the reservoirs' levels, charge, discharge and spill, and their energy balances."""
    tank, hours = grid.reservoirs, grid.periods.duration_h[:, None]
    labels, on = grid.storage.labels[tank.unit], grid.storage.in_service[tank.unit]
    split = on & ~_is_plain(tank)

    def variables(where: BoolArray, lower: FloatArray | float, upper: FloatArray, quantity: str) -> IntArray:
        bounds = np.where(where, lower, 0.0), np.where(where, upper, 0.0)
        return builder.name(labels, builder.add_variables(*bounds), quantity, "energy" if quantity == "e_mwh" else "")

    level = variables(on, *tank.level_band_mwh(len(hours)), "e_mwh")
    charge = variables(split, tank.charge_min_mw, tank.charge_max_mw, "charge_mw")
    discharge = variables(split, tank.discharge_min_mw, tank.discharge_max_mw, "discharge_mw")
    spill = builder.add_variables(0.0, np.where(on, np.maximum(tank.inflow_mw, 0.0), 0.0))
    curves.charge(discharge, tank.discharge_cost, split, tank.discharge_min_mw, tank.discharge_max_mw)
    builder.add_price(level, np.where(on, tank.level_cost_per_mwh_h, 0.0))
    builder.add_price(spill, np.where(on, tank.spill_cost_per_mwh, 0.0))

    net = builder.add_rows(len(tank))
    builder.add_terms(net, p[:, tank.unit], tank.discharge_sign * split)
    builder.add_terms(net, charge)
    builder.add_terms(net, discharge, -1.0)

    kept = np.where(on, tank.retention_per_h**hours, 0.0)
    balance = builder.add_rows(len(tank))
    builder.add_terms(balance, level, -1.0)
    first, earlier = grid.periods.first_of_day, np.arange(len(hours)) - 1
    earlier[first] = np.append(first[1:], len(hours)) - 1
    builder.add_terms(balance, level[earlier], kept * (tank.cyclic | (earlier < np.arange(len(hours)))[:, None]))
    before_mwh = tank.e_before_mwh * np.where(tank.before_decays, kept[0], 1.0)
    builder.add_constants(balance[:1], np.where(on & ~tank.cyclic, before_mwh, 0.0))
    with np.errstate(divide="ignore"):
        builder.add_terms(balance, discharge, np.where(split, -hours / tank.discharge_efficiency, 0.0))
    builder.add_terms(balance, charge, np.where(split, hours * tank.charge_efficiency, 0.0))
    builder.add_terms(balance, p[:, tank.unit], -hours * tank.discharge_sign * (on & ~split))
    builder.add_terms(balance, spill, -hours)
    builder.add_constants(balance, np.where(on, hours * tank.inflow_mw, 0.0))
    return StorageVariables(level=level, charge=charge, discharge=discharge, spill=spill, balance=balance)


def limit_by_capacity(
    builder: ProgramBuilder, capacities: Capacities, grid: Grid, p: IntArray, tanks: StorageVariables
) -> None:
    """Add the proportions on the storage's powers and levels."""
    tank, shares = grid.reservoirs, grid.proportions
    split, net = ~_is_plain(tank), shares.on("storage_p")
    implied = np.isin(net.element, tank.unit[split]) & (net.lower <= 0) & (net.upper >= 0)
    capacities.limit(p, only_where(net, ~implied))
    for quantity, variables in (("charge", tanks.charge), ("discharge", tanks.discharge)):
        one_way = shares.on(quantity)
        capacities.limit(variables, one_way[split[one_way.element]])
    capacities.limit(tanks.level, shares.on("level"))
    capacities.limit(
        tanks.level[-1:], shares.on("level_final")._map(lambda column: column[-1:] if column.ndim > 1 else column)
    )
    before = shares.on("level_before")
    if len(before := before[~tank.cyclic[before.element]]):
        kept = np.where(tank.before_decays, tank.retention_per_h[0] ** grid.periods.duration_h[0], 1.0)
        capacity = capacities.variables[None, before.asset]
        builder.add_terms(tanks.balance[:1, before.element], capacity, before.upper[:1] * kept[before.element])


def add_budgets(builder: ProgramBuilder, grid: Grid, gen_p: IntArray, level: IntArray, capacity: IntArray) -> IntArray:
    """Limit sums over all periods. Returns the variables that hold them."""
    budgets, output, depletion = grid.budgets, grid.budgets.output, grid.budgets.depletion
    rows, total = builder.add_range(budgets.lower, budgets.upper, once=True)
    builder.add_terms(
        rows[:, output.budget], gen_p[:, output.element], output.factor * grid.periods.budget_weight_h[:, None]
    )
    factor = depletion.factor[:1] * grid.storage.in_service[grid.reservoirs.unit[depletion.element]]
    builder.add_terms(rows[:, depletion.budget], level[-1:, depletion.element], -factor)
    builder.add_constants(rows[:, depletion.budget], factor * grid.reservoirs.e_before_mwh[depletion.element])
    built = budgets.capacity
    builder.add_terms(rows[:, built.budget], capacity[None, built.element], built.factor[:1])
    return builder.name(budgets.labels, total, "total", "energy")
