"""What a worker does: one scenario after another, each from the answer before."""

from __future__ import annotations

import pickle
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gridopf._api import solve
from gridopf._model.errors import InputError, InputWarning, NotSolved, ResultWarning
from gridopf._model.grid import Grid
from gridopf._model.result import Result
from gridopf._model.status import Status
from gridopf._model.windows import is_committed
from gridopf._sweep.outcomes import ERROR, Outcome
from gridopf._sweep.patches import patched
from gridopf._sweep.planning import Job

_WARM_ITERATIONS = 60  # A start that needs more was no help.


@dataclass(frozen=True, eq=False)
class Work:
    """What all scenarios of a sweep share."""

    base: Grid
    options: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle cannot send a lambda, or a function of a notebook, as `extra_functionality`.
        from numba import cloudpickle

        return _received, (self.base, cloudpickle.dumps(self.options))


def _received(base: Grid, options: bytes) -> Work:
    return Work(base, pickle.loads(options))


class Solver:
    """Keeps the orderings and the last answer. One thread uses it at a time."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self._patterns: dict[bytes, Any] = {}
        self._last: Result | None = None

    def prime(self) -> None:
        """Load the kernels and order the grid, by one iteration."""
        options = self.work.options
        if options["method"] == "ac" and options.get("solver", "auto") in ("auto", "native"):
            with suppress(NotSolved, InputError):
                self._call(self.work.base, {"max_iter": 1})

    def run(self, jobs: Sequence[Job]) -> list[Outcome]:
        """An outcome for each job, whatever goes wrong in it."""
        return [self._outcome(job) for job in jobs]

    def _outcome(self, job: Job) -> Outcome:
        base = self.work.base
        try:
            result = self._solve(patched(base, job.patch), {**self.work.options, "load_scale": job.load_scale})
        except NotSolved as error:
            self._last = None  # The next one is likely to fail too, and would then be solved twice.
            return Outcome.of(job, base, error.result, str(error))
        except Exception as error:
            return Outcome(job.position, ERROR, f"{type(error).__name__}: {error}")
        self._last = result if self._is_a_start(result) else None
        return Outcome.of(job, base, result)

    def _is_a_start(self, result: Result) -> bool:
        """Choices in steps could come out differently from another start, and the other solvers take none."""
        options = self.work.options
        in_steps = is_committed(result._grid) or bool(options.get("controls"))
        wanted = options.get("warm_start") is None and result.solver in ("native", "ipopt")
        return wanted and not in_steps and result.status == Status.OPTIMAL

    def _solve(self, grid: Grid, options: dict[str, Any]) -> Result:
        """Only an optimum counts from a warm start. Every other verdict is that of a cold solve."""
        if self._last is not None:
            most = min(options.get("max_iter") or _WARM_ITERATIONS, _WARM_ITERATIONS)
            with suppress(Exception):
                return self._call(grid, {**options, "warm_start": self._last, "max_iter": most, "soft": False})
        return self._call(grid, options)

    def _call(self, grid: Grid, options: dict[str, Any]) -> Result:
        from gridopf._solvers.pattern import reusing_patterns
        from gridopf._solvers.threads import one_thread

        # The sweep gives these warnings once. `catch_warnings` is not safe in threads, and this touches only our calls.
        for category in (InputWarning, ResultWarning):
            warnings.filterwarnings("ignore", category=category, module=re.escape(__name__))
        with reusing_patterns(self._patterns), one_thread():
            return solve(grid, progress=False, **options)
