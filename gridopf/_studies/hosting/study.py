"""The public function `hosting_capacity`: its checks, its loop over the buses and its table."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridopf._bridge.opening import open_source
from gridopf._bridge.timing import with_time_options
from gridopf._model.arrays import OFF, IntArray, objects, plain_index
from gridopf._model.errors import InputError, ResultWarning, warn
from gridopf._model.grid import Grid
from gridopf._model.methods import METHODS, Method
from gridopf._model.missing_limits import with_default_limits, without_loading_limit, without_voltage_limit
from gridopf._model.windows import without_intertemporal
from gridopf._opf.constraints import with_constraints
from gridopf._opf.options import Options, require_choice
from gridopf._results.errors import NotSolved
from gridopf._studies.hosting.capacity import HostingCapacity, bus_rows
from gridopf._studies.hosting.search import Finding, Search
from gridopf._studies.hosting.trials import Trials
from gridopf._util.progress import progress_bar

_SIGNS = {"generation": 1.0, "load": -1.0}
_KEPT_NODES = 500_000  # Results are kept while their nodes and periods come to no more, else solved again on demand.
_OFF = Finding("off", np.full(1, np.nan))


def hosting_capacity(
    network: Any,
    buses: Iterable[Hashable] | Hashable | None = None,
    kind: str = "generation",
    *,
    together: bool = False,
    power_factor: float = 1.0,
    method: str = "ac",
    **keywords: Any,
) -> HostingCapacity:
    """The most new generation or load that fits at each bus, and the limit that stops it.

    Whatever is controllable may move within its limits to make room, whatever that costs. The network is left as it is.

    Args:
        network: Anything that `solve` takes.
        buses: A bus label or several; all by default.
        kind: `"generation"` or `"load"`.
        together: Find the largest sum at all these buses at once, in place of the most at each alone.
        power_factor: Positive for a generator that feeds Q or a load that draws it, negative for the opposite.
        method: `"ac"` or `"dc"`.
        keywords: Those of `solve`, such as `contingencies`, `controls` and `profiles`.

    Raises:
        InputError: The data or an argument is bad or unsupported.
        Infeasible: The grid breaks a limit before anything is added.
        NotSolved: The grid as it is has no answer for another reason.
    """
    require_choice("kind", kind, _SIGNS)
    require_choice("method", method, [name for name, record in METHODS.items() if record.flows and not record.relaxed])
    options = Options.of("hosting_capacity", method, **keywords)
    q_per_p = _q_per_p(power_factor, options.formulation)
    if not isinstance(together, bool | np.bool_):
        raise InputError(f"together={together!r} must be True or False.")
    # The periods are made now, so that `load_scale` and `ramp_limit` do not touch the new units.
    grid = open_source(network, **options.at("reading") | {"expand": False}, switching=None).grid
    if len(grid.assets):
        raise InputError(
            "A hosting capacity needs a grid whose capacities are known. Pass expand=False to gridopf.read."
        )
    grid = with_time_options(grid, **options.at("timing"))
    grid = without_intertemporal(grid) if grid.periods.labels is None else grid
    grid = with_default_limits(grid, options.default_limits)
    grid = with_constraints(grid, options.constraints, options.formulation)
    options = replace(options, constraints=None)
    rows = np.arange(len(grid.buses)) if buses is None else bus_rows(grid.buses.labels.id, buses)
    node = grid.buses.node[rows]
    first = rows[np.sort(np.unique(node, return_index=True)[1])]
    first = first[grid.buses.node[first] > OFF]

    try:
        trials = Trials(grid, _SIGNS[kind], q_per_p, options)
        search = Search(trials)
    except NotSolved as error:
        error.args = (f"The grid has no answer even without new {kind}. {error}",)
        raise
    caveats = [*trials.caveats, *_missing_limits(grid, options.formulation)]
    with progress_bar("Buses", first.size, options.progress) as advance:
        found = (_together if together else _alone)(search, first, advance)
    findings = [found.get(key, _OFF) for key in node.tolist()]
    table = _table(grid, rows, findings, secure=options.contingencies is not None)
    if together:
        table["capacity_mw"] /= np.bincount(node + 1)[node + 1]  # Fused buses share their node's figure.
    # Of all buses, one is nearly always that of the slack, which would hide the total of the others.
    shown = (table.status != "unbounded").to_numpy() | (not together or buses is not None)
    shown |= not (table.capacity_mw < math.inf).any()
    if failed := [(label, each.reason) for label, each in zip(table.index, findings, strict=True) if each.reason]:
        text = f"No capacity was found for {len(failed)} of {len(table)} buses. At bus {failed[0][0]}: {failed[0][1]}"
        caveats.append(text)
    warn(*caveats, category=ResultWarning)
    return HostingCapacity(
        table=table[shown],
        kind=kind,
        together=bool(together),
        power_factor=float(power_factor),
        method=method,
        notes=(*trials.base._input_notes, *caveats),
        _search=search,
        _rows=rows[shown],
        _results={key: each.result for key, each in found.items() if each.result is not None},
    )


def _q_per_p(power_factor: Any, method: Method) -> float:
    if isinstance(power_factor, bool) or not isinstance(power_factor, Real) or not 0 < abs(float(power_factor)) <= 1:
        raise InputError(f"power_factor={power_factor!r} must be a number from -1 to 1, and not 0.")
    factor = float(power_factor)
    if abs(factor) < 1 and not method.reactive:
        raise InputError(f"power_factor is for the method 'ac', not {method.name!r}.")
    return math.sqrt(1 - factor**2) / factor


def _missing_limits(grid: Grid, method: Method) -> list[str]:
    """Notes on the limits that the capacity was found without."""
    branches, node, lacking, notes = grid.branches, grid.buses.node[grid.buses.node > OFF], [], []
    if count := without_loading_limit(grid).any(axis=0).sum():
        lacking.append(f"{count:,} of {branches.in_service.sum():,} branches have no loading limit")
    no_lower, no_upper = without_voltage_limit(grid)
    if method.reactive and (count := (no_lower | no_upper)[:, node].any(axis=0).sum()):
        lacking.append(f"{count:,} of {node.size:,} buses lack a voltage limit")
    if lacking:
        notes.append(
            f"The hosting capacity may be far too high: {', and '.join(lacking)}. "
            "Give them limits, or pass default_limits=True for 100 % loading and 0.9 to 1.1 pu."
        )
    rating_mva = np.minimum(branches.rating_from_mva, branches.rating_to_mva)[branches.in_service]
    if rating_mva.size and np.isinf(rating_mva).all():
        notes.append("The hosting capacity may be far too high: no branch has a rating to limit it. Give ratings.")
    return notes


def _alone(search: Search, first: IntArray, advance: Callable[[int], None]) -> dict[int, Finding]:
    grid, found = search.grid, {}
    kept = _KEPT_NODES // (len(grid.nodes) * len(grid.periods))
    for number, row in enumerate(first):
        finding = search.at(row[None])
        found[int(grid.buses.node[row])] = finding if number <= kept else replace(finding, result=None)
        advance(1)
    return found


def _together(search: Search, first: IntArray, advance: Callable[[int], None]) -> dict[int, Finding]:
    """Buses that take any amount are set aside, so that the others still get their figures."""
    node, endless = search.grid.buses.node[first], Finding("unbounded", np.full(1, np.inf))
    bounded = ~search.endless[node]
    joint = search.at(first[bounded]) if bounded.any() else endless
    if joint.status == "unbounded":
        bounded = np.array([search.at(row[None]).status != "unbounded" for row in first], dtype=bool)
        joint = search.at(first[bounded]) if bounded.any() else endless
    found = dict.fromkeys(node.tolist(), endless)
    for at, key in enumerate(node[bounded].tolist()):
        found[key] = search.share(first[bounded], joint, at)
        advance(1)
    return found


def _table(grid: Grid, rows: IntArray, findings: list[Finding], *, secure: bool) -> pd.DataFrame:
    index = plain_index(grid.buses.labels.id[rows], "bus")
    table = pd.DataFrame(index=index)
    table["capacity_mw"] = [float(finding.power_mw[0]) for finding in findings]
    table["status"] = [finding.status for finding in findings]
    names = ["table", "id", "limit", "value", *(["outage_table", "outage_id"] if secure else [])]
    for name in names if grid.periods.shown is None else [*names, "period"]:
        # As objects, so that whole-numbered ids stay whole beside a gap.
        column = pd.Series(objects(finding.limit.get(name) for finding in findings), index, dtype=object)
        table[name] = column.astype(float) if name == "value" else column
    return table
