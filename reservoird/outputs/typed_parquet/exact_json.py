"""Parses JSON without rounding a number or dropping a member."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

_SAFE_LENGTH = 16  # characters of a number without an exponent: the point, and 15 digits that any double keeps
_MOST_DIGITS = 400  # of a number that is compared or converted
_decode = msgspec.json.Decoder().decode
_encode = msgspec.json.Encoder().encode


def _fraction(digits: str) -> float | msgspec.Raw:
    number = float(digits)
    if len(digits) <= _SAFE_LENGTH and "e" not in digits and "E" not in digits:
        return number
    with suppress(ArithmeticError):  # the exponent is too large even for a Decimal
        if (shortest := repr(number)) == digits or (math.isfinite(number) and Decimal(shortest) == Decimal(digits)):
            return number
    return msgspec.Raw(digits.encode())


def _integer(digits: str) -> int | msgspec.Raw:
    return int(digits) if len(digits) < _MOST_DIGITS else msgspec.Raw(digits.encode())


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(parsed := dict(members)) < len(members):
        raise ValueError("an object has a key twice")
    return parsed


_decode_keeping_digits = msgspec.json.Decoder(float_hook=_fraction).decode
_decode_slowly = json.JSONDecoder(parse_float=_fraction, parse_int=_integer, object_pairs_hook=_object).decode


class ExactParser:
    """Parses many valid JSON documents at once. It is quicker with a batch that it has parsed before.

    A number that a float would round becomes a msgspec.Raw with its digits.
    """

    def __init__(self) -> None:
        self._plain_batches: set[int] = set()  # the hashes of those that an ordinary parser reads exactly

    def parse(self, documents: Sequence[bytes]) -> list[Any]:
        """Returns None in place of a document in which an object has a key twice."""
        joined = b"[%b]" % b",".join(documents)
        again = b""
        with suppress(msgspec.DecodeError):  # a number is out of range
            values: list[Any] = _decode(joined)
            if hash(joined) in self._plain_batches:
                return values
            again = _encode(values)
            if again == joined or again == msgspec.json.format(joined, indent=-1):
                self._plain_batches.add(hash(joined))
                return values
        with suppress(msgspec.DecodeError):
            exact: list[Any] = _decode_keeping_digits(joined)
            if _has_every_member(written := _encode(exact), joined):
                if written == again:
                    self._plain_batches.add(hash(joined))
                return exact
        return list(map(_parse_one, documents))


def _has_every_member(written: bytes, original: bytes) -> bool:
    """Each member has a colon, so a dropped one shows in their count, unless an escaped colon makes up for it."""
    return written.count(b":") == original.count(b":") and b"\\u003a" not in original and b"\\u003A" not in original


def _parse_one(document: bytes) -> Any:
    try:
        return _decode_slowly(document.decode())
    except ValueError:
        return None
