"""An installation that cannot be written to. A file stands where `__pycache__` would go, which stops root too."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridopf

KERNEL = """
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.simd import vector

@kernel
def doubled(value):
    return 2 * value
"""
USE = "from gridopf._solvers import small; print(small.doubled(21), len(small.doubled.stats.cache_hits))"
WITHOUT_ANY_CACHE = """
import importlib, os
os.environ["XDG_CACHE_HOME"] = small.__file__
print(importlib.reload(small).doubled(4), small.doubled.stats.cache_path)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the user's cache folder only on Linux")
def test_kernels_are_cached_in_the_users_folder_and_run_without_any(tmp_path):
    package, cache = tmp_path / "gridopf", tmp_path / "cache"
    shutil.copytree(Path(gridopf.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "_solvers" / "small.py").write_text(KERNEL)
    (package / "_solvers" / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"XDG_CACHE_HOME": str(cache), "PYTHONPATH": str(tmp_path)}

    def run(script):
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), "compiling" in done.stderr

    assert run(USE + WITHOUT_ANY_CACHE) == (["42", "0", "8", "None"], True)
    assert list(cache.rglob("small.doubled*.nbc"))
    assert run(USE) == (["42", "1"], False)
    with (package / "_solvers" / "nlp" / "directions.py").open("a") as unrelated:
        unrelated.write("\n")
    assert run(USE) == (["42", "1"], False)
    # An upgrade may change what a kernel inlines, and leave the kernel's own file alone.
    with (package / "_solvers" / "ldl" / "simd.py").open("a") as inlined:
        inlined.write("\n")
    assert run(USE) == (["42", "0"], True)
    assert len(list(cache.rglob("small.doubled*.nbc"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the user's cache folder only on Linux")
def test_the_cache_outlasts_a_reinstallation_and_later_kernels_give_no_second_notice(tmp_path):
    site = tmp_path / "site-packages"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(site)}
    outcomes = []
    for script in (USE, USE, USE.replace("21", "0.5")):
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(Path(gridopf.__file__).parent, site / "gridopf", ignore=shutil.ignore_patterns("__pycache__"))
        (site / "gridopf" / "_solvers" / "small.py").write_text(KERNEL)
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        outcomes.append((*done.stdout.split(), "compiling" in done.stderr))
    assert outcomes == [("42", "0", True), ("42", "1", False), ("1.0", "0", False)]
