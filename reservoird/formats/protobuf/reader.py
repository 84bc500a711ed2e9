"""Reads Protobuf with a schema from the registry."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import Any

from google.protobuf import message_factory
from google.protobuf.message import DecodeError

from reservoird.formats.base import Hash, Reader, Schema
from reservoird.formats.framing import read_indexes
from reservoird.formats.protobuf.compiler import indexed_messages
from reservoird.formats.protobuf.fields import read_all, read_path
from reservoird.formats.protobuf.redaction import redact_and_encode
from reservoird.records.paths import Steps
from reservoird.records.redaction_scope import Scope


def _parse_best(classes: list[Any], data: bytes) -> Any:
    """Parses data whose indexes may mean several messages, as the first that leaves no field unknown."""
    for each in classes:
        with suppress(DecodeError):
            size = len((message := each.FromString(data)).SerializePartialToString())
            message.DiscardUnknownFields()
            if len(message.SerializePartialToString()) == size:
                return message
    return classes[0].FromString(data)


class ProtobufReader(Reader):
    """The Reader for one Protobuf schema. Each body starts with indexes that say which of its messages follows."""

    encoding = "protobuf"

    def __init__(self, schema: Schema) -> None:
        classes = {
            at: list(map(message_factory.GetMessageClass, each)) for at, each in indexed_messages(schema).items()
        }
        self._parsers = {
            at: each[0].FromString if len(each) == 1 else partial(_parse_best, each) for at, each in classes.items()
        }
        self._first = classes[(0,)][0].DESCRIPTOR if len(classes.get((0,), ())) == 1 else None

    def _parse(self, body: bytes) -> Any:
        try:
            indexes, start = ((0,), 1) if body[:1] == b"\0" else read_indexes(body)
            return self._parsers[indexes](body[start:])
        except (ValueError, KeyError, DecodeError):
            return None

    def decode(self, body: bytes) -> Any:
        return read_path(self._parse(body), ())

    def schema_of(self, body: bytes) -> Any:
        if body[:1] == b"\0" and self._first:  # the usual case needs no parsing
            return self._first
        return None if (message := self._parse(body)) is None else message.DESCRIPTOR

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        if alike := self._parse_alike(bodies):
            return {steps: read_all(alike, steps) for steps in paths}
        messages = list(map(self._parse, bodies))
        return {steps: [read_path(message, steps) for message in messages] for steps in paths}

    def _parse_alike(self, bodies: Sequence[bytes]) -> list[Any]:
        """The fast path for bodies that are all valid and of one message type. Returns an empty list otherwise."""
        try:
            indexes, start = read_indexes(bodies[0])
            if len(set(map(itemgetter(slice(start)), bodies))) == 1:
                return list(map(self._parsers[indexes], map(itemgetter(slice(start, None)), bodies)))
        except (ValueError, LookupError, DecodeError):
            pass
        return []

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        redacted = redact_and_encode(self._parse(body), scope, hashed)
        return body[: read_indexes(body)[1]] + redacted
