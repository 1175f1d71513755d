"""PyPSA's planning models beside HiGHS's interior-point methods IPX and HiPO, both without crossover.

Give it a folder with PyPSA's example networks, and any of the parts `small`, `auto`, `own`, `infeasible`, `large` and
`growth`. HiPO needs highspy and highspy-extras at the same version. A time is that of the solver alone, from the
matrices to the answer.
"""

from __future__ import annotations

import logging
import math
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import highspy
import numpy as np
import pypsa

import gridopf
from benchmarks.common import header, peak_megabytes, row, threads, timed
from benchmarks.regions import region
from gridopf._linopy.hand_over import HandOver
from gridopf._solvers.lp.program import LinearProgram
from gridopf._solvers.lp.solving import solve
from gridopf._solvers.problem import Settings

_FRANCE = "france_clusters_50_snapshots_365_period_one_year"


def _network(folder: Path, name: str | tuple[int, int]) -> pypsa.Network:
    pypsa.options.general.allow_network_requests = False
    logging.disable(logging.WARNING)
    network = pypsa.Network(folder / f"{name if isinstance(name, str) else 'model-energy'}.nc")
    return network if isinstance(name, str) else region(network, *name)


def _program(folder: Path, name: str | tuple[int, int], *, infeasible: bool = False) -> LinearProgram:
    network = _network(folder, name)
    if infeasible:  # Too little land for wind and solar, so the emission cap cannot be kept.
        network.generators["p_nom_max"] /= 4
    return HandOver(network.optimize.create_model(include_objective_constant=False)).program


def _label(name: str | tuple[int, int]) -> str:
    return name.partition("_snapshots")[0] if isinstance(name, str) else f"region{name}"


