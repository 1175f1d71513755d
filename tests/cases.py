"""Small MATPOWER-style cases, made by hand or from a seed."""

import numpy as np

INF = np.inf


def bus(number, p=0.0, q=0.0, *, slack=False, vm=(0.9, 1.1), angle=0.0, shunt=(0.0, 0.0)):
    return [number, 3 if slack else 1, p, q, *shunt, 1, 1.0, angle, 110, 1, vm[1], vm[0]]


def gen(at, p=(0.0, 200.0), q=(-200.0, 200.0), *, on=True):
    return [at, 0, 0, q[1], q[0], 1.0, 100, on, p[1], p[0]]


def branch(start, end, r=0.0, x=0.05, b=0.0, *, rating=0.0, ratio=0.0, shift=0.0, angle=360.0, on=True):
    return [start, end, r, x, b, rating, 0, 0, ratio, shift, on, -angle, angle]


def polynomial(*terms):
    """Highest power first."""
    return [2, 0, 0, len(terms), *terms]


def piecewise(*points):
    return [1, 0, 0, len(points), *np.ravel(points)]


def make(buses, gens, branches, costs, base_mva=100.0):
    width = max(map(len, costs))
    return {
        "version": "2",
        "baseMVA": base_mva,
        "bus": np.array(buses, float),
        "gen": np.array(gens, float),
        "branch": np.array(branches, float).reshape(-1, 13),
        "gencost": np.array([[*row, *[0] * (width - len(row))] for row in costs], float),
    }


def two_buses(load=100.0, *, costs=None, gens=None, **line):
    """A unit at 10 per MWh on bus 1, a load and a unit at 50 on bus 2, and a line without resistance."""
    buses = [bus(1, slack=True), bus(2, load)]
    return make(
        buses, gens or [gen(1), gen(2)], [branch(1, 2, **line)], costs or [polynomial(10, 0), polynomial(50, 0)]
    )


def random_case(seed, count=None):
    """A meshed grid with taps, a shift, shunts, and limits of every kind, some of which bind.

    A dear unit at every bus keeps it feasible, and strictly convex costs keep its optimum unique.
    """
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(3, 12))
    buses = [
        bus(n, rng.uniform(10, 60), rng.uniform(-5, 20), slack=n == 1, vm=(0.95, 1.05), shunt=rng.uniform(0, [0.5, 5]))
        for n in range(1, count + 1)
    ]
    ends = [(int(rng.integers(1, n)), n) for n in range(2, count + 1)]
    ends += [tuple(rng.choice(count, 2, replace=False) + 1) for _ in range(count // 2)]
    branches = [
        branch(
            *rng.permutation(pair),
            rng.uniform(0.005, 0.03),
            rng.uniform(0.05, 0.2),
            rng.uniform(0, 0.05),
            rating=rng.choice([0, rng.uniform(25, 70)]),
            ratio=rng.choice([0, rng.uniform(0.98, 1.02)]),
            shift=rng.choice([0, 0, rng.uniform(-1, 1)]),
            angle=rng.choice([360, rng.uniform(2, 6)]),
        )
        for pair in ends
    ]
    cheap = rng.choice(count, max(1, count // 3), replace=False) + 1
    gens = [gen(n, (0, 100), (-30, 30)) for n in range(1, count + 1)]
    gens += [gen(n, (rng.uniform(0, 5), rng.uniform(60, 250)), (-20, 20)) for n in cheap]
    costs = [polynomial(rng.uniform(0.05, 0.2), rng.uniform(40, 60), 5) for _ in range(count)]
    costs += [polynomial(rng.uniform(0.01, 0.05), rng.uniform(5, 20), 0) for _ in cheap]
    return make(buses, gens, branches, costs)


def changed(case, table, row, column, by):
    """A copy with one entry moved."""
    values = case[table].copy()
    values[row, column] += by
    return {**case, table: values}


def rebased(case, base_mva):
    """The same grid on another power base."""
    branches = case["branch"].copy()
    branches[:, 2:4] *= base_mva / case["baseMVA"]
    branches[:, 4] /= base_mva / case["baseMVA"]
    return {**case, "baseMVA": base_mva, "branch": branches}


def shuffled(case, seed):
    """The same grid with its rows in another order."""
    rng = np.random.default_rng(seed)
    units = rng.permutation(len(case["gen"]))
    tables = {name: rng.permutation(case[name]) for name in ("bus", "branch")}
    return {**case, **tables, "gen": case["gen"][units], "gencost": case["gencost"][units]}
