"""The KKT system of a cone program, to which each semidefinite block adds a dense matrix on its own variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray, IntArray, no_rows, no_values
from gridopf._solvers.conic import cone_kernels as kernels
from gridopf._solvers.conic.cones import Cones, Placement, as_hermitian
from gridopf._solvers.conic.kkt import ConeKktSystem, Step
from gridopf._solvers.ldl.block_ldl import BlockLdl, aligned_blocks
from gridopf._solvers.ldl.elimination import Tree, best_tree
from gridopf._solvers.ldl.layout import lay_out
from gridopf._solvers.ldl.orderings import minimum_degree
from gridopf._solvers.ldl.pattern import Pattern
from gridopf._solvers.program import Program
from gridopf._solvers.sdp.scaling import BlockScaling, adjoint

_MAX_REFINEMENTS = 8  # Near the optimum the factor is poor, and a solve costs far less than an iteration.


class _BlockRun:
    """Blocks of one order, each with a dense matrix for each of its variables. Short lists of those are padded."""

    def __init__(self, matrix: sp.csr_array, start: int, order: int, count: int) -> None:
        self.order, self.rows = order, slice(start, start + count * order**2)
        entries, width = matrix[self.rows].tocoo(), matrix.shape[1]
        block, row = np.divmod(entries.row.astype(np.int64), order**2)
        key, place = np.unique(block * width + entries.col, return_inverse=True)
        owner, self.variables = np.divmod(key, width)
        self.sizes = np.bincount(owner, minlength=count)
        self.position = np.arange(key.size) - (np.cumsum(self.sizes) - self.sizes)[owner]
        dense = np.zeros((count, self.sizes.max(), order**2))
        dense[block, self.position[place], row] = entries.data
        self._slopes = as_hermitian(dense, order).reshape(count, -1, order)

    def hessians(self, scaling: BlockScaling) -> FloatArray:
        """Gᵀ W⁻² G for each block."""
        turn, count, order = adjoint(scaling.for_s), self.sizes.size, self.order
        half = adjoint((self._slopes @ turn).reshape(count, -1, order, order))
        scaled = half.reshape(count, -1, order) @ turn
        rows = (scaled.real + scaled.imag).reshape(count, -1, order**2)
        return rows @ rows.swapaxes(1, 2)


class SemidefiniteKktSystem(ConeKktSystem):
    """Its cone rows are those of `ConeKktSystem`, and from `first_block_row` on those of the blocks."""

    def __init__(self, program: Program, cones: Cones, placement: Placement) -> None:
        own = cones.first_block_row
        own_cones = Cones(cones.matrix[:own], cones.offset[:own], cones.runs)
        super().__init__(program, own_cones, replace(placement, first_early=np.iinfo(np.int32).max))
        self._placement = placement
        self.first_block_row = start = self.offset.size
        self.matrix = sp.vstack([self.matrix, cones.matrix[own:]], format="csr")
        self.transposed, self.offset = self.matrix.T, np.append(self.offset, cones.offset[own:])
        self.runs: list[_BlockRun] = []
        for order, count in cones.semidefinite:
            self.runs.append(_BlockRun(self.matrix, start, order, count))
            start += count * order**2
        self._scalings: list[BlockScaling] = []
        self._add_blocks()

    def _add_blocks(self) -> None:
        plain, slot = self._pattern, self._placement.variable_slot
        sizes = np.concatenate([no_rows(), *(run.sizes for run in self.runs)])
        variables = np.concatenate([no_rows(), *(run.variables for run in self.runs)])
        position = np.concatenate([no_rows(), *(run.position for run in self.runs)])
        padded = np.concatenate([no_rows(), *(np.full(run.sizes.size, run.sizes.max()) for run in self.runs)])
        start, nothing = np.append(0, np.cumsum(sizes)), (no_rows(), no_rows(), no_values())
        layout = lay_out(plain.count, plain.first.size, start, slot[variables], nothing)
        block, left, right = layout.pairs
        self._source = (np.cumsum(padded**2) - padded**2)[block] + position[left] * padded[block] + position[right]
        self._target, self._linear = layout.pair_entry, self._constant
        first, second = np.append(plain.first, layout.first), np.append(plain.second, layout.second)
        # `best_tree` suits tied periods, but it takes the vertices of large blocks for a border, and puts them last.
        orders = minimum_degree(plain.count, first, second), best_tree(plain.count, first, second).position
        tree = min(
            (Tree(self._rows_late(order, plain), first, second) for order in orders), key=lambda one: one.products
        )
        self._ldl = BlockLdl(Pattern(plain.count, first, second, tree=tree))
        self._blocks = aligned_blocks(plain.count + first.size)

    def _rows_late(self, position: IntArray, plain: Pattern) -> IntArray:
        """Move each vertex behind the early ones beside it. To take all those first would fill the whole matrix."""
        early, key = np.arange(plain.count) >= self._placement.first_early, 2 * position
        for one, other in ((plain.first, plain.second), (plain.second, plain.first)):
            waits = ~early[one] & early[other]
            np.maximum.at(key, one[waits], 2 * position[other[waits]] + 1)
        return np.argsort(np.lexsort((position, key)))

    def scalings(self) -> Iterator[tuple[slice, BlockScaling]]:
        """The rows of each run of blocks, and its scaling at the last factor."""
        return zip((run.rows for run in self.runs), self._scalings, strict=True)

    def factor(self, u: FloatArray, s: FloatArray, z: FloatArray) -> bool:
        """Scale the cones at an iterate, and factor its matrix. False if that is singular."""
        try:
            self._scalings = [BlockScaling(s[run.rows], z[run.rows], run.order) for run in self.runs]
        except np.linalg.LinAlgError:
            return False
        dense = [run.hessians(scaling).ravel() for run, scaling in zip(self.runs, self._scalings, strict=True)]
        values = np.concatenate([no_values(), *dense])[self._source]
        self._constant = np.bincount(self._target, values, self._blocks.size).astype(float, copy=False)
        self._constant[: self._linear.size] += self._linear
        return super().factor(u, s, z)

    def weighted(self, x: FloatArray) -> FloatArray:
        """W⁻² x."""
        out = np.zeros(x.size)
        kernels.subtract_weighted(self.scaling, -x, out)
        for rows, scaling in self.scalings():
            out[rows] = scaling.weighted(x[rows])
        return out

    def solve(
        self, gradient: FloatArray, mismatch: FloatArray, pull: FloatArray, accuracy: tuple[float, float] | None = None
    ) -> Step:
        """The direction, in which ds is G du, refined to a (dual, primal) `accuracy` for as long as that helps."""
        program, least = self._program, np.inf
        step = Step(np.zeros(gradient.size), np.zeros(mismatch.size), np.zeros(pull.size), pull)
        force, miss = self.transposed @ pull - gradient, -mismatch
        for attempt in range(1 + _MAX_REFINEMENTS):
            du, dy = self._solve_once(force, miss)
            ds = self.matrix @ du
            trial = Step(step.u + du, step.y + dy, step.s + ds, step.z - self.weighted(ds))
            if accuracy is None:
                return trial
            force = self.transposed @ trial.z + program.transposed @ trial.y - self._hessian * trial.u - gradient
            force[self.bounds.pinned] = 0.0
            miss = -mismatch - program.matrix @ trial.u
            error = max(np.abs(force).max() / accuracy[0], np.abs(miss).max() / accuracy[1])
            if attempt and not error < least:
                break
            step, least = trial, error
            if error <= 1:
                break
        return step


def completed(placement: Placement, program: Program, cones: Cones) -> Placement:
    """With a block for each row that has none, and for each variable without one that cannot be eliminated."""
    rows = program.rhs.size - placement.row_slot.size
    slot, row_slot, first_early = placement.variable_slot, placement.row_slot, placement.first_early
    # Further rows go before the early blocks, and further variables among them.
    slot, row_slot = (np.where(at >= 4 * first_early, at + 4 * rows, at) for at in (slot, row_slot))
    row_slot = np.append(row_slot, 4 * (first_early + np.arange(rows)))
    # A violation slack may have been given the slot of the power that it adds to.
    slot[np.setdiff1d(np.arange(slot.size), np.unique(slot, return_index=True)[1])] = -1
    wanted = np.union1d(cones.matrix.indices, program.linking)
    wanted = wanted[slot[wanted] < 0]
    slot[wanted] = 4 * (max(slot.max(), row_slot.max()) // 4 + 1 + np.arange(wanted.size))
    return replace(placement, variable_slot=slot, row_slot=row_slot, first_early=first_early + rows)
