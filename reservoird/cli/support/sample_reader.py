"""Reads a fixed range of a topic for one sample, going on from the work for a smaller one."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec

from reservoird.cli.support.unseen_paths import UnseenPaths
from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.common.progress import Progress
from reservoird.config.model import Read
from reservoird.config.validation import why_no_seek
from reservoird.decoding.batch import Batch
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.status import SamplerStatus, TopicStatus
from reservoird.kafka.connection.clients import Connection
from reservoird.reading.read_scheduler import ReadScheduler
from reservoird.reading.seek_pass import SeekPass
from reservoird.reading.topic_reader import TopicReader
from reservoird.state.store import MemoryStore

log = logging.getLogger(__name__)
_PROGRESS_EVERY = 0.02
_STALL_TIMEOUT = 20.0
_WARN_OF_PATHS_AFTER = 2.0
_SPARE_BYTES = 500_000_000  # of records that a scan keeps only because a larger sample may be asked for
_RECORD_OVERHEAD = 200


def resized(spec: SamplerSpec, size: int) -> SamplerSpec:
    settings = msgspec.structs.replace(spec.settings, size=size)
    return SamplerSpec(spec.topic, spec.name, settings, spec.seed, spec.codec, spec.log_id)


class SampleReader(TopicReader):
    """TopicSampling makes one whenever it needs more records than it has, and calls `read`.

    A seek fetches only what `spec` needs, since a later reader can go on from it. None can go on from a scan, so that
    keeps `largest` records. Afterwards `store` has every sample up to the size in `processor`'s settings.
    """

    def __init__(
        self, spec: SamplerSpec, starts: dict[int, int], ends: dict[int, int], read: Read, largest: int
    ) -> None:
        if reason := why_no_seek(spec.settings):
            if read == "seek":
                log.warning("%s is read by scan: %s", spec.topic, reason)
            read = "scan"
        self.store = MemoryStore()
        self.unseen = UnseenPaths(spec)
        self._largest = largest
        self._pass: SeekPass | None = None  # the latest, which may be an earlier reader's
        super().__init__([self._new_processor(spec)], TopicStatus(), read, ends)
        if read == "auto" and not self.seeks:  # under `where`: the seek's first rounds show how many records pass
            self.seeks, self.status.read = True, "auto"
        for partition, start in sorted(starts.items()):
            self.restore(partition, [start])

    @property
    def processor(self) -> SamplerProcessor:
        return self.processors[0]

    def _new_processor(self, spec: SamplerSpec) -> SamplerProcessor:
        return SamplerProcessor(spec, self.store, SamplerStatus(spec.settings))

    def go_on_from(self, earlier: "SampleReader") -> None:
        """Takes over what a reader of a smaller sample has found by seek, so that none of it is fetched again."""
        if earlier._pass and earlier._pass.is_current and not earlier.costs.scanned_records:
            self._pass, self.unseen = earlier._pass, earlier.unseen
            self.costs = replace(earlier.costs, covered=0, has_sought=False)
            for partition, checkpoint in earlier.processor.checkpoints.items():
                self.processor.checkpoints[partition].recent = checkpoint.recent
                for gap in checkpoint.gaps:
                    self.processor.note_gap(partition, gap)

    def scan_instead(self, reason: str) -> None:
        super().scan_instead(reason)
        self._pass = None
        if not self.costs.scanned_records:
            self.unseen.examined = 0  # the scan will meet the same records again

    def batch(self, partition: int, messages: list[Any]) -> Batch:
        batch = super().batch(partition, messages)
        self.unseen.examine(batch)
        if not self.seeks and self._largest:
            self._keep_more(batch)
        return batch

    def _keep_more(self, first: Batch) -> None:
        """Before a scan's first records are sampled, changes to the largest sample that fits in the spare memory."""
        before, spec = self.processor, self.spec
        size = self._largest
        fitting = _SPARE_BYTES // (first.size() // len(first) + _RECORD_OVERHEAD)
        if sum(self.unread().values()) > fitting:
            size = min(size, fitting // self._most_groups(first))
        self._largest = 0  # not before the schemas have come, since this call is repeated if they have not
        if size > spec.settings.most_records():
            self.processors = [after := self._new_processor(resized(spec, size))]
            for partition, checkpoint in before.checkpoints.items():
                after.restore(partition, checkpoint.start)
                for gap in checkpoint.gaps:
                    after.note_gap(partition, gap)
                after.advance(partition, checkpoint.next)

    def _most_groups(self, first: Batch) -> int:
        """A guess from one partition's records. Each of the other partitions may have groups of its own."""
        per, most = self.spec.settings.per, self.spec.settings.max_groups
        first.prepare(per)
        groups = set(zip(*(map(repr, first.column(path).values) for path in per), strict=True))
        return max(1, min(most, len(groups) * len(self.cursors)))

    def read(
        self, scheduler: ReadScheduler, connection: Connection, problems: Problems, after_step: Callable[[], None]
    ) -> None:
        """Reads to the ends, with progress on a terminal, and commits the result to `store`. `after_step` may raise."""
        progress, total = Progress(), sum(self.unread().values())
        last, moved_at = (0, 0), time.monotonic()
        warn_at = moved_at + _WARN_OF_PATHS_AFTER
        try:
            while not all(map(self.has_ended, self.cursors)):
                self._step(scheduler)
                if not all(map(self.has_ended, self.cursors)):
                    after_step()
                done = scheduler.seeking.progress if scheduler.seeking else (self.status.covered, total)
                if time.monotonic() > warn_at and self.unseen.examined:
                    progress.clear()
                    self.unseen.warn_while_reading()
                    warn_at = float("inf")
                progress.show(*done, "fetches" if scheduler.seeking else "offsets")
                for problem in problems.current().values():
                    if problem.unready or time.monotonic() - problem.since > _STALL_TIMEOUT / 4:
                        raise Unavailable(problem.message)
                if done != last:
                    last, moved_at = done, time.monotonic()
                elif time.monotonic() - moved_at > _STALL_TIMEOUT:
                    cause = connection.last_failure or "it may have been deleted, or have no leader"
                    raise Unavailable(f'"{self.name}" has sent nothing for {_STALL_TIMEOUT:.0f} s: {cause}')
            progress.show(total, total)
        finally:
            progress.clear()
        self.store.commit(self.processor.changes(), {})

    def _step(self, scheduler: ReadScheduler) -> None:
        scheduler.set_readers({self.name: self})
        if seeking := scheduler.seeking:
            if self._pass and self._pass.reader is not self:
                seeking.go_on_from(self._pass)
            self._pass = seeking
        until = time.monotonic() + _PROGRESS_EVERY
        while scheduler.seeking is seeking and time.monotonic() < until:
            scheduler.step(_PROGRESS_EVERY / 4)
