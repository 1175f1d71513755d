"""From the keyword `contingencies` to a `SecurityCriterion`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gridopf._formulations.security.criterion import ParticipationFactors, SecurityCriterion
from gridopf._formulations.security.islanding import bridges, cut_off_by
from gridopf._formulations.topology import Topology
from gridopf._model.arrays import OFF, IntArray, Labels, reduce_by
from gridopf._model.errors import InputError, issues_where, warn
from gridopf._model.grid import Grid
from gridopf._model.outages import Outages
from gridopf._opf.outage_lists import chosen_outages
from gridopf._opf.task import Task


def criterion_for(grid: Grid, task: Task) -> SecurityCriterion:
    """The contingencies that were asked for, with the participation factors and limits that apply after them."""
    _warn_of_percentages(task)
    topology = Topology(grid)
    participation = ParticipationFactors(grid, topology)
    outages = _outages(grid, topology, participation, *chosen_outages(grid, task.options.contingencies))
    if task.method.reactive:
        _check_for_ac(grid, topology, outages)
    return SecurityCriterion(
        outages=outages,
        participation=participation,
        emergency_factor=task.options.emergency_rating or 1.0,
        redispatch_share=task.options.redispatch_limit or 0.0,
        calls_reserves=len(grid.gen_commitment) > 0,
    )


def _outages(
    grid: Grid, topology: Topology, participation: ParticipationFactors, labels: Labels, members: IntArray
) -> Outages:
    """The outages of these rows of the branches followed by the generators, with what each does to the grid."""
    count, gen_node = len(grid.branches), grid.gens.node
    branches = _packed(np.where(members < count, members, OFF))
    gens = _packed(np.where(members < count, OFF, members - count))
    references = topology.reference[~participation.anchored]
    supplies = np.concatenate([references, gen_node[participation.anchors]])
    is_bridge, is_stub = (np.append(flags, False)[branches[:, 0]] for flags in bridges(grid, topology, supplies))
    able = (participation.movable & (participation.size_mw > 0)) | participation.anchors
    island, lost_able = np.append(participation.island, OFF)[gens], np.append(able, False)[gens]
    able_in_island = np.append(reduce_by(np.add, able * 1.0, participation.island, topology.islands), np.inf)[island]
    lacks_supply = (able_in_island == ((island[:, None] == island[..., None]) * lost_able[:, None]).sum(axis=2)).any(
        axis=1
    )
    splits, stubs, dead = is_bridge & ~is_stub, np.full(branches.shape, OFF), {}
    groups = np.flatnonzero((members > OFF).sum(axis=1) > 1).tolist()
    for row in groups:
        gone, anchors = (
            branches[row][branches[row] > OFF],
            participation.anchors & participation.remaining(gens[[row]])[0],
        )
        splits[row], nodes, ties = cut_off_by(grid, np.append(references, gen_node[anchors]), gone)
        stubs[row, : gone.size] = np.where(ties, gone, OFF)
        is_stub[row], dead[row] = stubs[row, 0] > OFF, nodes[:0] if splits[row] else nodes
    outages = Outages(
        labels=labels,
        branch=branches[:, 0],
        gen=gens[:, 0],
        splits=splits | lacks_supply,
        is_stub=is_stub,
        unsurvivable=np.zeros(len(labels), bool),
    )
    if not groups:
        return outages
    dead_nodes = np.full((max(map(len, dead.values())), len(labels)), OFF)
    for row, nodes in dead.items():
        dead_nodes[: nodes.size, row] = nodes
    return replace(
        outages, more_branches=branches.T[1:], more_gens=gens.T[1:], more_stubs=stubs.T[1:], dead_nodes=dead_nodes
    )


def _packed(members: IntArray) -> IntArray:
    """With `OFF` at the end of each row, and no more columns than are needed."""
    width = (members > OFF).sum(axis=1).max(initial=1)
    return np.take_along_axis(members, np.argsort(members == OFF, axis=1, kind="stable"), axis=1)[:, :width]


def _check_for_ac(grid: Grid, topology: Topology, outages: Outages) -> None:
    direct = np.append(topology.direct, False)
    at_branch, at_gen = (direct[np.append(node, OFF)] for node in (grid.branches.from_node, grid.gens.node))
    in_direct = (at_branch[outages.branches].any(axis=1) | at_gen[outages.gens].any(axis=1)) & ~outages.splits
    problem = "in AC an outage in a direct-current grid cannot be modelled"
    issues = issues_where(in_direct, outages.labels, problem, "List the other contingencies, or solve in DC")
    if len(grid.zip_shares):
        follows = np.isin(grid.gens.node, grid.loads.node[grid.zip_shares.load])
        follows[grid.constant_power_gens] = False
        problem = "it has several generators, and the power of one of them depends on the voltage"
        several = np.append(follows, False)[outages.gens[:, 1:]].any(axis=1)
        issues += issues_where(np.asarray(several), outages.labels, problem, "Pass voltage_depend_loads=False")
    if issues:
        raise InputError(issues)


def _warn_of_percentages(task: Task) -> None:
    """Warn of a percentage given for a factor. It would lift every limit, and the grid would pass for secure."""
    for name, value, most in (
        ("emergency_rating", task.options.emergency_rating, 10),
        ("redispatch_limit", task.options.redispatch_limit, 2),
    ):
        if value is not None and most < value < math.inf:
            text = f"{name}={value:g} means {100 * value:g} %. For {value:g} %, give {value / 100:g}."
            warn(text)
