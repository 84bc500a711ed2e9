"""The consumer for `read: seek`, which fetches only chosen offsets. Each partition has one seek under way at a time."""

import time
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Generator, Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import ASSIGNED, Connection, explain
from reservoird.kafka.consume.closing import close
from reservoird.kafka.consume.events import PartitionEnd, ReadDenied, Records, split_into_events
from reservoird.kafka.consume.fetch_sizing import ANY_BATCH, PER_MESSAGE, UNMEASURED_RATIO
from reservoird.kafka.consume.seek_counts import SeekCounts, read_statistics

_USUAL_BATCH = 17_000  # Java's producer fills 16,384 bytes
_LARGEST_BATCH = 4_000_000
_FIRST_PARTITION_LIMIT, _MOST_PARTITIONS = 8, 256
_LEAST_SEEKS_TO_MEASURE = 8
_MOST_AT_ONCE = 2000
_offset_of: Callable[[Any], Any] = Message.offset

# Any record or seek left in the client's queue stops all fetching. So nothing is fetched ahead while we work through
# a response, and the next request carries the new offsets of all the partitions at once.
_FIXED = {
    **ASSIGNED,
    **ANY_BATCH,
    "queued.min.messages": 1,
    "fetch.queue.backoff.ms": 0,  # with any, the partition sought last is fetched alone while the others wait
    "fetch.min.bytes": 1,
    "fetch.wait.max.ms": 5,  # a seek has to wait for the fetch before it, and one at the log's end is held this long
    "fetch.error.backoff.ms": 50,
    "statistics.interval.ms": 50,
}


class OffsetOutOfRange(Exception):
    """The broker says that a wanted offset lies before the partition's start or after its end."""

    def __init__(self, partition: int) -> None:
        self.partition = partition


class WantedOffsets:
    """The offsets to fetch from one partition, in rising order. The first `done` of them need no more work."""

    def __init__(self, offsets: list[int]) -> None:
        self.offsets = offsets
        self.done = 0
        self.skipped = 0  # of those done, how many were deleted before they could be fetched

    def skip_to(self, start: int) -> None:
        """Gives up the offsets before the log's start. Do not call it while a fetch is using this object."""
        first = bisect_left(self.offsets, start, self.done)
        self.done, self.skipped = first, self.skipped + first - self.done

    @property
    def wanted(self) -> int | None:
        return self.offsets[self.done] if self.done < len(self.offsets) else None

    def match(self, messages: list[Any]) -> list[Any]:
        """Returns the messages at wanted offsets, and marks all offsets up to the last message as done.

        An offset may have no record, as after compaction. Kafka then sends the next record, which is not a match.
        """
        end = bisect_right(self.offsets, messages[-1].offset(), self.done)
        found, at = [], 0
        for offset in self.offsets[self.done : end]:
            at = bisect_left(messages, offset, at, key=_offset_of)
            if messages[at].offset() == offset:
                found.append(messages[at])
        self.done = end
        return found


