"""DC lines as links. A link's power is the flow into the line at its from end."""

from __future__ import annotations

import numpy as np

from gridopf._bridge.matpower.case import Case, CaseTable
from gridopf._model.arrays import OFF, FloatArray, Series
from gridopf._model.costs import Costs
from gridopf._model.grid import Links, Ports


def links(case: Case, p_cost: Costs) -> Links:
    """One link for each row of dcline."""
    return Links(
        labels=case.dcline.labels,
        in_service=case.dcline_nodes[0] != OFF,
        p_min_mw=_limit_at_from_end(case.dcline, "PMIN"),
        p_max_mw=_limit_at_from_end(case.dcline, "PMAX"),
        p_cost=p_cost,
    )


def ports(case: Case) -> Ports:
    """The from end draws p, and the to end feeds p − (LOSS0 + LOSS1 · p)."""
    dcline, count = case.dcline, len(case.dcline)
    return Ports(
        link=np.repeat(np.arange(count), 2),
        number=np.tile(np.arange(2), count),
        node=case.dcline_nodes.T.ravel(),
        gain=_by_port(np.full(count, -1.0), 1 - dcline["LOSS1"]),
        offset_mw=_by_port(np.zeros(count), -dcline["LOSS0"]),
        q_min_mvar=_by_port(dcline["QMINF"], dcline["QMINT"]),
        q_max_mvar=_by_port(dcline["QMAXF"], dcline["QMAXT"]),
    )


def _limit_at_from_end(dcline: CaseTable, column: str) -> Series:
    """MATPOWER applies a negative limit to the flow at the to end, where the power then enters."""
    limit_mw = dcline[column]
    return np.where(limit_mw < 0, (limit_mw + dcline["LOSS0"]) / (1 - dcline["LOSS1"]), limit_mw)[None]


def _by_port(at_from: FloatArray, at_to: FloatArray) -> Series:
    return np.column_stack([at_from, at_to]).reshape(1, -1)
