"""A look through an xlsx file's zip archive, which refuses a bomb before a workbook is built from it."""

from __future__ import annotations

import contextlib
import io
import zipfile
from collections import defaultdict
from xml.parsers import expat

from gridopf._bridge.spreadsheets import caps
from gridopf._bridge.spreadsheets.sheet import refusal

_USE_CSV = "Save the table as CSV"


class Survey:
    """What openpyxl's streaming reader does not tell about a workbook."""

    def __init__(self, data: bytes, name: str) -> None:
        self.has_formulas = False
        self.awaits_calculation = False
        """Libraries that write formulas set this flag, and may store 0 for each result."""
        self.merged: dict[str, list[str]] = defaultdict(list)
        """The merged ranges in each part of the archive."""
        self._name, self._part, self._depth = name, "", 0
        for self._part, content in _unpacked(data, name).items():
            self._depth = 0
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
            parser.StartDoctypeDeclHandler = self._refuse_doctype
            # Pictures are not XML, and openpyxl reports the damage in a part that it needs.
            with contextlib.suppress(expat.ExpatError):
                parser.Parse(content, True)

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > caps.MAX_NESTING:
            raise refusal(self._name, None, f"its XML is nested deeper than the limit of {caps.MAX_NESTING}", _USE_CSV)
        match tag.rpartition(":")[2]:
            case "f":
                self.has_formulas = True
            case "calcPr":
                self.awaits_calculation = attributes.get("fullCalcOnLoad") in ("1", "true")
            case "mergeCell":
                self.merged[self._part].append(attributes["ref"])

    def _leave(self, _: str) -> None:
        self._depth -= 1

    def _refuse_doctype(self, *_: object) -> None:
        raise refusal(self._name, None, "its XML declares a document type, which no spreadsheet does", _USE_CSV)


def _unpacked(data: bytes, name: str) -> dict[str, bytes]:
    def require_at_most(count: int, limit: int, what: str) -> None:
        if count > limit:
            raise refusal(name, None, f"the workbook is over the limit of {limit:,} {what}", _USE_CSV)

    require_at_most(data.count(b"PK\x01\x02"), caps.MAX_PARTS, "parts")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        require_at_most(sum(entry.file_size for entry in entries), caps.MAX_UNPACKED_BYTES, "bytes when unpacked")
        parts = {}
        for entry in entries:
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("a compression that xlsx does not use")
            with archive.open(entry) as part:
                # Asking for a length bounds the memory even where the stated size is a lie.
                parts[entry.filename] = part.read(entry.file_size + 1)
    in_sheets = elsewhere = 0
    for part_name, content in parts.items():
        elements = content.count(b"<") - content.count(b"</")
        if "worksheets/" in part_name or "calcChain" in part_name:
            in_sheets += elements
        elif "media/" not in part_name:
            elsewhere += elements
    require_at_most(in_sheets, caps.MAX_SHEET_ELEMENTS, "XML elements in its sheets")
    require_at_most(elsewhere, caps.MAX_OTHER_ELEMENTS, "XML elements outside its sheets")
    return parts
