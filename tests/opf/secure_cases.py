"""PGLib cases that are N-1 feasible in AC by construction.

The optimum for shuffled costs is the witness. Every limit that it breaks after an outage is widened to fit, so a secure
dispatch exists, and the optimum for the true costs is not secure.
"""

import warnings

import numpy as np

import gridopf
from tests import pglib


def one_slack(name):
    """The case without what is off, with the slack at its largest unit and every unit holding its voltage."""
    case = pglib.tables(name)
    live = case["gen"][:, 7] > 0
    case.update(gen=case["gen"][live], gencost=case["gencost"][live], branch=case["branch"][case["branch"][:, 10] > 0])
    bus, gen = case["bus"], case["gen"]
    bus[:, 1] = np.where(np.isin(bus[:, 0], gen[:, 0]), 2, 1)
    bus[bus[:, 0] == gen[gen[:, 8].argmax(), 0], 1] = 3
    return case


def at_result(case, result):
    """The case with a result's outputs and voltages as its set points."""
    bus, gen = case["bus"].copy(), case["gen"].copy()
    bus[:, 7:9], gen[:, 1:3] = result.bus[["vm_pu", "va_degree"]], result.gen[["p_mw", "q_mvar"]]
    gen[:, 5] = result.bus.vm_pu[gen[:, 0].astype(int)]
    return {**case, "bus": bus, "gen": gen}


def secure_case(name, seed=0):
    """A MATPOWER dict and its outages. RATE_C is the limit after an outage."""
    case = one_slack(name)
    bus, gen, branch, costs = case["bus"], case["gen"], case["branch"], case["gencost"].copy()
    costs[:, 4:] *= np.random.default_rng(seed).uniform(0.6, 1.6, (len(gen), 1))
    witness = at_result(case, gridopf.solve({**case, "gencost": costs}))
    # With no room at all, each unit's extremes show as its violations.
    witness["gen"][:, [8, 9, 3, 4]] = witness["gen"][:, [1, 1, 2, 2]]
    with warnings.catch_warnings(action="ignore", category=gridopf.InputWarning):
        found = gridopf.contingency_analysis(witness)
    branch[:, 7] = np.maximum(1.1, 1.02 * found.branch.max_loading_percent / 100) * branch[:, 5]
    bus[:, 11] = np.maximum(bus[:, 11], found.bus.max_vm_pu + 0.002)
    bus[:, 12] = np.minimum(bus[:, 12], found.bus.min_vm_pu - 0.002)
    at = found.bus.index.get_indexer(gen[:, 0])
    units, is_slack = np.bincount(at)[at], bus[at, 1] == 3
    for limit, column, sign in (("max_q_mvar", 3, 1), ("min_q_mvar", 4, -1), ("max_p_mw", 8, 1), ("min_p_mw", 9, -1)):
        needed, rows = witness["gen"][:, column].copy(), found.violations[found.violations.limit == limit]
        needed[rows.id.to_numpy(int) - 1] = rows.needed
        short = np.bincount(at, sign * (needed - gen[:, column]))[at] + 1
        gen[:, column] += (is_slack | (column < 8)) * sign * np.maximum(short, 0) / units
    return case, list(found.contingencies.query("status in ('secure', 'violated')").index)
