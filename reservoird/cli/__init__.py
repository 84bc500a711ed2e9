"""The command line. Each command has a module, which is imported only when that command runs."""

from reservoird.cli.command_line import main

__all__ = ["main"]
