"""The commands and their flags.

To add a command, list it in `_COMMANDS`, and give this folder a module of its name with `main(arguments) -> int`.
The flags are here, and not in those modules, so that parsing imports no command's libraries.
"""

from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path

from reservoird import __version__
from reservoird.common.units import Moment, Period, Typed

_EPILOG = """\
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
            raise ArgumentTypeError(f"got {text!r}: {error}") from None

    return parse


def _log_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("logs, on stderr").add_argument
    add("--log-format", choices=("text", "json"), default="text", help="default: text")
    levels = ("debug", "info", "warning", "error")
    add("--log-level", type=str.lower, choices=levels, default="info", help="default: %(default)s")


def _config_flag(command: ArgumentParser) -> None:
    command.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the YAML config")


def _run_flags(run: ArgumentParser) -> None:
    run.epilog = "SIGTERM or SIGINT: checkpoint, snapshot and exit. SIGHUP: reload the config."
    run.add_argument("--until-end", action="store_true", help="read to the present ends, snapshot, and exit")


def _check_flags(check: ArgumentParser) -> None:
    add = check.add_argument
    add("--connect", action="store_true", help="also try the cluster, and paths and rules on real records")
    add("--strict", action="store_true", help="with --connect, exit 1 on a warning about a path or rule")


def _sample_flags(sample: ArgumentParser) -> None:
    sample.epilog = "It joins no group and writes nothing to the cluster. WHEN is a date, or a duration ago such as 6h."
    sample.set_defaults(log_level="warning")
    add = sample.add_argument
    add("topic", metavar="TOPIC")
    add("-b", "--brokers", help="host:port, with commas between several")
    add("-n", "--size", type=int, default=10, metavar="N", help="how many records (default: 10)")
    add("--seed", type=int, metavar="N", help="the same seed gives the same sample (default: draw one, and print it)")
    add("--read", choices=("auto", "scan", "seek"), default="auto", help="all give the same records (default: auto)")
    add("--seek-connections", type=int, metavar="N", help="the most consumers that seek side by side (default: 16)")
    add("--since", type=_typed(Moment), default="earliest", metavar="WHEN", help="start at this time's offsets")
    add("--until", type=_typed(Moment), default="latest", metavar="WHEN", help="stop before this time's offsets")
    add("--values", action="store_true", help="print only the values")
    add("--manifest", type=Path, metavar="FILE", help="write the manifest here")
    add("-X", dest="properties", action="append", default=[], metavar="KEY=VALUE", help="a librdkafka property")
    add("-F", dest="property_file", type=Path, metavar="FILE", help="properties from kcat's or a Java client's file")


def _format_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("formats and redaction, as in a config").add_argument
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


def _demo_flags(demo: ArgumentParser) -> None:
    demo.add_argument("--duration", type=_typed(Period), default="10s", help="default: 10s")


def _inspect_flags(inspect: ArgumentParser) -> None:
    inspect.add_argument("path", type=Path, metavar="PATH", help="a snapshot's folder, or a sampler's for its latest")
    inspect.add_argument("--json", action="store_true", help="print the profile as the HTTP API gives it")


# Each command's purpose, and the functions that add its flags, in the order that its help shows them.
_COMMANDS: dict[str, tuple[str, list[Callable[[ArgumentParser], None]]]] = {
    "run": ("sample the configured topics until stopped", [_config_flag, _log_flags, _run_flags]),
    "check": ("validate a config, and print how much each sampler can hold", [_config_flag, _log_flags, _check_flags]),
    "sample": ("print one uniform sample of a topic, fetching little else", [_log_flags, _sample_flags, _format_flags]),
    "demo": ("run the daemon on a built-in broker, writing under ./reservoird-demo", [_log_flags, _demo_flags]),
    "inspect": ("verify a snapshot on disk, and print a profile of its fields", [_log_flags, _inspect_flags]),
    "schema": ("print the config's JSON Schema, for editors", [_log_flags]),
}


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="reservoird",
        description="Keeps small, fair, repeatable samples of Kafka topics.",
        epilog=_EPILOG,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"reservoird {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, (purpose, flag_groups) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        for add_flags in flag_groups:
            add_flags(command)
    return parser
