"""How far a write has got, and whether a quota or the network is slowing it down."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

from reservoird.kafka.produce.records import OutgoingRecord

log = logging.getLogger(__name__)
_MENTION_AFTER = 5.0
_STEADY_BYTES, _STEADY_SECONDS = 1_000_000, 3.0  # less than this, or nothing for this long, is an outage


class Throttling:
    """Until when the brokers hold back one producer, because it is over its quota."""

    def __init__(self) -> None:
        self.until = 0.0  # monotonic

    def note(self, event: Any) -> None:
        """The client's `throttle_cb`."""
        if event.throttle_time > 0:
            self.until = max(self.until, time.monotonic() + event.throttle_time)


class WriteProgress:
    """One attempt at a write. A Sender updates it, and shows it to the write's owner while it waits."""

    def __init__(
        self, records: Sequence[OutgoingRecord], throttling: Throttling, subject: str, is_retry: bool = False
    ) -> None:
        """`subject` says in messages what is written, such as `a checkpoint`."""
        self._records = records
        self._throttling = throttling
        self._subject = subject
        self.is_retry = self._is_mentioned = is_retry  # after an attempt that was too slow, and was logged
        self.began = self.acknowledged_at = time.monotonic()
        self.sent = self.settled = 0  # bytes: given to the client, and answered by the broker
        self.topics: set[str] = set()

    @cached_property
    def size(self) -> int:
        """All of the write's bytes, before compression. It costs a pass over the records."""
        return sum(record.size for record in self._records)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def spent(self) -> float:
        """The seconds so far, with the rest of a pause that the brokers have announced."""
        return max(self.elapsed, self._throttling.until - self.began)

    @property
    def moved_at(self) -> float:
        """When the brokers last answered. A pause that they have announced counts as an answer until it ends."""
        return max(self.acknowledged_at, self._throttling.until)

    @property
    def is_throttled(self) -> bool:
        return self._throttling.until > self.began

    @property
    def is_moving(self) -> bool:
        """Whether more time would help, as it would not in an outage."""
        is_recent = time.monotonic() - self.moved_at < _STEADY_SECONDS
        return is_recent and (self.is_throttled or self.settled > _STEADY_BYTES)

    @property
    def expected_seconds(self) -> float:
        """For the whole write, at the rate so far. It is too low at first under a quota, which allows a burst."""
        return self.spent * (self.size / self.settled if self.settled else 1)

    def why_slow(self) -> str:
        """Names the size and the cause."""
        if self.is_throttled:
            cause = "the brokers throttle this client, which is over its producer quota (producer_byte_rate)"
        else:
            cause = f"the network or the brokers take only {self.settled / self.elapsed / 1e6:.2f} MB/s"
        return f"{self._subject} is slow: it has {self.size / 1e6:,.1f} MB, and {cause}"

    def mention_if_slow(self) -> None:
        if not self._is_mentioned and self.elapsed > _MENTION_AFTER and self.is_moving:
            self._is_mentioned = True
            log.warning("%s", self.why_slow())


WhileWaiting: TypeAlias = Callable[[WriteProgress], None]
"""Called a few times a second while a write waits for the brokers. It may raise Unavailable to give the write up."""


def keep_waiting(progress: WriteProgress) -> None:
    """The WhileWaiting of an owner that has nothing else to do."""
