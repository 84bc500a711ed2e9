"""Keeps time for one topic's windowed samplers, and pauses the partitions that run far ahead."""

import logging
import time
from collections.abc import Callable

from reservoird.daemon.metadata_poller import TopicInfo
from reservoird.engine import stored
from reservoird.engine.sampler_spec import Job
from reservoird.engine.stored import Ledger
from reservoird.engine.windows.idleness_tracker import Timekeeper
from reservoird.engine.windows.watermark_state import NEVER, Clock
from reservoird.reading.topic_reader import TopicReader
from reservoird.state.store import Store

log = logging.getLogger(__name__)


class Windows:
    def __init__(self, reader: TopicReader, store: Store, ledger_of: Callable[[Job], Ledger | None]) -> None:
        self.keepers = {stream: Timekeeper(stream) for stream in reader.streams if stream.job.settings.window}
        self._reader = reader
        self._store = store
        self._ledger_of = ledger_of
        self._ever_paused: set[int] = set()

    def tend(self, partitions: int, info: TopicInfo, reachable: bool) -> None:
        """`info` has the log's ends, which the reader's lag rests on."""
        reader = self._reader
        if not self.keepers or not reader.cursors:
            return
        behind = {partition for partition in reader.cursors if reader.status.lag.get(partition, 1)}
        ended = set(filter(reader.has_ended, reader.cursors))
        # What was committed after --until-end fixed its ends is for the next run, and must not be late then.
        pending = info.uncommitted | {p for p in ended if info.ends.get(p, 0) > reader.ends[p]}
        for stream, keeper in self.keepers.items():
            if not reachable:
                keeper.restart_silence()
            others = [partition for partition in range(partitions) if partition not in stream.heads]
            heads, ledger = stored.read_heads(self._store, stream.job, others), self._ledger_of(stream.job)
            keeper.tick(
                {partition: heads[partition].clock if partition in heads else Clock() for partition in others},
                behind=behind,
                ended=ended,
                pending=pending,
                closed=ledger.closed if ledger else NEVER,
                checked_at=info.asked_at,
                monotonic=time.monotonic(),
                now=time.time(),
            )
        self._pause(behind)

    def _pause(self, behind: set[int]) -> None:
        reader, keepers = self._reader, self.keepers.values()
        slowest = {partition for keeper in keepers for partition in keeper.slowest}
        reader.paused = {partition for keeper in keepers for partition in keeper.ahead} - slowest
        for partition in sorted((reader.paused & behind) - self._ever_paused):
            log.info("%s: pausing partition %d whenever its time is far ahead of the others", reader.name, partition)
            self._ever_paused.add(partition)

    def discard_published(self) -> None:
        for stream in self.keepers:
            if ledger := self._ledger_of(stream.job):
                stream.discard_panes(ledger.unneeded)
