"""Timing and reporting that all benchmarks share."""

from __future__ import annotations

import os
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch


def timed(call: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median seconds of a call, and its last value."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), value


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Allow gridopf this many threads, also in the processes that start meanwhile."""
    with patch.dict(os.environ, GRIDOPF_THREADS=str(count)):
        yield


def peak_megabytes(call: Callable[..., Any], *arguments: Any) -> float:
    """The peak memory of a fresh process that makes this call, imports included."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_peak_after, call, *arguments).result()


def _peak_after(call: Callable[..., Any], *arguments: Any) -> float:
    call(*arguments)
    # Linux carries the parent's peak over into ru_maxrss, but not into VmHWM.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def header(*names: str) -> None:
    """Start a Markdown table."""
    print()
    row(*names)
    print("|" + "---|" * len(names))
