"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """Compares equal to its string, as in `result.status == "optimal"`."""

    OPTIMAL = "optimal"
    RELAXED = "relaxed"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NOT_CONVERGED = "not_converged"
