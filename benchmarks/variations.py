"""Seeded variations of the PGLib cases, by the native solver and by Ipopt. Give it a count and a first seed."""

from __future__ import annotations

import sys
from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

import gridopf
from benchmarks.common import header, row
from tests import pglib
from tests.audit import ac_errors

_MOST_BUSES = 2400
_IPOPT_SECONDS = 60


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
    return int(csgraph.connected_components(sp.coo_array((np.ones(live.shape[1]), live), (buses.size,) * 2), False)[0])


def attempt(case: dict[str, np.ndarray], solver: str, **options: float) -> gridopf.Result:
    try:
        return gridopf.solve(case, solver=solver, **options)
    except gridopf.NotSolved as failure:
        return failure.result


def main(count: int = 200, first_seed: int = 0) -> None:
    outcomes: Counter[tuple[bool, bool]] = Counter()
    header("Exception", "Seed", "Native", "Ipopt", "Native's cost over Ipopt's")
    for seed in range(first_seed, first_seed + count):
        name, case = variation(seed)
        own, peer = attempt(case, "native"), attempt(case, "ipopt", time_limit=_IPOPT_SECONDS)
        assert not own.converged or max(ac_errors(case, own).values()) < 1e-5
        outcomes[own.converged, peer.converged] += 1
        if own.status == "not_converged" or (peer.converged and not abs(own.objective / peer.objective - 1) < 1e-4):
            row(name, seed, own.status, peer.status, f"{own.objective / peer.objective:.4f}")
    header("Variations", "Solved by both", "By native alone", "By Ipopt alone", "By neither")
    row(count, *(outcomes[own, peer] for own, peer in ((True, True), (True, False), (False, True), (False, False))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
