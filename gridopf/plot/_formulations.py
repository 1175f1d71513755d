"""Results of several methods, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridopf._model.errors import InputError
from gridopf._results.report.chart import BLUE, GREY, INK, PALE, SKY
from gridopf._results.report.units import amount, objective_label, price_unit
from gridopf._results.result import Result
from gridopf.plot._axes import axes, group_digits, literal, panels, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def formulations(results: Mapping[Any, Result] | Iterable[Result], *, ax: Axes | None = None) -> Axes:
    """Cost, prices and time of each result, in three panels that share the room of the axes.

    Rows are named by a dict's keys, or else by method. Costs are compared with the first AC result, if there is one.
    """
    names, found = _named(results, "formulations")
    solved = [result for result in found if result.converged]
    if not solved:
        raise InputError("None of these results has an answer to plot.")
    _require_one_objective(found)
    reference = _first_ac(found)
    ax = axes(ax, (10.0, 1.3 + 0.5 * len(found)))
    cost_ax, price_ax, time_ax = panels(ax, [1.7, 1.1, 1.0], stacked=False)
    rows = np.arange(len(found))

    bars = cost_ax.barh(rows, [result.objective if result.converged else 0.0 for result in found], 0.6, color=SKY)
    cost_ax.bar_label(bars, [_cost_text(result, reference) for result in found], padding=4, fontsize="small")
    cost_ax.margins(x=0.75)
    for row, result in enumerate(found):
        if (prices := result.bus["lmp"].dropna()).size:
            least, low, median, high, most = np.percentile(prices, [0, 25, 50, 75, 100])
            price_ax.plot([least, most], [row, row], color=GREY, linewidth=1.2, marker="|")
            price_ax.plot([low, high], [row, row], color=BLUE, linewidth=7, solid_capstyle="butt")
            price_ax.plot(median, row, "o", color="white", markeredgecolor=INK, markersize=5)
    bars = time_ax.barh(rows, [result.solve_time for result in found], 0.6, color=PALE)
    time_ax.bar_label(bars, [f"{result.solve_time:.3g} s" for result in found], padding=4, fontsize="small")
    time_ax.margins(x=0.4)

    for room, title, label in (
        (cost_ax, "Objective" if reference is None else "Objective, and against AC", objective_label(solved[0])),
        (price_ax, "Range and quartiles of prices", f"Price ({price_unit(solved[0])})"),
        (time_ax, "Time to solve", "Time (s)"),
    ):
        room.set_title(title, loc="left", fontsize="medium")
        room.set_xlabel(label)
        room.locator_params(axis="x", nbins=4)
        room.tick_params(left=False, labelleft=room is cost_ax)
        group_digits(room.xaxis)
        tidy(room, "x")
    cost_ax.set_yticks(rows, [literal(name, 30) for name in names])
    cost_ax.set_ylim(len(found) - 0.5, -0.5)
    return ax


def gaps(results: Mapping[Any, Result] | Iterable[Result], *, ax: Axes | None = None) -> Axes:
    """How far each result's objective lies below that of the first AC result, in percent.

    Only a relaxation's gap limits what a better AC optimum could save. An AC result shows that of its certificate.
    """
    names, found = _named(results, "gaps")
    reference = _first_ac(found)
    if reference is None or not reference.objective:
        raise InputError("plot.gaps needs an AC result among these, with an objective other than zero.")
    _require_one_objective(found)
    rows = [
        (name, result)
        for name, result in zip(names, found, strict=True)
        if result is not reference or result.lower_bound is not None
    ]
    if not rows:
        raise InputError("plot.gaps needs a result of another method, or one with a certificate.")
    ax = axes(ax, (7.0, 1.5 + 0.45 * len(rows)))
    for row, (_, result) in enumerate(rows):
        bound = result.lower_bound if result._method.reactive else None
        below = reference.objective - (result.objective if bound is None else bound)
        percent = 100 * below / abs(reference.objective) if result.converged else 0.0
        colour, meaning = (PALE, "No bound") if bound is None else (BLUE, "A bound on what AC could save")
        bar = ax.barh(row, percent, 0.6, color=colour, label=meaning)
        text = f"{round(percent, 3) + 0.0:.3f} %".replace("-", "−") if result.converged else _cost_text(result, None)
        ax.bar_label(bar, [text], padding=4, fontsize="small")
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once.keys(), frameon=False, fontsize="small")
    ax.set_yticks(range(len(rows)), [literal(name, 30) for name, _ in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.margins(x=0.2)
    ax.set_title("Gap to the AC optimum", loc="left", fontsize="medium")
    ax.set_xlabel("Below the AC objective (%)")
    tidy(ax, "x")
    return ax


def _named(results: object, plot: str) -> tuple[list[str], list[Result]]:
    items = results.values() if isinstance(results, Mapping) else results
    found = list(items) if isinstance(items, Iterable) else []
    if not found or not all(isinstance(result, Result) for result in found):
        raise InputError(f"plot.{plot} takes a dict or a list of Results, one for each method.")
    keys = results if isinstance(results, Mapping) else [result.method for result in found]
    pairs = zip(map(str, keys), found, strict=True)
    return [key.upper() if key == result.method else key for key, result in pairs], found


def _require_one_objective(found: list[Result]) -> None:
    if len({result.objective_name for result in found}) > 1:
        raise InputError("These results minimise different objectives, so they cannot share an axis.")


def _first_ac(found: list[Result]) -> Result | None:
    return next((result for result in found if result.converged and result._method.nonconvex), None)


def _cost_text(result: Result, reference: Result | None) -> str:
    if not result.converged:
        return result.status.replace("_", " ")
    if reference is None or reference is result or not reference.objective:
        return amount(result.objective)
    excess = (result.objective - reference.objective) / abs(reference.objective)
    return f"{amount(result.objective)} ({100 * excess:+.2f} %)".replace("-", "−")
