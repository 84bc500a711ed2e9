"""Says in sentences which records an answer is about, and which were skipped, lost or left out."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from reservoird.common.counting import counted
from reservoird.common.units import iso
from reservoird.config.plain import plain
from reservoird.decoding.conditions import Condition, parse_operand
from reservoird.engine.answers.line_columns import Line, Manifest
from reservoird.records.paths import Path

_OPERATORS = {"eq": "=", "in": "=", "ne": "!=", "not_in": "!=", "gt": ">", "gte": ">=", "lt": "<", "lte": "<="}
_MOST_RANGES = 3
_YEAR_9999_MS = 253_370_764_800_000


def rounded_percent(share: float) -> str:
    if 0.99 < share < 1:
        return "over 99%"
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}" if share < 0.095 else f"{share:.0%}"


def covers(manifest: Manifest | None, lines: Sequence[Line], where: Sequence[tuple[Path, Condition]]) -> Iterator[str]:
    """Yields the window or the times, the offsets, and the conditions."""
    if manifest and (window := manifest.get("window")):
        yield f"Window: {window['start']} to {window['end']}, {'closed' if window['complete'] else 'still open'}."
    else:
        stamps = [stamp for line in lines if type(stamp := line.get("timestamp")) is int and 0 <= stamp < _YEAR_9999_MS]
        if stamps:
            first, last = (iso(stamp - stamp % 1000) for stamp in (min(stamps), max(stamps)))
            yield f"Times: the sampled records are from {first}{f' to {last}' if last != first else ''}."
    if manifest:
        yield _offsets(manifest.get("partitions") or {})
        if unread := len(manifest.get("unread_partitions") or ()):
            yield f"Not covered: the topic's other {counted(unread, 'partition')}."
    own = manifest.get("settings", {}).get("where", {}) if manifest else {}
    if own:
        yield f"The sample is only of records where {_spell_all(list(own.items()))}."
    if where:
        yield f"The answer is only about records where {_spell_all([(str(p), plain(tests)) for p, tests in where])}."


def _offsets(ranges: Mapping[str, Mapping[str, int]]) -> str:
    read = {partition: span for partition, span in ranges.items() if span["to"] > span["from"]}
    if not read:
        return "Offsets: none were read."
    if len(read) > _MOST_RANGES:
        return f"Offsets: {sum(span['to'] - span['from'] for span in read.values()):,} in {len(read):,} partitions."
    spans = (f"{span['from']:,} to {span['to'] - 1:,} of partition {partition}" for partition, span in read.items())
    return f"Offsets: {'; '.join(spans)}."


def _spell_all(conditions: Sequence[tuple[str, Mapping[str, Any]]]) -> str:
    return " and ".join(_spell(path, test, operand) for path, tests in conditions for test, operand in tests.items())


def _spell(path: str, test: str, operand: Any) -> str:
    """Writes one test of a manifest's `where` as it would be typed after `--where`."""
    if test == "exists":
        return f"{path}{'!=' if operand else '='}null"
    return f"{path}~{operand}" if test == "matches" else f"{path}{_OPERATORS.get(test, f' {test} ')}{_typed(operand)}"


def _typed(operand: Any) -> str:
    if isinstance(operand, list):
        return f"[{','.join(map(_typed, operand))}]"
    is_word = isinstance(operand, str) and operand.isalnum() and operand.lower() != "null"
    return operand if is_word and parse_operand(operand, True) == operand else json.dumps(operand, ensure_ascii=False)


def warnings(manifest: Manifest | None) -> Iterator[str]:
    """Yields what the sample lacks. An answer does not make up for any of it."""
    if not manifest:
        return
    window = manifest.get("window")
    since = " since it started, in this window or another" if window else ""
    if window and window.get("partial"):
        yield "The window is partial: it may lack records from before reading began, or from a gap."
    skipped = Counter(manifest.get("skipped") or {})
    del skipped["unredactable"]  # these are under `left_out`
    if skipped.total():
        records = counted(skipped.total(), "record")
        yield f"The sampler skipped {records}{since} ({_reasons(skipped)}). The answer does not cover skipped records."
    if lost := sum(gap["to"] - gap["from"] for gap in manifest.get("gaps") or ()):
        yield f"The sampler lost {counted(lost, 'offset')}{since}, gone from the log before they were read."
    absent = Counter(each["reason"] for each in manifest.get("left_out") or ())
    del absent["unreadable_headers"]  # these records are there, without their headers
    if absent.total():
        records = counted(absent.total(), "sampled record")
        yield f"The snapshot leaves out {records} ({_reasons(absent)}). The answer does not cover records like them."
    yield from manifest.get("warnings") or ()


def _reasons(counts: Counter[str]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in counts.most_common() if count)
