"""What the stages hand down to each other: the user's options, and what the stages above have decided."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.security.ac_screen import ActiveContingencies
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._formulations.security.scopf_dc import SecurityCuts
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import IntArray
from gridopf._model.grid import Grid
from gridopf._model.methods import AC, Method
from gridopf._model.penalties import Penalties, as_penalties
from gridopf._model.positions import is_free_shift
from gridopf._model.solution import Solution
from gridopf._opf.options import Options
from gridopf._results.result import Result
from gridopf._solvers.problem import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """One optimisation to be done. A stage that needs another makes a changed copy; `options` stay the user's."""

    options: Options
    parts: ModelParts

    # These begin as the options say. An auxiliary solve, such as a DC start or a diagnosis, has its own.
    method: Method
    solver: str
    settings: Settings
    start: str | Solution | None
    controls: tuple[str, ...]
    penalties: Penalties | None
    """The penalties of the soft solve that follows if the case is infeasible; None for no such solve."""
    retries: bool = True
    """False if an answer is only nice to have, and not worth a second attempt."""

    # These are set by the stages.
    soft_limits: SoftLimits | None = None
    """Set during a solve with soft limits."""
    criterion: SecurityCriterion | None = None
    active: ActiveContingencies | SecurityCuts | None = None
    """The part of the criterion that is in the problem so far."""
    plan_cuts: SecurityCuts | None = None
    """In AC, the cuts that make the DC commitment plan secure."""

    @classmethod
    def of(cls, options: Options, parts: ModelParts, began: float) -> Task:
        """The task that the user set, at the time `began` of `time.monotonic`."""
        # Arrays become a start in `pipeline`, once the grid is known.
        start = None if isinstance(options.warm_start, Mapping) else options.warm_start
        return cls(
            options=options,
            parts=parts,
            method=options.formulation,
            solver=options.solver,
            settings=Settings(
                # Outside solvers refuse or misread any types but Python's own.
                tol=float(options.tol or Settings.tol),
                max_iter=int(options.max_iter or Settings.max_iter),
                deadline=began + float(options.time_limit or math.inf),
                verbose=bool(options.verbose),
                mip_gap=None if options.mip_gap is None else float(options.mip_gap),
            ),
            start=start._solution if isinstance(start, Result) else start,
            controls=tuple(kind for kind in options.control_kinds if kind != options.switching),
            penalties=as_penalties(options.soft),
        )

    @property
    def through_linopy(self) -> bool:
        """Whether it is solved as a linopy model."""
        return self.options.through_linopy(self.solver)

    @property
    def lossless(self) -> bool:
        """Whether the model has no losses, so that it is linear."""
        return self.method.linear and not self.options.losses

    def chosen_controls(self, grid: Grid) -> IntArray:
        """The rows of `Grid.controls` to search. A shift that the host declares free is one in AC, a variable in DC."""
        asked, is_free = np.isin(grid.controls.kind, self.controls), is_free_shift(grid)
        if len(grid.regulated_taps) and self.method.nonconvex:
            asked |= grid.controls.labels.among(grid.regulated_taps)
        return np.flatnonzero(asked | is_free if self.method.nonconvex else asked & ~is_free)

    def feasibility_problem(self, only: str, max_iter: int = Settings.max_iter) -> Task:
        """The task of finding the least change of "limits", or of "load", that makes the case feasible."""
        return replace(
            self,
            # The relaxation's cuts move with the limits, but whatever makes AC feasible makes it feasible too.
            method=AC if self.method.relaxed else self.method,
            solver=self.solver if self.options.extra_functionality else "auto",
            settings=replace(self.settings, tol=Settings.tol, max_iter=max_iter),
            start=None,
            retries=only == "limits",
            soft_limits=SoftLimits(penalties=Penalties(), only=only),
        )


Solve = Callable[[Grid, Task], Answer]
"""The stages from some point on. It returns an optimum or raises `Failure`."""
