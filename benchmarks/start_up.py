"""A whole process of the command line: the first with its compilation, and later ones beside importing pandapower."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.common import header, row, timed
from tests import pglib


def main() -> None:
    with tempfile.TemporaryDirectory() as caches:
        # Both get their bytecode cached here, as after an ordinary installation.
        environment = os.environ | {"NUMBA_CACHE_DIR": caches, "PYTHONPYCACHEPREFIX": caches}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def python(*arguments: object) -> None:
            subprocess.run([sys.executable, *map(str, arguments)], env=environment, check=True, capture_output=True)

        solve, peer = (
            partial(python, "-m", "gridopf", "solve", pglib.path("118_ieee")),
            partial(python, "-c", "import pandapower"),
        )
        peer()
        first_s, own_s, peer_s = timed(solve, 1)[0], timed(solve, 7)[0], timed(peer, 7)[0]
    header("Whole process", "First, s", "Later, s", "import pandapower, s", "Share of that")
    row("gridopf solve on 118_ieee", first_s, own_s, peer_s, own_s / peer_s)


if __name__ == "__main__":
    main()
