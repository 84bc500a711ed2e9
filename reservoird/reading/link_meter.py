"""Measures the round trip to the brokers and the throughput, from the statistics of the scan and of seeks."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from reservoird.kafka.consume.fetch_sizing import Traffic
from reservoird.kafka.consume.seek_counts import SeekCounts, read_statistics
from reservoird.reading.read_time import FASTEST_BYTE, Link, scan_round_trips

_LEAST_BYTES, _LEAST_SECONDS = 1_000_000, 0.5  # for one measurement of the throughput
_OUTAGE = 30.0  # a measurement that takes longer says nothing of the throughput
_QUOTA_WINDOW = 10.0  # by default, a broker throttles a client that got more than this many seconds' worth
_QUOTA_LASTS = 300.0  # after the last throttling


class _Mark(NamedTuple):
    at: float
    cpu_seconds: float
    traffic: Traffic


class LinkMeter:
    """ReadScheduler feeds it, on the loop's thread. All topics share it, so what one has shown helps the next.

    Only a scan with a backlog shows the throughput, since seeks mostly wait for round trips. Both show a quota.
    """

    def __init__(
        self, buffer: int, clock: Callable[[], float] = time.monotonic, cpu: Callable[[], float] = time.process_time
    ) -> None:
        self.backlog_partitions = 0  # how many the scan is behind in; the scheduler sets it
        self.compression_ratio = 1.0  # of what the scan has received
        self._buffer, self._clock, self._cpu = buffer, clock, cpu
        self._round_trip: float | None = None
        self._scan_byte_seconds: float | None = None
        self._quota_byte_seconds, self._quota_ends = 0.0, 0.0
        self._scanned, self._sought = Traffic(), SeekCounts()
        self._received: deque[tuple[float, int]] = deque()  # times and bytes, within the quota's window
        self._mark: _Mark | None = None

    @property
    def link(self) -> Link:
        byte_seconds = max(self._scan_byte_seconds or FASTEST_BYTE, self._quota_byte_seconds * self.is_throttled)
        return Link(self._buffer, self._round_trip or 0.0, byte_seconds)

    @property
    def is_throttled(self) -> bool:
        return self._clock() < self._quota_ends

    def quota(self) -> float:
        """About how many bytes a second the brokers allow. It is infinite unless they have throttled us lately."""
        return 1 / self._quota_byte_seconds if self.is_throttled else math.inf

    @property
    def knows_throughput(self) -> bool:
        return self._scan_byte_seconds is not None or self.is_throttled

    def note_seeks(self, total: SeekCounts, round_trip: float | None) -> None:
        """Takes the seek consumer's latest counts."""
        if total is not self._sought:
            recent, self._sought = total.since(self._sought), total
            self._note(recent.traffic.rx_bytes, round_trip, recent.throttled)

    def note_scan_report(self, report: str) -> None:
        """Takes librdkafka's statistics of the scan's client."""
        statistics = read_statistics(report)
        total = statistics.traffic
        if total.rx_bytes < self._scanned.rx_bytes:  # a new client
            self._scanned, self._mark = Traffic(), None
        recent, self._scanned = total.since(self._scanned), total
        self._note(recent.rx_bytes, statistics.round_trip, statistics.throttled)
        if recent.rxmsgs:
            self.compression_ratio = max(1.0, total.rxmsg_bytes / total.rx_bytes)
        self._measure_throughput(_Mark(self._clock(), self._cpu(), total))

    def _measure_throughput(self, now: _Mark) -> None:
        """The bytes are charged with the time that neither our own work nor the round trips explain."""
        mark = self._mark
        if not self.backlog_partitions or not mark or now.at - mark.at > _OUTAGE:
            self._mark = now if self.backlog_partitions else None
            return
        traffic, seconds = now.traffic.since(mark.traffic), now.at - mark.at
        if traffic.rx_bytes >= _LEAST_BYTES and seconds >= _LEAST_SECONDS:
            fetches = scan_round_trips(traffic.rx_bytes, traffic.in_memory, self.backlog_partitions, self._buffer)
            unexplained = seconds - (now.cpu_seconds - mark.cpu_seconds) - fetches * (self._round_trip or 0.0)
            self._scan_byte_seconds, self._mark = max(FASTEST_BYTE, unexplained / traffic.rx_bytes), now

    def _note(self, received: int, round_trip: float | None, throttled: float) -> None:
        now = self._clock()
        if round_trip is not None:
            self._round_trip = min(round_trip, self._round_trip or round_trip)
        self._received.append((now, received))
        while self._received[0][0] < now - _QUOTA_WINDOW:
            self._received.popleft()
        if throttled:
            allowed = max(_LEAST_BYTES, sum(count for _, count in self._received))
            self._quota_byte_seconds, self._quota_ends = _QUOTA_WINDOW / allowed, now + _QUOTA_LASTS
