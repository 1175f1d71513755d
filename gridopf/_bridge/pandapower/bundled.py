"""The example networks that come with pandapower."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable
from typing import Any

from gridopf._model.errors import InputError


def load_bundled(name: str) -> Any:
    """The net that `pandapower.networks.<name>()` makes."""
    makers = network_makers()
    if name in makers:
        return makers[name]()
    by_lower_case = {known.lower(): known for known in makers}
    near = [by_lower_case[match] for match in difflib.get_close_matches(name.lower(), by_lower_case, n=4)]
    hint = f"Did you mean {', '.join(near)}?" if near else f"These exist: {', '.join(sorted(makers))}."
    raise InputError(f"pandapower has no network called {name!r}. {hint}")


def network_makers() -> dict[str, Callable[[], Any]]:
    """The functions of `pandapower.networks` that need no argument. Its helpers all need one, or are imported."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.") and name[0] != "_" and _needs_no_argument(function)
    }


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
