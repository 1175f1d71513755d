"""Makes a plan part of the network."""

from __future__ import annotations

import numpy as np
import pypsa

from gridopf._bridge.pypsa.capacities import CIRCUITS_COLUMN, NOMINAL, planned_circuits, read_capacity
from gridopf._bridge.pypsa.input_tables import InputTables
from gridopf._bridge.pypsa.topology import BRANCHES


def apply_plan(network: pypsa.Network) -> None:
    """Give each extendable asset its planned capacity for good."""
    inputs = InputTables(network)
    planned = {name: read_capacity(inputs[name]) for name in NOMINAL}
    inputs.raise_faults()
    apply_circuits(inputs)
    for name, nominal in NOMINAL.items():
        if (extendable := inputs[name].flags(f"{nominal}_extendable") & inputs[name].active).any():
            inputs[name].static.loc[extendable, nominal] = planned[name][extendable]
            inputs[name].static.loc[extendable, f"{nominal}_extendable"] = False


def apply_circuits(inputs: InputTables) -> None:
    """Give the branches the impedances of an AC plan, and the rating that goes with them."""
    for table in (inputs[name] for name in BRANCHES):
        circuits, static = planned_circuits(table), table.static
        if (circuits == 1).all():
            continue
        factor, is_typed = np.where(circuits > 0, circuits, 1.0), table.words("type") != ""
        static["active"] = table.flags("active", default=True) & (circuits > 0)
        static["s_nom"] = np.where(factor != 1, table.column("s_nom_opt"), table.column("s_nom"))
        static["num_parallel"] = table.column("num_parallel") * np.where(is_typed, factor, 1.0)
        if table.name == "Line":  # A transformer's impedance is per unit of its s_nom.
            for column, power in (("r", -1), ("x", -1), ("g", 1), ("b", 1)):
                static[column] = table.column(column) * factor**power
        static[CIRCUITS_COLUMN] = 1.0
