"""The derivatives as users see them: labelled like the tables of a result."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gridopf._formulations.slopes.degeneracy import NOT_UNIQUE, Finding, findings
from gridopf._formulations.slopes.quantities import PARAMETERS, Quantities
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, no_labels, no_rows, plain_index
from gridopf._model.errors import InputError, ResultWarning, silenced, warn
from gridopf._opf.diagnosis.wording import element, listed, when
from gridopf._opf.objectives import with_objective
from gridopf._opf.options import require_choice
from gridopf._results.result import Result
from gridopf._util.memory import require_memory

_TABLES = ("bus", "gen", "load", "storage", "branch", "link")
_NAMED = 10  # Keeps a warning to a few lines; `degenerate` has them all.
_BYTES_PER_ENTRY = 20  # A number, its copy, and the masks over it.


class Sensitivities:
    """How an optimum moves. NaN marks a derivative that does not exist. One thread uses it at a time."""

    result: Result
    """The optimum."""
    notes: tuple[str, ...]
    """The result's notes, then the caveats of the derivatives."""

    def __init__(self, result: Result, quantities: Quantities, caveats: tuple[str, ...] = ()) -> None:
        self.result, self._quantities, self._optimum = result, quantities, quantities.at.optimum
        self._findings = findings(quantities.at, quantities.network)
        on_edge = [found for found in self._findings if found.problem != NOT_UNIQUE]
        # Units at one bus nearly always share their Q at will. That is worth a warning only to whoever asks for it.
        flat = [found for found in self._findings if found.problem == NOT_UNIQUE and not found.name.endswith("mvar")]
        if on_edge:
            caveats += (
                f"Some limits are about to bind or release: {self._named(on_edge)}. The optimum has a kink there, and "
                "the derivatives hold on one side of it only. See Sensitivities.degenerate.",
            )
        if flat:
            caveats += (
                f"The optimum is not unique in {self._named(flat)}. Derivatives that depend on the choice are NaN. "
                "See Sensitivities.degenerate.",
            )
        self._caveats, self.notes = caveats, (*result.notes, *caveats)

    def jacobian(self, of: str, wrt: str, *, rows: Any = None, columns: Any = None) -> pd.DataFrame:
        """The derivative of each value in a column of the result by each value of a parameter.

        It takes one solve for each row or for each column, whichever are fewer.

        Args:
            of: `"<table>.<column>"` of a `Result`, such as `"bus.lmp"`.
            wrt: `"demand_mw"` or `"demand_mvar"` at each bus, each generator's `"marginal_cost"` or `"max_p_mw"`, or
                each branch's `"rating"` in MVA.
            rows: Only these rows of the result's table, as `.loc` takes them.
            columns: Likewise for the parameter's table: `result.bus`, `result.gen` or `result.branch`.
        """
        (values, quantities), (index, exists, parameters) = self._quantity(of), self._parameter(wrt)
        row, column = _positions(values.index, rows, "rows"), _positions(index, columns, "columns")
        require_memory(_BYTES_PER_ENTRY * row.size * column.size, "A Jacobian with all these rows and columns")
        found = self._optimum.jacobian(quantities[row], parameters[column])
        if (direct := self._quantities.direct(of, wrt)) is not None:
            same_row, same_column = np.nonzero(row[:, None] == column)
            found[same_row, same_column] += direct[row[same_row]]
        meant = np.isfinite(values.to_numpy()[row])[:, None] & exists[column]
        return pd.DataFrame(self._checked(found, meant, f"{of} by {wrt}"), values.index[row], index[column])

    def gradient(self, of: str, weights: Any, wrt: str) -> pd.Series:
        """The derivative of Σ weights · values by each value of a parameter, from one solve.

        Args:
            of: As in `jacobian`.
            weights: One number for all rows, one for each row, or a Series or dict by label, which may leave rows out.
                Over time, a label without a period holds in every period.
            wrt: As in `jacobian`.
        """
        values, quantities = self._quantity(of)
        weight = np.where(np.isfinite(values.to_numpy()), _weights(values.index, weights), 0.0)
        index, exists, parameters = self._parameter(wrt)
        used = np.flatnonzero(weight)
        found = self._optimum.gradient(weight[used] @ quantities[used], parameters)
        if (direct := self._quantities.direct(of, wrt)) is not None:
            found[used] += weight[used] * direct[used]
        return pd.Series(self._checked(found, exists, f"{of} by {wrt}"), index, name=wrt)

    @cached_property
    def marginal_emissions(self) -> pd.Series:
        """The tonnes that all periods together emit more for one more MWh of demand, in the rows of `result.bus`."""
        grid, at = self.result._grid, self._quantities.at
        with silenced():  # A fixed unit without a factor changes the total, but not its derivative.
            t_per_mwh = with_objective(grid, "emissions").gens.p_cost.polynomial[1]
        hours = grid.periods.cost_weight_h[:, None]
        tonnes = np.ravel(t_per_mwh * hours) @ at.powers(at.scaled.devices.gens.p)
        index, exists, parameters = self._parameter("demand_mw")
        per_mw = self._optimum.gradient(tonnes, parameters).reshape(hours.size, -1)
        found = (per_mw / np.where(hours > 0, hours, np.nan)).ravel()
        return pd.Series(self._checked(found, exists, "emissions by demand_mw"), index, name="marginal_emissions")

    @cached_property
    def degenerate(self) -> pd.DataFrame:
        """Where there is no derivative: limits that are about to bind or release, and values that are not unique."""
        found, periods = self._findings, self.result._grid.periods.shown
        labels = Labels._concat([no_labels(), *(each.labels for each in found)])
        period, counts = np.concatenate([no_rows(), *(each.period for each in found)]), [len(f.labels) for f in found]
        columns: dict[str, Any] = {} if periods is None else {"period": periods[period]}
        columns |= {"table": labels.table, "id": labels.id}
        for column, texts in (("quantity", [f.name for f in found]), ("problem", [f.problem for f in found])):
            columns[column] = np.array(texts, object).repeat(np.array(counts, np.int64))
        return pd.DataFrame(columns).iloc[np.argsort(period, kind="stable")].drop_duplicates(ignore_index=True)

    def __repr__(self) -> str:
        return f"Sensitivities(at {self.result!r}, {len(self.degenerate)} degenerate)"

    def _quantity(self, of: str) -> tuple[pd.Series, sp.csr_array]:
        table, _, column = of.partition(".") if isinstance(of, str) else ("", "", "")
        if table not in _TABLES:
            raise InputError(f'of={of!r} must be "<table>.<column>", with one of the tables {", ".join(_TABLES)}.')
        frame = getattr(self.result, table)
        require_choice("of", of, [f"{table}.{name}" for name in frame.columns])
        if frame.empty:
            return frame[column], self._quantities.at.picked(no_rows())
        if frame[column].isna().all():
            raise InputError(f"This {self.result.method.upper()} result has no {of}, and so no derivative of it.")
        if (rows := self._quantities.quantity(table, column)) is None:
            raise InputError(f"There is no derivative of {of} here. The manual's page on sensitivities lists them.")
        return frame[column], rows

    def _parameter(self, wrt: str) -> tuple[pd.Index, BoolArray, sp.csr_array]:
        """Its labels, which of its values can change at all, and its rows."""
        require_choice("wrt", wrt, PARAMETERS)
        result, grid = self.result, self.result._grid
        if wrt == "demand_mvar" and not result._method.reactive:
            raise InputError(f"wrt='demand_mvar' is for the method 'ac', not {result.method!r}.")
        if wrt == "rating" and not result._method.flows:
            raise InputError(f"wrt='rating' is for the method 'dc' or 'ac', not {result.method!r}.")
        if wrt == "rating" and self._quantities.at.grid.loading_price is not None:
            raise InputError("wrt='rating' cannot be combined with objective='loading'.")
        if wrt == "marginal_cost" and result.objective_name != "cost":
            raise InputError(f"wrt='marginal_cost' is for objective='cost', not {result.objective_name!r}.")
        if PARAMETERS[wrt] == "bus":
            labels, exists = plain_index(grid.buses.labels.id, "bus"), grid.buses.node > OFF
        else:
            labels = (grid.gens if PARAMETERS[wrt] == "gen" else grid.branches).labels.index
            exists = np.ones(len(labels), np.bool_)
        return result._frame(labels, {}).index, np.tile(exists, len(grid.periods)), self._quantities.parameter(wrt)

    def _checked(self, found: FloatArray, meant: BoolArray, what: str) -> FloatArray:
        """With NaN for what is switched off, and a warning about any other."""
        if missing := np.count_nonzero(np.isnan(found) & meant):
            warn(
                f"{missing:,} of {np.count_nonzero(meant):,} derivatives of {what} do not exist, and are NaN: the "
                "optimum or its shadow prices are not unique. See Sensitivities.degenerate.",
                category=ResultWarning,
            )
        return np.where(meant, found + 0.0, np.nan)

    def _named(self, found: list[Finding]) -> str:
        periods = self.result._grid.periods
        texts = [
            f"{each.name} of {element(each.labels, row)}" + (when(periods, period) if len(periods) > 1 else "")
            for each in found
            for row, period in enumerate(each.period[:_NAMED])
        ]
        return listed(texts[:_NAMED], sum(each.period.size for each in found), ", ")


