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
    """A key, value or header as JSON for a snapshot, and its encoding, such as "avro", "text" or "base64"."""

    json: bytes
    encoding: str | None


def show_plain(data: bytes | None, form: str, side: str) -> Shown:
    """Shows bytes that have no schema. If they do not fit the format, it falls back to text, then to base64."""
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
    """Returns base64 for text with control characters, as a snapshot shows it. Other values are unchanged.

    Text that differs from its `payload` was decoded from JSON or by a schema, so it stays text.
    """
    if type(value) is str and not value.isprintable():
        data = value.encode(errors="surrogatepass")
        if _CONTROL.search(data) and payload in (None, data):
            return base64.b64encode(data).decode()
    return value


def is_strict_json(data: bytes) -> bool:
    """Whether the data is valid JSON that is nested at most DEEPEST levels."""
    try:
        _validate(data)
    except (msgspec.DecodeError, RecursionError):
        return False
    if data.count(b"[") + data.count(b"{") <= DEEPEST:
        return True
    brackets = _STRING.sub(b"", data).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) <= DEEPEST
