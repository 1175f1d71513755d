"""Semidefinite blocks in Nesterov and Todd's scaling. All blocks of one order are handled at once.

The scaling of a pair S and Z is the matrix R for which R⁻¹ S R⁻ᴴ and Rᴴ Z R are the same diagonal matrix Λ.
"""

from __future__ import annotations

import numpy as np

from gridopf._model.arrays import ComplexArray, FloatArray
from gridopf._solvers.conic.cones import as_hermitian, as_rows


def adjoint(stack: np.ndarray) -> ComplexArray:
    """The conjugate transpose of each matrix."""
    return stack.conj().swapaxes(-1, -2)


class BlockScaling:
    """The scaling of one run of blocks. Raises `LinAlgError` if a block is not inside its cone."""

    def __init__(self, s: FloatArray, z: FloatArray, order: int) -> None:
        self._order = order
        of_s, of_z = (np.linalg.cholesky(as_hermitian(values, order)) for values in (s, z))
        left, self._spectrum, right = np.linalg.svd(adjoint(of_z) @ of_s)
        root = np.sqrt(self._spectrum)[:, :, None]
        self.for_s: ComplexArray = adjoint(of_z @ left) / root
        """R⁻¹."""
        self._for_z: ComplexArray = right @ adjoint(of_s) / root

    def weighted(self, ds: FloatArray) -> FloatArray:
        """The change of −Z that keeps the scaled sum of both as it is."""
        return self._as_z(self._scaled(self.for_s, ds))

    def aim(self, ds: FloatArray, dz: FloatArray, barrier: float) -> FloatArray:
        """The Z that the corrector aims at for a fixed S, after the predictor's ds and dz."""
        product, spectrum = self._scaled(self.for_s, ds) @ self._scaled(self._for_z, dz), self._spectrum
        wanted = 2 * barrier * np.eye(self._order) - product - adjoint(product)
        return self._as_z(wanted / (spectrum[:, :, None] + spectrum[:, None, :]))

    def reach(self, change: FloatArray, *, dual: bool) -> float:
        """The step at which S, or Z, leaves its cone."""
        turn = (self._for_z if dual else self.for_s) / np.sqrt(self._spectrum)[:, :, None]
        return 1 / max(-float(np.linalg.eigvalsh(self._scaled(turn, change)).min()), 1e-30)

    def _scaled(self, turn: ComplexArray, values: FloatArray) -> ComplexArray:
        return turn @ as_hermitian(values, self._order) @ adjoint(turn)

    def _as_z(self, scaled: ComplexArray) -> FloatArray:
        return as_rows(adjoint(self.for_s) @ scaled @ self.for_s)
