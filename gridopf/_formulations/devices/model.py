"""The program of a grid's units and links, in MW, and the conversion between its variables and a `Solution`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridopf._formulations.devices.capacities import Capacities
from gridopf._formulations.devices.commitment import add_commitment
from gridopf._formulations.devices.costs import CostCurves
from gridopf._formulations.devices.functions import LinearFunctions, has_functions
from gridopf._formulations.devices.inverters import InverterLimits
from gridopf._formulations.devices.ramps import add_committed_ramps, add_ramps, shares_per_step
from gridopf._formulations.devices.storage import StorageVariables, add_budgets, add_reservoirs, limit_by_capacity
from gridopf._formulations.modelling.builder import P, ProgramBuilder, Q
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, BoolArray, FloatArray, IntArray, Labels, Series, reduce_by
from gridopf._model.grid import Grid, Links, Units
from gridopf._model.solution import Powers, Solution
from gridopf._model.timing import Commitment, Ramps


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A solution of the program, in MW and the user's currency."""

    values: FloatArray
    row_duals: FloatArray
    bound_duals: FloatArray


@dataclass(frozen=True, eq=False)
class PowerVariables:
    """The numbers of a table's variables, by period and element."""

    p: IntArray
    q: IntArray


def is_external(labels: Labels) -> BoolArray:
    """Which elements stand for a neighbouring grid, which can give or take whatever its limits allow."""
    return np.asarray(labels.table == "ext_grid")


