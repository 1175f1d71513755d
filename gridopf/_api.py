"""`solve`, `read` and their companions."""

from __future__ import annotations

import inspect
import textwrap
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, Protocol

import pandas as pd

from gridopf._bridge.opening import host_bridge, host_of, open_source
from gridopf._bridge.timing import with_time_options
from gridopf._model.errors import InputError, ResultWarning, collecting, warn
from gridopf._model.grid import Grid
from gridopf._model.methods import METHODS
from gridopf._opf.options import KEYWORDS, SWITCHING, Options, require_choice, switching_kind
from gridopf._results.errors import Diagnosis, Infeasible, NotSolved
from gridopf._results.result import Result

Profiles = Mapping[tuple[str, str], pd.DataFrame]
_P = ParamSpec("_P")


class _Solve(Protocol[_P]):
    def __call__(self, network: Any, *args: _P.args, **kwargs: _P.kwargs) -> Result: ...


def _with_keywords_of(options: Callable[_P, Options]) -> Callable[[Any], _Solve[_P]]:
    """Show the options as a function's own keywords: in its signature, in its help, and to type checkers."""

    def decorate(function: Any) -> Any:
        own = inspect.signature(function)
        function.__signature__ = own.replace(
            parameters=[own.parameters["network"], *inspect.signature(options).parameters.values()]
        )
        lines = [
            line
            for name, keyword in KEYWORDS.items()
            for line in textwrap.wrap(f"{name}: {keyword.help}", 110, subsequent_indent=" " * 4)
        ]
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("<options>", "\n    ".join(lines))
        return function

    return decorate


def read(
    network: Any,
    *,
    profiles: Profiles | None = None,
    snapshots: Any = None,
    voltage_depend_loads: bool | None = None,
    expand: bool | None = None,
    controllers: bool | None = None,
    time_steps: Any = None,
    controls: str | Sequence[str] | None = None,
) -> Grid:
    """The internal model of anything that `solve` takes, to inspect or to solve many times."""
    kinds = () if controls is None else [controls] if isinstance(controls, str) else controls
    for kind in kinds:
        require_choice("controls", kind, METHODS["ac"].controls + SWITCHING)
    reading = voltage_depend_loads, expand, controllers, time_steps, switching_kind(kinds)
    return open_source(network, profiles, snapshots, *reading).grid


def set_power_flow_set_points(network: Any) -> None:
    """Make the optimum in a PyPSA network's result tables its set points, so that `network.pf()` reproduces it.

    This writes `p_set`, which fixes the dispatch of any later optimisation. Use it on a copy.
    """
    host_bridge("pypsa").set_power_flow_set_points(network)


def apply_plan(network: Any) -> None:
    """Build what the last solve planned: the network's own capacities, circuits and impedances become the plan's.

    Its power flow then runs on the new grid. This changes input columns, so use it on a copy.
    """
    if (host := host_of(network)) is None:
        raise InputError(f"apply_plan takes a pandapower net or a PyPSA network, not {type(network).__name__}.")
    host_bridge(host).apply_plan(network)


@_with_keywords_of(Options)
def solve(network: Any, method: str = "ac", **keywords: Any) -> Result:
    """Find the cheapest way to operate a network, over one period or many.

    Args:
        network: A pandapower net, a PyPSA network, a `Grid`, a MATPOWER-style dict, or the path of a file.
        <options>

    Raises:
        InputError: The data or an argument is bad or unsupported.
        Infeasible: No feasible point exists, or none was found.
        NotSolved: There is no answer for another reason.
    """
    options = Options.of("solve", method, **keywords)
    return _solve(network, options, options.write_back)


@collecting()
def _solve(network: Any, options: Options, write_back: bool) -> Result:
    # Numba takes a while to import, which `gridopf.read` need not wait for.
    from gridopf._opf.pipeline import KeptModel

    began = time.monotonic()
    source = open_source(network, **options.at("reading"), switching=options.switching, shared=True)
    grid = with_time_options(source.grid, **options.at("timing"))
    try:
        result = KeptModel(source.memory if len(grid.periods) == 1 else None).solve(grid, options, began)
        warn(*result._caveats, category=ResultWarning)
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
    try:
        result = _solve(network, Options.of("diagnose", method, **keywords), write_back=False)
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
        notes=result.notes,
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
    default_limits: bool | Mapping[str, float] = False,
) -> Any:
    """The ED or DC problem as a `linopy.Model`, with variables such as "Generator-p_mw" over `period` and `name`.

    Its objective leaves out the costs that no variable changes. To get a `Result` with your own constraints, pass
    `extra_functionality` to `solve`.
    """
    from gridopf._opf.methods.through_linopy import linopy_model
    from gridopf._opf.preparation import prepared

    require_choice("method", method, [name for name, record in METHODS.items() if record.linear])
    require_choice("susceptance", susceptance, ("reactance", "admittance"))
    grid = read(network, profiles=profiles, snapshots=snapshots)
    grid = with_time_options(grid, load_scale=load_scale, durations=durations, ramp_limit=ramp_limit)
    grid = prepared(grid, METHODS[method], default_limits=default_limits)
    return linopy_model(grid, METHODS[method], susceptance)
