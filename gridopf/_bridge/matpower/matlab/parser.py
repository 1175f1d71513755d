"""Tokens into a syntax tree, by recursive descent."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridopf._bridge.matpower.matlab import syntax
from gridopf._bridge.matpower.matlab.limits import MAX_NESTING, ScriptError
from gridopf._bridge.matpower.matlab.tokens import Token

NOT_UNDERSTOOD = "cannot understand this statement. Remove it, or load the case in MATPOWER and use savecase"

_LEVELS = (("||",), ("&&",), ("|",), ("&",), ("<", "<=", ">", ">=", "==", "~="), (":",), ("+", "-"))
_PRECEDENCE = {
    operator: level for level, operators in enumerate((*_LEVELS, ("*", "/", ".*", "./"))) for operator in operators
}
_PREFIXES = ("+", "-", "~")
_BLOCK_ENDS = frozenset({"end", "endif", "endfunction", "else", "elseif"})
_ONE = syntax.Literal(np.ones((1, 1)))


def parse(tokens: Iterator[Token]) -> syntax.Script:
    """The whole file, so that a fault is found even in a branch that is not taken."""
    return _Parser(tokens).script()


class _Parser:
    def __init__(self, tokens: Iterator[Token]) -> None:
        self._tokens = tokens
        self._next = next(tokens)

    def script(self) -> syntax.Script:
        self._skip_separators()
        outputs = self._function_line() if self._accept_word("function") else ()
        statements = self._block(depth=0)
        if outputs and self._accept_word("end", "endfunction"):
            self._skip_separators()
        self._expect("end of file")
        return syntax.Script(outputs, statements)

    def _function_line(self) -> tuple[str, ...]:
        outputs = self._names("]") if self._accept("[") else (self._expect("name").value,)
        self._expect("=")
        # The file's name counts, not this one, so people leave hyphens and dots in it.
        while self._next.kind in ("name", "number", "-", "."):
            self._take()
        if self._accept("("):
            self._names(")")
        return outputs

    def _names(self, closer: str) -> tuple[str, ...]:
        names = []
        while not self._accept(closer):
            names.append("~" if self._accept("~") else self._expect("name").value)
            self._accept(",")
        return tuple(names)

    def _block(self, depth: int) -> tuple[syntax.Statement, ...]:
        statements = []
        self._skip_separators()
        while self._next.kind != "end of file" and not (self._next.kind == "name" and self._next.value in _BLOCK_ENDS):
            statements.append(self._statement(depth))
            if self._next.kind not in (";", ",", "end of file"):
                raise self._not_understood()
            self._skip_separators()
        return tuple(statements)

    def _statement(self, depth: int) -> syntax.Statement:
        offset = self._next.offset
        if self._accept_word("if"):
            return self._choice(offset, depth + 1)
        if self._accept("["):
            names = self._names("]")
            self._expect("=")
            function = self._expect("name").value
            if self._accept("("):
                self._expect(")")
            return syntax.Unpacking(names, function, offset)
        target = self._reference()
        if self._accept("="):
            return syntax.Assignment(target, self._expression(), offset)
        if len(target.path) > 1 or target.arguments:
            raise ScriptError(NOT_UNDERSTOOD, offset)
        return syntax.Command(target.path[0], offset)

    def _choice(self, offset: int, depth: int) -> syntax.Choice:
        if depth > MAX_NESTING:
            raise ScriptError(f"if blocks are nested deeper than the limit of {MAX_NESTING}", offset)
        branches = [(self._expression(), self._block(depth))]
        while self._accept_word("elseif"):
            branches.append((self._expression(), self._block(depth)))
        if self._accept_word("else"):
            branches.append((_ONE, self._block(depth)))
        if not self._accept_word("end", "endif"):
            raise ScriptError("this if has no end", offset)
        return syntax.Choice(tuple(branches), offset)

    def _expression(self, lowest: int = 0) -> syntax.Expression:
        left = self._signed(with_powers=True)
        while (level := _PRECEDENCE.get(self._next.kind, -1)) >= lowest:
            operator = self._take().kind
            right = self._expression(level + 1)
            if operator != ":":
                left = syntax.Binary(operator, left, right)
            elif self._accept(":"):
                left = syntax.Range(left, right, self._expression(level + 1))
            else:
                left = syntax.Range(left, _ONE, right)
        return left

    def _signed(self, *, with_powers: bool) -> syntax.Expression:
        """Powers bind tighter than signs and group to the left: -2^-1^2 is -((2^(-1))^2)."""
        prefixes = []
        while self._next.kind in _PREFIXES:
            prefixes.append(self._take().kind)
        value = self._primary()
        while with_powers and self._next.kind in ("^", ".^", "'"):
            operator = self._take().kind
            if operator == "'":
                value = syntax.Unary(operator, value)
            else:
                value = syntax.Binary(operator, value, self._signed(with_powers=False))
        for prefix in reversed(prefixes):
            value = syntax.Unary(prefix, value)
        return value

    def _primary(self) -> syntax.Expression:
        match self._next.kind:
            case "number":
                return syntax.Literal(np.array([[self._take().value]]))
            case "text" | "rows":
                return syntax.Literal(self._take().value)
            case "[" | "{":
                return self._brackets()
            case "(":
                self._take()
                inner = self._expression()
                self._expect(")")
                return inner
        return self._reference()

    def _brackets(self) -> syntax.Brackets:
        is_cell = self._take().kind == "{"
        closer = "}" if is_cell else "]"
        rows = []
        while not self._accept(closer):
            if self._accept(";"):
                continue
            offset, elements = self._next.offset, [self._expression()]
            while self._accept(",") and self._next.kind not in (";", closer):
                elements.append(self._expression())
            if self._next.kind not in (";", closer):
                raise ScriptError("cannot understand this row", self._next.offset)
            rows.append(syntax.Row(tuple(elements), offset))
        return syntax.Brackets(tuple(rows), is_cell)

    def _reference(self) -> syntax.Reference:
        path = [self._expect("name").value]
        while self._accept("."):
            path.append(self._expect("name").value)
            if len(path) > MAX_NESTING:
                raise ScriptError(f"fields are nested deeper than the limit of {MAX_NESTING}", self._next.offset)
        if not self._accept("("):
            return syntax.Reference(tuple(path), None)
        arguments: list[syntax.Expression] = []
        while not self._accept(")"):
            if arguments:
                self._expect(",")
            arguments.append(syntax.Everything() if self._accept(":") else self._expression())
        return syntax.Reference(tuple(path), tuple(arguments))

    def _take(self) -> Token:
        token = self._next
        self._next = next(self._tokens, token)
        return token

    def _accept(self, kind: str) -> bool:
        found = self._next.kind == kind
        if found:
            self._take()
        return found

    def _accept_word(self, *words: str) -> bool:
        return self._next.kind == "name" and self._next.value in words and self._accept("name")

    def _expect(self, kind: str) -> Token:
        if self._next.kind != kind:
            raise self._not_understood()
        return self._take()

    def _skip_separators(self) -> None:
        while self._next.kind in (";", ","):
            self._take()

    def _not_understood(self) -> ScriptError:
        return ScriptError(NOT_UNDERSTOOD, self._next.offset)
