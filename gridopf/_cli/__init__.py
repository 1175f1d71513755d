"""The `gridopf` command. Only a command that runs imports more than typer."""

from gridopf._cli.process import prepare_process, rare_collections

__all__ = ["main"]


def main() -> None:
    """The entry point."""
    prepare_process()
    with rare_collections():
        from gridopf._cli.commands import app

        app(prog_name="gridopf")
