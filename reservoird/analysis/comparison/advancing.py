"""Recognises times, counters and ids. Their values differ between any two stretches of a topic, which is no change."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reservoird.analysis.comparison.side import Side, codes_of
from reservoird.common.arrays import Floats, Ints, split_by
from reservoird.records import scalars
from reservoird.records.paths import Path

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_TIME_IN_TEXT = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d(?:[-/.][01]?\d[-/.][0-3]?\d|-(?:0\d|1[0-2]|W\d\d)$|(?:0[1-9]|1[0-2])[0-3]\d)"
    r"|[0-3]?\d[-/.][0-3]?\d[-/.](?:19|20)\d\d|[0-2]?\d:[0-5]\d(?::[0-6]\d)?)(?!\d)"
    rf"|\d[-/ ]{_MONTH}[-/ ]\d\d|\b{_MONTH} +\d\d?\b",
    re.IGNORECASE,
)
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_CALENDAR_WORDS = {"date", "year", "quarter", "month", "week", "weekday", "day", "hour", "minute", "dow"}
_ID_WORDS = {"id", "ids", "uuid", "seq", "seqno", "sequence", "offset", "lsn", "scn", "txid", "xid", "pid", "counter"}
_GAUGE_WORDS = {"latency", "duration", "delay", "lag", "backlog", "depth", "memory", "heap", "rss", "percent", "price"}
_TOTAL_WORDS = {"total", "sum", "count", "cumulative", "bucket"}
_TIME_RANGES = (  # from 2001 to 2100
    *((1e9 * unit, 4.1e9 * unit) for unit in (1, 1e3, 1e6, 1e9)),  # epoch seconds to nanoseconds
    *((2001_01_01 * unit, 2100_00_00 * unit) for unit in (1, 1e2, 1e4, 1e6)),  # the digits of a date and a time
)
_MOST_GROUPINGS = 30


def holds_time(text: str) -> bool:
    """Whether there is a date or a time of day anywhere in the text."""
    return _TIME_IN_TEXT.search(text[:200]) is not None


def are_times(before: Floats, after: Floats) -> bool:
    """Whether both sides look like times in the same unit. Zero and below stand for "never", and do not count.

    Times lie within a few years of each other. That tells them from two gigabytes, or two seconds in nanoseconds.
    """
    sides = [np.sort(side[side > 0]) for side in (before, after)]
    if not all(map(len, sides)):
        return False
    middles = [float(side[len(side) * quarter // 4]) for side in sides for quarter in (1, 3)]
    in_range = any(low <= min(middles) and max(middles) < high for low, high in _TIME_RANGES)
    return in_range and max(middles) < 1.15 * min(middles)


def _words(path: Path) -> list[str]:
    name = next((step for step in reversed(path.steps) if isinstance(step, str)), path.root)
    return [word.lower() for word in _WORDS.findall(name)] or [""]


def is_named_like_calendar(path: Path) -> bool:
    """`hour`, `order_date` or `dayOfWeek`, but not `requests_per_hour`."""
    words = _words(path)
    return words[-1] in _CALENDAR_WORDS and not {"per", "last", "this"} & set(words)


def is_named_like_id(path: Path) -> bool:
    return _words(path)[-1] in _ID_WORDS or path == Path("key")


def is_named_like_gauge(path: Path) -> bool:
    """`latency_ms` or `consumerLag`, which may climb for hours and are still no counters. Not `duration_total`."""
    words = set(_words(path))
    return bool(words & _GAUGE_WORDS) and not words & _TOTAL_WORDS and not is_named_like_id(path)


class RecordOrder:
    """Says whether a field's values follow the order in which one side's records were written."""

    def __init__(self, side: Side) -> None:
        self._lines = side.lines

    @cached_property
    def _partitions(self) -> Ints:
        return codes_of(line.get("partition") for line in self._lines)

    @cached_property
    def _orders(self) -> list[Floats]:
        """Each record's place from 0 to 1: by offset within its partition, and by timestamp."""
        offsets, times = (
            np.array([scalars.to_float(line.get(name)) for line in self._lines]) for name in ("offset", "timestamp")
        )
        by_offset = np.empty(len(offsets))
        for rows in split_by(self._partitions):
            by_offset[rows] = (np.argsort(np.argsort(offsets[rows], kind="stable")) + 0.5) / len(rows)
        if np.isnan(times).any() or times.min() == times.max():
            return [by_offset]
        return [by_offset, np.argsort(np.lexsort((by_offset, times))) / len(times)]

    @cached_property
    def _groupings(self) -> list[Ints]:
        """What a counter may be kept for: the topic, a partition, a key, or a field such as the host."""
        columns: dict[Any, list[Any]] = {}
        for row, line in enumerate(self._lines):
            headers = {header["name"]: header["value"] for header in line.get("headers") or ()}
            for name, value in _labels((), {"key": line.get("key"), "value": line.get("value"), "headers": headers}):
                if name in columns or len(columns) < _MOST_GROUPINGS:
                    (columns.get(name) or columns.setdefault(name, [None] * len(self._lines)))[row] = value
        return [np.zeros(len(self._lines), np.int64), self._partitions, *map(codes_of, columns.values())]

    def follows(self, rows: Ints, numbers: Floats) -> bool:
        """Whether the numbers rise or fall steadily through the records, if with some jitter.

        Only whole numbers count. Fractions that wander about a trend are measurements, such as a rising temperature.
        """
        distinct, ranks = np.unique(numbers, return_inverse=True)
        if len(distinct) < 8 or (distinct % 1).any():
            return False
        return any(abs(_correlation(order[rows], ranks.astype(np.float64))) > 0.9 for order in self._orders)

    def counts_up(self, rows: Ints, numbers: Floats) -> bool:
        """Whether nearly every number is above the one before it in its group. A counter may restart now and then."""
        if len(np.unique(numbers)) < 8:
            return False
        for groups in self._groupings:
            for order in self._orders:
                places = np.lexsort((order[rows], groups[rows]))
                is_next = (np.diff(groups[rows][places]) == 0) & (np.diff(rows[places]) != 0)
                steps = np.diff(numbers[places])[is_next]
                rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
                if rises >= 20 + 9 * falls and falls <= 2 + rises / 200:
                    return True
        return False

    def comes_and_goes(self, rows: Ints, values: Sequence[Any]) -> bool:
        """Whether each value lasts only a short stretch, as the id of a batch or a session does."""
        codes = codes_of(values)
        counts = np.bincount(codes)
        if len(counts) < 3 or len(codes) - len(counts) < 10 or counts.max() > 0.6 * len(codes):
            return False
        for order in self._orders:
            places = order[rows]
            spread = ((places - (np.bincount(codes, places) / counts)[codes]) ** 2).sum() / (len(codes) - len(counts))
            if spread < 0.35 * places.var():
                return True
        return False


def _correlation(first: Floats, second: Floats) -> float:
    spread = first.std() * second.std()
    return float(((first - first.mean()) * (second - second.mean())).mean() / spread) if spread else 0.0


def _labels(steps: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict) and len(steps) < 4:
        for name, member in value.items():
            yield from _labels((*steps, name), member)
    elif type(value) in (str, int):
        yield steps, value
