"""How kernels are compiled: cached on disk, and free of the GIL."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": a diverging iterate must stay recognisable.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "arcp", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Kernels allocate nothing, so they need not count references.
}


@cache
def _digest(module: str) -> int:
    """A checksum of a module that holds compiled code, and of all such modules of ours that it imports from."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.exists() else ""
    if not re.search(r"\bnumba\b|\.jit import", source):
        return 0
    imported = re.findall(r"^from (gridopf[\w.]+) import", source, re.MULTILINE)
    return zlib.crc32(f"{source}{list(map(_digest, imported))}".encode())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # The name keys the cache. Numba alone would miss changes in inlined files, and fail on types that have moved.
    function.__qualname__ += f"_{_digest(function.__module__):08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
