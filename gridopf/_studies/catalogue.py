"""The solvers, and what each can do."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from gridopf._model.errors import InputError

METHODS = ("ed", "dc", "socp", "ac")


@dataclass(frozen=True)
class Solver:
    """`can` lists its methods, and the `FEATURES` that it takes in ED and DC."""

    name: str
    can: frozenset[str]
    summary: str
    module: str = ""
    extra: str = ""

    @property
    def installed(self) -> bool:
        """Whether it can run here."""
        return not self.module or find_spec(self.module) is not None


def _solver(name: str, can: str, summary: str, module: str = "", extra: str = "") -> Solver:
    return Solver(name, frozenset(can.split()), summary, module, extra)


SOLVERS = {
    solver.name: solver
    for solver in (
        _solver("native", "ed dc socp ac losses cubic", "Our interior-point method"),
        _solver(
            "highs", "ed dc flows redispatch", "Simplex; slow on quadratic costs. It also makes every commitment plan"
        ),
        _solver("clarabel", "ed dc socp cubic flows redispatch", "Conic interior-point method"),
        _solver("ipopt", "ed dc ac losses cubic", "General interior-point method", "cyipopt", "ipopt"),
        _solver("lbfgs", "ac", "Augmented Lagrangian on L-BFGS-B, for small cases and comparison"),
    )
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


def able_solvers(requested: str, method: str, needs: set[str]) -> list[str]:
    """The solvers that may run: the one asked for, or under "auto" all that can. Raises if there is none."""
    able = [name for name, solver in SOLVERS.items() if {method, *needs} <= solver.can]
    if requested in able or (requested == "auto" and able):
        return able if requested == "auto" else [requested]
    task = " with ".join(
        [f'method="{method}"', *filter(None, [" and ".join(FEATURES[need] for need in sorted(needs))])]
    )
    if not able:
        raise InputError(f"No solver can serve {task}. Leave one of them out.")
    raise InputError(f'solver="{requested}" cannot serve {task}. These can: {", ".join(able)}.')
