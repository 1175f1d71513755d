"""Features that add states, limits or rows to the intact grid of a finished AC problem, whichever model built it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.answer import Answer
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.scaling import ScaledProgram
from gridopf._model.arrays import FloatArray, IntArray, no_values
from gridopf._solvers.nlp.restoration import with_soft_limits
from gridopf._solvers.problem import Network, Point, Problem


class AddOn:
    """One such feature. In every problem, x begins with the intact grid's states and u with the devices' variables."""

    def __init__(self, intact: PerUnitNetwork, scaled: ScaledProgram) -> None:
        self.intact, self.scaled = intact, scaled

    def network(self, inner: Network) -> Network:
        """The network with any new nodes, edges and limits after those of `inner`."""
        return inner

    def new_states(self, x: FloatArray, u: FloatArray) -> FloatArray:
        """A guess at the new nodes' states, from that at the intact grid's x and the devices' u."""
        return no_values()

    def extend(self, extension: Extension, first_state: int) -> None:
        """Add variables and linear terms. The new states, and their balances, begin at `first_state`."""

    def violation_prices(self) -> FloatArray:
        """The penalty for each new limit; infinite for a hard one."""
        return no_values()

    def read(self, answer: Answer, point: Point, z: FloatArray) -> Answer:
        """The answer with what it has to tell, from the point of the problem that it made and its own limits' z."""
        return answer

    def devices(self, variables: IntArray, extension: Extension) -> AffineExpression:
        """Some of the devices' variables, as functions of the extension's w."""
        return self.scaled.expression(variables).shifted(extension.states)


@dataclass(frozen=True, eq=False)
class Applied:
    """A problem with an add-on, and the way back from its points."""

    add_on: AddOn
    problem: Problem
    extension: Extension
    old_limits: int

    @classmethod
    def to(cls, old: Problem, add_on: AddOn) -> Applied:
        """Multipliers from an earlier solution are dropped, since it has none for the new rows."""
        x, u = np.split(old.guess, [old.states])
        states = add_on.new_states(x[: add_on.intact.hard.lower.size], u[: add_on.scaled.guess.size])
        extension = Extension(old.program, np.append(x, states), u, x.size)
        if old.coupling is not None:
            rows = np.arange(old.program.rhs.size)
            extension.feed(rows + states.size * (rows >= x.size), AffineExpression(old.coupling, np.zeros(rows.size)))
        add_on.extend(extension, x.size)
        new, limits = extension.problem(add_on.network(old.network)), old.network.limit_edge.size
        coupling = new.coupling if new.coupling is not None and new.coupling.nnz else None
        new = replace(
            old, network=new.network, program=new.program, guess=new.guess, coupling=coupling, guessed_duals=None
        )
        prices = np.append(np.full(limits, np.inf), add_on.violation_prices())
        return cls(add_on, with_soft_limits(new, prices), extension, limits)

    def original(self, point: Point) -> Point:
        """The point of the problem without the add-on."""
        return replace(self.extension.original(point), z=point.z[: self.old_limits])

    def read(self, answer: Answer, point: Point) -> Answer:
        """The answer with the add-on's part."""
        return self.add_on.read(answer, point, point.z[self.old_limits :])