def _by_highs(program: LinearProgram, method: str, count: int, limit_s: float) -> tuple[float, float]:
    """The seconds, and the objective or NaN."""
    highs, matrix = highspy.Highs(), program.matrix
    highspy.Highs.resetGlobalScheduler(True)
    options = {"output_flag": False, "solver": method, "run_crossover": "off", "threads": count, "time_limit": limit_s}
    for name, value in options.items():  # A rejected method would quietly become the simplex method.
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, f"HiGHS rejects {name}={value}"
    highs.addVars(program.lower.size, program.lower, program.upper)
    highs.changeColsCost(program.cost.size, np.arange(program.cost.size), program.cost)
    highs.addRows(
        matrix.shape[0], program.row_lower, program.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    seconds, _ = timed(highs.run, 1)
    return seconds, highs.getObjectiveValue() if highs.getModelStatus().name == "kOptimal" else math.nan


def beside_highs(
    folder: Path, names: list[str | tuple[int, int]], methods: list[str], count: int, patience: float
) -> None:
    """A peer is stopped after `patience` times our own time. Its ratio is then a lower bound."""
    header(f"{count} threads", "Variables", "Iterations", "gridopf, s", *(f"{name}, s" for name in methods), "Ratio")
    ratios = []
    for name in names:
        program = _program(folder, name)
        with threads(count):
            solve(program, Settings(max_iter=1))  # Loads the kernels.
            own_s, result = timed(partial(solve, program, Settings()), 1)
        assert result.status == "optimal"
        best_s, shown, finished = patience * own_s, [], False
        for method in methods:
            seconds, objective = _by_highs(program, method, count, best_s)
            if math.isnan(objective):
                shown.append(f"over {best_s:.3g}" if seconds >= best_s else "fails")
                continue
            assert abs(objective / program.objective(result.point.w) - 1) < 1e-6
            best_s, finished = min(seconds, best_s), True
            shown.append(f"{seconds:.3g}")
        ratios.append(best_s / own_s)
        ratio = f"{ratios[-1]:.3g}" if finished else f"over {ratios[-1]:.3g}"
        row(_label(name), f"{program.cost.size:,}", result.iterations, own_s, *shown, ratio)
    row("Geometric mean", "", "", "", *("" for _ in methods), geometric_mean(ratios))


def automatic(folder: Path) -> None:
    """Whole calls on linopy's model, where "auto" gains least: the small, the easy and the merely operated."""
    header("Model", "Variables", "auto, s", "HiGHS, s", "Ratio")
    names = ("storage-hvdc", "base_s_6_elec_lvopt_", "scigrid-de", "stochastic-network", (3, 200), (5, 120))
    networks = {_label(name): _network(folder, name) for name in names}
    operated = networks["model-energy, operated"] = _network(folder, "model-energy")
    gridopf.solve(operated, "dc")
    operated.optimize.fix_optimal_capacities()
    for name, network in networks.items():
        model = network.optimize.create_model(include_objective_constant=False)
        with threads(1):
            own_s, _ = timed(partial(gridopf.solve_linopy, model, log_to_console=False), 3)
        highs_s, _ = timed(partial(model.solve, "highs", io_api="direct", output_flag=False, threads=1), 1)
        row(name, f"{model.nvars:,}", own_s, highs_s, highs_s / own_s)


def own_model(folder: Path) -> None:
    """`gridopf.solve` with `expand=True`, beside PyPSA's model on our solver and, for AC, the DC plan on HiGHS."""
    gridopf.register_solver()
    header("Whole call, one thread", "solve in DC, s", 'optimize("gridopf"), s', "solve in AC, s", "DC on HiGHS, s")
    with threads(1), warnings.catch_warnings(action="ignore"):
        gridopf.solve(_network(folder, (3, 24)), "ac")  # Loads the kernels.
        for name in ("storage-hvdc", "base_s_6_elec_lvopt_", "model-energy", (10, 368)):
            network = _network(folder, name)
            dc_s, _ = timed(partial(gridopf.solve, network, "dc", expand=True), 1)
            pypsa_s, _ = timed(partial(network.optimize, solver_name="gridopf", log_to_console=False), 1)
            ac_s, _ = timed(partial(gridopf.solve, network, "ac", expand=True), 1)
            best_s, program = 3 * ac_s + 1, _program(folder, name)
            for method in ("hipo", "ipx", "simplex") if name == (10, 368) else ():
                seconds, objective = _by_highs(program, method, 1, best_s)
                best_s = best_s if math.isnan(objective) else min(best_s, seconds)
            row(_label(name), dc_s, pypsa_s, ac_s, best_s if name == (10, 368) else "")


def infeasible(folder: Path) -> None:
    header("region(10, 2920), two threads", "Iterations", "Seconds")
    for verdict in ("optimal", "infeasible"):
        program = _program(folder, (10, 2920), infeasible=verdict == "infeasible")
        with threads(2):
            seconds, result = timed(partial(solve, program, Settings()), 1)
        assert result.status == verdict
        row(verdict.capitalize(), result.iterations, seconds)


def _solve_and_report(folder: Path, name: tuple[int, int]) -> None:
    program = _program(folder, name)
    solve(program, Settings(max_iter=1))
    started = time.process_time()
    result, seconds = solve(program, Settings()), time.process_time() - started
    assert result.status == "optimal"
    print(f"| {_label(name)} | {program.cost.size:,} | {result.iterations} | {seconds:.3g} ", end="", flush=True)


def growth(folder: Path) -> None:
    """Each in a process of its own, whose memory includes PyPSA's building of the model."""
    header("One thread", "Variables", "Iterations", "CPU seconds", "Whole process, MB")
    with threads(1):
        for name in ((10, 368), (20, 368), (30, 368), (30, 120), (30, 736), (30, 2920)):
            row(round(peak_megabytes(_solve_and_report, folder, name)))


def main(folder: Path, parts: list[str]) -> None:
    if "small" in parts:
        beside_highs(folder, ["model-energy", (10, 368), (30, 120), (20, 368)], ["hipo", "ipx"], 1, 12)
    if "auto" in parts:
        automatic(folder)
    if "own" in parts:
        own_model(folder)
    if "infeasible" in parts:
        infeasible(folder)
    if "large" in parts:
        beside_highs(folder, [(30, 736), (10, 2920), _FRANCE], ["hipo"], 2, 11)
    if "growth" in parts:
        growth(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["small"])
