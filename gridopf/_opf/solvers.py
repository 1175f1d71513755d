"""The solvers, and what each can do."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from gridopf._model.errors import InputError
from gridopf._model.methods import Method


@dataclass(frozen=True)
class Solver:
    """One solver. `Method.solvers` says which methods it serves."""

    summary: str
    features: tuple[str, ...] = ()
    """The `FEATURES` that it takes in ED and DC."""
    module: str = ""
    extra: str = ""
    """The optional module that it needs, and the extra that installs it."""
    counts_iterations: bool = True
    """Whether `max_iter` applies. It does not to the simplex method's many small steps."""

    @property
    def installed(self) -> bool:
        """Whether it can run here."""
        return not self.module or find_spec(self.module) is not None


SOLVERS = {
    "native": Solver("Our interior-point method", ("losses", "cubic")),
    "highs": Solver(
        "Simplex; slow on quadratic costs. It also makes every commitment plan",
        ("flows", "redispatch"),
        counts_iterations=False,
    ),
    "clarabel": Solver("Conic interior-point method", ("cubic", "flows", "redispatch")),
    "ipopt": Solver("General interior-point method", ("losses", "cubic"), "cyipopt", "ipopt"),
    "lbfgs": Solver("Augmented Lagrangian on L-BFGS-B, for small cases and comparison"),
}

FEATURES = {
    "losses": "losses=True",
    "cubic": "cubic costs",
    "flows": "branches with zero reactance, zero rating or a free phase shift",
    "redispatch": "a redispatch after outages",
}


def linopy_solvers() -> list[str]:
    """The solvers that linopy finds here, for ED and DC."""
    return list(import_module("linopy").available_solvers) if find_spec("linopy") else []


@cache
def _was_found(solver: str) -> bool:
    """Looking for a module takes a hundredth of a small solve."""
    return SOLVERS[solver].installed


def able_solvers(chosen: str, method: Method, needs: Set[str] = frozenset()) -> list[str]:
    """The solvers to try in turn: the one asked for, or under "auto" all that can. Raises if there is none."""
    able = [name for name in method.solvers if needs <= set(SOLVERS[name].features)]
    if chosen in able or (chosen == "auto" and able):
        return [name for name in able if _was_found(name)] if chosen == "auto" else [chosen]
    task = f'method="{method.name}"' + (
        f" with {' and '.join(map(FEATURES.__getitem__, sorted(needs)))}" if needs else ""
    )
    if not able:
        raise InputError(f"No solver can serve {task}. Leave one of them out.")
    raise InputError(f'solver="{chosen}" cannot serve {task}. These can: {", ".join(n for n in SOLVERS if n in able)}.')
