"""The `gridopf` command."""

from gridopf._cli.commands import app
from gridopf._cli.process import prepare_process

__all__ = ["app", "main"]


def main() -> None:
    """The entry point."""
    prepare_process()
    app(prog_name="gridopf")
