"""Fetches single offsets, with one seek outstanding in each partition."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import ASSIGNED, Connection, explain
from reservoird.kafka.consume.closing import close
from reservoird.kafka.consume.events import PartitionEnd, ReadDenied, Records, split_into_events
from reservoird.kafka.consume.fetch_sizing import ANY_BATCH, PER_MESSAGE, UNMEASURED_RATIO, Traffic, read_traffic

_USUAL_BATCH = 17_000  # Java's producer fills 16,384 bytes
_LARGEST_BATCH = 4_000_000
_FIRST_LANES, _MOST_LANES = 8, 256
_SEEKS_TO_JUDGE = 8
_MOST_AT_ONCE = 2000
_offset_of: Callable[[Any], Any] = Message.offset

# Any record or seek left in the client's queue stops all fetching. So nothing is fetched ahead while we work through
# a response, and the next request carries the new offsets of all the partitions at once.
_FIXED = {
    **ASSIGNED,
    **ANY_BATCH,
    "queued.min.messages": 1,
    "fetch.queue.backoff.ms": 0,  # with any, the partition sought last is fetched alone while the others sit it out
    "fetch.min.bytes": 1,
    "fetch.wait.max.ms": 5,  # a seek has to wait for the fetch before it, and one at the log's end is held this long
    "fetch.error.backoff.ms": 50,
    "statistics.interval.ms": 50,
}


class OffsetOutOfRange(Exception):
    """The broker says that a wanted offset lies before the partition's start or after its end."""

    def __init__(self, partition: int) -> None:
        self.partition = partition


@dataclass
class SeekCounts:
    """The fetcher's work so far."""

    answered: int = 0  # offsets whose record, or lack of one, is known
    seeks: int = 0
    traffic: Traffic = field(default_factory=Traffic)

    def plus(self, more: "SeekCounts") -> "SeekCounts":
        return SeekCounts(self.answered + more.answered, self.seeks + more.seeks, self.traffic.plus(more.traffic))

    def since(self, earlier: "SeekCounts") -> "SeekCounts":
        return SeekCounts(
            self.answered - earlier.answered, self.seeks - earlier.seeks, self.traffic.since(earlier.traffic)
        )


class WantedOffsets:
    """One partition's offsets, in rising order, and how many of them are settled."""

    def __init__(self, offsets: list[int]) -> None:
        self.offsets = offsets
        self.done = 0
        self.skipped = 0  # of those done, how many were deleted before they could be fetched

    def skip_to(self, start: int) -> None:
        """Gives up the offsets before the log's start. Not while a fetch is using this lane."""
        first = bisect_left(self.offsets, start, self.done)
        self.done, self.skipped = first, self.skipped + first - self.done

    @property
    def wanted(self) -> int | None:
        return self.offsets[self.done] if self.done < len(self.offsets) else None

    def match(self, messages: list[Any]) -> list[Any]:
        """Kafka answers a seek into a hole with the next record. That one says that the hole is there, and no more."""
        end = bisect_right(self.offsets, messages[-1].offset(), self.done)
        found, at = [], 0
        for offset in self.offsets[self.done : end]:
            at = bisect_left(messages, offset, at, key=_offset_of)
            if messages[at].offset() == offset:
                found.append(messages[at])
        self.done = end
        return found


