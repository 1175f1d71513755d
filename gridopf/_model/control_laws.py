"""Where the controllers of `QCurves` settle: P and Q as smooth functions of the voltage and the power on offer."""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import FloatArray
from gridopf._model.jets import Jet, ramp
from gridopf._model.operation import COS_OF_P, Q_OF_V, QCurves

SHARP = 1e-12  # As a rounding of corners, it leaves them as they are.
P_ROOM = 0.1  # Of its rating: how far the P limits of a unit that saturates are moved out, so that they never bind.
_COS_PER_WIDTH = 0.02  # Q rises as the root of 1 − cos φ, so along P that corner is rounded much more tightly.


class ControlLaws:
    """Arrays are by unit. Powers are shares of `rated_mva`."""

    def __init__(self, curves: QCurves) -> None:
        self.unit, first, self.owner = np.unique(curves.unit, return_index=True, return_inverse=True)
        self.kind, self.rated_mva = curves.kind[first], curves.rated_mva[first]
        self.most = curves.max_s_mva[first] / self.rated_mva
        self.lowers_p = np.isfinite(self.most) & curves.q_first[first]
        self.rounding = float(curves.rounding.max(initial=0.0))
        self.first_y, place = curves.y[first], np.arange(len(curves)) - first[self.owner]
        # A curve is its first value, plus a ramp at each point by which the slope changes there.
        goes_on = np.diff(self.owner) == 0
        slope = np.append(np.diff(curves.y) * goes_on / np.where(goes_on, np.diff(curves.x), 1.0), 0.0)
        self._corner, self._bend = np.zeros((2, place.max() + 1, 1, self.unit.size))
        self._corner[place, 0, self.owner] = curves.x
        self._bend[place, 0, self.owner] = np.diff(slope, prepend=0.0)
        self.is_level = ~self._bend.any(axis=(0, 1))

    def powers(self, vm_pu: FloatArray, offered: FloatArray, width: float) -> tuple[Jet, Jet]:
        """P and Q by period and unit, with their derivatives by the two arguments. `width` rounds the corners."""
        p = Jet.of(offered, 1)
        along = p.where(self.kind == COS_OF_P, Jet.of(vm_pu, 0))
        q = along.through(*((self._bend * part).sum(axis=0) for part in ramp(along.value - self._corner, width)))
        q = q + self.first_y
        if (by_cos := self.kind != Q_OF_V).any():
            q = (
                _tan_phi(q * by_cos.astype(float), np.where(self.kind == COS_OF_P, _COS_PER_WIDTH, 1.0) * width) * p
            ).where(by_cos, q)
        return self._saturated(p, q, width) if np.isfinite(self.most).any() else (p, q)

    def _saturated(self, p: Jet, q: Jet, width: float) -> tuple[Jet, Jet]:
        """Only a fixed P saturates, so its limit on Q is a constant."""
        saturates = np.isfinite(self.most)
        most = np.where(saturates, self.most, 1.0)
        room = Jet.of(np.sqrt(np.maximum(most**2 - np.where(self.lowers_p, 0.0, p.value**2), 0.0)))
        # The width is meant for a voltage. A curve turns that into about ten times as much power.
        q = ((q.at_most(room, 10 * width) * -1.0).at_most(room, 10 * width) * -1.0).where(saturates, q)
        left = q * q * -1.0 + most**2
        left = left.through(*ramp(left.value, width**2)) + width**2
        return p.at_most(left**0.5, 10 * width).where(self.lowers_p, p), q


def _tan_phi(y: Jet, width: FloatArray) -> Jet:
    """Q / P from 1 − abs(cos φ) with the sign of Q."""
    size = (y * y + width**2) ** 0.5
    return y * ((size * -1.0 + 2.0) * size**-1.0) ** 0.5 * (size * -1.0 + 1.0) ** -1.0
