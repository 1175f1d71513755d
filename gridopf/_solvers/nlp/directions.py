"""The search direction: a predictor and up to three correctors, all from one factor."""

from __future__ import annotations

import math

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.simd import rank, ranked
from gridopf._solvers.nlp.iterate import Direction, Primal
from gridopf._solvers.nlp.kkt import Kkt
from gridopf._solvers.optimality import Residuals

_LONG_STEP = 0.8  # A step this long needs no centring; a second-order correction must keep this share of it.
# Times the barrier: the band for s · z. Narrower centres more, at shorter steps.
_LEAST_PRODUCT, _MOST_PRODUCT = 2 / 3, 6.0


class DirectionFinder:
    """Holds the best direction so far, and tries to improve it."""

    def __init__(self, kkt: Kkt, primal: Primal) -> None:
        self._kkt = kkt
        self.best, self._candidate = Direction(primal), Direction(primal)
        self._mismatch, self._shortfall = np.empty_like(primal.mismatch), np.empty_like(primal.slack)

    def predict(self, primal: Primal, z: FloatArray, residuals: Residuals) -> float:
        """Aim straight at zero complementarity, and return the gap that this step would leave."""
        self._primal, self._z, self._residuals = primal, z, residuals
        self._fraction = min(max(0.99, 1 - residuals.gap), 0.9995)
        self._accuracy = 1e-3 * residuals.stationarity + 1e-8, 1e-3 * residuals.infeasibility + 1e-9
        self.best.target.fill(0.0)
        self._kkt.solve(primal.mismatch, primal.shortfall, self.best)
        return gap_after(primal.slack, z, self.best.slack, self.best.z, *self.lengths())

    def correct(self, barrier: float) -> None:
        """Mehrotra's corrector: aim at the barrier, allowing for the product of the predictor's changes."""
        # A predictor that could barely move has huge changes, whose product would throw the iterate far away.
        moved = math.prod(self.lengths())
        damping = min(moved ** (1 / 3), 10 * moved)
        _corrected_target(barrier, damping, self.best.slack, self.best.z, self.best.target)
        self._kkt.solve(self._primal.mismatch, self._primal.shortfall, self.best, self._accuracy)

    def centre(self, barrier: float) -> None:
        """Gondzio's corrector: push back the few products that would cut a longer step short."""
        primal, best, lengths = self._primal, self.best, self.lengths()
        if min(lengths) > _LONG_STEP:
            return
        hoped = (min(1.0, 1.5 * length + 0.1) for length in lengths)
        _centred_target(primal.slack, self._z, best.slack, best.z, best.target, self._candidate.target, barrier, *hoped)
        self._kkt.solve(primal.mismatch, primal.shortfall, self._candidate, self._accuracy)
        if sum(self._candidate.lengths(self._fraction)) >= 1.01 * sum(lengths):
            self.best, self._candidate = self._candidate, best

    def second_order_correction(self, trial: Primal, gaps: float) -> None:
        """Move `trial` along the direction. Correct for curvature that outweighs infeasibility and so many `gaps`."""
        primal, best, length = self._primal, self.best, self.lengths()[0]
        trial.move(primal, best, length)
        self._bent = False
        before, after = (primal.mismatch, primal.margin, primal.shortfall), (trial.mismatch, trial.margin)
        error = _with_curvature(*before, *after, best.slack, length, self._mismatch, self._shortfall)
        if error <= max(0.5 * (1 - length) * self._residuals.infeasibility, gaps * self._residuals.gap, 5e-8):
            return
        self._candidate.target[:] = best.target
        self._kkt.solve(self._mismatch, self._shortfall, self._candidate, self._accuracy)
        bent_length = self._candidate.lengths(self._fraction)[0]
        if bent_length > _LONG_STEP * length:
            self.best, self._candidate = self._candidate, best
            self._bent = True
            trial.move(primal, self.best, bent_length)

    def straighten(self) -> None:
        """Undo the second-order correction. It fits one step length, and does harm at a shorter one."""
        if self._bent:
            self.best, self._candidate, self._bent = self._candidate, self.best, False

    def lengths(self) -> tuple[float, float]:
        """The longest primal and dual steps along the best direction that stay clear of the boundary."""
        return self.best.lengths(self._fraction)


@kernel
def gap_after(s: FloatArray, z: FloatArray, ds: FloatArray, dz: FloatArray, primal: float, dual: float) -> float:
    total = 0.0
    for k in range(s.size):
        total += (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
    return total


@kernel
def _corrected_target(barrier: float, damping: float, ds: FloatArray, dz: FloatArray, out: FloatArray) -> None:
    for k in range(out.size):
        out[k] = barrier - damping * ds[k] * dz[k]


@kernel
def _centred_target(
    s: FloatArray,
    z: FloatArray,
    ds: FloatArray,
    dz: FloatArray,
    target: FloatArray,
    out: FloatArray,
    barrier: float,
    primal: float,
    dual: float,
) -> None:
    low, high = _LEAST_PRODUCT * barrier, _MOST_PRODUCT * barrier
    for k in range(s.size):
        product = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
        out[k] = target[k] + max(min(max(product, low), high) - product, -high)


@kernel
def _with_curvature(
    mismatch: FloatArray,
    margin: FloatArray,
    shortfall: FloatArray,
    trial_mismatch: FloatArray,
    trial_margin: FloatArray,
    ds: FloatArray,
    length: float,
    mismatch_out: FloatArray,
    shortfall_out: FloatArray,
) -> float:
    """Add to the residuals what the linear model missed at the trial point. Returns the largest such error."""
    largest = 0
    for row in range(mismatch.size):
        error = trial_mismatch[row] - (1 - length) * mismatch[row]
        mismatch_out[row] = mismatch[row] + error / length
        largest = max(largest, rank(abs(error)))
    for k in range(margin.size):
        error = trial_margin[k] - margin[k] - length * (ds[k] - shortfall[k])
        shortfall_out[k] = shortfall[k] + error / length
        largest = max(largest, rank(abs(error)))
    return float(ranked(largest))
