"""Keeps numpy's BLAS to one thread. Its others spin while they wait, which slows workers on all cores manyfold."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

_NAMES = (
    ("scipy_openblas_get_num_threads64_", "scipy_openblas_set_num_threads64_"),
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
)
_lock = threading.Lock()
_found_by_holders: list[int] = []


@cache
def _controls() -> tuple[Callable[[], int], Callable[[int], object]] | None:
    """The functions that get and set the count, where the system looks for a name in a library's dependencies too."""
    for getter, setter in _NAMES:
        with suppress(AttributeError, ImportError, OSError):
            library = ctypes.CDLL(import_module("numpy._core._multiarray_umath").__file__)
            return getattr(library, getter), getattr(library, setter)
    return None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the whole process, until the last of all such blocks in any thread has ended."""
    count, set_count = _controls() or (lambda: 1, lambda _: None)
    with _lock:
        _found_by_holders.append(count())
        if _found_by_holders[-1] != 1:
            set_count(1)
    try:
        yield
    finally:
        with _lock:
            if (found := _found_by_holders.pop()) != 1:
                set_count(found)
