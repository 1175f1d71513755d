"""Seeded variations of the PGLib cases."""

import numpy as np

from gridopf._model.islands import islands_of
from tests import pglib

_MOST_BUSES = 2400


def variation(seed: int) -> tuple[str, dict[str, np.ndarray]]:
    """Loads at 80 to 105 % with ±10 % on each, costs at 50 to 200 %, and up to three branches and a generator out."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice([name for name in pglib.names(_MOST_BUSES) if pglib.published().buses[name] >= 14]))
    case = pglib.tables(name)
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    bus[:, 2:4] *= rng.uniform(0.8, 1.05) * rng.uniform(0.9, 1.1, (len(bus), 1))
    case["gencost"][:, 4:] *= 2 ** rng.uniform(-1, 1, (len(gen), 1))
    gen[rng.integers(len(gen), size=rng.integers(2)), 7] = 0
    for lost in rng.integers(len(branch), size=rng.integers(4)):
        before, status = _islands(branch), branch[lost, 10]
        branch[lost, 10] = 0
        if _islands(branch) > before:
            branch[lost, 10] = status
    return name, case


def _islands(branch: np.ndarray) -> int:
    buses, ends = np.unique(branch[:, :2], return_inverse=True)
    live = ends.reshape(-1, 2)[branch[:, 10] > 0].T
    return np.unique(islands_of(buses.size, *live)).size
