"""The cap on a study's size, which refuses a slip before it takes all memory."""

from __future__ import annotations

from gridopf._model.errors import InputError, InputIssue

MAX_BUS_PERIODS = 250_000_000


def check_size(buses: int, periods: int) -> None:
    """Call this before making any array over the periods."""
    if buses * periods > MAX_BUS_PERIODS:
        problem = f"{buses:,} buses × {periods:,} periods is over the limit of {MAX_BUS_PERIODS:,}"
        raise InputError([InputIssue("periods", (), problem, "Solve the periods in several runs")])
