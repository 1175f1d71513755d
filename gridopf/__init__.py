"""Optimal power flow for pandapower and PyPSA networks. The names here are the whole public interface."""

from gridopf._api import diagnose, read, set_power_flow_set_points, solve, to_linopy
from gridopf._dropin import rundcopp, runopp, select_period
from gridopf._model.errors import Diagnosis, Infeasible, InputError, InputIssue, InputWarning, NotSolved, ResultWarning
from gridopf._model.grid import Grid
from gridopf._model.result import Result
from gridopf._model.status import Status

__all__ = [
    "Diagnosis",
    "Grid",
    "Infeasible",
    "InputError",
    "InputIssue",
    "InputWarning",
    "NotSolved",
    "Result",
    "ResultWarning",
    "Status",
    "diagnose",
    "read",
    "rundcopp",
    "runopp",
    "select_period",
    "set_power_flow_set_points",
    "solve",
    "to_linopy",
]
