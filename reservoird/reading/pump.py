"""Moves records from Kafka to the topics' readers, by scan and by seek, a little at a time."""

import time

from reservoird.config.model import Limits
from reservoird.errors import Unavailable
from reservoird.kafka.budget import Budget
from reservoird.kafka.cluster import Cluster
from reservoird.kafka.events import Denied, End, Event, Records
from reservoird.kafka.fetcher import Fetcher, LeftTheLog
from reservoird.kafka.offsets import Partition
from reservoird.kafka.scanner import Scanner
from reservoird.problems import Problems
from reservoird.reading.seek import Pass, ScanInstead
from reservoird.reading.topic import TopicReader

_RETRY_AFTER = 0.5
_CLOSE_FETCHER_AFTER = 3.0
_SEEK_TURN = 0.003  # about as long as one batch of a scan
_SEEK_WAIT, _SEEK_WAIT_BESIDE_A_SCAN = 0.02, 0.001


def _subject(topic: str) -> str:
    return f"reading {topic}"


class Pump:
    def __init__(self, cluster: Cluster, limits: Limits, problems: Problems) -> None:
        self._cluster = cluster
        self._problems = problems
        self._readers: dict[str, TopicReader] = {}
        self._stalled: set[Partition] = set()
        self._retry_at: dict[str, float] = {}
        self.budget = Budget(limits.read_buffer.count, limits.compression_ratio)
        self.scanner = Scanner(cluster.connection, self.budget)
        self._fetcher = Fetcher(cluster.connection, limits.read_buffer.count, limits.compression_ratio)
        self.seeking: Pass | None = None
        self._last_sought: tuple[TopicReader | None, float] = (None, 0.0)
        self._bytes_told = 0

    def arrange(self, readers: dict[str, TopicReader], afresh: bool = False) -> None:
        """Call it often, and with `afresh` when a partition has been adopted and its cursor must be obeyed."""
        for name in self._readers.keys() - readers.keys():
            self._problems.clear(_subject(name), recovered=False)
        self._readers, now = readers, time.monotonic()
        self._retry_at = {name: at for name, at in self._retry_at.items() if at > now}
        if afresh:
            self.scanner.close()
        wanted = {
            (name, partition): cursor
            for name, reader in readers.items()
            for partition, cursor in reader.to_scan().items()
            if name not in self._retry_at and (name, partition) not in self._stalled
        }
        self._stalled.clear()  # only a new assignment revives these
        self.scanner.assign(wanted)
        self._arrange_seeking(now)

    def _arrange_seeking(self, now: float) -> None:
        self._tell_bytes()
        if seeking := self.seeking:
            if self._readers.get(seeking.reader.name) is seeking.reader and seeking.is_current:
                return
            seeking.steps.close()
            self.seeking = None
        self._fetcher.rest()
        last, last_at = self._last_sought
        due = [
            reader for name, reader in sorted(self._readers.items()) if name not in self._retry_at and reader.to_seek()
        ]
        if due:  # topics take turns
            reader = next((reader for reader in due if last and reader.name > last.name), due[0])
            self.seeking, self._last_sought = Pass(reader, self._fetcher), (reader, now)
        elif now - last_at > _CLOSE_FETCHER_AFTER:
            self._fetcher.close()

    def _tell_bytes(self) -> None:
        total = self._fetcher.reported.traffic.rx_bytes
        if reader := self._last_sought[0]:
            reader.status.bytes += total - self._bytes_told
        self._bytes_told = total

    def step(self, wait: float) -> bool:
        """Blocks for about `wait` at most, and only if there is nothing to do. Returns whether more is waiting."""
        if self.seeking:
            turn_ends = time.monotonic() + min(wait, _SEEK_TURN)
            self._seek(self.seeking)
            while self.seeking and time.monotonic() < turn_ends:
                self._seek(self.seeking)
            if not self.scanner.assigned:
                return self.seeking is not None
            wait = 0
        for event in self.scanner.read(wait):
            if (reader := self._readers.get(event.topic)) and event.topic not in self._retry_at:
                self._handle(reader, event)
        return self.seeking is not None or self.scanner.is_behind

    def _seek(self, seeking: Pass) -> None:
        reader = seeking.reader
        self._fetcher.patience = _SEEK_WAIT_BESIDE_A_SCAN if self.scanner.assigned else _SEEK_WAIT
        try:
            try:
                next(seeking.steps)
                return
            except StopIteration:
                self._problems.clear(_subject(reader.name))
            except ScanInstead as reason:
                reader.scan_instead(str(reason))
            except LeftTheLog as left:
                self._retry_at[reader.name] = time.monotonic() + _RETRY_AFTER / 5
                self._find_place(reader, left.partition, None)
        except Unavailable as error:
            self._wait(reader, error)
        self.seeking, self._last_sought = None, (reader, time.monotonic())
        self.arrange(self._readers)

    def _wait(self, reader: TopicReader, error: Unavailable) -> None:
        """Drops what has been fetched for the topic, and later goes on from its cursors."""
        self._problems.report(_subject(reader.name), f"{_subject(reader.name)} waits: {error}")
        self._retry_at[reader.name] = time.monotonic() + _RETRY_AFTER
        self._stalled.update((reader.name, partition) for partition in reader.cursors)

    def _handle(self, reader: TopicReader, event: Event) -> None:
        if isinstance(event, Denied):
            self._problems.report(_subject(reader.name), event.message, unready=True)
            return
        if event.partition not in reader.cursors:
            return
        try:
            if isinstance(event, Records):
                reader.take(event.partition, event.messages)
            elif isinstance(event, End):
                reader.reach(event.partition, event.offset)
            else:
                self._stalled.add((event.topic, event.partition))
                self._find_place(reader, event.partition, event.diverged_at)
        except Unavailable as error:
            self._wait(reader, error)
        else:
            self._problems.clear(_subject(reader.name))

    def _find_place(self, reader: TopicReader, partition: int, diverged_at: int | None) -> None:
        cluster, name = self._cluster, reader.name
        start = cluster.offsets_of(name, [partition], "earliest")[partition]
        end = cluster.offsets_of(name, [partition], "latest", committed=False)[partition]
        if cluster.log_ids(cluster.layout([name]), [name]).get(name) != reader.job.log_id:
            raise Unavailable("the topic has been deleted")
        if diverged_at is not None or reader.cursors[partition].offset > end:
            reader.log_was_cut_at(partition, end if diverged_at is None else min(end, diverged_at))
        reader.ends[partition] = min(end, reader.ends.get(partition, 0))
        reader.log_starts_at(partition, start)
