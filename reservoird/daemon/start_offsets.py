"""Finds the offset at which a sampler begins in each partition. StartPlanner chooses among the answers."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import PublishProgress
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.records.paths import Path

_CLOCK_SKEW_MS = 3_600_000  # how far a payload's time may be ahead of the record's timestamp

# Asks Kafka for each partition's offset at "earliest", "latest" or a time in milliseconds.
OffsetsAt: TypeAlias = Callable[[str | int], dict[int, int]]


class PartitionStart(NamedTuple):
    """One partition's first offset. Windows that begin before `whole_from` may lack records."""

    offset: int
    whole_from: int  # no record before the offset has this event time or a later one


Starts: TypeAlias = dict[int, PartitionStart]


class StartOffsetFinder:
    """Used for one plan of one sampler. Its methods raise what `offsets_at` does."""

    def __init__(self, spec: SamplerSpec, offsets_at: OffsetsAt, now_ms: int) -> None:
        self._has_windows = bool(spec.settings.window)
        self._skew = 0 if spec.settings.time == Path("timestamp") else _CLOCK_SKEW_MS
        self._offsets_at = offsets_at
        self._now = now_ms

    def at(self, position: str | int) -> Starts:
        """The starts at "earliest", "latest" or a time."""
        if isinstance(position, str) or not self._has_windows:
            return {partition: self._without_time(offset) for partition, offset in self._offsets_at(position).items()}
        # Kafka finds the first record at or after a time, but only among those that retention has left.
        whole_from, earliest = min(self._now, position + self._skew), self.at("earliest")
        return {
            partition: PartitionStart(offset, whole_from)
            if offset > earliest[partition].offset
            else earliest[partition]
            for partition, offset in self._offsets_at(position).items()
        }

    def _without_time(self, offset: int) -> PartitionStart:
        """The records before the offset may have any time up to now. Before offset 0 there are none."""
        return PartitionStart(offset, self._now if offset else NEVER)

    def as_before(self, old: PublishProgress) -> Starts:
        """Where the old state began, or the log's start where retention has passed that."""
        starts = self.at("earliest")
        for partition, offset in old.starts.items():
            if partition in starts and offset >= starts[partition].offset:
                whole_from = old.whole_from.get(partition, self._without_time(offset).whole_from)
                starts[partition] = PartitionStart(offset, whole_from)
        return starts

    def covering(self, needed_from: int, usual: Starts, is_inherited: bool) -> Starts:
        """The starts for an output that needs every record from the event time `needed_from` on.

        `usual` is where the sampler would begin otherwise. If that is inherited from the old state, the result is never
        before it, since the old state did not read those records either.
        """
        if needed_from == NEVER:
            return usual
        by_time = self.at(max(0, needed_from - self._skew))
        if self._skew:  # a payload's time may have nothing to do with the timestamp, so read no less than usual
            return usual if is_inherited else {p: min(usual[p], by_time[p]) for p in usual}
        if is_inherited:
            return {p: max(usual[p], by_time[p], key=lambda start: start.offset) for p in usual}
        return by_time
