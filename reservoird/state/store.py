"""The interface of a state store, and the version and checksum that are stored with every value."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from reservoird.common.errors import StateError
from reservoird.kafka.offsets import Offsets

FORMAT = 1


class StateKey(NamedTuple):
    """Names one partition's part of a sampler's state: a set of items that only the partition's owner writes."""

    topic: str
    sampler: str
    partition: int


Changes: TypeAlias = dict[StateKey, dict[str, bytes | None]]  # None removes an item


class Store(ABC):
    """Where checkpoints are kept. Only the loop's thread uses it.

    Reads never block on the network, and never show part of a commit.
    """

    where = "the state"
    recovery_advice = ""

    @abstractmethod
    def state_keys(self) -> list[StateKey]: ...

    @abstractmethod
    def items(self, state_key: StateKey) -> list[str]: ...

    @abstractmethod
    def get(self, state_key: StateKey, item: str) -> bytes | None: ...

    def shared_pieces(self, state_key: StateKey, item: str) -> tuple[bytes, ...]:
        """Returns the store's own objects that hold a value, in order, or none if it keeps no values in memory."""
        return ()

    @abstractmethod
    def commit(self, changes: Changes, offsets: Offsets, meanwhile: Callable[[], None] = lambda: None) -> None:
        """All or nothing. `offsets` are the positions of every partition owned. Raises Unavailable.

        `meanwhile` is called often during a long commit, on this thread. It must not use the store.
        """

    def partition_count(self, topic: str) -> int:
        """One more than the topic's highest partition that another replica may have stored, or 0 without replicas."""
        return 0

    def try_open(self) -> bool:
        """Whether the store can be used. If not, it goes on connecting in the background. Raises Unavailable."""
        return True

    def end_offset(self) -> int:
        """Returns the state topic's high watermark, or 0 if there is no state topic. Raises Unavailable."""
        return 0

    def has_read_to(self, end_offset: int) -> bool:
        """Whether reads show everything that was committed before `end_offset`."""
        return True

    def waits_for_long_transaction(self) -> bool:
        """Whether reading is held up by a large checkpoint of another replica. It may ask the cluster."""
        return False

    @property
    def restored_so_far(self) -> int:
        """Rises while the store is first being loaded, so that a long restore can be told from one that is stuck."""
        return 0

    def poll(self) -> None:  # noqa: B027
        """Takes in what has been committed. Raises Unavailable."""

    def close(self) -> None:  # noqa: B027
        pass

    def damaged(self, detail: str) -> StateError:
        return StateError(f"{self.where} is damaged: {detail}. Nothing was overwritten. {self.recovery_advice}")

    def too_new(self, version: int) -> StateError:
        return StateError(
            f"{self.where} has format {version}, which is newer than this release's {FORMAT}. Nothing was "
            f"overwritten. Upgrade reservoird, or start afresh. {self.recovery_advice}"
        )

    def unseal(self, sealed: bytes, state_key: StateKey, item: str) -> bytes:
        """Checks what `seal` added, and returns the value. Raises StateError."""
        value = sealed[5:] if isinstance(sealed, bytes) and len(sealed) >= 5 else None
        if value is None or _checksum(sealed[0], value) != sealed[1:5]:
            raise self.damaged(f"the checksum of {item_path(state_key, item)} is wrong")
        if sealed[0] > FORMAT:
            raise self.too_new(sealed[0])
        return value


def _checksum(version: int, value: bytes) -> bytes:
    return zlib.crc32(value, version).to_bytes(4, "big")


def seal(value: bytes, version: int = FORMAT) -> bytes:
    """Puts the format's version and a CRC-32 before the value."""
    return bytes([version]) + _checksum(version, value) + value


def item_path(state_key: StateKey, item: str) -> str:
    return f"{state_key.topic}/{state_key.sampler}/{state_key.partition}/{item}"


class MemoryStore(Store):
    """State in a dict, for `sample` and as the base of StateTopicStore."""

    def __init__(self) -> None:
        self.data: dict[StateKey, dict[str, bytes]] = {}
        self._partition_counts: dict[str, int] = {}

    def partition_count(self, topic: str) -> int:
        return self._partition_counts.get(topic, 0)

    def state_keys(self) -> list[StateKey]:
        return list(self.data)

    def items(self, state_key: StateKey) -> list[str]:
        return list(self.data.get(state_key, ()))

    def get(self, state_key: StateKey, item: str) -> bytes | None:
        return self.data[state_key].get(item) if state_key in self.data else None

    def shared_pieces(self, state_key: StateKey, item: str) -> tuple[bytes, ...]:
        return (self.data[state_key][item],)

    def commit(self, changes: Changes, offsets: Offsets, meanwhile: Callable[[], None] = lambda: None) -> None:
        self.apply(changes)

    def apply(self, changes: Changes) -> None:
        for state_key, items in changes.items():
            self._partition_counts[state_key.topic] = max(
                self.partition_count(state_key.topic), state_key.partition + 1
            )
            held = self.data.setdefault(state_key, {})
            for item, value in items.items():
                if value is None:
                    held.pop(item, None)
                else:
                    held[item] = value
            if not held:
                del self.data[state_key]
