"""The methods: what each one models, and which solvers take it. Code asks these records, and never compares names."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, eq=False)
class Method:
    """One formulation of the network."""

    name: str
    solvers: tuple[str, ...]
    """In the order in which `solver="auto"` tries them."""
    flows: bool = True
    """Whether it has branch flows and their limits. Without them, each island is a copper plate."""
    reactive: bool = False
    """Whether it has voltage magnitudes and reactive power."""
    relaxed: bool = False
    """Whether its optimum is a lower bound, which need not be an operating point."""
    semidefinite: bool = False
    """Whether it is a relaxation that also ties the voltages around loops."""
    contingencies: bool = False
    controls: tuple[str, ...] = ()
    starts: tuple[str, ...] = ()
    """The other methods whose answer it can compute as its start."""

    @property
    def linear(self) -> bool:
        """Whether its network is linear, apart from `losses=True`."""
        return not self.reactive

    @property
    def nonconvex(self) -> bool:
        """Whether it has the exact power flow equations, so that its optimum is a local one."""
        return self.reactive and not self.relaxed


_LINEAR_SOLVERS = ("native", "clarabel", "highs", "ipopt")
ED = Method(name="ed", solvers=_LINEAR_SOLVERS, flows=False)
DC = Method(name="dc", solvers=_LINEAR_SOLVERS, contingencies=True, controls=("phase_shifters",))
SOCP = Method(name="socp", solvers=("native", "clarabel"), reactive=True, relaxed=True)
SDP = Method(name="sdp", solvers=("native",), reactive=True, relaxed=True, semidefinite=True)
AC = Method(
    name="ac",
    solvers=("native", "ipopt", "lbfgs"),
    reactive=True,
    contingencies=True,
    controls=("taps", "phase_shifters", "shunts"),
    starts=("dc", "socp"),
)
METHODS = {method.name: method for method in (ED, DC, SOCP, SDP, AC)}
RELAXATIONS = tuple(name for name, method in METHODS.items() if method.relaxed)


def is_semidefinite(certify: bool | str) -> bool:
    """Whether a value of `certify` asks for the semidefinite bound."""
    return isinstance(certify, str) and METHODS[certify].semidefinite
