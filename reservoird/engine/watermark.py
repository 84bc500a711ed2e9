"""When a partition's panes stop taking records."""

from collections.abc import Collection

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reservoird.arrays import Ints, Mask
from reservoird.engine.clock import NEVER, Clock
from reservoird.samplers.settings import Settings

_RECENT = 5  # their median ignores two strays, and trails an ordered stream by two records


def sealed(settings: Settings, clock: Clock) -> int:
    """Panes that end at or before this take no more of the partition's records."""
    return max(NEVER, (clock.mark - settings.grace.ms) // settings.pane_ms * settings.pane_ms)


def advance(settings: Settings, clock: Clock, times: Ints) -> Mask:
    """Moves the watermark record by record, so that batches make no difference. Returns which records are late."""
    earlier = [NEVER] * (_RECENT - 1 - len(clock.recent)) + clock.recent
    series = np.concatenate((earlier, times))
    medians = np.partition(sliding_window_view(series, _RECENT), _RECENT // 2, axis=1)[:, _RECENT // 2]
    marks = np.maximum.accumulate(medians)
    before, clock.own = clock.mark, max(clock.own, int(marks[-1]))
    clock.recent = [time for time in series[1 - _RECENT :].tolist() if time != NEVER]
    pane_ends = (times // settings.pane_ms + 1) * settings.pane_ms
    late: Mask = pane_ends + settings.grace.ms <= np.maximum(marks, before)
    return late


class Idleness:
    """Says how far silent partitions may move."""

    def __init__(self, settings: Settings) -> None:
        self._idle_ms = settings.idle.ms
        self._lead: int | None = None  # event time less the monotonic time, fixed when the last partition fell silent

    def floor(self, clocks: Collection[Clock], monotonic_ms: int, now_ms: int) -> int:
        """`clocks` are those of all the topic's partitions."""
        active = [clock.mark for clock in clocks if not (clock.silent or clock.ended)]
        highest = max(clock.mark for clock in clocks)
        recent = sorted(time for clock in clocks for time in clock.recent)
        if active or not recent or any(clock.ended for clock in clocks):
            self._lead = None
            return min(active, default=highest)
        if self._lead is None:
            # Time passes from where the records left off, not from the present: a backfill may only be resting.
            # The second highest time is the latest one that is not a lone stray.
            self._lead = max(highest, recent[-2:][0] + self._idle_ms) - monotonic_ms
        return max(highest, min(self._lead + monotonic_ms, now_ms))
