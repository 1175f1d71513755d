"""All benchmarks but the long ones of planning, one after the other, each in a process of its own."""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version

_NAMES = (
    *("ac_speed", "scaling", "start_up", "periods", "time_series", "sweep", "security", "diagnosis", "convex_speed"),
    *("inverters", "controllers", "sensitivities", "switching", "security_ac"),
    *("ac_coverage", "variations", "convex_coverage", "certificates"),
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--scigrid", help="PyPSA's example scigrid-de.nc, for the comparisons with PyPSA")
    parser.add_argument("--plot", help="where to save the picture of time and memory against size")
    given = parser.parse_args()
    paths = {"periods": given.scigrid, "security": given.scigrid, "scaling": given.plot}
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pandapower", "pypsa"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    for name in _NAMES:
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *filter(None, [paths.get(name)])], check=True)


if __name__ == "__main__":
    main()
