"""`solve`, `read` and their companions."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from gridopf._bridge.opening import host_bridge, open_source
from gridopf._bridge.timing import with_time_options
from gridopf._model.errors import Diagnosis, Infeasible, InputError, NotSolved
from gridopf._model.grid import Grid
from gridopf._model.penalties import as_penalties
from gridopf._model.result import Result

Profiles = Mapping[tuple[str, str], pd.DataFrame]


def read(network: Any, *, profiles: Profiles | None = None, snapshots: Any = None) -> Grid:
    """The internal model of anything that `solve` takes, to inspect or to solve many times."""
    return open_source(network, profiles, snapshots).grid


def set_power_flow_set_points(network: Any) -> None:
    """Make the optimum in a PyPSA network's result tables its set points, so that `network.pf()` reproduces it.

    This writes `p_set`, which fixes the dispatch of any later optimisation. Use it on a copy.
    """
    host_bridge("pypsa").set_power_flow_set_points(network)


def solve(
    network: Any,
    method: str = "ac",
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    progress: bool | None = None,
    write_back: bool = True,
    warm_start: str | Result | None = None,
    certify: bool = False,
    susceptance: str = "reactance",
    losses: bool = False,
    profiles: Profiles | None = None,
    snapshots: Any = None,
    load_scale: float | Sequence[float] | None = None,
    durations: float | Sequence[float] | None = None,
    ramp_limit: float | None = None,
    horizon: int | None = None,
    overlap: int | None = 0,
    mip_gap: float | None = None,
    soft: bool | Mapping[str, float] = False,
    extra_functionality: Callable[[Any], object] | None = None,
    objective: str = "cost",
    contingencies: str | Iterable[tuple[str, Hashable]] | None = None,
    emergency_rating: float | None = None,
    redispatch_limit: float | None = None,
    controls: str | Iterable[str] | None = None,
) -> Result:
    """Find the cheapest way to operate a network, over one period or many.

    Args:
        network: A pandapower net, a PyPSA network, a `Grid`, a MATPOWER-style dict, or the path of a file.
        method: `"ed"`, `"dc"`, `"socp"` or `"ac"`.
        solver: `"auto"`, or one that `gridopf solvers` lists.
        tol: The largest residual that counts as optimal; 1e-6 by default.
        max_iter: The most iterations to spend on one problem; 500 by default.
        time_limit: The most seconds to spend.
        verbose: Print the solver's log.
        progress: Show a bar while several periods are solved. By default, only in a terminal or a notebook.
        write_back: Put the answer onto a host network's own result tables. Its input columns never change.
        warm_start: `"flat"`, `"dc"`, `"socp"`, or an earlier result of the same network.
        certify: Also solve the relaxation, and fill `lower_bound` and `gap`.
        susceptance: For DC, `"reactance"` (1 / (x · tap), with shifts) or `"admittance"` (−Im y, without either).
        losses: For ED and DC, count transmission losses.
        profiles: `{(table, column): DataFrame}`, with one row for each period and one column for each element.
        snapshots: Some of a PyPSA network's snapshots.
        load_scale: A factor on every load's P and Q, or one for each period.
        durations: The hours in each period.
        ramp_limit: For generators without a limit of their own, this share of abs(Pmax) an hour, up and down.
        horizon: Solve in rolling windows of this many periods.
        overlap: How many periods at each window's end are solved again by the next.
        mip_gap: The relative gap to which a commitment plan is proven.
        soft: If the case is infeasible, let limits give way and shed load. A dict sets the penalties for any of
            `flow`, `voltage`, `angle`, `generator`, `ramp`, `energy` and `load`.
        extra_functionality: For ED and DC, a function that adds constraints to the model of `to_linopy`.
        objective: What to minimise: `"cost"`, `"losses"`, `"emissions"`, `"curtailment"` or `"redispatch"`.
        contingencies: The outages to survive: `"n-1"` for each branch, `"generators"`, `"all"` for both, or a list of
            `(table, id)`.
        emergency_rating: After an outage, the factor on the limit of each branch without an emergency rating.
        redispatch_limit: After an outage, generators may be moved by this share of abs(Pmax). By default, not at all.
        controls: What else to optimise: any of `"taps"`, `"phase_shifters"` and `"shunts"`.

    Raises:
        InputError: The data or an argument is bad or unsupported.
        Infeasible: No feasible point exists, or none was found.
        NotSolved: There is no answer for another reason.
    """
    # Numba takes a while to import, which `gridopf.read` and `gridopf --help` need not wait for.
    from gridopf._solvers.problem import Settings
    from gridopf._studies.request import Request, as_kinds, require_number
    from gridopf._studies.solving import solve_grid

    for name, value in (("tol", tol), ("time_limit", time_limit), ("mip_gap", mip_gap)):
        require_number(name, value)
    require_number("max_iter", max_iter, Integral)
    if isinstance(warm_start, Result) and not warm_start.converged:
        raise InputError("warm_start is a result without an answer.")
    request = Request(
        method=method,
        solver=solver,
        settings=Settings(
            tol=tol or Settings.tol,
            max_iter=max_iter or Settings.max_iter,
            deadline=time.monotonic() + (time_limit or math.inf),
            verbose=verbose,
            mip_gap=mip_gap,
        ),
        warm_start=warm_start._solution if isinstance(warm_start, Result) else warm_start,
        certify=certify,
        susceptance=susceptance,
        losses=losses,
        horizon=horizon,
        overlap=0 if overlap is None else overlap,
        progress=progress,
        soft=as_penalties(soft),
        extra_functionality=extra_functionality,
        objective=objective,
        contingencies=contingencies,
        emergency_rating=emergency_rating,
        redispatch_limit=redispatch_limit,
        controls=as_kinds(controls),
    )
    request.check()
    source = open_source(network, profiles, snapshots)
    grid = with_time_options(source.grid, load_scale=load_scale, durations=durations, ramp_limit=ramp_limit)
    try:
        result = solve_grid(grid, request)
        if write_back:
            source.write(result._solution)
    except InputError:
        raise
    except BaseException as error:  # Ctrl-C too: whatever is in the host's tables now is not this solve's answer.
        if write_back:
            source.clear()
        if isinstance(error, NotSolved):
            raise source.in_host_terms(error) from None
        raise
    return result


def diagnose(network: Any, method: str = "ac", **keywords: Any) -> Diagnosis:
    """Whether a case has an answer, and if not, the limits to blame. The network is left as it is.

    It takes the keywords of `solve`, and raises `NotSolved` if the solver fails or the cost is unbounded.
    """
    if refused := keywords.keys() & {"soft", "write_back"}:
        raise InputError(f"diagnose has no use for {' or '.join(sorted(refused))}.")
    try:
        result = solve(network, method, write_back=False, **keywords)
    except Infeasible as error:
        return error.diagnosis
    nothing, message = result.violations, f"The case is feasible, at a cost of {result.objective:.8g}."
    contingencies = None if result._outages is None else result.contingencies
    return Diagnosis(
        nothing,
        proven=False,
        shedding=nothing.copy(),
        message=message,
        feasible=True,
        contingencies=contingencies,
        _grid=result._grid,
    )


def to_linopy(
    network: Any,
    method: str = "dc",
    *,
    susceptance: str = "reactance",
    profiles: Profiles | None = None,
    snapshots: Any = None,
    load_scale: float | Sequence[float] | None = None,
    durations: float | Sequence[float] | None = None,
    ramp_limit: float | None = None,
) -> Any:
    """The ED or DC problem as a `linopy.Model`, with variables such as "Generator-p_mw" over `period` and `name`.

    Its objective leaves out the costs that no variable changes. To get a `Result` with your own constraints, pass
    `extra_functionality` to `solve`.
    """
    from gridopf._studies.external import linopy_model
    from gridopf._studies.request import require_choice
    from gridopf._studies.solving import prepared

    require_choice("method", method, ("ed", "dc"))
    require_choice("susceptance", susceptance, ("reactance", "admittance"))
    grid = read(network, profiles=profiles, snapshots=snapshots)
    grid = with_time_options(grid, load_scale=load_scale, durations=durations, ramp_limit=ramp_limit)
    return linopy_model(prepared(grid, reactive=False), method, susceptance)
