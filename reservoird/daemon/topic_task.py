"""One topic in this process: restores the partitions that it owns, and gathers their checkpoints."""

import time
from functools import cache, partial

from reservoird.common.errors import Unavailable
from reservoird.config.model import Topic
from reservoird.daemon.metadata_poller import TopicInfo
from reservoird.daemon.start_planner import Resumption
from reservoird.daemon.task_context import Surroundings
from reservoird.daemon.topic_leader import Office
from reservoird.daemon.topic_watermarks import Windows
from reservoird.engine import stored
from reservoird.engine.diagnostics.standing_warning import OF_SNAPSHOT, WarningLog
from reservoird.engine.sampler_processor import Stream
from reservoird.engine.sampler_spec import Job
from reservoird.engine.status import OutputStatus, SamplerStatus, TopicStatus
from reservoird.engine.stored import Ledger
from reservoird.kafka.log_id import best_known, is_another_log
from reservoird.kafka.offsets import Offsets
from reservoird.outputs.publisher import Tick
from reservoird.reading.codec_factory import codec_for
from reservoird.reading.topic_reader import TopicReader
from reservoird.reading.truncation import ShortLogs
from reservoird.state.store import Changes, Unit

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
        codec = codec_for(around.config, topic, name)
        jobs = [Job(name, str(n), s, around.config.seed, codec, info.log_id) for n, s in topic.samplers.items()]
        status.samplers = {job.name: self._status_of(job, status.samplers.get(job.name)) for job in jobs}
        self.streams = [Stream(job, around.store, status.samplers[job.name]) for job in jobs]
        self.reader = TopicReader(self.streams, status, topic.read, info.ends if until_end else None)
        self.partitions = info.partitions
        self.office: Office | None = None  # while it owns partition 0
        self.waiting: set[int] = set()  # owned, and not yet restored
        self._windows = Windows(self.reader, around.store, self._ledger)
        self._short_logs = ShortLogs()
        self._warning_log = WarningLog(name)
        self._resumptions: dict[Stream, Resumption] = {}
        self._ticket: int | None = None
        self._adopted_at = self.tried_at = self._waiting_since = 0.0

    def _status_of(self, job: Job, known: SamplerStatus | None) -> SamplerStatus:
        """Counters go on across a reload."""
        status = known if known and known.settings == job.settings else SamplerStatus(job.settings)
        status.warnings = ()  # they are found again, if they still hold
        outputs = self._around.config.outputs_of(self.topic)
        status.outputs = {name: status.outputs.get(name) or OutputStatus() for name in outputs}
        return status

    def observe(self, info: TopicInfo) -> None:
        self.info = info
        self._learn_log_id(info.log_id)
        if not self.reader.is_bounded:
            self.partitions = max(self.partitions, info.partitions)
            self.reader.ends.update(info.ends)
        if info.asked_at > self._adopted_at:  # an older answer may trail what the last owner had read
            self._compare_with_log(set(self.reader.cursors))

    def _learn_log_id(self, log_id: str) -> None:
        self.reader.log_id = best_known(self.reader.log_id, log_id)
        for stream in self.streams:
            stream.job.best_log_id = self.reader.log_id

    def _recognize_state(self) -> None:
        """State goes on under the id that it has, unless the cluster says that the log is another."""
        for stream in self.streams:
            job, ledger = stream.job, None if stream.heads else stored.read_ledger(self._store, stream.job)
            if ledger and not is_another_log(ledger.best_log_id, self.reader.log_id):
                self._learn_log_id(ledger.best_log_id)
                job.log_id = ledger.log_id if ledger.fingerprint == job.fingerprint else self.reader.log_id
            elif not stream.heads:
                job.log_id = self.reader.log_id

    def _open_office(self) -> Office | None:
        """None while a sampler that begins anew waits to hear what the outputs hold. Raises Unavailable."""
        around, topic = self._around, self.topic
        workers = {output: around.workers[output] for output in around.config.outputs_of(topic)}
        found = {stream: self._stored_ledger(stream.job) for stream in self.streams}
        for stream, ledger in found.items():
            if not ledger and stream not in self._resumptions:
                self._resumptions[stream] = Resumption(stream.job, self._store, workers)
        if not all(resumption.is_ready for resumption in self._resumptions.values()):
            return None
        start = "earliest" if self.is_new else topic.start.resolve(time.time())
        offsets_at = cache(partial(around.cluster.offsets_of, self.name, range(self.partitions)))
        ledgers = {
            stream: ledger or self._resumptions[stream].ledger(start, str(topic.start), offsets_at)
            for stream, ledger in found.items()
        }
        self._resumptions = {}
        for stream, ledger in ledgers.items():
            self._compare_start(stream, ledger)
        return Office(self.reader, topic, around, self.partitions, ledgers)

    def _compare_start(self, stream: Stream, ledger: Ledger) -> None:
        wanted, began = str(self.topic.start), ledger.start_setting
        has_unread = any(offset > self.info.starts.get(p, offset) for p, offset in ledger.starts.items())
        if began is None and not (wanted == "earliest" and has_unread):  # the state does not say; it looks the same
            ledger.start_setting = wanted
        elif began != wanted:
            stream.doctor.start_warning = (
                f"ignores start: {wanted}, since it goes on from state that began at {began or 'a later point'}. "
                "To begin again from the new start, rename the sampler"
            )

    def _compare_with_log(self, partitions: set[int]) -> None:
        """A fetch tells a scan that the log has changed under it. A partition that is not being scanned has to ask."""
        reader, info = self.reader, self.info
        for partition in (partitions & info.ends.keys()) - reader.to_scan().keys() - reader.paused:
            position = max(stream.heads[partition].next for stream in self.streams)
            if self._short_logs.confirms((self.name, partition), info.ends[partition], position):
                reader.log_was_cut_at(partition, info.ends[partition])
            if not reader.has_ended(partition):
                reader.log_starts_at(partition, info.starts[partition])

    def release(self, partitions: set[int]) -> None:
        """Only straight after a commit."""
        self.waiting -= partitions
        for partition in partitions & self.reader.cursors.keys():
            self.reader.release(partition)
        if 0 in partitions:
            self._resumptions = {}
        if 0 in partitions and self.office:
            self.office.close()
            self.office = None
            for stream in self.streams:
                stream.doctor.start_warning = None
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
        if not self.office:
            self._recognize_state()
        if 0 in self.waiting and not self.office:
            self.office = self._open_office()
            if not self.office:
                return False
        ledgers = [ledger for stream in self.streams if (ledger := self._stored_ledger(stream.job))]
        if len(ledgers) < len(self.streams):  # `start` is stored before anything is read
            if not self.office and time.monotonic() - self._waiting_since > _PUBLISHER_PATIENCE:
                raise Unavailable(
                    f'the replica with partition 0 of "{self.name}" has not begun these samplers. '
                    "If it has another config, reload or restart it"
                )
            return False
        for stream, ledger in zip(self.streams, ledgers, strict=True):
            stream.ledger = ledger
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
            for stream in self.streams:
                stream.review_warnings()
            self._show_warnings()
        self._measure()
        return bool(ready)

    def _stored_ledger(self, job: Job) -> Ledger | None:
        ledger = stored.read_ledger(self._store, job)
        is_ours = ledger and ledger.belongs_to(job) and not is_another_log(ledger.best_log_id, job.best_log_id)
        return ledger if is_ours else None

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
        self._show_warnings()

    def _show_warnings(self) -> None:
        """On the page, in the metrics and in the log. A manifest gets them from the stored heads."""
        for stream in self.streams:
            merged = stream.status.latest.warnings if stream.status.latest else ()
            own = stream.doctor.standing(stream.heads)
            stream.status.warnings = [*own, *(warning for warning in merged if warning.kind in OF_SNAPSHOT)]
        self._warning_log.update(
            (stream.job.name, warning, stream.doctor.private_text(warning))
            for stream in self.streams
            for warning in stream.status.warnings
        )

    def publish(self, tick: Tick, reachable: bool) -> bool:
        """False if it has to be tried again, or this process is not the topic's publisher."""
        is_done = bool(self.office and self.office.publish(self.partitions, tick, reachable))
        self._show_warnings()
        return is_done

    def stored_to_the_end(self) -> bool:
        """Under --until-end: whether the store has every partition up to its target, whoever read it."""
        targets = self.reader.ends
        if self._short_logs.has_doubts:  # a truncation belongs in this run's manifests
            return False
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
        return stamp is not None and is_another_log(stamp.log_id, self.reader.log_id)
