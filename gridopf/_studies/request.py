"""What the user asks for, checked."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from gridopf._model.errors import InputError
from gridopf._model.solution import Solution
from gridopf._solvers.problem import Settings
from gridopf._studies.catalogue import METHODS, SOLVERS, able_solvers


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The keywords of `solve` that concern the optimisation."""

    method: str
    solver: str
    settings: Settings
    warm_start: str | Solution | None = None
    certify: bool = False
    susceptance: str = "reactance"
    losses: bool = False
    horizon: int | None = None
    overlap: int = 0
    progress: bool | None = None

    @property
    def reactive(self) -> bool:
        """Whether the method models voltages and reactive power."""
        return self.method in ("ac", "socp")

    def check(self) -> None:
        """Refuse what is unknown, and what would have no effect."""
        require_choice("method", self.method, METHODS)
        require_choice("solver", self.solver, ("auto", *SOLVERS))
        require_choice("susceptance", self.susceptance, ("reactance", "admittance"))
        if self.warm_start is not None and not isinstance(self.warm_start, Solution):
            require_choice("warm_start", self.warm_start, ("flat", "dc", "socp"))
        require_number("horizon", self.horizon, Integral)
        require_number("overlap", self.overlap, Integral, zero=True)
        for given, name, methods in (
            (self.certify, "certify", ("ac", "socp")),
            (self.losses, "losses", ("ed", "dc")),
            (self.susceptance != "reactance", "susceptance", ("dc",)),
            (self.warm_start in ("dc", "socp"), f"warm_start={self.warm_start!r}", ("ac",)),
        ):
            if given and self.method not in methods:
                raise InputError(f"{name} is for the method {' or '.join(map(repr, methods))}, not {self.method!r}.")
        if self.overlap and self.overlap >= (self.horizon or 0):
            raise InputError(f"overlap={self.overlap} needs a horizon that is longer.")
        able_solvers(self.solver, self.method, set())


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose from {', '.join(map(repr, choices))}.")


def require_number(name: str, value: Any, kind: type = Real, *, zero: bool = False) -> None:
    """Raise unless the value is None or a positive number of this kind, or `zero` if that is allowed."""
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if value is not None and not (is_number and (value > 0 or (zero and value == 0))):
        wanted = f"a {'whole ' if kind is Integral else ''}number {'of zero or more' if zero else 'above zero'}"
        raise InputError(f"{name}={value!r} must be {wanted}.")
