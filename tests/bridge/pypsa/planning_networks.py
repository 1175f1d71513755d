"""Small seeded planning networks, and the comparison of the native solver with HiGHS on their models.

Building a model costs more than solving it, so each network has few kinds of components. Any ten seeds in a row have
every feature of `THEMES`, and each network draws one more at random.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from packaging.version import Version

import gridopf

THEMES = (
    ("lines", "losses", "transmission_volume_expansion_limit"),
    ("storage_units", "primary_energy"),
    ("links", "stores", "transmission_expansion_cost_limit"),
    ("periods", "growth_limit", "tech_capacity_expansion_limit"),
    ("scenarios", "risk"),
    ("quadratic", "operational_limit"),
    ("commitment", "ramps"),
    ("transformers", "processes", "own_constraints"),
    ("infeasible",),
    ("unbounded",),
)
EXTRAS = (
    "lines",
    "storage_units",
    "stores",
    "links",
    "ramps",
    "primary_energy",
    "operational_limit",
    "own_constraints",
)
BUSES = ["north", "south", "east"]


class Planning:
    """`n` is the network, and `model()` builds its linopy model."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.features = {*THEMES[seed % len(THEMES)], str(rng.choice(EXTRAS))}
        if "scenarios" in self.features and Version(pypsa.__version__) < Version("1.3"):
            self.features.discard("ramps")  # PyPSA itself fails on the two together.
        self.n, self.keywords = pypsa.Network(), {"include_objective_constant": False}
        self.mw = 10 ** rng.uniform(0, 4)  # From a village to a country.
        self._add_core()
        for add in (self._add_branches, self._add_storage, self._add_operation, self._add_limits, self._add_futures):
            add(self.n, self.features)

    def model(self):
        model = self.n.optimize.create_model(**self.keywords)
        capacity, output = model["Generator-p_nom"], model["Generator-p"]
        if "own_constraints" in self.features:
            wind, gas = (capacity.sel(name=[f"{bus} {kind}" for bus in BUSES]).sum() for kind in ("wind", "gas"))
            model.add_constraints(gas + 0.1 * wind >= self.draw(2, 4) * self.mw, name="reserve")
            bought = model.add_variables(0, name="certificates")
            model.add_constraints(output.sel(name="north gas").sum() - bought <= self.mw, name="quota")
            model.objective = model.objective.expression + self.draw(1, 30) * bought
        if "infeasible" in self.features:  # No single row shows it.
            model.add_constraints(capacity.sum() <= self.draw(0.05, 0.4) * self.mw, name="land")
        return model

    def draw(self, low, high, size=None):
        return self.rng.uniform(low, high, size)

    def series(self, low, high, names):
        return pd.DataFrame(self.draw(low, high, (len(self.n.snapshots), len(names))), self.n.snapshots, names)

    def extendable(self, nominal, count, cost=(5, 60)):
        return {f"{nominal}_extendable": True, "capital_cost": self.draw(*cost, count)}

    def _add_core(self):
        n = self.n
        n.set_snapshots(pd.date_range("2030-01-01", periods=self.rng.integers(3, 9), freq="h"))
        n.snapshot_weightings.loc[:, :] = float(self.rng.integers(1, 4))
        n.add("Carrier", ["AC", "DC", "wind", "gas", "wood"], co2_emissions=[0, 0, 0, 0.2, 0])
        n.add("Bus", BUSES, carrier="AC", v_nom=100.0)
        n.add("Load", BUSES, bus=BUSES, p_set=self.series(0.5, 1.0, BUSES) * self.mw)
        wind, gas = ([f"{bus} {kind}" for bus in BUSES] for kind in ("wind", "gas"))
        weather, costs = self.series(0.1, 1.0, wind), self.draw(30, 90, 3)
        n.add("Generator", wind, bus=BUSES, carrier="wind", p_max_pu=weather, **self.extendable("p_nom", 3, (80, 400)))
        n.add("Generator", gas, bus=BUSES, carrier="gas", marginal_cost=costs, **self.extendable("p_nom", 3))
        wood = [f"{bus} wood" for bus in BUSES]  # Dear and under no limit, so that any draw of the limits can be met.
        n.add("Generator", wood, bus=BUSES, carrier="wood", marginal_cost=10 * costs, **self.extendable("p_nom", 3))
        n.generators.loc["east wind", ["p_nom_min", "p_nom_max"]] = self.draw(0, 0.02) * self.mw, 3 * self.mw
        if "unbounded" in self.features:  # A buyer who pays more than gas costs, and takes any amount.
            sink = {"p_min_pu": -1.0, "p_max_pu": 0.0, "marginal_cost": self.draw(5e3, 1e4)}
            n.add("Generator", "buyer", bus="north", **sink, **self.extendable("p_nom", None))
        if "periods" in self.features:
            n.investment_periods = [2030, 2040]
            n.investment_period_weightings["objective"] = [10.0, self.draw(4, 9)]
            self.keywords["multi_investment_periods"] = True

    def _add_branches(self, n, features):
        ring = {"bus0": BUSES, "bus1": BUSES[1:] + BUSES[:1]}
        if "lines" in features:
            data = {"x": self.draw(1, 9, 3), "r": self.draw(50, 200, 3) / self.mw, "length": self.draw(50, 200, 3)}
            n.add("Line", BUSES, **ring, **data, carrier="AC", s_nom_max=2 * self.mw, **self.extendable("s_nom", 3))
        if "losses" in features:
            self.keywords["transmission_losses"] = int(self.rng.integers(1, 4))
        if "transformers" in features:
            data = {"x": self.draw(0.05, 0.2, 3), "s_nom": self.mw}
            n.add("Transformer", BUSES, **ring, **data, **self.extendable("s_nom", 3))
        if "links" in features:
            data = {"efficiency": self.draw(0.8, 1, 3), "length": self.draw(50, 200, 3), "carrier": "DC"}
            n.add("Link", BUSES, **ring, **data, **self.extendable("p_nom", 3))
        if "processes" in features and hasattr(n, "processes"):
            n.add("Process", "pipe", bus0="north", bus1="east", rate1=0.9, **self.extendable("p_nom", None))

    def _add_storage(self, n, features):
        cyclic = bool(self.rng.integers(2))
        if "storage_units" in features:
            data = {"max_hours": self.draw(2, 6, 3), "efficiency_store": 0.9, "cyclic_state_of_charge": cyclic}
            n.add("StorageUnit", BUSES, bus=BUSES, **data, **self.extendable("p_nom", 3))
        if "stores" in features:
            data = {"standing_loss": self.draw(0, 0.02, 3), "e_cyclic": cyclic}
            n.add("Store", BUSES, bus=BUSES, **data, **self.extendable("e_nom", 3, (1, 15)))

    def _add_operation(self, n, features):
        gas = n.generators.carrier == "gas"
        if "quadratic" in features:
            n.generators.loc[gas, "marginal_cost_quadratic"] = self.draw(1, 30, 3) / self.mw
        if "ramps" in features:
            n.generators.loc["south gas", ["ramp_limit_up", "ramp_limit_down"]] = self.draw(0.1, 0.4, 2)
        if "commitment" in features:
            cost = self.draw(1, 20) * self.mw
            data = {"p_min_pu": 0.4, "min_up_time": 2, "up_time_before": 0, "marginal_cost": self.draw(5, 30)}
            costs = {"start_up_cost": cost, "shut_down_cost": cost, "stand_by_cost": cost / 4}
            n.add("Generator", "coal", bus="north", committable=True, p_nom=self.mw, **data, **costs)
            self.keywords["linearized_unit_commitment"] = True

    def _add_limits(self, n, features):
        mwh = self.mw * n.snapshot_weightings.generators.sum()
        limits = {
            "primary_energy": ("co2_emissions", 0.2 * mwh),
            "operational_limit": ("gas", mwh),
            "transmission_volume_expansion_limit": ("AC", 40 * self.mw),
            "transmission_expansion_cost_limit": ("DC", 10 * self.mw),
            "tech_capacity_expansion_limit": ("wind", 3 * self.mw),
        }
        for kind, (carrier, size) in limits.items():
            if kind in features:
                limit = {"carrier_attribute": carrier, "sense": "<=", "constant": self.draw(0.5, 1.5) * size}
                n.add("GlobalConstraint", kind, type=kind, **limit)

    def _add_futures(self, n, features):
        if "periods" in features:
            n.generators.loc["south wind", ["build_year", "lifetime"]] = 2040, 25.0
            n.generators.loc["north wind", ["build_year", "lifetime"]] = 2030, 8.0
        if "growth_limit" in features:
            n.carriers.loc["wind", "max_growth"] = self.draw(1, 3) * self.mw
        if "scenarios" in features:
            chance = self.draw(0.2, 0.8)
            n.set_scenarios({"cheap": chance, "dear": 1 - chance})
            n.generators.loc[("dear", "north gas"), "marginal_cost"] *= self.draw(1.5, 4)
        if "risk" in features:
            n.set_risk_preference(alpha=self.draw(0.5, 0.9), omega=self.draw(0.1, 0.6))


