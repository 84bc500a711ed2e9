"""Keys and groups as plain text: a string without its quotes, and anything else as JSON."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import msgspec

_decode_strings = msgspec.json.Decoder(list[str | None]).decode
decode_string = msgspec.json.Decoder(str | None).decode


def unquote(documents: Sequence[bytes]) -> tuple[list[str | None], list[bool]]:
    """Returns each JSON document's text, and whether that is still JSON. A null has no text."""
    with suppress(msgspec.DecodeError):
        return _decode_strings(b"[%b]" % b",".join(documents)), [False] * len(documents)
    texts: list[str | None] = []
    are_json = []
    for document in documents:
        text: str | None = document.decode()
        is_json = True
        if document[:1] in b'"n':
            with suppress(msgspec.DecodeError):  # half of a surrogate pair, which UTF-8 does not have
                text, is_json = decode_string(document), False
        texts.append(text)
        are_json.append(is_json)
    return texts, are_json


def restore(text: str | None, is_json: bool | None, parse_json: Callable[[bytes], Any]) -> Any:
    """If `is_json` is not known, text that parses as JSON is taken for it."""
    if text is not None and is_json is not False:
        with suppress(ValueError):
            return parse_json(text.encode())
    return text
