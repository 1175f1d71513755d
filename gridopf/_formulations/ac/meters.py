"""Voltages, flows and loadings in AC, for users' constraints and for objectives.

A flow is nonlinear in x, and a further row is linear. So it is measured by the balance of a node without free states, a
meter, which linear terms can then feed. Each reading is the real part or the size of

    T = own · v^(2 − c) + mutual · v^(1 − c) · v′ · e^{j(θ − θ′)}

which is a multiple of the power into one end of an edge, or with c = 1 of its current.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridopf._formulations.ac.add_ons import AddOn
from gridopf._formulations.ac.per_unit import PerUnitNetwork
from gridopf._formulations.devices.functions import LinearFunctions, NetworkTerms
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.modelling.grown import GrownNetwork
from gridopf._formulations.network_terms import edges_in, rated_ends
from gridopf._formulations.scaling import ScaledProgram
from gridopf._model.arrays import BoolArray, ComplexArray, FloatArray, IntArray, no_rows
from gridopf._solvers.problem import Blocks, Network

_ROUNDED_SHARE = 1e-3  # Of a rating. It rounds the tip of |T| at zero, and shifts a loading of 10 % by 5e-4 points.
_FIRST_HEADROOM = 1.2  # The first guess at the highest loading is this far above every branch's.


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """Each adds to a `meter`, which counts the new balances. With `rounding`, it is √(|T|² + that²), else Re T."""

    meter: IntArray
    near: IntArray
    far: IntArray
    own: ComplexArray
    mutual: ComplexArray
    of_current: BoolArray
    rounding: float | None = None

    @classmethod
    def at_ends(
        cls,
        intact: PerUnitNetwork,
        meter: IntArray,
        edge: IntArray,
        end: IntArray,
        factor: np.ndarray,
        rounding: float | None = None,
    ) -> Readings:
        """Of the from (0) or to (1) ends of some edges. A size is that of whatever the edge's rating is for."""
        hard = intact.hard
        ends, admittance = np.stack([hard.first, hard.second]), hard.admittance.conj()
        return cls(
            meter=meter,
            near=ends[end, edge],
            far=ends[1 - end, edge],
            own=factor * admittance[edge, 3 * end],
            mutual=factor * admittance[edge, 1 + end],
            of_current=hard.on_current[edge] & (rounding is not None),
            rounding=rounding,
        )

    def values(self, x: FloatArray) -> FloatArray:
        """The readings."""
        total = np.add(*self._parts(x))
        return np.asarray(total.real if self.rounding is None else np.hypot(np.abs(total), self.rounding))

    def derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each reading's gradient and Hessian in (θ, v, θ′, v′)."""
        (own, mutual), v, far_v = self._parts(x), x[2 * self.near + 1], x[2 * self.far + 1]
        order, turn = 1.0 - self.of_current, np.full(v.size, 1j)
        by_log = np.column_stack([turn, order / v, -turn, 1 / far_v])
        first = mutual[:, None] * by_log
        second = first[:, :, None] * by_log[:, None, :]
        first[:, 1] += own * (order + 1) / v
        second[:, 1, 1], second[:, 3, 3] = own * (order + 1) * order / v**2, 0.0
        if self.rounding is None:
            return first.real, second.real
        size, conjugate = self.values(x)[:, None], (own + mutual).conj()[:, None]
        slope = (conjugate * first).real / size
        bend = (first.conj()[:, :, None] * first[:, None, :] + conjugate[:, None] * second).real
        return slope, (bend - slope[:, :, None] * slope[:, None, :]) / size[:, None]

    def _parts(self, x: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        near, far = 2 * self.near, 2 * self.far
        v = np.where(self.of_current, 1.0, x[near + 1])
        return self.own * v * x[near + 1], self.mutual * v * x[far + 1] * np.exp(1j * (x[near] - x[far]))


class MeteredNetwork(GrownNetwork):
    """`inner` with the meters' nodes, and three edges for each reading: its own, and from its meter to each end."""

    def __init__(self, inner: Network, readings: Readings, states: int) -> None:
        self._readings, node = readings, (inner.lower.size + readings.meter) // 2
        ends = np.concatenate([readings.near, node, node]), np.concatenate([readings.far, readings.near, readings.far])
        super().__init__(inner, np.zeros(states), ends, 0.0, no_rows())

    def evaluate(self, x: FloatArray, balance: FloatArray, margin: FloatArray, slope: FloatArray) -> None:
        super().evaluate(x, balance, margin, slope)
        first, last, readings = self.first_state, self.lower.size, self._readings
        balance[first:last] = np.bincount(readings.meter, readings.values(x), last - first)

    def linearise(
        self, x: FloatArray, y: FloatArray, z: FloatArray, weight: FloatArray, blocks: Blocks, gradient: FloatArray
    ) -> None:
        super().linearise(x, y, z, weight, blocks, gradient)
        first, readings, edges = self.first_state, self._readings, blocks.edges[self._edges :]
        blocks.nodes[first // 2 :] = edges[:] = gradient[first : self.lower.size] = 0.0
        (slope, bend), price = readings.derivatives(x), y[first + readings.meter, None]
        bend, each = bend * price[:, None], np.arange(len(slope))
        edges[each, :2, :2] = bend[:, 2:, :2]
        for end, node in enumerate((readings.near, readings.far)):
            own = slice(2 * end, 2 * end + 2)
            np.add.at(gradient, 2 * node[:, None] + np.arange(2), price * slope[:, own])
            np.add.at(blocks.nodes[:, :2, :2], node, bend[:, own, own])
            edges[(1 + end) * each.size + each, :2, 2 + readings.meter % 2] = slope[:, own]


def network_terms_of(intact: PerUnitNetwork, scaled: ScaledProgram) -> AddOn | None:
    """The add-on, if a constraint or a deviation has a term in a voltage or a flow."""
    functions = scaled.devices.functions
    return _NetworkTerms(intact, scaled, functions.network) if functions and len(functions.network) else None


def peak_loading_of(intact: PerUnitNetwork, scaled: ScaledProgram) -> AddOn | None:
    """The add-on, if the highest loading has a price."""
    functions, is_priced = scaled.devices.functions, not (scaled.soft and scaled.soft.only)
    return _PeakLoading(intact, scaled, functions) if functions and functions.peak.size and is_priced else None


class _NetworkTerms(AddOn):
    """A row's flows in one period share a meter, and a free variable carries their sum to the row."""

    def __init__(self, intact: PerUnitNetwork, scaled: ScaledProgram, terms: NetworkTerms) -> None:
        super().__init__(intact, scaled)
        self._voltages, flows = terms[terms.quantity == "vm"], terms[terms.quantity != "vm"]
        keys, meter = np.unique(flows.row * intact.topology.periods + flows.period, return_inverse=True)
        self._rows, edge = keys // intact.topology.periods, edges_in(intact.grid, intact.topology, flows)
        factor = flows.factor * np.where(np.isin(flows.quantity, ("q_from", "q_to")), -1j, 1.0)
        end = np.isin(flows.quantity, ("p_to", "q_to")).astype(np.int64)
        self._readings = Readings.at_ends(intact, 2 * meter, edge, end, factor)

    def network(self, inner: Network) -> Network:
        return MeteredNetwork(inner, self._readings, 2 * self._rows.size) if self._rows.size else inner

    def new_states(self, x: FloatArray, u: FloatArray) -> FloatArray:
        return np.zeros(2 * self._rows.size)

    def extend(self, extension: Extension, first_state: int) -> None:
        grid, scaled, terms, readings = self.intact.grid, self.scaled, self._voltages, self._readings
        moved = extension.states - self.intact.hard.lower.size
        voltage = AffineExpression.of(2 * (grid.buses.node[terms.element] + len(grid.nodes) * terms.period) + 1)
        extension.feed(scaled.row_numbers(terms.row) + moved, voltage * (terms.factor / scaled.base_mva))
        guess = np.bincount(readings.meter // 2, readings.values(extension.guess), self._rows.size)
        carried = AffineExpression.of(extension.add_variables(-np.inf, np.inf, guess))
        extension.feed(first_state + 2 * np.arange(guess.size), carried)
        extension.feed(scaled.row_numbers(self._rows) + moved, carried)


class _PeakLoading(AddOn):
    """Each rated end's loading, plus its room, is the highest loading. The two ends of an edge share a node."""

    def __init__(self, intact: PerUnitNetwork, scaled: ScaledProgram, functions: LinearFunctions) -> None:
        super().__init__(intact, scaled)
        edge, end, rating_mva = rated_ends(intact.grid, intact.topology)
        edges, node = np.unique(edge, return_inverse=True)
        self._states, self._peak = 2 * edges.size, functions.peak
        # In shares of the rating, since the peak itself may be hundreds of the solver's units.
        self._share = scaled.base_mva / functions.peak_mva
        self._readings = Readings.at_ends(
            intact, 2 * node + end, edge, end, scaled.base_mva / rating_mva, _ROUNDED_SHARE
        )

    def network(self, inner: Network) -> Network:
        return MeteredNetwork(inner, self._readings, self._states)

    def new_states(self, x: FloatArray, u: FloatArray) -> FloatArray:
        return np.zeros(self._states)

    def extend(self, extension: Extension, first_state: int) -> None:
        loading, peak = self._readings.values(extension.guess), self.devices(self._peak, extension)
        first_peak = _FIRST_HEADROOM * loading.max()
        extension.guess[peak.matrix.indices] = first_peak / self._share
        room = AffineExpression.of(extension.add_variables(0.0, np.inf, first_peak - loading))
        extension.feed(first_state + self._readings.meter, peak[np.zeros(loading.size, np.int64)] * self._share - room)