class Devices:
    """The devices' program. Variables are fixed at zero for an element that is off, and for Q unless `reactive`."""

    def __init__(
        self, grid: Grid, topology: Topology, *, reactive: bool, pooled: bool = False, soft: bool = False
    ) -> None:
        """If `pooled`, each island has one balance."""
        self._grid, self._reactive, self._soft = grid, reactive, soft
        self.weight_h = grid.periods.cost_weight_h
        self.pool_of_node = topology.island if pooled else np.arange(len(grid.nodes))
        builder = self._builder = ProgramBuilder(grid.periods.cost_weight_h, self.pool_of_node)
        self._curves, self.capacities = CostCurves(builder), Capacities(builder, grid)
        self.gens, self.loads = self._add_units(grid.gens, "generator"), self._add_units(grid.loads, "load")
        self._storage = self._add_units(grid._storage_within_reservoirs(), "generator")
        self._links = self._add_links()
        if reactive:
            self._add_capability()
        elif grid.shunts_count_in_dc:
            on = grid.shunts.node > OFF
            builder.add_constants(builder.balance(P, grid.shunts.node[on]), -grid.shunts.p_mw[:, on])

        if soft:
            self._add_stand_in_supply(topology)

        self._gen_ramps, self.gen_status = self._add_intertemporal(
            grid.gens, self.gens.p, grid.gen_ramps, grid.gen_commitment, "gen_ramp"
        )
        self._link_ramps, self.link_status = self._add_intertemporal(
            grid.links, self._links.p, grid.link_ramps, grid.link_commitment, "link_ramp"
        )
        none = self._none()
        self.reservoirs = StorageVariables(level=none, charge=none, discharge=none, spill=none, balance=none)
        if len(grid.reservoirs):
            self.reservoirs = add_reservoirs(builder, self._curves, grid, self._storage.p)
        if len(grid.proportions):
            self._add_proportions()
        self._budgets = none
        if len(grid.budgets):
            self._budgets = add_budgets(builder, grid, self.gens.p, self.reservoirs.level, self.capacities.variables)
        self.inverters: InverterLimits | None = None
        self.functions: LinearFunctions | None = None
        if len(grid.inverters):
            self.inverters = InverterLimits(builder, grid, self._by_quantity(), reactive=reactive, soft=soft)
        if has_functions(grid):
            self.functions = LinearFunctions(builder, grid, self._by_quantity(), reactive=reactive, pooled=pooled)
        self.program, self.named, self.balance_rows = builder.build(), builder.named, builder.balance_rows
        self.periods, self.period = builder.periods, builder.period_of_variables()

    def solution(self, dispatch: Dispatch) -> Solution:
        """The prices and all that the devices do. The network's part is left unknown."""
        grid, u, dual = self._grid, dispatch.values, dispatch.bound_duals
        unknown, ports = Solution.unknown(grid), grid.ports
        no_q = 0.0 if self._reactive else np.nan
        gens, loads, storage = (
            Powers(p_mw=u[table.p], q_mvar=u[table.q] + no_q) for table in (self.gens, self.loads, self._storage)
        )
        source, gain = self._port_sources()
        fed_mw = np.where(ports.node > OFF, gain * u[source] + ports.offset_mw, 0.0)
        prices = dispatch.row_duals[: self.balance_rows].reshape(len(grid.periods), -1, 2)[:, self.pool_of_node]
        with np.errstate(divide="ignore", invalid="ignore"):
            prices = prices / grid.periods.cost_weight_h[:, None, None]
        duals = replace(
            unknown.duals,
            gen_p=dual[self.gens.p],
            gen_q=dual[self.gens.q] + no_q,
            storage_p=dual[self._storage.p],
            link_p=dual[self._links.p],
            gen_ramp=dual[self._gen_ramps],
            link_ramp=dual[self._link_ramps],
            level=dual[self.reservoirs.level],
            energy_value=dispatch.row_duals[self.reservoirs.balance],
            budget=dual[self._budgets[0]],
        )
        return replace(
            unknown,
            objective=self.program.objective(u),
            lmp=prices[..., P],
            lmp_q=prices[..., Q] + no_q,
            gens=gens,
            loads=loads,
            storage=storage,
            link_p_mw=u[self._links.p],
            ports=Powers(p_mw=0.0 - fed_mw, q_mvar=no_q - u[self._links.q]),
            stored=self.reservoirs.stored(u, grid.reservoirs, storage.p_mw),
            duals=duals,
            capacity=u[self.capacities.variables] if len(grid.assets) else None,
        )

    def values(self, solution: Solution) -> FloatArray:
        """The variables in an earlier solution, whatever their limits now. NaN for one that it does not have."""
        program, tanks, stored = self.program, self.reservoirs, solution.stored
        u = np.zeros(program.lower.size)
        for table, powers in (
            (self.gens, solution.gens),
            (self.loads, solution.loads),
            (self._storage, solution.storage),
        ):
            u[table.p], u[table.q] = powers.p_mw, powers.q_mvar
        u[self._links.p], u[self._links.q] = solution.link_p_mw, -solution.ports.q_mvar
        if stored.e_mwh.shape == tanks.level.shape:
            u[tanks.level], u[tanks.spill] = stored.e_mwh, stored.spill_mw
            u[tanks.charge], u[tanks.discharge] = stored.charge_mw, stored.discharge_mw
        is_same_plan = solution.capacity is not None and solution.capacity.size == self.capacities.variables.size
        u[self.capacities.variables] = solution.capacity if is_same_plan else np.nan
        self._curves.split(u)
        residual = program.matrix @ u - program.rhs
        if self.functions:
            self.functions.add_network_part(solution, residual)
            u[self.functions.peak] = np.nan
        for rows, sums in self._builder.ranges:
            u[sums] = residual[rows]
        return u

    def dispatch(self, solution: Solution) -> tuple[FloatArray, FloatArray]:
        """An earlier solution's values, moved within their limits, and the row multipliers that go with them."""
        program, tanks, duals = self.program, self.reservoirs, solution.duals
        u = np.clip(self.values(solution), program.lower, program.upper)
        y, range_dual = np.zeros(program.rhs.size), np.zeros(u.size)
        if solution.stored.e_mwh.shape == tanks.level.shape:
            y[tanks.balance] = duals.energy_value
        for sums, known in (
            (self._gen_ramps, duals.gen_ramp),
            (self._link_ramps, duals.link_ramp),
            (self._budgets, duals.budget[None]),
        ):
            if sums.shape == known.shape:
                range_dual[sums] = known
        for rows, sums in self._builder.ranges:
            y[rows] = range_dual[sums]
        prices = np.stack([solution.lmp, solution.lmp_q], axis=-1) * self._grid.periods.cost_weight_h[:, None, None]
        y[: self.balance_rows].reshape(len(prices), -1, 2)[:, self.pool_of_node] = prices
        y = np.nan_to_num(y)
        if len(self._grid.proportions):
            limit_dual = np.zeros(u.size)
            limit_dual[self.gens.p], limit_dual[self.gens.q] = duals.gen_p, duals.gen_q
            limit_dual[self._storage.p], limit_dual[self._links.p] = duals.storage_p, duals.link_p
            self.capacities.price_rows(np.nan_to_num(limit_dual), y)
        self._curves.price_rows(program, np.nan_to_num(u), y)
        return u, y

    def hours(self, *, of_capacity: float) -> FloatArray:
        """The weight of each variable's period."""
        hours = self.weight_h[self.period]
        hours[self.capacities.variables] = of_capacity
        return hours

    def _by_quantity(self) -> dict[str, IntArray]:
        variables = {"link_p": self._links.p, "level": self.reservoirs.level}
        for name, table in (("gens", self.gens), ("loads", self.loads), ("storage", self._storage)):
            variables |= {f"{name}_p": table.p, f"{name}_q": table.q}
        return variables

    def _none(self) -> IntArray:
        return np.empty((self._builder.periods, 0), np.int64)

    def _add_powers(
        self, labels: Labels, on: BoolArray, lower: Series, upper: Series, quantity: str, kind: str
    ) -> IntArray:
        variables = self._builder.add_variables(np.where(on, lower, 0.0), np.where(on, upper, 0.0))
        return self._builder.name(labels, variables, quantity, kind)

    def _add_units(self, units: Units, kind: str) -> PowerVariables:
        if len(units) == 0:
            return PowerVariables(self._none(), self._none())

        def add(power: int, on: BoolArray, lower: Series, upper: Series) -> IntArray:
            variables = self._add_powers(units.labels, on, lower, upper, ("p_mw", "q_mvar")[power], kind)
            self._builder.add_terms(self._builder.balance(power, units.node[on]), variables[:, on], units.sign[on])
            self._curves.charge(variables, (units.p_cost, units.q_cost)[power], on, lower, upper)
            return variables

        p = add(P, units.in_service, units.p_min_mw, units.p_max_mw)
        return PowerVariables(p, add(Q, units.in_service & self._reactive, units.q_min_mvar, units.q_max_mvar))

    def _add_links(self) -> PowerVariables:
        builder, links, ports = self._builder, self._grid.links, self._grid.ports
        if len(links) == 0:
            return PowerVariables(self._none(), self._none())
        p = self._add_powers(links.labels, links.in_service, links.p_min_mw, links.p_max_mw, "p_mw", "generator")
        self._curves.charge(p, links.p_cost, links.in_service, links.p_min_mw, links.p_max_mw)
        on = ports.node > OFF
        q = builder.add_variables(
            *(np.where(on & self._reactive, q, 0.0) for q in (ports.q_min_mvar, ports.q_max_mvar))
        )
        self._links = PowerVariables(p, q)

        source, gain = self._port_sources()
        builder.add_terms(builder.balance(P, ports.node[on]), source[:, on], gain[:, on])
        builder.add_constants(builder.balance(P, ports.node[on]), ports.offset_mw[:, on])
        builder.add_terms(builder.balance(Q, ports.node[on]), q[:, on], float(self._reactive))
        for number, end in enumerate(("from", "to")):
            here = ports.number == number
            builder.name(links.labels[ports.link[here]], q[:, here], f"q_{end}_mvar", "generator")
        return self._links

    def _port_sources(self) -> tuple[IntArray, FloatArray]:
        """The variable that drives each port in each period, and its gain."""
        ports, delays, p = self._grid.ports, self._grid.delays, self._links.p
        departure = np.arange(len(p))[:, None].repeat(len(ports), axis=1)
        departure[:, delays.port] = delays.departure
        return p[departure, ports.link], np.where(departure >= 0, ports.gain, 0.0)

    def _add_capability(self) -> None:
        """Add the capability curves. A unit's edges of one slope bound q − slope · p; two that coincide fix it."""
        builder, gens, edges = self._builder, self._grid.gens, self._grid.capability
        on = gens.in_service[edges.unit]
        if not on.any():
            return
        keys, band = np.unique(np.stack([edges.unit[on], edges.slope[on] + 0.0]), axis=1, return_inverse=True)
        unit, slope = keys[0].astype(np.int64), keys[1]
        at_zero, side = edges.q_at_zero_mvar[..., on], edges.side[on]
        lower = reduce_by(np.maximum, np.where(side < 0, at_zero, -np.inf), band.ravel(), unit.size, -np.inf)
        upper = reduce_by(np.minimum, np.where(side > 0, at_zero, np.inf), band.ravel(), unit.size, np.inf)
        # The curve does not apply to a unit that the commitment plan has stopped.
        limits = (gens.p_min_mw, gens.p_max_mw, gens.q_min_mvar, gens.q_max_mvar)
        running = (np.stack(np.broadcast_arrays(*limits)) != 0).any(axis=0)[:, unit]
        rows, intercept = builder.add_range(np.where(running, lower, 0.0), np.where(running, upper, 0.0))
        builder.add_terms(rows, self.gens.q[:, unit])
        builder.add_terms(rows, self.gens.p[:, unit], -slope)
        builder.name(gens.labels[unit], intercept, "q_curve_mvar", "generator")

    def _add_proportions(self) -> None:
        shares = self._grid.proportions
        powers = {"gen_p": self.gens.p, "link_p": self._links.p}
        if self._reactive:
            powers |= {"gen_q": self.gens.q, "storage_q": self._storage.q, "port_q": self._links.q}
        for quantity, variables in powers.items():
            self.capacities.limit(variables, shares.on(quantity))
        limit_by_capacity(self._builder, self.capacities, self._grid, self._storage.p, self.reservoirs)

    def _add_stand_in_supply(self, topology: Topology) -> None:
        """Add a soft supply of zero to each island without a dispatchable generator: shedding cannot cover losses."""
        grid, builder = self._grid, self._builder
        has_range = (grid.gens.p_min_mw < grid.gens.p_max_mw).all(axis=0)
        can_move = grid.gens.in_service & (has_range | is_external(grid.gens.labels))
        node = np.delete(topology.reference, topology.island[grid.gens.node[can_move]])
        for power, quantity in [(P, "supply_mw"), (Q, "supply_mvar")] if self._reactive else [(P, "supply_mw")]:
            supply = builder.name(
                grid.nodes.labels[node], builder.add_variables(np.zeros(node.size), 0.0), quantity, "generator"
            )
            builder.add_terms(builder.balance(power, node), supply)

    def _add_intertemporal(
        self, table: Units | Links, p: IntArray, ramps: Ramps, commitment: Commitment, quantity: str
    ) -> tuple[IntArray, IntArray]:
        """Add a table's ramp limits and commitment. Returns the variables of the ramps and of the statuses."""
        builder, periods, change = self._builder, self._grid.periods, self._none()
        if len(ramps):
            shares = shares_per_step(self._grid.proportions.on(quantity), ramps, periods)
            change = add_ramps(builder, ramps, periods, table, p, commitment.element, shares, soft=self._soft)
            self.capacities.limit(change, shares)
        if len(commitment) == 0:
            return change, self._none()
        status = add_commitment(builder, commitment, table, p)
        add_committed_ramps(builder, ramps, periods, commitment, table.labels, p, status)
        return change, status
