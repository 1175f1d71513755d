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
from gridopf._bridge.timing import with_time_options
from gridopf._model.arrays import OFF
from gridopf._model.errors import InputError, InputIssue
from gridopf._model.grid import Grid
from gridopf._model.islands import islands_of
from gridopf._sweep.grid_changes import changed_grid
from gridopf._sweep.host_changes import Host, PandapowerHost, PypsaHost
from gridopf._sweep.patches import Patch, difference, patched
from gridopf._sweep.scenarios import Scenario, read_scenario
from gridopf._sweep.stacking import stacked_patches

_FAULTS_SHOWN = 10
_CALLER = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """One scenario, as a worker gets it."""

    position: int
    patch: Patch
    load_scale: Any
    cut_off_mw: float = 0.0
    note: str = ""

    def grid(self, base: Grid, options: Mapping[str, Any]) -> Grid:
        """The grid that `solve` makes of it."""
        timing = {name: options.get(name) for name in ("durations", "ramp_limit")}
        return with_time_options(patched(base, self.patch), load_scale=self.load_scale, **timing)


def plan(
    network: Any, names: pd.Index, given: Sequence[Any], options: Mapping[str, Any], profiles: Any, snapshots: Any
) -> tuple[Grid, list[Job]]:
    """The network's grid and the jobs. Raises one `InputError` for all faults, and warns once of each doubt."""
    faults: dict[int, InputError] = {}
    scenarios: dict[int, Scenario] = {}
    jobs = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        base, host = _opened(network, profiles, snapshots)
        change: Callable[[Scenario], Grid] = host.changed_grid if host else partial(changed_grid, base)
        for position, scenario in enumerate(given):
            try:
                scenarios[position] = read_scenario(scenario)
            except InputError as error:
                faults[position] = error
        with warnings.catch_warnings(action="ignore"):  # They would speak of profiles.
            stacked = dict(stacked_patches(base, host, scenarios))
        checker = _Checker(base, options)
        for position, scenario in scenarios.items():
            try:
                patch = stacked[position] if position in stacked else difference(change(scenario), base)
                jobs.append(checker.checked(Job(position=position, patch=patch, load_scale=scenario.load_scale)))
            except InputError as error:
                faults[position] = error
    if faults:
        raise _joined(names, faults)
    doubts = list(dict.fromkeys((str(doubt.message), doubt.category) for doubt in caught))
    for message, category in doubts[:_FAULTS_SHOWN]:
        warnings.warn(message, category, stacklevel=_CALLER)
    return base, jobs


def _opened(network: Any, profiles: Any, snapshots: Any) -> tuple[Grid, Host | None]:
    if isinstance(network, str | os.PathLike):
        network = NetworkFile(os.fspath(network)).load(profiles)
    host: Host
    if host_of(network) == "pypsa":
        host = PypsaHost(network, profiles, snapshots)
    elif host_of(network) == "pandapower":
        host = PandapowerHost(network, profiles, snapshots)
    else:
        return open_source(network, profiles, snapshots).grid, None
    return host.grid, host


class _Checker:
    """Makes the checks of `solve`, and finds what a scenario cuts off."""

    def __init__(self, base: Grid, options: Mapping[str, Any]) -> None:
        self._base, self._options, self._islands = base, options, _islands(base)
        self._base_passed = False

    def checked(self, job: Job) -> Job:
        from gridopf._studies.solving import prepared

        # A factor on the loads cannot spoil a grid that has passed.
        only_scaled = not job.patch and isinstance(job.load_scale, float) and 0 < job.load_scale < np.inf
        if only_scaled and self._base_passed:
            return job
        grid = job.grid(self._base, self._options)
        prepared(grid, self._options["method"] in ("ac", "socp"), self._options.get("objective", "cost"))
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
    """How many have a bus, as a transformer's star point alone has not."""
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
    error = InputError("\n".join([*map(str, issues[:_FAULTS_SHOWN]), *[f"And {more} more faults."] * (more > 0)]))
    error.issues = tuple(issues)
    return error
