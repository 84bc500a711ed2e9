"""The commands and their flags.

To add a command, list it in `_COMMANDS`, and give this folder a module of its name with `main(arguments) -> int`.
The flags are here, and not in those modules, so that parsing imports no command's libraries.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path

from reservoird import __version__
from reservoird.cli.support.topic_flags import CommandParser, add_topic_flags, typed
from reservoird.common.units import Moment, Period

_EPILOG = """\
to start:
  reservoird demo                        see it work, with no Kafka
  reservoird sample TOPIC -b HOST:PORT   print ten fair records
  reservoird inspect TOPIC -b HOST:PORT  profile a topic's fields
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
_WHEN = "WHEN is a date, an epoch number, or a duration ago such as 6h."
_COND = "COND is PATH=V, or has !=, >, >=, <, <= or ~REGEX; a bare PATH means that it exists."
_SOURCE = (
    "SOURCE is a topic if -b, -F or -X is given. Otherwise it is a snapshot's folder, a sampler's folder, "
    "a file of record lines, the s3:// URL of any of these, or - for stdin."
)
_SAMPLER_FOLDER = "A sampler's folder means its newest closed window, or else its latest snapshot."


def _log_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("logs, on stderr").add_argument
    add("--log-format", choices=("text", "json"), default="text", help="default: text")
    levels = ("debug", "info", "warning", "error")
    level = command.get_default("log_level") or "info"
    add("--log-level", type=str.lower, choices=levels, default=level, help="default: %(default)s")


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
    sample.epilog = f"It joins no group and writes nothing to the cluster. {_WHEN} {_COND}"
    add = sample.add_argument
    add("source", nargs="?", metavar="TOPIC")
    add("--values", action="store_true", help="print only the values")
    add("--shuffle", action="store_true", help="print in a random order, which the seed repeats")
    add_topic_flags(sample, "which records", size=10)


def _demo_flags(demo: ArgumentParser) -> None:
    demo.add_argument("--duration", type=typed(Period), default="10s", help="default: 10s")


def _inspect_flags(inspect: ArgumentParser) -> None:
    inspect.epilog = f"{_SOURCE} A sampler's folder means its latest snapshot. {_WHEN} {_COND}"
    inspect.add_argument("source", nargs="?", metavar="SOURCE")
    inspect.add_argument("--json", action="store_true", help="print the profile as the HTTP API gives it")
    add_topic_flags(inspect)


def _estimate_flags(estimate: ArgumentParser) -> None:
    estimate.epilog = f"{_SOURCE} {_SAMPLER_FOLDER} {_COND} {_WHEN}"
    add = estimate.add_argument
    add("source", nargs="?", metavar="SOURCE")
    measures = "count (the default), sum(PATH), mean(PATH), median(PATH), p99(PATH) or share(COND)"
    add("measures", nargs="*", metavar="MEASURE", help=measures)
    add("--by", action="append", default=[], metavar="PATH", help="a row for each value of this path; may be repeated")
    add("--top", type=int, default=20, metavar="N", help="print this many groups, the largest first (default: 20)")
    add("--where", action="append", default=[], metavar="COND", help="only the records that pass; may be repeated")
    add("--json", action="store_true", help="print the answer as one JSON object")
    on_topic = add_topic_flags(estimate, without=("--where",))
    on_topic("--within", metavar="PERCENT", help="grow the sample until every margin is within this, such as 2%%")
    on_topic("--max", type=int, default=100_000, metavar="N", help="the most records for --within (default: 100000)")


def _compare_flags(compare: ArgumentParser) -> None:
    compare.epilog = f"{_SOURCE} {_SAMPLER_FOLDER} {_WHEN} {_COND}"
    add = compare.add_argument
    add("sources", nargs="*", metavar="SOURCE", help="two: before and after. With --at, one topic")
    add("--ignore", action="append", default=[], metavar="PATH", help="leave out this path; may be repeated")
    add("--exit-code", action="store_true", help="exit 3 if something changed")
    add("--json", action="store_true", help="print the changes as one JSON object")
    on_topic = add_topic_flags(compare, without=("--manifest",))
    on_topic("--at", type=typed(Moment), metavar="WHEN", help="compare the time before this with the time after it")
    on_topic("--span", type=typed(Period), metavar="DURATION", help="how much time on each side of --at, such as 1h")


# Each command's purpose, and the functions that add its flags, in the order that its help shows them.
_COMMANDS: dict[str, tuple[str, list[Callable[[ArgumentParser], None]]]] = {
    "run": ("sample the configured topics until stopped", [_config_flag, _log_flags, _run_flags]),
    "check": ("validate a config, and print how much each sampler can hold", [_config_flag, _log_flags, _check_flags]),
    "sample": ("print one fair sample of a topic, fetching little else", [_sample_flags, _log_flags]),
    "inspect": ("print a profile of the fields of a topic or a snapshot", [_inspect_flags, _log_flags]),
    "estimate": ("estimate counts, sums, percentiles and shares, with margins", [_estimate_flags, _log_flags]),
    "compare": ("list the fields that changed between two samples", [_compare_flags, _log_flags]),
    "demo": ("run the daemon on a built-in broker, writing under ./reservoird-demo", [_log_flags, _demo_flags]),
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
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND", parser_class=CommandParser)
    for name, (purpose, flag_groups) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        for add_flags in flag_groups:
            add_flags(command)
    return parser
