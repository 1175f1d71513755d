"""`--out`, and the commands besides `solve`."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys

import pandas as pd
import pytest
import typer

import gridopf
from gridopf._cli import app
from tests.results.files.samples import contents, run, triangle

DC = ("case.m", "--method", "dc")
HEAVY = {"numpy", "scipy", "pandas", "numba", "pandapower", "pypsa", "matplotlib", "plotly", "jinja2"}


def printed(*arguments, code=0):
    done = run(*arguments, "--json")
    assert done.exit_code == code, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_several_targets_a_report_and_a_warm_start(here):
    cold = printed("solve", "case.m", "--out", "tables/r.json", "--out", "tables")
    saved = json.loads((here / "tables/r.json").read_text())
    assert saved.keys() - cold.keys() == {"content", "state"}
    assert {key: saved[key] for key in cold} == cold == printed("report", "tables", "--out", "copy.json")
    assert printed("solve", "case.m", "--warm-start", "copy.json")["iterations"] < cold["iterations"]
    assert "optimal" in run("report", "copy.json").stdout


def test_an_infeasible_case_is_written_and_exits_with_1(here):
    done = run("solve", *DC, "--load-scale", 3, "--out", "r.json", "--out", "solved.m")
    assert (done.exit_code, sorted(os.listdir())) == (1, ["case.m", "r.json"])
    assert "solved.m is not written" in done.stderr
    assert gridopf.load_result("r.json").status == "infeasible"
    verdict = printed("diagnose", *DC, "--load-scale", 3, "--out", "why", code=1)
    assert verdict == printed("report", "why", code=1)
    assert pd.read_csv("why/shedding.csv").needed.tolist() == pytest.approx(
        [row["needed"] for row in verdict["shedding"]]
    )
    assert "is a diagnosis" in printed("solve", *DC, "--warm-start", "why", code=2)["error"]
    assert "without an answer" in printed("solve", *DC, "--warm-start", "r.json", code=2)["error"]


@pytest.mark.parametrize(("command", "scale", "code"), [("solve", 1, 0), ("solve", 3, 1), ("diagnose", 3, 1)])
def test_pages(here, command, scale, code):
    pytest.importorskip("plotly")
    pytest.importorskip("jinja2")
    assert run(command, *DC, "--load-scale", scale, "--out", "a.html", "--out", "r.json").exit_code == code
    assert run("report", "r.json", "--out", "b.html").exit_code == code
    for page in ("a.html", "b.html"):
        assert ("4,200" if code == 0 else "demand is 450 MW") in (here / page).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out ./case.m", "overwrite the input"),
        ("--out link.m", "overwrite the input"),
        ("--cost t.xlsx --out t.xlsx", "overwrite the input"),
        ("--out a.json --out ./a.json", "given twice"),
        ("--out a.nc", r"ends in .*\.m, \.mat"),
        ("--out no/a.json", "there is no folder"),
        ("--out a.xlsx", r"pip install .*\[files\]"),
        ("--out a.html", r"pip install .*\[plot\]"),
        ("--out a.json --format network", r"own format: \.m or \.mat"),
        ("--out a.json --format parquet", "is a folder"),
        ("--out a --format xml", "csv, parquet, network"),
        ("--out .", "bus.csv, which gridopf did not write"),
        ("--warm-start cold", "flat, dc, socp"),
        ("--contingencies n-2", "such as line:3"),
    ],
)
def test_bad_flags_are_refused_before_solving(here, monkeypatch, flags, message):
    monkeypatch.setattr("gridopf._api.solve", lambda *_, **__: pytest.fail("It solved."))
    for module in ("openpyxl", "plotly"):
        monkeypatch.setitem(sys.modules, module, None)
    os.link("case.m", "link.m")
    (here / "t.xlsx").touch()
    (here / "bus.csv").touch()
    before = contents(here)
    assert re.search(message, printed("solve", *DC, *flags.split(), code=2)["error"])
    assert contents(here) == before


@pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")
def test_compare(here):
    rows = {row["method"]: row for row in printed("compare", "case.m", "--out", "c")["methods"]}
    ac = gridopf.solve(triangle(), certify=True)
    assert [rows[method]["objective"] for method in ("ed", "dc", "ac")] == pytest.approx([1500, 4200, ac.objective])
    assert rows["socp"]["gap"] == pytest.approx(ac.gap, abs=1e-5)
    assert pd.read_csv("c/methods.csv").method.tolist() == ["ed", "dc", "socp", "ac"]
    done = run("compare", "case.m", "--load-scale", 2)
    assert done.exit_code == 1
    assert re.search(r"ED +optimal +6,000.00 .*\n +DC +infeasible", done.stdout)
    assert "tol=" in printed("compare", "case.m", "--tol", -1, code=2)["error"]


def test_security(here):
    """At half load, the loss of branch 1 or 3 leaves all of generator 1's power, or all the load, on branch 2."""
    half = *DC, "--load-scale", 0.5
    done = run("security", *half, "--out", "r")
    assert done.exit_code == 1
    assert pd.read_csv("r/contingencies.csv").set_index("id").status[3] == "unsurvivable"
    record = printed("security", *half, "--contingencies", "Branch:1", "--contingencies", "branch:2")
    assert (record["objective"], record["security_cost"]) == pytest.approx((70 * 10 + 5 * 40, 150), abs=1e-2)
    assert {row["id"]: row["status"] for row in record["contingencies"]} == {1: "binding", 2: "secure"}
    assert printed("security", *half, "--emergency-rating", 1.1)["objective"] == pytest.approx(750)
    text = run("solve", *half, "--contingencies", "branch:1", "--redispatch-limit", 0.02, "--out", "r.json").stdout
    assert re.search(r"Outages that matter:\n.*\n *branch +1 +binding", text)
    assert "Redispatch after outages" in text
    moved = gridopf.load_result("r.json").redispatch
    assert (moved.after - moved.before).tolist() == pytest.approx([-4, 4], abs=1e-3)


