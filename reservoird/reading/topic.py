"""One topic's samplers, and how far each partition has been read for them."""

import logging
import time
from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

from reservoird.engine.stored import Gap
from reservoird.engine.stream import Stream
from reservoird.kafka.scanner import Cursor
from reservoird.records.batch import Batch
from reservoird.status import TopicStatus

log = logging.getLogger(__name__)
# Asking every record for its size costs a tenth of a scan, so a long one estimates the bytes in large batches.
_WEIGH_ALL_UP_TO = 250_000
_STRIDE = 31


class TopicReader:
    def __init__(self, streams: list[Stream], status: TopicStatus, targets: Mapping[int, int] | None = None) -> None:
        """With `targets`, no partition is read beyond its own."""
        self.streams = streams
        self.status = status
        self.job = streams[0].job
        self.name = self.job.topic
        self.targets = None if targets is None else dict(targets)
        self.cursors: dict[int, Cursor] = {}  # of the partitions owned
        self.paused: set[int] = set()

    def adopt(self, partition: int, starts: list[int]) -> None:
        """`starts` has one offset for each stream. The partition is read from where the last of them stands."""
        cursors = []
        for stream, start in zip(self.streams, starts, strict=True):
            stream.adopt(partition, start)
            head = stream.heads[partition]
            cursors.append(Cursor(*head.epoch) if head.epoch else Cursor(head.next))
        self.cursors[partition] = min(cursors, key=lambda cursor: cursor.offset)

    def release(self, partition: int) -> None:
        del self.cursors[partition]
        for stream in self.streams:
            stream.release(partition)

    def position(self, partition: int) -> int:
        return min(stream.heads[partition].next for stream in self.streams)

    def has_ended(self, partition: int) -> bool:
        return self.targets is not None and self.position(partition) >= self.targets[partition]

    def to_scan(self) -> dict[int, Cursor]:
        return {p: cursor for p, cursor in self.cursors.items() if p not in self.paused and not self.has_ended(p)}

    def batch(self, partition: int, messages: list[Any]) -> Batch:
        batch = Batch(partition, messages, self.job.codec, int(time.time() * 1000))
        self.status.messages += len(batch)
        return batch

    def take(self, partition: int, messages: list[Any]) -> None:
        reached = messages[-1].offset() + 1
        if self.targets is not None and reached > self.targets[partition]:
            messages = messages[: bisect_left(messages, self.targets[partition], key=lambda message: message.offset())]
        if messages:
            before, batch = self.position(partition), self.batch(partition, messages)
            epoch = messages[-1].leader_epoch()
            for stream in self.streams:
                stream.feed(batch, epoch)
            self.cursors[partition] = Cursor(batch.last + 1, epoch)
            rushed = self.status.messages > _WEIGH_ALL_UP_TO and len(batch) > 10 * _STRIDE
            self.status.bytes += batch.size(_STRIDE if rushed else 1)
            self.status.covered += self.position(partition) - before
        if not messages or reached > messages[-1].offset() + 1:
            self.reach(partition, reached)

    def reach(self, partition: int, offset: int) -> None:
        """Every record before `offset` has been taken."""
        before = self.position(partition)
        for stream in self.streams:
            stream.advance(partition, offset if self.targets is None else min(offset, self.targets[partition]))
        self.status.covered += self.position(partition) - before

    def log_starts_at(self, partition: int, start: int) -> None:
        """Goes on from there, if retention has passed us."""
        gaps = [Gap(stream.heads[partition].next, start, "retention") for stream in self.streams]
        if gap := self._lose(partition, gaps):
            message = "%s[%d]: offsets %d to %d were deleted before they were read; going on from %d"
            log.warning(message, self.name, partition, gap.start, gap.end - 1, gap.end)
        if self.cursors[partition].offset < start:
            self.cursors[partition] = Cursor(start)

    def log_was_cut_at(self, partition: int, end: int) -> None:
        """The offsets from `end` on will be used again. They have been counted once, so their new records are not."""
        gaps = [Gap(end, stream.heads[partition].next, "truncation") for stream in self.streams]
        if gap := self._lose(partition, gaps):
            message = (
                "%s[%d]: the log was truncated to offset %d, after we had read to %d; new records between are lost"
            )
            log.warning(message, self.name, partition, gap.start, gap.end)
        self.cursors[partition] = Cursor(min(end, self.cursors[partition].offset))

    def _lose(self, partition: int, gaps: list[Gap]) -> Gap | None:
        """Returns the widest that is news."""
        news = [gap for stream, gap in zip(self.streams, gaps, strict=True) if stream.lose(partition, gap)]
        widest = max(news, key=lambda gap: gap.end - gap.start, default=None)
        if widest:
            self.status.lost[widest.reason] += widest.end - widest.start
        return widest
