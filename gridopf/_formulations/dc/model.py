"""DC-OPF and economic dispatch.

Economic dispatch is the DC model with each island as one node. With losses it keeps the network and drops its limits,
which is the same as weighting each unit by its penalty factor at the optimum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer, read_limits
from gridopf._formulations.dc.circuits import add_circuits, circuit_assets
from gridopf._formulations.dc.forms import AngleForm, DcPoint, FlowForm, dc_edges
from gridopf._formulations.dc.ratings import RatingRows, rating_assets
from gridopf._formulations.modelling.extension import Extension
from gridopf._formulations.network_terms import add_dc_terms
from gridopf._formulations.parts import ModelParts
from gridopf._formulations.power_flow import delivery_factors, with_price_parts
from gridopf._formulations.security.scopf_dc import DcOutageRows, SecurityCuts
from gridopf._formulations.soft_limits import SoftLimits
from gridopf._model.arrays import FloatArray, no_rows
from gridopf._model.capacities import without_flow_limits
from gridopf._model.grid import Grid
from gridopf._model.solution import Powers, Solution
from gridopf._solvers.problem import Point


class DcModel:
    """Builds a grid's ED or DC problem in angle or flow form, and turns a solver's point into an `Answer`."""

    def __init__(
        self,
        grid: Grid,
        *,
        limited: bool,
        losses: bool,
        susceptance: str,
        in_mw: bool = False,
        soft: SoftLimits | None = None,
        cuts: SecurityCuts | None = None,
        parts: ModelParts | None = None,
    ) -> None:
        parts = parts or ModelParts()
        self._grid, self._losses = grid, losses
        self._limited, self._violation_price = limited, None
        self._cuts = cuts if cuts and len(cuts.rows) else None
        self._outage_rows: DcOutageRows | None = None
        self._rating_rows: RatingRows | None = None
        self._extension: Extension | None = None
        self.binaries = no_rows()
        """The columns of the last flow form that say whether a circuit is built."""
        topology = self.topology = parts.topology(grid)
        self.pooled = not (limited or losses)
        self.scaled = parts.program(grid, reactive=False, pooled=self.pooled, in_mw=in_mw, soft=soft)
        plain = grid
        if (rows := grid.assets.open_branches).size:
            apart = np.union1d(rating_assets(grid), rows[grid.assets.lower[rows] == 0])
            plain = replace(grid, branches=without_flow_limits(grid.branches, grid.assets.branch[apart]))
        self._edges = dc_edges(plain, topology.of_same_graph(plain), self.scaled.base_mva, susceptance, limited=limited)
        self._fixed_angle = topology.fixed_angles_rad()
        if self.pooled:
            self._edges = self._edges._map(lambda column: column[:0])
            self._fixed_angle = np.zeros(self.scaled.devices.balance_rows // 2)
        elif not limited:  # A second fixed angle would act as a limit on the flow between the two.
            self._fixed_angle = np.where(topology.is_reference(), self._fixed_angle, np.nan)
        elif soft:
            count, self._edges = len(self._edges), self._edges.with_angle_limits_apart()
            per_unit = self.scaled.network_penalty("flow", self.scaled.base_mva, count)
            self._violation_price = np.concatenate(
                [per_unit, self.scaled.network_penalty("angle", np.degrees(1.0), count)]
            )

    def needs_flow_form(self) -> bool:
        """Whether a branch has zero reactance, a free shift or a zero rating, which the angle form cannot model."""
        edges = self._edges
        return bool(((edges.reactance == 0) | (edges.shift_min < edges.shift_max) | (edges.flow_limit == 0)).any())

    def angle_form(self, earlier: Solution | None = None) -> AngleForm:
        """The problem for the interior-point methods, starting from an earlier solution of the same kind if any."""
        form = AngleForm(self.scaled.program, self.scaled.guess, self._edges, self._fixed_angle, self._losses)
        self._complete(form)
        if (
            earlier is None
            or self._extension
            or not np.isnan(earlier.vm_pu).all()
            or np.isnan(earlier.va_rad).any() != self.pooled
        ):
            return form
        duals, on_edges = earlier.duals, self.topology.on_edges
        angle, difference_dual = np.zeros(self._fixed_angle.size), np.empty(0)
        if not self.pooled:
            flow_dual = (
                on_edges((duals.flow_from + duals.flow_to) * np.sign(earlier.branch_from.p_mw)) / self.scaled.price
            )
            angle = earlier.va_rad.ravel()
            difference_dual = on_edges(duals.angle) / self.scaled.cost_unit + flow_dual / self._edges.reactance
        form.start_from(*self.scaled.start_from(earlier), angle, difference_dual)
        return form

    def flow_form(self) -> FlowForm:
        """The problem as a linear or quadratic program."""
        form = FlowForm(self.scaled.program, self._edges, self._fixed_angle)
        self._complete(form)
        return form

    def answer(self, form: AngleForm | FlowForm, point: Point, *, has_more_rows: bool = False) -> Answer:
        """A point of the form that was made last, in the user's units, and the limits that bind there."""
        extension, rows = self._extension, self._outage_rows
        own = extension.original(point) if extension else point
        bound_duals, found = own.bound_dual[form.problem.states if isinstance(form, AngleForm) else 0 :], form.read(own)
        if self._rating_rows:
            found = replace(found, flow_dual=self._rating_rows.with_duals(found.flow_dual, point))
        answer = self._read(form, found, bound_duals if extension or has_more_rows else None)
        return rows.read(answer, point) if rows else answer

    def _complete(self, form: AngleForm | FlowForm) -> None:
        grid, topology, scaled = self._grid, self.topology, self.scaled
        if self._violation_price is not None:
            form.soften(self._violation_price)
        functions = scaled.devices.functions
        has_terms = functions is not None and len(functions.network) + functions.peak.size > 0
        if not (has_terms or self._cuts or (self._limited and grid.assets.open_branches.size)):
            return
        flows, self._extension = form.flows(topology.first.size), (extension := form.extension())
        if has_terms:
            add_dc_terms(grid, topology, scaled, extension, flows)
        if rating_assets(grid).size:
            self._rating_rows = RatingRows(grid, topology, scaled, extension, flows)
        if circuit_assets(grid).size:
            self.binaries = add_circuits(grid, topology, scaled, extension, flows, self._edges)
        if self._cuts:
            self._outage_rows = DcOutageRows(grid, topology, scaled, self._cuts, extension, flows)
        form.extend(extension)

    def _read(self, form: AngleForm | FlowForm, point: DcPoint, own_bound_duals: FloatArray | None) -> Answer:
        topology, dispatch = self.topology, self.scaled.dispatch(point.u, point.y, own_bound_duals)
        solution = self.scaled.devices.solution(dispatch)
        if not self.pooled:
            solution = self._with_network(solution, point)
        if self._losses and isinstance(form, AngleForm):
            x = np.column_stack([point.angle, 0 * point.angle]).ravel()
            solution = with_price_parts(solution, topology, delivery_factors(form.network, x, topology, None))
        else:
            solution = with_price_parts(solution, topology)
        return read_limits(self._grid, solution, self.scaled, dispatch, network=self._limited)

    def _with_network(self, solution: Solution, point: DcPoint) -> Solution:
        topology, scaled, by_branch = self.topology, self.scaled, self.topology.by_branch
        count = topology.first.size
        flow, loss, flow_dual = point.flow[:count], point.loss[:count], point.flow_dual[:count]
        at_from, at_to = (
            Powers(p_mw=by_branch((loss / 2 + leaving) * scaled.base_mva), q_mvar=solution.branch_from.q_mvar)
            for leaving in (flow, -flow)
        )
        limit_from, limit_to = topology.flow_limits_mva()
        dual = -np.abs(flow_dual) * scaled.price
        at_from_end = np.where(limit_from == limit_to, flow_dual <= 0, limit_from < limit_to)
        duals = replace(
            solution.duals,
            va=topology.by_node(point.angle_dual * scaled.cost_unit),
            flow_from=by_branch(dual * at_from_end),
            flow_to=by_branch(dual * ~at_from_end),
            angle=by_branch(point.difference_dual[point.difference_dual.size - count :] * scaled.cost_unit),
        )
        return replace(
            solution,
            va_rad=topology.by_node(point.angle),
            branch_from=at_from,
            branch_to=at_to,
            angle_difference_rad=topology.angle_differences(point.angle),
            shift_rad=by_branch(point.shift[:count])[:, self._grid.phase_shifters.branch],
            duals=duals,
        )
