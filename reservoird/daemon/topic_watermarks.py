"""Advances the watermarks of one topic's windowed samplers, and pauses the partitions that run far ahead.

A watermark is the event time that a partition has reached. Windows close by it, in outputs/window_closer.py.
"""

import logging
import time
from collections.abc import Callable

from reservoird.daemon.metadata_poller import TopicMetadata
from reservoird.engine import stored
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import PublishProgress
from reservoird.engine.windows.idleness_tracker import IdlenessTracker
from reservoird.engine.windows.watermark_state import NEVER, Watermark
from reservoird.reading.topic_reader import TopicReader
from reservoird.state.store import Store

log = logging.getLogger(__name__)


class TopicWatermarks:
    """Tells each sampler's IdlenessTracker which partitions have lag or open transactions. TopicTask calls it."""

    def __init__(
        self, reader: TopicReader, store: Store, progress_of: Callable[[SamplerSpec], PublishProgress | None]
    ) -> None:
        self.trackers = {
            processor: IdlenessTracker(processor) for processor in reader.processors if processor.spec.settings.window
        }
        self._reader = reader
        self._store = store
        self._progress_of = progress_of
        self._ever_paused: set[int] = set()

    def update(self, partitions: int, info: TopicMetadata, reachable: bool) -> None:
        """Call it after the reader's lag has been worked out from the same `info`."""
        reader = self._reader
        if not self.trackers or not reader.cursors:
            return
        behind = {partition for partition in reader.cursors if reader.status.lag.get(partition, 1)}
        ended = set(filter(reader.has_ended, reader.cursors))
        # What was committed after --until-end fixed its ends is for the next run, and must not be late then.
        pending = info.uncommitted | {p for p in ended if info.ends.get(p, 0) > reader.ends[p]}
        for processor, tracker in self.trackers.items():
            if not reachable:
                tracker.restart_silence()
            others = [partition for partition in range(partitions) if partition not in processor.checkpoints]
            checkpoints = stored.read_checkpoints(self._store, processor.spec, others)
            progress = self._progress_of(processor.spec)
            tracker.tick(
                {p: checkpoints[p].watermark if p in checkpoints else Watermark() for p in others},
                behind=behind,
                ended=ended,
                pending=pending,
                closed=progress.closed if progress else NEVER,
                checked_at=info.asked_at,
                monotonic=time.monotonic(),
                now=time.time(),
            )
        self._pause(behind)

    def _pause(self, behind: set[int]) -> None:
        reader, trackers = self._reader, self.trackers.values()
        slowest = {partition for tracker in trackers for partition in tracker.slowest}
        reader.paused = {partition for tracker in trackers for partition in tracker.ahead} - slowest
        for partition in sorted((reader.paused & behind) - self._ever_paused):
            log.info("%s: pausing partition %d whenever its time is far ahead of the others", reader.name, partition)
            self._ever_paused.add(partition)

    def discard_published(self) -> None:
        """Drops the panes (the slices of time that make up windows) that no output needs any more."""
        for processor in self.trackers:
            if progress := self._progress_of(processor.spec):
                processor.discard_panes(progress.discardable_through)
