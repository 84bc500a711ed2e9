"""A payload as it appears in a snapshot: strict JSON on one line, and the name of its encoding."""

import base64
import re
from codecs import BOM_UTF8
from itertools import accumulate
from typing import Any, NamedTuple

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
            unmarked = data.removeprefix(BOM_UTF8)
            may_be_json = form == "json" or (form == "auto" and (side == "value" or unmarked[:1] in b"{["))
            if may_be_json and is_strict_json(unmarked):
                return Shown(unmarked.translate(_ONE_LINE).strip(), "json")  # as they are, to keep their digits
            if form == "text" or not _CONTROL.search(data):
                return Shown(msgspec.json.encode(text), "text")
    return Shown(b'"%b"' % base64.b64encode(data), "base64")


def base64_if_binary(value: Any, payload: bytes | None = None) -> Any:
    """A whole key, value or header as a snapshot shows it: valid UTF-8 with control characters is binary.

    If `payload` is given and differs, the text was decoded from it, by JSON or a schema, and so it stays text.
    """
    if type(value) is str and not value.isprintable():
        data = value.encode(errors="surrogatepass")
        if _CONTROL.search(data) and payload in (None, data):
            return base64.b64encode(data).decode()
    return value


def is_strict_json(data: bytes) -> bool:
    try:
        _validate(data)
    except (msgspec.DecodeError, RecursionError):
        return False
    if data.count(b"[") + data.count(b"{") <= DEEPEST:
        return True
    brackets = _STRING.sub(b"", data).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) <= DEEPEST
