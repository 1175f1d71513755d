"""The public function `sweep`: it plans the jobs, runs them and collects their outcomes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import pandas as pd

from gridopf._bridge.scenarios.forms import named_scenarios
from gridopf._model.errors import InputError, InputIssue, ResultWarning, warn
from gridopf._model.solution import Solution
from gridopf._model.status import Status
from gridopf._opf.options import DEFAULTS, Options, require_number
from gridopf._results.result import Result
from gridopf._studies.sweep.fingerprint import Fingerprint
from gridopf._studies.sweep.folder import Folder
from gridopf._studies.sweep.planning import Job, plan
from gridopf._studies.sweep.pools import one_blas_thread
from gridopf._studies.sweep.results import CRASHED, ERROR, Outcome, Sweep, summary_of
from gridopf._studies.sweep.scheduling import Scheduler, by_likeness
from gridopf._studies.sweep.solving import Work
from gridopf._util.extras import require
from gridopf._util.progress import progress_bar


def sweep(
    network: Any,
    scenarios: Any = None,
    *,
    method: str = "ac",
    load_scale: Any = None,
    executor: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Sweep:
    """Solve many variants of one network, on all cores. The network is left as it is.

    Args:
        network: Anything that `solve` takes.
        scenarios: A list, or a dict by name, of dicts with the keys `(table, column)`, `"load_scale"` and `"outages"`.
            Or one row for each scenario: a DataFrame with such columns, or `{(table, column): DataFrame}`.
        method: `"ed"`, `"dc"`, `"socp"`, `"sdp"` or `"ac"`.
        load_scale: In place of `scenarios`, one factor on all loads for each.
        executor: A `concurrent.futures` executor or a Dask client to run on. It is not shut down.
        workers: How many processes to use, by default one for each core; with 1, none is started.
        out: A folder to save into as the sweep goes. The same call resumes a run that was cut short.
        progress: Show a bar. By default, only in a terminal or a notebook.
        **keywords: Those of `solve`, for every scenario.

    Raises:
        InputError: The network, a scenario or an argument is bad, or `out` holds another sweep.
    """
    if not keywords.get("write_back"):  # False is what a sweep does anyway.
        keywords.pop("write_back", None)
    options = Options.of("sweep", method, progress=False, **keywords)
    _check_arguments(executor, workers, out)
    names, given = named_scenarios(scenarios, load_scale)
    base, jobs, input_notes = plan(network, names, given, options)
    # The grid has the profiles by now, so the workers need not be sent them.
    work = Work(base, replace(options, **{name: DEFAULTS[name] for name in options.at("reading")}))
    ledger = _Ledger(work, jobs, {}, None if out is None else Folder(out, base, names, jobs))
    with ExitStack() as stack:
        if ledger.folder:
            saved = stack.enter_context(ledger.folder.opened(Fingerprint(work, names, jobs)))
            ledger.outcomes |= {outcome.position: outcome for outcome in saved}
        if left := [job for job in jobs if job.position not in ledger.outcomes]:
            stack.enter_context(one_blas_thread())
            scheduler = stack.enter_context(closing(Scheduler(work, by_likeness(base, left), executor, workers)))
            with progress_bar("Scenarios", len(jobs), progress, done=len(ledger.outcomes)) as advance:
                for outcomes in scheduler.run():
                    ledger.enter(outcomes)
                    advance(len(outcomes))
        summary = summary_of([ledger.outcomes[job.position] for job in jobs], jobs).set_axis(names)
        if ledger.folder:
            ledger.folder.save_summary(summary)
    # Some keywords can be checked only against the problem that they make.
    if (summary["status"] == ERROR).all() and summary["message"].str.startswith("InputError: ").all():
        raise InputError(summary["message"].iloc[0].removeprefix("InputError: "))
    caveats = list(map(str, _caveats(summary)))
    warn(*caveats, category=ResultWarning)
    return Sweep(summary, ledger.result_at, (*input_notes, *caveats))


@dataclass(eq=False)
class _Ledger:
    """The outcomes so far. With a folder, their results are there and not in memory."""

    work: Work
    jobs: Sequence[Job]
    outcomes: dict[int, Outcome]
    folder: Folder | None

    def enter(self, outcomes: list[Outcome]) -> None:
        if self.folder and (solved := [outcome for outcome in outcomes if outcome.result is not None]):
            self.folder.save(solved)
            outcomes = [replace(outcome, result=None) for outcome in outcomes]
        self.outcomes |= {outcome.position: outcome for outcome in outcomes}

    def result_at(self, position: int) -> Result:
        outcome, base, options = self.outcomes[position], self.work.base, self.work.options
        if outcome.result is not None:
            return outcome.result.whole(base)
        if self.folder and outcome.status not in (ERROR, CRASHED):
            return self.folder.result(position).whole(base)
        grid = self.jobs[position].grid(base, options)
        return Result(
            status=Status.NOT_CONVERGED,
            method=options.method,
            solver=options.solver,
            iterations=0,
            solve_time=outcome.solve_time,
            notes=(outcome.message,),
            objective_name=options.objective_name,
            _grid=grid,
            _solution=Solution.unknown(grid),
        )


def _check_arguments(executor: Any, workers: int | None, out: Any) -> None:
    require_number("workers", workers, Integral)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(f"executor={executor!r} is neither a concurrent.futures executor nor a Dask client.")
    if out is not None:
        if not isinstance(out, str | os.PathLike):
            raise InputError(f"out={out!r} is not the path of a folder.")
        require("pyarrow.parquet", "files", "Saving a sweep")


def _caveats(summary: pd.DataFrame) -> Iterator[InputIssue]:
    """Warnings about scenarios that failed with an error, or whose optimum has a note."""
    for marked, problem in (
        (summary["status"].isin([ERROR, CRASHED]), "there is no verdict"),
        ((summary["status"] == Status.OPTIMAL) & (summary["message"] != ""), "the answer has a caveat"),
    ):
        if marked.any():
            first = summary["message"][marked].iloc[0].removesuffix(".")
            remedy = f"See summary.message; the first is: {first}"
            yield InputIssue("scenario", tuple(summary.index[marked]), problem, remedy)
