"""A case with its solution columns, as MATPOWER's `runopf` leaves it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridopf._bridge.matpower.case import LAYOUTS, Case, CaseTable, to_case
from gridopf._bridge.matpower.fields import RESULT_FIELDS
from gridopf._bridge.matpower.matlab.matfile import Unread
from gridopf._model.arrays import OFF, FloatArray, at, reduce_by
from gridopf._model.errors import warn
from gridopf._model.positions import with_positions
from gridopf._results.result import Result

_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_LINE_BREAKS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")


def save_case(fields: Mapping[str, Any], result: Result, path: Path, name: str) -> None:
    """Write a `.m` or `.mat` file in version 2. Fields that an earlier solve left are dropped."""
    case = to_case(fields, [])
    solved = {"version": "2"} | {
        key: value for key, value in fields.items() if key not in ("version", *RESULT_FIELDS.split())
    }
    for table, changes in _solution_columns(case, result).items():
        if len(getattr(case, table)):
            solved[table] = _table(getattr(case, table), changes)
    solved |= {"f": result.objective, "success": 1.0, "et": result.solve_time}
    lost: list[str] = []
    solved = _storable(solved, "mpc", lost)
    if lost:
        warn(f"The solved case lacks {', '.join(lost)}, which gridopf cannot copy.")
    if path.suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(str(path), {"mpc": solved}, appendmat=False, long_field_names=True, do_compression=True)
        return
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))
    remarks = [f"Solved by gridopf: {result.status}, {result.method.upper()}, least {result.objective_name}."]
    remarks += result.notes
    lines = [f"function mpc = {function}", *(f"% {_LINE_BREAKS.sub(' ', remark)}" for remark in remarks)]
    path.write_text("\n".join([*lines, *_assignments("mpc", solved), ""]), encoding="utf-8")


def _solution_columns(case: Case, result: Result) -> dict[str, dict[str, FloatArray]]:
    """The solved values by table and column. Prices and multipliers are per hour, and a limit's is never negative."""
    grid, solution = result._grid, result._solution
    duals, hours, node = solution.duals, grid.periods.cost_weight_h[0], grid.buses.node
    live, reactive = node > OFF, result._method.reactive
    vm_pu = solution.vm_pu if reactive else np.ones_like(solution.vm_pu)

    def known(values: FloatArray, otherwise: FloatArray | float = 0.0) -> FloatArray:
        return np.where(np.isnan(values[0]), otherwise, values[0])

    def multipliers(lower: str, upper: str, dual: FloatArray) -> dict[str, FloatArray]:
        return {lower: np.maximum(known(dual), 0.0) / hours, upper: np.maximum(-known(dual), 0.0) / hours}

    def by_bus(values: FloatArray, nodes: Any) -> FloatArray:
        return at(reduce_by(np.add, values, nodes, len(grid.nodes)), node)

    renumbered = np.full(len(case.bus) + 1, OFF)  # Switching leaves out the buses that stay dead.
    renumbered[case.bus_node] = node
    bus = {
        "PD": known(by_bus(solution.loads.p_mw, grid.loads.node), case.bus["PD"]),
        "QD": known(
            by_bus(solution.loads.q_mvar if reactive else grid.loads.q_max_mvar, grid.loads.node), case.bus["QD"]
        ),
        "VM": known(at(vm_pu, node), case.bus["VM"]),
        "VA": known(np.degrees(at(solution.va_rad, node)), case.bus["VA"]),
        "LAM_P": known(at(solution.lmp, node)),
        "LAM_Q": known(at(solution.lmp_q, node)),
        **multipliers("MU_VMIN", "MU_VMAX", at(duals.vm, node)),
    }
    gen = {
        "PG": solution.gens.p_mw[0],
        "QG": known(solution.gens.q_mvar),
        "VG": known(at(solution.vm_pu, renumbered[case.gen_node]), case.gen["VG"]),
        **multipliers("MU_PMIN", "MU_PMAX", duals.gen_p),
        **multipliers("MU_QMIN", "MU_QMAX", duals.gen_q),
    }
    branch = {
        "PF": solution.branch_from.p_mw[0],
        "QF": known(solution.branch_from.q_mvar),
        "PT": solution.branch_to.p_mw[0],
        "QT": known(solution.branch_to.q_mvar),
        "MU_SF": -known(duals.flow_from) / hours,
        "MU_ST": -known(duals.flow_to) / hours,
        **multipliers("MU_ANGMIN", "MU_ANGMAX", np.radians(duals.angle)),
    }
    if len(actions := grid.actions):
        branch["BR_STATUS"] = case.branch["BR_STATUS"]
        branch["BR_STATUS"][actions.labels.id.astype(np.int64) - 1] = actions.closes
    if (moved := ~np.isnan(solution.position[0])).any():
        now, is_shunt = with_positions(grid, solution.position), grid.controls.kind == "shunts"
        tapped = np.isin(np.arange(len(grid.branches)), grid.controls.element[moved & ~is_shunt])
        branch["TAP"] = np.where(tapped, now.branches.ratio, case.branch["TAP"])
        branch["SHIFT"] = np.where(tapped, np.degrees(now.branches.shift_rad[0]), case.branch["SHIFT"])
        bus["GS"] = np.where(live, by_bus(now.shunts.p_mw, now.shunts.node)[0], case.bus["GS"])
        bus["BS"] = np.where(live, -by_bus(now.shunts.q_mvar, now.shunts.node)[0], case.bus["BS"])
    # Ports take power in, from end and to end in turn. MATPOWER counts Q, and P at the to end, into the bus.
    p_mw, q_mvar = known(solution.ports.p_mw), known(solution.ports.q_mvar)
    dcline = {"PF": p_mw[::2], "PT": -p_mw[1::2], "QF": -q_mvar[::2], "QT": -q_mvar[1::2]}
    for column, ends in zip(("VF", "VT"), case.dcline_nodes, strict=True):
        dcline[column] = known(at(solution.vm_pu, renumbered[ends]), case.dcline[column])
    return {"bus": bus, "gen": gen, "branch": branch, "dcline": dcline}


