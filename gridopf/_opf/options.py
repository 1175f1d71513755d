"""The keywords of `solve`, each declared once with its default, its help and its checks.

The signature and help of `solve`, the command line's flags and a sweep's fingerprint all follow from `Options`. The
command line imports this file at start-up, so it needs no numpy.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeVar

from gridopf._model.constraint import Constraint, as_constraints
from gridopf._model.default_limits import as_default_limits
from gridopf._model.errors import InputError
from gridopf._model.methods import AC, METHODS, RELAXATIONS, SOCP, Method
from gridopf._model.objectives import OBJECTIVES, as_weights, name_of
from gridopf._model.penalties import as_penalties
from gridopf._opf.solvers import SOLVERS, able_solvers, linopy_solvers

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from gridopf._results.result import Result

STARTS = ("flat", *AC.starts)
SWITCHING = ("switches", "lines")
_TAKES_OBJECTIVE: dict[str, Callable[[Method], bool]] = {
    "voltage": lambda method: method.nonconvex,
    "loading": lambda method: method.flows and not method.relaxed,
    "reactive_exchange": lambda method: method.reactive,
}
_HOSTING = ("hosting_capacity",)
_T = TypeVar("_T")


class UnknownKeywordError(InputError, TypeError):
    """Also a `TypeError`, as Python raises for any other function."""


@dataclass(frozen=True)
class Keyword:
    """What is declared of a keyword beside its name, type and default."""

    help: str
    check: Callable[[str, Any], object] | None = None
    """Gets the name and the value, and raises `InputError`."""
    needs: Callable[[Method], bool] = field(default=lambda _: True)
    """Which methods take any value but the default."""
    refused_by: tuple[str, ...] = ()
    """The public functions that have no use for it."""
    step: str = "solving"
    """Where it applies: "reading" the network, "timing" the grid, "solving", or "running" with no effect on answers."""


def _keyword(default: _T, *about: Any, **more: Any) -> _T:
    return field(default=default, metadata={"keyword": Keyword(*about, **more)})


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


def _one_of(*choices: str) -> Callable[[str, Any], None]:
    return partial(require_choice, choices=choices)


def _check_solver(name: str, value: Any) -> None:
    if value not in ("auto", *SOLVERS):
        require_choice(name, value, ("auto", *dict.fromkeys([*SOLVERS, *linopy_solvers()])))


def _check_start(name: str, value: Any) -> None:
    from gridopf._results.result import Result

    if isinstance(value, Result) and not value.converged:
        raise InputError("warm_start is a result without an answer.")
    if not isinstance(value, Result | Mapping | None):
        require_choice(name, value, STARTS)


def switching_kind(controls: object) -> str | None:
    """Which of `SWITCHING` is among the controls, for the reader to know."""
    kinds = controls if isinstance(controls, Collection) and not isinstance(controls, str) else [controls]
    return next((kind for kind in kinds if isinstance(kind, str) and kind in SWITCHING), None)


def _check_certify(name: str, value: Any) -> None:
    if value not in (True, False, None, *RELAXATIONS):
        raise InputError(f"{name}={value!r} must be True, False, {' or '.join(map(repr, RELAXATIONS))}.")


def _switch(name: str, value: Any) -> None:
    if value not in (True, False, None):
        raise InputError(f"{name}={value!r} must be True or False.")


_whole = partial(require_number, kind=Integral)


@dataclass(frozen=True, eq=False)
class Options:
    """What the user asked for, as given. Making one checks it, and no stage changes it."""

    method: str = _keyword("ac", f"The formulation: {', '.join(METHODS)}.", _one_of(*METHODS))
    _: KW_ONLY
    solver: str = _keyword("auto", "The solver: auto, or one that `gridopf solvers` lists.", _check_solver)
    tol: float | None = _keyword(None, "The largest residual that counts as optimal; 1e-6 by default.", require_number)
    max_iter: int | None = _keyword(None, "The most iterations to spend on one problem; 500 by default.", _whole)
    time_limit: float | None = _keyword(None, "The most seconds to spend.", require_number)
    verbose: bool = _keyword(False, "Print the solver's log.", step="running")
    progress: bool | None = _keyword(None, "Show a progress bar; by default in a terminal or notebook.", step="running")
    write_back: bool = _keyword(
        True,
        "Put the answer onto a host network's own result tables. Its input columns never change.",
        refused_by=("diagnose", "sweep", *_HOSTING),
        step="running",
    )
    warm_start: str | Result | Mapping[str, Mapping[str, Any]] | None = _keyword(
        None,
        f"Start from {', '.join(STARTS)}, an earlier result, or arrays in the form of its `to_arrays()`.",
        _check_start,
        refused_by=_HOSTING,
        step="running",
    )
    certify: bool | str = _keyword(
        False,
        "Also solve a relaxation, for a lower bound and the gap to it: the SOCP, or with sdp a tighter one.",
        _check_certify,
        needs=lambda method: method.reactive,
        refused_by=_HOSTING,
    )
    susceptance: str = _keyword(
        "reactance",
        "For DC: reactance, which is 1 / (x · tap) with phase shifts, or admittance, which is -Im y without either.",
        _one_of("reactance", "admittance"),
        lambda method: method.linear and method.flows,
    )
    losses: bool = _keyword(False, "For ED and DC: count transmission losses.", needs=lambda method: method.linear)
    profiles: Mapping[tuple[str, str], pd.DataFrame] | None = _keyword(
        None,
        "`{(table, column): DataFrame}`, with a row for each period and a column for each element.",
        step="reading",
    )
    snapshots: Any = _keyword(None, "Solve only these of a PyPSA network's snapshots.", step="reading")
    voltage_depend_loads: bool | None = _keyword(
        None, "For pandapower: whether loads follow their ZIP shares. By default as in the net's runpp.", step="reading"
    )
    expand: bool | None = _keyword(
        None,
        "Whether to choose the capacities of extendable assets, or to operate those of an earlier plan. By default, "
        "a network that holds no plan is planned.",
        _switch,
        refused_by=_HOSTING,
        step="reading",
    )
    controllers: bool | None = _keyword(
        None, "For pandapower: read the net's time series, tap and inverter controllers.", _switch, step="reading"
    )
    time_steps: Any = _keyword(None, "With controllers: these rows of their data sources.", step="reading")
    default_limits: bool | Mapping[str, float] = _keyword(
        False,
        "Give each element that lacks a limit the usual one: 100 % of its rating, 0.9 to 1.1 pu. A dict sets other "
        "values for max_loading_percent, min_vm_pu and max_vm_pu.",
        lambda _, value: as_default_limits(value),
    )
    exclusive_storage: bool = _keyword(False, "Forbid storage to charge and discharge in the same period.")
    load_scale: ArrayLike | None = _keyword(
        None, "A factor on every load's P and Q, or one for each period.", step="timing"
    )
    durations: ArrayLike | None = _keyword(None, "The hours in every period, or in each.", step="timing")
    typical_days: ArrayLike | None = _keyword(
        None,
        "Divide the periods into days, each with its own storage cycle, that stand for these numbers of days.",
        step="timing",
    )
    ramp_limit: float | None = _keyword(
        None, "The share of abs(Pmax) that a generator without a ramp limit may move in an hour.", step="timing"
    )
    horizon: int | None = _keyword(None, "Solve in rolling windows of this many periods.", _whole, refused_by=_HOSTING)
    overlap: int | None = _keyword(
        0, "How many periods at a window's end the next solves again.", partial(_whole, zero=True), refused_by=_HOSTING
    )
    mip_gap: float | None = _keyword(None, "The relative gap at which a search over integers stops.", require_number)
    soft: bool | Mapping[str, float] = _keyword(
        False,
        "If the case is infeasible, let limits give way and shed load. A dict sets the penalties for any of flow, "
        "voltage, angle, generator, ramp, energy and load.",
        lambda _, value: as_penalties(value),
        refused_by=("diagnose", *_HOSTING),
    )
    extra_functionality: Callable[[Any], object] | None = _keyword(
        None,
        "For ED and DC: a function that adds constraints to the model of `to_linopy`.",
        needs=lambda method: method.linear,
    )
    constraints: Iterable[Constraint] | None = _keyword(
        None, "Your own linear limits: a list of `gridopf.Constraint`.", lambda _, value: as_constraints(value)
    )
    objective: str | Mapping[str, float] = _keyword(
        "cost",
        f"What to minimise: {', '.join(OBJECTIVES)}. A dict of weights mixes them.",
        lambda _, value: as_weights(value),
        refused_by=_HOSTING,
    )
    contingencies: str | Iterable[Any] | Mapping[Hashable, Any] | None = _keyword(
        None,
        "The outages to survive: n-1 for each branch, generators, all for both, or a list of `(table, id)`. "
        "A dict from names to such lists gives groups that fail together.",
        needs=lambda method: method.contingencies,
    )
    emergency_rating: float | None = _keyword(
        None, "After an outage, the factor on the limit of each branch without an emergency rating.", require_number
    )
    redispatch_limit: float | None = _keyword(
        None, "After an outage, the share of abs(Pmax) that a generator may move.", partial(require_number, zero=True)
    )
    controls: str | Iterable[str] | None = _keyword(None, f"Also optimise any of {', '.join(AC.controls + SWITCHING)}.")
    max_switching: int | None = _keyword(
        None,
        "The most switches or lines that may change state.",
        partial(_whole, zero=True),
        refused_by=("sweep", *_HOSTING),
    )
    tap_cost: float | None = _keyword(
        None,
        "The cost of each step that a tap or shunt moves.",
        partial(require_number, zero=True),
        refused_by=_HOSTING,
    )
    max_tap_moves: int | None = _keyword(
        None, "The most steps that each tap or shunt may move in all.", partial(_whole, zero=True), refused_by=_HOSTING
    )

    @classmethod
    def of(cls, caller: str, method: str = "ac", /, **keywords: Any) -> Options:
        """The options that a public function was given. It refuses by name those that it has no use for."""
        if unknown := sorted(keywords.keys() - KEYWORDS.keys()):
            near = difflib.get_close_matches(unknown[0], KEYWORDS, 1)
            hint = f" Did you mean {near[0]}?" if near else ""
            raise UnknownKeywordError(f"{caller} has no keyword {', '.join(unknown)}.{hint}")
        if refused := sorted(name for name in keywords if caller in KEYWORDS[name].refused_by):
            raise InputError(f"{caller} has no use for {' or '.join(refused)}.")
        # An iterator would be spent after the first solve.
        keywords |= {name: list(value) for name, value in keywords.items() if isinstance(value, Iterator)}
        options = cls(method, **keywords)
        if options.switching and caller in KEYWORDS["max_switching"].refused_by:
            raise InputError(f'{caller} cannot take controls="{options.switching}". Solve first, and set those states.')
        return options

    @property
    def formulation(self) -> Method:
        """The method's record."""
        return METHODS[self.method]

    @property
    def objective_name(self) -> str:
        """What results call the objective."""
        return name_of(self.objective)

    @property
    def control_kinds(self) -> tuple[str, ...]:
        """`controls` as a tuple, whether it was one kind or several."""
        if isinstance(self.controls, Iterable) and not isinstance(self.controls, str):
            return tuple(self.controls)
        return () if self.controls is None else (self.controls,)

    @property
    def counts_tap_moves(self) -> bool:
        """Whether the moves of controls have a cost or a limit, which ties the periods together."""
        return bool(self.tap_cost) or self.max_tap_moves is not None

    @property
    def switching(self) -> str | None:
        """The kind of switching among the controls, if any."""
        return None if self.controls is None else switching_kind(self.control_kinds)

    def at(self, step: str) -> dict[str, Any]:
        """The keywords that apply at one `Keyword.step`."""
        return {name: getattr(self, name) for name, keyword in KEYWORDS.items() if keyword.step == step}

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not DEFAULTS[name]}
        for name, value in given.items():
            if check := KEYWORDS[name].check:
                check(name, value)
        for kind in self.control_kinds:
            require_choice("controls", kind, AC.controls + SWITCHING)
        self._check_studies()
        for name, value in given.items():
            is_set = bool(value) if DEFAULTS[name] is False else DEFAULTS[name] is None or value != DEFAULTS[name]
            if is_set:
                self._require_method(name, KEYWORDS[name].needs)
        self._check_method_and_solver()

    def _check_studies(self) -> None:
        """Refuse keywords that exclude each other, or have no effect alone."""
        if self.contingencies is None and (self.emergency_rating, self.redispatch_limit) != (None, None):
            raise InputError("emergency_rating and redispatch_limit need contingencies.")
        if self.counts_tap_moves and self.horizon is not None:
            raise InputError("tap_cost and max_tap_moves need all periods in one problem. Leave out horizon.")
        if self.max_switching is not None and not self.switching:
            raise InputError('max_switching needs controls="switches" or "lines".')
        if self.switching and set(SWITCHING) <= set(self.control_kinds):
            raise InputError('controls cannot have both "switches", for a radial grid, and "lines", for a meshed one.')
        if self.switching == "switches" and self.contingencies is not None:
            raise InputError('controls="switches" cannot be combined with contingencies, which split a radial grid.')
        if self.overlap and self.overlap >= (self.horizon or 0):
            raise InputError(f"overlap={self.overlap} needs a horizon that is longer.")
        if self.solver == "lbfgs" and (self.control_kinds or self.contingencies is not None):
            raise InputError('solver="lbfgs" takes neither contingencies nor controls.')
        for given, name in (
            (self.certify, "certify"),
            (self.through_linopy(self.solver), "a linopy model"),
            (self.susceptance != "reactance", f"susceptance={self.susceptance!r}"),
        ):
            if given and self.control_kinds:
                raise InputError(f"controls cannot be combined with {name}. Leave one of them out.")

    def _check_method_and_solver(self) -> None:
        """Refuse the single values that the method or the solver does not take."""
        for kind in self.control_kinds:
            if kind in SWITCHING:
                self._require_method(f"controls={kind!r}", lambda method: method.flows and not method.relaxed)
            else:
                self._require_method(f"controls={kind!r}", lambda method, kind=kind: kind in method.controls)
        if isinstance(start := self.warm_start, str) and start in METHODS:
            self._require_method(f"warm_start={start!r}", lambda method: start in method.starts)
        weights = as_weights(self.objective)
        for name in sorted(weights.keys() & _TAKES_OBJECTIVE.keys()):
            self._require_method(f"objective={name!r}", _TAKES_OBJECTIVE[name])
        if "losses" in weights and not (self.formulation.reactive or self.losses):
            raise InputError(f'objective="losses" needs losses=True, as {self.method!r} has none otherwise.')
        if as_penalties(self.soft) and self.formulation is SOCP and self.solver == "native":
            raise InputError(f'soft needs solver="auto" or "clarabel" in the method "{self.method}".')
        if not self.through_linopy(self.solver):
            if self.solver != "auto":  # Every method has a solver, and looking for optional ones takes time.
                able_solvers(self.solver, self.formulation)
            return
        self._require_method(f"solver={self.solver!r}", lambda method: method.linear)
        if self.losses or self.solver not in ("auto", *linopy_solvers()):
            raise InputError(f"A linopy model has no losses, and is solved by one of {', '.join(linopy_solvers())}.")
        if self.extra_functionality is not None and not callable(self.extra_functionality):
            raise InputError("extra_functionality must be a function that takes the linopy model.")

    def through_linopy(self, solver: str) -> bool:
        """Whether the user's constraints, or this solver, call for a linopy model."""
        return self.extra_functionality is not None or solver not in ("auto", *SOLVERS)

    def _require_method(self, what: str, takes_it: Callable[..., bool]) -> None:
        if not takes_it(self.formulation):
            able = " or ".join(repr(name) for name, method in METHODS.items() if takes_it(method))
            raise InputError(f"{what} is for the method {able}, not {self.method!r}.")


KEYWORDS: dict[str, Keyword] = {each.name: each.metadata["keyword"] for each in fields(Options)}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(Options)}
