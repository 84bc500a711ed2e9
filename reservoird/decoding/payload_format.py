"""The settings `format` and `key_format`, and what they mean for a payload that has no schema.

The Codec and the Redactor both use this, so that they read a payload in the same way.
"""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from reservoird.formats.framing import Frame
from reservoird.formats.json.fields import read_one
from reservoird.records.paths import BROKEN, MISSING
from reservoird.records.scalars import text_or_bytes

Format: TypeAlias = Literal["auto", "json", "text", "bytes", "avro", "protobuf", "msgpack", "long", "int"]
NEEDS_SCHEMA = ("avro", "protobuf")  # from a registry or a file
HAS_NO_FIELDS = ("text", "bytes", "long", "int")


def may_be_binary_key(form: Format, side: str, frame: Frame) -> bool:
    """Whether this may be a binary key that only seems to start with a schema id, as a small `long` does."""
    return side == "key" and form == "auto" and frame.in_header is None


def read_whole(form: Format, side: str, payloads: Sequence[bytes | None]) -> list[Any]:
    """Returns the value of the path `key` or `value` for each of these payloads, which have no schema."""
    if form == "bytes":
        return list(payloads)
    if form == "json":
        return [read_one(payload, ()) for payload in payloads]
    try:
        texts: list[Any] = list(map(bytes.decode, payloads))  # type: ignore[arg-type]
    except (TypeError, UnicodeDecodeError):
        texts = list(map(text_or_bytes, payloads))
    if form == "text" or side == "key":
        return texts
    decoded = (read_one(payload, ()) for payload in payloads)
    return [text if value in (BROKEN, MISSING) else value for text, value in zip(texts, decoded, strict=True)]
