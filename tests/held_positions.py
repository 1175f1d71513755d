"""Solve with taps and shunts held at given positions, to test the bridges apart from the search for them."""

from dataclasses import replace

import numpy as np

import gridopf
from gridopf._model.positions import with_positions
from gridopf._model.windows import join_solutions, solution_in


def write_at(source, position, method="ac"):
    """Write the optimum at `position`, which holds a row of `Grid.controls` for each period."""
    position = np.array(position, float, ndmin=2)
    periods = len(source.grid.periods)
    solutions = []
    for period in range(periods):
        moved = with_positions(source.grid, position[[period % len(position)]])
        solutions.append(solution_in(gridopf.solve(moved, method)._solution, slice(period, period + 1)))
    solution = join_solutions(solutions, source.grid.periods)
    source.write(replace(solution, objective=0.0, position=np.broadcast_to(position, solution.position.shape)))


def positions_of(grid, control):
    return grid.steps.position[grid.steps.control == control]


def study_faults(grid):
    """The text of each fault, by study."""
    found = {}
    for study, issue in grid.study_faults:
        found[study] = found.get(study, "") + str(issue)
    return found
