"""Converts the single values that only a schema gives, such as decimals and times, from JSON to Arrow and back."""

import math
from binascii import a2b_base64, b2a_base64
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

import msgspec
import pyarrow as pa

from reservoird.outputs.typed_parquet import schema_times
from reservoird.outputs.typed_parquet.schema_columns import DECIMAL_TEXT, ENUM_OR_NUMBER, UUID_BYTES

_NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_MOST_PLAIN_DIGITS = 3000  # a decimal whose exponent is larger keeps it, instead of that many zeros


class _Conversion(NamedTuple):
    store: Callable[[Any], Any]  # raises if the value does not fit exactly
    show: Callable[[Any], Any]


def to_arrow(
    values: list[Any], kind: pa.DataType, encoding: str, shown_as: bytes | None = None
) -> tuple[pa.Array, list[int]]:
    """Returns the array, and the indexes of the values that do not fit exactly. Those are null in it.

    The values are parsed JSON. A number that a float would round is a msgspec.Raw.
    """
    store = _conversion(kind, encoding, shown_as).store
    stored: list[Any] = []
    misfits = []
    for value in values:
        try:
            stored.append(None if value is None else store(value))
        except (ValueError, TypeError, KeyError, ArithmeticError):
            misfits.append(len(stored))
            stored.append(None)
    if pa.types.is_decimal(kind):  # Arrow reads text much faster than Python's Decimal
        return pa.array(stored, pa.string()).cast(kind), misfits
    return pa.array(stored, kind), misfits


def to_shown(array: pa.Array, encoding: str, shown_as: bytes | None = None) -> list[Any]:
    """Returns the values as a parser reads them from JSON Lines."""
    show = _conversion(array.type, encoding, shown_as).show
    if pa.types.is_temporal(array.type):  # as numbers, since Python's own types have no nanoseconds
        array = array.view(pa.int32() if array.type.bit_width == 32 else pa.int64())
    return [None if value is None else show(value) for value in array.to_pylist()]


def _conversion(kind: pa.DataType, encoding: str, shown_as: bytes | None) -> _Conversion:
    if pa.types.is_temporal(kind):
        return _Conversion(schema_times.parser(kind), schema_times.formatter(kind, encoding))
    if pa.types.is_decimal(kind):
        return _Conversion(partial(_store_decimal, kind.precision, kind.scale), _show_decimal)
    if pa.types.is_string(kind) and shown_as in _TEXTS:
        return _TEXTS[shown_as]
    if kind in _OTHERS:
        return _OTHERS[kind]
    raise ValueError(f"no Avro or Protobuf type is stored as {kind}")


def _store_double(number: Any) -> float:
    if type(number) is float:
        return number
    if type(number) is int and float(number) == number:
        return float(number)
    return _NOT_FINITE[number]


def _show_double(number: float) -> float | str:
    if math.isfinite(number):
        return number
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


def _store_unsigned(number: Any) -> int:
    if type(number) is not int or not 0 <= number < 2**64:
        raise ValueError("not an unsigned 64-bit integer")
    return number


def _exact(number: Any) -> Decimal:
    if type(number) in (float, int):
        return Decimal(repr(number))
    if type(number) is msgspec.Raw:
        return Decimal(bytes(number).decode())
    raise ValueError("not a number")


def _store_decimal(precision: int, scale: int, number: Any) -> str:
    """A writer may ignore its schema's precision, and each of Protobuf's decimals has a scale of its own."""
    if type(number) in (float, int) and "e" not in (text := repr(number)):  # the usual case, which is quicker
        whole, _, fraction = text.partition(".")
        if len(whole) <= precision - scale and len(fraction) <= scale:
            return text
    if not (exact := _exact(number)):
        return "0"
    if not -scale <= exact.adjusted() < precision - scale:
        raise ValueError("too large or too small for its column")
    whole, _, fraction = f"{exact:f}".partition(".")
    if len(fraction := fraction.rstrip("0")) > scale:
        raise ValueError("more decimal places than its column has")
    return f"{whole}.{fraction}" if fraction else whole


def _show_decimal(number: Decimal) -> int | float:
    return int(number) if number.as_tuple().exponent == 0 else float(number)


def _store_decimal_text(number: Any) -> str:
    """Without zeros at the end of its fraction, so that equal numbers have equal text."""
    if abs((exact := _exact(number)).adjusted()) > _MOST_PLAIN_DIGITS:
        return str(exact)
    whole, point, fraction = f"{exact:f}".partition(".")
    return whole + point + (fraction.rstrip("0") or "0") if point else whole


def _store_enum(name: Any) -> str:
    if type(name) not in (str, int):
        raise ValueError("not an enum's name or number")
    return str(name)


def _show_enum(name: str) -> str | int:
    return int(name) if name.removeprefix("-").isdecimal() else name


def _base64(data: bytes) -> str:
    return b2a_base64(data, newline=False).decode()


def _store_bytes(text: Any) -> bytes:
    if type(text) is not str or _base64(data := a2b_base64(text)) != text:
        raise ValueError("not base64")
    return data


_OTHERS = {
    pa.float64(): _Conversion(_store_double, _show_double),
    pa.uint64(): _Conversion(_store_unsigned, int),
    pa.binary(): _Conversion(_store_bytes, _base64),
}
_TEXTS: dict[bytes | None, _Conversion] = {
    DECIMAL_TEXT.shown_as: _Conversion(_store_decimal_text, lambda text: _show_decimal(Decimal(text))),
    ENUM_OR_NUMBER.shown_as: _Conversion(_store_enum, _show_enum),
    UUID_BYTES.shown_as: _Conversion(
        lambda text: str(UUID(bytes=_store_bytes(text))), lambda text: _base64(UUID(text).bytes)
    ),
}
