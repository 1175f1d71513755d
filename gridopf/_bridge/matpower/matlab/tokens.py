"""A script as tokens. Inside brackets, blanks and line ends become the commas and semicolons that they stand for."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from gridopf._bridge.matpower.matlab.limits import MAX_NESTING, MAX_TOKENS, OBJECT_COST, Budget, ScriptError
from gridopf._bridge.matpower.matlab.rows import name_rows, number_rows

_BLANKS = re.compile(r"(?:[^\S\n]++|[%#].*+|\.\.\..*+\n?(?:[ \t]*+%.*+\n)*+)*+")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
      | (?P<newline>\n(?:\s++|[%\#].*+)*+)
      | (?P<text>'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+")
      | (?P<symbol>\.[*/^]|[<>=~]=|&&|\|\||[-+*/^<>=~&|:.,;()\[\]{}])""",
    re.VERBOSE,
)
_TRANSPOSE = re.compile(r"\.?'")
_STARTS_ELEMENT = re.compile(r"""[A-Za-z0-9'"(\[{]|\.[0-9]|[-+]\S|~[^=]""")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_ENDS_VALUE = frozenset({"number", "name", "text", ")", "]", "}", "'"})
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_BULK_READERS = {"[": number_rows, "{": name_rows}


class Token(NamedTuple):
    """`kind` is "number", "name", "text", "rows", "end of file", or the symbol itself. A line end is a ";"."""

    kind: str
    value: Any
    offset: int


def without_block_comments(text: str, budget: Budget) -> str:
    """The text with each line of a %{ ... %} block as an empty comment, so that line numbers stay."""
    if "{" not in text:
        return text
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        budget.spend(OBJECT_COST)
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("%\n" * text.count("\n", start, mark.end()) + "%")
                start = mark.end()
    if depth:
        raise ScriptError("this block comment is never closed. Add a line with only %}", start)
    return "".join([*kept, text[start:]])


def tokenize(text: str, budget: Budget) -> Iterator[Token]:
    """The tokens of a text without block comments."""
    brackets: list[Token] = []
    previous, offset, bulk_from = ";", 0, 0
    for _ in range(MAX_TOKENS):
        inside = brackets[-1].kind if brackets else ""
        if inside in _BULK_READERS and previous in (inside, ";") and offset >= bulk_from:
            values, bulk_from = _BULK_READERS[inside](text, offset)
            if values is not None:
                budget.spend(values.size * (OBJECT_COST if inside == "{" else 1))
                yield Token("rows", values, _skip_space(text, offset))
                yield Token(";", None, bulk_from)
                previous, offset = ";", bulk_from
                continue
        start = _skip_blanks(text, offset)
        if start == len(text):
            if brackets:
                raise ScriptError(f"this {inside} is never closed. The file may be cut short", brackets[-1].offset)
            yield Token("end of file", None, start)
            return
        if (
            inside in _BULK_READERS
            and previous in _ENDS_VALUE
            and start > offset
            and _STARTS_ELEMENT.match(text, start)
        ):
            token, offset = Token(",", None, start), start
        else:
            token, offset = _token_at(text, start, after_value=previous in _ENDS_VALUE)
            _track(brackets, token)
        previous = token.kind
        yield token
    raise ScriptError(f"the file has more than the limit of {MAX_TOKENS:,} tokens outside plain rows", offset)


def _skip_blanks(text: str, offset: int) -> int:
    match = _BLANKS.match(text, offset)
    assert match
    return match.end()


def _skip_space(text: str, offset: int) -> int:
    offset = _skip_blanks(text, offset)
    match = _TOKEN.match(text, offset)
    return match.end() if match and match.lastgroup == "newline" else offset


def _token_at(text: str, start: int, *, after_value: bool) -> tuple[Token, int]:
    if after_value and (match := _TRANSPOSE.match(text, start)):
        return Token("'", None, start), match.end()
    match = _TOKEN.match(text, start)
    if match is None:
        problem = "this quote is never closed" if text[start] in "'\"" else f"cannot understand {text[start]!r}"
        raise ScriptError(problem, start)
    spelling = match[0]
    match match.lastgroup:
        case "number":
            token = Token("number", float(spelling.lower().replace("d", "e")), start)
        case "name":
            token = Token("name", spelling, start)
        case "text":
            token = Token("text", spelling[1:-1].replace(2 * spelling[0], spelling[0]), start)
        case "newline":
            token = Token(";", None, start)
        case _:
            token = Token(spelling, None, start)
    return token, match.end()


def _track(brackets: list[Token], token: Token) -> None:
    if token.kind in _CLOSERS:
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise ScriptError(f"brackets are nested deeper than the limit of {MAX_NESTING}", token.offset)
    elif token.kind in _CLOSERS.values() and (not brackets or _CLOSERS[brackets.pop().kind] != token.kind):
        raise ScriptError(f"this {token.kind} matches no opening bracket", token.offset)
