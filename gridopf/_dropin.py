"""Replacements for pandapower's OPF calls, with the same arguments, tables and exceptions."""

from __future__ import annotations

from numbers import Real
from typing import Any

from gridopf._api import solve
from gridopf._model.errors import InputError, collecting, warn
from gridopf._opf.options import KEYWORDS, switching_kind
from gridopf._util.extras import require

_STARTS = ("flat", "pf", "results", "dc", "auto")
_TOLERANCES = ("OPF_VIOLATION", "PDIPM_FEASTOL", "PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL")
_PANDAPOWER_TOLERANCE = 1e-6
_MODEL_KEYWORDS = ("voltage_depend_loads", "trafo_model", "trafo_loading", "neglect_open_switch_branches", "tdpf")
_WITHOUT_EFFECT = (
    # For pandapower's own solvers. Its loops also hand on the options of `runpp`, and `runopp`'s to `rundcopp`.
    *("SCPDIPM_RED_IT", "OPF_ALG", "use_umfpack", "permc_spec", "lightsim2grid", "numba", "algorithm", "max_iteration"),
    *("tolerance_mva", "init", "init_vm_pu", "init_va_degree", "init_results", "v_debug", "delta_q", "mode", "ac"),
    *("enforce_p_lims", "enforce_q_lims", "distributed_slack", "copy_constraints_to_ppc", "run_control"),
    *("tdpf_delay_s", "tdpf_update_r_theta", "calculate_voltage_angles", "consider_line_temperature"),
    # From `run_timeseries`, `run_control` and `run_contingency`.
    *("run", "recycle", "only_v_results", "continue_on_divergence", "check_each_level", "check_controllers"),
    *("run_control_fct", "output_writer_fct", "evaluate_net_fct", "output_writer", "progress_function"),
    *("start_step", "stop_step", "raise_errors", "pf_options", "pf_options_nminus1"),
)
_SOLVE_KEYWORDS = KEYWORDS.keys() - {"method", "verbose", "write_back"}


@collecting()
def runopp(
    net: Any,
    verbose: bool = False,
    calculate_voltage_angles: bool = True,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = 2,
    delta: float = 1e-10,
    init: str = "flat",
    numba: bool = True,
    trafo3w_losses: str = "hv",
    consider_line_temperature: bool = False,
    **kwargs: Any,
) -> None:
    """Solve the AC optimal power flow of a pandapower net and fill its result tables, as `pandapower.runopp` does.

    `suppress_warnings`, `delta`, `init` and `numba` steer pandapower's solver and have no effect here. Further
    keywords are those of `gridopf.solve` (such as `solver`, `tol` and `profiles`), those of `runpp` that change
    the model, and pandapower's `OPF_FLOW_LIM`, `PDIPM_MAX_IT` and tolerances.
    `net.user_pf_options` count as in `runpp`.

    Raises:
        InputError: for bad or unsupported data, naming every offending element.
        NotSolved: if there is no answer. It is also a `pandapower.OPFNotConverged`, and the tables are left NaN.
    """
    require("pandapower", "pandapower", "runopp")
    from gridopf._bridge.pandapower import PandapowerSource, ReadingOptions

    if isinstance(init, str) and init not in _STARTS:
        raise InputError(f"init is {init!r}. Use one of {', '.join(_STARTS)}, or a voltage.")
    _check_delta(delta)
    arguments = {
        "calculate_voltage_angles": calculate_voltage_angles,
        "check_connectivity": check_connectivity,
        "switch_rx_ratio": switch_rx_ratio,
        "trafo3w_losses": trafo3w_losses,
        "consider_line_temperature": consider_line_temperature,
    }
    # As in `runpp`, an argument at its default gives way to what the net stores.
    given = {name: value for name, value in arguments.items() if value != getattr(ReadingOptions, name)}
    given |= _model_keywords(kwargs)
    options = ReadingOptions.of(net, **given, limit_current=_limits_current(kwargs.pop("OPF_FLOW_LIM", 2)))
    profiles, keywords = kwargs.pop("profiles", None), _solve_keywords(kwargs)
    source = PandapowerSource(net, options, profiles, _expand(net, keywords), shared=True)
    solve(source, "ac", verbose=bool(verbose), **keywords)


