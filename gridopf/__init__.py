"""Optimal power flow for pandapower and PyPSA networks. The names here are the whole public interface."""

from gridopf._api import read, solve
from gridopf._dropin import runopp
from gridopf._model.errors import Diagnosis, Infeasible, InputError, InputIssue, InputWarning, NotSolved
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
    "Status",
    "read",
    "runopp",
    "solve",
]
