"""The statements and expressions that a case file may hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True, slots=True)
class Literal:
    """A number as a 1×1 matrix, a text, or rows that were read in bulk."""

    value: Any


@dataclass(frozen=True, slots=True)
class Everything:
    """A lone colon as an index."""


@dataclass(frozen=True, slots=True)
class Reference:
    """`a.b.c(arguments)`: a variable, a part of one, or a call. `arguments` is None without parentheses."""

    path: tuple[str, ...]
    arguments: tuple[Expression, ...] | None


@dataclass(frozen=True, slots=True)
class Unary:
    """A sign, a negation or a transposition."""

    operator: str
    operand: Expression


@dataclass(frozen=True, slots=True)
class Binary:
    """Arithmetic, a comparison or logic."""

    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Range:
    """`first:step:last`."""

    first: Expression
    step: Expression
    last: Expression


@dataclass(frozen=True, slots=True)
class Row:
    """What stands side by side in brackets."""

    elements: tuple[Expression, ...]
    offset: int


@dataclass(frozen=True, slots=True)
class Brackets:
    """A matrix in [ ] or a cell array in { }."""

    rows: tuple[Row, ...]
    is_cell: bool


Expression: TypeAlias = Literal | Everything | Reference | Unary | Binary | Range | Brackets


@dataclass(frozen=True, slots=True)
class Assignment:
    """`target = value`."""

    target: Reference
    value: Expression
    offset: int


@dataclass(frozen=True, slots=True)
class Unpacking:
    """`[A, B, ...] = function`."""

    names: tuple[str, ...]
    function: str
    offset: int


@dataclass(frozen=True, slots=True)
class Command:
    """A name on its own, such as `return`."""

    name: str
    offset: int


@dataclass(frozen=True, slots=True)
class Choice:
    """`if`, with each `elseif` and `else` as one more pair of a condition and its statements."""

    branches: tuple[tuple[Expression, tuple[Statement, ...]], ...]
    offset: int


Statement: TypeAlias = Assignment | Unpacking | Command | Choice


@dataclass(frozen=True, slots=True)
class Script:
    """A file. `outputs` is empty if it has no function line."""

    outputs: tuple[str, ...]
    statements: tuple[Statement, ...]
