"""The columns of a result's tables, and the parameters, as rows over the unknowns and in the user's units."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridopf._formulations.modelling.builder import P, Q
from gridopf._formulations.slopes.networks import NetworkSlopes
from gridopf._formulations.slopes.unknowns import Unknowns, added, times
from gridopf._model.arrays import OFF, FloatArray, IntArray
from gridopf._model.arrays import at as of_nodes
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.solution import Solution

PARAMETERS = {"demand_mw": "bus", "demand_mvar": "bus", "marginal_cost": "gen", "max_p_mw": "gen", "rating": "branch"}
"""Each with the table of a result that has a row for each of its values."""
_UNITS = {"gen": "gens", "load": "loads", "storage": "storage"}
_STORED = {"e_mwh": "level", "charge_mw": "charge", "discharge_mw": "discharge", "spill_mw": "spill"}
_IDLE = 1e-6  # In typical powers, the tolerance. Charging has a kink there, and gets the mean of both sides.
_ENDS = {"from": 0, "to": 1}


class Quantities:
    """Builds the rows of one optimum."""

    def __init__(
        self, at: Unknowns, network: NetworkSlopes, given: Grid, solution: Solution, set_points: FloatArray
    ) -> None:
        """`given` is the user's grid, whose costs the tables show whatever was minimised.

        `set_points` has, for each generator, 1 if a fixed output may follow its limit, 0 if not, or NaN.
        """
        self._set_points = set_points
        self.at, self.network, self._solution = at, network, solution
        self._grid, self._devices = given, at.scaled.devices
        self._reactive = self._devices._reactive

    def quantity(self, table: str, column: str) -> sp.csr_array | None:
        """The rows of a column that the method fills, or None if it is not among those with a derivative."""
        if table in _UNITS:
            return self._of_units(_UNITS[table], column)
        return {"bus": self._of_buses, "branch": self._of_branches, "link": self._of_links}[table](column)

    def parameter(self, name: str) -> sp.csr_array:
        """The rows of one of the `PARAMETERS`."""
        at, scaled, optimum = self.at, self.at.scaled, self.at.optimum
        if name == "rating":
            return self.network.ratings(at)
        if name in ("demand_mw", "demand_mvar"):
            return at.picked(at.balance(P if name == "demand_mw" else Q, self._grid.buses.node), -1 / scaled.base_mva)
        p = at.of_variable[self._devices.gens.p]
        if name == "marginal_cost":
            is_free = optimum.side[p] == 0
            return at.picked(np.where(is_free, p, OFF), -self._devices.weight_h[:, None] / scaled.price)
        is_own = self._devices.program.upper[self._devices.gens.p] == at.grid.gens.p_max_mw  # Not an inverter's.
        moved = at.picked(np.where((optimum.side[p] > 0) & is_own, p, OFF), 1 / scaled.base_mva)
        # A fixed output is no unknown. It is a part of the right-hand sides of its rows.
        rows = np.where(scaled.rows, optimum.matrix.first_row + np.cumsum(scaled.rows) - 1, OFF)
        fed = self._devices.program.transposed[self._devices.gens.p.ravel()] @ at.picked(rows, 1 / scaled.base_mva)
        return sp.csr_array(moved + times(self._would_rise, sp.csr_array(fed)))

    def direct(self, of: str, wrt: str) -> FloatArray | None:
        """What each element's own parameter adds to its quantity while the unknowns stand still, if anything."""
        gens, branches, solution = self._grid.gens, self._grid.branches, self._solution
        if (of, wrt) == ("gen.cost", "marginal_cost"):
            return solution.gens.p_mw.ravel()
        if wrt == "max_p_mw" and of in ("gen.p_mw", "gen.cost"):
            slope = gens.p_cost.marginal_cost(solution.gens.p_mw) if of == "gen.cost" else 1.0
            return np.ravel(self._would_rise * slope)
        if (of, wrt) == ("branch.loading_percent", "rating"):
            with np.errstate(divide="ignore", invalid="ignore"):
                rating_mva = np.minimum(branches.rating_from_mva, branches.rating_to_mva)
                return np.ravel(-solution.loading_percent(branches) / rating_mva)
        return None

    @cached_property
    def _would_rise(self) -> FloatArray:
        """How far each generator whose two limits are equal would follow the upper one, if that rose by 1."""
        is_fixed = self._grid.gens.in_service & ~self.at.scaled.free[self._devices.gens.p]
        return np.where(is_fixed & (self._solution.duals.gen_p < 0), self._set_points, 0.0)

    def _prices(self, power: int, node: IntArray) -> sp.csr_array:
        with np.errstate(divide="ignore"):
            return self.at.picked(self.at.balance(power, node), self.at.scaled.price / self._devices.weight_h[:, None])

    def _energy_prices(self, node: IntArray) -> sp.csr_array:
        topology = self.at.topology
        return self._prices(P, np.where(node > OFF, topology.reference[topology.island[node]], OFF))

    def _congestion(self, node: IntArray) -> sp.csr_array | None:
        """None with losses, whose part of the price comes from a power flow of its own."""
        if self._reactive or np.nan_to_num(now(self._solution.lmp_loss)).any():
            return None
        return sp.csr_array(self._prices(P, node) - self._energy_prices(node))

    def _of_buses(self, column: str) -> sp.csr_array | None:
        at, node = self.at, self._grid.buses.node
        match column:
            case "vm_pu":
                return at.picked(at.state(1, node))
            case "va_degree":
                return at.picked(self.network.angles(at, node), np.degrees(1.0))
            case "lmp" | "lmp_q":
                return self._prices(P if column == "lmp" else Q, node)
            case "lmp_energy":
                return self._energy_prices(node)
            case "lmp_congestion":
                return self._congestion(node)
        return None

    def _of_units(self, name: str, column: str) -> sp.csr_array | None:
        at, units, powers = self.at, getattr(self._grid, name), getattr(self._solution, name)
        variables = self._devices._storage if name == "storage" else getattr(self._devices, name)
        if column in ("p_mw", "q_mvar"):
            return at.powers(variables.p if column == "p_mw" else variables.q)
        if column in _STORED:
            return self._stored(column)
        if column != "cost":
            return None
        rows = at.powers(variables.p, units.p_cost.marginal_cost(powers.p_mw))
        rows = added(rows, at.powers(variables.q, np.nan_to_num(units.q_cost.marginal_cost(powers.q_mvar))))
        if name == "storage" and len(tank := self._grid.reservoirs):
            discharge = tank.discharge_cost.marginal_cost(self._solution.stored.discharge_mw)
            prices = {
                "discharge_mw": discharge,
                "e_mwh": tank.level_cost_per_mwh_h,
                "spill_mw": tank.spill_cost_per_mwh,
            }
            rows = added(rows, *(self._stored(own, price) for own, price in prices.items()))
        return rows

    def _stored(self, column: str, factor: FloatArray | float = 1.0) -> sp.csr_array:
        at, tank, tanks, p = self.at, self._grid.reservoirs, self._devices.reservoirs, self._devices._storage.p
        unknown, factors = np.full(p.shape, OFF), np.zeros(p.shape)
        own, sign = at.of_variable[getattr(tanks, _STORED[column])], np.ones(tanks.level.shape)
        if column in ("charge_mw", "discharge_mw"):  # A lossless unit has only its net power.
            is_net = (at.of_variable[tanks.charge] == OFF) & (at.of_variable[tanks.discharge] == OFF)
            way = tank.discharge_sign * (1 if column == "discharge_mw" else -1)
            own = np.where(is_net, at.of_variable[p[:, tank.unit]], own)
            power = way * self._solution.storage.p_mw[:, tank.unit] / at.scaled.base_mva
            sign = np.where(is_net, way * np.where(np.abs(power) < _IDLE, 0.5, power > 0), 1.0)
        unknown[:, tank.unit], factors[:, tank.unit] = own, sign * factor
        return at.picked(unknown, factors * at.scaled.base_mva)

    def _of_links(self, column: str) -> sp.csr_array | None:
        at, links, ports, variables = self.at, self._grid.links, self._grid.ports, self._devices._links
        if column == "cost":
            return at.powers(variables.p, links.p_cost.marginal_cost(self._solution.link_p_mw))
        if column[:2] not in ("p_", "q_"):
            return None
        end = column.split("_")[1]
        here = ports.number == (_ENDS[end] if end in _ENDS else int(end))
        source, gain = self._devices._port_sources() if column[0] == "p" else (variables.q, np.ones(variables.q.shape))
        unknown, factor = np.full(variables.p.shape, OFF), np.zeros(variables.p.shape)
        unknown[:, ports.link[here]], factor[:, ports.link[here]] = at.of_variable[source[:, here]], -gain[:, here]
        return at.picked(unknown, factor * at.scaled.base_mva)

    def _flows(self, end: int, power: int) -> sp.csr_array:
        at = self.at
        return at.by_branch(np.arange(at.topology.first.size), self.network.flows(at, end, power) * at.scaled.base_mva)

    def _of_branches(self, column: str) -> sp.csr_array | None:
        if column == "loading_percent":
            return self._loading()
        if column != "congestion_rent":
            return self._flows(_ENDS[column.split("_")[1]], P if column[0] == "p" else Q)
        branches, solution = self._grid.branches, self._solution
        at_from, at_to = self._congestion(branches.from_node), self._congestion(branches.to_node)
        if at_from is None or at_to is None:
            return None
        spread = np.nan_to_num(of_nodes(solution.lmp, branches.to_node) - of_nodes(solution.lmp, branches.from_node))
        return sp.csr_array(times(solution.branch_from.p_mw, at_to - at_from) + times(spread, self._flows(0, P)))

    def _loading(self) -> sp.csr_array:
        """That of the more loaded end. A branch without flow is at the bottom of a V, and gets zero."""
        branches, solution, shares, rows = self._grid.branches, self._solution, [], []
        for end, powers, node, rating_mva in (
            (0, solution.branch_from, branches.from_node, branches.rating_from_mva),
            (1, solution.branch_to, branches.to_node, branches.rating_to_mva),
        ):
            vm_pu = np.where(branches.rates_current, np.nan_to_num(of_nodes(solution.vm_pu, node), nan=1.0), 1.0)
            s_mva = np.hypot(powers.p_mw, np.nan_to_num(powers.q_mvar))
            with np.errstate(divide="ignore", invalid="ignore"):
                shares.append(percent := np.nan_to_num(100 * s_mva / vm_pu / rating_mva, posinf=0.0))
                per_square = np.nan_to_num(percent / s_mva**2, posinf=0.0)
            rows.append(times(per_square * powers.p_mw, self._flows(end, P)))
            if self._reactive:
                by_voltage = self.at.picked(self.at.state(1, node), -percent / vm_pu * branches.rates_current)
                rows[end] = added(rows[end], times(per_square * powers.q_mvar, self._flows(end, Q)), by_voltage)
        return sp.csr_array(times(shares[0] >= shares[1], rows[0]) + times(shares[0] < shares[1], rows[1]))
