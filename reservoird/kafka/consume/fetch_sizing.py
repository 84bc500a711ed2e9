"""Sizes a scan's fetches so that, once decompressed, they fit the read buffer.

librdkafka limits a fetch before decompression, and counts only values in its queue. So a scan begins with fetches of
about one batch, measures what they grow to, and starts a new client whenever that calls for other limits.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import msgspec

_PROBE_BYTES = 4096
LARGEST_FETCH, LARGEST_PARTITION_FETCH = 16_000_000, 1 << 20
PER_MESSAGE = 400  # what the client holds for a record beside its bytes
UNMEASURED_RATIO = 5000  # about what zstd makes of large records that are all zeros
_LEAST_BYTES_TO_MEASURE = 200_000
_PROBE_SECONDS = 5.0
# A broker answers a fetch that would exceed a quota with no records, and makes the client wait as if it had sent them.
# So large fetches leave much of a quota unused.
_SECONDS_OF_QUOTA, _LEAST_FETCH_UNDER_QUOTA = 0.25, 250_000

# A broker always sends one whole batch, however small the fetch. The client allows no fetch under message.max.bytes,
# and has no other use for that property when it consumes.
ANY_BATCH = {"message.max.bytes": 1000, "receive.message.max.bytes": 1_000_000_000}


class Traffic(msgspec.Struct):
    """What a client has received, from librdkafka's statistics. The field names are librdkafka's."""

    rx_bytes: int = 0  # on the wire
    rxmsgs: int = 0  # records put in the queue
    rxmsg_bytes: int = 0  # their keys and values

    @property
    def in_memory(self) -> int:
        return max(self.rxmsg_bytes, self.rx_bytes) + PER_MESSAGE * self.rxmsgs

    def plus(self, more: "Traffic") -> "Traffic":
        return Traffic(self.rx_bytes + more.rx_bytes, self.rxmsgs + more.rxmsgs, self.rxmsg_bytes + more.rxmsg_bytes)

    def since(self, earlier: "Traffic") -> "Traffic":
        return Traffic(
            self.rx_bytes - earlier.rx_bytes, self.rxmsgs - earlier.rxmsgs, self.rxmsg_bytes - earlier.rxmsg_bytes
        )


read_traffic = msgspec.json.Decoder(Traffic).decode


class FetchSizer:
    """Chooses the fetch and queue limits of a ScanConsumer, on the thread that reads.

    It sets `wants_change` when the limits have changed, since they apply only to a new client. `least_ratio` is the
    lowest ratio to assume between a record's size in memory and on the wire.
    """

    def __init__(self, buffer: int, least_ratio: float) -> None:
        self.buffer = buffer
        self.brokers = 1  # each has one fetch in flight
        self.wants_change = False
        self.received = 0  # bytes on the wire, by the present client
        self.on_report: Callable[[str], None] = lambda report: None  # also gets each of the client's statistics
        self.quota: Callable[[], float] = lambda: math.inf  # the bytes a second that the brokers seem to allow
        self._least_ratio = least_ratio
        self._fetch = int(max(1000, min(_PROBE_BYTES, buffer / 2 / max(UNMEASURED_RATIO, least_ratio))))
        self._messages = 2000
        self._probe_ends: float | None = time.monotonic() + _PROBE_SECONDS
        self._last_measured = Traffic()

    @property
    def batch(self) -> int:
        """How many records to consume at a time: half the queue, since the client refills it while we hold them."""
        return max(1, self._messages // 2)

    def reporting(self) -> dict[str, Any]:
        """Starts a new measurement, and returns the properties that make a new client report its traffic here."""
        self.wants_change, self._last_measured = False, Traffic()
        interval = 1000 if self._probe_ends is None else 50
        return {**ANY_BATCH, "stats_cb": self._on_statistics, "statistics.interval.ms": interval}

    def limits(self) -> dict[str, Any]:
        return {
            "fetch.max.bytes": self._fetch,
            "max.partition.fetch.bytes": min(self._fetch, LARGEST_PARTITION_FETCH),
            "queued.max.messages.kbytes": self.buffer // 2000,
            "queued.min.messages": self._messages,
            "fetch.queue.backoff.ms": 5,
        }

    def _on_statistics(self, report: str) -> None:
        self.on_report(report)
        total = read_traffic(report)
        self.received = total.rx_bytes
        traffic = total.since(self._last_measured)
        in_memory = traffic.in_memory
        if not traffic.rxmsgs or in_memory < _LEAST_BYTES_TO_MEASURE:
            if self._probe_ends is not None and time.monotonic() > self._probe_ends:
                self._probe_ends, self.wants_change = None, True
            return
        self._last_measured = total
        ratio = max(in_memory / max(1, traffic.rx_bytes), self._least_ratio)
        largest = min(LARGEST_FETCH, max(_LEAST_FETCH_UNDER_QUOTA, _SECONDS_OF_QUOTA * self.quota()))
        fetch = int(min(largest, max(1000, self.buffer / 2 / self.brokers / ratio)))
        messages = max(1, int(self.buffer / 2 / (in_memory / traffic.rxmsgs)))
        changes = (fetch / self._fetch, messages / self._messages)
        if self._probe_ends is not None or min(changes) < 1 / 2 or max(changes) > 8:
            self._fetch, self._messages = fetch, messages
            self._probe_ends, self.wants_change = None, True