class SeekConsumer:
    """Fetches the records at given offsets. ReadScheduler owns it, and only that thread uses it.

    From librdkafka's statistics it tunes the size of a fetch and the number of partitions fetched at once, so that the
    responses fit in `buffer` bytes.
    """

    def __init__(self, connection: Connection, buffer: int, least_ratio: float) -> None:
        self.max_wait = 0.05  # how long one step may wait
        self.reported = SeekCounts()  # as of the client's last statistics, so that the parts agree
        self.round_trip: float | None = None  # the seconds that the quickest request has taken
        self._seconds = 0.0
        self._connection = connection
        self._buffer = buffer
        self._consumer: Consumer | None = None
        self.answered = self._seeks = 0
        self._opened_at = self._last_measured = SeekCounts()
        self._least_ratio = least_ratio
        self._ratio: float | None = None  # of a response in memory to its bytes on the wire
        safe_bytes = buffer / max(UNMEASURED_RATIO, least_ratio)
        self._fetch_bytes = self._next_fetch_bytes = int(max(1000, min(_USUAL_BATCH, safe_bytes)))  # for each partition
        self._partition_limit = _FIRST_PARTITION_LIMIT
        self._read_on_gap = 32  # up to this many offsets ahead, reading on is cheaper than a seek

    def _open(self) -> Consumer:
        if self._consumer is None:
            self._fetch_bytes, self._opened_at = self._next_fetch_bytes, self.reported
            most = int(max(1000, self._buffer / 2 / self._least_ratio))
            limits = {"max.partition.fetch.bytes": min(self._fetch_bytes, most), "fetch.max.bytes": most}
            self._consumer = self._connection.open(Consumer, {**_FIXED, **limits, "stats_cb": self._on_statistics})
        return self._consumer

    @property
    def _partitions_at_once(self) -> int:
        """How many partitions may be sought at once, if each answers with all that its limit allows."""
        each = self._fetch_bytes * max(self._ratio or UNMEASURED_RATIO, self._least_ratio)
        return max(1, min(self._partition_limit, int(self._buffer / 2 / each)))

    def seeks_at_once(self, partitions: int) -> int:
        """How many seeks can be under way now, in a topic where that many partitions have offsets to fetch."""
        return min(partitions, self._partitions_at_once)

    def most_seeks_at_once(self, partitions: int) -> int:
        """The same, once every consumer that pays at the measured round trip is open."""
        return self.seeks_at_once(partitions)

    def _on_statistics(self, report: str) -> None:
        statistics = read_statistics(report)
        if (round_trip := statistics.round_trip) is not None:
            self.round_trip = min(round_trip, self.round_trip or round_trip)
        total, throttled = (
            self._opened_at.traffic.plus(statistics.traffic),
            self.reported.throttled + statistics.throttled,
        )
        self.reported = SeekCounts(self.answered, self._seeks, total, self._seconds, throttled)
        recent = self.reported.since(self._last_measured)
        if recent.seeks < _LEAST_SEEKS_TO_MEASURE:
            return
        self._last_measured, traffic = self.reported, recent.traffic
        if traffic.rxmsgs:
            self._ratio = traffic.in_memory / max(1, traffic.rx_bytes)
        responses_that_fit = self._buffer // 4 * recent.seeks // max(1, traffic.in_memory)
        self._partition_limit = max(1, min(_MOST_PARTITIONS, responses_that_fit))
        if recent.answered < 1.5 * recent.seeks:  # otherwise the traffic is mostly that of reading on
            self._read_on_gap = max(8, min(traffic.rxmsgs // recent.seeks, _MOST_AT_ONCE))
            # Only the first partition in a response may exceed the limit. With larger batches the rest come back empty.
            batch = traffic.rx_bytes // recent.answered if recent.answered else 0
            if batch > 2 * self._fetch_bytes:
                self._next_fetch_bytes = min(_LARGEST_BATCH, batch + batch // 8)

    def fetch(
        self, topic: str, wanted: Mapping[int, WantedOffsets], found: deque[Records]
    ) -> Generator[None, None, None]:
        """Adds records to `found`, and yields whenever the caller may do other work. Close it if left unfinished.

        Every offset must have been in the log. Raises OffsetOutOfRange or Unavailable. However it ends, another call
        with the same `wanted` goes on where this one stopped.
        """
        waiting = deque((partition, pending) for partition, pending in wanted.items() if pending.wanted is not None)
        active: dict[int, WantedOffsets] = {}
        count, began = 1, time.monotonic() - self._seconds
        try:
            while waiting or active:
                if self._next_fetch_bytes != self._fetch_bytes:
                    waiting.extendleft(active.items())
                    active = {}
                    self.close()
                consumer = self._open()
                room = self._partitions_at_once - len(active)
                if fresh := [waiting.popleft() for _ in range(min(len(waiting), room))]:
                    starts = [TopicPartition(topic, partition, pending.wanted or 0) for partition, pending in fresh]
                    consumer.incremental_assign(starts)
                    active.update(fresh)
                    self._seeks += len(fresh)
                messages = (count > 1 and consumer.consume(count, 0)) or consumer.consume(1, self.max_wait)
                count = self._handle_messages(consumer, topic, messages, active, found)
                self._seconds = time.monotonic() - began
                yield
        except KafkaException as error:
            raise Unavailable(explain(error)) from None
        finally:
            if active:
                self.close()

    def _handle_messages(
        self,
        consumer: Consumer,
        topic: str,
        messages: list[Any],
        active: dict[int, WantedOffsets],
        found: deque[Records],
    ) -> int:
        """Keeps the wanted records, and seeks to the next ones. Returns how many records to consume next."""
        count = 1
        for event in split_into_events(messages, self._connection, topic):
            if isinstance(event, ReadDenied):
                raise Unavailable(event.message)
            if (pending := active.get(event.partition)) is None:
                continue
            before = pending.done
            if isinstance(event, Records):
                if self._ratio is None:  # until it is measured: hardly any record compresses to under two bytes
                    first = event.messages[0]
                    self._ratio = min(UNMEASURED_RATIO, (len(first) + len(first.key() or b"") + PER_MESSAGE) / 2)
                if records := pending.match(event.messages):
                    found.append(Records(topic, event.partition, records))
            elif isinstance(event, PartitionEnd) and event.offset > pending.offsets[-1]:
                pending.done = len(pending.offsets)
            else:
                raise OffsetOutOfRange(event.partition)
            self.answered += pending.done - before
            if pending.wanted is None:
                del active[event.partition]
                consumer.incremental_unassign([TopicPartition(topic, event.partition)])
            elif (
                isinstance(event, Records)
                and (gap := pending.wanted - event.messages[-1].offset()) <= self._read_on_gap
            ):
                count = gap
            else:
                consumer.seek(TopicPartition(topic, event.partition, pending.wanted))
                self._seeks += 1
        return count

    def poll_idle(self) -> None:
        """Runs the client's callbacks while nothing is being fetched."""
        if self._consumer is not None:
            self._consumer.consume(1, 0)

    def close(self) -> None:
        if self._consumer is not None:
            close(self._consumer)
            self._consumer = None
