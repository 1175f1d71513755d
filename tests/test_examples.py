"""Everything in `examples/` runs in an empty folder, and comes to the conclusion that its text draws."""

import json
import os
import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
SCRIPTS = {
    "from_runopp.py": r"Cost: (\d+\.\d\d)\d* from pandapower, \1\d* from gridopf",
    "infeasible_to_fixed.py": r"With those limits: The case is feasible(?s:.*)highest transformer loading 100\.0 %",
    "learned_start.py": r"cold: ([89]|\d\d)\.\d (?s:.*)learned: [1-5]\.\d (?s:.*)at most \de-(0[6-9]|1\d)",
    "security_and_hosting.py": r"Security costs [1-9]\d* an hour",
}
NOTEBOOKS = {
    "plan_a_region.ipynb": r"ok optimal(?s:.*)The cap raises the cost by [1-9]\d* %, and a tonne of CO2 is worth [1-9]",
    "plan_in_ac.ipynb": r"needs(?s:.*)costs [1-9]\d* % more(?s:.*)differ by at most \de-(0[6-9]|1\d) pu",
    "reinforce_a_feeder.ipynb": r"invests [1-9](?s:.*)Highest voltage 1\.0([0-4]\d|50) pu, .* loading (\d\d|100) %",
    "pypsa_plan_in_ac.ipynb": r"The voltages differ by at most \de-(0[6-9]|1\d) pu",
    "storage_day.ipynb": r"Without the battery: .* 14\.\d MWh.*\nWith the battery: .* 3\.\d MWh",
}


@pytest.fixture
def prepared(tmp_path, monkeypatch):
    """An example's text, if the extras that it asks for are installed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")

    def read(name):
        text = (EXAMPLES / name).read_text(encoding="utf-8")
        host = re.search(r'pip install \\?"\.\[(\w+),plot\]', text)[1]
        for module in (host, "matplotlib", "plotly", "jinja2"):
            pytest.importorskip(module)
        if "scikit-learn" in text:
            pytest.importorskip("sklearn")
        return text

    return read


def test_every_example_is_run():
    assert {path.name for path in EXAMPLES.glob("[!._]*.*") if path.suffix in (".py", ".ipynb")} == {
        *SCRIPTS,
        *NOTEBOOKS,
    }


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_and_writes_what_it_says(name, prepared, capsys):
    text = prepared(name)
    pytest.importorskip("matplotlib").use("agg")
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")["plt"].close("all")
    assert re.search(SCRIPTS[name], capsys.readouterr().out)
    assert set(os.listdir()) == set(re.search(r"It writes (.*) into", text)[1].split(" and "))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_ends_in_a_picture(name, prepared, monkeypatch, tmp_path):
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipykernel"))
    notebook = nbformat.reads(prepared(name), as_version=4)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    # A kernel of the user's with the same name would run in another environment.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    nbclient.execute(notebook, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert re.search(NOTEBOOKS[name], "".join(output.get("text", "") for output in outputs))
    assert "image/png" in outputs[-1]["data"]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_without_outputs(name):
    cells = json.loads((EXAMPLES / name).read_text(encoding="utf-8"))["cells"]
    assert not [cell for cell in cells if cell.get("outputs") or cell.get("execution_count") or cell["metadata"]]
