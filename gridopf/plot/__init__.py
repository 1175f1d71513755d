"""Plots of results, with matplotlib. Each takes `ax`, or makes a figure, and returns the axes.

`period` is a period's label, or else its position. A plot that the result has no data for raises `InputError`.
"""

from gridopf.plot._charts import capacity, convergence, costs, dispatch, merit_order, price_parts, voltage_profile
from gridopf.plot._formulations import formulations, gaps
from gridopf.plot._map import grid
from gridopf.plot._studies import hosting_capacity, marginal_emissions, sweep

__all__ = [
    "capacity",
    "convergence",
    "costs",
    "dispatch",
    "formulations",
    "gaps",
    "grid",
    "hosting_capacity",
    "marginal_emissions",
    "merit_order",
    "price_parts",
    "sweep",
    "voltage_profile",
]
