"""Parts of an answer that are worked out only if someone asks for them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")


class Later(Generic[_T]):
    """A value that is made on first use. A copy, a pickle or a saved file has the value itself."""

    def __init__(self, make: Callable[[], _T]) -> None:
        self._make = make

    def __call__(self) -> _T:
        value = self._make()
        self._make = lambda: value  # This also frees what the value was made from.
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return now, (self(),)


def now(value: _T | Later[_T]) -> _T:
    """The value itself."""
    return value() if isinstance(value, Later) else value
