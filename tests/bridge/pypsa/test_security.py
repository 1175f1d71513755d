import pytest

import gridopf
from tests.bridge.pypsa.networks import example, two_towns

MOST_LOADED = [17, 29, 58, 124, 183, 214, 218, 254, 316, 350, 371, 389, 390, 436, 448]
MOST_LOADED += [510, 511, 514, 586, 587, 595, 596, 608, 682, 683, 707, 714, 792, 809, 818]


# For a line that splits the grid, PyPSA divides by a rounding error. The second figure is its optimum without those.
@pytest.mark.parametrize(
    ("lines", "splitting", "objective"),
    [(None, [], 347887.0926), (MOST_LOADED, [124, 316, 350, 448, 514], 370820.1463)],
)
@pytest.mark.filterwarnings("ignore::gridopf.ResultWarning")
def test_scigrid_gives_the_objectives_of_pypsa(lines, splitting, objective):
    n = example("scigrid-de")
    outages = [("Line", str(name)) for name in lines or n.lines.index[:15]]
    result = gridopf.solve(n, "dc", snapshots=n.snapshots[:1], contingencies=outages)
    assert result.objective == pytest.approx(objective, rel=1e-6)
    assert result.security_cost == pytest.approx(objective - 332383.5140, rel=1e-5)
    assert [int(name) for _, name in result.contingencies.query("status == 'splits'").index] == splitting


def twin_ties(demand_mw):
    n = two_towns(demand_mw)
    n.add("Line", "twin", bus0="west", bus1="east", x=10.0, s_nom=60.0)
    return n


@pytest.mark.parametrize("keywords", [{}, {"extra_functionality": lambda model: None}])
def test_a_line_outage_starts_a_unit(keywords):
    n = twin_ties([50.0, 100.0])
    n.generators.loc["dear", ["committable", "p_min_pu", "start_up_cost", "up_time_before"]] = True, 0.25, 300.0, 0
    assert gridopf.solve(n, "dc").objective == pytest.approx(1500)
    result = gridopf.solve(n, "dc", contingencies="n-1", **keywords)
    assert n.generators_t.status["dear"].tolist() == [0, 1]
    assert result.objective == pytest.approx(500 + 50 * 10 + 50 * 50 + 300)


def test_a_generator_outage_keeps_a_reserve_running():
    n = twin_ties([50.0, 50.0])
    n.generators.loc["dear", ["committable", "p_min_pu", "up_time_before"]] = True, 0.05, 0
    n.add("Generator", "idle", bus="east", p_nom=100.0, marginal_cost=90.0, committable=True, p_min_pu=0.5)
    result = gridopf.solve(n, "dc", contingencies=[("Generator", "cheap")])
    assert result.gen.on.unstack("period").to_numpy().tolist() == [[1, 1], [1, 1], [0, 0]]
    assert result.objective == pytest.approx(2 * (40 * 10 + 10 * 50))
    assert result.lower_bound == pytest.approx(result.objective)


@pytest.mark.filterwarnings("ignore::gridopf.InputWarning")
def test_ac_answer_holds_in_the_power_flow():
    n = twin_ties([100.0])
    n.lines["r"] = 1.0
    n.generators["control"] = ["Slack", "PV"]
    gridopf.solve(n, contingencies="n-1")
    gridopf.set_power_flow_set_points(n)
    n.remove("Line", "twin")
    n.pf()
    flow_mva = [abs(complex(n.lines_t[f"p{end}"].tie[0], n.lines_t[f"q{end}"].tie[0])) for end in "01"]
    assert max(flow_mva) == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize(("redispatch_limit", "moved_mw"), [(None, 40.0), (0.1, 20.0)])
def test_redispatch_from_set_points_leaves_units_free_after_an_outage(redispatch_limit, moved_mw):
    n = twin_ties([100.0])
    n.generators["p_set"] = [100.0, 0.0]
    result = gridopf.solve(n, "dc", objective="redispatch", contingencies="all", redispatch_limit=redispatch_limit)
    assert result.objective == pytest.approx(2 * moved_mw)
    assert "splits" not in result.contingencies.status.tolist()


def test_contingency_analysis_agrees_with_pf_in_each_snapshot():
    n = twin_ties((100.0, 60.0))
    gridopf.solve(n)
    gridopf.set_power_flow_set_points(n)
    lost = n.lines.index[0]
    after = gridopf.contingency_analysis(n).after("Line", lost)
    n.remove("Line", lost)
    n.pf(x_tol=1e-9)
    assert after.bus.vm_pu.to_numpy() == pytest.approx(n.buses_t.v_mag_pu.to_numpy().ravel(), abs=1e-7)
    assert after.gen.p_mw.to_numpy() == pytest.approx(n.generators_t.p.to_numpy().ravel(), abs=1e-5)
