"""The public function `sensitivities`: it solves, and factors the KKT system at the optimum."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from gridopf._bridge.opening import open_source
from gridopf._bridge.timing import with_time_options
from gridopf._formulations.devices.commitment import fix_commitment
from gridopf._formulations.devices.inverters import Boxes
from gridopf._model.errors import InputError, ResultWarning, collecting, issues_where, silenced, warn
from gridopf._model.grid import Grid
from gridopf._model.windows import is_committed
from gridopf._opf.failure import Failure
from gridopf._opf.objectives import priced_for
from gridopf._opf.options import DEFAULTS, Options
from gridopf._opf.pipeline import KeptModel
from gridopf._opf.task import Task
from gridopf._results.errors import NotSolved
from gridopf._solvers.ldl.pattern import reusing_patterns
from gridopf._studies.sensitivities.answers import Sensitivities
from gridopf._studies.sensitivities.rebuilding import quantities_at

_DISCRETE = "a discrete choice has no derivative"
_REFUSED = {
    "controls": f"{_DISCRETE}. Put the chosen positions into the network",
    "exclusive_storage": _DISCRETE,
    "horizon": "rolling windows are not one optimum",
    "contingencies": "limits after an outage are not differentiated",
    "soft": "limits that give way are not differentiated",
    "extra_functionality": "a linopy model is not differentiated",
}
_COMMITTED = "The derivatives hold while the commitment plan stays as it is."


@collecting()
def sensitivities(network: Any, method: str = "ac", **keywords: Any) -> Sensitivities:
    """Solve, and tell how the optimum would move with demand, costs and limits. The network is left as it is.

    Args:
        network: Anything that `solve` takes.
        method: `"ed"`, `"dc"` or `"ac"`.
        **keywords: Those of `solve`. Only an explicit `write_back=True` fills the network's result tables.

    Raises:
        InputError: The data or an argument is bad, or has no derivative.
        NotSolved: There is no optimum.
    """
    began, options = time.monotonic(), Options.of("sensitivities", method, **keywords)
    _check_options(options)
    source = open_source(network, **options.at("reading"))
    grid, model = with_time_options(source.grid, **options.at("timing")), KeptModel()
    _check_grid(grid, options)
    try:
        result = model.solve(grid, options, began)
    except NotSolved as error:
        if keywords.get("write_back"):
            source.clear()
        raise source.in_host_terms(error) from None
    task = Task.of(options, model.parts, began)
    with silenced():
        priced = priced_for(result._grid, task)
    if committed := is_committed(priced):
        priced = fix_commitment(priced, result._solution.gen_status, result._solution.link_status)
    try:
        with reusing_patterns(model._patterns):
            quantities = quantities_at(result, priced, task)
    except Failure as failure:
        raise NotSolved(
            f"The optimum could not be made exact enough for derivatives: {failure.reason}.", result
        ) from None
    found = Sensitivities(result, quantities, (_COMMITTED,) if committed else ())
    warn(*result._caveats, *found._caveats, category=ResultWarning)
    if keywords.get("write_back"):
        source.write(result._solution)
    return found


def _check_options(options: Options) -> None:
    if options.formulation.relaxed:
        raise InputError(f"sensitivities takes the method 'ed', 'dc' or 'ac'. {options.method!r} is a relaxation.")
    for name, reason in _REFUSED.items():
        if getattr(options, name) is not DEFAULTS[name]:
            raise InputError(f"sensitivities cannot be combined with {name}: {reason}.")


def _check_grid(grid: Grid, options: Options) -> None:
    problem, remedy = (
        "its capacity is to be planned, and a plan has no derivatives",
        "Solve first, and pass expand=False",
    )
    issues = issues_where(grid.assets.is_open, grid.assets.labels, problem, remedy)
    if options.formulation.reactive:
        regulated = grid.regulated_taps
        problem, uncontrolled = f"a regulator moves its tap, and {_DISCRETE}", "Leave out controllers"
        issues += issues_where(np.ones(len(regulated), np.bool_), regulated, problem, uncontrolled)
        for units, problem, remedy in (
            (grid.q_curves.unit, "its Q follows a controller's curve, which is not differentiated", uncontrolled),
            (grid.compensators.unit, f"it holds a voltage or saturates, and {_DISCRETE}", "Fix its Q, or use DC"),
            (grid.dented_curves.unit, f"its capability curve has a dent, and {_DISCRETE}", "Make it convex, or use DC"),
        ):
            faulty = np.isin(np.arange(len(grid.gens)), units) & grid.gens.in_service
            issues += issues_where(faulty, grid.gens.labels, problem, remedy)
        if len(grid.inverters):
            box, problem = Boxes(grid), f"its least power factor needs a choice of the sign of P, and {_DISCRETE}"
            issues += issues_where(box.undecided, box.labels, problem, "Let its P go one way only")
        free = np.isin(np.arange(len(grid.branches)), grid.phase_shifters.branch)
        problem = "its phase shift is free, which AC sensitivities cannot follow"
        issues += issues_where(free, grid.branches.labels, problem, "Fix it, or use DC")
    if issues:
        raise InputError(issues)
