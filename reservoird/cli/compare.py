"""`reservoird compare`: lists the fields that changed between two samples."""

import gc
import json
import time
from argparse import Namespace

from reservoird.analysis.comparison.changes import compare
from reservoird.analysis.comparison.ignored_paths import IgnoredPath
from reservoird.analysis.comparison.side import Side
from reservoird.analysis.comparison.side_pair import NAMES, NothingToCompare
from reservoird.cli.support import comparison_report
from reservoird.cli.support.source import LoadedSample, is_topic, load, of_snapshot
from reservoird.cli.support.tables import print_json, print_lines
from reservoird.common.errors import ReservoirdError, UsageError
from reservoird.common.logs import printable
from reservoird.common.units import iso
from reservoird.engine.answers import scope

CHANGED = 3  # the exit code under --exit-code


def main(arguments: Namespace) -> int:
    gc.disable()  # records are in no cycles, and the process is short
    ignore = list(map(_parse_ignored, arguments.ignore))
    samples = _around_moment(arguments) if arguments.at or arguments.span else _two_sources(arguments)
    if empty := [_why_empty(name, sample) for name, sample in zip(NAMES, samples, strict=True) if not sample.lines]:
        raise ReservoirdError(printable(f"nothing to compare: {'; and '.join(empty)}"))
    sides = list(map(_side, samples))
    try:
        found = compare(sides[0], sides[1], ignore)
    except NothingToCompare as error:
        raise ReservoirdError(printable(f"nothing to compare: {error}")) from None
    for name, sample in zip(NAMES, samples, strict=True):
        found.warnings += [f"{name.capitalize()}: {warning}" for warning in scope.warnings(sample.manifest)]
    if _are_one_snapshot(*samples):
        found.warnings.append("Both sides are the same snapshot, so no change can show. Name an earlier one first.")
    if found.changes and (unknown := [name for name, side in zip(NAMES, sides, strict=True) if side.may_hide_keys]):
        found.warnings.append(
            f"There is no manifest for {' or '.join(map(json.dumps, unknown))}. If the sampler chose whole keys "
            "(by_key, or fraction with a field), these changes may be chance; give the snapshot's folder instead."
        )
    if arguments.json:
        print_json(comparison_report.as_json(samples, found))
    else:
        print_lines(comparison_report.as_text(samples, found))
    return CHANGED if found.changes and arguments.exit_code else 0


def _are_one_snapshot(before: LoadedSample, after: LoadedSample) -> bool:
    """Easily done by mistake: in a bucket, `latest` and `latest-complete` name the same one."""
    first, second = before.manifest, after.manifest
    names = ("topic", "sampler", "id", "records_sha256")
    return bool(first and second and all(first.get(name) == second.get(name) for name in names))


def _parse_ignored(text: str) -> IgnoredPath:
    try:
        return IgnoredPath.parse(text)
    except ValueError as error:
        raise UsageError(printable(f'--ignore "{text}": {error}')) from None


def _side(sample: LoadedSample) -> Side:
    try:
        return Side(sample.manifest, sample.lines)
    except ValueError as error:
        raise ReservoirdError(printable(f"{sample.name}: {error}")) from None


def _two_sources(arguments: Namespace) -> list[LoadedSample]:
    sources = arguments.sources
    if len(sources) != 2:
        raise UsageError(
            f"expected two SOURCEs, before and after, and got {len(sources)}. "
            "To compare two times of one topic, use TOPIC -b HOST:PORT --at WHEN --span 1h"
        )
    if sources == ["-", "-"]:
        raise UsageError("only one SOURCE can be stdin")
    return [load(arguments, source) for source in sources]


def _around_moment(arguments: Namespace) -> list[LoadedSample]:
    if not (arguments.at and arguments.span):
        raise UsageError("--at and --span go together, as in --at '2026-01-31 14:00' --span 1h")
    if not is_topic(arguments):
        raise UsageError("--at applies only to a topic; name its brokers with -b HOST:PORT")
    if len(arguments.sources) != 1:
        raise UsageError(f"--at compares two times of one topic, and got {len(arguments.sources)} topics")
    if {"--since", "--until"} & set(arguments.topic_flags):
        raise UsageError("--at and --span say which times to compare, so leave out --since and --until")
    at = arguments.at.resolve(time.time())
    if not isinstance(at, int):
        raise UsageError(f"--at {at} has no records on one side; give a date, or a duration ago such as 2h")
    from reservoird.cli.support.topic_sampling import TopicSampling  # stored samples need no Kafka client

    (topic,), span = arguments.sources, arguments.span.ms
    samples = []
    for since, until in ((max(0, at - span), at), (at, at + span)):
        sample = of_snapshot(TopicSampling(arguments, topic, since, until).take(arguments.size))
        samples.append(sample._replace(name=f"{topic} from {iso(since)} to {iso(until)}"))
    return samples


def _why_empty(name: str, sample: LoadedSample) -> str:
    manifest, start = sample.manifest, f'the side "{name}", {sample.name}, has no records'
    if not manifest:
        return start
    if manifest["type"] == "distinct":
        return f"{start}, since a distinct sampler keeps none"
    if skipped := sum(manifest["skipped"].values()):
        return f"{start}: the sampler skipped {skipped:,} ({', '.join(manifest['skipped'])})"
    return f"{start} that meet the conditions" if manifest["filtered"] else start
