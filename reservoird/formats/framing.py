"""Schema Registry's framing: a schema id before the payload, or in a header."""

import uuid
from collections.abc import Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, Final, NamedTuple

from reservoird.records.record import Headers

ID_HEADERS: Final = {"value": "__value_schema_id", "key": "__key_schema_id"}
SINGLE_OBJECT: Final = b"\xc3\x01"  # Avro's own marker, which the schema's fingerprint follows
_ID_LENGTHS: Final = {0: 5, 1: 17}  # by the first byte: a number follows, or a GUID
_LONGEST_VARINT = 10


class Frame(NamedTuple):
    """A payload split into its schema id and the rest."""

    id: bytes  # with its first byte
    body: bytes  # all that follows the id; in Protobuf that starts with the message's indexes
    in_header: int | None  # if a header holds the id, how many bytes of the body it holds too

    def payload(self, body: bytes) -> bytes:
        """Rebuilds the key or value around a new body, which must start with the same message indexes."""
        return self.id + body if self.in_header is None else body[self.in_header :]


def _id_of(data: bytes | None) -> bytes | None:
    length = _ID_LENGTHS.get(data[0]) if data else None
    return data[:length] if data and length and len(data) >= length else None


def unframe(side: str, payload: bytes | None, headers: Headers | None) -> Frame | None:
    """Splits off the schema id, if there is one. An id in a header wins, as in Confluent's deserializers."""
    if payload is None:
        return None
    if headers:
        named = next((value for name, value in reversed(headers) if name == ID_HEADERS[side]), None)
        if named and (schema_id := _id_of(named)):
            return Frame(schema_id, named[len(schema_id) :] + payload, len(named) - len(schema_id))
    schema_id = _id_of(payload)
    return Frame(schema_id, payload[len(schema_id) :], None) if schema_id else None


def unframe_all(
    side: str, payloads: Sequence[Any], headers: Sequence[Headers | None]
) -> tuple[list[bytes | None], list[Any]]:
    """`unframe` for a batch. Returns the ids and the bodies, with None for a payload that has no id.

    If no payload has one, both lists may be empty.
    """
    if ID_HEADERS[side] not in map(itemgetter(0), chain.from_iterable(filter(None, headers))):
        firsts = set(map(itemgetter(0), filter(None, payloads)))
        if firsts.isdisjoint(_ID_LENGTHS):
            return [], []
        if len(firsts) == 1 and all(payloads) and min(map(len, payloads)) >= (length := _ID_LENGTHS[min(firsts)]):
            return [payload[:length] for payload in payloads], [payload[length:] for payload in payloads]
    frames = [unframe(side, *each) for each in zip(payloads, headers, strict=True)]
    return [frame.id if frame else None for frame in frames], [frame and frame.body for frame in frames]


def is_id_header(value: bytes | None) -> bool:
    """Whether a header's value is only a schema id, with or without Protobuf's message indexes."""
    frame = unframe("value", value, None)
    try:
        return frame is not None and (not frame.body or read_indexes(frame.body)[1] == len(frame.body))
    except ValueError:
        return False


def read_id(schema_id: bytes) -> int | str:
    """Returns a schema id as its number, or as its GUID in text."""
    return str(uuid.UUID(bytes=schema_id[1:])) if schema_id[0] else int.from_bytes(schema_id[1:])


def write_id(number: int) -> bytes:
    return b"\0" + number.to_bytes(4)


def read_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Returns the indexes that say which message of a Protobuf schema follows, and where it starts.

    Raises ValueError if the body does not start with indexes.
    """
    count, at = _read_varint(body, 0)
    indexes = []
    for _ in range(count):
        index, at = _read_varint(body, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _read_varint(body: bytes, at: int) -> tuple[int, int]:
    """Returns a zigzag varint and the position after it. An odd one is negative, so it is refused."""
    number = 0
    for place, byte in enumerate(body[at : at + _LONGEST_VARINT]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80 and not number & 1:
            return number >> 1, at + place + 1
        if byte < 0x80:
            break
    raise ValueError("not a message index")
