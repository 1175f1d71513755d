"""Security-constrained AC-OPF, with a copy of the network for each active contingency.

Loads, storage and links do in each copy what they do in the intact grid.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.answer import Answer
from gridopf._formulations.limits import band_binding, network_binding
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.modelling.joined import JoinedNetwork, LinkingVariables, Span
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.security.ac_flows import OperatingPoint
from gridopf._formulations.security.ac_rows import AfterOutagesAnswer, LinearisedAcModel
from gridopf._formulations.security.ac_screen import AcCase, ActiveContingencies
from gridopf._formulations.security.criterion import add_moves, beyond_move_price, changes
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._formulations.violations import Violations
from gridopf._model.arrays import BoolArray, FloatArray, IntArray, at
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.limits import LimitRows
from gridopf._model.solution import Solution
from gridopf._solvers.nlp.restoration import with_soft_limits
from gridopf._solvers.problem import Point, Problem


class _Outputs:
    """P or Q of all generators in one copy: new variables where they are `free`, and elsewhere as `given`."""

    def __init__(
        self, extension: Extension, given: AffineExpression, free: BoolArray, band: FloatArray, price: FloatArray
    ) -> None:
        self.free, self.band, place = free, band, np.flatnonzero(free)
        self.columns = extension.add_variables(band[0][free], band[1][free], given.at(extension.guess)[place])
        own = (
            AffineExpression.of(self.columns)
            + extension.add_violation_slack(price[free])
            - extension.add_violation_slack(price[free])
        )
        self.amount = given * ~free + own.summed(place, free.size)


class SecureAcModel(LinearisedAcModel):
    """The AC model of the intact grid and its active contingencies, joined by linking variables."""

    def __init__(self, grid: Grid, soft: SoftLimits | None, active: ActiveContingencies, parts: ModelParts) -> None:
        super().__init__(grid, soft, active.rows, parts)
        self._criterion, devices = active.criterion, self.scaled.devices
        self._cases = [AcCase(grid, self._topology, self.scaled, active.criterion, outage) for outage in active.copied]
        self._states = self._intact.hard.lower.size
        self._feeds = sp.csr_array(devices.program.matrix[: self._states])
        self._outputs = np.stack([devices.gens.p, devices.gens.q])
        self._own = self._differing_outputs()
        held = np.any([case.held & ~active.criterion.corrective[case.outage] for case in self._cases], axis=0)
        self._held = np.flatnonzero(held)
        self._parts = [self._intact, *(case.part for case in self._cases)]
        self._linking = LinkingVariables(self._shared())
        self._network = JoinedNetwork([part.network for part in self._parts], len(self._linking.carried))

    def warm_problem(self, earlier: Solution) -> Problem:
        """An earlier solution knows nothing of the copies, so only its dispatch is of use."""
        return super().warm_problem(replace(earlier, vm_pu=earlier.vm_pu * np.nan))

    def _answer(self, point: Point) -> Answer:
        """The intact grid's answer, with the limits after outages and the redispatch."""
        spans, intact = self._network.spans, self._extension.original(point)
        # More demand at a node is more demand in every copy.
        intact.y[: self._states] = np.sum([point.y[span.states] for span in spans], axis=0)
        dispatch = self.scaled.dispatch(intact.w[self._states :], intact.y, intact.bound_dual[self._states :])
        answer = self._read(replace(intact, z=point.z[spans[0].limits]), dispatch)
        for case, span, outputs in zip(self._cases, spans[1:], self._copied_outputs, strict=True):
            answer = self._with_copy(answer, case, span, outputs, point)
        return answer

    def _differing_outputs(self) -> BoolArray:
        """The generators' P and Q that differ in some copy, in the shape of `_outputs`."""
        gens, criterion, cases = self._grid.gens, self._criterion, self._cases
        both = np.any([~case.remains for case in cases], axis=0)
        both[self._grid.capability.unit] = True
        redispatched = (criterion.redispatch_mw(np.array([case.outage for case in cases])) > 0).any(axis=0)
        p = both | redispatched | np.any([case.share > 0 for case in cases], axis=0)
        q = both | criterion.corrective.any() | np.any([case.holds for case in cases], axis=(0, 1))
        return np.broadcast_to(np.stack([p, q])[:, None] & gens.in_service, self._outputs.shape)

    def _shared(self) -> AffineExpression:
        """What the copies share, in the intact grid's x and u: injections, outputs that differ, and held voltages."""
        scaled, states = self.scaled, self._states
        everything = scaled.expression(np.arange(self._feeds.shape[1])).shifted(states)
        others = ~np.isin(np.arange(len(everything)), self._outputs[self._own])
        fed = (everything * others).mixed(self._feeds) - scaled.devices.program.rhs[:states] / scaled.base_mva
        needed = self._own.copy()
        needed[1] &= np.any([~self._free_q(case) & case.remains for case in self._cases], axis=0)
        return AffineExpression.stack(
            [fed, everything[self._outputs] * needed, AffineExpression.of(2 * self._held + 1)]
        )

    def _free_q(self, case: AcCase) -> BoolArray:
        free: BoolArray = (case.holds | self._criterion.corrective[case.outage]) & self._own[1] & case.remains
        return free

    def _problem(self, x: FloatArray, u: FloatArray) -> Problem:
        network, carried = self._network, self._linking.carried
        guess = np.zeros(network.lower.size)
        guess[: network.spans[-1].states.stop] = np.tile(x, len(self._parts))
        guess = np.clip(guess, network.lower, network.upper)
        guess[network.linking_states] = carried.at(np.concatenate([guess[: self._states], u]))
        extension = self._extension = Extension(self.scaled.program, guess, u, self._states)
        place = np.concatenate([np.arange(self._states), guess.size + np.arange(u.size)])
        in_w = AffineExpression.of(place[: carried.matrix.shape[1]]).mixed(carried.matrix)
        extension.feed(network.linking_states, in_w - AffineExpression.of(network.linking_states))
        shared = self._linking.read_from(network.linking_states)
        self._copied_outputs = [
            self._add_copy(case, span, shared) for case, span in zip(self._cases, network.spans[1:], strict=True)
        ]
        prices = np.concatenate([part.violation_prices() for part in self._parts])
        return with_soft_limits(extension.problem(network), prices)

    def _add_copy(self, case: AcCase, span: Span, shared: AffineExpression) -> tuple[_Outputs, _Outputs]:
        extension, scaled, shape = self._extension, self.scaled, self._outputs.shape
        program, remains = scaled.devices.program, np.broadcast_to(case.remains, shape[1:])
        p_before, q_before = (
            shared[self._states + place] * remains for place in np.arange(self._outputs.size).reshape(shape)
        )
        limits = np.stack([np.minimum(program.lower, program.upper), program.upper]) / scaled.base_mva
        p_band, q_band = (limits[:, variables] for variables in self._outputs)
        price = np.broadcast_to(scaled.penalty("generator", np.arange(shape[1]))[:, None], shape[1:])
        moves_p = (case.share > 0) | (self._criterion.redispatch_mw(np.array([case.outage]))[0] > 0)
        p = _Outputs(extension, p_before, np.broadcast_to(moves_p, shape[1:]), p_band, price)
        q = _Outputs(extension, q_before, self._free_q(case), q_band, price)
        fed = AffineExpression.stack([p.amount, q.amount]).mixed(self._feeds[:, self._outputs.ravel()])
        extension.feed(np.arange(span.states.start, span.states.stop), shared[np.arange(self._states)] + fed)

        self._add_participation(case, p.amount - p_before, p.free)
        if not self._criterion.corrective[case.outage]:
            held = np.flatnonzero(case.held)
            before = shared[self._states + self._outputs.size + np.searchsorted(self._held, held)]
            extension.require_zero(AffineExpression.of(span.states.start + 2 * held + 1) - before)
        self._add_anchors(case, span)
        self._add_capability(p, q)
        return p, q

    def _add_participation(self, case: AcCase, change: AffineExpression, moves_p: BoolArray) -> None:
        """Require each generator's change of P to be its share of its pool's imbalance, plus any redispatch."""
        extension, criterion, (periods, gens) = self._extension, self._criterion, moves_p.shape
        period, gen = np.nonzero(moves_p & (case.share > 0))
        pools, pool = np.unique(period * len(self._grid.nodes) + criterion.participation.pool[gen], return_inverse=True)
        missing = AffineExpression.of(extension.add_variables(-np.inf, np.inf, np.zeros(pools.size)))
        automatic = (missing[pool] * case.share[gen]).summed(period * gens + gen, moves_p.size)
        moves = add_moves(extension, criterion, np.full(periods, case.outage), self.scaled.base_mva)
        extension.require_zero((change - automatic - moves)[np.flatnonzero(moves_p)])

    def _add_anchors(self, case: AcCase, span: Span) -> None:
        """The anchors of an island keep their angles to the first among them."""
        _, first, island = np.unique(self._topology.island[case.anchors], return_index=True, return_inverse=True)
        others = np.delete(np.arange(case.anchors.size), first)
        start = 2 * len(self._grid.nodes) * np.arange(self._topology.periods)[:, None]
        own, leading = (start + 2 * case.anchors[which] for which in (others, first[island[others]]))
        after = AffineExpression.of(span.states.start + own) - AffineExpression.of(span.states.start + leading)
        self._extension.require_zero(after - AffineExpression.of(own) + AffineExpression.of(leading))

    def _add_capability(self, p: _Outputs, q: _Outputs) -> None:
        edges = self._grid.capability
        at_zero_mvar = np.broadcast_to(edges.q_at_zero_mvar, (len(p.free), len(edges)))
        moves = (p.free | q.free) & (q.band[0] < q.band[1])
        period, edge = np.nonzero(moves[:, edges.unit] & np.isfinite(at_zero_mvar))
        place: IntArray = period * p.free.shape[1] + edges.unit[edge]
        beyond = (
            q.amount[place] - p.amount[place] * edges.slope[edge] - at_zero_mvar[period, edge] / self.scaled.base_mva
        ) * edges.side[edge]
        self._extension.require_between(beyond, -np.inf, 0.0)

    def _with_copy(
        self, answer: Answer, case: AcCase, span: Span, outputs: tuple[_Outputs, _Outputs], point: Point
    ) -> Answer:
        scaled, gens, intact, x = self.scaled, self._grid.gens, answer.solution, point.w[span.states]
        solution = case.part.with_duals(intact, x, point.z[span.limits], point.bound_dual[span.states])
        solution, outage = case.part.with_flows(solution, x), self._criterion.outages.labels[np.array([case.outage])]
        binding, broken = network_binding(case.grid, solution, scaled), Violations(case.grid, scaled)
        broken.add_network(solution)
        powers = []
        for output, own, quantity, before in zip(
            outputs, self._own, ("p_mw", "q_mvar"), (intact.gens.p_mw, intact.gens.q_mvar), strict=True
        ):
            power = np.where(own, output.amount.at(point.w).reshape(own.shape) * scaled.base_mva, before)
            lower, upper = np.where(
                output.free, output.band * scaled.base_mva, np.array([-np.inf, np.inf])[:, None, None]
            )
            dual = np.zeros(own.shape)
            dual[output.free] = beyond_move_price(point.bound_dual[output.columns]) * scaled.price
            binding += band_binding(gens.labels, quantity, power, lower, upper, dual, scaled)
            broken.add_powers(gens.labels, quantity, "generator", power, lower, upper)
            powers.append(power)

        redispatch = [answer.redispatch]
        if self._criterion.corrective[case.outage]:
            for quantity, where, before, after, size in (
                ("p_mw", outputs[0].free, intact.gens.p_mw, powers[0], scaled.typical_mw),
                ("q_mvar", outputs[1].free & ~case.holds, intact.gens.q_mvar, powers[1], scaled.typical_mw),
                ("vm_pu", case.holds, at(intact.vm_pu, gens.node), at(solution.vm_pu, gens.node), 0.01),
            ):
                period, gen = np.nonzero(where)
                redispatch.append(
                    changes(gens.labels[gen], quantity, period, before[where], after[where], outage[0 * gen], size)
                )
        return replace(
            answer,
            binding=LimitRows.join([now(answer.binding), LimitRows.join(binding).after(outage)]),
            violations=LimitRows.join([answer.violations, broken.rows.after(outage)]),
            penalty=answer.penalty + broken.penalty if scaled.soft else answer.penalty,
            redispatch=LimitRows.join(redispatch),
            after_outages=AfterOutagesAnswer(
                (*AfterOutagesAnswer(*answer.after_outages).copies, OperatingPoint(x, *powers))
            ),
        )
