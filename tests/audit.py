"""Checks a result's tables against a MATPOWER case by textbook formulas. Nothing here uses gridopf."""

import numpy as np
import pandas as pd


def ac_errors(case, result):
    """The largest error of each kind: powers in pu of the case's base, voltages in pu, angles in radians."""
    base, bus, gen, branch = case["baseMVA"], case["bus"], case["gen"], case["branch"]
    position = pd.Index(bus[:, 0]).get_indexer
    live = bus[:, 1] != 4
    vm, va = result.bus.vm_pu.to_numpy(), np.radians(result.bus.va_degree.to_numpy())
    voltage = np.where(live, vm * np.exp(1j * va), 0)

    start, end = position(branch[:, 0]), position(branch[:, 1])
    closed = (branch[:, 10] > 0) & live[start] & live[end]
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    inner = voltage[start] / tap
    series = (inner - voltage[end]) / (branch[:, 2] + 1j * branch[:, 3])
    sent = closed * inner * np.conj(series + 0.5j * branch[:, 4] * inner)
    returned = closed * voltage[end] * np.conj(0.5j * branch[:, 4] * voltage[end] - series)
    flows = result.branch
    reported = np.r_[flows.p_from_mw + 1j * flows.q_from_mvar, flows.p_to_mw + 1j * flows.q_to_mvar] / base

    running = (gen[:, 7] > 0) & live[position(gen[:, 0])]
    p, q = result.gen.p_mw.to_numpy(), result.gen.q_mvar.to_numpy()
    balance = (bus[:, 2] + 1j * bus[:, 3] + (bus[:, 4] - 1j * bus[:, 5]) * np.abs(voltage) ** 2) / base
    for rows, leaving in ((start, sent), (end, returned), (position(gen[:, 0]), -(p + 1j * q) / base)):
        np.add.at(balance, rows, leaving)

    rated = closed & (branch[:, 5] > 0)
    spread = np.degrees(va[start] - va[end])
    errors = {
        "balance": np.r_[np.abs(balance.real), np.abs(balance.imag)][np.r_[live, live]],
        "reported flow": np.abs(reported - np.r_[sent, returned]),
        "voltage": _beyond(vm, bus[:, 12], bus[:, 11])[live],
        "p": _beyond(p, running * gen[:, 9], running * gen[:, 8]) / base,
        "q": _beyond(q, running * gen[:, 4], running * gen[:, 3]) / base,
        "flow": (np.maximum(np.abs(sent), np.abs(returned)) - branch[:, 5] / base)[rated],
        "angle": np.radians(_beyond(spread, branch[:, 11], branch[:, 12]))[closed],
        "cost": np.abs(quadratic_cost(case, p, running) / result.objective - 1),
    }
    return {kind: float(np.max(values, initial=0.0)) for kind, values in errors.items()}


def quadratic_cost(case, p_mw, running):
    square, linear, constant = case["gencost"][:, 4:7].T
    return ((square * p_mw + linear) * p_mw + constant)[running].sum()


def _beyond(value, lower, upper):
    return np.maximum(lower - value, value - upper)
