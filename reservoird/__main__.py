"""Runs the command line for `python -m reservoird`."""

from reservoird.cli.command_line import main

main()
