"""Seeded variations of the PGLib cases, by the native solver and by Ipopt. Give it a count and a first seed."""

from __future__ import annotations

import sys
from collections import Counter

import numpy as np

import gridopf
from benchmarks.common import header, row
from tests.audit import ac_errors
from tests.variations import variation

_IPOPT_SECONDS = 60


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
