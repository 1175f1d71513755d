"""The derivatives of a value after an outage by the intact grid's state, from one adjoint solve.

After the outage the voltages x′ solve F′(x′) = F(x) − lost + shares · imbalance, where F gives the nodes' powers, and
what is held keeps its value in x. For a value φ(x′), let λ solve J′ᵀλ = ∇φ in the unknowns that are free. Then

    dφ = (∇φ + (J − J′)ᵀλ) · dx − λ · d lost

As J and J′ differ little far from the outage, most of that is negligible. And as it is in terms of x, whatever changes
the injections, such as demand or storage, is accounted for by the intact grid's own balances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.security.ac_flows import AfterOutages, OutageFlows
from gridopf._formulations.security.ac_limits import FLOW, GEN_P, NODE_Q, VOLTAGE, OutageLimits
from gridopf._model.arrays import OFF, BoolArray, ComplexArray, FloatArray, IntArray
from gridopf._solvers.flow.kernels import HOLD, Cases
from gridopf._solvers.jit import inlined, kernel

_NEGLIGIBLE = 1e-5  # An edge is left out of a derivative if a unit of flow on it changes the value by less than this.


class Slopes(NamedTuple):
    """Derivatives in rows: by the intact x of all periods, and by the generators' P and then Q, each by period."""

    by_state: sp.csr_array
    by_output_mw: sp.csr_array


def slopes(
    flows: OutageFlows,
    limits: OutageLimits,
    after: AfterOutages,
    case: IntArray,
    limit: IntArray,
    across: BoolArray,
    scale: FloatArray,
) -> Slopes:
    """The derivatives of some limited values times `scale`; where `across` is set, of a flow at right angles."""
    grid, topology, response, number = flows.grid, flows.topology, after.response, np.arange(case.size)
    kind, element, gens, nodes = limits.kind[limit], limits.element[limit], grid.gens, len(grid.nodes)
    cases, voltage = Cases._make(column[case] for column in after.cases), after.flows.voltage[case]
    ends = np.column_stack([grid.branches.from_node, grid.branches.to_node])[topology.branch]
    variant, share = cases.variant, after.nodes.share[cases.variant]

    # The first right-hand side is the value's own. The second moves the price at the node that balances the island.
    own, values = np.zeros((case.size, nodes, 2)), np.zeros((case.size, 2, nodes, 2))
    here = number[kind == FLOW]
    _add_flow_slopes(flows, ends, cases.period[here], voltage, here, limit[here], across[here], own)
    here = number[kind == VOLTAGE]
    own[here, element[here], 1] = np.abs(voltage[here, element[here]])
    is_held = np.stack([after.nodes.holds_angle[variant], after.nodes.holds_voltage[variant]], axis=-1)
    values[:, 0] = own * ~is_held
    here = number[kind == NODE_Q]
    values[here, 0, element[here], 1] = -HOLD
    node, by_imbalance = np.where(kind == FLOW, ends[element * (kind == FLOW), 0], element), np.zeros(case.size)
    here = number[kind == GEN_P]
    node[here] = gens.node[element[here]]
    by_imbalance[here] = response.part[variant[here], element[here]] * share[here, node[here]]
    is_anchored = flows.criterion.participation.anchored[topology.island[node]]
    pool = np.where(is_anchored, node, topology.reference[topology.island[node]])
    values[number, 1, pool, 0] = HOLD * (~is_anchored | (kind == GEN_P))
    flows.many.adjoints(after.nodes, cases, voltage, values)
    of_value, of_pool = np.einsum("csn,cn->sc", values[..., 0], share)
    price = (
        values[:, 0] - values[:, 1] * ((by_imbalance + of_value) / np.where(of_pool, of_pool, np.inf))[:, None, None]
    )

    intact, per_v = after.nodes.voltage, 1 / np.abs(voltage)
    own[..., 1] *= per_v
    changed, slot = cases.admittance.view(complex), np.full(len(ends), OFF)
    arrays = (
        ends,
        flows.admittance,
        cases.period,
        cases.edge,
        changed,
        slot,
        variant,
        intact,
        after.nodes.shunt,
        voltage,
    )
    _add_change(*arrays, price.view(complex)[..., 0], own)
    own[np.abs(own) < 1e-3 * _NEGLIGIBLE] = 0.0
    row, column = np.nonzero(flat := own.reshape(case.size, -1))
    shape = case.size, 2 * nodes * topology.periods
    by_state = sp.csr_array((flat[row, column] * scale[row], (row, column + 2 * nodes * cases.period[row])), shape)

    # A lost unit's power leaves its node. The value of a unit's own limit starts from its output before the outage.
    by_output = -price[:, gens.node] * (gens.sign * (gens.in_service & ~response.remains[variant]))[..., None]
    by_output[here, element[here], 0] += 1.0
    here = number[kind == NODE_Q]
    by_output[here, :, 1] += gens.sign * response.holds[variant[here]] * (gens.node == element[here, None])
    row, gen, power = np.nonzero(by_output)
    column = (power * topology.periods + cases.period[row]) * len(gens) + gen
    shape = case.size, 2 * topology.periods * len(gens)
    return Slopes(
        by_state, sp.csr_array((by_output[row, gen, power] * scale[row] / flows.base_mva, (row, column)), shape)
    )