class SeekConsumer:
    def __init__(self, connection: Connection, buffer: int, least_ratio: float) -> None:
        self.max_wait = 0.05  # how long one step may wait
        self.reported = SeekCounts()  # as of the client's last statistics, so that the parts agree
        self._connection = connection
        self._buffer = buffer
        self._consumer: Consumer | None = None
        self.answered = self._seeks = 0
        self._opened_at = self._judged = SeekCounts()
        self._least_ratio = least_ratio
        self._ratio: float | None = None  # of a response in memory to its bytes on the wire
        self._limit = self._next_limit = int(max(1000, min(_USUAL_BATCH, buffer / max(UNMEASURED_RATIO, least_ratio))))
        self._lanes = _FIRST_LANES
        self._reach = 32  # reading on is cheaper than a seek for a record this near

    def _open(self) -> Consumer:
        if self._consumer is None:
            self._limit, self._opened_at = self._next_limit, self.reported
            most = int(max(1000, self._buffer / 2 / self._least_ratio))
            limits = {"max.partition.fetch.bytes": min(self._limit, most), "fetch.max.bytes": most}
            self._consumer = self._connection.open(Consumer, {**_FIXED, **limits, "stats_cb": self._observe})
        return self._consumer

    @property
    def _width(self) -> int:
        """How many partitions may be sought at once, if each answers with all that its limit allows."""
        each = self._limit * max(self._ratio or UNMEASURED_RATIO, self._least_ratio)
        return max(1, min(self._lanes, int(self._buffer / 2 / each)))

    def _observe(self, report: str) -> None:
        self.reported = SeekCounts(self.answered, self._seeks, self._opened_at.traffic.plus(read_traffic(report)))
        effort = self.reported.since(self._judged)
        if effort.seeks < _SEEKS_TO_JUDGE:
            return
        self._judged, traffic = self.reported, effort.traffic
        if traffic.rxmsgs:
            self._ratio = traffic.in_memory / max(1, traffic.rx_bytes)
        self._lanes = max(1, min(_MOST_LANES, self._buffer // 4 * effort.seeks // max(1, traffic.in_memory)))
        if effort.answered < 1.5 * effort.seeks:  # otherwise the traffic is mostly that of reading on
            self._reach = max(8, min(traffic.rxmsgs // effort.seeks, _MOST_AT_ONCE))
            # Only the first partition in a response may exceed the limit. With larger batches the rest come back empty.
            if (batch := traffic.rx_bytes // effort.answered if effort.answered else 0) > 2 * self._limit:
                self._next_limit = min(_LARGEST_BATCH, batch + batch // 8)

    def fetch(
        self, topic: str, lanes: Mapping[int, WantedOffsets], found: deque[Records]
    ) -> Generator[None, None, None]:
        """Adds records to `found`, and yields whenever the caller may do other work. Close it if left unfinished.

        Every offset must have been in the log. Raises LeftTheLog or Unavailable. However it ends, another call with
        the same lanes goes on where this one stopped.
        """
        waiting = deque((partition, lane) for partition, lane in lanes.items() if lane.wanted is not None)
        active: dict[int, WantedOffsets] = {}
        count = 1
        try:
            while waiting or active:
                if self._next_limit != self._limit:
                    waiting.extendleft(active.items())
                    active = {}
                    self.close()
                consumer = self._open()
                if fresh := [waiting.popleft() for _ in range(min(len(waiting), self._width - len(active)))]:
                    consumer.incremental_assign([TopicPartition(topic, p, lane.wanted or 0) for p, lane in fresh])
                    active.update(fresh)
                    self._seeks += len(fresh)
                messages = (count > 1 and consumer.consume(count, 0)) or consumer.consume(1, self.max_wait)
                count = self._take(consumer, topic, messages, active, found)
                yield
        except KafkaException as error:
            raise Unavailable(explain(error)) from None
        finally:
            if active:
                self.close()

    def _take(
        self,
        consumer: Consumer,
        topic: str,
        messages: list[Any],
        active: dict[int, WantedOffsets],
        found: deque[Records],
    ) -> int:
        """Returns how many records to ask for next."""
        count = 1
        for event in split_into_events(messages, self._connection, topic):
            if isinstance(event, ReadDenied):
                raise Unavailable(event.message)
            if (lane := active.get(event.partition)) is None:
                continue
            before = lane.done
            if isinstance(event, Records):
                if self._ratio is None:  # until it is measured: hardly any record compresses to under two bytes
                    first = event.messages[0]
                    self._ratio = min(UNMEASURED_RATIO, (len(first) + len(first.key() or b"") + PER_MESSAGE) / 2)
                if records := lane.match(event.messages):
                    found.append(Records(topic, event.partition, records))
            elif isinstance(event, PartitionEnd) and event.offset > lane.offsets[-1]:
                lane.done = len(lane.offsets)
            else:
                raise OffsetOutOfRange(event.partition)
            self.answered += lane.done - before
            if lane.wanted is None:
                del active[event.partition]
                consumer.incremental_unassign([TopicPartition(topic, event.partition)])
            elif isinstance(event, Records) and (gap := lane.wanted - event.messages[-1].offset()) <= self._reach:
                count = gap
            else:
                consumer.seek(TopicPartition(topic, event.partition, lane.wanted))
                self._seeks += 1
        return count

    def poll_idle(self) -> None:
        """Serves the client's reports while nothing is being fetched."""
        if self._consumer is not None:
            self._consumer.consume(1, 0)

    def close(self) -> None:
        if self._consumer is not None:
            close(self._consumer)
            self._consumer = None
