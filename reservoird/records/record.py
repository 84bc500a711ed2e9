"""A record as the client delivers it, and as a sample keeps it."""

from typing import Any, Protocol, TypeAlias

import msgspec

Headers: TypeAlias = list[tuple[str, bytes | None]]


class Message(Protocol):
    """The methods of confluent_kafka.Message that Batch uses."""

    def __len__(self) -> int: ...  # of the value
    def offset(self) -> Any: ...
    def key(self) -> Any: ...
    def value(self) -> Any: ...
    def headers(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...


class Record(msgspec.Struct, array_like=True, gc=False):
    """A sampled record, already redacted. Checkpoints store it by position, so add fields at the end, with defaults."""

    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Headers
    headers_lost: bool = False  # a header's name was not UTF-8, so the client returned no headers
    stub: bool = False  # it could not be redacted: it keeps its place in the sample, but is never shown
    widely_redacted: bool = False  # wide matches (see PendingRule) were applied, and not only exact ones

    @property
    def size(self) -> int:
        return size_of(self.key, self.value, self.headers)


def size_of(key: bytes | None, value: bytes | None, headers: Headers) -> int:
    return len(key or b"") + len(value or b"") + sum(len(name) + len(held or b"") for name, held in headers)
