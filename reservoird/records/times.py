"""Reads decoded values as times: whole milliseconds since the epoch, or NaN for a value that is not a time."""

import math
from contextlib import suppress
from datetime import datetime, timedelta
from operator import attrgetter
from typing import Any

import numpy as np

from reservoird.common.arrays import Floats
from reservoird.common.units import EPOCH, to_ms
from reservoird.records import scalars
from reservoird.records.time_format import TimeFormat
from reservoird.records.time_text import read_text
from reservoird.records.time_zones import TimeZone

NEEDS_TIMESTAMP = math.inf
_YEAR_200, _YEAR_9800 = -55_855_785_600_000, 247_090_867_200_000  # any window around these still has a date
_DAY_MS = 86_400_000
_MOST_LEAD_MS = 7 * _DAY_MS  # how far a time without a year may be ahead of its record's timestamp
_LEAP_YEAR = 2000
# The members for seconds and nanoseconds, as Protobuf and Gson, Log4j, Jackson and Serde name them.
_INSTANTS = (
    ("seconds", "nanos"),
    ("epochSecond", "nanoOfSecond"),
    ("epochSecond", "nano"),
    ("secs_since_epoch", "nanos_since_epoch"),
)


def in_range(times: Floats) -> Floats:
    """Replaces times outside the years 200 to 9800 with NaN."""
    return np.where((times >= _YEAR_200) & (times <= _YEAR_9800), times, np.nan)


def epoch_ms(numbers: Floats, unit_us: float | None = None) -> Floats:
    """Converts epoch numbers. Without `unit_us`, the size of each tells its unit, from seconds to nanoseconds."""
    size = np.abs(numbers)
    to_micros = unit_us or np.select([size < 1e11, size < 1e14, size < 1e17], [1e6, 1e3, 1.0], 1e-3)
    with np.errstate(over="ignore"):
        micros: Floats = np.round(numbers * np.asarray(to_micros, np.float64))
    return np.floor(micros / 1000)  # rounding first keeps a window's edge on its side


def zoned_iso_ms(values: list[Any]) -> Floats | None:
    """The fast path for values that are all ISO 8601 with a zone. Returns None if any is not."""
    try:
        moments = list(map(datetime.fromisoformat, values))
    except (ValueError, TypeError):
        return None
    if None in map(attrgetter("tzinfo"), moments) or "M" in "".join(values):  # AM and PM are for `read_text`
        return None
    seconds = np.fromiter(map(datetime.timestamp, moments), np.float64, len(moments))
    return np.floor(np.round(seconds * 1e6) / 1000)


class TimeReader:
    """Reads one value at a time under a sampler's `time_format` and `time_zone`.

    Column uses it for text, lists and objects, and converts epoch numbers itself.
    """

    def __init__(self, time_format: TimeFormat | None, time_zone: TimeZone | None) -> None:
        self._format = time_format
        self._zone = time_zone.zone if time_zone else None

    def read(self, value: Any, timestamp: float | None = None) -> float:
        """Returns the value's time. `timestamp` is the record's Kafka timestamp, or NaN if it has none.

        A time with no year, or in the hour that repeats when clocks go back, needs that timestamp. If none was passed,
        the result is NEEDS_TIMESTAMP, and the caller asks again with it.
        """
        try:
            if self._format:
                return self._formatted(value, self._format, timestamp)
            if type(value) is str:
                return self._to_epoch_ms(read_text(value, self._zone), timestamp)
            if type(value) is list:
                return self._to_epoch_ms(_from_parts(value), timestamp)
            return self._from_members(value) if type(value) is dict else math.nan
        except (ValueError, OverflowError):
            return math.nan

    def _to_epoch_ms(self, moment: datetime, timestamp: float | None) -> float:
        """Converts to milliseconds. A time without a zone is taken to be in the sampler's."""
        if not (self._zone and moment.tzinfo is None):
            return to_ms(moment)
        first, second = to_ms(moment.replace(tzinfo=self._zone)), to_ms(moment.replace(tzinfo=self._zone, fold=1))
        if second <= first:  # not a repeated hour; in a skipped hour, the offset before the change counts
            return first
        if timestamp is None:
            return NEEDS_TIMESTAMP
        return second if abs(timestamp - second) < (second - first) / 2 else first

    def _formatted(self, value: Any, time_format: TimeFormat, timestamp: float | None) -> float:
        if time_format.is_days:
            return self._to_epoch_ms(datetime(1970, 1, 1) + timedelta(days=scalars.to_float(value)), timestamp)
        if type(value) not in (str, int, float):
            return math.nan
        text = str(int(value) if type(value) is float and value.is_integer() else value)
        if not time_format.lacks_year:
            return self._to_epoch_ms(time_format.read(text, self._zone, _LEAP_YEAR), timestamp)
        if timestamp is None:
            return NEEDS_TIMESTAMP
        latest = timestamp + _MOST_LEAD_MS
        year = (EPOCH + timedelta(milliseconds=latest)).year
        for candidate in (year, year - 1):
            with suppress(ValueError):  # 29 February may be in the other year
                if (time := self._to_epoch_ms(time_format.read(text, self._zone, candidate), timestamp)) <= latest:
                    return time
        return math.nan

    def _from_members(self, value: dict[Any, Any]) -> float:
        if value.keys() == {"$date"}:  # MongoDB's: ISO 8601, or milliseconds that may be wrapped once more
            inner = value["$date"]
            ms = scalars.to_float(inner.get("$numberLong") if type(inner) is dict else inner)
            return self.read(inner, math.nan) if math.isnan(ms) and type(inner) is str else math.floor(ms)
        for seconds, nanos in _INSTANTS:
            if seconds in value and value.keys() <= {seconds, nanos}:
                whole, part = scalars.to_float(value[seconds]), scalars.to_float(value.get(nanos, 0))
                return float(math.floor(whole * 1000 + part // 1e6))
        return math.nan


def _from_parts(parts: list[Any]) -> datetime:
    """Reads Jackson's list form: year, month, day, and optionally hour, minute, second and nanosecond."""
    if len(parts) not in (3, 5, 6, 7) or set(map(type, parts)) != {int} or parts[0] < 1000:
        raise ValueError("not the parts of a date")
    year, month, day, hour, minute, second, nanos = parts + [0] * (7 - len(parts))
    return datetime(year, month, day, hour, minute, second, nanos // 1000)
