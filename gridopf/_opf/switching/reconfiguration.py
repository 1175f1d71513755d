"""Chooses the open points of a radial grid: trees with low losses first, then exchanges that the prices suggest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridopf._model.arrays import BoolArray, FloatArray, at, reduce_by
from gridopf._model.errors import InputError
from gridopf._model.later import now
from gridopf._model.limits import LimitRows
from gridopf._model.states import nodes_in_state
from gridopf._opf.switching.feeders import Feeders
from gridopf._opf.switching.least_losses import LossSearch, exchanges
from gridopf._opf.switching.trials import Trials

_TREES = 8  # Constant currents rank the best trees almost as the optimisation does, so a few are enough.
_ROUNDS = 3  # Of currents from the best state, new trees and exchanges. The second seldom gains.
_LATER_EFFORT = 0.25  # Later rounds start from a good tree, with currents that have changed little.
_PATIENCE, _PATIENCE_AT_LIMITS = 10, 60  # Exchanges tried in vain before giving up. Estimates know no limits.
_RANK = 8  # The patterns of demand that stand for all periods. Real profiles have few.


class Reconfiguration:
    """A search over the radial states that supply every load and unit."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._grid = trials, trials.grid
        self._feeders = feeders = Feeders(trials.grid)
        self._tree = feeders.tree_near(trials.present)
        self.first = feeders.states(self._tree)
        """The radial state that is the fewest actions away."""
        if (least := trials.actions(self.first)) > trials.most_actions:
            raise InputError(
                f"max_switching={trials.most_actions} is too few. It takes {least} to make the network radial, with "
                "every load supplied."
            )
        self._hours = np.tile(self._grid.periods.cost_weight_h, 2)

    @property
    def notes(self) -> list[str]:
        """What the user should know of the answer's shape."""
        count = self._feeders.fixed_loops
        return [f"Loops that have no switch to be operated stay closed: {count}."] if count else []

    @property
    def supplies_all(self) -> bool:
        """Whether the present state has every load and unit connected."""
        return not (self._feeders.is_dead & self._feeders.is_used).any()

    def run(self) -> None:
        """Leave the best state that is found in the trials."""
        trials, feeders = self._trials, self._feeders
        trials.offer(self.first)
        for number in range(_ROUNDS):
            before, tree = trials.best, self._tree
            # A tree also closes the switches to dead and empty parts, which are no actions.
            idle = int(np.count_nonzero(tree[: feeders.switch_count] != feeders.states(tree)))
            loops = feeders.loops(tree, _main_patterns(self._demand() * np.sqrt(self._hours)))
            search = LossSearch(feeders, loops, trials.most_actions + idle, number, trials.deadline)
            for other in search.best_trees(_TREES, _LATER_EFFORT if number else 1.0):
                if not trials.is_spent:
                    self._offer(other)
            if number and trials.best is before:
                return
            while trials.best is not None and not trials.is_spent and any(map(self._offer, self._neighbours())):
                pass
            if trials.best is before or trials.is_spent:
                return

    def steps(self, final: BoolArray) -> list[BoolArray]:
        """Radial states that lead from the present one to `final`, each by the exchange that cuts losses most."""
        feeders, present = self._feeders, self._trials.present
        tree, last = feeders.tree_near(present, final), feeders.tree_near(final, present)
        states, demand = [feeders.states(tree)], _main_patterns(self._demand() * np.sqrt(self._hours))
        while (tree != last).any():
            loops = feeders.loops(tree, demand)
            found = exchanges(feeders, loops)
            leads_there = last[loops.ties[found.row]] & ~last[found.edge]
            chosen = np.where(leads_there, found.first_order + found.second_order, np.inf).argmin()
            tree = _exchanged(tree, loops.ties[found.row[chosen]], found.edge[chosen])
            states.append(feeders.states(tree))
        return [*states[:-1], final]

    def _offer(self, tree: BoolArray) -> bool:
        if is_best := self._trials.offer(self._feeders.states(tree)) < 0:
            self._tree = tree
        return is_best

    def _neighbours(self) -> Iterator[BoolArray]:
        """The trees that are one exchange away from the best, the most promising first."""
        trials, feeders, tree = self._trials, self._feeders, self._tree
        assert trials.best is not None
        trial, answer = trials.best
        loops = feeders.loops(tree, self._demand() * np.sqrt(self._hours))
        found = exchanges(feeders, loops)
        solution, node = answer.solution, nodes_in_state(self._grid, trial.closed)[:-1]
        prices = feeders.filled(tree, at(np.vstack([solution.lmp, np.nan_to_num(solution.lmp_q)]), node).T)
        # A loop current takes power from the tie's start to its end, and the prices there say what that is worth.
        gap = (prices[feeders.start] - prices[feeders.end])[loops.ties] * np.sqrt(self._hours)
        priced = found.sign * np.einsum("ij,ij->i", gap[found.row], loops.flows[found.edge])
        per_loss = float(np.median(np.abs(solution.lmp))) / self._grid.base_mva
        estimate = priced + per_loss * found.second_order + trials.action_cost * found.more_actions
        rankings, patience = [estimate], _PATIENCE
        if not trials.is_feasible or self._is_at_limits(now(answer.binding)):
            # The price of a limit holds only until it is relieved, and a large shift may break another.
            small_first = np.where(estimate < 0, found.second_order, np.inf)
            rankings, patience = [small_first, estimate, found.first_order + found.second_order], _PATIENCE_AT_LIMITS
        order = pd.unique(np.argsort(rankings, axis=1, kind="stable").T.ravel())
        last_solve = trials.solves + patience
        for chosen in order[found.more_actions[order] <= trials.most_actions - trials.actions(trial.closed) + 1]:
            if trials.solves >= last_solve or trials.is_spent:
                return
            yield _exchanged(tree, loops.ties[found.row[chosen]], found.edge[chosen])

    def _is_at_limits(self, binding: LimitRows) -> bool:
        """Whether a limit binds that depends on the tree: that of a branch, or of a voltage away from the sources."""
        grid = self._grid
        bands, is_source = grid.voltage_limits, np.append(~np.isnan(grid.nodes.va_fixed_rad), True)
        is_away = ~is_source[bands.node] & (bands.vm_min_pu < bands.vm_max_pu).any(axis=0)
        is_voltage = np.isin(binding.limit, ("min_vm_pu", "max_vm_pu")) & binding.labels.among(bands.labels[is_away])
        return bool((is_voltage | binding.labels.among(grid.branches.labels)).any())

    def _demand(self) -> FloatArray:
        """Each node's current in the best state, as MW and then Mvar at 1 pu: shape (nodes, 2 · periods).

        Without such a state, it is that of the fixed powers.
        """
        grid, best = self._grid, self._trials.best
        total = np.zeros((len(grid.periods), len(grid.nodes)), complex)
        for name in ("gens", "loads", "storage"):
            units = getattr(grid, name)
            if best is None:
                own = np.clip(0, units.p_min_mw, units.p_max_mw) + 1j * np.clip(0, units.q_min_mvar, units.q_max_mvar)
            else:
                powers = getattr(best[1].solution, name)
                own = powers.p_mw + 1j * np.nan_to_num(powers.q_mvar)
            total -= reduce_by(np.add, own * units.sign, units.node, len(grid.nodes))
        vm_pu = np.ones(total.shape)
        if best is not None:
            solution, branches = best[1].solution, grid.branches
            vm_pu = np.nan_to_num(at(solution.vm_pu, nodes_in_state(grid, best[0].closed)[:-1]), nan=1.0)
            ported = solution.ports.p_mw + 1j * np.nan_to_num(solution.ports.q_mvar)
            total += reduce_by(np.add, ported, grid.ports.node, len(grid.nodes))
            for node, y_pu in ((branches.from_node, branches.y_from_pu), (branches.to_node, branches.y_to_pu)):
                drawn = np.where(best[0].grid.branches.in_service, y_pu.conj(), 0.0) * grid.base_mva
                total += reduce_by(np.add, drawn, node, len(grid.nodes)) * vm_pu**2
        shunts = grid.shunts
        total += reduce_by(np.add, shunts.p_mw + 1j * shunts.q_mvar, shunts.node, len(grid.nodes)) * vm_pu**2
        return np.vstack([total.real / vm_pu, total.imag / vm_pu]).T


def _exchanged(tree: BoolArray, tie: int, edge: int) -> BoolArray:
    other = tree.copy()
    other[tie], other[edge] = True, False
    return other


def _main_patterns(demand: FloatArray) -> FloatArray:
    """Fewer columns that give almost the same sums of squares."""
    if demand.shape[1] <= _RANK:
        return demand
    patterns, sizes, _ = np.linalg.svd(demand, full_matrices=False)
    return np.asarray(patterns[:, :_RANK] * sizes[:_RANK])
