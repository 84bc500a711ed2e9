"""Moves records from Kafka to the topics' readers. A scan reads every record; a seek fetches chosen offsets."""

import time

from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.config.model import Limits
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.consume.events import Event, PartitionEnd, ReadDenied, Records
from reservoird.kafka.consume.fetch_sizing import FetchSizer
from reservoird.kafka.consume.scan_consumer import ScanConsumer
from reservoird.kafka.consume.seek_consumer import OffsetOutOfRange, SeekConsumer
from reservoird.kafka.log_id import is_another_log
from reservoird.kafka.offsets import Partition
from reservoird.reading.seek_pass import ScanInstead, SeekPass
from reservoird.reading.topic_reader import TopicReader
from reservoird.reading.truncation import TruncationDetector

_RETRY_AFTER = 0.5
_CLOSE_SEEK_CONSUMER_AFTER = 3.0
_TOPIC_TURN = 10.0  # after this long, a pass lets other topics seek
_SEEK_TURN = 0.003  # about as long as one batch of a scan
_SEEK_WAIT, _SEEK_WAIT_BESIDE_A_SCAN = 0.02, 0.001


def _subject(topic: str) -> str:
    return f"reading {topic}"


class ReadScheduler:
    """Shares one scan consumer and one seek consumer among all topics. The daemon's loop and `sample` call it.

    All topics that scan are read together. Those that seek take turns.
    """

    def __init__(self, cluster: Cluster, limits: Limits, problems: Problems) -> None:
        self._cluster = cluster
        self._problems = problems
        self._readers: dict[str, TopicReader] = {}
        self._stalled: set[Partition] = set()
        self._retry_at: dict[str, float] = {}
        self.budget = FetchSizer(limits.read_buffer.count, limits.compression_ratio)
        self.scan_consumer = ScanConsumer(cluster.connection, self.budget)
        self._seek_consumer = SeekConsumer(cluster.connection, limits.read_buffer.count, limits.compression_ratio)
        self.seeking: SeekPass | None = None
        self._passes: dict[str, SeekPass] = {}  # by topic: `seeking`, and those that are suspended
        self._truncations = TruncationDetector()
        self._last_sought: tuple[TopicReader | None, float] = (None, 0.0)
        self._seek_bytes_counted = 0

    def set_readers(self, readers: dict[str, TopicReader], restart_scan: bool = False) -> None:
        """Brings the consumers in line with what the readers want. Call it often.

        Pass `restart_scan` after restoring a partition, so that the scan goes to its cursor even if it was assigned
        already.
        """
        for name in self._readers.keys() - readers.keys():
            self._problems.clear(_subject(name), recovered=False)
        self._readers, now = readers, time.monotonic()
        self._retry_at = {name: at for name, at in self._retry_at.items() if at > now}
        if restart_scan:
            self.scan_consumer.close()
        wanted = {
            (name, partition): cursor
            for name, reader in readers.items()
            for partition, cursor in reader.to_scan().items()
            if name not in self._retry_at and (name, partition) not in self._stalled
        }
        self._stalled.clear()  # only a new assignment revives these
        self.scan_consumer.assign(wanted)
        self._choose_seek_pass(now)

    def _choose_seek_pass(self, now: float) -> None:
        self._count_seek_bytes()
        self._passes = {
            name: each
            for name, each in self._passes.items()
            if self._readers.get(name) is each.reader and each.is_current
        }
        last, last_at = self._last_sought
        is_valid = self.seeking in self._passes.values()
        if is_valid and now - last_at < _TOPIC_TURN:
            return
        due = [
            reader
            for name, reader in sorted(self._readers.items())
            if name not in self._retry_at and (name in self._passes or reader.to_seek())
        ]
        if self.seeking:
            if is_valid and due == [self.seeking.reader]:
                return
            self.seeking.suspend()
            self.seeking = None
        self._seek_consumer.poll_idle()
        if due:  # topics take turns
            reader = next((reader for reader in due if last and reader.name > last.name), due[0])
            if reader.name in self._passes:
                self._passes[reader.name].resume()
            else:
                self._passes[reader.name] = SeekPass(reader, self._seek_consumer)
            self.seeking, self._last_sought = self._passes[reader.name], (reader, now)
        elif now - last_at > _CLOSE_SEEK_CONSUMER_AFTER:
            self._seek_consumer.close()

    def pass_of(self, topic: str) -> SeekPass | None:
        """The topic's unfinished seek pass, even if it is suspended."""
        return self._passes.get(topic)

    def _count_seek_bytes(self) -> None:
        total = self._seek_consumer.reported.traffic.rx_bytes
        if reader := self._last_sought[0]:
            reader.status.bytes += total - self._seek_bytes_counted
        self._seek_bytes_counted = total

    def step(self, wait: float) -> bool:
        """Blocks for about `wait` at most, and only if there is nothing to do. Returns whether more is waiting."""
        if self.seeking:
            turn_ends = time.monotonic() + min(wait, _SEEK_TURN)
            self._seek(self.seeking)
            while self.seeking and time.monotonic() < turn_ends:
                self._seek(self.seeking)
            if not self.scan_consumer.assigned:
                return self.seeking is not None
            wait = 0
        for event in self.scan_consumer.read(wait):
            if (reader := self._readers.get(event.topic)) and event.topic not in self._retry_at:
                self._handle(reader, event)
        return self.seeking is not None or self.scan_consumer.is_behind

    def _seek(self, seeking: SeekPass) -> None:
        reader = seeking.reader
        self._seek_consumer.max_wait = _SEEK_WAIT_BESIDE_A_SCAN if self.scan_consumer.assigned else _SEEK_WAIT
        try:
            try:
                answered = seeking.answered
                next(seeking.steps)
                if seeking.answered > answered:
                    self._problems.clear(_subject(reader.name))
                return
            except StopIteration:
                del self._passes[reader.name]
                self._problems.clear(_subject(reader.name))
            except ScanInstead as reason:
                del self._passes[reader.name]
                reader.scan_instead(str(reason))
            except OffsetOutOfRange as left:
                before = reader.position(left.partition)
                self._recover_position(reader, left.partition, None)
                if reader.position(left.partition) == before:  # otherwise hurry, before the start moves again
                    self._retry_at[reader.name] = time.monotonic() + _RETRY_AFTER / 5
        except Unavailable as error:
            self._back_off(reader, error)
        seeking.suspend()
        self.seeking, self._last_sought = None, (reader, time.monotonic())
        self.set_readers(self._readers)

    def _back_off(self, reader: TopicReader, error: Unavailable) -> None:
        """Leaves the topic alone for a moment. Then a scan goes on from its cursors, and a seek where it stopped."""
        self._problems.report(_subject(reader.name), f"{_subject(reader.name)} waits: {error}")
        self._retry_at[reader.name] = time.monotonic() + _RETRY_AFTER
        self._stalled.update((reader.name, partition) for partition in reader.cursors)

    def _handle(self, reader: TopicReader, event: Event) -> None:
        if isinstance(event, ReadDenied):
            self._problems.report(_subject(reader.name), event.message, unready=True)
            return
        if event.partition not in reader.cursors:
            return
        try:
            if isinstance(event, Records):
                reader.take(event.partition, event.messages)
            elif isinstance(event, PartitionEnd):
                reader.reach(event.partition, event.offset)
            else:
                self._stalled.add((event.topic, event.partition))
                self._recover_position(reader, event.partition, event.diverged_at)
        except Unavailable as error:
            self._back_off(reader, error)
        else:
            self._problems.clear(_subject(reader.name))

    def _recover_position(self, reader: TopicReader, partition: int, diverged_at: int | None) -> None:
        """After a fetch outside the log: asks where the log starts and ends, and notes what was lost."""
        cluster, name = self._cluster, reader.name
        start = cluster.offsets_of(name, [partition], "earliest")[partition]
        end = cluster.offsets_of(name, [partition], "latest", committed=False)[partition]
        log_id = cluster.log_ids(cluster.list_topics([name]), [name]).get(name)
        if log_id is None or is_another_log(reader.log_id, log_id):
            raise Unavailable("the topic has been deleted")
        cursor, seeking = reader.cursors[partition].offset, self._passes.get(name)
        expected = max(cursor, reader.ends.get(partition, 0), seeking.ends.get(partition, 0) if seeking else 0)
        if diverged_at is not None:  # the leader's epochs prove it, whatever the end seems to be
            reader.log_was_cut_at(partition, diverged_at)
            reader.log_ends_at(partition, max(end, diverged_at))
        elif self._truncations.confirms((name, partition), end, expected):
            if cursor > end:
                reader.log_was_cut_at(partition, end)
            reader.log_ends_at(partition, end)
        reader.log_starts_at(partition, start)
