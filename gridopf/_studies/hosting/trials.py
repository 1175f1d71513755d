"""Single solves of a grid with new units."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from gridopf._formulations.devices.one_way import one_way_storage
from gridopf._model.arrays import OFF, IntArray
from gridopf._model.errors import InputError, silenced
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.outages import Outages
from gridopf._model.windows import is_intertemporal
from gridopf._opf.idle_loads import IDLE
from gridopf._opf.options import Options
from gridopf._opf.outage_lists import as_listed
from gridopf._opf.pipeline import KeptModel
from gridopf._results.result import Result
from gridopf._studies.hosting.limiting_constraint import has_choices
from gridopf._studies.hosting.units import (
    TABLE,
    Band,
    NonDispatchableUnits,
    with_new_units,
    with_reward,
)

_WASTE_PRICE = 1.1  # Above 1, so that it never pays to make room for generation by raising the losses.
_TIE_BREAK_PRICE = 0.01  # New load has no use for losses anyway. This settles the units that do not affect it.
_LEAST_POWER_SHARE = 0.03  # Of the new power. The solver fails on powers a thousand times its unit of power.
_NOT_PASSED_ON = (IDLE, "charges and discharges at once", "default_limits=True")


class Trials:
    """Solves one grid with one kind of new unit. Raises `NotSolved` if the grid has no answer as it is."""

    def __init__(self, grid: Grid, sign: float, q_per_p: float, options: Options) -> None:
        self.grid, self.sign, self.q_per_p, self.method = grid, sign, q_per_p, options.formulation
        self._options, self._model = replace(options, progress=False), KeptModel()
        self.has_choices = has_choices(grid) or bool(options.control_kinds)
        lossy = self.method.reactive or options.losses or len(grid.links)
        self._loss_price = (_WASTE_PRICE if sign > 0 else _TIE_BREAK_PRICE) if self.has_choices and lossy else 0.0
        self.base = self._model.solve(with_reward(grid, 0, self._loss_price), self._options)
        # Without costs, storage may well do both. The trials forbid it.
        # Missing limits get a warning of the study's own.
        self.caveats = tuple(note for note in self.base._caveats if not any(words in note for words in _NOT_PASSED_ON))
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
            self._options = replace(self._options, contingencies=as_listed(grid, outages))

    def maximise(self, bus: IntArray, band_mw: Band, start: Result) -> Result:
        """The most power within these limits, for new units at these rows of `Grid.buses`.

        The limits must be finite if it `needs_cap`.
        """
        priced = with_new_units(self.grid, bus, self.sign, self.q_per_p, band_mw, steady=self.couples_periods(bus))
        non_dispatchable = NonDispatchableUnits(
            with_reward(priced, bus.size, self._loss_price), len(self.grid.gens), secure=self.needs_cap
        )
        grid, start = non_dispatchable.grid, replace(start, _solution=non_dispatchable.forth(start._solution))
        least_mw = _LEAST_POWER_SHARE * float(np.max(band_mw[1]))
        self._model.parts.least_power_mw = least_mw if self.mean_mw < least_mw < math.inf else 0.0
        result = self._solve(grid, start)
        while (one_way := one_way_storage(grid, result._solution.stored)) is not None:
            grid, result = one_way, self._solve(one_way, start)
        return replace(
            result,
            objective_name="hosting",
            notes=(*self.base._input_notes, *result._caveats),  # The user has no say in the new units' data.
            _input_notes=self.base._input_notes,
            _grid=priced,  # With the user's costs again, the tables say what this way of running the grid would cost.
            _solution=non_dispatchable.back(result._solution),
            _binding=now(result._binding)[now(result._binding).labels.table != TABLE],
        )

    def without_outages(self) -> Trials:
        """The same trials on the intact grid alone."""
        intact = copy.copy(self)
        intact.outages, intact.needs_cap = Outages.none(), False
        intact._options = replace(self._options, contingencies=None, emergency_rating=None, redispatch_limit=None)
        return intact

    def couples_periods(self, bus: IntArray) -> bool:
        """Whether all periods are one problem. Otherwise each has its own power, and the least counts."""
        coupled = is_intertemporal(self.grid) or bus.size > 1 or self._options.extra_functionality is not None
        return coupled and len(self.grid.periods) > 1

    def _solve(self, grid: Grid, start: Result) -> Result:
        with silenced():  # The first solve has given the warnings.
            return self._model.solve(grid, replace(self._options, warm_start=start if self.method.reactive else None))