@dataclass
class Comparison:
    """Each pair has the native solver's value first."""

    conditions: tuple[str, str]
    objective_error: float = 0.0
    equal_duals: int = 0
    open_duals: int = 0
    """Those that differ from HiGHS's and are not unique."""
    wrong_duals: int = 0

    @property
    def agrees(self):
        ours, theirs = self.conditions
        same = ours == theirs or (theirs == "infeasible_or_unbounded" and ours in ("infeasible", "unbounded"))
        return same and self.objective_error <= 1e-6 and not self.wrong_duals


def compare(model, **options_of_highs):
    """Solve one model natively, and by linopy's own way to HiGHS."""
    ours = gridopf.solve_linopy(model, "native", log_to_console=False)[1]
    if ours == "optimal":
        objective, duals = model.objective.value, model.matrices.dual
    options = {"output_flag": False, "qp_regularization_value": 1e-11} | options_of_highs
    theirs = model.solve("highs", io_api="direct", **options)[1]
    if (ours, theirs) != ("optimal", "optimal"):
        return Comparison((ours, theirs))
    arrays, expected = model.matrices, model.objective.value
    error = abs(objective - expected) / max(abs(expected), 1.0)
    differs = ~np.isclose(duals, arrays.dual, rtol=1e-4, atol=1e-5 * np.abs(arrays.dual).max())
    # A dual that differs is not unique if ours are optimal too, as they then are at HiGHS's point.
    count, is_open = int(differs.sum()), _are_optimal(arrays, duals, expected)
    return Comparison((ours, theirs), error, differs.size - count, count * is_open, count * (not is_open))


def _are_optimal(arrays, duals, objective):
    """Whether duals have the right signs, and complement the solved model's point. It uses nothing of gridopf."""
    x, small = arrays.sol, 1e-5 * max(np.abs(duals).max(), 1.0)
    slope = arrays.c if arrays.Q is None else arrays.c + arrays.Q @ x
    activity, gap = arrays.A @ x, 0.0
    lower, upper = np.where(arrays.sense == "<", -np.inf, arrays.b), np.where(arrays.sense == ">", np.inf, arrays.b)
    parts = (duals, activity, lower, upper), (slope - duals @ arrays.A, x, arrays.lb, arrays.ub)
    for (multiplier, value, *limits), side in itertools.product(parts, (0, 1)):
        push, distance = np.maximum(multiplier * (1, -1)[side], 0), np.abs(value - limits[side])
        if (push[np.isinf(distance)] > small).any():
            return False
        gap += push @ np.where(np.isinf(distance), 0, distance)
    return bool(gap <= 1e-5 * max(abs(objective), 1.0))
