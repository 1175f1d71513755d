"""Limits on apparent power, as further cones of the relaxation."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.modelling.extension import AffineExpression
from gridopf._solvers.conic.cones import Cones
from gridopf._solvers.program import Program


def disc_rows(radius: AffineExpression, p: AffineExpression, q: AffineExpression) -> AffineExpression:
    """The rows of the cones p² + q² ≤ radius², with each cone's three together."""
    return AffineExpression.stack([radius, p, q])[np.arange(3 * len(radius)).reshape(3, -1).T]


def with_discs(cones: Cones, rows: AffineExpression, program: Program) -> Cones:
    """The cones followed by those of `disc_rows`, for a program that may have gained variables."""
    both = AffineExpression.stack([AffineExpression(cones.matrix, cones.offset), rows])
    matrix = sp.csr_array((both.matrix.data, both.matrix.indices, both.matrix.indptr), (len(both), program.lower.size))
    return Cones(matrix, both.constant, [*cones.runs, (3, len(rows) // 3)])
