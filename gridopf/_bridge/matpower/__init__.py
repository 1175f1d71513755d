"""MATPOWER cases as grids."""

from __future__ import annotations

import io
import re
from pathlib import Path

import numpy as np

from gridopf._model.arrays import OFF, Labels
from gridopf._model.costs import Costs
from gridopf._model.errors import InputError
from gridopf._model.grid import Branches, Buses, Grid, Nodes, Shunts, Units, VoltageLimits


def read_file(path: Path) -> Grid:
    """Read a case file that holds plain tables and polynomial costs, as PGLib's do."""
    text = re.sub(r"%.*", "", path.read_text())
    tables = {
        name: np.loadtxt(io.StringIO(body.replace(";", "")), ndmin=2)
        for name, body in re.findall(r"mpc\.(\w+) = \[([^\]]*)\]", text)
    }
    base_mva = float(re.findall(r"mpc\.baseMVA = ([\d.]+)", text)[0])
    bus, gen, branch, cost = (tables[name].T.copy() for name in ("bus", "gen", "branch", "gencost"))
    if "mpc.bus(" in text or "dcline" in tables or (cost[0] != 2).any() or cost.shape != (7, gen.shape[1]):
        raise InputError(f"{path}: only plain tables with quadratic costs can be read.")
    number, live = bus[0].astype(np.int64), bus[1] != 4
    node = np.where(live, np.cumsum(live) - 1, OFF)
    node_of = np.full(number.max() + 1, OFF)
    node_of[number] = node
    labels = Labels.of("bus", number)
    start, end = node_of[branch[:2].astype(np.int64)]
    on = (branch[10] != 0) & (start > OFF) & (end > OFF)
    rating = np.where(branch[5] == 0, np.inf, branch[5])
    polynomial = np.zeros((4, 1, gen.shape[1]))
    polynomial[:3, 0] = cost[:3:-1]
    load, shunt = (bus[2] != 0) | (bus[3] != 0), (bus[4] != 0) | (bus[5] != 0)
    return Grid(
        name=path.stem,
        base_mva=base_mva,
        buses=Buses(labels=labels, node=node),
        nodes=Nodes(labels=labels[live], va_fixed_rad=np.where(bus[1] == 3, np.radians(bus[8]), np.nan)[live]),
        voltage_limits=VoltageLimits(
            labels=labels[live], node=node[live], vm_min_pu=bus[12, live][None], vm_max_pu=bus[11, live][None]
        ),
        shunts=Shunts(
            labels=Labels.of("shunt", number[shunt]),
            node=node[shunt],
            p_mw=bus[4, shunt][None],
            q_mvar=-bus[5, shunt][None],
        ),
        branches=Branches(
            labels=Labels.of("branch", range(1, on.size + 1)),
            from_node=np.where(on, start, OFF),
            to_node=np.where(on, end, OFF),
            z_from_pu=branch[2] + 1j * branch[3],
            z_to_pu=branch[2] + 1j * branch[3],
            y_from_pu=0.5j * branch[4],
            y_to_pu=0.5j * branch[4],
            ratio=np.where(branch[8] == 0, 1.0, branch[8]),
            shift_rad=np.radians(branch[9])[None],
            rating_from_mva=rating,
            rating_to_mva=rating,
            rates_current=np.zeros(on.size, bool),
            max_loading_percent=np.full((1, on.size), 100.0),
            angle_min_rad=np.where(branch[11] <= -360, -np.inf, np.radians(branch[11])),
            angle_max_rad=np.where(branch[12] >= 360, np.inf, np.radians(branch[12])),
        ),
        gens=Units(
            labels=Labels.of("gen", range(1, gen.shape[1] + 1)),
            node=np.where(gen[7] > 0, node_of[gen[0].astype(np.int64)], OFF),
            sign=np.ones(gen.shape[1]),
            p_min_mw=gen[9][None],
            p_max_mw=gen[8][None],
            q_min_mvar=gen[4][None],
            q_max_mvar=gen[3][None],
            p_cost=Costs(polynomial=polynomial),
            q_cost=Costs.zero(gen.shape[1]),
        ),
        loads=Units(
            labels=Labels.of("load", number[load]),
            node=node[load],
            sign=-np.ones(load.sum()),
            p_min_mw=bus[2, load][None],
            p_max_mw=bus[2, load][None],
            q_min_mvar=bus[3, load][None],
            q_max_mvar=bus[3, load][None],
            p_cost=Costs.zero(load.sum()),
            q_cost=Costs.zero(load.sum()),
        ),
    )
