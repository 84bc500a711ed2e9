"""Records of one partition, in offset order, decoded no further than someone asks."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import repeat
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from reservoird.arrays import Ints
from reservoird.records.codec import Codec
from reservoird.records.column import Column
from reservoird.records.formats.base import Framed
from reservoird.records.framing import unframe
from reservoird.records.jsonfields import read_one
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path
from reservoird.records.record import Headers, Message, Record
from reservoird.records.scalars import text_or_bytes


class Batch:
    def __init__(self, partition: int, messages: Sequence[Message], codec: Codec, now_ms: int) -> None:
        self.partition = partition
        self.messages = messages
        self.codec = codec
        self.now_ms = now_ms
        self.first: int = messages[0].offset()
        self.last: int = messages[-1].offset()
        self._is_gapless = self.last - self.first + 1 == len(messages)
        self._columns: dict[Path, Column] = {}
        self._headers: dict[int, Headers | None] = {}  # by offset, and shared with the parts of this batch
        self._records: dict[int, Record] = {}
        self._framed: dict[str, list[Framed | None]] = {}
        self._hashed: dict[Path, Column] = {}

    def __len__(self) -> int:
        return len(self.messages)

    def only(self, rows: list[int]) -> "Batch":
        batch = Batch(self.partition, [self.messages[row] for row in rows], self.codec, self.now_ms)
        batch._headers = self._headers
        batch._framed = {side: [framed[row] for row in rows] for side, framed in self._framed.items()}
        return batch

    def rows_of(self, offsets: Iterable[int]) -> list[int]:
        """Of those offsets, all within the batch's span, that hold a record."""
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
        """Bytes of keys and values, scaled up from one record in `stride`."""
        some = self.messages[self.first % stride :: stride]
        keys = map(type(some[0]).key, some)
        return (sum(map(len, some)) + sum(map(len, filter(None, keys)))) * len(self) // len(some)

    def headers(self, row: int) -> Headers | None:
        """None if a name is not UTF-8. Asking the client a second time about such a record crashes the process."""
        message = self.messages[row]
        if (offset := message.offset()) not in self._headers:
            try:
                self._headers[offset] = message.headers() or []
            except (SystemError, UnicodeDecodeError):
                self._headers[offset] = None
        return self._headers[offset]

    def payloads(self, side: str) -> list[bytes | None]:
        return self.values if side == "value" else self.keys

    def prepare(self, paths: Iterable[Path] = ()) -> None:
        """Finds the schemas that these paths and redaction need. Only this raises Unavailable, so call it first."""
        codec = self.codec
        for side in codec.registered:
            needed = any(path.root == side for path in paths) or (codec.redactor and side in codec.redactor.sides)
            if needed and side not in self._framed:
                frames = list(map(unframe, repeat(side), self.payloads(side), self._all_headers))
                self._framed[side] = codec.resolve(side, frames)

    @cached_property
    def _all_headers(self) -> list[Headers | None]:
        return list(map(self.headers, range(len(self))))

    def column(self, path: Path) -> Column:
        if path not in self._columns:
            if path.root in PAYLOADS:
                decoded = self.codec.columns(path.root, self.payloads(path.root), self._framed.get(path.root, ()))
                self._columns.update({known: Column(values) for known, values in decoded.items()})
            else:
                self._columns[path] = Column(self._metadata(path), is_timestamp=path.root == "timestamp")
        return self._columns[path]

    def visible(self, path: Path) -> Column:
        """The column as a snapshot may show it."""
        redactor = self.codec.redactor
        if not (redactor and redactor.hashes(path)):
            return self.column(path)
        if path not in self._hashed:
            self._hashed[path] = Column(self.column(path).apply(redactor.hash_present, object).tolist())
        return self._hashed[path]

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
        return [_last_header(headers, path.steps[0]) for headers in self._all_headers]

    def record(self, row: int) -> Record:
        """A copy that may enter state."""
        if row not in self._records:
            message, headers = self.messages[row], self.headers(row)
            stamp = message.timestamp()[1]
            record = Record(
                stamp if stamp >= 0 else None, message.key(), message.value(), headers or [], headers is None
            )
            if self.codec.redactor:
                framed = {side: each[row] for side, each in self._framed.items()}
                record = self.codec.redactor.redact(record, framed, self.codec.whole)
            self._records[row] = record
        return self._records[row]

    def decode(self, side: str, row: int) -> Any:
        """All of one payload, once redacted."""
        record = self.record(row)
        framed = self._framed[side][row] if side in self._framed else None
        frame = unframe(side, payload := getattr(record, side), record.headers)
        return framed.reader.decode(frame.body) if frame and framed and framed.reader else read_one(payload, ())


def _last_header(headers: Headers | None, wanted: str | int) -> Any:
    if headers is None:
        return BROKEN
    return next((text_or_bytes(value) for name, value in reversed(headers) if name == wanted), MISSING)