def _table(table: CaseTable, changes: Mapping[str, FloatArray]) -> FloatArray:
    """A table with its changed columns. Extra columns are kept, except dcline's, which hold old multipliers."""
    layout = LAYOUTS[table.name]
    own = table.values[:, len(layout) : 0 if table.name == "dcline" else None]
    return np.column_stack([*(changes.get(name, table[name]) + 0.0 for name in layout), own])


def _storable(struct: Mapping[str, Any], name: str, lost: list[str]) -> dict[str, Any]:
    """The fields that both formats can hold. The others' names go to `lost`."""
    kept = {}
    for key, value in struct.items():
        if _NAME.fullmatch(key) and isinstance(value, Mapping):
            kept[key] = _storable(value, f"{name}.{key}", lost)
        elif _NAME.fullmatch(key) and _is_plain(value):
            kept[key] = value
        else:
            lost.append(f"{name}.{key}")
    return kept


def _is_plain(value: Any) -> bool:
    if isinstance(value, Unread | Mapping):
        return False
    array = np.asarray(value)
    return array.ndim <= 2 and (all(map(_is_plain, array.flat)) if array.dtype == object else array.dtype.kind != "c")


def _assignments(name: str, struct: Mapping[str, Any]) -> Iterator[str]:
    for key, value in struct.items():
        if isinstance(value, Mapping):
            yield from _assignments(f"{name}.{key}", value)
            continue
        if name == "mpc" and key in LAYOUTS:
            yield "\n%\t" + "\t".join(LAYOUTS[key])
        yield f"{name}.{key} = {_literal(value)};"


def _literal(value: Any) -> str:
    """A value as MATLAB source. Numbers keep every digit, and text is escaped."""
    if isinstance(value, str):
        return "'" + _LINE_BREAKS.sub(" ", value).replace("'", "''") + "'"
    table = np.atleast_2d(value)
    if table.dtype == object:
        return "{\n" + "".join("\t" + "\t".join(map(_literal, row)) + ";\n" for row in table) + "}"
    text = "".join("\t" + "\t".join(map(repr, row)) + ";\n" for row in table.astype(float).tolist() if row)
    text = re.sub(r"\.0\b", "", text).replace("inf", "Inf").replace("nan", "NaN")
    return text.strip("\t;\n") if table.size == 1 else f"[\n{text}]"
