"""One topic in this process: restores the partitions that it owns, and gathers their checkpoints."""

import time

from reservoird.common.errors import Unavailable
from reservoird.config.model import Topic
from reservoird.daemon.metadata_poller import TopicMetadata
from reservoird.daemon.sampler_starter import SamplerStarter
from reservoird.daemon.task_context import TaskContext
from reservoird.daemon.topic_leader import TopicLeader
from reservoird.daemon.topic_watermarks import TopicWatermarks
from reservoird.engine import stored
from reservoird.engine.diagnostics.standing_warning import OF_SNAPSHOT, WarningLog
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.status import OutputStatus, SamplerStatus, TopicStatus
from reservoird.engine.stored import PublishProgress
from reservoird.kafka.log_id import best_known, is_another_log
from reservoird.kafka.offsets import Offsets
from reservoird.reading.codec_factory import codec_for
from reservoird.reading.topic_reader import TopicReader
from reservoird.reading.truncation import TruncationDetector
from reservoird.state.store import Changes, StateKey

_PUBLISHER_PATIENCE = 60.0  # longer than a crashed replica keeps its partitions


class TopicTask:
    """Ties together one topic's reader, samplers and leader. TaskManager creates it, and the loop calls it.

    It holds nothing that the store and the log cannot give back, so it may be thrown away at any time.
    """

    def __init__(
        self, name: str, topic: Topic, info: TopicMetadata, context: TaskContext, status: TopicStatus, until_end: bool
    ) -> None:
        self.name = name
        self.topic = topic
        self.info = info
        self.is_new = False  # it appeared while we ran, so none of it lies before `start`
        self._context = context
        self._store = context.store
        codec = codec_for(context.config, topic, name)
        specs = [
            SamplerSpec(name, str(n), s, context.config.seed, codec, info.log_id) for n, s in topic.samplers.items()
        ]
        status.samplers = {spec.name: self._status_of(spec, status.samplers.get(spec.name)) for spec in specs}
        self.processors = [SamplerProcessor(spec, context.store, status.samplers[spec.name]) for spec in specs]
        self.reader = TopicReader(self.processors, status, topic.read, info.ends if until_end else None)
        self.partitions = info.partitions
        self.leader: TopicLeader | None = None  # while it owns partition 0
        self.waiting: set[int] = set()  # owned, and not yet restored
        self._watermarks = TopicWatermarks(self.reader, context.store, self._progress)
        self._truncations = TruncationDetector()
        self._warning_log = WarningLog(name)
        self._starter = SamplerStarter(name, topic, context)
        self.awaited_offset: int | None = None  # once the store has read this far, it has all that `waiting` needs
        self.restore_failure: str | None = None  # of the last try
        self._restored_at = self.tried_at = self._waiting_since = 0.0

    def _status_of(self, spec: SamplerSpec, known: SamplerStatus | None) -> SamplerStatus:
        """Counters go on across a reload."""
        goes_on = known and known.settings.without_measures() == spec.settings.without_measures()
        status = known if known and goes_on else SamplerStatus(spec.settings)
        status.settings, status.measure_texts = spec.settings, spec.shown_settings.get("measures", {})
        status.warnings = ()  # they are found again, if they still hold
        outputs = self._context.config.outputs_of(self.topic)
        status.outputs = {name: status.outputs.get(name) or OutputStatus() for name in outputs}
        return status

    def observe(self, info: TopicMetadata) -> None:
        """Takes in the topic's latest metadata."""
        self.info = info
        self._learn_log_id(info.log_id)
        if not self.reader.is_bounded:
            self.partitions = max(self.partitions, info.partitions)
            self.reader.ends.update(info.ends)
        if info.asked_at > self._restored_at:  # an older answer may trail what the last owner had read
            self._check_for_lost_offsets(set(self.reader.cursors))

    def _learn_log_id(self, log_id: str) -> None:
        self.reader.log_id = best_known(self.reader.log_id, log_id)
        for processor in self.processors:
            processor.spec.best_log_id = self.reader.log_id

    def _choose_log_ids(self) -> None:
        """Stored state keeps the log id that it has, unless the cluster says that the topic was made again."""
        for processor in self.processors:
            spec = processor.spec
            progress = None if processor.checkpoints else stored.read_progress(self._store, spec)
            if progress and not is_another_log(progress.best_log_id, self.reader.log_id):
                self._learn_log_id(progress.best_log_id)
                spec.log_id = progress.log_id if progress.fingerprint == spec.fingerprint else self.reader.log_id
            elif not processor.checkpoints:
                spec.log_id = self.reader.log_id

    def _become_leader(self) -> TopicLeader | None:
        """None while a sampler that begins anew waits for its outputs or the cluster to answer. Raises Unavailable."""
        found = {processor: self._stored_progress(processor.spec) for processor in self.processors}
        progresses = self._starter.start(found, self.info, self.partitions, self.is_new)
        if progresses is None:
            return None
        return TopicLeader(self.reader, self.topic, self._context, self.partitions, progresses)

    def _check_for_lost_offsets(self, partitions: set[int]) -> None:
        """Looks for retention and truncation in partitions that are not being scanned. A scan's fetches report both."""
        reader, info = self.reader, self.info
        for partition in (partitions & info.ends.keys()) - reader.to_scan().keys() - reader.paused:
            position = max(processor.checkpoints[partition].next for processor in self.processors)
            if self._truncations.confirms((self.name, partition), info.ends[partition], position):
                reader.log_was_cut_at(partition, info.ends[partition])
            if not reader.has_ended(partition):
                reader.log_starts_at(partition, info.starts[partition])

    def release(self, partitions: set[int]) -> None:
        """Gives up partitions. What was read since the last checkpoint is dropped, so commit first."""
        self.waiting -= partitions
        for partition in partitions & self.reader.cursors.keys():
            self.reader.release(partition)
        if 0 in partitions:
            self._starter.reset()
        if 0 in partitions and self.leader:
            self.leader.close()
            self.leader = None
            for processor in self.processors:
                processor.diagnostics.start_warning = None
        self._measure_all()

    def close(self) -> None:
        self.release(self.waiting | set(self.reader.cursors))

    def restore(self) -> bool:
        """Restores the partitions that wait, once the store shows all that their last owner committed.

        Returns whether any was restored. Raises Unavailable.
        """
        if self.awaited_offset is None or not self._store.has_read_to(self.awaited_offset):
            return False
        if not self.leader:
            self._choose_log_ids()
        if 0 in self.waiting and not self.leader:
            self.leader = self._become_leader()
            if not self.leader:
                return False
        progresses = [progress for processor in self.processors if (progress := self._stored_progress(processor.spec))]
        if len(progresses) < len(self.processors):  # `start` is stored before anything is read
            if not self.leader and time.monotonic() - self._waiting_since > _PUBLISHER_PATIENCE:
                raise Unavailable(
                    f'the replica with partition 0 of "{self.name}" has not begun these samplers. '
                    "If it has another config, reload or restart it"
                )
            return False
        return self._restore_waiting(progresses)

    def note_owned_partitions(self) -> bool:
        """Returns whether some partition waits to be restored."""
        owned = self._context.ownership.owned(self.name, self.partitions)
        if new := owned - self.waiting - self.reader.cursors.keys():
            self.waiting |= new
            self.awaited_offset, self._waiting_since = None, time.monotonic()
        return bool(self.waiting)

    def _restore_waiting(self, progresses: list[PublishProgress]) -> bool:
        for processor, progress in zip(self.processors, progresses, strict=True):
            processor.progress = progress
        ready = self.waiting & self.info.starts.keys()
        for partition in sorted(ready):
            starts = [progress.starts.get(partition, self.info.starts[partition]) for progress in progresses]
            self.reader.restore(partition, starts)
        self.waiting -= ready
        if not self._context.ownership.shared:
            self._check_for_lost_offsets(ready)
        if ready:
            self._restored_at = time.monotonic()
            for processor in self.processors:
                processor.review_warnings()
            self._show_warnings()
        self._measure_all()
        return bool(ready)

    def _stored_progress(self, spec: SamplerSpec) -> PublishProgress | None:
        progress = stored.read_progress(self._store, spec)
        is_ours = progress and progress.belongs_to(spec) and not is_another_log(progress.best_log_id, spec.best_log_id)
        return progress if is_ours else None

    @property
    def has_windows(self) -> bool:
        return bool(self._watermarks.trackers)

    @property
    def is_idle(self) -> bool:
        """Nothing is on its way to an output."""
        return not self.leader or self.leader.is_idle

    @property
    def is_planning_start(self) -> bool:
        return 0 in self.waiting and not self.leader

    @property
    def has_unstored_start(self) -> bool:
        """Nothing is read until a checkpoint has stored where the samplers begin."""
        return bool(self.waiting and self.leader and self.leader.changes())

    @property
    def wants_checkpoint(self) -> bool:
        """Its windows take much memory, which only a checkpoint frees."""
        return any(processor.wants_checkpoint for processor in self._watermarks.trackers)

    def update(self, reachable: bool) -> None:
        """Periodic work: collects what the outputs have written, and updates the lag and the watermarks."""
        reader, info = self.reader, self.info
        if self.leader:
            self.leader.collect()
        ends = reader.ends if reader.is_bounded else info.ends
        reader.status.lag = {p: max(0, ends[p] - reader.position(p)) for p in reader.cursors if p in ends}
        self._watermarks.update(self.partitions, info, reachable)

    def _progress(self, spec: SamplerSpec) -> PublishProgress | None:
        return self.leader.progress(spec) if self.leader else self._stored_progress(spec)

    def _measure_all(self) -> None:
        status = self.reader.status
        status.lag = {partition: lag for partition, lag in status.lag.items() if partition in self.reader.cursors}
        for processor in self.processors:
            processor.measure()

    def measure(self) -> None:
        for processor in self.processors:
            if processor.changed:
                processor.measure()

    def offsets(self) -> Offsets:
        known = self.leader.offsets if self.leader else {}
        return known | {(self.name, partition): self.reader.position(partition) for partition in self.reader.cursors}

    def changes(self) -> Changes:
        """What the next checkpoint must store. Nothing may be read between this and `count_as_stored`."""
        changes: Changes = {}
        self._watermarks.discard_published()
        for processor in self.processors:
            changes |= processor.changes()
        return changes | (self.leader.changes() if self.leader else {})

    def count_as_stored(self) -> None:
        """May come before the commit has ended. If that then fails, call `store_again`."""
        for processor in self.processors:
            processor.committed()

    def committed(self, offsets: Offsets) -> None:
        if self.leader:
            self.leader.committed(offsets)
        self._show_warnings()

    def store_again(self, changes: Changes) -> None:
        """After a commit has failed, keeps this topic's part of it for the next."""
        for processor in self.processors:
            processor.store_again(changes)

    def _show_warnings(self) -> None:
        """Puts them on the status page, in the metrics and in the log. A manifest gets them from the checkpoints."""
        for processor in self.processors:
            merged = processor.status.latest.warnings if processor.status.latest else ()
            own = processor.diagnostics.standing(processor.checkpoints)
            of_snapshot = (warning for warning in merged if warning.kind in OF_SNAPSHOT)
            processor.status.warnings = [*own, *of_snapshot, *processor.status.measures.warnings]
        self._warning_log.update(
            (processor.spec.name, warning, processor.diagnostics.private_text(warning))
            for processor in self.processors
            for warning in processor.status.warnings
        )

    def publish(self, reachable: bool) -> bool:
        """Takes a step of what the leader has begun to publish. Returns whether all of it is now queued."""
        if not self.leader or self.leader.awaits_cluster:
            return False
        is_done = self.leader.publish(self.partitions, reachable)
        self._show_warnings()
        return is_done

    def stored_to_the_end(self) -> bool:
        """Under --until-end: whether the store has every partition up to its target, whoever read it."""
        targets = self.reader.ends
        if self._truncations.suspects_truncation:  # a truncation belongs in this run's manifests
            return False
        for processor in self.processors:
            checkpoints = stored.read_checkpoints(self._store, processor.spec, targets)
            if any(p not in checkpoints or checkpoints[p].next < end for p, end in targets.items()):
                return False
            tracker = self._watermarks.trackers.get(processor)
            if tracker and not tracker.has_settled(checkpoints):
                return False
        return True

    def published_to_the_end(self) -> bool:
        """Under --until-end: whether the topic's leader has published every partition up to its target."""
        targets = self.reader.ends
        progresses = [self._stored_progress(processor.spec) for processor in self.processors]
        return all(
            progress and all(progress.through.get(p, -1) >= end for p, end in targets.items())
            for progress in progresses
        )

    def is_of_another_log(self, state_key: StateKey) -> bool:
        identity = stored.read_identity(self._store, state_key)
        return identity is not None and is_another_log(identity.log_id, self.reader.log_id)
