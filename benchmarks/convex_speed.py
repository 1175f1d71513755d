"""DC and SOCP beside pandapower, and beside HiGHS and Clarabel called directly."""

from __future__ import annotations

from functools import partial
from typing import Any

import clarabel
import highspy
import numpy as np
import scipy.sparse as sp

import gridopf
from benchmarks.common import header, row, timed
from tests import pglib


def beside_pandapower() -> None:
    import pandapower
    import pandapower.networks

    header("Network", "gridopf.rundcopp, s", "pandapower.rundcopp, s", "Ratio")
    for name in ("case118", "case300", "GBnetwork"):
        own, peer = (getattr(pandapower.networks, name)() for _ in range(2))
        own_s, peer_s = timed(partial(gridopf.rundcopp, own))[0], timed(partial(pandapower.rundcopp, peer))[0]
        assert abs(own.res_cost / peer.res_cost - 1) < 1e-5
        row(name, own_s, peer_s, peer_s / own_s)


def _bare_dc(grid: gridopf.Grid) -> dict[str, Any]:
    """The leanest DC-OPF of a PGLib case: angles and outputs, with a row for each balance and each flow."""
    branches, gens, nodes, base = grid.branches, grid.gens, len(grid.nodes), grid.base_mva
    live, on = branches.in_service, gens.in_service

    def at(node: np.ndarray) -> sp.csr_array:
        return sp.csr_array((np.ones(node.size), (np.arange(node.size), node)), shape=(node.size, nodes))

    across, susceptance = (
        at(branches.from_node[live]) - at(branches.to_node[live]),
        -(1 / branches.z_from_pu[live]).imag,
    )
    flows = sp.diags_array(susceptance) @ across
    limit = np.minimum(branches.rating_from_mva[live] / base, np.abs(susceptance) * branches.angle_max_rad[live])
    demand = (at(grid.loads.node).T @ grid.loads.p_min_mw[0] + at(grid.shunts.node).T @ grid.shunts.p_mw[0]) / base
    room = np.where(np.isnan(grid.nodes.va_fixed_rad), np.inf, 0.0)
    constant, linear, square = gens.p_cost.polynomial[:3, 0, on] * base ** np.arange(3)[:, None]
    scale = linear[linear > 0].mean()
    return {
        "matrix": sp.block_array([[-across.T @ flows, at(gens.node[on]).T], [flows, None]], format="csc"),
        "rows": (np.r_[demand, -limit], np.r_[demand, limit]),
        "bounds": (np.r_[-room, gens.p_min_mw[0, on] / base], np.r_[room, gens.p_max_mw[0, on] / base]),
        "linear": np.r_[np.zeros(nodes), linear / scale],
        "hessian": sp.diags_array(np.r_[np.zeros(nodes), 2 * square / scale]).tocsc(),
        "cost": lambda objective: objective * scale + constant.sum(),
    }


def _by_highs(grid: gridopf.Grid) -> float:
    lp, highs = _bare_dc(grid), highspy.Highs()
    matrix, hessian = lp["matrix"], lp["hessian"]
    highs.silent()
    entries = matrix.indptr, matrix.indices, matrix.data, np.zeros(matrix.shape[1], np.int32)
    highs.passModel(*matrix.shape[::-1], matrix.nnz, 1, 1, 0.0, lp["linear"], *lp["bounds"], *lp["rows"], *entries)
    hessian.eliminate_zeros()
    if hessian.nnz:
        highs.passHessian(matrix.shape[1], hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
    highs.run()
    return lp["cost"](highs.getObjectiveValue())


def _by_clarabel(grid: gridopf.Grid) -> float:
    lp, settings = _bare_dc(grid), clarabel.DefaultSettings()
    matrix = sp.vstack([lp["matrix"], sp.eye_array(lp["linear"].size)], format="csr")
    lower, upper = (np.r_[rows, bounds] for rows, bounds in zip(lp["rows"], lp["bounds"], strict=True))
    equal, ranged = np.flatnonzero(lower == upper), np.flatnonzero((lower < upper) & np.isfinite(lower))
    stacked = sp.vstack([matrix[equal], matrix[ranged], -matrix[ranged]], format="csc")
    cones = [clarabel.ZeroConeT(equal.size), clarabel.NonnegativeConeT(2 * ranged.size)]
    settings.verbose = False
    rhs = np.r_[upper[equal], upper[ranged], -lower[ranged]]
    return lp["cost"](
        clarabel.DefaultSolver(lp["hessian"], lp["linear"], stacked, rhs, cones, settings).solve().obj_val
    )


def beside_bare_solvers() -> None:
    header("Case", "gridopf DC, s", "HiGHS, s", "Clarabel, s", "Share of the faster")
    for name in ("9241_pegase", "10000_goc"):
        grid = gridopf.read(pglib.path(name))
        own_s, own = timed(partial(gridopf.solve, grid, "dc", susceptance="admittance"))
        (highs_s, _), (clarabel_s, cost) = timed(partial(_by_highs, grid), 1), timed(partial(_by_clarabel, grid), 3)
        assert abs(own.objective / cost - 1) < 1e-5
        row(name, own_s, highs_s, clarabel_s, own_s / min(highs_s, clarabel_s))


def relaxation() -> None:
    header("SOCP", "Native, s", "Iterations", "Clarabel, s", "Iterations", "Ratio", "AC, s", "AC with certify, s")
    gridopf.solve(pglib.path("14_ieee"), "socp")
    for name in ("1354_pegase", "2869_pegase", "9241_pegase"):
        solve = partial(gridopf.solve, gridopf.read(pglib.path(name)))
        (own_s, own), (peer_s, peer) = (timed(partial(solve, "socp", solver=one), 3) for one in ("native", "clarabel"))
        assert abs(own.objective / peer.objective - 1) < 1e-5
        ac_s, certified_s = timed(solve, 3)[0], timed(partial(solve, certify=True), 3)[0]
        row(name, own_s, own.iterations, peer_s, peer.iterations, peer_s / own_s, ac_s, certified_s)


def solver_choice() -> None:
    header("DC, seconds", "Cost", "native", "highs", "clarabel")
    for name in ("118_ieee", "300_ieee", "588_sdet", "1354_pegase", "2869_pegase", "500_goc", "2000_goc"):
        grid = gridopf.read(pglib.path(name))
        seconds = [
            timed(partial(gridopf.solve, grid, "dc", solver=solver), 3)[0] for solver in ("native", "highs", "clarabel")
        ]
        row(name, "quadratic" if grid.gens.p_cost.polynomial[2].any() else "linear", *seconds)


if __name__ == "__main__":
    beside_pandapower()
    beside_bare_solvers()
    relaxation()
    solver_choice()
