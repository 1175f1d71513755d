"""Limits on sums over the snapshots: generators' energy, and global constraints."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._bridge.pypsa.input_tables import ComponentTable, InputTables
from gridopf._bridge.pypsa.topology import BusTopology
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, Labels, ObjectArray
from gridopf._model.timing import Budgets, BudgetTerms, Reservoirs

_OPERATIONAL = ("primary_energy", "operational_limit")
ON_CAPACITIES = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)


def read_budgets(inputs: InputTables, topology: BusTopology, reservoirs: Reservoirs) -> tuple[Budgets, IntArray]:
    """The budgets, and the row of the global constraint behind each of the first of them."""
    shared, constraints = _global_constraints(inputs, topology, reservoirs)
    gens = inputs["Generator"]
    lower, upper = gens.numbers("e_sum_min", -np.inf), gens.numbers("e_sum_max", np.inf)
    limited = np.flatnonzero(gens.active & ((lower > -np.inf) | (upper < np.inf)))
    own = BudgetTerms(budget=len(shared) + np.arange(limited.size), element=limited, factor=np.ones((1, limited.size)))
    budgets = replace(
        shared,
        labels=Labels._concat([shared.labels, gens.labels[limited]]),
        lower=np.concatenate([shared.lower, lower[limited]]),
        upper=np.concatenate([shared.upper, upper[limited]]),
        output=BudgetTerms._concat([shared.output, own]),
    )
    return budgets, constraints


def limits_of(table: ComponentTable, applies: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The global constraints' lower and upper limits. Only those that apply can be at fault."""
    sense, constant = table.words("sense"), table.numbers("constant")
    table.refuse(applies & ~np.isin(sense, ("<=", ">=", "==", "=")), "sense is unknown", "Use <=, >= or ==")
    problem = "it names an investment period, but the network has none"
    table.refuse(applies & ~np.isnan(table.numbers("investment_period")), problem, "Set investment_period to NaN")
    table.refuse(applies & np.isnan(constant), "constant is missing", "Fill in a number")
    return np.where(sense == "<=", -np.inf, constant), np.where(sense == ">=", np.inf, constant)


def _global_constraints(inputs: InputTables, topology: BusTopology, reservoirs: Reservoirs) -> tuple[Budgets, IntArray]:
    table, gens, units, stores = (inputs[name] for name in ("GlobalConstraint", "Generator", "StorageUnit", "Store"))
    kind = table.words("type")
    operational = np.isin(kind, _OPERATIONAL) & table.active
    remedy = f"Remove it, or use {' or '.join(_OPERATIONAL)}"
    table.refuse(~operational & ~np.isin(kind, ON_CAPACITIES), "its type is not one that PyPSA defines", remedy)
    lower, upper = limits_of(table, operational)

    carrier = np.concatenate([gens.words("carrier"), units.words("carrier"), topology.carrier(stores)])
    counts = np.concatenate([gens.active, np.concatenate([units.active, stores.active]) & ~reservoirs.cyclic])
    primary = kind == "primary_energy"
    factor = np.where(counts, _carrier_factors(inputs, operational, primary, carrier), 0.0)
    has_terms = (factor != 0).any(axis=1)
    problem = "no generator or storage counts towards it, so it is left out, as in PyPSA"
    unmet = operational & ~has_terms & ((lower > 0) | (upper < 0))
    table.note(inputs.warnings, unmet, problem, "Check carrier_attribute and the carriers")

    rows = np.flatnonzero(has_terms)
    output, depletion = _terms(factor[rows, : len(gens)]), _terms(factor[rows, len(gens) :])
    on_fuel = primary[rows][output.budget]
    burns = gens.mark(output.element[on_fuel])
    efficiency = gens.series("efficiency", burns)
    gens.refuse(burns & (efficiency == 0), "efficiency is zero, so its primary energy is infinite", "Correct it")
    divisor = np.where(efficiency == 0, 1.0, efficiency)[:, output.element]
    output = replace(output, factor=output.factor / np.where(on_fuel, divisor, 1.0))
    labels = table.labels[rows]
    return Budgets(labels=labels, lower=lower[rows], upper=upper[rows], output=output, depletion=depletion), rows


def _carrier_factors(
    inputs: InputTables, operational: BoolArray, primary: BoolArray, carrier: ObjectArray
) -> FloatArray:
    """What one MWh of each element's carrier counts towards each global constraint."""
    table, carriers = inputs["GlobalConstraint"], inputs["Carrier"]
    factor = np.zeros((len(table), carrier.size))
    if not operational.any():
        return factor
    attributes, carrier_row = table.words("carrier_attribute"), carriers.rows_of(carrier)
    in_use = carriers.mark(carrier_row[carrier_row >= 0])
    for attribute in dict.fromkeys(attributes[operational]):
        named = operational & (attributes == attribute)
        factor[named & ~primary] = carrier == attribute
        if attribute not in carriers:
            table.refuse(named & primary, f"the carriers have no column {attribute!r}", "Correct carrier_attribute")
        elif (named & primary).any():
            factor[named & primary] = np.append(carriers.finite(attribute, in_use), 0.0)[carrier_row]
    return factor


def _terms(factor: FloatArray) -> BudgetTerms:
    budget, element = np.nonzero(factor)
    return BudgetTerms(budget=budget, element=element, factor=factor[budget, element][np.newaxis])
