"""One librdkafka consumer that seeks. It has at most one seek under way in each partition."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.background import in_background
from reservoird.kafka.connection.clients import ASSIGNED, Connection
from reservoird.kafka.consume.closing import close
from reservoird.kafka.consume.events import Event, PartitionEnd, ReadDenied, Records, split_into_events
from reservoird.kafka.consume.fetch_sizing import ANY_BATCH
from reservoird.kafka.consume.seek_counts import SeekCounts, read_statistics
from reservoird.kafka.consume.seek_sizing import SeekSizer
from reservoird.kafka.consume.wanted_offsets import Claim, WantedOffsets, records_at

# Any record or seek left in the client's queue stops all fetching. So nothing is fetched ahead while we work through
# a response, and the next request carries the new offsets of all the partitions at once.
_FIXED = {**ASSIGNED, **ANY_BATCH, "queued.min.messages": 1, "fetch.min.bytes": 1, "fetch.error.backoff.ms": 50}
# With no back-off, the next request leaves at once, but librdkafka's thread spins while the queue holds anything.
# Several such threads would take the processor from ours.
_FIRST = {"fetch.queue.backoff.ms": 0, "statistics.interval.ms": 50}
_EXTRA = {"fetch.queue.backoff.ms": 1, "statistics.interval.ms": 100}
# A seek ends its own partition's back-off. If the queue is emptied before librdkafka's thread has seen the seek, that
# partition is fetched alone, and the others lose a round trip.
_PAUSE_AFTER_SEEK = 0.0003
# Before Kafka 3.8 this is also the deadline of a read from tiered storage, and a read that misses it harms the broker.
_FETCH_WAIT_MS = 500
_LONGEST_READ = 0.1  # any longer, and the caller was busy elsewhere, which also holds up the client's next request
_METADATA_TIMEOUT = 2.0
_METADATA_KEPT = 60.0


class OffsetOutOfRange(Exception):
    """The broker says that a wanted offset lies before the partition's start or after its end."""

    def __init__(self, partition: int) -> None:
        self.partition = partition


