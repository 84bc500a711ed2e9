"""Converts one decoded value to a number, to canonical JSON, or to the bytes that are hashed for it."""

import base64
import json
import math
import re
from decimal import Decimal
from typing import Any

import msgspec

JSON_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_LOOSE_NUMBER = re.compile(r"\s*[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\s*")


def exact_number(value: Any) -> int | float | None:
    """Returns the number that a value is, or spells as JSON would; else None. `010` is a code, and so gives None."""
    if type(value) in (int, float):
        return value  # type: ignore[no-any-return]
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, str) and (found := JSON_NUMBER.fullmatch(value)):
        return float(value) if found[1] or found[2] else int(value)
    return None


def to_float(value: Any) -> float:
    """NaN unless the value is a number or text that holds one."""
    if type(value) in (int, float, Decimal) or (isinstance(value, str) and _LOOSE_NUMBER.fullmatch(value)):
        try:
            return float(value)
        except (OverflowError, ValueError):
            pass
    return math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else str(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {_plain(name): _plain(item) for name, item in value.items()}
    return value


def canonical(value: Any) -> bytes:
    """Strict JSON that is equal for equal values: 1.0 is 1, and the order of keys does not count."""
    try:
        if type(value) is str and value.isascii():
            return msgspec.json.encode(value)
        return json.dumps(_plain(value), ensure_ascii=False, separators=(",", ":"), sort_keys=True).encode()
    except RecursionError:
        return b'"(nested too deeply)"'


def identity(value: Any) -> bytes:
    """Returns the bytes to hash. The number 17 and the text "17" give the same, so samples can be joined on them."""
    if isinstance(value, str):
        return value.encode(errors="surrogatepass")
    return value if isinstance(value, bytes) else canonical(value)


def text_or_bytes(data: bytes | None) -> str | bytes | None:
    try:
        return None if data is None else data.decode()
    except UnicodeDecodeError:
        return data
