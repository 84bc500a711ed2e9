"""Protobuf, parsed as the message that each record names."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from google.protobuf import message_factory
from google.protobuf.message import DecodeError, EncodeError

from reservoird.records.formats.base import Hash, Reader, Schema
from reservoird.records.formats.protoc import compile_schema
from reservoird.records.formats.protorules import redact_message
from reservoird.records.formats.protovalues import read_all, read_path
from reservoird.records.framing import read_indexes
from reservoird.records.paths import Steps
from reservoird.records.rules import Scope, Unredactable


class ProtobufReader(Reader):
    encoding = "protobuf"

    def __init__(self, schema: Schema) -> None:
        self._classes: dict[tuple[int, ...], Any] = {}
        self._file = compile_schema(schema)
        self._add_classes((), self._file.message_types_by_name.values())

    def _add_classes(self, above: tuple[int, ...], descriptors: Any) -> None:
        """Some clients count the messages that protoc makes for maps, and some do not. The first kind goes first."""
        declared = [(index, each) for index, each in enumerate(descriptors) if not each.GetOptions().map_entry]
        for index, descriptor in (*enumerate(each for _, each in declared), *declared):
            self._classes[*above, index] = message_factory.GetMessageClass(descriptor)
        for index, descriptor in declared:
            self._add_classes((*above, index), descriptor.nested_types)

    def _parse(self, body: bytes) -> Any:
        try:
            indexes, start = ((0,), 1) if body[:1] == b"\0" else read_indexes(body)
            return self._classes[indexes].FromString(body[start:])
        except (ValueError, KeyError, DecodeError):
            return None

    def decode(self, body: bytes) -> Any:
        return read_path(self._parse(body), ())

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        if alike := self._parse_alike(bodies):
            return {steps: read_all(alike, steps) for steps in paths}
        messages = list(map(self._parse, bodies))
        return {steps: [read_path(message, steps) for message in messages] for steps in paths}

    def _parse_alike(self, bodies: Sequence[bytes]) -> list[Any]:
        """The common case, without a Python call a record: all are valid, and of one type. Otherwise none."""
        try:
            indexes, start = read_indexes(bodies[0])
            if len(set(map(itemgetter(slice(start)), bodies))) == 1:
                return list(map(self._classes[indexes].FromString, map(itemgetter(slice(start, None)), bodies)))
        except (ValueError, LookupError, DecodeError):
            pass
        return []

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        if (message := self._parse(body)) is None:
            raise Unredactable("it is not valid under its Protobuf schema")
        message.DiscardUnknownFields()  # no rule can name them
        if not redact_message(message, scope, hashed):
            message.Clear()
        try:
            return body[: read_indexes(body)[1]] + bytes(message.SerializeToString(deterministic=True))
        except EncodeError:
            raise Unredactable("its Protobuf schema requires a field that the rules drop") from None