def test_hosting_capacity(here):
    """Generator 2 has 50 MW to spare. Each further MW comes from generator 1, and adds 1/3 to branch 2's 50 MW."""
    flags = "--kind", "load", "--buses", "South"
    (row,) = printed("hosting-capacity", *DC, *flags, "--out", "h")["capacity"]
    assert (row["bus"], row["capacity_mw"]) == (20, pytest.approx(50 + 60, rel=1e-4))
    assert pd.read_csv("h/capacity.csv").capacity_mw[0] == pytest.approx(110, rel=1e-4)
    assert "110" in run("hosting-capacity", *DC, *flags, "--together").stdout
    assert "bus 7: is not in" in printed("hosting-capacity", *DC, "--buses", "10,7", code=2)["error"]


def test_sweep(here):
    pytest.importorskip("pyarrow")
    rows = printed("sweep", *DC, "--load-scale", "0.5,1", "--workers", 1)["scenarios"]
    assert [row["objective"] for row in rows] == pytest.approx([750, 4200])
    (here / "s.csv").write_text("Scenario;load_scale;outages;load.p_mw.30\nlow;;;60,5\nout;;branch:2;\nhigh;3;;\n")
    flags = "--scenarios", "s.csv", "--workers", 1, "--out", "runs", "--out", "s.json"
    done = run("sweep", *DC, *flags)
    assert (done.exit_code, "Scenario high: The case is infeasible" in done.stdout) == (1, True)
    saved = json.loads((here / "s.json").read_text())["scenarios"]
    assert {row["scenario"]: row["objective"] for row in saved} == pytest.approx(
        {"low": 605, "out": 1500, "high": None}
    )
    assert printed("sweep", *DC, *flags, code=1)["scenarios"] == saved, "A resumed run keeps even the times."
    assert "either --scenarios or" in printed("sweep", *DC, code=2)["error"]


def test_every_study_has_examples_whose_flags_exist():
    for name, command in typer.main.get_command(app).commands.items():
        examples = re.findall(rf"gridopf {name} (.*)", run(name, "--help").stdout.partition("Examples:")[2])
        assert examples or name in ("solvers", "compile")  # These are no studies, and take no argument.
        for example in examples:
            command.make_context(name, shlex.split(example))


def test_help_loads_nothing_heavy():
    code = "import sys, gridopf._cli\ntry: gridopf._cli.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    for arguments in (["--help"], ["solve", "--help"]):
        done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True)
        assert "Usage: gridopf" in done.stdout
        assert HEAVY & set(done.stderr.split()) == set()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    "moment", ["event == 'import' and what[0] == 'typer'", "event == 'open' and str(what[0]).endswith('gen.csv')"]
)
def test_ctrl_c_at_the_start_or_while_writing_leaves_no_trace(here, result, moment):
    result.save("r.json")
    hook = f"lambda event, what: {moment} and signal.raise_signal(signal.SIGINT)"
    code = f"import signal, sys; sys.addaudithook({hook}); from gridopf._cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "report", "r.json", "--out", "tables"],
        capture_output=True,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stderr) == (130, b"gridopf: interrupted\n")
    assert sorted(os.listdir()) == ["case.m", "r.json"]
