"""What an output is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.transactions import FenceSource
from reservoird.outputs.published_windows import LogHistory, PublishedWindow


class Delivery(NamedTuple):
    snapshot: Snapshot
    fence: FenceSource | None = None  # in replica mode; it raises once this process no longer publishes the topic
    not_before: float = 0.0  # for a closed window: nobody wrote it earlier than this
    publisher_token: object = None  # stands for one publisher's unbroken time in office
    earlier_logs: Mapping[str, str] = {}  # as in the ledger

    @property
    def history(self) -> LogHistory:
        return LogHistory(self.snapshot.spec, self.earlier_logs)


class Output(ABC):
    """One thread calls `write`, which may block."""

    can_replace_windows: (
        bool  # it can replace a window, so it gets open ones too, and can itself tell what it already has
    )

    @abstractmethod
    def write(self, delivery: Delivery) -> int | None:
        """Whole or not at all. Returns how many records it left out, or None if there was no need to write."""

    @abstractmethod
    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        """The newest closed window that it holds of the sampler's log, under any settings. Raises Unavailable."""

    @abstractmethod
    def try_out(self, topic: str, sampler: str) -> None:
        """Raises what `write` probably would, and leaves nothing behind."""
