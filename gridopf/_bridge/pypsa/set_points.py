"""The optimum in a network's result tables as the set points of a power flow."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gridopf._bridge.input_tables import NOWHERE
from gridopf._bridge.pypsa.branches import read_branches, static_shift_degree
from gridopf._bridge.pypsa.building import apply_circuits
from gridopf._bridge.pypsa.input_tables import COMPONENTS, ComponentTable, InputTables
from gridopf._bridge.pypsa.links import port_gain
from gridopf._bridge.pypsa.topology import LINKS, UNITS, BusTopology, port_numbers
from gridopf._model.arrays import BoolArray, FloatArray, ObjectArray
from gridopf._model.errors import InputError, InputIssue, warn

_SAME = 1e-6  # Results closer than this differ only by solver noise.
_DIFFERS = "Expect its results to differ from the optimum"
_STIFF = 3.0  # A rule of thumb: a branch is stiff if its impedance is this many times less than the median.


def set_power_flow_set_points(network: pypsa.Network) -> None:
    """Make the optimum in a PyPSA network's result tables its set points, so that `network.pf()` reproduces it.

    This sets `p_set`. After an AC solve it also sets `q_set`, `v_mag_pu_set` and the generators' `control`, and after
    one with `controls` the taps, the shunts and which branches are active.
    After an AC plan it sets the branches' impedances and `s_nom`.

    A `p_set` fixes the dispatch of any later optimisation, so call this on a
    copy if you mean to solve again. An `InputWarning` names whatever `pf()` will treat differently.

    Raises:
        InputError: The network holds no optimum.
    """
    inputs = InputTables(network)
    if not network.is_solved:
        raise InputError("The network holds no optimum. Solve it first, with write_back left on.")
    BusTopology(inputs)
    inputs.raise_faults()
    for table in (inputs["Line"], inputs["Transformer"]):
        if "active_opt" in table:
            table.static["active"] = table.flags("active_opt", default=True)
    apply_circuits(inputs)
    topology = BusTopology(inputs := InputTables(network))
    _copy_positions(inputs)
    _note_differences(inputs, topology)
    for name in (*UNITS, *LINKS):
        _copy_result(inputs[name], "p", "p_set")
    if not np.isnan(_result(inputs["Bus"], "v_mag_pu")).all():
        _copy_result(inputs["Bus"], "v_mag_pu", "v_mag_pu_set")
        for name in UNITS:
            _copy_result(inputs[name], "q", "q_set")
        inputs["Generator"].static.loc[:, "control"] = _controls(inputs, topology)
    warn(*inputs.warnings)


def _result(table: ComponentTable, attribute: str) -> FloatArray:
    """A result series, with NaN where there is none."""
    frame = table.results(attribute)
    return frame.reindex(index=table.inputs.snapshots.labels, columns=table.index).to_numpy(np.float64)


def _copy_result(table: ComponentTable, attribute: str, set_point: str) -> None:
    """Copy a result to its set point. Only set points that change become series, so loads usually stay static."""
    result, old = _result(table, attribute), table.optional_series(set_point)
    if attribute == "p" and not len(table.results("p").columns):
        result = np.zeros(result.shape)  # Files leave out a table that is all zero.
    new = np.where(np.isnan(result), old, result)
    changed = (~np.isnan(new) & (new != old)).any(axis=0)
    if table.name not in LINKS:  # pf() reads the set point of an inactive link too.
        changed &= table.active
    if changed.any():
        dynamic = table.inputs.network.c[COMPONENTS[table.name]].dynamic
        columns = changed | table.index.isin(dynamic[set_point].columns)
        values = np.where(changed, new, old)[:, columns]
        dynamic[set_point] = pd.DataFrame(values, index=table.inputs.snapshots.labels, columns=table.index[columns])


def _copy_positions(inputs: InputTables) -> None:
    """Set taps, shifts and shunts to their results, where constant: `pf()` has one position for all snapshots."""
    transformers = inputs["Transformer"]
    for table, attribute in (
        (transformers, "tap_position"),
        (transformers, "tap_ratio"),
        (inputs["ShuntImpedance"], "b"),
    ):
        problem = f"its {attribute} changes over time, and pf() uses only the static one"
        table.note(inputs.warnings, _copy_if_constant(table, attribute), problem, _DIFFERS)
    shifts = transformers.column("phase_shift_min") < transformers.column("phase_shift_max")
    _copy_if_constant(transformers, "phase_shift", shifts)


def _copy_if_constant(table: ComponentTable, attribute: str, where: BoolArray | bool = True) -> BoolArray:
    """Copy a constant `*_opt` result to its static column. Returns the elements whose result varies."""
    result, old = _result(table, f"{attribute}_opt"), table.numbers_or_nan(attribute)
    lowest = np.fmin.reduce(result)
    varies: BoolArray = np.fmax.reduce(result) - lowest > _SAME * np.abs(lowest)
    if (moved := where & ~np.isnan(lowest) & ~varies & (lowest != old)).any():
        new = pd.Series(np.where(moved, lowest, old), table.index)
        table.static[attribute] = new.astype(table.static[attribute].dtype) if (new % 1 == 0).all() else new
    return varies


def _controls(inputs: InputTables, topology: BusTopology) -> ObjectArray:
    """Each generator's `control`, chosen so that `pf()` converges to the optimum from a flat start.

    Most generators are PV. One at a stiff branch is PQ: its held voltage beside a flat one would give an absurd
    starting current, from which `pf()` diverges.
    """
    gens, branches = inputs["Generator"], read_branches(inputs, topology)
    z_pu = np.abs(branches.z_from_pu)
    typical_pu = np.median(z_pu[branches.in_service]) if branches.in_service.any() else 0.0
    stiff = branches.in_service & (_STIFF * z_pu < typical_pu)
    holds = gens.active & ~np.isin(topology.node(gens), [branches.from_node[stiff], branches.to_node[stiff]])
    return np.where(gens.mark(topology.slack_generators), "Slack", np.where(holds, "PV", "PQ")).astype(object)


def _note_differences(inputs: InputTables, topology: BusTopology) -> None:
    remedy = _DIFFERS
    transformers, shunts = inputs["Transformer"], inputs["ShuntImpedance"]
    moved = np.abs(_result(transformers, "phase_shift_opt") - static_shift_degree(transformers)) > _SAME
    transformers.note(inputs.warnings, moved, "pf() uses only the static phase_shift", remedy)
    if counted := tuple(shunts.index[~shunts.active & ((shunts.column("g") != 0) | (shunts.column("b") != 0))]):
        inputs.warnings.append(InputIssue(shunts.name, counted, "pf() counts it though it is not active", "Remove it"))
    for table in (inputs[name] for name in LINKS):
        for number in port_numbers(table):
            used = topology.bus_rows(table, f"bus{number}") != NOWHERE
            unmatched_mw = _result(table, f"p{number}") + port_gain(table, number, used) * _result(table, "p")
            problem = "pf() knows no delay, and no profile that was passed to the solve"
            table.note(inputs.warnings, used & (np.abs(unmatched_mw) > _SAME), problem, remedy)
            reactive = np.abs(_result(table, f"q{number}")) > _SAME
            table.note(inputs.warnings, reactive, "pf() gives a link no reactive power", remedy)
