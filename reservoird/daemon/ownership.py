"""Which partitions this process reads."""

from collections.abc import Collection

from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import Claim


class Ownership:
    """A single process owns them all, and joins no group."""

    shared = False

    def want(self, topics: Collection[str]) -> None:
        pass

    def poll(self) -> None:
        pass

    def owned(self, topic: str, partitions: int) -> set[int]:
        return set(range(partitions))

    def unclaimed(self, topics: set[str]) -> set[str]:
        """Those that no other process is sampling."""
        return topics

    @property
    def is_settled(self) -> bool:
        return True

    def claim(self, offsets: Offsets) -> Claim:
        """Proof of ownership, for a transaction. Any thread may ask."""
        return Claim(None, offsets)

    def close(self) -> None:
        pass
