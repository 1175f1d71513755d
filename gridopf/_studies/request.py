"""What the user asks for, checked."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from gridopf._formulations.security.ac_case import AcGuard
from gridopf._formulations.security.dc_guard import DcGuard
from gridopf._formulations.security.response import Criterion
from gridopf._formulations.softness import Softness
from gridopf._model.errors import InputError
from gridopf._model.operation import CONTROL_KINDS
from gridopf._model.penalties import Penalties
from gridopf._model.solution import Solution
from gridopf._solvers.problem import Settings
from gridopf._studies.catalogue import METHODS, SOLVERS, able_solvers, linopy_solvers
from gridopf._studies.objectives import OBJECTIVES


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
    extra_functionality: Callable[[Any], object] | None = None
    objective: str = "cost"
    contingencies: Any = None
    emergency_rating: float | None = None
    redispatch_limit: float | None = None
    controls: tuple[str, ...] = ()
    criterion: Criterion | None = None
    """What the three keywords on outages mean for the grid."""
    guard: AcGuard | DcGuard | None = None
    """Set while only the critical outages are in the problem."""
    soft: Penalties | None = None
    """What to fall back on if the case is infeasible."""
    softness: Softness | None = None
    """Set while limits are giving way."""

    @property
    def through_linopy(self) -> bool:
        """Whether the user's constraints or solver call for a linopy model."""
        return self.extra_functionality is not None or self.solver not in ("auto", *SOLVERS)

    @property
    def reactive(self) -> bool:
        """Whether the method models voltages and reactive power."""
        return self.method in ("ac", "socp")

    def for_least_changes(self, only: str) -> Request:
        """The request for the least change of "limits", or of "load", that makes the case feasible."""
        return replace(
            self,
            # The relaxation's cuts move with the limits, but whatever makes AC feasible makes it feasible too.
            method="ac" if self.method == "socp" else self.method,
            solver=self.solver if self.extra_functionality else "auto",
            settings=replace(self.settings, tol=Settings.tol, max_iter=Settings.max_iter, persist=only == "limits"),
            warm_start=None,
            certify=False,
            softness=Softness(penalties=Penalties(), only=only),
        )

    def check(self) -> None:
        """Refuse what is unknown, and what would have no effect."""
        require_choice("method", self.method, METHODS)
        if self.solver not in ("auto", *SOLVERS):
            require_choice("solver", self.solver, ("auto", *dict.fromkeys([*SOLVERS, *linopy_solvers()])))
        require_choice("objective", self.objective, OBJECTIVES)
        require_choice("susceptance", self.susceptance, ("reactance", "admittance"))
        if self.warm_start is not None and not isinstance(self.warm_start, Solution):
            require_choice("warm_start", self.warm_start, ("flat", "dc", "socp"))
        require_number("horizon", self.horizon, Integral)
        require_number("overlap", self.overlap, Integral, zero=True)
        self._check_studies()
        for given, name, methods in (
            (self.contingencies is not None, "contingencies", ("dc", "ac")),
            *(
                (True, f"controls={kind!r}", ("dc", "ac") if kind == "phase_shifters" else ("ac",))
                for kind in self.controls
            ),
            (self.certify, "certify", ("ac", "socp")),
            (
                self.through_linopy,
                "extra_functionality" if self.extra_functionality else f"solver={self.solver!r}",
                ("ed", "dc"),
            ),
            (self.losses, "losses", ("ed", "dc")),
            (self.susceptance != "reactance", "susceptance", ("dc",)),
            *((self.warm_start == start, f"warm_start={start!r}", ("ac",)) for start in ("dc", "socp")),
        ):
            if given and self.method not in methods:
                raise InputError(f"{name} is for the method {' or '.join(map(repr, methods))}, not {self.method!r}.")
        if self.objective == "losses" and not (self.reactive or self.losses):
            raise InputError(f'objective="losses" needs losses=True, as {self.method!r} has none otherwise.')
        if self.soft and (self.method, self.solver) == ("socp", "native"):
            raise InputError('soft needs solver="auto" or "clarabel" in the method "socp".')
        if self.overlap and self.overlap >= (self.horizon or 0):
            raise InputError(f"overlap={self.overlap} needs a horizon that is longer.")
        if not self.through_linopy:
            able_solvers(self.solver, self.method, set())
        elif self.losses or self.solver not in ("auto", *linopy_solvers()):
            raise InputError(f"A linopy model has no losses, and is solved by one of {', '.join(linopy_solvers())}.")
        elif self.extra_functionality is not None and not callable(self.extra_functionality):
            raise InputError("extra_functionality must be a function that takes the linopy model.")

    def _check_studies(self) -> None:
        for kind in self.controls:
            require_choice("controls", kind, CONTROL_KINDS)
        require_number("emergency_rating", self.emergency_rating)
        require_number("redispatch_limit", self.redispatch_limit, zero=True)
        if self.contingencies is None and (self.emergency_rating, self.redispatch_limit) != (None, None):
            raise InputError("emergency_rating and redispatch_limit need contingencies.")
        if self.solver == "lbfgs" and (self.controls or self.contingencies is not None):
            raise InputError('solver="lbfgs" takes neither contingencies nor controls.')
        for given, name in (
            (self.certify, "certify"),
            (self.through_linopy, "a linopy model"),
            (self.susceptance != "reactance", f"susceptance={self.susceptance!r}"),
        ):
            if given and self.controls:
                raise InputError(f"controls cannot be combined with {name}. Leave one of them out.")


def as_kinds(controls: Any) -> tuple[str, ...]:
    """The meaning of `solve`'s keyword `controls`: one kind, or several."""
    if controls is None:
        return ()
    return tuple(controls) if isinstance(controls, Iterable) and not isinstance(controls, str) else (controls,)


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
