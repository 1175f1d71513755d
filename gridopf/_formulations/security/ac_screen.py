"""The AC grid after an outage, and contingency screening: a power flow for each outage finds the violations."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.answer import Answer
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.security.ac_flows import AfterOutages, OutageFlows
from gridopf._formulations.security.ac_limits import Excess, OutageLimits, Worst, lifted_voltage_limits
from gridopf._formulations.security.ac_rounds import FLOW_TOL, Progress, RowUpdate
from gridopf._formulations.security.ac_rows import AfterOutagesAnswer, Linearisation
from gridopf._formulations.security.criterion import SecurityCriterion
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, reduce_by
from gridopf._model.grid import Grid
from gridopf._model.outages import Screening
from gridopf._solvers.flow.block_lu import LuPattern

_NEW_COPIES = 6  # A round adds up to this many copies, or doubles them: fewer rounds against larger problems.
_DOUBTED_COPIES = 3  # The same where rows seem infeasible or do not settle. Mostly few outages are to blame.
_SHARES_LEFT = 0.03, 0.1, 0.3  # Of a branch's admittance. The least with which the power flow has a solution is used.
_EASED_ROUNDS = 3  # An outage that has no power flow more often than this gets a copy.
_COPY_TOL = 3.0  # Times `tol`. A copy meets its limits to `tol`, and so does the power flow that is compared with it.


@dataclass(frozen=True, eq=False)
class ActiveContingencies:
    """The contingencies that an AC problem includes so far, each as a copy of the network or as linearised rows."""

    criterion: SecurityCriterion
    pattern: LuPattern
    linearises: bool
    """False if every contingency that violates a limit needs a copy."""
    copied: tuple[int, ...] = ()
    rows: Linearisation | None = None
    progress: Progress = field(default_factory=Progress)
    eased: tuple[int, ...] = ()
    """An outage for each round in which it had no power flow, and its rows were those of a milder one."""

    def without_rows(self) -> ActiveContingencies:
        """For going on with copies alone."""
        return replace(self, linearises=False, rows=None, progress=Progress())


class AcCase:
    """The grid after one outage. All cases keep the intact graph, so they share one ordering and can be compared."""

    def __init__(
        self, grid: Grid, topology: Topology, scaled: ScaledProgram, criterion: SecurityCriterion, outage: int
    ) -> None:
        outages, participation = criterion.outages, criterion.participation
        row, gens = np.array([outage]), grid.gens
        self.outage, self.remains = outage, participation.remaining(outages.gens[row])[0]
        self.share = participation.shares(outages.gens[row])[0]
        self.holds = participation.holds_voltage(grid, outages.gens[outage])
        self.held: BoolArray = reduce_by(np.logical_or, self.holds, gens.node, len(grid.nodes))

        branches, limits, gone, is_stub = (
            grid.branches,
            grid.voltage_limits,
            outages.branches[outage],
            outages.stubs[outage],
        )
        number, no_limit = np.arange(len(branches)), np.full(len(branches), np.inf)
        branches = branches._opened(np.isin(number, gone[~is_stub]))
        branches = replace(
            branches._opened(np.isin(number, gone[is_stub]), only_charging=True),
            max_loading_percent=criterion.max_loading_percent(grid),
            angle_min_rad=-no_limit,
            angle_max_rad=no_limit,
        )
        # A node that keeps its voltage from before the outage needs no limit.
        keeps = self.held[:, limits.node] & ~criterion.corrective[outage]
        lifted = lifted_voltage_limits(grid, criterion, row) | keeps
        limits = replace(
            limits,
            vm_min_pu=np.where(lifted, 0.0, limits.vm_min_pu),
            vm_max_pu=np.where(lifted, np.inf, limits.vm_max_pu),
        )
        self.anchors = np.unique(grid.gens.node[participation.anchors & self.remains])
        is_reference = np.isin(np.arange(len(grid.nodes)), topology.reference)
        nodes = replace(grid.nodes, va_fixed_rad=np.where(is_reference, grid.nodes.va_fixed_rad, np.nan))
        self.grid = replace(grid, branches=branches, voltage_limits=limits, nodes=nodes)
        self.part = PerUnitNetwork(self.grid, scaled, topology.of_same_graph(self.grid), int(outages.gen[outage]))


class AcScreen:
    """`screening` has the results, and `active` the next round's contingencies: the same object if none is needed.

    Under soft limits, a preventive contingency is not added if the active ones violate the same limits as much.
    """

    def __init__(
        self,
        grid: Grid,
        topology: Topology,
        scaled: ScaledProgram,
        answer: Answer,
        active: ActiveContingencies,
        tol: float,
    ) -> None:
        criterion, known, self._tol = active.criterion, AfterOutagesAnswer(*answer.after_outages), tol
        flows = self._flows = OutageFlows(grid, topology, scaled, criterion, answer.solution, active.pattern)
        limits = self._limits = OutageLimits(flows)
        periods, count = topology.periods, len(criterion.outages)
        self.screening = Screening(
            loading_percent=np.full((periods, count), np.nan), violated=np.zeros((periods, count), bool)
        )
        self._rows = rows = RowUpdate(flows, limits, active.rows, known.rows, active.progress, tol)
        in_copies, self._worst = limits.none_yet(), limits.none_yet()
        for copied, start in zip(active.copied, known.copies, strict=True):
            after = flows.solve(np.full(periods, copied), np.arange(periods), FLOW_TOL * tol, start)
            self._excess(after, rows.tolerated, in_copies)
        self._in_copies = in_copies.excess
        tolerated = np.maximum(rows.tolerated, in_copies.excess + _COPY_TOL * tol * (in_copies.excess > 0))

        beyond, limit = np.zeros((periods, count)), np.zeros((periods, count), np.int64)
        others = np.setdiff1d(np.flatnonzero(~criterion.outages.splits), active.copied)
        for outage, period in flows.batches(others):
            found = self._excess(flows.solve(outage, period, FLOW_TOL * tol), tolerated, self._worst)
            beyond[period, outage], limit[period, outage] = found.beyond, found.limit

        eased = self._eased(active, np.isinf(beyond.max(axis=0)), tolerated)
        beyond[:, eased] = 0.0
        new = self._new_copies(active, beyond, limit)
        linearised, self.unmet = None, rows.stays_unmet()
        """By how much hard rows stay broken. They then make way for copies, which fail sooner without them."""
        if active.linearises:
            doubted = rows.doubted(max(_DOUBTED_COPIES, len(active.copied)))
            new += [outage for outage in doubted if outage not in (*active.copied, *new)]
        if active.linearises and not self.unmet:
            unsolved = np.flatnonzero(np.isinf(beyond).any(axis=0)).tolist()
            linearised = rows.following(self._worst, tolerated, (*active.copied, *new, *unsolved), goes_on=bool(new))
        self.active = active
        if new or linearised or eased.size or self.unmet:
            attempts = (*active.eased, *eased.tolist())
            self.active = replace(
                active, copied=(*active.copied, *new), rows=linearised, progress=rows.progress, eased=attempts
            )

    def completed(self, answer: Answer) -> Answer:
        """The screened answer, with the limits for which its rows stand."""
        return self._rows.reported(answer, self._worst, self._in_copies)

    def _eased(self, active: ActiveContingencies, unsolved: BoolArray, tolerated: FloatArray) -> IntArray:
        """The outages without a power flow that violate limits already when their branches are only weakened.

        Rows for those limits lead to where the whole outage has a solution, at far less cost than a copy.
        """
        flows, outages = self._flows, active.criterion.outages
        is_new = np.bincount(np.array(active.eased, np.int64), minlength=unsolved.size) < _EASED_ROUNDS
        left = np.flatnonzero(
            unsolved & is_new & (outages.gen == OFF) & ~active.criterion.corrective & active.linearises
        )
        eased, is_violated = left, np.zeros(unsolved.size, bool)
        for share in _SHARES_LEFT:
            flows.left[left], fails = share, np.zeros(unsolved.size, bool)
            for outage, period in flows.batches(left):
                after = flows.solve(outage, period, FLOW_TOL * self._tol)
                fails[outage[~after.flows.solved]] = True
                found = self._limits.excess(after, tolerated, ~fails[outage], self._worst)
                is_violated[outage[(found.beyond > self._tol) & ~fails[outage]]] = True
            left = np.flatnonzero(fails)
        is_violated[left] = False
        return eased[is_violated[eased]]

    def _excess(self, after: AfterOutages, tolerated: FloatArray, worst: Worst) -> Excess:
        """Note the power flows in `screening`, and those of preventive contingencies in `worst`."""
        found = self._limits.excess(after, tolerated, ~self._flows.criterion.corrective[after.outage], worst)
        at, is_rated = (after.cases.period, after.outage), self._flows.many.edges.per_rating.any()
        loading = after.flows.state[:, : self._flows.rating_mva.size].max(axis=1, initial=0.0)
        self.screening.loading_percent[at] = np.where(after.flows.solved & is_rated, 100 * loading, np.nan)
        self.screening.violated[at] = found.largest > 100 * self._tol
        return found

    def _new_copies(self, active: ActiveContingencies, beyond: FloatArray, limit: IntArray) -> list[int]:
        """The worst of the outages that violate a limit and for which no row will do."""
        outage, period = np.arange(beyond.shape[1]), beyond.argmax(axis=0)
        beyond, limit = beyond[period, outage], limit[period, outage]
        is_own = active.criterion.corrective | np.isinf(beyond)
        needs = (beyond > _COPY_TOL * self._tol) & (is_own | ~self._limits.is_smooth[limit] | (not active.linearises))
        # Of the outages that violate one limit, only the worst is added, unless each has its own redispatch.
        key = np.where(is_own, -1 - outage, period * self._limits.size + self._limits.group[limit])
        outage = outage[needs][np.lexsort((-outage[needs], -beyond[needs]))]
        outage = outage[np.sort(np.unique(key[outage], return_index=True)[1])]
        return list(outage[: max(_NEW_COPIES, len(active.copied))].tolist())
