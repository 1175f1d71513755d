"""Mehrotra's predictor-corrector method with Gondzio's weighted correctors, for a program in standard form."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._solvers.lp import kernels
from gridopf._solvers.lp.kkt import BorderedKkt, Step
from gridopf._solvers.lp.standard_form import StandardForm
from gridopf._solvers.nlp.directions import gap_after
from gridopf._solvers.nlp.iterate import advance, inner
from gridopf._solvers.optimality import Residuals

# In typical values. A start beyond the answer converges sooner than one short.
_FIRST_SLACK, _FIRST_MULTIPLIER = 30.0, 10.0
_LINKING_SHARE = 30.0  # More barrier on a capacity's own bounds, which stand against the limits of all its periods.
_LEAST_FRACTION = 0.9  # Of the way to the boundary. Longer steps leave products so small that they block the next ones.
# The least and the most of the barrier that an iteration aims to leave, unless its step is long.
_BARRIER_FALL = 0.1, 0.6
_LONG_STEP = 0.9  # From here on, another corrector gains less than it costs.
_PRODUCT_BAND = 0.1, 10.0  # Of the barrier. Gondzio's corrector leaves the products inside this band alone.
# The shares of a corrector that are tried. A part of one often helps where the whole would not.
_WEIGHTS = 1.0, 0.6, 0.3
# Times the barrier: the curvature that lets a free variable be eliminated. It fades with the barrier.
_PROXIMITY = 1e-2
_ACCURACY = 1e-9  # In typical values. A step's errors need not be smaller. Those of prices may be 100 times this.
_MOST_REFINEMENTS = 5
_FAR = 1e5  # A certificate rules out all points up to this many times as large as the iterate.


class InteriorPoint:
    """One run. `residuals` evaluates an iterate, and `advance` then moves to the next."""

    def __init__(self, form: StandardForm, kkt: BorderedKkt) -> None:
        self._form, self._kkt, count = form, kkt, form.cost.size
        self._has_limit, self._is_linear = form.has_limit.ravel(), not form.curvature.any()
        self._is_bound = (form.has_limit > 0) & (form.slope == 0)
        self._share = (form.has_limit * np.where(np.arange(count) < count - form.linking, 1, _LINKING_SHARE)).ravel()
        self._at, self._step, self._corrector = (Step(count, kkt.slots, form.linking) for _ in range(3))
        self._shortfall, self._inverse_s, self._inverse_z, self._pull = np.zeros((4, 2 * count))
        self._rhs, self._mismatch = np.zeros((2, kkt.slots))
        self._rhs[kkt.row_slot], self._pressure = form.rhs, np.zeros(count)
        self._start()

    def point(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Copies of x, y and z."""
        return self._at.x.copy(), self._at.y[self._kkt.row_slot], self._at.z.reshape(2, -1).copy()

    def residuals(self) -> Residuals:
        """A quick measure of the iterate, in the standard form's own terms."""
        form, at = self._form, self._at
        self._evaluate()
        slope = form.cost if self._is_linear else form.cost + form.curvature * at.x
        self._force, self.gap = self._pressure - slope, inner(at.s, at.z)
        self.objective = form.constant + (inner(at.x, slope) + inner(at.x, form.cost)) / 2
        self._size = 1 + at.x**2
        self.infeasibility = max(float(np.abs(self._mismatch).max()), kernels.largest_share(self._shortfall, at.s))
        stationarity = kernels.largest_share(self._force, slope)
        self._allowed = 1e-2 * self.infeasibility + _ACCURACY, 1e-2 * stationarity + 100 * _ACCURACY
        return Residuals(
            self.infeasibility / float(np.sqrt(self._size.max())),
            stationarity,
            self.gap / max(abs(self.objective), form.least_cost),
        )

    def advance(self) -> bool:
        """Take one step. False if the KKT system cannot be factored."""
        at, step, kkt = self._at, self._step, self._kkt
        mean = self.gap / self._share.sum() if self.gap else _PROXIMITY**3
        if not kkt.factor(self._form.curvature + _PROXIMITY * mean / self._size, at.s, at.z):
            return False
        kernels.linearise(self._has_limit, at.s, at.z, self._shortfall, self._inverse_s, self._inverse_z, self._pull)
        kkt.solve(self._pull, self._mismatch, self._force, step)
        step.s += self._shortfall
        lengths, _ = self._longest(step, (0.0, 0.0, 0.0))
        left = (gap_after(at.s, at.z, step.s, step.z, *lengths) / (self.gap or 1.0)) ** 3
        barrier = mean * min(max(left, _BARRIER_FALL[0] if min(lengths) < _LONG_STEP else 1e-3), _BARRIER_FALL[1])

        # A predictor that could barely move has huge changes, whose product would throw the iterate far away.
        damping = 1.0 if min(lengths) > 0.1 else lengths[0] * lengths[1]
        kernels.mehrotra_pull(barrier, damping, self._share, self._inverse_s, step.s, step.z, self._pull)
        lengths = self._correct((1.0, 1.0, 1.0), (0.0, 0.0))
        band = _PRODUCT_BAND[0] * barrier, _PRODUCT_BAND[1] * barrier
        for _ in range(kkt.worthwhile_correctors):
            if min(before := lengths) > _LONG_STEP:
                break
            hoped = min(1.0, 1.5 * lengths[0] + 0.1), min(1.0, 1.5 * lengths[1] + 0.1)
            kernels.gondzio_pull(band, hoped, self._share, self._inverse_s, at.s, at.z, step.s, step.z, self._pull)
            if (lengths := self._correct(_WEIGHTS, before)) == before:
                break
        lengths = self._refine() or lengths
        fraction = max(_LEAST_FRACTION, min(1 - barrier / mean, 0.999))
        advance(at.primal, step.primal, fraction * lengths[0], at.primal)
        advance(at.dual, step.dual, fraction * lengths[1], at.dual)
        return True

    def proves_infeasible(self) -> bool:
        """Whether the multipliers are a Farkas certificate: a sum of the constraints that no x within reach meets."""
        form, at, z = self._form, self._at, self._at.z.reshape(2, -1)
        asked = inner(self._rhs, at.y) + inner(form.offset[0], z[0]) - inner(form.offset[1], z[1])
        if not asked > 2 * abs(self.objective - form.constant):
            return False
        # The bounds are put in exactly, in place of their multipliers.
        own = z * self._is_bound
        asked -= inner(form.offset[0], own[0]) - inner(form.offset[1], own[1])
        pressure, reach = self._pressure - own[0] + own[1], _FAR * np.sqrt(self._size)
        lower, upper = np.where(self._is_bound, form.offset, [-reach, reach])
        most = inner(pressure, np.clip(np.where(pressure > 0, upper, lower), -reach, reach))
        return bool(asked - most > 1e-9 * np.abs(at.y).sum())

    def proves_unbounded(self) -> bool:
        """Whether x is so far along a ray of falling cost that no multipliers within reach could hold it back."""
        form, at = self._form, self._at
        if not (gain := -inner(at.x, form.cost + form.curvature * at.x)) > _FAR:
            return False
        margin = at.x - form.slope * at.x[form.partner]
        broken = np.maximum(margin * [[-1.0], [1.0]], 0.0) * form.has_limit
        held = inner(np.abs(self._rhs - self._mismatch), 1 + np.abs(at.y)) + inner(broken.ravel(), 1 + at.z)
        return bool(gain > _FAR * (held + inner(form.curvature, self._size)))

    def _start(self) -> None:
        """x as near zero as its bounds allow, with slacks and multipliers that are large and central."""
        form, at = self._form, self._at
        at.x[:] = np.clip(0.0, *np.where(self._is_bound, form.offset, [[-np.inf], [np.inf]]))
        self._evaluate()
        product = _FIRST_SLACK * _FIRST_MULTIPLIER * self._share
        slack = np.maximum(np.abs(self._shortfall), _FIRST_SLACK)
        # A very dear variable, such as one for load shedding, begins close to the bound that holds it.
        cost = np.concatenate([form.cost, -form.cost]) * (self._share == 1)
        is_dear = (cost > 10 * _FIRST_MULTIPLIER) & (self._shortfall < _FIRST_SLACK)
        at.s[:] = np.where(self._has_limit > 0, np.where(is_dear, product / np.maximum(cost, 1.0), slack), 1.0)
        at.z[:] = product / at.s

    def _evaluate(self) -> None:
        at = self._at
        self._mismatch[:] = self._rhs
        out = self._mismatch, self._shortfall.reshape(2, -1), self._pressure
        kernels.residuals(
            self._kkt.columns, self._form.offset, at.x, at.y, at.s.reshape(2, -1), at.z.reshape(2, -1), *out
        )

    def _longest(self, more: Step, weights: tuple[float, float, float]) -> tuple[tuple[float, float], float]:
        """The primal and dual lengths to the boundary along the step plus a share of `more`, at the best such share."""
        step = self._step
        rates = (
            kernels.rates(self._inverse_s, step.s, more.s, *weights),
            kernels.rates(self._inverse_z, step.z, more.z, *weights),
        )
        lengths = 1 / np.maximum(rates, 1.0)
        if not self._is_linear:  # With curvature, unequal lengths would spoil stationarity.
            lengths[:] = lengths.min(axis=0)
        best = int(lengths.sum(axis=0).argmax())
        return (float(lengths[0, best]), float(lengths[1, best])), weights[best]

    def _correct(self, weights: tuple[float, float, float], before: tuple[float, float]) -> tuple[float, float]:
        """Add the corrector for the present pull, if that lengthens the step. It also refines the step."""
        step, corrector = self._step, self._corrector
        self._kkt.solve(self._pull, *self._errors(), corrector)
        lengths, weight = self._longest(corrector, weights)
        if not sum(lengths) >= 1.01 * sum(before):
            return before
        advance(step.primal, corrector.primal, weight, step.primal)
        advance(step.dual, corrector.dual, weight, step.dual)
        return lengths

    def _errors(self) -> tuple[FloatArray, FloatArray]:
        """What the step misses of the rows, and of the linking variables' stationarity. The rest is exact."""
        linking_force = self._force[self._force.size - self._form.linking :]
        return self._mismatch - self._step.moved, linking_force + self._step.paid[1:]

    def _refine(self) -> tuple[float, float] | None:
        """Correct the step until its errors are small beside the residuals. Returns the new lengths, if it did."""
        lengths, last = None, np.inf
        for _ in range(_MOST_REFINEMENTS):
            error = max(
                np.abs(errors).max(initial=0.0) / allowed
                for errors, allowed in zip(self._errors(), self._allowed, strict=True)
            )
            if not 1 < error < 0.9 * last:
                break
            self._pull.fill(0.0)
            lengths, last = self._correct((1.0, 1.0, 1.0), (0.0, 0.0)), error
        return lengths
