"""The command, as a user runs it."""

import inspect
import json
import os
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import gridopf
from gridopf._cli import app
from tests import pglib

CASE = str(pglib.path("5_pjm"))


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_summary():
    done = run("solve", CASE)
    assert done.exit_code == 0
    for expected in ("optimal", "17,551.89", "branch 6", "max_loading_percent"):
        assert expected in done.stdout


def test_json():
    record = json.loads(run("solve", CASE, "--json", "--tol", "1e-8").stdout)
    assert (record["format_version"], record["status"]) == (1, "optimal")
    assert record["objective"] == pytest.approx(17551.89, abs=0.01)
    assert record["gen"][0] == {"table": "gen", "id": 1, **{k: pytest.approx(v) for k, v in GEN_1.items()}}
    assert [row["bus"] for row in record["bus"]] == [1, 2, 3, 4, 5]


GEN_1 = {"p_mw": 40, "q_mvar": 30, "cost": 560}


def test_every_keyword_of_solve_that_is_plain_data_has_a_flag():
    flags = run("solve", "--help").stdout
    keywords = set(inspect.signature(gridopf.solve).parameters) - {
        "network",
        "write_back",
        "snapshots",
        "extra_functionality",
    }
    assert [name for name in keywords if f"--{name.replace('_', '-')}" not in flags] == []


def test_periods_and_a_certificate():
    done = run("solve", CASE, "--load-scale", "0.9,1", "--durations", "2", "--ramp-limit", "0.2", "--certify")
    assert done.exit_code == 0
    for expected in ("2 periods", "Lower bound", "period 1"):
        assert expected in done.stdout
    record = json.loads(run("solve", CASE, "--method", "socp", "--load-scale", "1,1", "--json").stdout)
    assert (record["exact"], record["bus"][5]["period"], record["bus"][5]["va_degree"]) == (False, 1, None)


def test_solvers_are_listed_with_the_way_to_install_a_missing_one(monkeypatch):
    monkeypatch.setattr("gridopf._opf.solvers.find_spec", lambda module: None)
    monkeypatch.setattr("shutil.which", lambda program: None)
    listing = run("solvers").stdout
    assert re.search(r"clarabel +ed, dc, socp ", listing)
    assert re.search(r"Not installed: \S.* -m pip install .*\[ipopt\]", listing)


def test_diagnose():
    assert run("diagnose", CASE).stdout.startswith("The case is feasible")
    done = run("diagnose", CASE, "--method", "dc", "--load-scale", "1.6")
    assert done.exit_code == 1
    assert "demand is 1600 MW, and only 1530 MW can be supplied" in done.stdout
    assert "Or load to shed" in done.stdout
    record = json.loads(run("diagnose", CASE, "--method", "ed", "--load-scale", "1.6", "--json").stdout)
    assert (record["feasible"], record["proven"]) == (False, True)
    assert sum(row["needed"] - row["value"] for row in record["violations"]) == pytest.approx(70, rel=1e-3)
    assert run("diagnose", CASE, "--soft").exit_code == 2


def test_soft():
    done = run("solve", CASE, "--method", "ed", "--load-scale", "1.6", "--penalty", "load=1000", "--json")
    record = json.loads(done.stdout)
    assert (done.exit_code, record["status"], record["penalty"]) == (0, "relaxed", pytest.approx(70_000))
    assert "Penalty" in run("solve", CASE, "--load-scale", "1.6", "--soft").stdout
    assert run("solve", CASE, "--penalty", "load").exit_code == 2


def test_not_solved():
    done = run("solve", CASE, "--max-iter", "2", "--json")
    record = json.loads(done.stdout)
    assert (done.exit_code, record["status"], record["objective"]) == (1, "not_converged", None)
    assert "bus" not in record
    assert "max_iter" in done.stderr


@pytest.mark.parametrize("arguments", [["missing.m"], [CASE, "--method", "xy"], [CASE, "--tol", "-1"]])
def test_bad_input(arguments):
    done = run("solve", *arguments, "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (2, "bad_input")
    assert done.stderr.startswith("gridopf: ")


def test_pandapower_by_name_and_by_file(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    pandapower.to_json(pandapower.networks.case9(), tmp_path / "net.json")
    for network in ("pandapower:case9", str(tmp_path / "net.json")):
        assert json.loads(run("solve", network, "--json").stdout)["objective"] == pytest.approx(5311.912, abs=0.01)


def test_ipopts_own_log_stays_out_of_the_json():
    pytest.importorskip("cyipopt")
    command = [sys.executable, "-m", "gridopf", "solve", CASE, "--json", "--verbose", "--solver", "ipopt"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["solver"] == "ipopt"
    assert "Optimal Solution Found" in done.stderr


def test_compiling_is_announced_once_and_then_cached(tmp_path):
    command = [sys.executable, "-m", "gridopf", "solve", CASE]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True, check=True) for _ in "12")
    assert len(first.stderr.splitlines()) == 1
    assert "compiling" in first.stderr
    assert second.stderr == ""


def test_compile_leaves_no_kernel_for_later():
    script = """
import importlib, pathlib, re, gridopf
from gridopf._cli.compiling import compile_all
import sys; sys.modules["pymetis"] = None
compile_all()
root = pathlib.Path(gridopf.__file__).parent
functions = {}
for path in root.rglob("*.py"):
    for name in re.findall(r"^@(?:kernel|inlined)\\ndef (\\w+)", path.read_text(encoding="utf-8"), re.M):
        module = importlib.import_module(".".join(("gridopf", *path.relative_to(root).with_suffix("").parts)))
        functions[module.__name__, name] = getattr(module, name)
# What compiled code calls is cached as a part of its caller.
called = {name for function in functions.values() for name in function.py_func.__code__.co_names}
for (module, name), function in functions.items():
    if "nogil" in function.targetoptions and not function.signatures and name not in called:
        print("left", module, name)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Compiled, and cached in")
    assert done.stdout.splitlines()[1:] == []
