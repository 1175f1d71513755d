"""The process's memory. An allocation that cannot fit is refused: the system would grant it, and then kill us."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from gridopf._model.errors import InputError

_ALWAYS_FITS = 2**28  # Bytes. Below this, asking would cost small solves more than it is worth.
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def usable_bytes() -> float:
    """The machine's memory, or a container's limit. Infinite on Windows, which refuses an allocation by itself."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(needed_bytes: int, what: str) -> None:
    """Raise `InputError` if so much is more than there is."""
    if needed_bytes > _ALWAYS_FITS and needed_bytes > (usable := usable_bytes()):
        raise InputError(
            f"{what} needs {needed_bytes / 1e9:.3g} GB, and there are only {usable / 1e9:.3g} GB of memory. "
            "Use fewer periods or buses, or a larger machine."
        )


def keep_freed_memory() -> None:
    """Have glibc keep up to 62 MB between solves, as fresh pages take up to a tenth of a solve's time.

    It keeps twice the largest block under 32 MB that was ever freed. Other allocators are not affected.
    """
    np.empty(31 * 2**20, np.uint8)
