"""AC N-1: the outage scan beside lightsim2grid, and secure optima against one plain solve.

Name parts to run only those: scan, secure, soft.
"""

from __future__ import annotations

import sys
import warnings
from functools import partial
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np

import gridopf
from benchmarks.common import header, peak_megabytes, row, threads, timed
from tests import pglib
from tests.opf.secure_cases import at_result, one_slack, secure_case

_SCANNED = {"1354_pegase": 1, "9241_pegase": 10}  # Every so many-th outage, as the peer takes minutes for all.
_SECURE = "118_ieee", "300_ieee", "500_goc", "1354_pegase", "2869_pegase"
_SOFT = "118_ieee", "500_goc"


def _by_lightsim(case: dict[str, Any], branches: list[int]) -> tuple[float, Any]:
    """The seconds for its power flows and their flows, with KLU, and each bus's lowest voltage."""
    model = import_module("lightsim2grid.network").init_from_matpower(case)
    scan = import_module("lightsim2grid.contingencyAnalysis").ContingencyAnalysisCPP(model)
    scan.change_algorithm(import_module("lightsim2grid.algorithm").AlgorithmType.NR_KLU)
    # It numbers the lines first, and then the transformers.
    is_transformer = (case["branch"][:, 8] != 0) | (case["branch"][:, 9] != 0)
    number = np.argsort(np.argsort(is_transformer, kind="stable"))
    scan.add_multiple_n1(number[branches].tolist())
    start = np.ones(model.total_bus(), complex)
    start[: len(case["bus"])] = case["bus"][:, 7] * np.exp(1j * np.radians(case["bus"][:, 8]))

    def run() -> None:
        scan.compute(start, 20, 1e-8)
        scan.compute_flows()

    seconds, vm_pu = timed(run, 1)[0], np.abs(scan.get_voltages()[:, : len(case["bus"])])
    return seconds, vm_pu[vm_pu.min(axis=1) > 0].min(axis=0)


def scan() -> None:
    if find_spec("lightsim2grid") is None:
        print("The scan is left out, as lightsim2grid is not installed.")
        return
    peer = f"lightsim2grid {version('lightsim2grid')}, s"
    header("Outage scan, one thread", "Outages", peer, "gridopf, s", "Times as fast", "Largest difference, pu")
    for name, stride in _SCANNED.items():
        case = one_slack(name)
        case = at_result(case, gridopf.solve(case))
        chosen = [("branch", number) for number in range(1, len(case["branch"]) + 1, stride)]
        status = gridopf.contingency_analysis(case, chosen).contingencies["status"]
        outages = list(status.index[status.isin(["secure", "violated"])])
        own_s, found = timed(partial(gridopf.contingency_analysis, case, outages), 3)
        peer_s, lowest_pu = _by_lightsim(case, [number - 1 for _, number in outages])
        row(name, len(outages), peer_s, own_s, peer_s / own_s, float(np.abs(found.bus["min_vm_pu"] - lowest_pu).max()))


def _secured(case: Any, study: dict[str, Any]) -> gridopf.Result:
    with warnings.catch_warnings(action="ignore"):
        return gridopf.solve(case, **study)


def _against_plain(name: str, case: Any, study: dict[str, Any], *more: object) -> None:
    grid = gridopf.read(case)
    plain_s, _ = timed(partial(gridopf.solve, grid))
    seconds, result = timed(partial(_secured, grid, study), 3 if len(case["bus"]) < 200 else 1)
    assert study.get("soft") or gridopf.contingency_analysis(result, study["contingencies"]).secure
    row(name, len(result.contingencies), f"{result.objective:.2f}", seconds, round(seconds / plain_s), *more)


def secure() -> None:
    header("AC N-1", "Outages", "Cost", "Seconds", "Times as long as a plain solve", "Whole process, MB")
    for name in _SECURE:
        case, outages = secure_case(name)
        study = {"contingencies": outages}
        _against_plain(name, case, study, round(peak_megabytes(_secured, case, study)) if name == _SECURE[-1] else "")


def soft() -> None:
    header("Soft AC N-1", "Outages", "Cost", "Seconds", "Times as long as a plain solve")
    for name in _SOFT:
        _against_plain(name, pglib.tables(name), {"contingencies": "n-1", "soft": True})


def main() -> None:
    parts = {"scan": scan, "secure": secure, "soft": soft}
    with threads(1), warnings.catch_warnings(action="ignore", category=gridopf.InputWarning):
        for name in sys.argv[1:] or parts:
            parts[name]()


if __name__ == "__main__":
    main()
