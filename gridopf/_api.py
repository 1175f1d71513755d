"""`solve` and `read`."""

from __future__ import annotations

import math
import time
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from gridopf._bridge.opening import open_source
from gridopf._model.errors import InputError, NotSolved
from gridopf._model.grid import Grid
from gridopf._model.result import Result


def read(network: Any) -> Grid:
    """The internal model of anything that `solve` takes, to inspect or to solve many times."""
    return open_source(network).grid


def solve(
    network: Any,
    method: str = "ac",
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    write_back: bool = True,
) -> Result:
    """Find the cheapest operating point of a network.

    Args:
        network: A pandapower net, a `Grid`, a MATPOWER-style dict, or the path of a `.m`, `.mat` or `.json` file.
        method: `"ac"`.
        solver: `"auto"`, `"native"` or `"ipopt"`.
        tol: The largest residual that counts as optimal; 1e-6 by default.
        max_iter: The most iterations to spend; 500 by default.
        time_limit: The most seconds to spend.
        verbose: Print a line for each iteration.
        write_back: Put the answer onto a host network's own result tables. Its input columns never change.

    Raises:
        InputError: The data or an argument is bad or unsupported.
        Infeasible: No feasible point exists, or none was found.
        NotSolved: There is no answer for another reason.
    """
    # Numba takes a while to import, which `gridopf.read` and `gridopf --help` need not wait for.
    from gridopf._solvers.problem import Settings
    from gridopf._studies.single import solve_grid

    _require_choice("method", method, ("ac",))
    _require_choice("solver", solver, ("auto", "native", "ipopt"))
    _require_positive("tol", tol, Real)
    _require_positive("max_iter", max_iter, Integral)
    _require_positive("time_limit", time_limit, Real)
    settings = Settings(
        tol=tol or Settings.tol,
        max_iter=max_iter or Settings.max_iter,
        deadline=time.monotonic() + (time_limit or math.inf),
        verbose=verbose,
    )
    source = open_source(network)
    try:
        result = solve_grid(source.grid, solver, settings)
    except NotSolved as error:
        if write_back:
            source.clear()
        raise source.in_host_terms(error) from None
    if write_back:
        source.write(result._solution)
    return result


def _require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose from {', '.join(map(repr, choices))}.")


def _require_positive(name: str, value: Any, kind: type) -> None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, kind) or not value > 0):  # type: ignore[operator]
        raise InputError(f"{name}={value!r} must be a positive {'whole ' if kind is Integral else ''}number.")
