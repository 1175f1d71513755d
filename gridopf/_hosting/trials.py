"""Single solves of a grid with new units."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridopf._api import solve
from gridopf._hosting.freedom import has_choices
from gridopf._hosting.padding import fitted, with_ballast
from gridopf._hosting.recount import Recount
from gridopf._hosting.units import TABLE, Band, one_way_storage, with_new_units, with_reward
from gridopf._model.arrays import OFF, IntArray
from gridopf._model.errors import InputError, InputWarning, ResultWarning
from gridopf._model.grid import Grid
from gridopf._model.outages import Outages
from gridopf._model.result import Result
from gridopf._model.windows import has_ties

_WASTE_PRICE = 1.1  # Above 1, so that it never pays to make room for generation by raising the losses.
_TIE_BREAK_PRICE = 0.01  # New load has no use for losses anyway. This settles the units that do not affect it.
_BALLAST_SHARE = 0.03


class Trials:
    """One grid and one kind of new unit. Raises `NotSolved` if the grid has no answer as it is."""

    def __init__(self, grid: Grid, sign: float, q_per_p: float, method: str, keywords: Mapping[str, Any]) -> None:
        self.grid, self.sign, self.q_per_p, self.method = grid, sign, q_per_p, method
        reusable = {name: list(each) for name, each in keywords.items() if isinstance(each, Iterator)}
        self._keywords: dict[str, Any] = {**keywords, **reusable, "progress": False}
        self.has_choices = has_choices(grid) or bool(self._keywords.get("controls"))
        lossy = method == "ac" or keywords.get("losses") or len(grid.links)
        self._loss_price = (_WASTE_PRICE if sign > 0 else _TIE_BREAK_PRICE) if self.has_choices and lossy else 0.0
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*charges and discharges at once", ResultWarning)
            self.base = solve(with_reward(grid, 0, self._loss_price), method, **self._keywords)
        powers_mw = np.hstack([self.base._solution.gens.p_mw, self.base._solution.loads.p_mw])
        self.mean_mw = float(np.abs(powers_mw).sum() / max(powers_mw.size, 1))
        self.outages = outages = self.base._outages or Outages.none()
        if len(grid.gen_commitment) and (outages.gen > OFF).any():
            raise InputError(
                "hosting_capacity cannot take outages of generators together with commitment, where the new unit "
                "would count as a reserve. Give outages of branches only, or fix the plan."
            )
        self.needs_cap = sign > 0 and len(outages) > 0
        if self.base._outages is not None:  # As a list, so that "generators" does not come to include the new units.
            self._keywords["contingencies"] = list(zip(outages.labels.table, outages.labels.id, strict=True))

    def maximise(self, bus: IntArray, band_mw: Band, start: Result) -> Result:
        """The most power within these limits, for new units at these rows of `Grid.buses`.

        The limits must be finite if it `needs_cap`.
        """
        priced = with_new_units(self.grid, bus, self.sign, self.q_per_p, band_mw, tied=self.is_tied(bus))
        recount = Recount(with_reward(priced, bus.size, self._loss_price), len(self.grid.gens), secure=self.needs_cap)
        grid, start = recount.grid, replace(start, _solution=recount.forth(start._solution))
        if self.mean_mw < (ballast_mw := _BALLAST_SHARE * float(np.max(band_mw[1]))) < math.inf:
            grid = with_ballast(grid, ballast_mw)
        result = self._solve(grid, start)
        while (one_way := one_way_storage(grid, result._solution.stored)) is not None:
            grid, result = one_way, self._solve(one_way, start)
        return replace(
            result,
            objective_name="hosting",
            _grid=priced,  # With the user's costs again, the tables say what this way of running the grid would cost.
            _solution=recount.back(result._solution),
            _binding=result._binding[result._binding.labels.table != TABLE],
        )

    def without_outages(self) -> Trials:
        """The same trials on the intact grid alone."""
        intact = copy.copy(self)
        intact.outages, intact.needs_cap = Outages.none(), False
        intact._keywords = self._keywords | dict.fromkeys(("contingencies", "emergency_rating", "redispatch_limit"))
        return intact

    def is_tied(self, bus: IntArray) -> bool:
        """Whether all periods are one problem. Otherwise each has its own power, and the least counts."""
        tied = has_ties(self.grid) or bus.size > 1 or self._keywords.get("extra_functionality") is not None
        return tied and len(self.grid.periods) > 1

    def _solve(self, grid: Grid, start: Result) -> Result:
        start = replace(start, _solution=fitted(start._solution, grid))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # The first solve has given them.
            warnings.simplefilter("ignore", ResultWarning)
            return solve(grid, self.method, warm_start=start if self.method == "ac" else None, **self._keywords)
