"""A constraint as the user states it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from gridopf._model.errors import InputError

Amount = float | Iterable[float]


@dataclass(frozen=True)
class Constraint:
    """A linear limit for the keyword `constraints`: lower ≤ Σ factor · quantity ≤ upper.

    Args:
        name: Its id in `binding`, `violations` and diagnoses, where its table is "constraint".
        terms: A factor for each `(table, id, column)`, with the tables, ids and columns of a `Result`.
        lower: The least value. Like `upper` and each factor, it is a number, or one for each period.
        upper: The most.
        summed: Limit the sum over all periods, each times its hours, and not the value in each period.
    """

    name: str
    terms: Mapping[tuple[str, Hashable, str], Amount]
    lower: Amount | None = None
    upper: Amount | None = None
    _: KW_ONLY
    summed: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A Constraint's name is {self.name!r}. Give it one as text.")
        keys = list(self.terms) if isinstance(self.terms, Mapping) else []
        if not keys or not all(map(_is_key, keys)):
            raise self._error("terms must be a dict from (table, id, column) to a factor, with at least one entry")
        if self.lower is None and self.upper is None:
            raise self._error("it has no limit. Give lower, upper or both")
        if self.summed not in (True, False):
            raise self._error("summed must be True or False")
        # Plain copies, so that it cannot change later and a sweep can tell it from another.
        terms = {key: self._numbers(f"the factor of {key}", self.terms[key]) for key in keys}
        object.__setattr__(self, "terms", terms)
        for side, none in (("lower", -math.inf), ("upper", math.inf)):
            if (limit := getattr(self, side)) is not None:
                object.__setattr__(self, side, limit := self._numbers(side, limit, none))
                if self.summed and isinstance(limit, tuple):
                    raise self._error(f"it is summed, so {side} must be one number")

    def _numbers(self, what: str, given: Any, also: float = 0.0) -> float | tuple[float, ...]:
        given = given.tolist() if hasattr(given, "tolist") else given
        is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
        cells = list(given) if is_many else [given]
        if not cells or not all(
            isinstance(cell, Real) and not isinstance(cell, bool) and (math.isfinite(cell) or cell == also)
            for cell in cells
        ):
            raise self._error(f"{what} must be a finite number, or one for each period")
        return tuple(map(float, cells)) if is_many else float(given)

    def _error(self, problem: str) -> InputError:
        return InputError(f"Constraint {self.name!r}: {problem}.")


def _is_key(key: object) -> bool:
    return isinstance(key, tuple) and len(key) == 3 and isinstance(key[0], str) and isinstance(key[2], str)


def as_constraints(given: Any) -> tuple[Constraint, ...]:
    """The keyword `constraints` as a tuple, whether it was none, one or several."""
    many = tuple(given) if isinstance(given, Iterable) else () if given is None else (given,)
    if not all(isinstance(each, Constraint) for each in many):
        raise InputError("constraints must be a list of gridopf.Constraint.")
    names = [each.name for each in many]
    if len(set(names)) < len(names):
        raise InputError(f"More than one constraint is called {max(names, key=names.count)!r}. Give each its own name.")
    return many
