"""Every use of pandapower's private functions and keys.

Transformers are where its model is intricate (the T circuit, tap changers, characteristic tables, star equivalents),
so they go through the code that its power flow runs. That code sees a stand-in, never the user's net.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.build_branch import _calc_branch_values_from_trafo_df, _trafo_df_from_trafo3w
from pandapower.pypower.idx_bus import BASE_KV

from gridopf._bridge.pandapower.input_tables import ReadingOptions, as_complex
from gridopf._model.arrays import ComplexArray, FloatArray, IntArray

Columns: TypeAlias = dict[str, np.ndarray[Any, Any]]

REJECTIONS = (UserWarning, ArithmeticError, ValueError)
"""What pandapower raises for transformer data that it cannot turn into a circuit."""


class Circuit(NamedTuple):
    """π circuits behind an ideal transformer, with the shape (branches for each transformer, transformers)."""

    z_pu: ComplexArray
    y_from_pu: ComplexArray
    y_to_pu: ComplexArray
    ratio: FloatArray
    shift_degree: FloatArray


class TransformerModel:
    """Turns columns of the trafo tables into circuits. Bus columns hold positions in `kv`."""

    def __init__(
        self, kv: FloatArray, base_mva: float, characteristics: pd.DataFrame | None, options: ReadingOptions
    ) -> None:
        self._ppc = {"bus": np.zeros((kv.size, BASE_KV + 1))}
        self._ppc["bus"][:, BASE_KV] = kv
        settings = {
            "mode": "pf",
            "trafo_model": options.trafo_model,
            "calculate_voltage_angles": options.calculate_voltage_angles,
            "trafo3w_losses": options.trafo3w_losses,
        }
        self._net = pandapowerNet(
            {
                "sn_mva": base_mva,
                "trafo_characteristic_table": characteristics,
                "_options": settings,
                "_pd2ppc_lookups": {"bus": np.arange(kv.size)},
            }
        )

    def two_winding(self, columns: Columns) -> Circuit:
        """One branch for each transformer."""
        # Plain arrays are several times faster, but characteristic tables are only looked up for a DataFrame.
        return self._circuit(pd.DataFrame(columns) if columns["tap_dependency_table"].any() else columns, 1)

    def three_winding(self, columns: Columns, star_point: IntArray) -> Circuit:
        """Three branches for each transformer: hv to star, star to mv, star to lv."""
        # pandapower 3.2 copies the range of the taps, though it makes no use of it.
        self._net["trafo3w"] = pd.DataFrame({"tap_min": np.nan, "tap_max": np.nan, **columns})
        self._net["_pd2ppc_lookups"]["aux"] = {"trafo3w": star_point}
        return self._circuit(_trafo_df_from_trafo3w(self._net), 3)

    def _circuit(self, trafos: Columns | pd.DataFrame, branches_each: int) -> Circuit:
        # The π model gives a plain zero for the difference between its ends.
        values = np.broadcast_arrays(*_calc_branch_values_from_trafo_df(self._net, self._ppc, trafos))
        r, x, g, b, g_extra, b_extra, ratio, shift = np.array(values, np.float64).reshape(8, branches_each, -1)
        y_from_pu = as_complex(g, b) / 2
        return Circuit(as_complex(r, x), y_from_pu, y_from_pu + as_complex(g_extra, b_extra) / 2, ratio, shift)


def result_columns(net: Mapping[str, Any], table: str) -> pd.Index | None:
    """The columns that pandapower gives the results of a table, if it has any."""
    template = net.get(f"_empty_res_{table}")
    return template.columns if isinstance(template, pd.DataFrame) else None
