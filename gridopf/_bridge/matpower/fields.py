"""Sorts a case's fields into those that are read, unsupported or unknown."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from gridopf._model.errors import InputIssue

_UNSUPPORTED = {
    "user constraints": "A l u user_constraints",
    "user costs": "N Cw H fparm",
    "user variables": "z0 zl zu",
    "callback functions": "userfcn",
    "reserves": "reserves",
    "interface flow limits": "if",
    "soft limits": "softlims",
    "voltage-dependent loads": "sys_wide_zip_loads",
    "storage units": "storage",
    "switches": "switch",
    "candidate branches": "ne_branch",
    "DC grids": "busdc convdc branchdc dcbus dcconv dcbranch bus_dc branch_dc source_dc vsc",
    "FACTS devices": "svc tcsc ssc",
    "three-phase networks": "bus3p gen3p load3p line3p xfmr3p shunt3p buslink",
}
_MEANING = {field: meaning for meaning, fields in _UNSUPPORTED.items() for field in fields.split()}
_READ = "version baseMVA bus gen branch gencost dcline dclinecost bus_name gen_name branch_name dcline_name"
_READ_FROM_PANDAPOWER = "internal branch_g branch_r_asym branch_x_asym branch_g_asym branch_b_asym"
_READ_FOR_STUDIES = "genfuel bus_coords gen_co2_t_per_mwh tap_control shift_control shunt_control branch_controllable"
_DESCRIPTIVE = "areas gentype bus_geo freq basekVA"
RESULT_FIELDS = "order success et iterations f x mu om var lin nln nle nli qdc cost raw"
NUMERIC_FIELDS = frozenset(
    field
    for field in f"{_READ} {_READ_FROM_PANDAPOWER} {_READ_FOR_STUDIES}".split()
    if field not in ("version", "genfuel") and not field.endswith("_name")
)
_KNOWN = frozenset(f"{_READ} {_READ_FROM_PANDAPOWER} {_READ_FOR_STUDIES} {_DESCRIPTIVE} {RESULT_FIELDS}".split())


def is_empty(value: Any) -> bool:
    """Whether a field holds nothing, which is the same as leaving it out."""
    if hasattr(value, "size"):
        return bool(value.size == 0)
    return value is None or (isinstance(value, Sized) and len(value) == 0)


def unsupported_fields(case: Mapping[str, Any]) -> list[InputIssue]:
    """The fields that would change the optimum and that the grid cannot express."""
    found: dict[str, list[str]] = {}
    for field, value in case.items():
        if field in _MEANING and not is_empty(value):
            found.setdefault(_MEANING[field], []).append(field)
    return [
        InputIssue("field", tuple(fields), f"{meaning} are not supported", "Remove them to solve the case without")
        for meaning, fields in found.items()
    ]


def unknown_fields(case: Mapping[str, Any]) -> list[str]:
    """The fields of unknown meaning. Mere text is left out, since it cannot change the optimum."""
    return [
        str(field)
        for field, value in case.items()
        if field not in _KNOWN and not is_empty(value) and not _is_text(value)
    ]


def _is_text(value: Any) -> bool:
    items = value.flat if isinstance(value, np.ndarray) else value if isinstance(value, list | tuple) else [value]
    return all(isinstance(item, str) for item in items)
