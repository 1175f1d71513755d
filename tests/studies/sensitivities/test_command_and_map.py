"""The command `sensitivities`, and the map of marginal emissions."""

import json

import pytest

import gridopf
from tests.cases import two_buses
from tests.cli.test_cli import run

CASE = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 0 0 99 -99 1 100 1 200 0];
mpc.branch = [1 2 0 0.05 0 60 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
mpc.gen_co2_t_per_mwh = [0.9; 0.4];
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "two.m").write_text(CASE, encoding="utf-8")
    return lambda *flags: run("sensitivities", str(tmp_path / "two.m"), "--method", "dc", *flags)


def test_the_command_gives_marginal_emissions(command, tmp_path):
    assert "0.4" in command("--out", f"{tmp_path}/tables/").stdout
    assert (tmp_path / "tables" / "marginal_emissions.csv").exists()
    rows = json.loads(command("--json").stdout)["marginal_emissions"]
    assert rows == [{"bus": 1, "t_per_mwh": pytest.approx(0.9)}, {"bus": 2, "t_per_mwh": pytest.approx(0.4)}]


def test_the_command_gives_a_choice_of_derivatives(command):
    rows = json.loads(command("--of", "gen.p_mw", "--wrt", "rating", "--rows", "gen:2", "--json").stdout)["jacobian"]
    assert rows == [{"table": "gen", "id": 2, "wrt_table": "branch", "wrt_id": 1, "derivative": pytest.approx(-1)}]
    assert "wrt_period" in command("--of", "bus.lmp", "--columns", "2", "--load-scale", "0.9,1").stdout
    for flags in (["--wrt", "rating"], ["--of", "bus.lmp", "--rows", "9"], ["--of", "lmp"]):
        assert command(*flags).exit_code == 2


def test_the_map_shows_one_period_or_the_mean():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    case = {**two_buses(rating=60), "gen_co2_t_per_mwh": [0.9, 0.4]}
    slopes = gridopf.sensitivities(case, "dc", load_scale=[0.5, 1.0], durations=[1, 4])
    for period, expected in ((1, [0.4, 0.9]), (None, [0.5, 0.9])):
        ax = gridopf.plot.marginal_emissions(slopes, period, figure.add_subplot())
        (coloured,) = [each.get_array() for each in ax.collections if each.get_array() is not None]
        assert sorted(coloured) == pytest.approx(expected)
    with pytest.raises(gridopf.InputError, match=r"gridopf\.sensitivities, not Result"):
        gridopf.plot.marginal_emissions(slopes.result)
