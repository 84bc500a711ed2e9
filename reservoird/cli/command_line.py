"""The entry point: parses the flags, runs the command, and turns its errors into exit codes.

It imports a command's module only when that command runs, so that each starts quickly.
"""

import argparse
import gc
import importlib
import logging
import os
import sys
from contextlib import suppress
from types import ModuleType
from typing import NoReturn

from reservoird.cli.parser import build_parser
from reservoird.common import logs, out_of_memory
from reservoird.common.errors import ReservoirdError
from reservoird.common.signals import Signals


def _import_command(name: str) -> ModuleType:
    """Imports make many objects and no garbage, so the collector is spared looking at them, now and later."""
    gc.disable()
    try:
        return importlib.import_module(f"reservoird.cli.{name}")
    finally:
        gc.freeze()
        gc.enable()


def _run(arguments: argparse.Namespace) -> int:
    logs.setup(arguments.log_format, arguments.log_level)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # we use no linear algebra, and its threads cost start-up time
    try:
        out_of_memory.install(as_json=arguments.log_format == "json")
        if arguments.command == "run":  # before the slow imports, so that an early signal is not lost
            arguments.signals = Signals()
            arguments.signals.install()
        code: int = _import_command(arguments.command).main(arguments)
        sys.stdout.flush()
    except ReservoirdError as error:
        if arguments.log_format == "json":
            logging.getLogger(__name__).error("%s", error)
        else:
            print(logs.scrub(str(error)), file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:  # the reader has what it wanted, as with `| head`
        return 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        out_of_memory.exit_if_out_of_memory(error)
        logging.getLogger(__name__).exception("stopped by an unexpected error, which is a bug in reservoird")
        return 1
    return code


def main() -> NoReturn:
    parser = build_parser()
    arguments = parser.parse_args()
    if arguments.command is None:
        parser.print_help(sys.stderr)
        sys.exit(2)
    code = _run(arguments)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(code)  # a Kafka client's destructor can wait without end for brokers that are gone
