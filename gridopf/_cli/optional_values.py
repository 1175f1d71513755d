"""`--certify` with or without the name of a relaxation. typer has no flag whose value may be left out."""

from __future__ import annotations

import os
from typing import Any

from typer.core import TyperGroup

from gridopf._model.methods import RELAXATIONS, is_semidefinite

_FLAG = "--certify"
_SWITCHES = {name: "--sdp" if is_semidefinite(name) else _FLAG for name in RELAXATIONS}


class WithOptionalValues(TyperGroup):
    """Reads `--certify sdp` and `--certify=sdp` as the switch `--sdp`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        plain: list[str] = []
        for word in args:
            flag, _, value = word.partition("=")
            if flag == _FLAG and value in _SWITCHES:
                plain.append(_SWITCHES[value])
            # A folder of that name is the network, as it always was.
            elif plain[-1:] == [_FLAG] and word in _SWITCHES and not os.path.exists(word):
                plain[-1] = _SWITCHES[word]
            else:
                plain.append(word)
        return super().parse_args(ctx, plain)
