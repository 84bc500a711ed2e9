"""Says why a field's value is no number or no time. No hint quotes the value."""

import math
import re
from typing import Any

from reservoird.records.paths import Path
from reservoird.records.scalars import to_float

_BASE64 = re.compile(r"(?=.)(?:[A-Za-z0-9+/]{4}){0,8}(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_WORD = re.compile(r"[A-Za-z][a-z]+|[A-Z]+")
_ZONE = re.compile(r"(?:(?:\d:\d\d|T\d{4,6})(?:[.,]\d+)?|[AP]M) ?(?:Z\b|[+-]\d\d|UTC|GMT)", re.IGNORECASE)
_DECIMAL_CURE = (
    "as Kafka Connect writes a decimal; set decimal.format=NUMERIC on its JSON converter, "
    "or decimal.handling.mode=double or string in Debezium"
)
_EPOCHS = "epoch_days, epoch_s, epoch_ms, epoch_us or epoch_ns"


def _kind(value: Any) -> str:
    kinds = {dict: "an object", list: "a list", bool: "true or false", str: "text", bytes: "binary"}
    return kinds.get(type(value), "a number")


def number_hint(path: Path, value: Any) -> str:
    """Empty if the value is a number."""
    if not math.isnan(to_float(value)):
        return ""
    if isinstance(value, dict) and {"scale", "value"} <= value.keys():
        return (
            f"{path} is an object with a scale and base64 digits, as Kafka Connect writes a decimal of variable "
            "scale; set decimal.handling.mode=double or string in Debezium"
        )
    if isinstance(value, str) and _BASE64.fullmatch(value) and not _WORD.fullmatch(value):
        return f"{path} is text where a number is needed. It looks like base64, {_DECIMAL_CURE}"
    if isinstance(value, str):
        return f"{path} is text where a number is needed; name a field that holds only digits, with no unit or comma"
    if isinstance(value, dict | list):
        return f"{path} is {_kind(value)} where a number is needed; name the number inside it"
    if isinstance(value, float):
        return f"{path} is NaN"
    return f"{path} is {_kind(value)} where a number is needed; name another field"


def weight_hint(path: Path, value: Any) -> str:
    return number_hint(path, value) or (
        f"{path} is zero, negative or infinite, and a weight must be above 0; leave such records out with where"
    )


def bad_time_hint(path: Path, value: Any, has_format: bool) -> str:
    if isinstance(value, dict):
        return f"{path} is an object where a time is needed; name the time inside it"
    if has_format:
        return f"{path} is {_kind(value)} that time_format does not read; correct time_format"
    return (
        f"{path} is {_kind(value)} that is not a known kind of time; set time_format, or time_zone for a zone like CST"
    )


def mistimed_hint(path: Path, value: Any, reason: str, has_zone: bool) -> str:
    """For a record that is `future` or `late`. `has_zone` says whether time_zone is set."""
    is_number = not math.isnan(to_float(value))
    lacks_zone = not (is_number or (isinstance(value, str) and _ZONE.search(value)))
    zone = "check time_zone" if has_zone else "it names no zone and is read as UTC, so if it is local, set time_zone"
    if reason == "future":
        found = f"{path} is more than an hour ahead of this machine's clock"
        if is_number and path.root != "timestamp":
            return f"{found}; if it is no epoch time, set time_format, and time_zone for a local time"
        return f"{found}; {zone}" if lacks_zone else f"{found}; check the producer's clock, and this one"
    found = "Their windows had closed when they arrived; raise grace"
    return f"{found}. Or {path} is in another zone: {zone}" if lacks_zone else found


def implausible_time_hint(path: Path) -> str:
    if path.root == "timestamp":
        return "Kafka's timestamps are in milliseconds, and the producer may write seconds; mend it, or set time"
    return (
        f"{path} is a number that was read as time since 1970; set time_format to its unit ({_EPOCHS}), "
        "or to a pattern such as %Y%m%d%H%M"
    )