class SeekClient:
    """A SeekConsumer calls `prepare`, and once `is_ready`, calls `claim` and `read` until the offsets are answered.

    Opening, asking for metadata and closing can block, so each runs on a short-lived thread, which has the librdkafka
    consumer to itself meanwhile. `on_report` gets the work since the last report, and a round trip if one was timed.
    """

    def __init__(
        self,
        connection: Connection,
        sizer: SeekSizer,
        on_report: Callable[[SeekCounts, float | None], None],
        is_extra: bool,
    ) -> None:
        self.is_extra = is_extra
        self.fetch_bytes = sizer.fetch_bytes
        self.fetch_wait = int(connection.properties.get("fetch.wait.max.ms", _FETCH_WAIT_MS)) / 1000
        self.claims: dict[int, Claim] = {}  # by partition
        self.read_at = time.monotonic()
        self.silent_for = 0.0  # seconds of reading since it last delivered anything
        self.paused_until = 0.0
        self.held_until = 0.0  # a fetch at the log's end may block the connection until then
        self._connection = connection
        self._sizer = sizer
        self._on_report = on_report
        self._properties = {**_FIXED, **(_EXTRA if is_extra else _FIRST), **sizer.limits()}
        self._consumer: Any = None
        self._preparing: Future[object] | None = None
        self._topic = ""
        self._described_at: dict[str, float] = {}
        self._to_consume = 1
        self._answered = self._seeks = 0
        self._reported = SeekCounts()
        self._is_closed = False

    def prepare(self, topic: str) -> None:
        """Begins to connect and to find the topic's leaders. Left to itself, librdkafka looks only once a second."""
        self._topic, now = topic, time.monotonic()
        if topic not in self._described_at or now - self._described_at[topic] > _METADATA_KEPT:
            self._described_at = {name: at for name, at in self._described_at.items() if now - at <= _METADATA_KEPT}
            self._described_at[topic] = now
            self._in_background(lambda: self._describe(topic))

    def _describe(self, topic: str) -> None:
        if self._consumer is None:
            fixed = {**self._properties, "stats_cb": self._on_statistics}
            self._consumer = self._connection.open(Consumer, fixed, {"fetch.wait.max.ms": _FETCH_WAIT_MS})
        with suppress(KafkaException):  # the fetch meets the same error, and reports it
            self._consumer.list_topics(topic, _METADATA_TIMEOUT)

    def _in_background(self, call: Callable[[], object]) -> None:
        earlier = self._preparing

        def after_earlier() -> object:
            wait([earlier] if earlier else [])
            return call()

        self._preparing = in_background(after_earlier)

    def is_ready(self, timeout: float = 0) -> bool:
        """Whether `prepare` has finished. Raises UsageError if the client could not be created."""
        if self._preparing is not None and (
            self._preparing.done() or (timeout and wait([self._preparing], timeout)[0])
        ):
            self._preparing.result()
            self._preparing = None
        return self._preparing is None

    def claim(self, wanted: dict[int, WantedOffsets]) -> None:
        """Starts a seek in each of these partitions."""
        fresh = {partition: Claim(offsets, self._sizer.read_on_gap) for partition, offsets in wanted.items()}
        self.claims.update(fresh)
        self._consumer.incremental_assign(
            [TopicPartition(self._topic, p, claim.position) for p, claim in fresh.items()]
        )
        self._note_seeks(len(fresh))

    def _note_seeks(self, count: int) -> None:
        self._seeks += count
        if self.is_extra and len(self.claims) > 1:
            self.paused_until = time.monotonic() + _PAUSE_AFTER_SEEK

    def read(self, timeout: float, found: deque[Records], may_go_on: bool) -> int | None:
        """Adds wanted records to `found`. Returns how many offsets were answered, or None if nothing came.

        Where a claim is finished, it claims the partition's next offsets if it `may_go_on`.
        """
        consumer, count = self._consumer, self._to_consume
        messages = (count > 1 and consumer.consume(count, 0)) or consumer.consume(1, timeout)
        self._to_consume = 1
        events = [e for e in split_into_events(messages, self._connection, None) if e.topic == self._topic]
        earlier, self.read_at = self.read_at, time.monotonic()
        if not events:
            self.silent_for += min(self.read_at - earlier, _LONGEST_READ)
            return None
        self.silent_for, before = 0.0, self._answered
        # Every event tells of the position before any new seek, so the seeks come last.
        for partition in {self._answer(event, found) for event in events} & self.claims.keys():
            self._go_on(partition, may_go_on)
        return self._answered - before

    def _answer(self, event: Event, found: deque[Records]) -> int:
        """Settles the offsets that the event tells of, and returns its partition."""
        if isinstance(event, ReadDenied):
            raise Unavailable(event.message)
        if (claim := self.claims.get(event.partition)) is None:
            return event.partition
        if isinstance(event, Records):
            self._sizer.note_record(event.messages[0])
            answered = claim.answer_up_to(event.messages[-1].offset())
            if records := records_at(answered, event.messages):
                found.append(Records(self._topic, event.partition, records))
        elif isinstance(event, PartitionEnd) and event.offset > claim.wanted.highest:
            answered = claim.answer_up_to(event.offset - 1)
        else:
            raise OffsetOutOfRange(event.partition)
        self._answered += len(answered)
        return event.partition

    def _go_on(self, partition: int, may_claim: bool) -> None:
        claim, gap = self.claims[partition], self._sizer.read_on_gap
        position = claim.position
        if not claim.offsets:
            if not may_claim or claim.wanted.wanted is None:
                self._finish(partition)
                return
            claim = self.claims[partition] = Claim(claim.wanted, gap)
        if 0 <= (ahead := claim.offsets[0] - position) < gap:
            claim.position, self._to_consume = position, ahead + 1
        else:
            claim.position = claim.offsets[0]
            self._consumer.seek(TopicPartition(self._topic, partition, claim.position))
            self._note_seeks(1)

    def _finish(self, partition: int) -> None:
        position, where = self.claims.pop(partition).position, TopicPartition(self._topic, partition)
        self._consumer.incremental_unassign([where])
        if not self.claims and 0 <= self._consumer.get_watermark_offsets(where, cached=True)[1] <= position:
            self.held_until = time.monotonic() + self.fetch_wait

    def release(self) -> None:
        """Stops fetching, and puts the unanswered offsets back for any client to claim."""
        claims, self.claims, self.silent_for = self.claims, {}, 0.0
        for claim in claims.values():
            claim.wanted.put_back(claim.offsets)
        if claims and not self._is_closed:
            self._consumer.incremental_unassign([TopicPartition(self._topic, partition) for partition in claims])
            self.poll_idle()

    def poll_idle(self) -> None:
        """Runs the client's callbacks while it has no claim. Drops old errors, which unlike records outlive a seek."""
        if (self._preparing is None or self._preparing.done()) and self._consumer is not None:
            while messages := self._consumer.consume(1, 0):
                split_into_events(messages, self._connection, None)

    def _on_statistics(self, report: str) -> None:
        if not self._is_closed:
            statistics = read_statistics(report)
            total = SeekCounts(self._answered, self._seeks, statistics.traffic)
            more, self._reported = total.since(self._reported), total
            more.throttled = statistics.throttled
            self._on_report(more, statistics.round_trip)

    def close(self) -> None:
        """Releases its claims, and returns at once. Do not use the client again."""
        self._is_closed = True
        self.release()
        self._in_background(self._close_consumer)

    def _close_consumer(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            close(consumer)
