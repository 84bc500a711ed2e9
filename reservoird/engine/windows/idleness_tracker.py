"""Moves the watermarks of idle partitions, and finds the partitions that run too far ahead in a backfill."""

from collections import deque
from collections.abc import Mapping

from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.stored import PartitionCheckpoint
from reservoird.engine.windows.watermark import IdleFloor, sealed_through
from reservoird.engine.windows.watermark_state import NEVER, Watermark

_MOST_PANES_AHEAD = 500
_MOST_RECORDS_AHEAD = 100_000
_MOST_FLOORS = 10_000


class IdlenessTracker:
    """Keeps an idle partition from holding one sampler's windows open. The main loop calls `tick`.

    It also fills `ahead`, the partitions to pause so that sealed panes do not pile up, and `slowest`, those that they
    wait for.
    """

    def __init__(self, processor: SamplerProcessor) -> None:
        self._processor = processor
        self._settings = processor.spec.settings
        self._idleness = IdleFloor(self._settings)
        self._active_at: dict[int, float] = {}
        self._floors: deque[tuple[float, int]] = deque(maxlen=_MOST_FLOORS)  # by monotonic time
        self.ahead: set[int] = set()
        self.slowest: set[int] = set()

    def restart_silence(self) -> None:
        """Starts every partition's idle time again. Time in which we could not read must not count as idle."""
        self._active_at.clear()

    def tick(
        self,
        elsewhere: Mapping[int, Watermark],
        *,
        behind: set[int],
        ended: set[int],
        closed: int,
        checked_at: float,
        monotonic: float,
        now: float,
        pending: frozenset[int] = frozenset(),
    ) -> None:
        """Updates the idle flags and watermarks of the partitions that this process owns.

        `elsewhere` has the watermarks of other replicas' partitions. A partition is `behind` if it had records to read
        at `checked_at`, and `pending` if it had records that could not be read yet.
        """
        processor, settings = self._processor, self._settings
        active = processor.timed | behind | pending
        self._active_at = {
            partition: monotonic if partition in active else self._active_at.get(partition, monotonic)
            for partition in processor.checkpoints
        }
        processor.timed.clear()
        watermarks = {partition: checkpoint.watermark for partition, checkpoint in processor.checkpoints.items()}
        for partition, watermark in watermarks.items():
            silent = checked_at - self._active_at[partition] >= settings.idle.seconds
            flags = (silent, partition in ended, partition in behind, partition in pending)
            if flags != (watermark.silent, watermark.ended, watermark.behind, watermark.pending):
                watermark.silent, watermark.ended, watermark.behind, watermark.pending = flags
                processor.changed.add(partition)
        all_watermarks = {**elsewhere, **watermarks}
        floor = self._idleness.floor(all_watermarks.values(), int(checked_at * 1000), int(now * 1000))
        earlier = self._floor_at(checked_at, monotonic, floor)
        any_active = not all(watermark.follows for watermark in all_watermarks.values())
        for partition, watermark in watermarks.items():
            before = self._progress(watermark)
            if closed != NEVER:  # a partition added later cannot reopen a window
                watermark.floor = max(watermark.floor, closed + settings.grace.ms)
            if watermark.follows:
                watermark.floor = max(
                    watermark.floor, min(floor, earlier) if any_active and not watermark.ended else floor
                )
            if self._progress(watermark) != before:
                processor.changed.add(partition)
        self._find_partitions_ahead(all_watermarks)

    def _floor_at(self, checked_at: float, monotonic: float, floor: int) -> int:
        """Notes `floor`, and returns what it was at `checked_at`. A transaction may have been opened since then."""
        floors = self._floors
        if not floors or floors[-1][1] != floor:
            floors.append((monotonic, floor))
        while len(floors) > 1 and floors[1][0] <= checked_at:
            floors.popleft()
        return floors[0][1] if floors[0][0] <= checked_at else NEVER

    def _progress(self, watermark: Watermark) -> tuple[int, int]:
        """Returns a value whose change is worth a checkpoint, so that a restart does not lose a long idle time."""
        return sealed_through(self._settings, watermark), watermark.time // self._settings.idle.ms

    def _find_partitions_ahead(self, watermarks: Mapping[int, Watermark]) -> None:
        """Only partitions with unread records count as slow, since waiting for any other would not help."""
        settings = self._settings
        lagging = {p: sealed_through(settings, watermark) for p, watermark in watermarks.items() if watermark.behind}
        lowest = min(lagging.values(), default=None)
        self.slowest = {partition for partition, sealed in lagging.items() if sealed == lowest}
        most = settings.most_records() * (settings.max_groups if settings.per else 1)
        ahead = set()
        for partition, checkpoint in self._processor.checkpoints.items() if lowest is not None else ():
            sealed = sealed_through(settings, checkpoint.watermark)
            counts = [min(most, n) for start, (n, _, _) in checkpoint.panes.items() if (lowest or 0) <= start < sealed]
            load = max(len(counts) / _MOST_PANES_AHEAD, sum(counts) / _MOST_RECORDS_AHEAD)
            if len(counts) > 1 and load > (0.5 if partition in self.ahead else 1):
                ahead.add(partition)
        self.ahead = ahead

    def has_settled(self, checkpoints: Mapping[int, PartitionCheckpoint]) -> bool:
        """Under --until-end: whether, in these checkpoints, the partitions that ended have followed the others."""
        if not all(checkpoints[partition].watermark.ended for partition in self._processor.checkpoints):
            return False
        watermarks = [checkpoint.watermark for checkpoint in checkpoints.values()]
        if not all(watermark.ended for watermark in watermarks):
            return True  # a replica that runs on owns some of them
        sealed = [sealed_through(self._settings, watermark) for watermark in watermarks]
        held = [each for each, watermark in zip(sealed, watermarks, strict=True) if watermark.pending]
        return min(sealed) == min(held, default=max(sealed))
