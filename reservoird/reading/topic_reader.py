"""One topic's samplers, and how far each partition has been read for them."""

import logging
import time
from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

from reservoird.common.logs import Throttle
from reservoird.config.model import Read
from reservoird.config.validation import why_no_seek
from reservoird.decoding.batch import Batch
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.status import TopicStatus
from reservoird.engine.stored import Gap
from reservoird.kafka.consume.scan_consumer import Cursor
from reservoird.reading.seek_costs import SeekCosts

log = logging.getLogger(__name__)
# Asking every record for its size costs a tenth of a scan, so a long one estimates the bytes in large batches.
_EXACT_BYTES_UP_TO = 250_000
_STRIDE = 127


class TopicReader:
    """Feeds a topic's records to each sampler's processor. ReadScheduler asks it what to read, and brings that."""

    def __init__(
        self, processors: list[SamplerProcessor], status: TopicStatus, read: Read, targets: Mapping[int, int] | None
    ) -> None:
        """With `targets`, as under --until-end, no partition is read beyond its target offset."""
        self.processors = processors
        self.status = status
        self.spec = processors[0].spec
        self.name = self.spec.topic
        self.log_id = self.spec.log_id  # the most that the cluster has said of it; compare with `is_another_log`
        self.is_bounded = targets is not None
        self.ends = dict(targets or {})  # the targets, or else the log's ends when last asked
        self.changes = 0  # counts what voids a seek pass: a partition gained or lost, or a truncation
        self.costs = SeekCosts(forced=read == "seek", has_sought=False)
        settings = [processor.spec.settings for processor in processors]
        self.chooses = read == "auto" and not any(
            s.where or why_no_seek(s) for s in settings
        )  # and may change its mind
        self.seeks = read == "seek" or self.chooses
        status.read = "seek" if self.costs.forced else "auto" if self.seeks else "scan"
        if status.read != "auto":
            log.info("%s is read by %s", self.name, status.read)
        self.cursors: dict[int, Cursor] = {}  # of the partitions owned
        self.paused: set[int] = set()
        self._loss_warnings = Throttle()

    def restore(self, partition: int, starts: list[int]) -> None:
        """`starts` has one offset for each sampler. Reading resumes at the one that is furthest behind."""
        cursors = []
        for processor, start in zip(self.processors, starts, strict=True):
            processor.restore(partition, start)
            checkpoint = processor.checkpoints[partition]
            cursors.append(Cursor(*checkpoint.epoch) if checkpoint.epoch else Cursor(checkpoint.next))
        self.cursors[partition] = min(cursors, key=lambda cursor: cursor.offset)
        self.costs.has_sought |= not all(processor.checkpoints[partition].exact for processor in self.processors)
        self.changes += 1

    def release(self, partition: int) -> None:
        self.changes += 1
        del self.cursors[partition]
        for processor in self.processors:
            processor.release(partition)

    def position(self, partition: int) -> int:
        return min(processor.checkpoints[partition].next for processor in self.processors)

    def has_ended(self, partition: int) -> bool:
        return self.is_bounded and self.position(partition) >= self.ends[partition]

    def to_scan(self) -> dict[int, Cursor]:
        cursors = {} if self.seeks else self.cursors
        return {p: cursor for p, cursor in cursors.items() if p not in self.paused and not self.has_ended(p)}

    def to_seek(self) -> dict[int, int]:
        """The end of each partition that has something new."""
        return {p: self.ends[p] for p in self.unread()} if self.seeks else {}

    def unread(self) -> dict[int, int]:
        """How many offsets are left in each partition that has any."""
        return {p: left for p in self.cursors if (left := self.ends.get(p, 0) - self.position(p)) > 0}

    def sought(self, ends: Mapping[int, int], span: int, tried: int) -> None:
        """Notes a finished seek pass, which covered `span` offsets by fetching `tried` of them."""
        self.cursors.update((partition, Cursor(end)) for partition, end in ends.items())
        self.status.covered += span
        self.status.sought_past += max(0, span - tried)
        if self.status.read != "seek":
            log.info("%s is read by seek", self.name)
        self.status.read = "seek"

    def scan_instead(self, reason: str) -> None:
        log.log(logging.WARNING if self.costs.forced else logging.INFO, "%s is read by scan: %s", self.name, reason)
        self.seeks, self.status.read = False, "scan"

    def seek_instead(self, reason: str) -> None:
        log.info("%s is read by seek: %s", self.name, reason)
        self.seeks, self.status.read = True, "seek"
        self.costs.returns += 1

    def batch(self, partition: int, messages: list[Any]) -> Batch:
        batch = Batch(partition, messages, self.spec.codec, int(time.time() * 1000))
        self.status.messages += len(batch)
        return batch

    def take(self, partition: int, messages: list[Any]) -> None:
        """Feeds the samplers a run of scanned records from one partition."""
        reached = messages[-1].offset() + 1
        if self.is_bounded and reached > self.ends[partition]:
            messages = messages[: bisect_left(messages, self.ends[partition], key=lambda message: message.offset())]
        if messages:
            before, batch = self.position(partition), self.batch(partition, messages)
            epoch = messages[-1].leader_epoch()
            for processor in self.processors:
                processor.feed(batch, epoch)
            self.cursors[partition] = Cursor(batch.last + 1, epoch)
            estimate_size = self.status.messages > _EXACT_BYTES_UP_TO and len(batch) > 4 * _STRIDE
            size, span = batch.size(_STRIDE if estimate_size else 1), self.position(partition) - before
            self.status.bytes += size
            self.status.covered += span
            self.costs.note_scanned(span, len(batch), size)
        if not messages or reached > messages[-1].offset() + 1:
            self.reach(partition, reached)

    def reach(self, partition: int, offset: int) -> None:
        """Every record before `offset` has been taken."""
        before = self.position(partition)
        for processor in self.processors:
            processor.advance(partition, min(offset, self.ends[partition]) if self.is_bounded else offset)
        self.status.covered += self.position(partition) - before

    def log_starts_at(self, partition: int, start: int) -> None:
        """If retention has deleted records that we had not read, notes the gap and goes on from `start`."""
        gaps = [Gap(processor.checkpoints[partition].next, start, "retention") for processor in self.processors]
        # Retention can move the start at every check. The gap and the metric count every offset.
        if (gap := self._record_gaps(partition, gaps)) and self._loss_warnings.allows(partition):
            message = "%s[%d]: offsets %d to %d were deleted before they were read; going on from %d"
            log.warning(message, self.name, partition, gap.start, gap.end - 1, gap.end)
        if self.cursors[partition].offset < start:
            self.cursors[partition] = Cursor(start)

    def log_was_cut_at(self, partition: int, end: int) -> None:
        """The offsets from `end` on will be used again. They have been counted once, so their new records are not."""
        gaps = [Gap(end, processor.checkpoints[partition].next, "truncation") for processor in self.processors]
        if gap := self._record_gaps(partition, gaps):
            self.changes += 1
            message = (
                "%s[%d]: the log was truncated to offset %d, after we had read to %d; new records between are lost"
            )
            log.warning(message, self.name, partition, gap.start, gap.end)
        self.cursors[partition] = Cursor(min(end, self.cursors[partition].offset))

    def log_ends_at(self, partition: int, end: int) -> None:
        """The log is shorter than it was, so nothing may wait for the offsets from `end` on."""
        self.ends[partition] = min(end, self.ends.get(partition, 0))
        self.changes += 1

    def _record_gaps(self, partition: int, gaps: list[Gap]) -> Gap | None:
        """Gives each sampler its gap, and returns the widest that was not known before."""
        new_gaps = [
            gap for processor, gap in zip(self.processors, gaps, strict=True) if processor.note_gap(partition, gap)
        ]
        widest = max(new_gaps, key=lambda gap: gap.end - gap.start, default=None)
        if widest:
            self.status.lost[widest.reason] += widest.end - widest.start
        return widest
