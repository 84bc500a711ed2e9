"""A payload as it appears in a snapshot: strict JSON on one line, and the name of its encoding."""

import base64
import re
from itertools import accumulate
from typing import NamedTuple

import msgspec

DEEPEST = 100  # common readers give up not far beyond; a deeper payload is shown as text
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_ONE_LINE = bytes.maketrans(b"\r\n\t", b"   ")
_validate = msgspec.json.Decoder(msgspec.Raw).decode


class Shown(NamedTuple):
    json: bytes
    encoding: str | None


def show_plain(data: bytes | None, form: str, side: str) -> Shown:
    """In the format asked for, or else in the nearest one that holds these bytes."""
    if data is None:
        return Shown(b"null", None)
    if form in ("auto", "json", "text", "header"):
        try:
            text = data.decode()
        except UnicodeDecodeError:
            pass
        else:
            # A key such as 123 is an id, so by default only objects and arrays count as JSON keys.
            may_be_json = form == "json" or (form == "auto" and (side == "value" or data[:1] in b"{["))
            if may_be_json and is_strict_json(data):
                return Shown(data.translate(_ONE_LINE).strip(), "json")  # the bytes as they are keep their digits
            if form == "text" or not _CONTROL.search(data):
                return Shown(msgspec.json.encode(text), "text")
    return Shown(b'"%b"' % base64.b64encode(data), "base64")


def is_strict_json(data: bytes) -> bool:
    try:
        _validate(data)
    except (msgspec.DecodeError, RecursionError):
        return False
    if data.count(b"[") + data.count(b"{") <= DEEPEST:
        return True
    brackets = _STRING.sub(b"", data).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) <= DEEPEST
