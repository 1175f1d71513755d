"""Independent periods in batches on several threads, against one solve for each period."""

import threading

import numpy as np
import pytest

import gridopf
from gridopf._opf.stages import batches
from gridopf._solvers.ldl.threads import allowed_threads, side_by_side
from tests import pglib

LOAD = np.linspace(0.8, 1.05, 45)


@pytest.fixture
def grid(monkeypatch):
    """It is solved in batches of 20 periods."""
    grid = gridopf.read(pglib.path("14_ieee"))
    for name in ("_BATCH_ELEMENTS", "_AC_BATCH_ELEMENTS"):
        monkeypatch.setattr(batches, name, 20 * (len(grid.nodes) + len(grid.gens) + len(grid.loads)))
    monkeypatch.setattr(batches, "_SIDE_BY_SIDE_ELEMENTS", 0)
    monkeypatch.setenv("GRIDOPF_THREADS", "3")
    return grid


@pytest.mark.parametrize("method", ["dc", "socp", "ac"])
def test_each_period_has_its_own_optimum_whatever_the_threads(grid, method, monkeypatch):
    used = []
    monkeypatch.setattr(batches, "side_by_side", lambda *given: used.append(given[1]) or side_by_side(*given))
    shared = gridopf.solve(grid, method, load_scale=LOAD)
    monkeypatch.setenv("GRIDOPF_THREADS", "1")
    alone = gridopf.solve(grid, method, load_scale=LOAD)
    assert used == [3]
    assert shared.bus.equals(alone.bus)
    assert shared.binding.equals(alone.binding)
    singly = [gridopf.solve(grid, method, load_scale=load) for load in LOAD]
    assert shared.objective == pytest.approx(sum(result.objective for result in singly), rel=1e-6)
    np.testing.assert_allclose(shared.gen.p_mw, np.concatenate([result.gen.p_mw for result in singly]), atol=1e-2)


def test_the_first_infeasible_period_is_named_and_those_before_it_are_kept(grid):
    load = np.where(np.isin(np.arange(LOAD.size), (27, 41)), 2.0, LOAD)
    with pytest.raises(gridopf.Infeasible, match="period 27") as caught:
        gridopf.solve(grid, load_scale=load)
    assert caught.value.finished.objective == pytest.approx(gridopf.solve(grid, load_scale=LOAD[:27]).objective)
    with pytest.warns(gridopf.ResultWarning, match="gave way"):
        assert set(gridopf.solve(grid, load_scale=load, soft=True).violations.period) == {27, 41}


def test_tasks_run_at_once_each_on_one_thread_and_not_far_ahead():
    meeting, started = threading.Barrier(2, timeout=60), []

    def task():
        started.append(None)
        if len(started) <= 2:
            meeting.wait()
        return allowed_threads()

    results = side_by_side([task] * 100, 2)
    assert next(results) == 1
    results.close()
    assert len(started) <= 5
