"""One topic in this process: restores the partitions that it owns, and gathers their checkpoints."""

import logging
import time

from reservoird.config.model import Topic
from reservoird.daemon.catalog import TopicInfo
from reservoird.daemon.office import Office
from reservoird.daemon.surroundings import Surroundings
from reservoird.daemon.windows import Windows
from reservoird.engine import stored
from reservoird.engine.job import Job
from reservoird.engine.stored import Ledger
from reservoird.engine.stream import Stream
from reservoird.errors import Unavailable
from reservoird.kafka.offsets import Offsets
from reservoird.reading.codecs import codec_for
from reservoird.reading.topic import TopicReader
from reservoird.state.store import Changes, Unit
from reservoird.status import OutputStatus, SamplerStatus, TopicStatus

log = logging.getLogger(__name__)
_PUBLISHER_PATIENCE = 60.0  # above the time that a crashed one keeps its partitions


class Runner:
    """It holds nothing that the store and the log cannot give back, so it may be thrown away at any time."""

    def __init__(
        self, name: str, topic: Topic, info: TopicInfo, around: Surroundings, status: TopicStatus, until_end: bool
    ) -> None:
        self.name = name
        self.topic = topic
        self.info = info
        self.is_new = False  # it appeared while we ran, so none of it lies before `start`
        self._around = around
        self._store = around.store
        codec = codec_for(around.config, topic)
        jobs = [Job(name, str(n), s, around.config.seed, codec, info.log_id) for n, s in topic.samplers.items()]
        status.samplers = {job.name: self._status_of(job, status.samplers.get(job.name)) for job in jobs}
        self.streams = [Stream(job, around.store, status.samplers[job.name]) for job in jobs]
        self.reader = TopicReader(self.streams, status, topic.read, info.ends if until_end else None)
        self.partitions = info.partitions
        self.office: Office | None = None  # while it owns partition 0
        self.waiting: set[int] = set()  # owned, and not yet restored
        self._windows = Windows(self.reader, around.store, self._ledger)
        self._ticket: int | None = None
        self._adopted_at = self.tried_at = self._waiting_since = 0.0

    def _status_of(self, job: Job, known: SamplerStatus | None) -> SamplerStatus:
        """Counters go on across a reload."""
        status = known if known and known.settings == job.settings else SamplerStatus(job.settings)
        status.warning = None  # the new stream finds it again, if it still holds
        outputs = self._around.config.outputs_of(self.topic)
        status.outputs = {name: status.outputs.get(name) or OutputStatus() for name in outputs}
        return status

    def observe(self, info: TopicInfo) -> None:
        self.info = info
        if not self.reader.is_bounded:
            self.partitions = max(self.partitions, info.partitions)
            self.reader.ends.update(info.ends)
        if info.asked_at > self._adopted_at:  # an older answer may trail what the last owner had read
            self._compare_with_log(set(self.reader.cursors))

    def _compare_with_log(self, partitions: set[int]) -> None:
        """A fetch tells a scan that the log has changed under it. A partition that is not being scanned has to ask."""
        reader, info = self.reader, self.info
        for partition in (partitions & info.ends.keys()) - reader.to_scan().keys() - reader.paused:
            if info.ends[partition] < max(stream.heads[partition].next for stream in self.streams):
                reader.log_was_cut_at(partition, info.ends[partition])
            if not reader.has_ended(partition):
                reader.log_starts_at(partition, info.starts[partition])

    def release(self, partitions: set[int]) -> None:
        """Only straight after a commit."""
        self.waiting -= partitions
        for partition in partitions & self.reader.cursors.keys():
            self.reader.release(partition)
        if 0 in partitions and self.office:
            self.office.close()
            self.office = None
        self._measure()

    def close(self) -> None:
        self.release(self.waiting | set(self.reader.cursors))

    def adopt(self) -> bool:
        """Restores the partitions that we own, once the store allows it. Returns whether any was."""
        owned = self._around.ownership.owned(self.name, self.partitions)
        if new := owned - self.waiting - self.reader.cursors.keys():
            self.waiting |= new
            self._ticket, self._waiting_since = None, time.monotonic()
        if not self.waiting:
            return False
        self.tried_at = time.monotonic()
        if self._ticket is None:
            self._ticket = self._store.ticket()
        if not self._store.shows(self._ticket):
            return False
        if 0 in self.waiting and not self.office:
            start = "earliest" if self.is_new else self.topic.start.resolve(time.time())
            self.office = Office(self.reader, self.topic, self._around, self.partitions, start)
        ledgers = [ledger for stream in self.streams if (ledger := self._stored_ledger(stream.job))]
        if len(ledgers) < len(self.streams):  # `start` is stored before anything is read
            if not self.office and time.monotonic() - self._waiting_since > _PUBLISHER_PATIENCE:
                raise Unavailable(
                    f'the replica with partition 0 of "{self.name}" has not begun these samplers. '
                    "If it has another config, reload or restart it"
                )
            return False
        ready = self.waiting & self.info.starts.keys()
        for partition in sorted(ready):
            self.reader.adopt(
                partition, [ledger.starts.get(partition, self.info.starts[partition]) for ledger in ledgers]
            )
        self.waiting -= ready
        if not self._around.ownership.shared:
            self._compare_with_log(ready)
        if ready:
            self._adopted_at = time.monotonic()
        self._measure()
        return bool(ready)

    def _stored_ledger(self, job: Job) -> Ledger | None:
        ledger = stored.read_ledger(self._store, job)
        return ledger if ledger and ledger.belongs_to(job) else None

    @property
    def has_windows(self) -> bool:
        return bool(self._windows.keepers)

    @property
    def is_idle(self) -> bool:
        """Nothing is on its way to an output."""
        return not self.office or self.office.is_idle

    @property
    def wants_checkpoint(self) -> bool:
        if self.waiting and self.office and self.office.changes():
            return True
        return any(stream.wants_checkpoint for stream in self._windows.keepers)

    def tend(self, reachable: bool) -> None:
        """The chores between batches."""
        reader, info = self.reader, self.info
        if self.office:
            self.office.collect()
        ends = reader.ends if reader.is_bounded else info.ends
        reader.status.lag = {p: max(0, ends[p] - reader.position(p)) for p in reader.cursors if p in ends}
        self._windows.tend(self.partitions, info, reachable)

    def _ledger(self, job: Job) -> Ledger | None:
        return self.office.ledger(job) if self.office else self._stored_ledger(job)

    def _measure(self) -> None:
        status = self.reader.status
        status.lag = {partition: lag for partition, lag in status.lag.items() if partition in self.reader.cursors}
        for stream in self.streams:
            stream.measure()

    def measure(self) -> None:
        for stream in self.streams:
            if stream.changed:
                stream.measure()

    def offsets(self) -> Offsets:
        known = self.office.offsets if self.office else {}
        return known | {(self.name, partition): self.reader.position(partition) for partition in self.reader.cursors}

    def changes(self) -> Changes:
        changes: Changes = {}
        self._windows.discard_published()
        for stream in self.streams:
            changes |= stream.changes()
        return changes | (self.office.changes() if self.office else {})

    def committed(self) -> None:
        if self.office:
            self.office.committed()
        for stream in self.streams:
            stream.committed()
            if stream.doctor.is_cured(stream.status.seen):
                stream.status.warning = None
            if diagnosis := stream.doctor.diagnosis(stream.status.seen):
                stream.status.warning = diagnosis[0]
                log.warning("%s %s%s", stream.job, *diagnosis)
        redactor = self.reader.job.codec.redactor
        self.reader.status.idle_rules = redactor.warnings() if redactor else []

    def stored_to_the_end(self) -> bool:
        """Under --until-end: whether the store has every partition up to its target, whoever read it."""
        targets = self.reader.ends
        for stream in self.streams:
            heads = stored.read_heads(self._store, stream.job, targets)
            if any(partition not in heads or heads[partition].next < end for partition, end in targets.items()):
                return False
            if stream in self._windows.keepers and not self._windows.keepers[stream].has_settled(heads):
                return False
        return True

    def published_to_the_end(self) -> bool:
        targets = self.reader.ends
        ledgers = [self._stored_ledger(stream.job) for stream in self.streams]
        return all(ledger and all(ledger.through.get(p, -1) >= end for p, end in targets.items()) for ledger in ledgers)

    def is_of_another_log(self, unit: Unit) -> bool:
        stamp = stored.read_stamp(self._store, unit)
        return stamp is not None and stamp.log_id != self.reader.job.log_id
