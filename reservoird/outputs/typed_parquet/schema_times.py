"""Converts a schema's dates, times and durations between the text in JSON Lines and Arrow's counts of a unit."""

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import partial

import pyarrow as pa

_EPOCH, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_EPOCH_DAY = _EPOCH.toordinal()
_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_LARGEST = 2**63 - 2  # DuckDB takes the next number for infinity
_DATE, _CLOCK, _FRACTION = r"\d{4}-\d\d-\d\d", r"\d\d:\d\d:\d\d", r"(?:\.(\d{1,9}))?"
_is_date = re.compile(_DATE, re.ASCII).fullmatch
_split_local = re.compile(f"({_DATE}T{_CLOCK}){_FRACTION}", re.ASCII).fullmatch
_split_utc = re.compile(f"({_DATE}T{_CLOCK}){_FRACTION}Z", re.ASCII).fullmatch
_split_duration = re.compile(rf"(-?)(\d+){_FRACTION}s", re.ASCII).fullmatch


def parser(kind: pa.DataType) -> Callable[[str], int]:
    """The function raises ValueError or TypeError for a value that the type cannot hold exactly."""
    if pa.types.is_date(kind):
        return _parse_date
    digits = _DIGITS[kind.unit]
    if pa.types.is_time(kind):
        return lambda text: _parse_timestamp(digits, False, "1970-01-01T" + text)
    if pa.types.is_duration(kind):
        return partial(_parse_duration, digits)
    return partial(_parse_timestamp, digits, bool(kind.tz))


def formatter(kind: pa.DataType, encoding: str) -> Callable[[int], str]:
    """The function gives the text that this encoding shows."""
    if pa.types.is_date(kind):
        return lambda days: date.fromordinal(_EPOCH_DAY + days).isoformat()
    digits = _DIGITS[kind.unit]
    if pa.types.is_time(kind):
        return lambda count: _format_timestamp(digits, "", False, count).partition("T")[2]
    if pa.types.is_duration(kind):
        return partial(_format_duration, digits)
    return partial(_format_timestamp, digits, "Z" if kind.tz else "", encoding == "protobuf")


def _parse_date(text: str) -> int:
    if not _is_date(text):
        raise ValueError("not a date")
    return date.fromisoformat(text).toordinal() - _EPOCH_DAY


def _parse_timestamp(digits: int, is_utc: bool, text: str) -> int:
    if not (found := (_split_utc if is_utc else _split_local)(text)):
        raise ValueError("not a timestamp")
    return _count(digits, (datetime.fromisoformat(found[1]) - _EPOCH) // _SECOND, found[2])


def _parse_duration(digits: int, text: str) -> int:
    if not (found := _split_duration(text)):
        raise ValueError("not a duration")
    return _count(digits, int(found[2]), found[3]) * (-1 if found[1] else 1)


def _count(digits: int, seconds: int, fraction: str | None) -> int:
    count: int = seconds * 10**digits
    if fraction:
        if fraction[digits:].strip("0"):
            raise ValueError("finer than its column's unit")
        count += int(fraction[:digits].ljust(digits, "0") or 0)
    if abs(count) > _LARGEST:
        raise ValueError("beyond the 292 years that 64 bits of nanoseconds can count")
    return count


def _format_fraction(digits: int, is_trimmed: bool, fraction: int) -> str:
    """Avro shows all the digits of its unit. Protobuf trims them to 0, 3, 6 or 9."""
    text = f"{fraction:0{digits}}" if digits else ""
    while is_trimmed and text.endswith("000"):
        text = text[:-3]
    return f".{text}" if text else ""


def _format_timestamp(digits: int, zone: str, is_trimmed: bool, count: int) -> str:
    seconds, fraction = divmod(count, 10**digits)
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()}{_format_fraction(digits, is_trimmed, fraction)}{zone}"


def _format_duration(digits: int, count: int) -> str:
    seconds, fraction = divmod(abs(count), 10**digits)
    return f"{'-' if count < 0 else ''}{seconds}{_format_fraction(digits, True, fraction)}s"
