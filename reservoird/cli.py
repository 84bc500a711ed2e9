"""The command line. It imports little, so that each command pays only for what it uses."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from reservoird import __version__, logs
from reservoird.errors import ReservoirdError
from reservoird.signals import Signals
from reservoird.units import Period, Typed

_START = """\
to start:
  reservoird demo                        see it work, with no Kafka
  reservoird check -c reservoird.yaml    validate a config
  reservoird run -c reservoird.yaml      keep the samples current

a small reservoird.yaml:
  kafka: {bootstrap.servers: "localhost:9092"}
  topics:
    - name: orders
      samplers:
        all: {type: uniform, size: 1000}

exit codes: 0 success, 1 a failure at run time, 2 a wrong config or usage
"""


def _typed(kind: type[Typed]) -> Callable[[str], Typed]:
    def parse(text: str) -> Typed:
        try:
            return kind.parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"got {text!r}: {error}") from None

    return parse


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="reservoird",
        description="Keeps small, fair, repeatable samples of Kafka topics.",
        epilog=_START,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"reservoird {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, purpose: str, config: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if config:
            sub.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the YAML config")
        logging_flags = sub.add_argument_group("logs, on stderr")
        logging_flags.add_argument("--log-format", choices=("text", "json"), default="text", help="default: text")
        levels = ("debug", "info", "warning", "error")
        logging_flags.add_argument("--log-level", type=str.lower, choices=levels, default="info", help="default: info")
        return sub

    run = command("run", "sample the configured topics until stopped", config=True)
    run.epilog = "SIGTERM or SIGINT: checkpoint, snapshot and exit."
    run.add_argument("--until-end", action="store_true", help="read to the present ends, snapshot, and exit")
    check = command("check", "validate a config, and print how much each sampler can hold", config=True)
    check.add_argument("--connect", action="store_true", help="also try the brokers, topics and outputs")
    demo = command("demo", "run the daemon on a built-in broker, writing under ./reservoird-demo")
    demo.add_argument("--duration", type=_typed(Period), default="10s", help="default: 10s")
    command("schema", "print the config's JSON Schema, for editors")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    logs.setup(arguments.log_format, arguments.log_level)
    if arguments.command == "run":  # before the slow imports, so that an early signal is not lost
        arguments.signals = Signals()
        arguments.signals.install()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # we use no linear algebra, and its threads cost start-up time
    try:
        code: int = importlib.import_module(f"reservoird.commands.{arguments.command}").main(arguments)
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
    except Exception:
        logging.getLogger(__name__).exception("stopped by an unexpected error, which is a bug in reservoird")
        return 1
    return code


def main() -> NoReturn:
    parser = _parser()
    arguments = parser.parse_args()
    if arguments.command is None:
        parser.print_help(sys.stderr)
        sys.exit(2)
    code = _run(arguments)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(code)  # a Kafka client's destructor can wait without end for brokers that are gone
