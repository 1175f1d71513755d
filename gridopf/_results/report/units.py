"""The units in which objectives, prices and savings are shown."""

from __future__ import annotations

from gridopf._results.result import Result

OBJECTIVE_UNITS = {"losses": "MWh", "emissions": "t", "curtailment": "MWh", "redispatch": "MWh"}
OBJECTIVE_UNITS |= {"voltage": "pu² h", "reactive_exchange": "Mvar² h", "loading": "%"}
_LIMIT_UNITS = {
    "mw": "MW",
    "mvar": "Mvar",
    "mwh": "MWh",
    "pu": "pu",
    "percent": "% point",
    "degree": "degree",
    "mva": "MVA",
    "parallel": "circuit",
}


def price_unit(result: Result) -> str:
    """The unit of the prices, which depends on what was minimised."""
    return f"{OBJECTIVE_UNITS.get(result.objective_name, '')} per MWh".lstrip()


def objective_label(result: Result) -> str:
    """The objective's name and unit, such as "Cost" or "Emissions (t)"."""
    unit = OBJECTIVE_UNITS.get(result.objective_name)
    return result.objective_name.replace("_", " ").capitalize() + (f" ({unit})" if unit else "")


def amount(value: float) -> str:
    """A cost, with no exponent where it is large."""
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


def saving_unit(limit: str, objective: str) -> str:
    """The unit of a limit's shadow price, such as "per MW" or "t per pu". The currency has no name."""
    saved = "MW" if objective == "hosting" else OBJECTIVE_UNITS.get(objective, "")
    return f"{saved} per {_LIMIT_UNITS.get(limit.rpartition('_')[2], 'unit')}".lstrip()
