"""Optimal power flow for pandapower and PyPSA networks. The names here are the whole public interface.

Each is imported on first use, so that `import gridopf` and `gridopf --help` wait for nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "_api": ("apply_plan", "diagnose", "read", "set_power_flow_set_points", "solve", "to_linopy"),
    "_dropin": ("rundcopp", "runopp", "select_period"),
    "_linopy": ("register_solver", "solve_linopy"),
    "_studies.contingency_analysis": ("ContingencyAnalysis", "contingency_analysis"),
    "_studies.hosting": ("HostingCapacity", "hosting_capacity"),
    "_studies.sensitivities": ("Sensitivities", "sensitivities"),
    "_studies.sweep": ("Sweep", "sweep"),
    "_results.errors": ("Diagnosis", "Infeasible", "NotSolved"),
    "_results.files": ("load_result",),
    "_model.errors": ("InputError", "InputIssue", "InputWarning", "ResultWarning"),
    "_model.constraint": ("Constraint",),
    "_model.grid": ("Grid",),
    "_results.result": ("Result",),
    "_model.status": ("Status",),
}

__all__ = [
    "Constraint",
    "ContingencyAnalysis",
    "Diagnosis",
    "Grid",
    "HostingCapacity",
    "Infeasible",
    "InputError",
    "InputIssue",
    "InputWarning",
    "NotSolved",
    "Result",
    "ResultWarning",
    "Sensitivities",
    "Status",
    "Sweep",
    "apply_plan",
    "contingency_analysis",
    "diagnose",
    "hosting_capacity",
    "load_result",
    "plot",
    "read",
    "register_solver",
    "rundcopp",
    "runopp",
    "select_period",
    "sensitivities",
    "set_power_flow_set_points",
    "solve",
    "solve_linopy",
    "sweep",
    "to_linopy",
]

if TYPE_CHECKING:
    from gridopf import plot
    from gridopf._api import apply_plan, diagnose, read, set_power_flow_set_points, solve, to_linopy
    from gridopf._dropin import rundcopp, runopp, select_period
    from gridopf._linopy import register_solver, solve_linopy
    from gridopf._model.constraint import Constraint
    from gridopf._model.errors import InputError, InputIssue, InputWarning, ResultWarning
    from gridopf._model.grid import Grid
    from gridopf._model.status import Status
    from gridopf._results.errors import Diagnosis, Infeasible, NotSolved
    from gridopf._results.files import load_result
    from gridopf._results.result import Result
    from gridopf._studies.contingency_analysis import ContingencyAnalysis, contingency_analysis
    from gridopf._studies.hosting import HostingCapacity, hosting_capacity
    from gridopf._studies.sensitivities import Sensitivities, sensitivities
    from gridopf._studies.sweep import Sweep, sweep
else:

    def __getattr__(name):
        if name == "plot":
            return _import_module("gridopf.plot")
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(_import_module(f"gridopf.{home}"), name))
        raise AttributeError(f"module 'gridopf' has no attribute {name!r}")

    def __dir__():
        return __all__
