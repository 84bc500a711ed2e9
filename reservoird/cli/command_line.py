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

from reservoird import __version__
from reservoird.common import logs
from reservoird.common.errors import ReservoirdError
from reservoird.common.signals import Signals
from reservoird.common.units import Moment, Period, Typed

_START = """\
to start:
  reservoird demo                        see it work, with no Kafka
  reservoird sample TOPIC -b HOST:PORT   print ten fair records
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
        logging_flags.add_argument(
            "--log-level", type=str.lower, choices=levels, default="info", help="default: %(default)s"
        )
        return sub

    run = command("run", "sample the configured topics until stopped", config=True)
    run.epilog = "SIGTERM or SIGINT: checkpoint, snapshot and exit. SIGHUP: reload the config."
    run.add_argument("--until-end", action="store_true", help="read to the present ends, snapshot, and exit")
    check = command("check", "validate a config, and print how much each sampler can hold", config=True)
    check.add_argument(
        "--connect", action="store_true", help="also try the cluster, and paths and rules on real records"
    )
    check.add_argument("--strict", action="store_true", help="with --connect, exit 1 on a warning about a path or rule")
    _add_sample_arguments(command("sample", "print one uniform sample of a topic, fetching little else"))
    demo = command("demo", "run the daemon on a built-in broker, writing under ./reservoird-demo")
    demo.add_argument("--duration", type=_typed(Period), default="10s", help="default: 10s")
    inspect = command("inspect", "verify a snapshot on disk, and print a profile of its fields")
    inspect.add_argument("path", type=Path, metavar="PATH", help="a snapshot's folder, or a sampler's for its latest")
    inspect.add_argument("--json", action="store_true", help="print the profile as the HTTP API gives it")
    command("schema", "print the config's JSON Schema, for editors")
    return parser


def _add_sample_arguments(sample: argparse.ArgumentParser) -> None:
    sample.epilog = "It joins no group and writes nothing to the cluster. WHEN is a date, or a duration ago such as 6h."
    sample.set_defaults(log_level="warning")
    add = sample.add_argument
    add("topic", metavar="TOPIC")
    add("-b", "--brokers", help="host:port, with commas between several")
    add("-n", "--size", type=int, default=10, metavar="N", help="how many records (default: 10)")
    add("--seed", type=int, metavar="N", help="the same seed gives the same sample (default: draw one, and print it)")
    add("--read", choices=("auto", "scan", "seek"), default="auto", help="all give the same records (default: auto)")
    add("--since", type=_typed(Moment), default="earliest", metavar="WHEN", help="start at this time's offsets")
    add("--until", type=_typed(Moment), default="latest", metavar="WHEN", help="stop before this time's offsets")
    add("--values", action="store_true", help="print only the values")
    add("--manifest", type=Path, metavar="FILE", help="write the manifest here")
    add("-X", dest="properties", action="append", default=[], metavar="KEY=VALUE", help="a librdkafka property")
    add("-F", dest="property_file", type=Path, metavar="FILE", help="properties from kcat's or a Java client's file")
    add = sample.add_argument_group("formats and redaction, as in a config").add_argument
    add("-r", "--schema-registry", metavar="URL", help="its other settings are -X schema.registry.NAME=VALUE")
    formats = ("auto", "json", "text", "bytes", "avro", "protobuf", "msgpack", "long", "int")
    add("--format", choices=formats, default="auto", help="of the value (default: auto)")
    add("--key-format", choices=formats, default="auto", help="of the key (default: auto)")
    add("--schema", metavar="FILE", help="the value's .avsc, .proto or descriptor set, with no registry")
    add("--message", metavar="NAME", help="the Protobuf message's full name, if --schema has several")
    add("--key-schema", metavar="FILE", help="as --schema, for the key")
    add("--key-message", metavar="NAME", help="as --message, for the key")
    actions = "drop, mask, keep, or hash, whose secret is in the variable RESERVOIRD_REDACT_SECRET"
    add("--redact", action="append", default=[], metavar="PATH=ACTION", help=actions)


def _run(arguments: argparse.Namespace) -> int:
    logs.setup(arguments.log_format, arguments.log_level)
    if arguments.command == "run":  # before the slow imports, so that an early signal is not lost
        arguments.signals = Signals()
        arguments.signals.install()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # we use no linear algebra, and its threads cost start-up time
    try:
        code: int = importlib.import_module(f"reservoird.cli.{arguments.command}").main(arguments)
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
