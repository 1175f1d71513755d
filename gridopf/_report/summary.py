"""A result in a few lines for the terminal."""

from __future__ import annotations

import pandas as pd
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gridopf._model.result import Result
from gridopf._report.text import printable

_LIMITS_SHOWN = 10


def summary(result: Result) -> Group:
    """The verdict, the main figures and the limits that matter most."""
    grid, bus = result._grid, result.bus
    figures = Table.grid(padding=(0, 2))
    for name, text in (
        ("Cost", f"{result.objective:,.2f}" if abs(result.objective) >= 100 else f"{result.objective:.6g}"),
        ("Penalty", f"{result.penalty:,.6g}, for {len(result.violations)} limits that gave way" * bool(result.penalty)),
        ("Lower bound", "" if result.gap is None else f"{result.lower_bound:,.8g} (gap {100 * result.gap:.2g} %)"),
        (
            "Relaxation",
            {None: "", True: "exact: the global AC optimum", False: "a bound, not an operating point"}[result.exact],
        ),
        ("Generation", _total(result.gen.p_mw)),
        ("Load", _total(result.load.p_mw)),
        ("Losses", f"{result.losses_mw:,.6g} MW" + " on average" * (len(grid.periods) > 1)),
        ("Voltage", _span(bus.vm_pu, ".4f", "pu")),
        ("Price", _span(bus.lmp, ",.2f", "per MWh")),
        ("Loading", _span(result.branch.loading_percent, ".1f", "%")),
    ):
        if text:
            figures.add_row(name, text)
    periods = f", {len(grid.periods)} periods" * (len(grid.periods) > 1)
    verdict = Text.assemble(
        f"{printable(grid.name)}: ",
        (result.status, "bold green" if result.violations.empty else "bold yellow"),
        f" ({result.method.upper()}, {len(grid.buses)} buses{periods}; {result.solver} solver, ",
        f"{result.iterations} iterations, {result.solve_time:.3g} s)",
    )
    return Group(verdict, figures, *_binding(result.binding))


def _total(p_mw: pd.Series[float]) -> str:
    if "period" in p_mw.index.names:
        return _span(p_mw.groupby("period", sort=False).sum(), ",.6g", "MW")
    return f"{p_mw.sum():,.6g} MW"


def _span(values: pd.Series[float], style: str, unit: str) -> str:
    return "" if values.isna().all() else f"{values.min():{style}} to {values.max():{style}} {unit}"


def _binding(binding: pd.DataFrame) -> list[RenderableType]:
    if binding.empty:
        return ["", "No limit binds."]
    # Shadow prices have different units, so rank by what the same share of relief would save.
    worth = binding.shadow_price * binding.value.abs()
    shown = binding.loc[worth.sort_values(ascending=False, kind="stable").index[:_LIMITS_SHOWN]]
    table = Table("Element", "Limit", box=None, pad_edge=False)
    table.add_column("Value", justify="right")
    table.add_column("Saving per unit of relief", justify="right")
    for row in shown.to_dict("records"):
        element = Text(
            printable(f"{row['table']} {row['id']}" + (f", period {row['period']}" if "period" in row else ""))
        )
        table.add_row(element, row["limit"], f"{row['value']:.6g}", f"{row['shadow_price']:,.6g}")
    extent = f", of which the {len(shown)} dearest" if len(shown) < len(binding) else ""
    return ["", f"Binding limits: {len(binding)}{extent}", table]
