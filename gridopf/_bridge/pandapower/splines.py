"""Short-circuit voltages that follow the tap position by the characteristic objects of pandapower 2."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from gridopf._bridge.pandapower.input_tables import ElementTable, InputTables
from gridopf._bridge.pandapower.internals import Columns
from gridopf._bridge.pandapower.objects import Record, UnusableError, object_table
from gridopf._model.arrays import BoolArray, FloatArray, IntArray

_Spline = Callable[[FloatArray], FloatArray]
_REMEDY = "Correct it, or set tap_dependent_impedance to False"


class Splines:
    """The characteristics of one table of transformers, for the columns `names`."""

    def __init__(self, inputs: InputTables, trafos: ElementTable, live: BoolArray, names: Iterable[str]) -> None:
        self._splines: list[tuple[str, BoolArray, _Spline]] = []
        # pandapower looks at them only in a table that lacks their successor.
        if "tap_dependency_table" in trafos or "tap_dependent_impedance" not in trafos:
            return
        if not (wanted := live & trafos.flags("tap_dependent_impedance", False)).any():
            return
        table = object_table(inputs.net, "characteristic")
        objects, lacking = {} if table is None else dict(table["object"].items()), wanted
        for name in names:
            ids = np.where(wanted, trafos.numbers(f"{name}_characteristic"), np.nan)
            lacking = lacking & np.isnan(ids)
            for id_ in np.unique(ids[~np.isnan(ids)]).tolist():
                try:
                    self._splines.append((name, ids == id_, _spline(Record.of(objects.get(id_)))))
                except UnusableError as error:
                    trafos.refuse(ids == id_, f"{name}_characteristic cannot be used, as {error.problem}", _REMEDY)
        trafos.refuse(lacking, "tap_dependent_impedance is set, but no characteristic is named", _REMEDY)

    def applied(self, columns: Columns, rows: IntArray) -> Columns:
        """The columns of these rows, with the values at their `tap_pos`."""
        for name, follows, spline in self._splines:
            columns = columns | {name: np.where(follows[rows], spline(columns["tap_pos"]), columns[name])}
        return columns


def _spline(record: Record) -> _Spline:
    if record.kind == "LogSplineCharacteristic":  # It keeps the logarithms of its points.
        of_logarithm = _interpolator(record, record.numbers("_x_vals"), record.numbers("_y_vals"))
        return lambda position: 10 ** of_logarithm(np.log10(position))
    if record.kind not in ("Characteristic", "SplineCharacteristic"):
        raise UnusableError("net.characteristic has none of pandapower's characteristics with that index")
    return _interpolator(record, record.numbers("x_vals"), record.numbers("y_vals"))


def _interpolator(record: Record, x: FloatArray, y: FloatArray) -> _Spline:
    from scipy.interpolate import PchipInterpolator, interp1d

    if not 0 < x.size == y.size:
        raise UnusableError("its points do not come in pairs")
    if record.kind == "Characteristic":
        return lambda position: np.interp(position, x, y)
    spline: PchipInterpolator | interp1d
    try:
        given = dict(record.get("kwargs", default=record.attributes))  # Older versions keep them as attributes.
        if (method := record.get("interpolator_kind", default="interp1d")) == "Pchip":
            spline = PchipInterpolator(x, y, extrapolate=given.get("extrapolate"))
        elif method == "interp1d":
            kind, beyond = given.get("kind", "quadratic"), given.get("fill_value", "extrapolate")
            beyond = tuple(beyond) if isinstance(beyond, list) else beyond
            spline = interp1d(x, y, kind=kind, bounds_error=False, fill_value=beyond)
        else:
            raise UnusableError("its interpolator_kind is unknown")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise UnusableError(f"its points give no spline ({error})") from None
    return lambda position: np.asarray(spline(position), np.float64)
