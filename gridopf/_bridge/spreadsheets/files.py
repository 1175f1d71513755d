"""From a path to a sheet. The content tells the format, whatever the name ends in."""

from __future__ import annotations

import os
from pathlib import Path

from gridopf._bridge.spreadsheets.delimited import read_delimited
from gridopf._bridge.spreadsheets.sheet import Findings, IsHeader, Sheet, refusal
from gridopf._bridge.spreadsheets.workbook import read_workbook
from gridopf._bridge.text import decode, read_bytes

_ZIP_MARK = b"PK\x03\x04"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def open_sheet(name: str, is_header: IsHeader, example: str, findings: Findings) -> Sheet:
    """The table in a file, or in `book.xlsx#sheet`. `example` is a header to suggest where none is found."""
    sheet_name = None
    if ".xlsx#" in name.lower() and not os.path.exists(name):
        split = name.lower().rindex(".xlsx#") + len(".xlsx")
        name, sheet_name = name[:split], name[split + 1 :]
    path = Path(os.path.expanduser(name))
    data = read_bytes(path)
    if data.startswith(_OLD_EXCEL_MARK):
        raise refusal(name, None, "this is an old .xls workbook, or one with a password", "Save it as xlsx or CSV")
    if data.startswith(_ZIP_MARK):
        rows = read_workbook(data, name, sheet_name, is_header)
    else:
        rows = read_delimited(decode(data, path).content, name, is_header)
    if rows is None:
        raise refusal(name, None, "no row near the top names the columns", f"Add a header such as {example}")
    return Sheet(rows, findings)
