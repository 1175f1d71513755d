"""Users' constraints on flows, and the units' circles, in the relaxation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._formulations.answer import Answer
from gridopf._formulations.devices.inverters import InverterLimits
from gridopf._formulations.inverter_limits import with_circles
from gridopf._formulations.modelling.complex_terms import Terms
from gridopf._formulations.modelling.extension import AffineExpression, Extension
from gridopf._formulations.network_terms import edges_in
from gridopf._formulations.scaling import ScaledProgram
from gridopf._formulations.socp.discs import disc_rows, with_discs
from gridopf._formulations.socp.flows import BranchFlows
from gridopf._formulations.topology import Topology
from gridopf._model.errors import InputError, InputIssue, issues_where
from gridopf._model.grid import Grid
from gridopf._model.later import now
from gridopf._model.linear_terms import FLOWS
from gridopf._solvers.conic.cones import Cones, Placement
from gridopf._solvers.problem import Point
from gridopf._solvers.program import Program


def with_flow_terms(
    grid: Grid, topology: Topology, scaled: ScaledProgram, flows: BranchFlows, program: Program
) -> Program:
    """The program whose rows have the terms in flows. Refuses what is not linear in the relaxation's variables."""
    if (functions := scaled.devices.functions) is None:
        return program
    _refuse_voltages(grid)
    extension = Extension(program, np.empty(0), np.zeros(program.lower.size))
    for quantity in FLOWS:
        if len(terms := functions.network[functions.network.quantity == quantity]):
            power = flows.end_power(int(quantity.endswith("to")))[edges_in(grid, topology, terms)] * terms.factor
            part = power.real if quantity.startswith("p") else power.imag
            matrix = Terms.weave([[part]], program.lower.size, scaled.guess.size)
            extension.feed(scaled.row_numbers(terms.row), AffineExpression(matrix, np.zeros(len(terms))))
    return extension.program()


def _refuse_voltages(grid: Grid) -> None:
    issues, remedy = [], "Solve in AC without certify"
    for table in (grid.constraints, grid.summed_constraints):
        has_vm = np.bincount(table.terms.function, table.terms.quantity == "vm", len(table)) > 0
        issues += issues_where(
            has_vm, table.labels, "it has a term in vm_pu, and the relaxation has only its square", remedy
        )
    for given, name in (
        ("vm" in grid.deviations.terms.quantity, "voltage"),
        (grid.loading_price is not None, "loading"),
    ):
        if given:
            issues.append(InputIssue("objective", (name,), "the relaxation cannot model it", remedy))
    if issues:
        raise InputError(issues)


class CircleCones:
    """Extends a `program` and its `cones` by one for each unit and period that needs it."""

    def __init__(self, scaled: ScaledProgram, limits: InverterLimits, program: Program, cones: Cones) -> None:
        period, unit = at = np.nonzero(limits.circles)
        extension = Extension(program, np.empty(0), np.zeros(program.lower.size))
        price = np.where(limits.gives_way[unit], scaled.penalty("generator", period), np.inf)
        radius = extension.add_violation_slack(price) + limits.table.max_s_mva[unit] / scaled.base_mva
        self._scaled, self._powers = scaled, [scaled.expression(variables[at]) for variables in (limits.p, limits.q)]
        self.program, self._entries = extension.program(), disc_rows(radius, *self._powers)
        self.cones = with_discs(cones, self._entries, self.program)
        self._heads = cones.offset.size + 3 * np.arange(unit.size)

    def placed(self, placement: Placement) -> Placement:
        """With a block in front for each circle's P and Q, which can no longer be eliminated one by one."""
        count = self._heads.size
        slot = np.where(placement.variable_slot < 0, -1, placement.variable_slot + 4 * count)
        for position, power in enumerate(self._powers):
            circle, column = power.matrix.nonzero()
            slot[column] = 4 * circle + position
        moved = placement.row_slot + 4 * count
        return replace(placement, variable_slot=slot, row_slot=moved, first_early=placement.first_early + count)

    def read(self, answer: Answer, point: Point) -> Answer:
        """The answer with the circles that bind."""
        radius, p, q = self._entries.at(point.w).reshape(-1, 3).T
        binding = with_circles(
            now(answer.binding), self._scaled, point.y, radius - np.hypot(p, q), point.z[self._heads]
        )
        return replace(answer, binding=binding)
