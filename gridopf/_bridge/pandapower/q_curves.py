"""The Q models of a `DERController`, as curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridopf._bridge.pandapower.input_tables import ElementTable
from gridopf._bridge.pandapower.objects import Record, UnusableError
from gridopf._bridge.pandapower.units import is_controllable
from gridopf._model.arrays import FloatArray, IntArray
from gridopf._model.grid import Grid
from gridopf._model.operation import COS_OF_P, COS_OF_V, Q_OF_V, QCurves

_CURVES = {
    "QModelQVCurve": (Q_OF_V, "qv_curve", "QVCurve", "vm_points_pu", "q_points_pu"),
    "QModelCosphiVCurve": (COS_OF_V, "cosphi_v_curve", "CosphiVCurve", "vm_points_pu", "cosphi_points"),
    "QModelCosphiPCurve": (COS_OF_P, "cosphi_p_curve", "CosphiPCurve", "p_points_pu", "cosphi_points"),
}
"""Each model's kind, the attribute and class of its curve, and the curve's attributes for x and y."""


@dataclass(frozen=True, eq=False)
class InverterControl:
    """One controller of some `rows` of `sgen`. `y` has a row of points for each, or is None without a Q model."""

    rows: IntArray
    rated_mva: FloatArray
    max_s_mva: FloatArray
    q_first: bool
    kind: int
    x: FloatArray
    y: FloatArray | None

    def prepare(self, sgens: ElementTable) -> None:
        """Where P is free, saturation is a limit like `max_s_mva`. A Q model replaces a capability curve."""
        limit_mva = np.full(len(sgens), np.inf)
        limit_mva[self.rows] = self.max_s_mva
        sgens.overwrite(
            "max_s_mva", is_controllable(sgens) & (limit_mva < sgens.numbers("max_s_mva", np.inf)), limit_mva
        )
        if self.y is not None and "reactive_capability_curve" in sgens:
            sgens.overwrite("reactive_capability_curve", sgens.mark(self.rows), 0.0)


def inverter_control(record: Record, sgens: ElementTable, rows: IntArray) -> InverterControl:
    """Read a `DERController`."""
    if record.get("pqv_area") is not None:
        raise UnusableError("its pqv_area is not supported", "Leave it out, and keep the Q model within the area")
    rated_mva, max_s_mva = record.numbers("sn_mva", rows.size), record.numbers("saturate_sn_mva", rows.size, np.nan)
    if not ((rated_mva > 0) & (rated_mva < np.inf)).all() or (max_s_mva <= 0).any():
        raise UnusableError("the sn_mva that it was made with, or its saturate_sn_mva, is not a number above zero")
    max_s_mva, y = np.where(np.isnan(max_s_mva), np.inf, max_s_mva), None
    kind, x = Q_OF_V, np.ones(1)
    if record.get("q_model") is not None:
        kind, x, y = _points(Record.of(record.get("q_model")), rows.size)
        if not np.isfinite(y).all() or (kind != Q_OF_V and (np.abs(y) >= 1).any()):
            raise UnusableError("its q_model has a cos φ of zero, or a value that is not finite")
    elif (np.isfinite(max_s_mva) & ~is_controllable(sgens)[rows]).any():
        raise UnusableError("it saturates a fixed sgen without a q_model", "Give it one, such as QModelConstQ")
    return InverterControl(rows, rated_mva, max_s_mva, bool(record.get("q_prio", default=True)), kind, x, y)


def _points(model: Record, count: int) -> tuple[int, FloatArray, FloatArray]:
    """The kind, x and y of `QCurves`. A constant is a curve of one point."""
    if model.kind in ("QModelConstQ", "QModelCosphiSn"):  # Despite its name, the second one's cosphi is a share of Q.
        return Q_OF_V, np.ones(1), model.numbers("q_pu" if model.kind == "QModelConstQ" else "cosphi", count)[:, None]
    if model.kind in ("QModelCosphiP", "QModelCosphiPQ"):
        with np.errstate(all="ignore"):
            q_per_p = model.numbers("q_setpoint_pu", count)
            q_per_p = q_per_p / np.abs(model.numbers("cosphi", count)) if model.kind == "QModelCosphiPQ" else q_per_p
        return COS_OF_P, np.ones(1), (np.sign(q_per_p) * (1 - 1 / np.hypot(1, q_per_p)))[:, None]
    if model.kind not in _CURVES or Record.of(model.get(_CURVES[model.kind][1])).kind != _CURVES[model.kind][2]:
        raise UnusableError(
            "its q_model is none of pandapower's own",
            "Use one of those. A JSON file does not keep them, so pass the net",
        )
    kind, attribute, _, x_name, y_name = _CURVES[model.kind]
    curve = Record.of(model.get(attribute))
    x, y = curve.numbers(x_name), curve.numbers(y_name)
    if not (0 < x.size == y.size and np.isfinite(x).all() and (kind == Q_OF_V or (np.abs(y) <= 1).all())):
        raise UnusableError("its curve does not consist of pairs of usable numbers")
    y = y if kind == Q_OF_V else np.where(y < 0, -1 - y, 1 - y)
    distinct = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    if (np.diff(x[distinct]) <= 0).any():
        raise UnusableError(f"the {x_name} of its curve do not rise", "Sort them, and give each step some width")
    return kind, x[distinct], np.tile(y[distinct], (count, 1))


def with_q_curves(grid: Grid, inverters: list[InverterControl], sgens: ElementTable, sgen_rows: slice) -> Grid:
    """The grid with a curve for each sgen in service, from the last controller that gives it one."""
    is_open, is_free, parts = grid.gens.in_service[sgen_rows].copy(), is_controllable(sgens), [QCurves()]
    for inverter in reversed(inverters):
        if inverter.y is None:
            continue
        own = np.unique(inverter.rows, return_index=True)[1]
        own = own[is_open[inverter.rows[own]]]
        rows, points = inverter.rows[own], inverter.x.size
        is_open[rows] = False
        # The controller knows nothing of `scaling`, which the power flow then applies to both P and Q.
        factors = np.where(is_free[rows], 1.0, sgens.series("scaling", 1.0, False)[:, rows])
        problem = "its scaling changes over time or is negative, which its controller's curve cannot follow"
        faulty = ((factors != factors[0]) | (factors < 0)).any(axis=0)
        sgens.refuse(sgens.mark(rows[faulty]), problem, "Give it a profile of p_mw instead", ac_only=True)
        runs = factors[0] > 0
        own, rows, scaling = own[runs], rows[runs], factors[0, runs]
        parts.append(
            QCurves(
                unit=(sgen_rows.start + rows).repeat(points),
                kind=np.full(rows.size * points, inverter.kind),
                rated_mva=(inverter.rated_mva[own] * scaling).repeat(points),
                max_s_mva=np.where(is_free[rows], np.inf, inverter.max_s_mva[own] * scaling).repeat(points),
                q_first=np.full(rows.size * points, inverter.q_first),
                x=np.tile(inverter.x, rows.size),
                y=inverter.y[own].ravel(),
                rounding=np.zeros(rows.size * points),
            )
        )
    curves = QCurves._concat(parts)
    order = np.argsort(curves.unit, kind="stable")
    return replace(grid, q_curves=curves._map(lambda column: column[order]))
