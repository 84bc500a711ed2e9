"""Advances a partition's watermark, which decides when its panes are sealed and so when windows close.

The watermark follows the median of the last five record times, so a few records with a wrong clock do not move it.
"""

from collections.abc import Collection

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from reservoird.common.arrays import Ints, Mask
from reservoird.engine.windows import time_jumps
from reservoird.engine.windows.watermark_state import NEVER, Watermark
from reservoird.samplers.settings import Settings

_RECENT = 5  # the median of this many times ignores two wrong ones, and trails ordered records by two
_NOTICE_MS = 10_000  # how long after `idle` a silence may be noticed


def sealed_through(settings: Settings, watermark: Watermark) -> int:
    """Returns the time up to which panes are sealed: those that end by then take no more of the partition's records."""
    return max(NEVER, (watermark.time - settings.grace.ms) // settings.pane_ms * settings.pane_ms)


def advance_watermark(settings: Settings, watermark: Watermark, times: Ints) -> tuple[Mask, Ints]:
    """Moves the watermark record by record, so that batches make no difference.

    Returns which records are late, and the watermark after each.
    """
    earlier = [NEVER] * (_RECENT - 1 - len(watermark.recent)) + watermark.recent
    series = np.concatenate((earlier, times))
    medians = np.partition(sliding_window_view(series, _RECENT), _RECENT // 2, axis=1)[:, _RECENT // 2]
    marks = time_jumps.follow(watermark, settings.grace.ms, times, medians)
    watermark.recent = [time for time in series[1 - _RECENT :].tolist() if time != NEVER]
    pane_ends = (times // settings.pane_ms + 1) * settings.pane_ms
    marks = np.maximum(marks, watermark.floor)
    return pane_ends + settings.grace.ms <= marks, marks


class IdleFloor:
    """Works out how far the watermarks of idle partitions may be raised. IdlenessTracker uses it."""

    def __init__(self, settings: Settings) -> None:
        self._idle_ms = settings.idle.ms
        self._grace_ms = settings.grace.ms
        self._lead: int | None = None  # event time less the monotonic time, fixed when the last partition fell silent

    def floor(self, watermarks: Collection[Watermark], monotonic_ms: int, now_ms: int) -> int:
        """Returns the lowest watermark of the active partitions; if all are idle, a time that moves with the clock.

        `watermarks` are those of all the topic's partitions.
        """
        active = [watermark.time for watermark in watermarks if not watermark.follows]
        highest = max(watermark.time for watermark in watermarks)
        if (
            active
            or not any(watermark.recent for watermark in watermarks)
            or any(watermark.ended for watermark in watermarks)
        ):
            self._lead = None
            return min(active, default=highest)
        if self._lead is None:
            # Time passes from where the records left off, not from the present: a backfill may only be resting.
            self._lead = max(highest, self._left_off(watermarks, now_ms) + self._idle_ms) - monotonic_ms
        return max(highest, min(self._lead + monotonic_ms, now_ms))

    def _left_off(self, watermarks: Collection[Watermark], now_ms: int) -> int:
        """The time of the topic's last records, leaving out a jump that may be a fast clock's."""
        grace = self._grace_ms
        known = max(max(time_jumps.trusted(watermark, grace), watermark.floor) for watermark in watermarks)
        if all(watermark.trusted == NEVER for watermark in watermarks):  # no partition's records span `grace` yet
            known = max(known, min(watermark.ahead[0] for watermark in watermarks if watermark.ahead))
        present = range(now_ms - self._idle_ms - grace - _NOTICE_MS, now_ms + 1)  # our own clock confirms these
        times = (time for watermark in watermarks for time in watermark.recent)
        believed = sorted(time if time <= known + grace or time in present else known for time in times)
        return believed[-2:][0]  # the highest may be a single wrong time
