"""A batch of records from one partition, decoded only as far as its samplers need."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from reservoird.common.arrays import Ints
from reservoird.decoding.codec import Codec, Readers
from reservoird.decoding.column import Column
from reservoird.formats.base import Framed
from reservoird.formats.display import base64_if_binary
from reservoird.formats.framing import Frame, unframe, unframe_all
from reservoird.formats.json.fields import read_one
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path, walk, walk_nested
from reservoird.records.record import Headers, Message, Record
from reservoird.records.scalars import text_or_bytes

# On a name that is not UTF-8, the client returns a result and sets an exception too. Python turns that into a
# SystemError, but not in a direct call that has run often enough to be specialised.
_headers_of = methodcaller("headers")


class Batch:
    """Records of one partition, in offset order. All samplers of the topic share it, so each path is decoded once.

    A row is a record's index in the batch. Call `prepare` before asking for columns or records.
    """

    def __init__(self, partition: int, messages: Sequence[Message], codec: Codec, now_ms: int) -> None:
        self.partition = partition
        self.messages = messages
        self.codec = codec
        self.now_ms = now_ms
        self.first: int = messages[0].offset()
        self.last: int = messages[-1].offset()
        self._is_gapless = self.last - self.first + 1 == len(messages)
        self._columns: dict[Path, Column] = {}
        self._lost_headers: set[int] = set()  # offsets; shared with the parts of this batch
        self._records: dict[int, Record] = {}
        self._readers: dict[str, Readers] = {}  # by side, once prepared
        self._frames: dict[str, tuple[list[bytes | None], list[bytes]]] = {}
        self._visible: dict[Path, Column] = {}

    def __len__(self) -> int:
        return len(self.messages)

    def only(self, rows: list[int]) -> "Batch":
        """Returns a batch of just these rows."""
        batch = Batch(self.partition, [self.messages[row] for row in rows], self.codec, self.now_ms)
        batch._lost_headers, batch._readers = self._lost_headers, dict(self._readers)
        return batch

    def rows_of(self, offsets: Iterable[int]) -> list[int]:
        """Returns the rows of these offsets, all between `first` and `last`. Those with no record are left out."""
        if self._is_gapless:
            return [offset - self.first for offset in offsets]
        places = ((bisect_left(self.messages, offset, key=methodcaller("offset")), offset) for offset in offsets)
        return [row for row, offset in places if self.messages[row].offset() == offset]

    def _each(self, method: str) -> list[Any]:
        return list(map(getattr(type(self.messages[0]), method), self.messages))

    @cached_property
    def offsets(self) -> Ints:
        if self._is_gapless:
            return np.arange(self.first, self.last + 1)
        return np.array(self._each("offset"), np.int64)

    @cached_property
    def values(self) -> list[bytes | None]:
        return self._each("value")

    @cached_property
    def keys(self) -> list[bytes | None]:
        return self._each("key")

    def size(self, stride: int = 1) -> int:
        """Estimates the bytes of all keys and values, by measuring one record in every `stride`."""
        some = self.messages[self.first % stride :: stride]
        keys = map(type(some[0]).key, some)
        return (sum(map(len, some)) + sum(map(len, filter(None, keys)))) * len(self) // len(some)

    def headers(self, row: int) -> Headers | None:
        """Returns a record's headers, or None if a header's name is not UTF-8.

        Such records are remembered, because asking the Kafka client about one a second time crashes the process.
        """
        message = self.messages[row]
        if message.offset() not in self._lost_headers:
            try:
                return _headers_of(message) or []
            except (SystemError, UnicodeDecodeError):
                self._lost_headers.add(message.offset())
        return None

    @cached_property
    def _all_headers(self) -> list[Headers | None]:
        """Each record's headers; None where it has none, or they cannot be read."""
        found: list[Headers | None] = []
        if not self._lost_headers:
            try:
                found.extend(map(type(self.messages[0]).headers, self.messages))
            except (SystemError, UnicodeDecodeError):  # extend() keeps what came before
                self._lost_headers.add(self.messages[len(found)].offset())
        return found + list(map(self.headers, range(len(found), len(self))))

    def payloads(self, side: str) -> list[bytes | None]:
        return self.values if side == "value" else self.keys

    def prepare(self, paths: Iterable[Path] = ()) -> None:
        """Fetches the schemas that these paths and redaction need.

        Raises Unavailable while the registry does not answer. No other method does, so a caller that prepares first is
        never stopped halfway through a batch.
        """
        codec = self.codec
        for side in codec.registered:
            needed = any(path.root == side for path in paths) or (codec.redactor and side in codec.redactor.sides)
            if needed and side not in self._readers:
                self._readers[side] = codec.readers(side, self._unframed(side)[0])

    def _unframed(self, side: str) -> tuple[list[bytes | None], list[bytes]]:
        if side not in self._frames:
            self._frames[side] = unframe_all(side, self.payloads(side), self._all_headers)
        return self._frames[side]

    def _framed(self, side: str, record: Record) -> Framed | None:
        """Returns the payload with its reader, if the side has a local reader or names a schema that was fetched."""
        if side in self.codec.local and (payload := getattr(record, side)) is not None:
            return Framed(Frame(b"", payload, None), self.codec.local[side])
        frame = unframe(side, getattr(record, side), record.headers)
        reader = self._readers.get(side, {}).get(frame.id) if frame else None
        return Framed(frame, reader) if frame and reader else None

    def column(self, path: Path) -> Column:
        """Returns the path's values before redaction."""
        if path not in self._columns:
            if (side := path.root) in PAYLOADS:
                readers = self._readers.get(side, {})
                ids, bodies = self._unframed(side) if readers else ([], [])
                decoded = self.codec.columns(side, self.payloads(side), ids, bodies, readers)
                self._columns.update({known: Column(values) for known, values in decoded.items()})
            else:
                self._columns[path] = Column(self._metadata(path), is_timestamp=path.root == "timestamp")
        return self._columns[path]

    def for_filter(self, path: Path) -> Column:
        """Returns the column that `where` tests. Text that a snapshot shows as base64 is base64 here too."""
        column = self.column(path)
        if not (self.codec.may_be_binary(path) and str in column.types):
            return column
        if column.types == {str} and "".join(column.values).isprintable():
            return column
        payloads = self.payloads(path.root) if path.root in PAYLOADS else [None] * len(self)
        return Column(list(map(base64_if_binary, column.values, payloads)))

    def visible(self, path: Path) -> Column:
        """Returns the path's values after redaction, which is how a snapshot may show them."""
        redactor = self.codec.redactor
        if not redactor:
            return self.column(path)
        if path not in self._visible:
            self._visible[path] = redactor.visible_column(path, self._kept(path, redactor.reach(path).kept_steps))
        return self._visible[path]

    def _kept(self, path: Path, count: int) -> Column:
        """Returns the column without the values that `keep` drops.

        `keep` matches only real nested fields. So a value is missing if the path's first `count` steps reach it through
        a dotted key, or through JSON inside a string.
        """
        column = self.column(path)
        if not count or path.root not in PAYLOADS:
            return column
        values = list(column.values)
        for row, payload in enumerate(self.payloads(path.root)):
            if payload is None or values[row] is MISSING or values[row] is BROKEN:
                continue
            if count == 1 and (payload.startswith(b"{") or not (b"{" in payload or b"[" in payload)):
                continue  # a single step matches exactly, unless the payload is a JSON string that holds JSON
            framed = self._framed(path.root, Record(None, payload, payload, self.headers(row) or []))
            whole = framed.reader.decode(framed.frame.body) if framed else read_one(payload, ())
            if whole is not BROKEN:
                values[row] = walk(walk_nested(whole, path.steps[:count]), path.steps[count:])
        return Column(values)

    def _metadata(self, path: Path) -> list[Any]:
        if path.root == "timestamp":
            stamps = list(map(itemgetter(1), self._each("timestamp")))
            return stamps if min(stamps) >= 0 else [stamp if stamp >= 0 else MISSING for stamp in stamps]
        if path.root == "partition":
            return [self.partition] * len(self)
        if path.root == "offset":
            return list(self.offsets.tolist())
        if path.root == "size":
            return [len(key or b"") + len(value or b"") for key, value in zip(self.keys, self.values, strict=True)]
        values = [_last_header(headers, path.steps[0]) for headers in self._all_headers]
        if lost := self._lost_headers:
            return [BROKEN if at in lost else value for at, value in zip(self.offsets.tolist(), values, strict=True)]
        return values

    def record(self, row: int) -> Record:
        """Returns a redacted copy of the record, which a sampler may store."""
        if row not in self._records:
            message, headers = self.messages[row], self.headers(row)
            stamp = message.timestamp()[1]
            record = Record(
                stamp if stamp >= 0 else None, message.key(), message.value(), headers or [], headers is None
            )
            if self.codec.redactor:
                framed = {side: self._framed(side, record) for side in (*self._readers, *self.codec.local)}
                record = self.codec.redactor.redact(record, framed, self.codec.formats)
            self._records[row] = record
        return self._records[row]

    def decode(self, side: str, row: int) -> Any:
        """Decodes a record's whole key or value, after redaction."""
        record = self.record(row)
        framed = self._framed(side, record)
        return framed.reader.decode(framed.frame.body) if framed else read_one(getattr(record, side), ())


def _last_header(headers: Headers | None, wanted: str | int) -> Any:
    return next((text_or_bytes(value) for name, value in reversed(headers or ()) if name == wanted), MISSING)
