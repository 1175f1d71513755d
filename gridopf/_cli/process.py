"""Ends the process quietly on Ctrl-C or a closed pipe."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
from typing import TextIO

import typer

INTERRUPTED, PIPE_CLOSED = 130, 141
_SHOW_CURSOR = b"\x1b[?25h"


def prepare_process() -> None:
    """Take over Ctrl-C, and let any label be printed in any encoding."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _stop(*_: object) -> None:
    """A KeyboardInterrupt would be printed and swallowed if it fell into a solver's or the compiler's callback."""
    with contextlib.suppress(OSError):
        os.write(2, (_SHOW_CURSOR + b"\n") * os.isatty(2) + b"gridopf: interrupted\n")
    os._exit(INTERRUPTED)


def emit(text: str, stream: TextIO | None = None) -> None:
    """Print a line now, by default on standard output."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # Python flushes once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise typer.Exit(PIPE_CLOSED) from None
