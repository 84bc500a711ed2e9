"""What record lines say and typed columns cannot, such as whether a null field was absent.

The notes are in the file's metadata. With them, `inspect`, `estimate` and `compare` get the very lines that JSON Lines
would have. Other readers do not need them.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import msgspec
import numpy as np

_NAME = "reservoird.notes.1"
_MOST_BYTES = 30_000_000  # Arrow refuses a file whose metadata has a text of 100 MB


class ValueNotes(msgspec.Struct, array_like=True, omit_defaults=True):
    """About one field's values in a batch of rows."""

    names: list[str] = []  # of the members that its objects have
    shapes: list[list[int]] = []  # each distinct sequence of members, as indexes of `names`
    shape_of: bytes = b""  # for each object, its index in `shapes`; empty if there is one shape
    inside: "list[ValueNotes | None]" = []  # for each name
    whole: bytes = b""  # a bit for each number: it was written without a fraction


class BatchNotes(msgspec.Struct, array_like=True):
    """About some rows that follow one another."""

    rows: int
    checksum: int  # of their places
    value: ValueNotes | None
    json_keys: bytes  # a bit for each row: its key is JSON, and not a string without its quotes
    json_groups: bytes | None  # the same for groups; None without `per`
    timestamps: dict[int, int]  # by row, those that are out of range


class FileNotes(msgspec.Struct, array_like=True):
    schema_encoding: str | None  # "avro" or "protobuf", if the types are from schemas
    batches: list[bytes]  # each is a packed BatchNotes


Metadata: TypeAlias = Mapping[bytes, bytes]


def to_bits(flags: Sequence[bool]) -> bytes:
    return np.packbits(np.frombuffer(bytes(flags), bool)).tobytes() if any(flags) else b""


def from_bits(bits: bytes, count: int) -> list[int]:
    return list(np.unpackbits(np.frombuffer(bits, np.uint8), count=count).tolist()) if bits else [0] * count


def checksum(partitions: Sequence[int], offsets: Sequence[int]) -> int:
    return zlib.crc32(np.array([partitions, offsets], "<i8").tobytes())


def pack(batch: BatchNotes) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(batch), 1)


def to_metadata(notes: FileNotes) -> dict[str, str]:
    packed = msgspec.msgpack.encode(notes)
    return {_NAME: base64.b64encode(packed).decode()} if len(packed) <= _MOST_BYTES else {}


def from_metadata(
    metadata: Metadata, partitions: Sequence[int], offsets: Sequence[int]
) -> tuple[str | None, list[BatchNotes]] | None:
    """Returns None unless the file has notes on these very rows. A tool may have sorted or filtered them."""
    with suppress(KeyError, ValueError, TypeError, zlib.error, msgspec.DecodeError):
        notes = msgspec.msgpack.decode(base64.b64decode(metadata[_NAME.encode()]), type=FileNotes)
        batches = [msgspec.msgpack.decode(zlib.decompress(each), type=BatchNotes) for each in notes.batches]
        start = 0
        for batch in batches:
            rows = slice(start, start := start + batch.rows)
            if batch.checksum != checksum(partitions[rows], offsets[rows]):
                return None
        if start == len(offsets):
            return notes.schema_encoding, batches
    return None
