"""The dates and times that loggers and serializers write, as far as they can be read without a guess.

A date in digits alone is read only if its year comes first: 01/05/2024 could be in January or in May.
"""

import re
from datetime import datetime, tzinfo
from functools import cache

from reservoird.records.time_zones import in_named_zone

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3], name[:4])
}
_LONGEST = 120

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_YEAR, _MONTH, _DAY = r"(?P<year>\d{4})", r"(?P<month>[a-z]{3,9})\.?", r"(?P<day>\d\d?)"
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?: ?(?P<half>[ap]m))?"
_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_NAME = r"[a-z]+(?:/[-+\w]+){1,2}|[a-z]{1,5}"
# An offset counts before a name. After it may come its name: Go's `+0200 CEST`, Java's `[Europe/Paris]`, and
# JavaScript's `(Central European Summer Time)`.
_ZONE = (
    rf"(?: ?(?:(?:gmt|utc|[a-z]{{3,5}} )?(?P<offset>{_OFFSET})(?: (?:{_NAME}|{_OFFSET}))?|(?P<name>{_NAME}))"
    r"(?:\[[-+:/\w]+\]| \([^()]+\))?)?"
)
_GO_MONOTONIC = r"(?: m=[-+][\d.]+)?"
_LAYOUTS = (
    # 2024-05-01 12:00:00 UTC, 2024/05/01 12:00:00
    rf"{_YEAR}[-/.](?P<month>\d\d?|[a-z]{{3}})[-/.]{_DAY}(?:(?:[t_ ]| - ){_CLOCK}{_ZONE}{_GO_MONOTONIC})?",
    # 01/May/2024:21:00:00 +0900, Wed, 01 May 2024 12:00:00 GMT
    rf"{_WEEKDAY}{_DAY}[-/ ]{_MONTH}[-/ ]{_YEAR}(?:(?::|,? ){_CLOCK}{_ZONE})?",
    # Wed May 01 12:00:00 UTC 2024
    rf"{_WEEKDAY}{_MONTH} {_DAY} {_CLOCK}{_ZONE} {_YEAR}",
    # May 1, 2024, 12:00:00 PM, Wed May 01 2024 14:00:00 GMT+0200
    rf"{_WEEKDAY}{_MONTH} {_DAY},? {_YEAR}(?:(?:,| at)? {_CLOCK}{_ZONE})?",
    # Wed May 1 12:00:00 2024 +0200
    rf"{_WEEKDAY}{_MONTH} {_DAY} {_CLOCK} {_YEAR}{_ZONE}",
    # A short year only where a standard fixes the order: 01 May 24 12:00 UTC, Wednesday, 01-May-24 12:00:00 GMT
    rf"{_WEEKDAY}{_DAY} {_MONTH} (?P<year>\d\d) {_CLOCK}(?= ){_ZONE}",
    rf"[a-z]{{3,6}}day, {_DAY}-{_MONTH}-(?P<year>\d\d) {_CLOCK}{_ZONE}",
)


@cache
def _layouts() -> list[re.Pattern[str]]:
    """Compiled at first use, since that would slow the start of every command."""
    return [re.compile(layout, re.IGNORECASE | re.ASCII) for layout in _LAYOUTS]


def read_text(text: str, home: tzinfo | None = None) -> datetime:
    """Parses a time in any known layout, or raises ValueError. The result has no zone if the text names none."""
    upper = text.strip().upper()
    if upper[10:11] == "+":  # XML's date with an offset, which fromisoformat would take for the time of day
        upper = f"{upper[:10]}T00:00{upper[10:]}"
    try:
        if "M " not in upper:  # it would also pass over an AM or PM between microseconds and an offset
            return datetime.fromisoformat(upper)
    except ValueError:
        pass
    if len(text) > _LONGEST:
        raise ValueError("too long for a time")
    text = " ".join(text.split())  # also the narrow space that Java puts before PM
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    for layout in _layouts():
        if found := layout.fullmatch(text):
            moment, zone = _wall_clock(found), found["offset"] or found["name"]
            return in_named_zone(moment, zone, home) if zone else moment
    raise ValueError("no known layout")


def _wall_clock(found: re.Match[str]) -> datetime:
    year, hour, second = int(found["year"]), int(found["hour"] or 0), int(found["second"] or 0)
    micros = int((found["fraction"] or "")[:6].ljust(6, "0"))
    if len(found["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if half := found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("not an hour of a 12-hour clock")
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    if second == 60:  # a leap second stays in its minute
        second, micros = 59, 999_999
    month = _MONTHS.get(found["month"].lower()) or int(found["month"])
    return datetime(year, month, int(found["day"]), hour, int(found["minute"] or 0), second, micros)
