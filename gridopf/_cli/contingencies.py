"""Runs `contingency-analysis`."""

from __future__ import annotations

from gridopf._cli.destinations import TABLE_SUFFIXES, Destinations
from gridopf._cli.inputs import Case, Flags
from gridopf._cli.output import reported, show_study, titled
from gridopf._model.errors import InputError
from gridopf._results.files import load_result
from gridopf._results.result import Result
from gridopf._studies.contingency_analysis import contingency_analysis

_ROWS_SHOWN = 15  # Of each table, so that both fit one screen.
_NO_TABLES = dict.fromkeys(("cost", "limits", "branch_limits", "piecewise", "profiles", "decimal", "date_order"))


def analyse(flags: Flags, is_result: bool) -> None:
    """Run the command. It counts as solved if the grid is secure."""
    with reported(flags["as_json"]):
        case = Case({**_NO_TABLES, **flags})
        out = Destinations.of(flags, [flags["file"]], TABLE_SUFFIXES)
        saved = load_result(flags["file"]) if is_result else None
        if isinstance(saved, Result):
            case.grid = saved._grid
        elif is_result:
            raise InputError(f"{flags['file']} holds no result with an answer.")
        found = contingency_analysis(case.file if saved is None else saved, **case.keywords())
        tables = {name: getattr(found, name) for name in ("contingencies", "violations", "bus", "branch")}
        parts = {"content": "contingency_analysis", "secure": found.secure}, tables
        out.write_tables(*parts)

    def text() -> str:
        outages = found.contingencies.sort_values("max_loading_percent", ascending=False, na_position="first")
        shown = {
            "Outages that matter": outages[outages["status"].isin(["violated", "not_converged"])],
            "Limits that are broken, each after its worst outage": found.violations,
        }
        return "\n\n".join([repr(found), *titled(shown, _ROWS_SHOWN)])

    show_study(parts, flags["as_json"], text, found.secure)
