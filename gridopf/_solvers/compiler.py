"""What the kernels need of Numba on the user's machine: that it compiles, says so, and keeps a tidy, lasting cache."""

from __future__ import annotations

import re
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event

from gridopf._model.errors import InputError

_NOTICE = "gridopf: compiling the solver. This takes some seconds, and is cached for later runs."
_CACHED_FILE = re.compile(r"(?P<module>\w+)\.\w+_(?P<digest>[0-9a-f]{8})-\d+\.")


def prepare_compiler() -> None:
    """Raise if kernels cannot be compiled, and let them run where they cannot be cached."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but gridopf's solver has vector instructions that run only when compiled. "
            "Unset it, or set it to 0."
        )
    event.register("numba:compile", _CacheGuard())
    with suppress(AttributeError):  # A Numba that keeps its locators elsewhere caches beside the package.
        caching.CacheImpl._locator_classes.insert(0, _LastingLocator)


class _LastingLocator(caching.UserWideCacheLocator):  # type: ignore[misc]
    """Puts an installed package's kernels into the user's cache folder, which a reinstallation leaves alone."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
        if numba.config.CACHE_DIR or not (is_installed and (function.__module__ or "").startswith("gridopf.")):
            return None
        return super().from_function(function, file)

    def get_source_stamp(self) -> int:
        return 0  # A kernel's name has the checksum of its source, and a file's time changes with each installation.


class _ForgivingCache:
    """A kernel's cache, for which a failed write only means that the next process compiles again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def save_overload(self, *what: Any) -> None:
        try:
            self._cache.save_overload(*what)
        except OSError:
            with suppress(OSError):
                self._cache.flush()  # The index is written first, and may now name an older file.


class _CacheGuard(event.Listener):  # type: ignore[misc]
    """Attends to each of our kernels as it starts to compile. Numba sends no event for one that is in the cache."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        kernel = compilation.data["dispatcher"]
        function, cache = kernel.py_func, getattr(kernel, "_cache", None)
        if not function.__module__.startswith("gridopf."):
            return
        if not self.announced:
            self.announced = True
            _announce()
        if not isinstance(cache, _ForgivingCache | None):
            kernel._cache = _ForgivingCache(cache)
            if cache.cache_path:
                _remove_outdated(
                    Path(cache.cache_path), function.__module__.rpartition(".")[2], function.__qualname__[-8:]
                )

    def on_end(self, compilation: Any) -> None:
        pass


def cache_folder() -> Path | None:
    """Where this package's own kernels are cached, if anywhere."""
    with suppress(RuntimeError):
        return Path(caching.FunctionCache(cache_folder).cache_path)
    return None


def _announce() -> None:
    """Explain the long pause, once for each version. The kernels that only some studies need take a few seconds."""
    if folder := cache_folder():
        source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
        mark = folder / f"announced-{zlib.crc32(source):08x}-{numba.__version__}-{sys.implementation.cache_tag}"
        if mark.exists():
            return
        with suppress(OSError):
            for old in folder.glob("announced-*"):
                old.unlink()
            mark.touch()
    print(_NOTICE, file=sys.stderr)


def _remove_outdated(folder: Path, module: str, digest: str) -> None:
    """Delete what was compiled from other versions of a module."""
    with suppress(OSError):
        for path in folder.glob(f"{module}.*.nb[ci]"):
            if (name := _CACHED_FILE.match(path.name)) and name["digest"] != digest:
                path.unlink()