def _positions(index: pd.Index, chosen: Any, name: str) -> IntArray:
    every = pd.Series(np.arange(len(index)), index)
    if chosen is None:
        return every.to_numpy()
    try:
        if (
            isinstance(chosen, list)
            and isinstance(index, pd.MultiIndex)
            and not pd.api.types.is_bool_dtype(pd.Index(chosen))
        ):
            # One by one, since pandas drops a label that it does not find in a list.
            return np.concatenate([no_rows(), *(every.to_numpy()[index.get_loc(label)].ravel() for label in chosen)])
        return np.ravel(every.loc[chosen])
    except (LookupError, TypeError, ValueError, pd.errors.InvalidIndexError, pd.errors.IndexingError) as error:
        example = f", such as {index[:1].tolist()}" if len(index) else ""
        raise InputError(f"{name} must be labels of the result's table{example}. Not found: {error}.") from None


def _weights(index: pd.Index, weights: Any) -> FloatArray:
    try:
        if isinstance(weights, dict | pd.Series):
            found = _by_label(index, pd.Series(weights, dtype=float))
        else:
            given = np.asarray(weights, float)
            found = np.full(len(index), given) if given.ndim == 0 else given.reshape(len(index))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"weights must be one number, {len(index):,} numbers, or numbers by label.") from None
    if not np.isfinite(found).all():
        raise InputError("weights must be finite. Give 0 for a row that does not count.")
    return found


def _by_label(index: pd.Index, weights: pd.Series) -> FloatArray:
    if isinstance(index, pd.MultiIndex) and index.names[0] == "period" and weights.index.nlevels == index.nlevels - 1:
        index = index.droplevel("period")
    known = weights.index.isin(index) if weights.index.nlevels == index.nlevels else np.zeros(len(weights), np.bool_)
    if not known.all():
        unknown, example = weights.index[~known].tolist()[0], index[:1].tolist()
        raise InputError(f"weights has the label {unknown!r}, and the table has labels such as {example}.")
    return np.asarray(weights.reindex(index, fill_value=0.0), float) if len(weights) else np.zeros(len(index))
