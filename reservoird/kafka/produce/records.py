"""The records that a producer is given, and how it says that the broker refuses some of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from reservoird.common.errors import Unavailable
from reservoird.records.record import Headers, size_of

TOO_LARGE = "too_large"

T = TypeVar("T")


class OutgoingRecord(NamedTuple):
    """A record to produce."""

    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers
    timestamp: int = 0  # zero means the time of sending
    partition: int = -1  # -1 lets the key choose it

    @property
    def size(self) -> int:
        return size_of(self.key, self.value, self.headers)


class LazyRecords(Sequence[OutgoingRecord], Generic[T]):
    """Makes each record from an item when it is asked for, so that a large write is never in memory as a whole."""

    def __init__(self, items: Sequence[T], make: Callable[[T], OutgoingRecord]) -> None:
        self._items = items
        self._make = make

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[OutgoingRecord]:
        return map(self._make, self._items)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return LazyRecords(self._items[index], self._make)
        return self._make(self._items[index])


class RecordsRejected(Unavailable):
    """The broker will never accept some of the records.

    `suspects` maps a record's index to the reason. The broker rejects whole batches, so some suspects may be valid.
    """

    def __init__(self, suspects: dict[int, str]) -> None:
        super().__init__(f"the broker refuses a record: {next(iter(suspects.values()))}")
        self.suspects = suspects
