"""A pandapower net as a source: read once, written back after the solve."""

from __future__ import annotations

import warnings
from collections.abc import MutableMapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import OPFNotConverged, pandapowerNet

from gridopf._bridge.pandapower.internals import result_columns
from gridopf._bridge.pandapower.options import Options
from gridopf._bridge.pandapower.reading import DC_GRID_TABLES, UNSUPPORTED_DEVICES, read_net
from gridopf._bridge.pandapower.results import Results, result_tables
from gridopf._bridge.pandapower.units import GEN_TABLES, LOAD_TABLES, STORAGE_TABLES
from gridopf._bridge.source import Source
from gridopf._model.errors import Infeasible, InputError, InputWarning, NotSolved
from gridopf._model.solution import Solution

_IDLE_TABLES = (*UNSUPPORTED_DEVICES, *DC_GRID_TABLES)
_OTHER_TABLES = ("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "shunt")
_TABLES = tuple(dict.fromkeys((*_OTHER_TABLES, *GEN_TABLES, *LOAD_TABLES, *STORAGE_TABLES, *_IDLE_TABLES)))
_EXTRA_COLUMNS = {"bus": ("lam_p", "lam_q"), "line": ("r_ohm_per_km",)}


class OPFNotSolved(NotSolved, OPFNotConverged):  # type: ignore[misc]
    """`NotSolved`, which `except OPFNotConverged` catches too."""


class OPFInfeasible(Infeasible, OPFNotSolved):
    """`Infeasible`, which `except OPFNotConverged` catches too."""


class PandapowerSource(Source):
    """Reading changes nothing in the net; `write` and `clear` change only its results and flags."""

    def __init__(self, net: MutableMapping[str, Any], options: Options | None = None) -> None:
        if not isinstance(net, pandapowerNet):
            raise InputError(f"Expected a pandapower net, not {type(net).__name__}. gridopf.solve takes other inputs.")
        self._net = net
        self._reading = read_net(net, options or Options())
        super().__init__(self._reading.grid)
        for doubt in dict.fromkeys(self._reading.book.doubts):
            warnings.warn(str(doubt), InputWarning, stacklevel=3)

    def write(self, solution: Solution) -> None:
        """Fill every result table and `res_cost`. As after `pandapower.runopp`, `converged` stays False."""
        frames = self._frames(result_tables(self._reading, solution))
        self._net.update(frames, res_cost=np.float64(solution.objective), OPF_converged=True, converged=False)

    def clear(self) -> None:
        """Leave NaN in every result table, and no `res_cost`."""
        self._net.update(self._frames({}), OPF_converged=False, converged=False)
        self._net.pop("res_cost", None)

    def in_host_terms(self, error: NotSolved) -> NotSolved:
        """The same error as an `OPFNotConverged`."""
        _, arguments = error.__reduce__()
        return (OPFInfeasible if isinstance(error, Infeasible) else OPFNotSolved)(*arguments)

    def _frames(self, tables: dict[str, Results]) -> dict[str, pd.DataFrame]:
        """The result tables that need replacing, with NaN for whatever `tables` lacks."""
        frames = {}
        for table in _TABLES:
            index, old = self._reading.book[table].index, self._net.get(f"res_{table}")
            if not len(index) and isinstance(old, pd.DataFrame) and not len(old.index):
                continue
            if (columns := result_columns(self._net, table)) is None:
                continue
            results = tables.get(table, {})
            names = columns.tolist()
            if extra := [name for name in _EXTRA_COLUMNS.get(table, ()) if name in results and name not in names]:
                names += extra
                columns = pd.Index(names)
            values = np.full((len(names), len(index)), np.nan)
            for position, name in enumerate(names):
                if name in results:
                    values[position] = results[name]
                elif tables and table in _IDLE_TABLES and name.startswith(("p_", "q_", "pl_", "ql_")):
                    values[position] = 0.0
            frames[f"res_{table}"] = pd.DataFrame(values.T, index=index.copy(), columns=columns.copy())
        return frames
