"""The objectives' names, and their weights in a mix. The command line imports this, so it needs no numpy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from gridopf._model.errors import InputError

OBJECTIVES = (
    *("cost", "losses", "emissions", "curtailment", "redispatch"),
    *("redispatch_cost", "voltage", "reactive_exchange", "loading"),
)
MIX = "weighted sum"


def as_weights(objective: Any) -> dict[str, float]:
    """The weights above zero that the keyword `objective` asks for: a name, a dict, or text like "cost=1,losses=9"."""
    given = _parsed(objective) if isinstance(objective, str) and "=" in objective else objective
    for name in given if isinstance(given, Mapping) else [given]:
        if not isinstance(name, str) or name not in OBJECTIVES:
            raise InputError(f"objective={name!r} is unknown. Choose from {', '.join(map(repr, OBJECTIVES))}.")
    if not isinstance(given, Mapping):
        return {given: 1.0}
    for name, weight in given.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise InputError(f"The weight of the objective {name!r} is {weight!r}. Use a finite number, zero or more.")
    if not any(given.values()):
        raise InputError(f"objective={objective!r} has no weight above zero.")
    return {name: float(weight) for name, weight in given.items() if weight}


def name_of(objective: Any) -> str:
    """What results call the objective."""
    (name, weight), *others = as_weights(objective).items()
    return MIX if others or weight != 1 else name


def _parsed(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(weight) for name, _, weight in (part.partition("=") for part in text.split(","))}
    except ValueError:
        raise InputError(f"objective={text!r} is not a list of weights, such as cost=1,losses=50.") from None
