"""What a nonlinear solver is given, and what it hands back.

    minimise    f(u)
    subject to  balance(x) + rhs − coupling @ x − matrix @ u = 0     multipliers y, the cost of one more rhs
                margin(x) + violation slack ≥ 0                      multipliers z ≥ 0
                bounds on w = (x, u)

Node i of the network has the entries 2i and 2i + 1 of x, and the rows of those numbers. Further rows are linear.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from gridopf._model.arrays import FloatArray, IntArray, no_rows, no_values
from gridopf._model.status import Status
from gridopf._solvers.jit import kernel
from gridopf._solvers.ldl.pattern import Pattern
from gridopf._solvers.program import Program


class Blocks(NamedTuple):
    """A symmetric matrix on the network's graph, as [block, column, row]. An edge's rows are its first node's."""

    nodes: FloatArray
    edges: FloatArray

    @classmethod
    def of(cls, network: Network) -> Blocks:
        """Room for a network's blocks."""
        return cls(np.empty((network.lower.size // 2, 4, 4)), np.empty((network.first.size, 4, 4)))


class Network(Protocol):
    """The nonlinear part of a problem. Each term and each limit involves the two nodes of one edge at most."""

    lower: FloatArray
    upper: FloatArray
    first: IntArray
    second: IntArray
    """The nodes of each edge."""
    stiffness: FloatArray
    """The size of each edge's derivatives."""
    limit_edge: IntArray

    @property
    def angle_limits(self) -> IntArray:
        """Shape (edges, 2): the lower and the upper limit on the difference of an edge's two x₀, or −1."""

    @property
    def pattern(self) -> Pattern:
        """The graph's factor pattern."""

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        """Fill `balance`, each limit's `margin`, and its `slope` in the four variables of its edge."""

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        """Fill the gradient of y·balance − z·margin, and the blocks of the KKT matrix.

        A node's block is ordered x₀, x₁, y₀, y₁. It holds that function's Hessian plus Σ weight · slope slopeᵀ,
        bordered by the Jacobian of the balance.
        """


@runtime_checkable
class Reducible(Protocol):
    """A network with limits that follow from its other limits and its bounds."""

    def essential(self) -> tuple[Network, IntArray]:
        """The network without those, and the numbers of the limits that it keeps."""


def node_stiffness(network: Network) -> FloatArray:
    """The stiffness of each node's edges together."""
    at_first, at_second = (
        np.bincount(end, network.stiffness, network.lower.size // 2) for end in (network.first, network.second)
    )
    return np.add(at_first, at_second, dtype=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A network, the program that feeds it, and a first guess at w."""

    network: Network
    program: Program
    guess: FloatArray
    coupling: sp.csr_array | None = None
    guessed_duals: tuple[FloatArray, FloatArray] | None = None
    """y and z, if the guess is an optimum of a similar problem."""
    guess_is_feasible: bool = False
    soft_limit: IntArray = field(default_factory=no_rows)
    violation_variable: IntArray = field(default_factory=no_rows)
    """The violation slacks: entries of u that each add to the margin of one `soft_limit`, and appear in no row."""

    @cached_property
    def states(self) -> int:
        """The length of x."""
        return self.network.lower.size

    @cached_property
    def lower(self) -> FloatArray:
        """The lower bounds of w."""
        return np.concatenate([self.network.lower, self.program.lower])

    @cached_property
    def upper(self) -> FloatArray:
        """The upper bounds of w."""
        return np.concatenate([self.network.upper, self.program.upper])

    @cached_property
    def coupling_entries(self) -> tuple[IntArray, IntArray, FloatArray]:
        """The rows, the states and the values of the coupling's part of the Jacobian."""
        if self.coupling is None:
            return no_rows(), no_rows(), no_values()
        entries = self.coupling.tocoo()
        return entries.row.astype(np.int64), entries.col.astype(np.int64), -entries.data

    @cached_property
    def _columns(self) -> tuple[np.ndarray, np.ndarray, FloatArray]:
        matrix = self.program.matrix
        return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data

    @cached_property
    def _cost(self) -> FloatArray:
        return np.ascontiguousarray(self.program.cost)

    def objective(self, w: FloatArray) -> float:
        """The cost."""
        return self.program.constant + _variable_cost(self._cost, w[self.states :])

    def curvature(self, w: FloatArray, least: float, out: FloatArray) -> None:
        """Fill the diagonal of the cost's Hessian, with `least` added for u."""
        _cost_curvature(self._cost, w, least, out)

    def evaluate(self, w: FloatArray, mismatch: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        """Fill the rows' mismatch, and the limits' margins and slopes."""
        states = self.states
        u = w[states:]
        self.network.evaluate(w, mismatch, margin, slope)
        _add_rows(*self._columns, self.program.rhs, states, u, mismatch)
        if self.coupling is not None:
            mismatch -= self.coupling @ w[:states]
        if self.soft_limit.size:
            margin[self.soft_limit] += u[self.violation_variable]

    def constraints(self, w: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rows' mismatch and the limits' margins, as new arrays."""
        mismatch, margin = np.empty(self.program.rhs.size), np.empty(self.network.limit_edge.size)
        self.evaluate(w, mismatch, margin, np.empty((margin.size, 4)))
        return mismatch, margin

    def linearise(
        self, w: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        """As `Network.linearise`, with the gradient of the Lagrangian in all of w, the bounds' terms aside."""
        states = self.states
        self.network.linearise(w, y, z, weight, blocks, gradient)
        _reduced_costs(*self._columns, self._cost, w[states:], y, gradient[states:])
        if self.coupling is not None:
            gradient[:states] -= y @ self.coupling
        if self.soft_limit.size:
            gradient[states + self.violation_variable] -= z[self.soft_limit]


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """Primal and dual values."""

    w: FloatArray
    y: FloatArray
    z: FloatArray
    bound_dual: FloatArray
    """Positive where a lower bound holds w up, negative where an upper one holds it down."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SolverResult:
    """How a solver ended, and where."""

    status: Status
    point: Point
    iterations: int
    reason: str = ""
    lower_bound: float = math.nan
    history: tuple[tuple[float, float, float], ...] = ()
    """Each iterate's infeasibility, stationarity and gap."""
    solver: str = ""
    """Filled in when the result has been checked."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The user's demands on a solver."""

    tol: float = 1e-6
    max_iter: int = 500
    deadline: float = math.inf
    """On the clock of `time.monotonic`."""
    verbose: bool = False
    mip_gap: float | None = None
    gap_share: float = 0.01
    """The share of `tol` that the native solver aims at for the gap, which closes fastest and settles the prices."""

    @property
    def seconds_left(self) -> float:
        """The time until the deadline."""
        return self.deadline - time.monotonic()

    def exhausted(self, iterations: int) -> str:
        """Which allowance has run out, or nothing."""
        if iterations >= self.max_iter:
            return "max_iter was reached"
        return "time_limit was reached" if self.seconds_left <= 0 else ""


@kernel
def _variable_cost(terms: FloatArray, u: FloatArray) -> float:
    """The cost without its constant."""
    total = 0.0
    for v in range(u.size):
        total += u[v] * (terms[0, v] + u[v] * (terms[1, v] + u[v] * terms[2, v]))
    return total


@kernel
def _cost_curvature(terms: FloatArray, w: FloatArray, least: float, out: FloatArray) -> None:
    """Zero for x, and for u the cost's second derivative plus `least`."""
    states = w.size - terms.shape[1]
    for i in range(states):
        out[i] = 0.0
    for v in range(terms.shape[1]):
        out[states + v] = 2 * terms[1, v] + 6 * w[states + v] * terms[2, v] + least


@kernel
def _add_rows(
    start: np.ndarray, row: np.ndarray, value: FloatArray, rhs: FloatArray, filled: int, u: FloatArray, out: FloatArray
) -> None:
    """Add rhs − matrix @ u to `out`, of which only the first rows are `filled` so far."""
    for i in range(rhs.size):
        out[i] = rhs[i] + (out[i] if i < filled else 0.0)
    for v in range(u.size):
        for entry in range(start[v], start[v + 1]):
            out[row[entry]] -= value[entry] * u[v]


@kernel
def _reduced_costs(
    start: np.ndarray,
    row: np.ndarray,
    value: FloatArray,
    terms: FloatArray,
    u: FloatArray,
    y: FloatArray,
    out: FloatArray,
) -> None:
    """The marginal costs less matrixᵀ y."""
    for v in range(u.size):
        total = terms[0, v] + u[v] * (2 * terms[1, v] + 3 * u[v] * terms[2, v])
        for entry in range(start[v], start[v + 1]):
            total -= value[entry] * y[row[entry]]
        out[v] = total
