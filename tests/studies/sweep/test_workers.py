"""Processes, executors and Dask, with workers that die."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import gridopf
from gridopf._studies.sweep import pools, solving
from tests.studies.intercept import load_factor, model_through
from tests.studies.sweep.support import CASE, ROOT, Saboteur, assert_costs

FACTORS = np.linspace(0.8, 1.1, 24).tolist()
forks = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")


@pytest.fixture
def forking(monkeypatch):
    """pytest-xdist has a thread, which would rule it out."""
    monkeypatch.setattr(pools, "can_fork", lambda: True)


@pytest.fixture
def replacements_are_forked(monkeypatch):
    """So that they too have the saboteur."""
    one_at_a_time = threading.Lock()  # Or one inherits the other's end of a pipe, and hides that it has died.

    def spawn(pool):
        with one_at_a_time:
            pool._started.append(worker := pools.Worker.forked(solving.Solver(pool._work), []))
        return worker

    monkeypatch.setattr(pools.OwnProcesses, "_spawn", spawn)


@forks
@pytest.mark.usefixtures("forking", "replacements_are_forked")
@pytest.mark.parametrize("once", [True, False])
def test_a_killed_worker_costs_at_most_its_scenario(once, tmp_path, monkeypatch):
    monkeypatch.setattr(solving, "KeptModel", model_through(saboteur := Saboteur(tmp_path, FACTORS[12], once)))
    if once:
        assert_costs(gridopf.sweep(CASE, load_scale=FACTORS, workers=2), FACTORS)
    else:
        with pytest.warns(gridopf.ResultWarning, match="scenario 12: there is no verdict.*exit code -9"):
            swept = gridopf.sweep(CASE, load_scale=FACTORS, workers=2)
        assert_costs(swept, FACTORS, without=[12])
        assert swept.summary.status[12] == "crashed"
        assert swept[12].gen.p_mw.isna().all()
    processes = {int(pid) for _, pid in saboteur.calls()}
    assert len(processes) >= 2
    assert not any(os.path.exists(f"/proc/{pid}") for pid in processes)


def test_an_exception_costs_its_scenario(monkeypatch):
    def failing(solve, grid, options):
        if load_factor(grid) == FACTORS[2]:
            raise MemoryError("too large")
        return solve(grid, options)

    monkeypatch.setattr(solving, "KeptModel", model_through(failing))
    with pytest.warns(gridopf.ResultWarning, match="MemoryError: too large"):
        swept = gridopf.sweep(CASE, load_scale=FACTORS[:5], workers=1)
    assert swept.summary.status[2] == "error"
    assert_costs(swept, FACTORS[:5], without=[2])


def test_threads_get_the_grid_once_each_and_stay_open(monkeypatch):
    made, solver = [], pools.Solver
    monkeypatch.setattr(pools, "Solver", lambda work: made.append(threading.get_ident()) or solver(work))
    with ThreadPoolExecutor(3) as executor:
        assert_costs(gridopf.sweep(CASE, load_scale=FACTORS, executor=executor, workers=1), FACTORS)
        assert len(made) == len(set(made))
        assert gridopf.sweep(CASE, load_scale=[1.0], method="dc", executor=executor)[0].method == "dc"
    with pytest.raises(gridopf.InputError, match="takes no work"):
        gridopf.sweep(CASE, load_scale=FACTORS, executor=executor)


@forks
@pytest.mark.usefixtures("replacements_are_forked")
def test_a_process_pool_that_breaks_is_left_for_our_own(tmp_path, monkeypatch):
    gridopf.solve(CASE)
    monkeypatch.setattr(solving, "KeptModel", model_through(Saboteur(tmp_path, FACTORS[12])))
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        assert_costs(gridopf.sweep(CASE, load_scale=FACTORS[:6], executor=executor), FACTORS[:6])
        with pytest.warns(RuntimeWarning, match="broken"), pytest.warns(gridopf.ResultWarning, match="scenario 12:"):
            swept = gridopf.sweep(CASE, load_scale=FACTORS, executor=executor)
        assert swept.summary.status[12] == "crashed"
        assert_costs(swept, FACTORS, without=[12])
        with pytest.warns(RuntimeWarning, match="broken"):
            assert_costs(gridopf.sweep(CASE, load_scale=FACTORS[:3], executor=executor), FACTORS[:3])


def test_new_interpreters_run_no_script_again(tmp_path):
    """As on macOS and Windows, and in notebooks."""
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import gridopf\n"
        "from gridopf._studies.sweep import pools, processes\n"
        "from tests.studies.sweep.support import CASE\n"
        "print('top level')\n"
        "run, runs = processes.Worker.run, []\n"
        "processes.Worker.run = lambda *given: runs.append(1) or run(*given)\n"
        "pools.can_fork, pools._HELP_FOR_S = lambda: False, 0\n"
        "swept = gridopf.sweep(CASE, load_scale=[0.9, 1.0], workers=2, verbose=True)\n"
        "print(len(runs), *swept.summary.objective)\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    ran = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, timeout=300)
    assert (ran.stdout + ran.stderr).count("top level") == 1, ran.stderr
    expected = [2, *(gridopf.solve(CASE, load_scale=factor).objective for factor in (0.9, 1.0))]
    assert list(map(float, ran.stdout.splitlines()[-1].split())) == pytest.approx(expected)


def test_without_an_interpreter_to_start_the_threads_solve(monkeypatch):
    monkeypatch.setattr(pools, "can_fork", lambda: False)
    monkeypatch.setattr(pools, "_SPAWN_AFTER_S", 0)
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert_costs(gridopf.sweep(CASE, load_scale=FACTORS[:8], workers=2), FACTORS[:8])


@forks
@pytest.mark.usefixtures("forking")
def test_highs_works_in_a_fork_after_it_ran_threads():
    highspy = pytest.importorskip("highspy")
    highspy.Highs.resetGlobalScheduler(True)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 2)
    highs.minimize(highs.addIntegral(lb=1, ub=3))
    swept = gridopf.sweep(CASE, load_scale=[0.9, 1.0], method="dc", solver="highs", workers=2)
    assert swept[1].objective == pytest.approx(gridopf.solve(CASE, "dc").objective)


def test_blas_has_one_thread_during_a_sweep(monkeypatch):
    def counts():
        return {pool["num_threads"] for pool in pools._thread_pools().select(user_api="blas").info()}

    if not counts():
        pytest.skip("this BLAS has no such setting")
    seen = []
    monkeypatch.setattr(
        solving, "KeptModel", model_through(lambda solve, *given: seen.append(counts()) or solve(*given))
    )
    with threadpool_limits(2, "blas"):
        assert 2 in (before := counts())
        gridopf.sweep(CASE, load_scale=[1.0])
        assert (seen, counts()) == ([{1}], before)


def test_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    saboteur = Saboteur(tmp_path, FACTORS[12], once=True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        client.run(saboteur.install)
        before = set(client.run(os.getpid).values())
        swept = gridopf.sweep(CASE, load_scale=[*FACTORS, 9.0], executor=client)
        assert client.submit(abs, -1).result() == 1
    (killed, *_) = (pid for factor, pid in saboteur.calls() if factor == FACTORS[12])
    assert killed in before
    assert_costs(swept, FACTORS)
    assert len(swept.diagnosis(len(FACTORS)).violations)