def _add_flow_slopes(
    flows: OutageFlows,
    ends: IntArray,
    period: IntArray,
    voltage: ComplexArray,
    row: IntArray,
    limit: IntArray,
    across: BoolArray,
    out: FloatArray,
) -> None:
    """Add the derivatives of some loadings, by the angles and by the logarithms of the voltages."""
    (edge, end), edges = np.divmod(limit, 2), flows.many.edges
    here, there, y = ends[edge, end], ends[edge, 1 - end], flows.admittance[period, edge]
    v, number = np.abs(voltage[row, here]), np.arange(row.size)
    own = y[number, 3 * end].conj() * v**2
    mutual = voltage[row, here] * (y[number, 1 + end] * voltage[row, there]).conj()
    turn = np.exp(-1j * np.angle(own + mutual)) * np.where(across, 1j, 1.0)
    turn *= edges.per_rating[edge, end] / np.where(edges.on_current[edge], v, 1.0)
    by_own_voltage = 2 * own + mutual - edges.on_current[edge] * (own + mutual)
    out[row, here] += np.column_stack([turn * 1j * mutual, turn * by_own_voltage]).real
    out[row, there] += np.column_stack([turn * -1j * mutual, turn * mutual]).real


@inlined
def _priced_slopes(y: ComplexArray, vf: complex, vt: complex, pf: complex, pt: complex) -> tuple[float, float, float]:
    """The derivatives of an edge's flows, valued at the prices of its nodes, by its angle and its two voltages."""
    mf, mt = np.sqrt(vf.real**2 + vf.imag**2), np.sqrt(vt.real**2 + vt.imag**2)
    a, b = (pf * y[1] * vt).conjugate() * vf, (pt * y[2] * vf).conjugate() * vt
    mutual = a.real + b.real
    return b.imag - a.imag, 2 * mf * (pf * y[0]).real + mutual / mf, 2 * mt * (pt * y[3]).real + mutual / mt


@kernel
def _add_change(
    ends: IntArray,
    admittance: ComplexArray,
    period: IntArray,
    changed_edge: IntArray,
    changed: ComplexArray,
    slot: IntArray,
    variant: IntArray,
    intact: ComplexArray,
    shunt: ComplexArray,
    after: ComplexArray,
    price: ComplexArray,
    out: FloatArray,
) -> None:
    """Add (J − J′)ᵀλ. An edge goes in whole or not at all, since its large terms cancel."""
    for row in range(period.size):
        before, own, y = intact[variant[row]], price[row], admittance[period[row]]
        for member in range(changed_edge.shape[1]):
            if changed_edge[row, member] >= 0:
                slot[changed_edge[row, member]] = member
        for edge in range(len(ends)):
            f, t, member = ends[edge, 0], ends[edge, 1], slot[edge]
            old = _priced_slopes(y[edge], before[f], before[t], own[f], own[t])
            new = _priced_slopes(
                y[edge] if member < 0 else changed[row, member], after[row, f], after[row, t], own[f], own[t]
            )
            angle, at_from, at_to, slot[edge] = old[0] - new[0], old[1] - new[1], old[2] - new[2], -1
            stiffness = abs(y[edge, 1].real) + abs(y[edge, 1].imag)
            if abs(angle) + abs(at_from) > _NEGLIGIBLE * stiffness or abs(at_from + at_to) > _NEGLIGIBLE:
                out[row, f, 0] += angle
                out[row, t, 0] -= angle
                out[row, f, 1] += at_from
                out[row, t, 1] += at_to
        for node in range(before.size):
            taken = (own[node].conjugate() * shunt[variant[row], node]).real
            if taken != 0:
                change = 2 * taken * (abs(before[node]) - abs(after[row, node]))
                out[row, node, 1] += change if abs(change) > _NEGLIGIBLE else 0.0
