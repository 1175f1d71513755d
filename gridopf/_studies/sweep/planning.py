"""From a network and its scenarios to checked jobs, before anything is solved."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.opening import NetworkFile, host_of, open_source
from gridopf._bridge.scenarios.forms import Scenario, read_scenario
from gridopf._bridge.scenarios.grid_changes import changed_grid
from gridopf._bridge.scenarios.host_changes import Host, PandapowerHost, PypsaHost
from gridopf._bridge.timing import with_time_options
from gridopf._model.arrays import OFF
from gridopf._model.errors import InputError, InputIssue, InputWarning, collected, collecting, warn
from gridopf._model.grid import Grid
from gridopf._model.islands import islands_of
from gridopf._opf.options import Options
from gridopf._opf.preparation import prepared
from gridopf._studies.sweep.patches import Patch, difference, patched
from gridopf._studies.sweep.stacking import stacked_patches

_FAULTS_SHOWN = 10  # Errors or warnings, to keep the output readable. `InputError.issues` has all errors.


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One scenario, as a worker gets it."""

    position: int
    patch: Patch
    load_scale: Any
    cut_off_mw: float = 0.0
    note: str = ""

    def grid(self, base: Grid, options: Options) -> Grid:
        """The grid that `solve` makes of it."""
        return with_time_options(patched(base, self.patch), **options.at("timing") | {"load_scale": self.load_scale})


def plan(network: Any, names: pd.Index, given: Sequence[Any], options: Options) -> tuple[Grid, list[Job], list[str]]:
    """The network's grid, the jobs and the input warnings, each given once. Raises one `InputError` for all faults."""
    faults: dict[int, InputError] = {}
    scenarios: dict[int, Scenario] = {}
    jobs = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with collecting():
            if isinstance(network, str | os.PathLike):
                network = NetworkFile(os.fspath(network)).load(options.profiles)
            of_file = collected()
            base, host = _opened(network, options.at("reading"))
        change: Callable[[Scenario], Grid] = host.changed_grid if host else partial(changed_grid, base)
        for position, scenario in enumerate(given):
            try:
                scenarios[position] = read_scenario(scenario)
            except InputError as error:
                faults[position] = error
        with warnings.catch_warnings(action="ignore"), collecting(of_file):  # They would speak of profiles.
            # To an extendable unit, a profile of its size is not the same as another size.
            is_extendable = len(base.assets) or any(study == "expand" for study, _ in base.study_faults)
            stacked = {} if is_extendable else dict(stacked_patches(base, host, scenarios))
        checker = _Checker(base, options)
        for position, scenario in scenarios.items():
            try:
                with collecting(of_file):  # A host's network is read again, but not its file.
                    patch = stacked[position] if position in stacked else difference(change(scenario), base)
                jobs.append(checker.checked(Job(position=position, patch=patch, load_scale=scenario.load_scale)))
            except InputError as error:
                faults[position] = error
    if faults:
        raise _joined(names, faults)
    input_warnings = list(dict.fromkeys((str(warning.message), warning.category) for warning in caught))
    for message, category in input_warnings[:_FAULTS_SHOWN]:
        warn(message, category=category)
    given_now = [message for message, category in input_warnings[:_FAULTS_SHOWN] if issubclass(category, InputWarning)]
    return base, jobs, list(dict.fromkeys([*base.reading_notes, *given_now]))


def _opened(network: Any, reading: Mapping[str, Any]) -> tuple[Grid, Host | None]:
    host: Host
    if host_of(network) == "pypsa":
        host = PypsaHost(network, **reading)
    elif host_of(network) == "pandapower":
        host = PandapowerHost(network, **reading)
    else:
        return open_source(network, **reading).grid, None
    return host.grid, host


class _Checker:
    """Makes the checks of `solve`, and finds what a scenario cuts off."""

    def __init__(self, base: Grid, options: Options) -> None:
        self._base, self._options, self._islands = base, options, _islands(base)
        self._base_passed = False

    def checked(self, job: Job) -> Job:
        # A factor on the loads cannot spoil a grid that has passed.
        only_scaled = not job.patch and isinstance(job.load_scale, float) and 0 < job.load_scale < np.inf
        if only_scaled and self._base_passed:
            return job
        grid = job.grid(self._base, self._options)
        prepared(grid, self._options.formulation, self._options.objective, self._options.default_limits)
        self._base_passed |= only_scaled
        return self._with_cuts(job, grid) if any(path.endswith("node") for path in job.patch) else job

    def _with_cuts(self, job: Job, grid: Grid) -> Job:
        base, notes, lost_mw = self._base, [], 0.0
        dead = (grid.buses.node == OFF) & (base.buses.node != OFF)
        if dead.any():
            at_dead_bus = base.loads.in_service & np.isin(base.loads.node, base.buses.node[dead])
            lost = grid.loads.labels.among(base.loads.labels[at_dead_bus]) & ~grid.loads.in_service
            demand_mw = grid.loads.p_max_mw[:, lost]
            lost_mw = float(np.where(np.isfinite(demand_mw), demand_mw, 0.0).sum(axis=1).max())
            problem = f"cut off, with {lost_mw:.6g} MW of load"
            issue = InputIssue(grid.buses.labels.table[0], tuple(grid.buses.labels.id[dead]), problem, "")
            notes.append(str(issue).removesuffix(" .") + " The answer leaves that part out.")
        if (islands := _islands(grid)) > self._islands:
            notes.append(f"The grid falls into {islands} islands, each of which must balance itself.")
        return replace(job, cut_off_mw=lost_mw, note=" ".join(notes))


def _islands(grid: Grid) -> int:
    """The number of islands that have a bus. A transformer's star point alone is none."""
    branches, on = grid.branches, grid.branches.in_service
    island = islands_of(len(grid.nodes), branches.from_node[on], branches.to_node[on])
    return int(np.unique(island[grid.buses.node[grid.buses.node != OFF]]).size)


def _joined(names: pd.Index, faults: Mapping[int, InputError]) -> InputError:
    """Scenarios with the same fault are named together."""
    sharing: dict[tuple[str, str], list[Hashable]] = {}
    for position, error in sorted(faults.items()):
        found = [(str(i).removesuffix(f". {i.remedy}."), i.remedy) for i in error.issues]
        problem, _, remedy = str(error).removesuffix(".").rpartition(". ")
        for fault in found or [(problem, remedy) if problem else (remedy, "Correct it")]:
            sharing.setdefault(fault, []).append(names[position])
    issues = [InputIssue("scenario", tuple(ids), *fault) for fault, ids in sharing.items()]
    more = len(issues) - _FAULTS_SHOWN
    error = InputError(
        "\n".join([*map(str, issues[:_FAULTS_SHOWN]), *([f"And {more} more faults."] if more > 0 else [])])
    )
    error.issues = tuple(issues)
    return error
