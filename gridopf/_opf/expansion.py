"""What cannot be combined with the choice of capacities, each refused by name."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import OFF
from gridopf._model.capacities import with_capacities
from gridopf._model.errors import InputError, issues_where
from gridopf._model.grid import Grid
from gridopf._model.objectives import as_weights
from gridopf._model.windows import is_committed
from gridopf._opf.task import Task

_OPERATE = "Plan without it, and then pass expand=False"


def ready_to_plan(grid: Grid, task: Task) -> Grid:
    """The grid in which a capacity with equal limits is settled. Raises `InputError`."""
    assets, options, method = grid.assets, task.options, task.method
    grid = with_capacities(grid, np.where(assets.is_open, np.nan, assets.lower), reactive=method.reactive)
    if not assets.is_open.any():
        return grid
    is_secure, is_branch = options.contingencies is not None, assets.is_open & (assets.branch > OFF)
    for given, what in (
        (options.horizon is not None and options.horizon < len(grid.periods), "horizon, as all periods share them"),
        (is_secure and method.reactive, "contingencies in AC"),
        (options.solver == "lbfgs", 'solver="lbfgs"'),
        *((name in as_weights(options.objective), f'objective="{name}"') for name in ("redispatch", "redispatch_cost")),
    ):
        if given:
            raise InputError(f"Choosing capacities cannot be combined with {what}. {_OPERATE}.")
    in_ac, circuits = is_branch & method.reactive, is_branch & assets.moves_impedance(reactive=method.reactive)
    issues = []
    for rows, what in (
        (circuits & is_secure, "contingencies"),
        ((in_ac | circuits) & bool(task.chosen_controls(grid).size), "controls or a free phase shift"),
        (in_ac & bool(len(grid.zip_shares)), "voltage-dependent loads"),
        (in_ac & circuits & is_committed(grid) & (assets.unit == "circuits"), "commitment in AC"),
        (assets.is_open & (assets.module > 0) & task.through_linopy, "a linopy model, as it comes in whole units"),
    ):
        issues += issues_where(rows, assets.labels, f"its capacity cannot be chosen together with {what}", _OPERATE)
    if issues:
        raise InputError(issues)
    return grid


def check_outages_of_plan(grid: Grid, task: Task) -> None:
    """Generators answer an outage in proportion to their capacities, so those must be known."""
    assert task.criterion is not None
    if (task.criterion.outages.gen > OFF).any() or task.criterion.corrective.any():
        planned = np.isin(np.arange(len(grid.gens)), grid.proportions.on("gen_p").element)
        problem = "its capacity cannot be chosen together with generator outages or redispatch_limit"
        if issues := issues_where(planned, grid.gens.labels, problem, 'Pass contingencies="n-1" alone'):
            raise InputError(issues)
