"""Parses JSON without rounding a number or dropping a member."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import compress, count
from operator import ne
from typing import Any

import msgspec

_SAFE_LENGTH = 16  # characters of a number without an exponent: the point, and 15 digits that any double keeps
_MOST_DIGITS = 400  # Python refuses to convert a much longer integer
_JOIN_LINES = bytes.maketrans(b"\n", b",")
_decode = msgspec.json.Decoder().decode
_encoder = msgspec.json.Encoder()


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


_decode_slowly = json.JSONDecoder(parse_float=_fraction, parse_int=_integer, object_pairs_hook=_object).decode


def parse(documents: Sequence[bytes]) -> list[Any]:
    """Parses valid JSON documents. A number that a float would round becomes a msgspec.Raw with its digits.

    It returns None in place of a document in which an object has a key twice.
    """
    joined = b"[%b]" % b",".join(documents)
    try:
        values: list[Any] = _decode(joined)
    except msgspec.DecodeError:  # a number is out of range
        return list(map(_parse_one, documents))
    # Most documents come out the same when they are written again, but for white space. That proves them exact.
    lines = _encoder.encode_lines(values)
    if lines.translate(_JOIN_LINES, b" ")[:-1] == joined.translate(None, b" ")[1:-1]:
        return values
    written = lines.split(b"\n")
    differing = compress(count(), map(ne, documents, written))
    doubted = [row for row in differing if msgspec.json.format(documents[row], indent=-1) != written[row]]
    if not _are_exact([documents[row] for row in doubted], [written[row] for row in doubted]):
        for row in doubted:
            if not _are_exact([documents[row]], [written[row]]):
                values[row] = _parse_one(documents[row])
    return values


def _are_exact(documents: list[bytes], written: list[bytes]) -> bool:
    """Whether the documents differ from what was written from their values only in spelling, as 12.50 and 12.5 do."""
    original = b"[%b]" % b",".join(documents)
    fractions: list[str] = []
    msgspec.json.Decoder(float_hook=fractions.append).decode(original)
    return _are_floats(fractions) and _has_every_member(b"".join(written), original)


def _are_floats(fractions: list[str]) -> bool:
    """Checks one by one only the numbers that are not written as a float would be."""
    rewritten = _encoder.encode(list(map(float, fractions))).decode()[1:-1].split(",")
    return all(type(_fraction(digits)) is float for digits in compress(fractions, map(ne, fractions, rewritten)))


def _has_every_member(written: bytes, original: bytes) -> bool:
    """Each member has a colon, so a dropped one shows in their count, unless an escaped colon makes up for it."""
    return written.count(b":") == original.count(b":") and b"\\u003a" not in original and b"\\u003A" not in original


def _parse_one(document: bytes) -> Any:
    try:
        return _decode_slowly(document.decode())
    except ValueError:
        return None
