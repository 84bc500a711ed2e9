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
from reservoird.kafka.offsets import Partition
from reservoird.reading.position_recovery import PositionRecovery
from reservoird.reading.read_chooser import ReadChooser
from reservoird.reading.seek_pass import ScanInstead, SeekPass
from reservoird.reading.seek_turns import SeekTurns
from reservoird.reading.topic_reader import TopicReader

_RETRY_AFTER = 0.5
_SEEK_TURN = 0.003  # about as long as one batch of a scan
_SEEK_WAIT, _SEEK_WAIT_BESIDE_A_SCAN = 0.02, 0.001
_RECOVERY_WAIT_BESIDE_A_SCAN = 0.01


def _subject(topic: str) -> str:
    return f"reading {topic}"


class ReadScheduler:
    """Shares one scan consumer and one seek consumer among all topics. The daemon's loop and `sample` call it.

    All topics that scan are read together. Those that seek take turns. It never waits for an admin request.
    """

    def __init__(self, cluster: Cluster, limits: Limits, problems: Problems) -> None:
        self._problems = problems
        self._readers: dict[str, TopicReader] = {}
        self._stalled: set[Partition] = set()
        self._retry_at: dict[str, float] = {}
        self.budget = FetchSizer(limits.read_buffer.count, limits.compression_ratio)
        self.scan_consumer = ScanConsumer(cluster.connection, self.budget)
        self._seek_consumer = SeekConsumer(
            cluster.connection, limits.read_buffer.count, limits.compression_ratio, limits.seek_connections
        )
        self._chooser = ReadChooser(self._seek_consumer, limits)
        self.budget.on_report = self._chooser.meter.note_scan_report
        self.budget.quota = self._chooser.meter.quota
        self._turns = SeekTurns(self._seek_consumer, self._chooser)
        self._recovery = PositionRecovery(cluster)
        self._has_new_scans = False

    @property
    def seeking(self) -> SeekPass | None:
        """The pass whose turn it is."""
        return self._turns.current

    def pass_of(self, topic: str) -> SeekPass | None:
        """The topic's unfinished seek pass, even if it is suspended."""
        return self._turns.passes.get(topic)

    def connect_for_seek(self, topic: str) -> None:
        """Begins to connect, and returns at once, so that the topic's first seek waits less."""
        self._seek_consumer.connect(topic)

    def close(self) -> None:
        self.scan_consumer.close()
        self._seek_consumer.close()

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
        waiting = self._retry_at.keys() | {name for name, _ in self._recovery.pending}
        self._chooser.review([reader for name, reader in readers.items() if name not in waiting])
        self._assign_scan()
        self._turns.update(readers, waiting)

    def _assign_scan(self) -> None:
        held = self._stalled | self._recovery.pending.keys()
        wanted = {
            (name, partition): cursor
            for name, reader in self._readers.items()
            for partition, cursor in reader.to_scan().items()
            if name not in self._retry_at and (name, partition) not in held
        }
        self._stalled.clear()  # only a new assignment revives these
        self._has_new_scans = False
        self.scan_consumer.assign(wanted)

    def step(self, wait: float) -> bool:
        """Blocks for about `wait` at most, and only if there is nothing to do. Returns whether more is waiting."""
        if self._recovery.pending:
            self._collect_recoveries()
        if self.seeking:
            turn_ends = time.monotonic() + min(wait, _SEEK_TURN)
            self._seek(self.seeking)
            while self.seeking and time.monotonic() < turn_ends:
                self._seek(self.seeking)
            if self._has_new_scans and not self.seeking:  # otherwise `set_readers` assigns several together
                self._assign_scan()
            wait = 0
        elif self._recovery.pending and self.scan_consumer.assigned:
            wait = min(wait, _RECOVERY_WAIT_BESIDE_A_SCAN)
        elif self._recovery.pending:
            self._recovery.wait(wait)
            wait = 0
        for event in self.scan_consumer.read(wait):
            if (reader := self._readers.get(event.topic)) and event.topic not in self._retry_at:
                self._handle(reader, event)
        return self.seeking is not None or self.scan_consumer.is_behind

    def _seek(self, seeking: SeekPass) -> None:
        reader = seeking.reader
        self._seek_consumer.max_wait = _SEEK_WAIT_BESIDE_A_SCAN if self.scan_consumer.assigned else _SEEK_WAIT
        try:
            answered = seeking.answered
            next(seeking.steps)
            if seeking.answered > answered:
                self._problems.clear(_subject(reader.name))
        except StopIteration:
            self._problems.clear(_subject(reader.name))
            self._turns.end_turn(is_over=True)
        except ScanInstead as reason:
            reader.scan_instead(str(reason))
            self._has_new_scans = True
            self._turns.end_turn(is_over=True)
        except OffsetOutOfRange as left:
            self._recovery.ask(reader, left.partition, sought_to=seeking.ends.get(left.partition, 0))
            self._turns.end_turn(is_over=False)
        except Unavailable as error:
            self._back_off(reader, error)
            self._turns.end_turn(is_over=False)

    def _collect_recoveries(self) -> None:
        for reader, moved, error in self._recovery.collect(self._readers):
            if error:
                self._back_off(reader, error)
            elif not reader.seeks:
                self._problems.clear(_subject(reader.name))
            elif moved:
                self._turns.enqueue(reader)  # at once, before the start moves again
            else:
                self._retry_at[reader.name] = time.monotonic() + _RETRY_AFTER / 5

    def _back_off(self, reader: TopicReader, error: Unavailable) -> None:
        """Leaves the topic alone for a moment. Then a scan goes on from its cursors, and a seek where it stopped."""
        self._problems.report(_subject(reader.name), f"{_subject(reader.name)} waits: {error}")
        self._retry_at[reader.name] = time.monotonic() + _RETRY_AFTER
        self._stalled.update((reader.name, partition) for partition in reader.cursors)

    def _handle(self, reader: TopicReader, event: Event) -> None:
        if isinstance(event, ReadDenied):
            self._problems.report(_subject(reader.name), event.message, unready=True)
            return
        if event.partition not in reader.cursors or (event.topic, event.partition) in self._recovery.pending:
            return
        try:
            if isinstance(event, Records):
                reader.take(event.partition, event.messages)
            elif isinstance(event, PartitionEnd):
                reader.reach(event.partition, event.offset)
            else:
                self._stalled.add((event.topic, event.partition))
                self._recovery.ask(reader, event.partition, event.diverged_at)
                return
        except Unavailable as error:
            self._back_off(reader, error)
        else:
            self._problems.clear(_subject(reader.name))
