"""What one optimisation gives, before it becomes a `Result`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from gridopf._formulations.devices.model import Dispatch
from gridopf._formulations.inverter_limits import add_inverter_violations, inverters_binding
from gridopf._formulations.limits import binding_limits
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.violations import Violations
from gridopf._model.arrays import FloatArray, no_values
from gridopf._model.capacities import as_planned
from gridopf._model.grid import Grid
from gridopf._model.later import Later
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution
from gridopf._solvers.problem import SolverResult


@dataclass(frozen=True, eq=False)
class Answer:
    """An optimum in the user's units, with its binding and violated limits."""

    solution: Solution
    binding: LimitRows | Later[LimitRows] = field(default_factory=LimitRows.join)
    violations: LimitRows = field(default_factory=LimitRows.join)
    penalty: FloatArray = field(default_factory=no_values)
    """The cost of the violations in each period; empty while limits are hard."""
    redispatch: LimitRows = field(default_factory=LimitRows.join)
    after_outages: Any = ()
    """What the next screening needs to know of each contingency that was in the problem."""
    solver: str = ""
    iterations: int = 0
    history: tuple[tuple[float, float, float], ...] = ()
    lower_bound: float | None = None
    exact: bool | None = None
    cone_slack_mva: float | None = None
    notes: tuple[str, ...] = ()

    def found_by(self, run: SolverResult) -> Answer:
        """A copy with the solver's name, iterations and history."""
        return replace(self, solver=run.solver, iterations=run.iterations, history=run.history)

    @property
    def penalised(self) -> float:
        """The objective with all penalties."""
        return self.solution.objective + float(self.penalty.sum())

    def bounded_by(self, bound: float | None, scaled: ScaledProgram, tol: float) -> Answer:
        """A copy with a lower bound on the cost, which is given in solver units.

        An answer is feasible only to the tolerance, and so may lie that little under an exact bound. Any further, and
        the bound is not to be trusted.
        """
        cost = self.solution.objective / scaled.cost_unit
        if bound is None or not bound <= cost + 10 * tol * max(abs(cost), scaled.program.cost_level(cost)):
            return replace(self, notes=(*self.notes, "No valid lower bound was found."))
        return replace(self, lower_bound=min(bound * scaled.cost_unit, self.solution.objective))


def read_limits(
    grid: Grid, solution: Solution, scaled: ScaledProgram, dispatch: Dispatch, *, network: bool = True
) -> Answer:
    """The answer for a solution: its binding and violated limits. ED has none of the `network`'s."""
    grid = as_planned(grid, solution)
    inverters = scaled.devices.inverters

    def binding() -> LimitRows:
        near = scaled.at_prices_of(dispatch)
        rows = binding_limits(grid, solution, near, dispatch)
        return LimitRows.join([rows, *inverters_binding(inverters, near, dispatch)]) if inverters else rows

    if scaled.soft is None:
        return Answer(solution, Later(binding))
    broken = Violations(grid, scaled)
    if network:
        broken.add_network(solution)
    broken.add_devices(dispatch)
    if inverters:
        add_inverter_violations(broken, inverters, dispatch)
    return Answer(solution, Later(binding), broken.rows, broken.penalty)