@collecting()
def rundcopp(
    net: Any,
    verbose: bool = False,
    check_connectivity: bool = True,
    suppress_warnings: bool = True,
    switch_rx_ratio: float = 0.5,
    delta: float = 1e-10,
    trafo3w_losses: str = "hv",
    **kwargs: Any,
) -> None:
    """Solve the DC optimal power flow of a pandapower net and fill its result tables, as `pandapower.rundcopp` does.

    `suppress_warnings` and `delta` have no effect here. Further keywords are those of `gridopf.solve` (such as
    `solver`, `losses` and `profiles`), and pandapower's `PDIPM_MAX_IT` and tolerances.

    Raises:
        InputError: for bad or unsupported data, naming every offending element.
        NotSolved: if there is no answer. It is also a `pandapower.OPFNotConverged`, and the tables are left NaN.
    """
    require("pandapower", "pandapower", "rundcopp")
    from gridopf._bridge.pandapower import PandapowerSource, ReadingOptions

    _check_delta(delta)
    options = ReadingOptions.of(
        {},  # Like `rundcpp`, this goes by its arguments alone.
        check_connectivity=bool(check_connectivity),
        switch_rx_ratio=switch_rx_ratio,
        trafo3w_losses=trafo3w_losses,
        **_model_keywords(kwargs) | {"voltage_depend_loads": False},
    )
    profiles, keywords = kwargs.pop("profiles", None), _solve_keywords(kwargs)
    source = PandapowerSource(net, options, profiles, _expand(net, keywords), shared=True)
    solve(source, "dc", verbose=bool(verbose), **keywords)


def select_period(net: Any, period: Any) -> None:
    """Put one period of a pandapower net's `res_periods` into its ordinary result tables, for plotting or export.

    Args:
        net: A net that was solved over several periods, also one that has since been through a JSON file.
        period: A period's label, such as a time. Where the labels are not whole numbers, also its position.

    Raises:
        InputError: if the net has no results over time, or no such period.
    """
    require("pandapower", "pandapower", "select_period")
    from gridopf._bridge import pandapower

    pandapower.select_period(net, period)


def _model_keywords(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Take the options that change how the net is read out of `kwargs`."""
    names = (*_MODEL_KEYWORDS, "controllers", "time_steps")
    given = {name: value for name in names if (value := kwargs.pop(name, None)) is not None}
    return given | {"switching": switching_kind(kwargs.get("controls"))}


def _expand(net: Any, keywords: dict[str, Any]) -> bool | None:
    """pandapower's OPF builds no candidate lines, so these calls do so only if they are asked to."""
    expand: bool | None = keywords.get("expand")
    return False if expand is None and "ne_line" in net else expand


def _check_delta(delta: Any) -> None:
    if _number("delta", delta) > _PANDAPOWER_TOLERANCE:
        warn(f"delta={delta} has no effect: limits hold as they are given.")


def _limits_current(flow_limit: Any) -> bool:
    if not (isinstance(flow_limit, Real) and float(flow_limit) in (0, 2)):
        raise InputError(f"OPF_FLOW_LIM={flow_limit!r} is not supported. Use 2 (current) or 0 (apparent power).")
    return bool(flow_limit == 2)


def _solve_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Translate pandapower's solver options, in which 0 stands for the default. gridopf's own keywords win."""
    keywords: dict[str, Any] = {}
    # pandapower stops when all of its tolerances are met, so only the tightest of them counts.
    tolerances = [_number(name, given[name]) for name in _TOLERANCES if name in given]
    if tighter := [tolerance for tolerance in tolerances if 0 < tolerance < _PANDAPOWER_TOLERANCE]:
        keywords["tol"] = min(tighter)
    if max_iter := int(_number("PDIPM_MAX_IT", given.get("PDIPM_MAX_IT", 0))):
        keywords["max_iter"] = max_iter
    if unknown := sorted(given.keys() - {*_SOLVE_KEYWORDS, *_TOLERANCES, "PDIPM_MAX_IT", *_WITHOUT_EFFECT}):
        warn(f"Unknown keywords have no effect: {', '.join(unknown)}.")
    if given.get("run_control"):
        warn(
            "run_control=True has no effect. Pass controllers=True, "
            "or call pandapower.control.run_control(net, run=gridopf.runopp) instead."
        )
    return keywords | {name: value for name, value in given.items() if name in _SOLVE_KEYWORDS}


def _number(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) < float("inf")):
        raise InputError(f"{name} is {value!r}. Use a finite number, zero or more.")
    return float(value)
