"""Short summaries for the terminal, for `print` and for notebooks. They need no optional dependency."""

from __future__ import annotations

import io
from collections.abc import Sequence
from html import escape

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from gridopf._model.grid import PLAIN_TEXT
from gridopf._results.errors import Diagnosis
from gridopf._results.report.facts import Facts, diagnosis_facts, result_facts
from gridopf._results.report.listings import Listing
from gridopf._results.result import Result
from gridopf._util.text import printable

_LIMITS_SHOWN = 5  # Keeps a notebook's output short.
_TONES = {"good": "#007a5a", "warning": "#9a6700", "bad": "#b8420b"}
_LIMITS_IN_TERMINAL = 10  # Keeps the summary to about one screen.
_STYLES = {"good": "bold green", "warning": "bold yellow", "bad": "bold red"}


def summary(result: Result, rows: int = _LIMITS_IN_TERMINAL) -> Group:
    """The verdict, the main figures and the limits that matter most."""
    facts = result_facts(result, rows)
    verdict = Text.assemble(f"{printable(facts.name)}: ", (facts.verdict, _STYLES[facts.tone]), f" ({facts.setting})")
    figures = Table.grid(padding=(0, 2))
    for figure in facts.figures:
        figures.add_row(*map(Text, figure))
    message = [Text(printable(facts.message))] if facts.message else []
    return Group(verdict, *message, figures, *(part for listing in facts.listings for part in _rich_listing(listing)))


def _rich_listing(listing: Listing) -> list[RenderableType]:
    if not listing.rows:
        return ["", listing.title]
    table = Table(*listing.header, box=None, pad_edge=False)
    for column in table.columns[-2:]:
        column.justify = "right"
    for row in listing.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return ["", listing.title, table]


def result_text(result: Result) -> str:
    """The command line's summary, without colour, and with the notes."""
    text = io.StringIO()
    console = Console(file=text, width=120, color_system=None, force_jupyter=False, highlight=False)
    console.print(summary(result, _LIMITS_SHOWN))
    notes = [f"Note: {printable(note)}" for note in result.notes]
    return "\n".join([*map(str.rstrip, text.getvalue().splitlines()), *(["", *notes] if notes else [])])


def result_html(result: Result) -> str:
    """The verdict, the main figures and the limits that matter most."""
    return _html(result_facts(result, _LIMITS_SHOWN))


def diagnosis_html(diagnosis: Diagnosis) -> str:
    """The verdict and the largest changes."""
    return _html(diagnosis_facts(diagnosis, _LIMITS_SHOWN))


def _html(facts: Facts) -> str:
    badge = f"background:{_TONES[facts.tone]};color:#fff;padding:.1em .5em;border-radius:.3em"
    verdict = f' <span style="{badge}">{escape(facts.verdict)}</span>' if facts.verdict else ""
    figures = "".join(_row("td", figure, numbers=0) for figure in facts.figures)
    parts = [
        f'<p><b>{escape(facts.name)}</b>{verdict} <span style="opacity:.7">{escape(facts.setting)}</span></p>',
        f"<p>{escape(facts.message)}</p>" if facts.message else "",
        f'<table style="margin-left:0">{figures}</table>' if figures else "",
        *map(_html_listing, facts.listings),
        *(f"<p><b>Note:</b> {escape(note)}</p>" for note in facts.notes),
    ]
    return f'<div class="{PLAIN_TEXT}">{"".join(parts)}</div>'


def _html_listing(listing: Listing) -> str:
    rows = "".join(_row("td", row) for row in listing.rows)
    table = f'<table style="margin-left:0"><thead>{_row("th", listing.header)}</thead><tbody>{rows}</tbody></table>'
    return f"<p>{escape(listing.title)}</p>" + (table if rows else "")


def _row(tag: str, cells: Sequence[str], numbers: int = 2) -> str:
    sides = ["left"] * (len(cells) - numbers) + ["right"] * numbers
    tagged = (
        f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides, strict=False)
    )
    return f"<tr>{''.join(tagged)}</tr>"
